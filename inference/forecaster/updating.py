"""Letting a forecaster learn from new readings, and from corrected and late ones."""

import pandas as pd
import xarray as xr

from exceedance.core.errors import GuidanceWarning, listing, warn
from exceedance.inference.fit import Groups
from exceedance.inference.forecaster import fast_fit, migration
from exceedance.inference.forecasting.corrections import differing, without_cut_day
from exceedance.inference.record import Record
from exceedance.models.forecaster import inputs
from exceedance.models.forecaster.design import (
    DAYS,
    HISTORY,
    RECENT,
    RUNS,
    Estimates,
    ForecasterDesign,
    guidance_of,
)
from exceedance.models.forecaster.guidance import as_measured, with_limits, without_archive
from exceedance.models.forecaster.history import REACH, days_between
from exceedance.models.forecaster.hours.learning import GROUPS
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.monitoring.network import NetworkLike, last_measured, station_values
from exceedance.monitoring.timeaxis import times_of

_HOURLY = ("beta_", "sigma2_", "pooled_station_")


def updated(
    old: Estimates, record: Record, data: NetworkLike
) -> tuple[ForecasterTraining, Record, Groups] | None:
    """None if the data hold nothing that the fit has not seen."""
    model = old.model
    history = old.groups[HISTORY]
    measured, archive = without_archive(data)
    network = inputs.conform(old.training, measured)
    begin, end = times_of(history)[[0, -1]]
    if old.training.daily:
        network = without_cut_day(network, measured, end)
    last = max(last_measured(network, model.pollutants) or end, end)
    network, corrected = _merged(network.sel(time=slice(begin, last)), history)
    if last == end and not corrected:
        return None

    training = old.training.replace(last=str(last))
    sources = [old.groups[RECENT], history, network]
    runs = old.groups.get(RUNS)
    days = days_between(max(times_of(network)[0] - REACH, begin), last)
    # A fit that has learnt from measured weather goes on doing so.
    for given in (archive, as_measured(training, measured.sel(time=slice(None, last)))):
        if guidance := guidance_of(model, training, given, days):
            assert runs is not None
            new = guidance.runs(runs["notice"].values)
            runs = new.sel(day=slice(times_of(network)[0].normalize(), None)).combine_first(runs)
            training = with_limits(training, guidance.hourly)
            sources += [] if training.daily else [guidance.hourly]
    if runs is not None:
        _warn_of_unguided_days(runs, days[days > end])
    # The hourly equations can be refitted only if the fit carries all its hours.
    from_scratch = corrected and begin <= pd.Timestamp(training.first)
    if from_scratch:
        signals = {name: each.replace(bounds=None) for name, each in training.signals.items()}
        training = training.replace(signals=signals)
    since = training.first if from_scratch else max(min(end, last - REACH), begin)
    times = pd.date_range(since, last, freq=training.step, unit="ns")
    training = training.widened(inputs.readings(training, sources, times))
    design = ForecasterDesign.of_history(
        model, training, sources, runs, begin, [], old.groups.get(migration.TABLE)
    )
    training, record, groups = _refitted(old, record, design, from_scratch)
    return training, record, groups | {n: g for n, g in old.groups.items() if n == migration.TABLE}


def _warn_of_unguided_days(runs: xr.Dataset, days: pd.DatetimeIndex) -> None:
    given = runs["network"].isel(notice=0).reindex(day=days.values).notnull()
    if len(lacking := days[~given.any(["signal", "part"]).values]):
        dates = listing(lacking.strftime("%Y-%m-%d"), 4)
        warn(
            f"There is no guidance for {dates}, so the fit learns from those days without it.",
            GuidanceWarning,
        )


def _merged(network: xr.Dataset, history: xr.Dataset) -> tuple[xr.Dataset, bool]:
    """The network with the fit's readings in its gaps, and whether it changes any of those."""
    seen = history.reindex(time=times_of(network))
    merged = network.copy()
    corrected = False
    past = times_of(network) <= times_of(history)[-1]
    for name in map(str, network):
        new = station_values(network, name)
        old = station_values(seen, name)
        corrected |= bool(differing(new, old)[past].any())
        merged[name] = network[name].fillna(seen[name].variable.astype(float))
    return merged, corrected


def _refitted(
    old: Estimates, record: Record, design: ForecasterDesign, from_scratch: bool
) -> tuple[ForecasterTraining, Record, Groups]:
    posterior = old.groups["posterior"]
    training = design.training
    if old.model._accelerated:  # type: ignore[attr-defined]
        if record.method != "conjugate":  # a sampler's draws cannot be carried forward
            record = record.replace(method="conjugate", options=fast_fit.OPTIONS, convergence=None)
        shape = record.options["chains"], record.options["draws"]
        days = fast_fit.fitted_days(design, shape, record.seed)
    else:
        # Only a sampler can refit a changed graph, so the days keep their posterior and terms.
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        kept = posterior[[name for name in posterior if not str(name).startswith(_HOURLY)]]
        days = design.carried | {DAYS: old.groups[DAYS], "posterior": kept}
        terms = {name: getattr(old.training, name) for name in ("seasonal", "seasonal_guidance")}
        training = training.replace(**terms)
    if training.daily or from_scratch or training.last != old.training.last:
        earlier = None if training.daily or from_scratch else old.hours
        hours = fast_fit.fitted_hours(design, shape, record.seed, earlier=earlier)
    else:
        hourly = posterior[[name for name in posterior if str(name).startswith(_HOURLY)]]
        hours = {name: old.groups[name] for name in GROUPS} | {"posterior": hourly}
    return training, record, fast_fit.both(hours, days)
