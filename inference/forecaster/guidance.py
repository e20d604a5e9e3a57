"""The guidance of one forecast: what was given, what the fit carries, and how wrong it has been."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import GuidanceWarning, held_warnings, listing, warn
from exceedance.models.forecaster.days.runs import NETWORK_TERMS, PARTS, GuidanceTerms
from exceedance.models.forecaster.days.series import WINDOW_DAYS
from exceedance.models.forecaster.design import RUNS, Estimates, guidance_of
from exceedance.models.forecaster.guidance import Guidance, as_measured, matches_measurements
from exceedance.models.gap_filling import mean_present
from exceedance.models.inputs.guidance import GUIDANCE
from exceedance.monitoring.quantities import WEATHER_UNITS
from exceedance.monitoring.timeaxis import DAY, HOUR

# With fewer days to compare, the size of a weather forecast's errors is mostly a guess.
_COMPARED_DAYS = 7
_SEASON_DAYS = 20  # to either side of a date


class GuidanceErrors:
    """A real forecast's past errors, for a fit that has learnt from the weather as measured."""

    def __init__(
        self, given: Guidance, runs: xr.Dataset, measured: xr.Dataset, inexact: np.ndarray
    ) -> None:
        self.given = given
        self.measured = measured
        self.inexact = inexact
        self.nearest = int(runs["notice"][0])
        self._runs = {self.nearest: runs}
        compared = (runs["network"] - measured["network"]).notnull().any(["notice", "part"])
        if (fewest := int(compared.sum("day").values[inexact].min())) < _COMPARED_DAYS:
            warn(
                "This fit has learnt from measured weather, and only "
                f"{fewest} earlier day(s) of the guidance can be compared with the measurements. "
                "Its errors are taken to be large. Give the last weeks' guidance and weather too.",
                GuidanceWarning,
            )

    def __call__(self, notice: int, last: int) -> np.ndarray:
        """On (day, term), for the arguments of `GuidanceTerms.of`."""
        if notice not in self._runs:
            with held_warnings():  # this forecast does not use those runs' faulty values
                self._runs[notice] = self.given.runs(np.array([self.nearest, notice]))
        forecast = GuidanceTerms.of(self._runs[notice], notice, last).network
        happened = GuidanceTerms.of(self.measured, self.nearest, last).network
        return np.where(self.inexact.repeat(len(NETWORK_TERMS)), forecast - happened, 0)


@dataclass(frozen=True)
class ForecastGuidance:
    runs: xr.Dataset | None = None
    hourly: xr.Dataset | None = None  # for the hourly equations
    errors: GuidanceErrors | None = None

    @classmethod
    def of(
        cls,
        estimates: Estimates,
        archive: xr.Dataset | None,
        days: pd.DatetimeIndex,
        origin: pd.Timestamp,
        now: pd.Timestamp,
        network: xr.Dataset,
    ) -> Self:
        """`days` hold the weeks before the `origin` too. `network` is as the user gave it."""
        training = estimates.training
        given = guidance_of(estimates.model, training, archive, days, now)
        if not training.guidance:
            return cls()
        # Measured weather is known up to yesterday, and a forecast up to today.
        last = origin.normalize() - (DAY if training.perfect else 0 * DAY)
        carried = estimates.groups[RUNS].isel(notice=[0]).sel(day=slice(None, last))
        earlier = carried.reindex(day=days.values)
        notices = carried["notice"].values
        if given is None:
            return cls(earlier)
        runs = given.runs(notices)
        network = network.sel(time=slice(None, origin - HOUR))
        quantities = [s.variable.removeprefix(GUIDANCE) for s in training.guidance.values()]
        coming = runs["network"].sel(day=slice(last + DAY, None)).notnull()
        inexact = [
            training.perfect
            and name in WEATHER_UNITS
            and bool(coming.isel(signal=k).any())
            and not matches_measurements(given.hourly, network, name)
            for k, name in enumerate(quantities)
        ]
        errors = None
        if any(inexact):
            if weather := as_measured(training, network.sel(time=slice(days[0], last + 23 * HOUR))):
                with held_warnings():  # these would blame the guidance for faulty readings
                    measured = Guidance(training, weather, days, given.notice).runs(notices)
                earlier = measured.fillna(earlier)
            errors = GuidanceErrors(given, runs, earlier, np.array(inexact))
        runs = _with_usual_weather(
            runs.fillna(earlier), carried, np.isin(quantities, list(WEATHER_UNITS))
        )
        return cls(runs, given.hourly, errors)

    def warn_of_gaps(self, estimates: Estimates, times: pd.DatetimeIndex) -> None:
        """Name the variables that are missing at some of the times."""
        if self.runs is None:
            return
        training = estimates.training
        days = self.runs.indexes["day"]
        lacking = {}
        parts = self.runs["network"].values[0]
        asked = np.zeros((len(days), len(PARTS)), bool)
        asked[
            days.get_indexer(times.normalize()), slice(None) if training.daily else times.hour // 3
        ] = True
        for k, signal in enumerate(training.guidance.values()):
            name = signal.variable.removeprefix(GUIDANCE)
            missing = np.isnan(parts[:, k])
            if (unusual := missing[: WINDOW_DAYS + 1].all(axis=0)).any():
                name += " (or all of it in the weeks before)"
                missing = missing | unusual
            if (found := (missing & asked).any(axis=1)).any():
                lacking[name] = found
        if lacking:
            dates = days[np.any(list(lacking.values()), axis=0)].strftime("%Y-%m-%d")
            warn(
                f"The guidance of {listing(lacking)} is missing or incomplete on "
                f"{listing(dates, 4)}. The model does without it there, with less skill and wider "
                "intervals.",
                GuidanceWarning,
            )


def _with_usual_weather(runs: xr.Dataset, carried: xr.Dataset, weather: np.ndarray) -> xr.Dataset:
    """Where the last weeks have no weather forecast, with the season's mean forecast instead."""
    values = runs["network"].values.copy()
    dates = carried.indexes["day"]
    lacking = weather & np.isnan(values[0, :WINDOW_DAYS]).all(axis=(0, 2))
    apart = np.abs(
        (dates.day_of_year - runs.indexes["day"][WINDOW_DAYS].day_of_year + 182) % 365 - 182
    )
    near = carried["network"].values[0, apart <= _SEASON_DAYS]
    values[0, WINDOW_DAYS - 7, lacking] = mean_present(near, 0)[lacking]
    return runs.assign(network=runs["network"].copy(data=values))
