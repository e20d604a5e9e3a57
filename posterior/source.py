"""Draws or observations behind one interface, so that one piece of code judges both."""

import copy
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.monitoring import averaging
from exceedance.monitoring.daily.months import spread_over_days
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.limit_rules import Measure
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    require_variables,
    station_values,
)
from exceedance.monitoring.quantities import UNKNOWN_UNITS, Statistic, label
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, EXACT, float_error
from exceedance.monitoring.standards import Regulation
from exceedance.monitoring.timeaxis import HOUR, hours_between, times_of
from exceedance.monitoring.units import canonical, conversion
from exceedance.posterior.draw_arrays import (
    TimeFilter,
    as_draws,
    at_times,
    in_standard_form,
    is_hourly,
    joined,
    sample_dims,
    stated_kind,
)

ONE_STEP_CAVEAT = (
    "Summed or maximised over time from one-step draws, each of which conditions on the "
    "observations before it. This is the statistic of White et al., not a calibrated "
    "probability; daily maxima run high."
)


def over_time[T: (xr.DataArray, xr.Dataset)](result: T) -> T:
    """Label a result that combines several times, if it came from one-step draws."""
    one_step = result.attrs.get("kind") == "one-step"
    return result.assign_attrs(caveat=ONE_STEP_CAVEAT) if one_step else result


