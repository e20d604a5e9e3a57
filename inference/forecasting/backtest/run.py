"""Rolling-origin backtests: each day's forecast is made again from what was known at the time."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    ExceedanceError,
    GuidanceWarning,
    HeldWarning,
    require_choice,
    require_count,
    warn,
)
from exceedance.inference.fit import Fit
from exceedance.inference.forecasting.backtest.law_scorer import LawScorer
from exceedance.inference.forecasting.backtest.replay import Replay, replay_month
from exceedance.inference.forecasting.backtest.result import Backtest
from exceedance.inference.forecasting.backtest.schedule import Schedule
from exceedance.inference.forecasting.backtest.station_scorer import StationScorer
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import resolve_seed
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.guidance.archive import as_archive
from exceedance.monitoring.indices import Index, IndexLike
from exceedance.monitoring.network import NetworkLike, as_network, step_of_network
from exceedance.monitoring.standards import RulesLike, StandardLike
from exceedance.monitoring.timeaxis import DAY, Period, times_of, within
from exceedance.posterior.law.index import usable_scales, warn_of_lacking
from exceedance.posterior.source import Source
from exceedance.posterior.verification import bands
from exceedance.posterior.verification.backtest import threshold_cases
from exceedance.posterior.verification.warning_scores import COLUMNS

_DEFAULT_LEVELS = (0.75, 0.95)
_DATES = re.compile(r"\d{4}-\d\d-\d\d(, )?")


def backtest(
    fit: Any,
    data: NetworkLike,
    period: Period = None,
    *,
    issue_hour: int = 20,
    days_ahead: int = 1,
    delay: int = 0,
    statistic: str = "maximum",
    thresholds: Mapping[str, float | Sequence[float]] | None = None,
    standard: StandardLike | None = None,
    rules: RulesLike | None = None,
    alerts: Sequence[str] = (),
    index: IndexLike | None = None,
    guidance: NetworkLike | None = None,
    every: int = 1,
    update: bool = False,
    draws: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast each day of `period` from the data before its issue time, and score the result.

    Parameters
    ----------
    fit : Fit
        Any fit whose `forecast` gives paths of a network.
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        The network, with the days to forecast and those before them.
    period : str or (first, last), optional
        The days to forecast; by default all those that follow the fit's own period.
    issue_hour : int, default 20
        The hour of day, from 0 to 23, at which a forecast starts. Daily paths instead know the data
        to the end of the day of issue, unless there is a `delay`.
    days_ahead : int, default 1
        How many days before its day a forecast is issued, at most 14.
    delay : int, default 0
        For a fit with daily paths, how many days late its values arrive. With 1, an evening's
        forecast knows yesterday's values, and the guidance that was issued by `issue_hour`.
    statistic : {"maximum", "mean"}, default "maximum"
        "maximum" scores the day's highest value at any station; "mean" the highest of the stations'
        daily means. Only measured station-hours count, in the draws too. Daily paths are scored on
        the highest of their own statistic, with either.
    thresholds : mapping of str to float or sequence of float, optional
        For each pollutant, the concentrations whose exceedance is scored; by default about the 75th
        and 95th percentiles of the days in `data`.
    standard : str, Path, dict or Standard, optional
        Also score its hourly and daily limits, each on its own statistic and level.
    rules : str, Path, dict or AlertRules, optional
        Also score the phases of these alert rules.
    alerts : sequence of str, optional
        Rules on probabilities, such as "phase1=0.3", as in `ex.posterior.forecast_risk`, whose
        hits, misses and false alarms are counted. "tomorrow" in them is the day that is forecast.
    index : str, Path or dict, optional
        Also score each station's bands of this index, as in `ex.posterior.air_quality_index`.
    guidance : xarray.Dataset, xarray.DataArray or pandas.DataFrame, optional
        An archive of others' forecasts, for a fit that has learnt from such. Where it has issue
        times, no forecast reads what was issued after it.
    every : int, default 1
        Forecast only every n-th day.
    update : bool, default False
        Whether to update the fit with the new data at the first forecast of each month.
    draws : int, default 1000
        The number of paths in each forecast.
    seed : int, optional
        Without one, one is drawn and recorded.
    progress : bool, optional
        Whether to show a progress bar; by default in terminals and notebooks.

    Returns
    -------
    Backtest
        The forecasts of the model, of persistence and of climatology, with their scores.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=38, stations=3)
    >>> fit = ex.fit(ex.NetworkForecaster(pollutants=["o3"]), city, period="2023-01", seed=1)
    >>> past = ex.backtest(fit, city, thresholds={"o3": 70}, draws=50, seed=1, progress=False)
    >>> past.summary().loc["o3", "days"].to_dict()
    {'NetworkForecaster': 6, 'persistence': 6, 'climatology': 6}
    """
    _require_forecasts(fit, update, guidance)
    network = as_network(data)
    seed = resolve_seed(seed)
    step = max(fit._step, step_of_network(network))  # an hourly fit itself refuses daily data
    schedule = Schedule(step, issue_hour, days_ahead, statistic, delay)
    require_count("every", every)
    require_count("draws", draws, least=2)
    names = fit._pollutants
    measured = measured_only(network)
    for name in (*names, *(thresholds or ())):
        require_choice("pollutant", name, [n for n in names if n in network])
    if fit._step == DAY:
        measured = fit._conformed(measured).assign_attrs(network.attrs)
    times = times_of(network)
    days = pd.date_range(times[0].normalize(), times[-1], freq="D", name="time", unit="ns")
    records = [schedule.record(measured, name, days) for name in names]
    events = _events(thresholds, {n: r[0][:, -1] for n, r in zip(names, records, strict=True)})
    scored = np.any([~np.isnan(observed[:, -1]) for observed, _ in records], axis=0)
    usable = scored & (schedule.origins(days) > times[0])
    chosen = _chosen(fit, schedule, days, usable, period)[::every]

    months = [list(group) for _, group in pd.Series(chosen).groupby(days[chosen].to_period("M"))]
    law = LawScorer.of(measured[names], schedule, standard, rules, alerts)
    zone = network.attrs.get("timezone") or fit.training.timezone or None
    given = {} if guidance is None else {"guidance": as_archive(guidance, zone)}
    levels = pd.Series(events["threshold"][1], events["event_pollutant"][1]).groupby(level=0).min()
    scorers = {n: StationScorer.of(measured, n, schedule, law, levels.get(n)) for n in names}
    banded = None if index is None else _band_scorer(measured[names], Index.load(index), schedule)
    replay = Replay(
        fit, network, measured, names, schedule, days, update, draws, seed, law, scorers,
        banded, given,
    )  # fmt: skip
    parts = map_tasks(replay_month, months, replay, records, label="Backtesting", progress=progress)
    _warn_once([each for part in parts for each in part.warnings], len(chosen))
    daily, hourly, stations, limits = (
        _joined([getattr(part, name) for part in parts])
        for name in ("daily", "hourly", "stations", "limits")
    )
    units = {"units": ("pollutant", [measured[name].attrs["units"] for name in names])}
    at_stations = {"event": ("pollutant", [scorers[name].event for name in names])}
    attrs = schedule.attrs | {"seed": seed, "updated": int(update)}
    if step == DAY:
        statistics = dict.fromkeys(measured[name].attrs["statistic"] for name in names)
        attrs["statistic"] = " or ".join(statistics)
    if given and fit.training.guidance:
        attrs["guidance"] = "perfect" if fit.training.perfect else "forecast"
    daily = daily.assign_coords(units | events).assign_attrs(attrs)
    cases = [case for part in parts for case in part.cases] + threshold_cases(daily)
    return Backtest(
        daily,
        hourly.assign_coords(units).assign_attrs(attrs),
        stations.assign_coords(units | at_stations).assign_attrs(attrs),
        limits.assign_attrs(attrs),
        pd.DataFrame(cases, columns=COLUMNS),
        pd.concat([part.bands for part in parts], ignore_index=True),
    )


