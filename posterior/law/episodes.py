"""Episodes: runs of consecutive days above a limit, or above the level of an alert."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, require_count
from exceedance.monitoring import averaging
from exceedance.monitoring.limit_rules import Measure
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.quantities import label
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, Rounding, reaches, required_count
from exceedance.monitoring.standards import AlertRules, RulesLike, Standard, StandardLike
from exceedance.monitoring.timeaxis import DAY, regular_grid, times_of
from exceedance.posterior import summaries
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.law.alerts import decision_hours, usable_rules
from exceedance.posterior.law.left_out import mask_impossible
from exceedance.posterior.law.limit_values import exceeds, limit_values, load_standard, rounded
from exceedance.posterior.law.limits import applicable_limits
from exceedance.posterior.law.trigger_values import decision_times, is_daily, trigger_values
from exceedance.posterior.places import STATION_CAPTURE, Places
from exceedance.posterior.source import Source


def episodes(
    data: NetworkLike,
    *,
    standard: StandardLike | None = None,
    rules: RulesLike | None = None,
    observed: NetworkLike | None = None,
    level: str = "station",
    min_days: int = 1,
    pollutants: str | Sequence[str] | None = None,
    rounding: bool = True,
    use_filled: bool = False,
) -> pd.DataFrame:
    """Runs of consecutive days on which an hourly or daily limit is exceeded, or a phase reached.

    A day that cannot be decided ends a run.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Observations, or joint paths, which give the episodes of each draw on the days that they
        touch.
    standard : str, Path, dict or Standard, optional
        A preset's name, a TOML file, or the standard itself.
    rules : str, Path, dict or AlertRules, optional
        Instead, alert rules. The runs are then of days on which a station calls a `phase` by one
        level of one trigger, at a decision hour.
    observed : xarray.Dataset, optional
        What was measured before `data` start. Nothing later is used.
    level : {"station", "region", "city"}, default "station"
        At each station, at any station of a region, or at any at all.
    min_days : int, default 1
        The shortest run to list.
    pollutants : str or sequence of str, optional
        Judge only these of the standard's or the rules' pollutants.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values count, in `data` and in `observed`.

    Returns
    -------
    pandas.DataFrame
        A row for each run, with its place, `pollutant`, `limit`, `start`, `end` and `days`. `peak`
        is the highest daily value, in `units`, on `peak_day`. For regions and the city,
        `peak_station` is where, and `stations` the most that exceeded on one day. `open_ended` says
        that an undecided day, or the edge of the data, lies next to the run, so the episode may
        have been longer.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> found = ex.posterior.episodes(city, standard="eu-2008", level="city", min_days=3)
    >>> found[["pollutant", "start", "days"]]
      pollutant      start  days
    0      pm10 2023-01-01    10
    1        o3 2023-01-01     5
    2        o3 2023-01-07     3
    3        o3 2023-01-12    12
    4      pm10 2023-01-15     9
    5      pm10 2023-01-28     3
    """
    import dask

    require_choice("level", level, ("station", "region", "city"))
    require_count("min_days", min_days)
    source = Source(data, observed)
    source.require_joint("A list of episodes")
    source = source if use_filled else source.without_filled()
    if standard is not None and rules is None:
        standard = load_standard(standard, rounding).only(pollutants)
        source = mask_impossible(source, standard.pollutants)
        levels = list(_limit_levels(source, standard))
        law = {"standard": standard.name}
    elif rules is not None and standard is None:
        rules = _only(AlertRules.load(rules), pollutants)
        levels = list(_alert_levels(source, rules))
        law = {"rules": rules.name}
    else:
        raise ExceedanceError("Name either a standard or alert rules.")
    (days,) = dask.compute([_days(source, each, level) for each in levels])
    runs = [
        _runs(own, each, level, source.data["station"].values, min_days)
        for own, each in zip(days, levels, strict=True)
    ]
    table = pd.concat(runs, ignore_index=True)
    table = table.sort_values([*sample_dims(source.data), "start"], kind="stable")
    table.attrs = {"kind": source.kind} | law
    return table.reset_index(drop=True)


@dataclass(frozen=True)
class _Level:
    """A level, and the daily values on (..., time, station) that are compared with it."""

    measure: Measure
    text: str
    values: xr.DataArray
    test: averaging.ValueTest
    rounding: Rounding | None = None
    phase: int | None = None


def _limit_levels(source: Source, standard: Standard) -> Iterator[_Level]:
    for limit in applicable_limits(source, standard):
        values = limit_values(source, limit, standard, by_day=True)
        yield _Level(limit, str(limit), values, exceeds(source, limit), limit.round_values)


def _only(rules: AlertRules, pollutants: str | Sequence[str] | None) -> AlertRules:
    known = dict.fromkeys(trigger.pollutant for trigger in rules.triggers)
    names = [pollutants] if isinstance(pollutants, str) else pollutants or list(known)
    for name in names:
        require_choice(f"pollutant of {rules.name}", name, known)
    return rules.replace(triggers=[each for each in rules.triggers if each.pollutant in names])


def _alert_levels(source: Source, rules: AlertRules) -> Iterator[_Level]:
    rules = usable_rules(source, rules)
    times = decision_times(source, rules, decision_hours(rules, source.timezone))
    daily = is_daily(source, rules)
    needed = required_count(len(rules.start_hours), DEFAULT_CAPTURE)
    for trigger in rules.triggers:
        values = trigger_values(source, trigger, rules, times)
        error = source.error_in(trigger)
        for phase, level in trigger.by_phase.items():
            test = partial(reaches, level=level, strict=trigger.strict, error=error)
            days = values
            if not daily:
                highest = partial(averaging.captured_maximum, keep_if=test)
                days = source.without_open_days(averaging.per_day(values, highest, needed), test)
            reached = f"{'>' if trigger.strict else '≥'} {level:g} {trigger.units}"
            text = f"{label(trigger.pollutant)} {trigger.statistic} {reached}{trigger.duration}"
            yield _Level(trigger, text, days, test, phase=phase)


def _days(source: Source, judged: _Level, level: str) -> xr.Dataset:
    """What happened on each day in each place, on (..., time, region)."""
    places = Places.of(source, judged.measure.pollutant, level, STATION_CAPTURE)
    values = judged.values
    test = judged.test

    def highest_station(block: np.ndarray) -> np.ndarray:
        known = np.fmax(block, -np.inf)
        picks = [np.array(group)[known[..., group].argmax(axis=-1)] for group in places.members]
        return np.stack(picks, axis=-1).astype(np.int32)

    parts = {
        "exceeded": (lambda b: places.anywhere(summaries.event(test(b), b)), values.dtype),
        "stations": (lambda b: places.reporting(np.where(test(b), b, np.nan)), np.dtype(np.int16)),
        "peak": (places.maxima, values.dtype),
        "peak_station": (highest_station, np.dtype(np.int32)),
    }
    days = xr.Dataset(
        {name: places.apply(part, [values], "region", kind) for name, (part, kind) in parts.items()}
    )
    return days.assign(peak=rounded(days["peak"], judged.rounding))


def _runs(
    days: xr.Dataset, judged: _Level, level: str, stations: np.ndarray, min_days: int
) -> pd.DataFrame:
    # With an undecided day at each end, no run reaches from one place or draw into the next.
    edges = times_of(days)[[0, -1]] + pd.TimedeltaIndex([-DAY, DAY])
    dims = (*sample_dims(days), "region", "time")
    days = days.reindex(time=regular_grid(edges, DAY)).transpose(*dims)
    flat = {str(name): values.values.ravel() for name, values in days.items()}
    within = np.flatnonzero(flat["exceeded"] == 1)
    run = np.cumsum(np.diff(within, prepend=-2) > 1)
    each = pd.DataFrame({"at": within} | {name: flat[name][within] for name in flat}).groupby(run)
    first, last = (each["at"].agg(end).to_numpy() for end in ("min", "max"))
    peak = within[each["peak"].idxmax().to_numpy(dtype=int)]

    def labels(positions: np.ndarray, dim: str) -> np.ndarray:
        indexes = np.unravel_index(positions, days["exceeded"].shape)
        return days[dim].values[indexes[dims.index(dim)]]

    columns = {dim: labels(first, dim) for dim in sample_dims(days)}
    if level != "city":
        columns[level] = labels(first, "region")
    columns |= {
        "pollutant": np.full(len(first), judged.measure.pollutant),
        "limit": np.full(len(first), judged.text),
        **({"phase": np.full(len(first), judged.phase)} if judged.phase else {}),
        "start": labels(first, "time"),
        "end": labels(last, "time"),
        "days": last - first + 1,
        "peak": flat["peak"][peak],
        "units": np.full(len(first), judged.measure.units),
        "peak_day": labels(peak, "time"),
    }
    if level != "station":
        columns["peak_station"] = stations[flat["peak_station"][peak].astype(int)]
        columns["stations"] = each["stations"].max().to_numpy(dtype=int)
    columns["open_ended"] = np.isnan(flat["exceeded"][first - 1] + flat["exceeded"][last + 1])
    return pd.DataFrame(columns)[columns["days"] >= min_days]
