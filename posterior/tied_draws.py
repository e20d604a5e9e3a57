"""Draws that are already exceedances: counts of stations, and events tied to one threshold."""

import math

import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.monitoring import averaging
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.quantities import Statistic, label
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.standards import Standard, StandardLike
from exceedance.posterior.draw_arrays import (
    in_standard_form,
    in_time_order,
    is_hourly,
    sample_dims,
    stated_kind,
)
from exceedance.posterior.source import Source, unit_change


def holds_counts(data: object) -> bool:
    """Whether the data are daily numbers of stations exceeding, on (time, pollutant)."""
    if isinstance(data, xr.DataArray):
        return data.name == "exceeding" and "pollutant" in data.dims
    return isinstance(data, xr.Dataset) and "exceeding" in data and "pollutant" in data.dims


def counted_exceedances(
    data: xr.Dataset | xr.DataArray, standard: StandardLike | None, level: str, per: str
) -> xr.DataArray:
    """Whether any station exceeds; NaN on days when none operates."""
    if (level, per) != ("city", "day"):
        raise ExceedanceError(
            "Counts of stations say how many exceed on a day, not which or in what hour. "
            'Use level="city" and per="day".'
        )
    counts = in_time_order(data.to_dataset() if isinstance(data, xr.DataArray) else data)
    exceeding = counts["exceeding"]
    own = exceeding.attrs.get("standard") or counts.attrs.get("standard")
    if standard is not None and (name := Standard.load(standard).name) != own:
        if own:
            raise ExceedanceError(f"These counts are of {own}, not {name}. Leave out standard=.")
        warn(
            f"Counts keep the thresholds that they were made with; {name} is not applied. "
            "Leave out standard=."
        )
    known = exceeding.notnull()
    if "operating" in counts.variables:
        known = known & (counts["operating"].variable > 0)
    events = (exceeding > 0).astype("float32").where(known).reset_coords(drop=True)
    kind = (stated_kind(counts) or "paths") if sample_dims(exceeding) else "observed"
    events.attrs = {"kind": kind, "standard": own or "", "per": "day", "not_assessed": ""}
    return events.transpose(*sample_dims(events), "time", "pollutant")


def event_variables(source: Source) -> list[str]:
    """The pollutants that can be judged without a standard."""
    names = [str(name) for name in source.data.data_vars if source.is_event(str(name))]
    if not names:
        raise ExceedanceError(
            f"Say which limits to apply with standard=: one of {listing(Standard.presets())}, "
            "or your own .toml file."
        )
    return names


def tied_events(source: Source, pollutant: str, per: str) -> xr.DataArray:
    """Event draws on (..., time, station), by the hour or day."""
    events = in_standard_form(source.data[pollutant])
    if per == "day" and is_hourly(events):
        needed = required_count(24, DEFAULT_CAPTURE)
        return averaging.per_day(events, averaging.highest_level, needed)
    return events


def threshold_text(source: Source, pollutant: str) -> str:
    attrs = source.data[pollutant].attrs
    return (
        f"{label(pollutant)} {attrs['statistic']} > {float(attrs['threshold']):g} {attrs['units']}"
    )


def other_threshold(source: Source, limit: Limit, standard: Standard) -> str | None:
    """Why event draws say nothing of a limit; None if it is their own threshold."""
    attrs = source.data[limit.pollutant].attrs
    wanted = limit.averaging
    statistics = {str(wanted), str(Statistic(wanted.window, wanted.daily or "maximum"))}
    if attrs["statistic"] in statistics:
        factor, offset = unit_change(attrs["units"], limit, standard)
        if math.isclose(float(attrs["threshold"]) * factor + offset, limit.level, rel_tol=1e-6):
            return (
                None if limit.strict else f"the draws are events above {limit.level:g}, not at it"
            )
    return f"the draws are events of {threshold_text(source, limit.pollutant)} alone"