def _band_scorer(measured: xr.Dataset, index: Index, schedule: Schedule) -> bands.BandScorer:
    source = Source(measured)
    usable_scales(source, index)
    warn_of_lacking(source, index)
    return bands.BandScorer.of(measured, index, schedule.notice)


def _joined(months: list[xr.Dataset]) -> xr.Dataset:
    if not months[0].data_vars:
        return months[0]
    return xr.concat(
        months, "time", data_vars="minimal", coords="minimal", compat="override", join="exact"
    )


def _warn_once(warnings: list[tuple[pd.Timestamp, HeldWarning]], days: int) -> None:
    """One warning for all those on guidance, and one for any that differ only in their dates."""
    lacking = {day: held[0] for day, held in warnings[::-1] if held[1] is GuidanceWarning}
    if lacking:
        warn(
            f"On {len(lacking)} of the {days} days the guidance was absent, incomplete or in "
            f"doubt. For the first, {min(lacking):%Y-%m-%d}: {lacking[min(lacking)]}",
            GuidanceWarning,
        )
    alike: dict[str, dict[pd.Timestamp, HeldWarning]] = {}
    for day, held in warnings:
        if held[1] is not GuidanceWarning:
            alike.setdefault(_DATES.sub("", held[0]), {}).setdefault(day, held)
    for found in alike.values():
        message, category = found[first := min(found)]
        if len(set(found.values())) > 1:
            message = f"On {len(found)} of the {days} days, as for {first:%Y-%m-%d}: {message}"
        warn(message, category)


