"""Which steps a forecast covers, and which day it calls tomorrow."""

from dataclasses import dataclass

import pandas as pd

from exceedance.core.errors import ExceedanceError, require_count, warn
from exceedance.inference.forecasting.operation import clock
from exceedance.inference.forecasting.operation.issued import ForecastSettings
from exceedance.monitoring.timeaxis import DAY, HOUR
from exceedance.posterior.law.risk.windows import overhang

# Daily values that are this late still give a forecast of the real tomorrow, marked as stale.
_LATEST = 7 * DAY


@dataclass(frozen=True)
class Timing:
    """The times of one forecast."""

    step: pd.Timedelta
    first: pd.Timestamp  # the paths' first step
    steps: int
    tomorrow: pd.Timestamp
    issued: pd.Timestamp  # later guidance is not read
    now: pd.Timestamp  # when the age of the input is taken
    max_age: float

    @classmethod
    def of(
        cls,
        settings: ForecastSettings,
        step: pd.Timedelta,
        last: pd.Timestamp,
        data_step: pd.Timedelta,
        timezone: str | None,
    ) -> "Timing":
        """For paths of `step`, from data of `data_step` whose last reading is stamped `last`."""
        max_age = clock.accepted_age(settings.max_age, step)
        end = last + data_step
        issued = now = settings.start or end
        tomorrow = issued.ceil(DAY)
        if settings.live and settings.start is None:
            now = clock.now(timezone)
            if now - end <= max(max_age * HOUR, _LATEST if step == DAY else pd.Timedelta(0)):
                tomorrow = max(tomorrow, now.normalize() + DAY)
                issued = now
            _warn_if_early(end, now, data_step)
        first = settings.start or end
        if step == DAY:
            # The days without a value are drawn too, so that runs of days stay joint. Of hourly
            # data a day counts when it is over.
            first = end if data_step == DAY else min(end.ceil(DAY), max(issued, end).floor(DAY))
            first = max(first, issued.floor(DAY) - _LATEST)
        steps = _steps(settings, step, first, tomorrow)
        return cls(step, first, steps, tomorrow, issued, now, max_age)


def _warn_if_early(end: pd.Timestamp, now: pd.Timestamp, step: pd.Timedelta) -> None:
    if step == DAY and now < end <= now + DAY:
        warn(
            f"The files have values for {end - DAY:%Y-%m-%d}, and it is only "
            f"{now:%Y-%m-%d %H:%M}. They are taken as those of the whole day."
        )
    elif end > now + step:
        warn(f"The readings run to {end}, and it is only {now:%Y-%m-%d %H:%M}. Check the zone.")


def _steps(
    settings: ForecastSettings, step: pd.Timedelta, first: pd.Timestamp, tomorrow: pd.Timestamp
) -> int:
    if settings.hours is None:
        require_count("days", settings.days)
        beyond = overhang(settings.standard, step, settings.index)
        return (tomorrow - first) // step + settings.days * (DAY // step) + beyond
    if step == DAY:
        raise ExceedanceError("This fit forecasts whole days. Give --days, not --hours.")
    require_count("hours", settings.hours)
    return settings.hours
