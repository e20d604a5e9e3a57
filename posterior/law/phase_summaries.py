"""From the phases of an alert to their probabilities and counts."""

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.monitoring import averaging
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior import summaries
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.law.alerts import CITY_PHASE
from exceedance.posterior.source import over_time

_CHUNK_VALUES = 2**20


def phase_events(phases: xr.DataArray, per: str, level: str) -> xr.DataArray:
    """Whether each phase is the highest of each hour or day, with a last dimension `phase`."""
    require_choice("period", per, ("hour", "day"))
    require_choice("level", level, ("region", "city"))
    if not isinstance(phases, xr.DataArray):
        raise ExceedanceError("Pass the result of ex.posterior.phases, not the draws themselves.")
    attrs = dict(phases.attrs)
    if CITY_PHASE in phases.coords:
        city = phases[CITY_PHASE].reset_coords(drop=True)
        phases = city if level == "city" else phases.drop_vars(CITY_PHASE)
    phases = _draws_contiguous(phases)
    if level == "city" and "region" in phases.dims:
        highest = phases.fillna(0).max("region", skipna=False)
        phases = highest.where((highest > 0) | phases.notnull().all("region"))
    phases = phases.assign_attrs(attrs)
    if per == "day":
        decisions = attrs.get("decisions_per_day") or times_of(phases).hour.nunique()
        needed = required_count(decisions, DEFAULT_CAPTURE)
        days = times_of(phases).normalize()
        phases = over_time(averaging.per_day(phases, averaging.highest_level, needed))
        if attrs.get("kind") == "paths" and (days == days[-1]).sum() < decisions:
            phases = phases.where((phases > 0) | (phases["time"] < days[-1]))  # hours are to come
    numbers = np.arange(attrs.get("highest_phase", 2) + 1)
    each = xr.DataArray(numbers, dims="phase")
    events = (each == phases) + phases.astype(np.float32) * 0  # NaN where undecided
    # Tables follow the order of the coordinates, so that of the phases comes last too.
    return (
        events.transpose(..., "phase")
        .assign_coords(phase=numbers)
        .assign_attrs(phases.attrs, per=per)
    )


def _draws_contiguous(phases: xr.DataArray) -> xr.DataArray:
    """The same array with its draws adjacent in memory. NumPy is slow along a few regions."""
    if not (sample := sample_dims(phases)):
        return phases
    ordered = phases.transpose(..., *sample)
    copied = xr.apply_ufunc(np.ascontiguousarray, ordered, dask="parallelized", keep_attrs=True)
    return copied.transpose(*phases.dims)


def _in_chunks(phases: xr.DataArray) -> xr.DataArray:
    """Many draws held in memory, as a lazy array: their events would take ten times the room."""
    if not isinstance(phases, xr.DataArray) or phases.chunks or "draw" not in phases.dims:
        return phases
    draws = max(1, _CHUNK_VALUES * phases.sizes["draw"] // max(1, phases.size))
    return phases if draws >= phases.sizes["draw"] else phases.chunk(draw=draws)


def phase_probabilities(
    phases: xr.DataArray, *, per: str = "hour", level: str = "region"
) -> xr.DataArray:
    """The probability of each phase.

    Parameters
    ----------
    phases : xarray.DataArray
        The result of `phases`.
    per : {"hour", "day"}, default "hour"
        Each decision hour, or each day. A day's phase is the highest of its decision hours, and
        "no phase" needs 75% of them decided.
    level : {"region", "city"}, default "region"
        "city" takes the highest phase in any region, and leaves no dimension.

    Returns
    -------
    xarray.DataArray
        The share of draws on (time, region, phase); NaN where any draw is undecided.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> phases = ex.posterior.phases(city, rules="mexico-city-2016")
    >>> ex.posterior.phase_probabilities(phases, per="day", level="city").sizes
    Frozen({'time': 30, 'phase': 3})
    """
    return summaries.probabilities(phase_events(_in_chunks(phases), per, level)).compute()


def phase_counts(
    phases: xr.DataArray, *, per: str = "hour", level: str = "region", by: str | None = None
) -> xr.DataArray:
    """The number of decision hours or days in each phase.

    Parameters
    ----------
    phases : xarray.DataArray
        The result of `phases`.
    per : {"hour", "day"}, default "hour"
        Each decision hour, or each day. A day's phase is the highest of its decision hours, and
        "no phase" needs 75% of them decided.
    level : {"region", "city"}, default "region"
        "city" takes the highest phase in any region, and leaves no dimension.
    by : {"hour", "month", "year", "winter"}, optional
        Splits the result by hour of day, month of the year, year, or winter (July to June).

    Returns
    -------
    xarray.DataArray
        On (chain, draw, region, phase), and `by`, for `summarise`. The coordinate `assessed` counts
        the hours or days that could be decided.
    """
    return summaries.counts(phase_events(_in_chunks(phases), per, level), by).compute()