def _require_forecasts(fit: Any, update: bool, guidance: NetworkLike | None) -> None:
    if not isinstance(fit, Fit):
        raise ExceedanceError(
            f"The first argument of backtest must be a fit, not {type(fit).__name__}. "
            "Fit the model to the earlier years with ex.fit first."
        )
    model = fit.model
    if not isinstance(fit, NetworkFit):
        raise ExceedanceError(
            f"{type(model).__name__} draws no paths of a network. Test a daily regression with "
            "ex.evaluate, and ExceedanceHMM by scoring fit.predict on later days."
        )
    if update and not hasattr(fit, "update"):
        raise ExceedanceError(f"A {type(model).__name__} cannot be updated. Leave update out.")
    if guidance is not None and not fit._takes_guidance:
        raise ExceedanceError(
            f"{type(model).__name__} takes no guidance. Leave it out, or use a NetworkForecaster "
            "or a SpaceTimeGP."
        )


def _chosen(
    fit: Any, schedule: Schedule, days: pd.DatetimeIndex, usable: np.ndarray, period: Period
) -> np.ndarray:
    """The positions of the days to forecast."""
    last = pd.Timestamp(fit.period[1])
    wanted = schedule.origins(days) > last if period is None else within(days, period)
    if not (chosen := np.flatnonzero(wanted & usable)).size:
        where = (
            f"after the fit's period, which ends at {last}" if period is None else f"in {period}"
        )
        raise ExceedanceError(
            f"The data have no day to forecast {where}. A day needs earlier data, and readings "
            "in 75% of its hours."
        )
    seen = (days[chosen] <= last) & (days[chosen] + DAY > pd.Timestamp(fit.period[0]))
    if seen.any():
        warn(
            f"The model was fitted to {seen.sum()} of the {len(chosen)} days that it is tested "
            "on, which flatters it. Fit it to an earlier period."
        )
    return chosen


def _events(
    thresholds: Mapping[str, float | Sequence[float]] | None, observed: dict[str, np.ndarray]
) -> dict[str, Any]:
    """The coordinates that list the (pollutant, threshold) pairs."""
    if thresholds is None:
        thresholds = {
            name: [float(f"{level:.2g}") for level in np.nanquantile(values, _DEFAULT_LEVELS)]
            for name, values in observed.items()
            if not np.isnan(values).all()
        }
    pairs = []
    for name, given in thresholds.items():
        levels = np.ravel(given)
        if levels.dtype.kind not in "fiu" or not np.isfinite(levels).all():
            raise ExceedanceError(f"The thresholds of {name} must be numbers, not {given!r}.")
        pairs += [(name, level) for level in np.unique(levels)]
    return {
        "event_pollutant": ("event", np.array([name for name, _ in pairs], str)),
        "threshold": ("event", np.array([level for _, level in pairs], float)),
    }
