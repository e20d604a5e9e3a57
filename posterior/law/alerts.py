"""Phases of an alert (White et al., Table 1) at each decision hour."""

import datetime as dt

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice, warn
from exceedance.monitoring import averaging
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.standards import AlertRules, RulesLike
from exceedance.monitoring.timeaxis import clock_times, times_of, zone
from exceedance.monitoring.triggers import Trigger
from exceedance.posterior.draw_arrays import TimeFilter
from exceedance.posterior.law.limit_values import data_caveats
from exceedance.posterior.law.trigger_values import (
    decision_times,
    is_daily,
    phase_of,
    trigger_values,
    unusable,
)
from exceedance.posterior.places import STATION_CAPTURE, Places
from exceedance.posterior.source import Source, over_time

CITY_PHASE = "city_phase"


def phases(
    data: NetworkLike,
    *,
    rules: RulesLike,
    observed: NetworkLike | None = None,
    level: str = "region",
    min_capture: float = STATION_CAPTURE,
) -> xr.DataArray:
    """The phase of an alert at each decision hour.

    A phase that the reporting stations reach stands. "No phase" needs enough stations in the region
    and in every region that could have called one for it, and is NaN otherwise. A trigger on a
    daily statistic calls its phase at every decision hour of its day. Daily data have one a day.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Predictive draws on (chain, draw, time, station), or a network of observations, for which
        the result has no chain or draw.
    rules : str, Path, dict or AlertRules
        A preset's name, a TOML file, or the rules themselves.
    observed : xarray.Dataset, optional
        The observations that running means reach back to. With persistent rules they also give the
        alert that is in force.
    level : {"region", "city"}, default "region"
        "city" gives the highest phase anywhere, at stations without a region too.
    min_capture : float, default 0.5
        The share of a region's monitors that must report for "no phase".

    Returns
    -------
    xarray.DataArray
        0, 1, 2 or NaN on (chain, draw, time, region). Where the regions' phases do not imply the
        city's, that comes with them as the coordinate `city_phase`.

    References
    ----------
    White et al., "Pollution State Modeling for Mexico City", Table 1.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> phases = ex.posterior.phases(city, rules="mexico-city-2016")
    >>> phases.sizes  # three decisions a day
    Frozen({'time': 90, 'region': 3})
    """
    require_choice("level", level, ("region", "city"))
    source = Source(data, observed)
    rules = AlertRules.load(rules)
    usable = usable_rules(source, rules)
    keep = decision_hours(rules, source.timezone)
    applied = _AppliedRules(source, usable, keep, min_capture)
    left_out = sorted({t.pollutant for t in rules.triggers if t not in usable.triggers})
    daily = is_daily(source, usable)
    both = applied.held(source) if rules.persistent else applied.called(source)
    city = both.isel(region=-1, drop=True)
    result = city if level == "city" else both.isel(region=slice(-1))
    if level == "region" and not applied.regions_make_the_city:
        result = result.assign_coords({CITY_PHASE: city.variable})
    result.attrs = {
        "kind": source.kind,
        "rules": rules.name,
        "highest_phase": rules.highest_phase,
        "decisions_per_day": 1 if daily else len(rules.start_hours),
        "not_assessed": ", ".join(left_out),
    }
    chained = rules.persistent and source.observed is None
    chained |= not daily and any(trigger.averaging.daily for trigger in usable.triggers)
    return (over_time(result) if chained else result).rename("phase")


def usable_rules(source: Source, rules: AlertRules) -> AlertRules:
    """The rules with the triggers that the data can answer. The others get a warning."""
    absent = sorted({t.pollutant for t in rules.triggers if not source.has(t.pollutant)})
    present = [trigger for trigger in rules.triggers if trigger.pollutant not in absent]
    if not present:
        raise ExceedanceError(f"The rules {rules.name} need {listing(absent)}; the data have none.")
    reasons = [unusable(source, trigger, rules) for trigger in present]
    triggers = [t for t, reason in zip(present, reasons, strict=True) if not reason]
    refused = [f"{t} is not assessed: {r}." for t, r in zip(present, reasons, strict=True) if r]
    if not triggers:
        raise ExceedanceError(f"{' '.join(refused)} Use hourly means.")
    if absent:
        lacking = "forecast has" if source.kind == "paths" else "data have"
        warn(f"The {lacking} no {listing(absent)}, so phases that it would call are not assessed.")
    judged = dict.fromkeys(trigger.pollutant for trigger in triggers)
    for message in refused + [text for name in judged for text in data_caveats(source, name)]:
        warn(message)
    return rules.replace(triggers=triggers)


