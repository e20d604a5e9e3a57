"""A forecast's start, times, history and guidance, resolved once for every family."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_count, warn
from exceedance.models.draws import resolve_seed
from exceedance.models.inputs.guidance import require_forecasts
from exceedance.monitoring.guidance.archive import as_archive
from exceedance.monitoring.network import last_measured
from exceedance.monitoring.timeaxis import DAY, HOUR, instant, period_bounds, time_format

_MAX_PATH_BYTES = 2**31
_USUAL_HORIZON = 48 * HOUR
LONGEST_HORIZON = 2 * 366 * 24 * HOUR
_STALE = 48 * HOUR


@dataclass(frozen=True)
class ForecastRequest:
    """What a forecast may read, and what it is to draw."""

    known: xr.Dataset  # the network before the start
    latest: pd.Timestamp  # its last reading of a pollutant
    times: pd.DatetimeIndex
    draws: int
    seed: int
    archive: xr.Dataset | None
    issued_by: pd.Timestamp

    @classmethod
    def of(
        cls,
        network: xr.Dataset,
        pollutants: list[str],
        step: pd.Timedelta,
        *,
        start: Any,
        steps: int | None,
        until: Any,
        draws: int,
        seed: int | None,
        guidance: Any = None,
        issued_by: Any = None,
        timezone: str | None = None,
    ) -> Self:
        """`network` is on the fit's stations and step. The rest are `forecast`'s arguments."""
        require_count("draws", draws)
        require_forecasts(guidance)
        first = None if start is None else instant(start)
        known = network if first is None else network.sel(time=slice(None, first - step))
        stamp = time_format(step)
        if (latest := last_measured(known, pollutants)) is None:
            before = "" if first is None else f" before {first:{stamp}}"
            whole = " A day of hourly data needs 18 hours." if step == DAY else ""
            raise ExceedanceError(
                f"The data have no reading of {listing(pollutants)}{before} to start from.{whole}"
            )
        times = times_from(latest + step if first is None else first, steps, until, step)
        gap = times[0] - latest - step
        if gap > LONGEST_HORIZON:
            raise ExceedanceError(f"The data end at {latest:{stamp}}, years before the start.")
        if gap > _STALE:
            length = f"{gap.days + 1} days" if step == DAY else f"{gap // HOUR} hours"
            warn(
                f"The last reading of {listing(pollutants)} is of {latest:{stamp}}, {length} "
                "before the start."
            )
        zone = network.attrs.get("timezone") or timezone or None
        return cls(
            network.sel(time=slice(None, times[0] - step)),
            latest,
            times,
            draws,
            resolve_seed(seed),
            None if guidance is None else as_archive(guidance, zone),
            times[0] if issued_by is None else instant(issued_by),
        )


def last_reading(network: xr.Dataset) -> pd.Timestamp:
    """The last time with a value of any variable, of which there must be one."""
    if (last := last_measured(network, list(map(str, network)))) is None:
        raise ExceedanceError(f"The data have no value of {listing(network.data_vars)}.")
    return last


def times_from(
    first: pd.Timestamp,
    steps: int | None,
    until: Any,
    step: pd.Timedelta = HOUR,
    longest: pd.Timedelta = LONGEST_HORIZON,
) -> pd.DatetimeIndex:
    """`steps` times from `first` on, or those up to and including `until`."""
    if first != first.floor(step):
        unit = "an hour" if step == HOUR else "a day"
        raise ExceedanceError(f"start must be the beginning of {unit}, not {first}.")
    if steps is not None and until is not None:
        raise ExceedanceError("Give either steps or until, not both.")
    if until is not None:
        last = period_bounds((None, until))[1]
        if last is None or last < first:
            raise ExceedanceError(f"until ({until}) lies before the start, {first}.")
        steps = (last - first) // step + 1
    steps = _USUAL_HORIZON // step if steps is None else steps
    require_count("steps", steps)
    if steps > longest // step:
        raise ExceedanceError(
            f"A forecast runs for at most {longest // step:,} steps, not {steps:,}."
        )
    return pd.date_range(first, periods=steps, freq=step, name="time", unit="ns")


def require_room(values: int) -> None:
    """Refuse paths of so many values that they would not fit in memory."""
    if 4 * values > _MAX_PATH_BYTES:
        raise ExceedanceError(
            f"These paths would take {4 * values / 2**30:,.1f} GB, above the limit of "
            f"{_MAX_PATH_BYTES / 2**30:.0f} GB. Ask for fewer draws or steps."
        )