class Source:
    """`data` with the observations that go with it.

    `kind` is "observed", "one-step" or "paths". A running mean of one-step draws joins each
    draw to the observations before it; the other two use `observed` only before they start.
    """

    def __init__(self, data: NetworkLike, observed: NetworkLike | None = None) -> None:
        if isinstance(data, xr.Dataset | xr.DataArray) and (
            sample_dims(data) or (data.attrs.get("kind") == "one-step" and observed is not None)
        ):
            self.data = as_draws(data)
            self._kind = stated_kind(self.data)
        else:
            self.data = as_network(data)
            self._kind = "observed"
        self.observed = None if observed is None else self._at_stations(as_network(observed))
        # A month's mean stands for each of its days, so that annual means and capture are right.
        self.data = spread_over_days(self.data)
        self.observed = self.observed and spread_over_days(self.observed)

    def _at_stations(self, network: xr.Dataset) -> xr.Dataset:
        stations = self.data["station"].values
        names = [*stations, *network["station"].values]
        if len(names) == 2 and "station" in names:  # a single station, unnamed on one side
            network = network.assign_coords(station=stations)
        if absent := sorted(set(stations) - set(network["station"].values)):
            raise ExceedanceError(f"`observed` lacks the station(s) {listing(absent)}.")
        network = network.sel(station=stations)
        if "region" in self.data.coords:
            return network.assign_coords(region=self.data["region"].variable)
        if "region" in network.coords:
            self.data = self.data.assign_coords(region=network["region"].variable)
        return network

    @property
    def kind(self) -> str:
        return self._kind or "paths"

    @property
    def timezone(self) -> str | None:
        own = self.data.attrs.get("timezone")
        return own or (None if self.observed is None else self.observed.attrs.get("timezone"))

    def require_joint(self, what: str) -> None:
        """Refuse one-step draws for something that depends on many times together."""
        if self.kind == "one-step":
            raise ExceedanceError(
                f"{what} needs draws that are joint over time, but these are one-step draws, each "
                "of which knows the observations before it. Use paths from fit.forecast, or "
                "exceedance_counts, which labels what it gives."
            )
        self._warn_of_assumed_kind()

    def _warn_of_assumed_kind(self) -> None:
        if self._kind is None:
            warn(
                "The draws do not say what kind they are, and are taken as joint paths. Set "
                'attrs["kind"] to "paths" or "one-step".'
            )

    def without_filled(self) -> "Source":
        """With filled values turned back into gaps."""
        other = copy.copy(self)
        other.data = measured_only(self.data) if self.kind == "observed" else self.data
        other.observed = None if self.observed is None else measured_only(self.observed)
        return other

    def has(self, pollutant: str) -> bool:
        return pollutant in self.data.data_vars

    def observes(self, pollutant: str) -> bool:
        return self.observed is not None and pollutant in self.observed.data_vars

    def is_event(self, pollutant: str) -> bool:
        """Whether the variable says only if a threshold was exceeded, as a logistic model does."""
        return self.has(pollutant) and "threshold" in self.data[pollutant].attrs

    def values(self, pollutant: str) -> xr.DataArray:
        """The concentrations, as floats on (..., time, station)."""
        require_variables(self.data, [pollutant], "pollutant")
        if self.is_event(pollutant):
            raise ExceedanceError(
                f"The values of {pollutant} say whether its threshold of "
                f"{self.data[pollutant].attrs['threshold']} is exceeded; they are not "
                "concentrations. Use exceedance_probabilities or exceedance_counts."
            )
        if self.kind == "observed" and self.data[pollutant].chunks is None:
            station_values(self.data, pollutant)  # refuses infinite readings
        values = in_standard_form(self.data[pollutant])
        return values if is_hourly(values) else averaging.on_days(values)

    def measuring(self, pollutant: str) -> np.ndarray:
        """Which stations measure the pollutant at all. Capture is counted among these."""
        if self.observed is not None and self.observes(pollutant):
            return _has_values(self.observed[pollutant])
        one = self.data[pollutant].isel(dict.fromkeys(sample_dims(self.data[pollutant]), 0))
        # Usually one time shows that all do, and the other lazy draws need not be generated.
        last = _has_values(one.isel(time=-1))
        return last if last.all() else _has_values(one)

    def hourly(
        self,
        pollutant: str,
        window: int = 1,
        min_capture: float = DEFAULT_CAPTURE,
        *,
        keep: TimeFilter | None = None,
        since: pd.Timestamp | None = None,
        run_out: bool = False,
        keep_if: averaging.ValueTest | None = None,
    ) -> xr.DataArray:
        """The running mean over `window` hours, at the times that `keep` accepts.

        Paths begin at `since`, with the observations before their start. With `run_out` they end
        with the window that begins in their last hour. `keep_if` is as in `averaging.MeanRule`.
        """
        values = self.values(pollutant)
        wanted = Statistic(window)
        if values.attrs["statistic"] == str(wanted):
            window = 1
        else:
            averaging.require_hourly_means(values, wanted)
        rule = averaging.MeanRule.of(window, min_capture, keep_if)
        if self.kind == "one-step":
            values = at_times(values, keep)
            return self._after_observed(values, rule) if window > 1 else values
        first, last = times_of(values)[[0, -1]]
        reach = (window - 1) * HOUR
        if self.observes(pollutant):
            start = first
            first = min(first, since or first)
            if len(earlier := hours_between(first - reach, start - HOUR)):
                values = joined(values, self.history(values, earlier))
        if window > 1:
            self._warn_of_assumed_kind()
            # After observations end, hours are gaps. After paths end, they are still to come.
            after = hours_between(last + HOUR, last + reach if run_out else last)
            unknown = xr.DataArray(np.full(len(after), np.nan), [after])
            if self.kind == "observed":
                values = averaging.running(joined(values, unknown), rule)
            else:
                values = joined(averaging.running(values, rule), unknown)
        return at_times(values.sel(time=slice(first, None)), keep)

    def without_open_days(
        self, days: xr.DataArray, keep_if: averaging.ValueTest | None = None, overhang: int = 0
    ) -> xr.DataArray:
        """NaN for the days that paths do not finish, unless `keep_if` holds so far.

        Hours still to come are not gaps: the capture rules must not close a day without them.
        A day's last window ends `overhang` hours into the next.
        """
        finished = days["time"] + (23 + overhang) * HOUR <= times_of(self.data)[-1]
        if self.kind != "paths" or finished.all():
            return days
        return days.where(finished | days.copy(data=keep_if(days.data)) if keep_if else finished)

    def in_units_of(
        self, values: xr.DataArray, measure: Measure, regulation: Regulation
    ) -> xr.DataArray:
        """The values in the units that a limit or trigger is written in."""
        factor, offset = unit_change(values.attrs["units"], measure, regulation)
        converted = values if (factor, offset) == (1, 0) else values * factor + offset
        return converted.assign_attrs(values.attrs, units=measure.units)

    def mapped(self, pollutant: str, change: Callable[[xr.DataArray], xr.DataArray]) -> "Source":
        """With the same change made to a pollutant's values and to its observations."""
        other = copy.copy(self)
        values = self.values(pollutant)
        other.data = self.data.assign({pollutant: change(values)})
        if self.observed is not None and self.observes(pollutant):
            require_variables(self.observed, [pollutant], "pollutant")
            history = in_standard_form(self.observed[pollutant])
            if history.attrs["units"] == UNKNOWN_UNITS:
                history = history.assign_attrs(units=values.attrs["units"])
            other.observed = self.observed.assign({pollutant: change(history)})
        return other

    def error_in(self, measure: Measure) -> float:
        """The float error to allow for: none if the values are compared as they were given."""
        values = self.data[measure.pollutant]
        as_given = values.attrs["statistic"] == measure.statistic and (
            canonical(values.attrs["units"]) in (measure.units, None)
        )
        return EXACT if as_given else float_error(averaging.as_floats(values).dtype)

    def history(self, like: xr.DataArray, times: pd.DatetimeIndex) -> xr.DataArray:
        """The observations that go with some draws, at these times."""
        assert self.observed is not None
        require_variables(self.observed, [str(like.name)], "pollutant")
        history = in_standard_form(self.observed[like.name])
        for key in ("units", "statistic"):
            ours, theirs = (canonical(a.attrs[key]) or a.attrs[key] for a in (like, history))
            if ours != theirs and UNKNOWN_UNITS not in (ours, theirs):
                raise ExceedanceError(
                    f"The draws of {like.name} have the {key} {ours}, but `observed` has {theirs}."
                )
        return history.reindex(time=times)

    def _after_observed(self, draws: xr.DataArray, rule: averaging.MeanRule) -> xr.DataArray:
        if self.observed is None:
            raise ExceedanceError(
                f"A {rule.size}-hour mean of one-step draws needs the hours before each draw. "
                "Pass the network that they were predicted from as observed=."
            )
        times = times_of(draws)
        grid = hours_between(times[0] - (rule.size - 1) * HOUR, times[-1])
        history = self.history(draws, grid).values.T
        before = grid.get_indexer(times) - 1
        total, count = (a.T[before] for a in averaging.trailing_sums(history, rule.size - 1))
        if not count.any():
            raise ExceedanceError(
                f"`observed` has no {draws.name} in the hours before the draws, which run from "
                f"{times[0]} to {times[-1]}."
            )
        mean = rule(draws.data + total.astype(draws.dtype), count + 1)
        return draws.copy(data=mean).assign_attrs(statistic=str(Statistic(rule.size)))


def unit_change(units: str, measure: Measure, regulation: Regulation) -> tuple[float, float]:
    """(factor, offset) from `units` to a limit's, at its standard's reference conditions."""
    if units == UNKNOWN_UNITS:
        warn(
            f"The units of {label(measure.pollutant)} are not stated, and are taken to be "
            f"those of {regulation.name}: {measure.units}. State them with "
            f'ex.read(..., units={{"{measure.pollutant}": "..."}}).'
        )
        units = measure.units
    return conversion(measure.pollutant, units, measure.units, regulation.conditions)


def _has_values(values: xr.DataArray) -> np.ndarray:
    return values.notnull().any([dim for dim in values.dims if dim != "station"]).values