class _AppliedRules:
    """Rules applied to one network's stations. Results have the city as one more, last region."""

    def __init__(
        self, source: Source, rules: AlertRules, keep: TimeFilter, min_capture: float
    ) -> None:
        self.rules = rules
        self.keep = keep
        self.places = [
            (
                Places.of(source, trigger.pollutant, "region", min_capture),
                Places.of(source, trigger.pollutant, "city", min_capture),
            )
            for trigger in rules.triggers
        ]
        self.regions_make_the_city = all(
            regions.monitored.all() and sum(map(len, regions.members)) == len(city.members[0])
            for regions, city in self.places
        )

    def called(self, source: Source) -> xr.DataArray:
        """The phases that each decision hour calls by itself."""
        times = decision_times(source, self.rules, self.keep)
        triggers = self.rules.triggers
        arrays = [trigger_values(source, trigger, self.rules, times) for trigger in triggers]
        errors = [source.error_in(trigger) for trigger in triggers]
        watched = np.any([np.r_[own.monitored, city.monitored] for own, city in self.places], 0)
        settings = list(zip(self.rules.triggers, self.places, errors, strict=True))

        def decide(*blocks: np.ndarray) -> np.ndarray:
            called = [_called(block, *each) for block, each in zip(blocks, settings, strict=True)]
            highest = averaging.highest_level(np.stack(called), 0, len(called))
            return np.where(watched | (highest > 0), highest, np.nan).astype(np.float32)

        regions = self.places[0][0]
        return regions.renamed([*regions.names, ""]).apply(decide, arrays, "region", np.float32)

    def held(self, source: Source) -> xr.DataArray:
        """The phases in force if an alert stays on until the whole city is clear."""
        called = self.called(source)
        before = self._observed_states(source, times_of(called))
        if source.kind == "one-step" and source.observed is not None:
            # Each draw meets the alert that was in fact on, as it does the hours before it.
            step = _next_state
            state = xr.DataArray(before, dims=("time", "region"))
            whole = ["region"]
        else:
            step = _persist
            state = xr.DataArray(before[0], dims="region")
            whole = ["time", "region"]
            if called.chunks is not None:
                called = called.chunk(dict.fromkeys(called.dims, "auto") | dict.fromkeys(whole, -1))
        return xr.apply_ufunc(
            step,
            called,
            state,
            input_core_dims=[whole, ["region"]],
            output_core_dims=[whole],
            dask="parallelized",
            output_dtypes=[np.float32],
        )

    def _observed_states(self, source: Source, times: pd.DatetimeIndex) -> np.ndarray:
        """The alert in force just before each time, on (time, region); none before the data."""
        states = np.zeros((1, len(self.places[0][0].names) + 1), dtype=np.float32)
        if source.observed is None or not self.keep(times_of(source.observed)).any():
            return states.repeat(len(times), axis=0)
        past = self.called(Source(source.observed))
        states = np.concatenate([states, _persist(past.values, states[0])])
        return states[times_of(past).searchsorted(times)]


def decision_hours(rules: AlertRules, timezone: str | None) -> TimeFilter:
    remedy = 'Read the files with timezone=, for example "America/Mexico_City".'
    if rules.clock_time and timezone is None:
        raise ExceedanceError(f"Decision hours in clock time need the network's zone. {remedy}")
    if rules.clock_time and timezone and isinstance(zone(timezone), dt.timezone):
        warn(f"The zone {timezone} has no summer time, so clock time is standard time. {remedy}")

    def keep(times: pd.DatetimeIndex) -> np.ndarray:
        shown = clock_times(times, timezone) if rules.clock_time and timezone else times
        return shown.hour.isin(rules.start_hours)

    return keep


def _called(
    block: np.ndarray, trigger: Trigger, places: tuple[Places, Places], error: float
) -> np.ndarray:
    """The phase that one pollutant calls in each region, and then anywhere."""
    regions, city = places
    own = phase_of(regions.maxima(block), trigger, error)
    highest = phase_of(np.fmax.reduce(block, axis=-1, keepdims=True), trigger, error)
    unknown = regions.reporting(block) < regions.needed
    # A region without monitors is never known to be clear, but it can call nothing for others.
    hidden = unknown & regions.monitored
    reporting = block.shape[-1] - np.isnan(block).sum(axis=-1, keepdims=True, dtype=np.int16)
    silent = hidden.any(axis=-1, keepdims=True) | (reporting < city.needed)
    city_wide = np.zeros_like(highest)
    needed = trigger.regions_for_city
    if needed == "never":
        unknown = hidden
        could_spread = np.False_
        silent = silent & city.monitored
    elif needed == 1:
        city_wide = highest
        could_spread = silent
    else:
        could_spread = ((own > 0) | hidden).sum(axis=-1, keepdims=True) >= needed
        for phase in trigger.by_phase:
            city_wide[(own >= phase).sum(axis=-1, keepdims=True) >= needed] = phase
    called = np.concatenate([np.maximum(own, city_wide), highest], axis=-1)
    doubt = np.concatenate([unknown | could_spread, silent], axis=-1)
    return np.where((called == 0) & doubt, np.float32(np.nan), called)


def _next_state(called: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Each phase is kept until a decision hour at which the whole city is known to be clear."""
    carried = averaging.highest_level(np.stack(np.broadcast_arrays(called, state)), 0, 2)
    return np.where(called[..., -1:] == 0, called, carried)


def _persist(called: np.ndarray, state: np.ndarray) -> np.ndarray:
    held = np.empty_like(called)
    for time in range(called.shape[-2]):
        state = _next_state(called[..., time, :], state)
        held[..., time, :] = state
    return held
