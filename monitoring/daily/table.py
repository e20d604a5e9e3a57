"""From an hourly network to one row a day: the target, and what was known the day before."""

import datetime as dt
from itertools import combinations
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from exceedance.core.errors import ExceedanceError, listing, require_choice, suggest, warn
from exceedance.core.spec import Spec
from exceedance.monitoring import averaging
from exceedance.monitoring.daily.calendar import (
    BRNO_HEATING,
    CALENDAR_INPUTS,
    DAYS_OFF,
    MONTHS,
    calendar_inputs,
    subdivision_note,
)
from exceedance.monitoring.daily.days import as_days
from exceedance.monitoring.daily.feature_lists import (
    ISSUE_HOURS,
    FeatureList,
    for_daily_values,
    paper_inputs,
)
from exceedance.monitoring.daily.features import Feature
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, require_variables, station_values
from exceedance.monitoring.quantities import POLLUTANTS, UNKNOWN_UNITS, Statistic
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.timeaxis import DAY, standard_offset, times_of
from exceedance.monitoring.units import conversion
from exceedance.monitoring.year_capture import Month, Months, Share


class FeatureOptions(Spec):
    """The options of `daily_features`. Its docstring describes each."""

    target: str
    paper: Literal["graz", "brno", "berlin"] | None = None
    inputs: dict[str, Feature] = Field(default_factory=dict)
    calendar: list[str] = Field(default_factory=list)
    without: list[str] = Field(default_factory=list)
    statistic: str | None = None
    station: str | None = None
    reference: str | None = None
    issue_hour: Annotated[int, Field(ge=1, le=24)] | None = None
    weather: Literal["measured", "latest", "missing"] = "measured"
    months: Months | None = None
    country: str | None = None
    holidays: list[dt.date] = Field(default_factory=list)
    heating: dict[Month, float] = BRNO_HEATING
    min_capture: Share = DEFAULT_CAPTURE

    @model_validator(mode="after")
    def _check(self) -> Self:
        if unknown := [name for name in self.calendar if name not in CALENDAR_INPUTS]:
            hint = suggest(unknown[0], CALENDAR_INPUTS)
            raise ValueError(f"unknown calendar input {unknown[0]!r}. {hint}")
        if taken := [name for name in self.inputs if name in (self.target, *CALENDAR_INPUTS)]:
            raise ValueError(f"the name {taken[0]!r} is taken. Give that input another.")
        if not (self.paper or self.inputs or self.calendar):
            raise ValueError('name a paper ("graz", "brno" or "berlin"), or inputs of your own.')
        if self.reference and self.paper != "graz":
            raise ValueError('reference is for paper="graz". In your own inputs, use minus.')
        return self

    @property
    def hour(self) -> int:
        """The hour of the day before at which the forecast is issued."""
        return self.issue_hour or ISSUE_HOURS.get(self.paper or "", 12)


def daily_features(
    data: NetworkLike,
    target: str,
    *,
    forecasts: NetworkLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One row a day for one station: the target pollutant's value, and its inputs.

    At least one of `paper`, `inputs` and `calendar` is needed.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        A network, as from `ex.read`.
    target : str
        The pollutant to forecast. Its filled values do not count.
    forecasts : xarray.Dataset or pandas.DataFrame, optional
        Weather forecasts, as a network of the same variables, or as a table of days with columns
        named like the inputs.
    paper : {"graz", "brno", "berlin"}, optional
        Takes that paper's inputs, season and issue hour. Inputs that the data lack are left out
        with a warning.
    inputs : dict of str to dict, optional
        Further inputs by name. Each is the `how` ("mean", "max", "min" or "sum") of a `variable`
        over `hours` (first, last), numbered by their end from 1 to 24, `delay` days before the
        target day. Optionally it takes `every` n-th hour, another `station`, `minus` a station, or
        the wind's `component` ("sin" or "cos"); is a flag for `above` or `at_most` a value; or is a
        `forecast`, and so may reach past the issue hour.
    calendar : list of str, optional
        Further inputs of the calendar, such as "weekend", "march" or "annual_sin".
    without : list of str, optional
        Inputs to leave out.
    statistic : str, optional
        The target's: "daily mean", "daily maximum" or "daily maximum N-hour mean". By default that
        of daily data; else the daily mean, and for ozone the daily maximum 8-hour mean.
    station : str, optional
        The station to forecast, if there are several.
    reference : str, optional
        For Graz, the station whose temperature is subtracted.
    issue_hour : int, optional
        The hour of the day before, from 1 to 24, after which nothing is known. By default 12, 18
        for Berlin, and 24 if an input is a daily value of the day before.
    weather : {"measured", "latest", "missing"}, default "measured"
        What stands in for a forecast that is not supplied: the measured weather, which is a perfect
        forecast; the latest known at the issue hour; or nothing.
    months : list of int, optional
        The season; by default all months, and October to March for Graz and Brno.
    country : str, optional
        An ISO 3166 code such as "AT" or "DE-BE", whose public holidays count as Sundays.
    holidays : list of date, optional
        Further holidays.
    heating : dict of int to float, optional
        The input "heating" by month; by default Brno's.
    min_capture : float, default 0.75
        The share of its hours that a value needs.

    Returns
    -------
    pandas.DataFrame
        The target and then the inputs. The last row is the day after the measurements end, if that
        is in the season. `attrs["inputs"]` lists the inputs, and `attrs["forecast"]` those that
        describe the target day's weather.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=3, stations=1)
    >>> lag = {"pm10_lag": {"variable": "pm10", "hours": (13, 12), "delay": 1}}
    >>> ex.daily_features(city, "pm10", inputs=lag, calendar=["weekend"]).round()
                pm10  pm10_lag  weekend
    time
    2023-01-01  71.0       NaN      1.0
    2023-01-02  78.0       NaN      0.0
    2023-01-03  99.0      75.0      0.0
    2023-01-04   NaN      70.0      0.0
    """
    settings = FeatureOptions(target=target, **options)
    network = as_network(data)
    require_variables(network, [target], "pollutant")
    station = _station(network, settings)
    outcome, statistic = _outcome(network, settings, station)
    notes: list[str] = []
    if settings.issue_hour is None and _needs_whole_days(network, settings):
        settings = settings.replace(issue_hour=24)
        notes.append("Daily values are known when their day ends, so the issue hour is 24.")
    chosen = _chosen(network, settings, notes)
    dates = outcome.index
    supplied = _supplied(forecasts, network, chosen, station, dates, settings)
    frame = outcome.to_frame()
    stood_in = np.zeros(len(dates), bool)
    for name, feature in chosen.measured.items():
        values = _measured(name, feature, network, station, dates, settings)
        given = supplied.get(name, np.full(len(dates), np.nan))
        frame[name] = np.where(np.isnan(given), values, given)
        if feature.forecast and settings.weather == "measured":
            stood_in |= np.isnan(given) & ~np.isnan(values)
    calendar = calendar_inputs(dates, settings.country, settings.holidays, settings.heating)
    frame = frame.join(calendar[list(chosen.calendar)])
    in_season = dates.month.isin(chosen.months or range(1, 13))
    if not in_season.any():
        raise ExceedanceError(
            f"The data hold no day of the months {listing(chosen.months or [])}. Set months."
        )
    frame = frame[in_season]
    perfect = int(stood_in[in_season].sum())
    if perfect:
        notes.append(
            f"On {perfect} of {len(frame)} days the target day's measured weather stands in for "
            "its forecast, so scores assume a perfect weather forecast."
        )
    if set(chosen.calendar) & set(DAYS_OFF) and not (settings.country or settings.holidays):
        notes.append("No country is named, so public holidays count as working days.")
    if set(chosen.calendar) & set(DAYS_OFF) and settings.country:
        notes += filter(None, [subdivision_note(settings.country, int(dates[-1].year))])
    # The latest temperature, imputed for tomorrow's, can be the lagged temperature itself.
    repeats = _repeated_columns(frame) if settings.weather == "latest" else []
    repeats = [name for name, f in chosen.measured.items() if f.forecast and name in repeats]
    if repeats:
        notes.append(f"Not among the inputs, as they repeat another: {listing(repeats)}.")
    units = {n: network[f.variable].attrs["units"] for n, f in chosen.measured.items()}
    plain = [n for n, f in chosen.measured.items() if f.is_flag or f.variable == "wind_direction"]
    frame.attrs = {
        "station": station,
        "inputs": [name for name in frame.columns[1:] if name not in repeats],
        "forecast": [name for name, feature in chosen.measured.items() if feature.forecast],
        "perfect_forecast": bool(perfect),
        "units": {target: network[target].attrs["units"]} | units | dict.fromkeys(plain, ""),
        "statistic": {target: statistic},
        "notes": "\n".join(notes),
        "options": settings.replace(station=station).model_dump(mode="json"),
    }
    return frame


def _repeated_columns(frame: pd.DataFrame) -> list[str]:
    """Those equal to an earlier one, but for the float error of summing hours in another order."""
    pairs = combinations(frame.columns, 2)
    return [b for a, b in pairs if np.allclose(frame[a], frame[b], atol=1e-9, equal_nan=True)]


def _station(network: xr.Dataset, settings: FeatureOptions) -> str:
    stations = [str(name) for name in network["station"].values]
    if settings.station is None and len(stations) > 1:
        raise ExceedanceError(f"Say which station to forecast with station=: {listing(stations)}.")
    require_choice("station", settings.station or stations[0], stations)
    return settings.station or stations[0]


def _outcome(network: xr.Dataset, settings: FeatureOptions, station: str) -> tuple[pd.Series, str]:
    """The target by day, from measured values alone, and the name of its statistic."""
    name = settings.target
    own = measured_only(network[[name]].assign_coords(station=network["station"]))
    own = own.sel(station=[station])
    values = xr.DataArray(station_values(own, name)[:, 0], [times_of(own)], name=name)
    values.attrs = network[name].attrs
    held = values.attrs["statistic"]
    present = times_of(own)[values.notnull().values]
    if present.empty:
        raise ExceedanceError(f"Station {station} has no measurement of {name}.")
    usual = "daily maximum 8-hour mean" if name == "o3" else "daily mean"
    text = settings.statistic or (held if held.startswith("daily") else usual)
    wanted = Statistic.parse(text)
    if text == held and held.startswith("daily"):
        daily = averaging.on_days(values)
    elif wanted is None or wanted.daily is None:
        raise ExceedanceError(
            f"The target cannot be the {text!r}. Write 'daily mean', 'daily maximum' or "
            "'daily maximum N-hour mean'."
        )
    else:
        if held != str(Statistic(wanted.window)):
            averaging.require_hourly_means(values, wanted)
            values = averaging.running_mean(values, wanted.window, settings.min_capture)
        reducer = averaging.captured_mean if wanted.daily == "mean" else averaging.captured_maximum
        needed = required_count(24, settings.min_capture)
        daily = averaging.per_day(values, reducer, needed)
        # A day still under way has no value yet, however many of its hours are in.
        last = times_of(own)[-1]
        daily = daily.where((daily["time"] < last.normalize()) | (last.hour == 23))
    dates = pd.date_range(present[0].normalize(), present[-1].normalize() + DAY, name="time")
    return daily.to_series().reindex(dates), text


def _needs_whole_days(network: xr.Dataset, settings: FeatureOptions) -> bool:
    """Whether an input is a daily value of the day before, which is not in by the issue hour."""
    inputs = settings.inputs
    if settings.paper:
        paper = paper_inputs(settings.paper, settings.target, settings.hour, settings.reference)
        inputs = paper.measured | inputs
    return any(
        feature.is_daily(network) and feature.known_at(network).max() == 0
        for name, feature in inputs.items()
        if name not in settings.without
        and not feature.forecast
        and set(feature.variables) <= set(network.data_vars)
    )


def _chosen(network: xr.Dataset, settings: FeatureOptions, notes: list[str]) -> FeatureList:
    """The paper's inputs that the data allow, and the user's own."""
    paper = FeatureList({})
    if settings.paper:
        paper = paper_inputs(settings.paper, settings.target, settings.hour, settings.reference)
    months = tuple(settings.months or ()) or paper.months
    never = [name for i, name in enumerate(MONTHS, start=1) if months and i not in months]
    usable, too_fine = for_daily_values(paper.measured, network, settings.without)
    measured = usable | settings.inputs
    calendar = [name for name in paper.calendar if name not in never] + settings.calendar
    known = [*measured, *paper.calendar, *calendar, "temperature_difference"]
    for name in settings.without:
        require_choice("input to leave out", name, dict.fromkeys(known))
    lacking = {
        name: f"there is no {absent[0]}"
        for name, feature in paper.measured.items()
        if name not in settings.inputs
        and (absent := [v for v in feature.variables if v not in network.data_vars])
    }
    lacking |= {name: why for name, why in too_fine.items() if name not in settings.inputs}
    if settings.paper == "graz" and "temperature_difference" not in measured:
        lacking["temperature_difference"] = "no reference station is named"
    if reasons := [f"{n} ({why})" for n, why in lacking.items() if n not in settings.without]:
        notes.append(f"Inputs of the paper left out: {'; '.join(reasons)}.")
        warn(f"{notes[-1]} List them under without= to confirm.")
    dropped = {*lacking, *settings.without}
    return FeatureList(
        {name: feature for name, feature in measured.items() if name not in dropped},
        tuple(name for name in dict.fromkeys(calendar) if name not in dropped),
        months,
    )


def _measured(
    name: str,
    feature: Feature,
    network: xr.Dataset,
    station: str,
    dates: pd.DatetimeIndex,
    settings: FeatureOptions,
) -> np.ndarray:
    """An input from the measurements. This is where later measurements are kept out."""
    require_variables(network, feature.variables)
    issued = settings.hour - 24
    if feature.minus and (
        "station" not in network[feature.variable].dims
        or feature.minus == (feature.station or station)
    ):
        raise ExceedanceError(f"{name} needs {feature.variable} at two different stations.")
    if not feature.forecast and (late := feature.known_at(network).max() - issued) > 0:
        later = f"Set issue_hour={settings.hour + late}. Or give" if late <= -issued else "Give"
        raise ExceedanceError(
            f"The input {name} is complete only {late} hour(s) after the forecast is issued, at "
            f"{settings.hour}:00 the day before. {later} it earlier hours or a longer delay, or "
            "set forecast=true if it is weather that a forecast supplies."
        )
    # A pollutant's own later values are never used: they would leak the target.
    polluting = feature.variable in (*POLLUTANTS, settings.target)
    if feature.forecast and (settings.weather == "missing" or polluting):
        return np.full(len(dates), np.nan)
    not_after = issued if settings.weather == "latest" else None
    return feature.values(network, station, dates, settings.min_capture, not_after)


def _supplied(
    forecasts: NetworkLike | None,
    network: xr.Dataset,
    chosen: FeatureList,
    station: str,
    dates: pd.DatetimeIndex,
    settings: FeatureOptions,
) -> dict[str, np.ndarray]:
    """The inputs that the user's forecasts give, NaN on the days that they do not cover."""
    if forecasts is None:
        return {}
    wanted = {name: feature for name, feature in chosen.measured.items() if feature.forecast}
    if isinstance(forecasts, pd.DataFrame) and _is_table_of_days(forecasts):
        days = as_days(forecasts)
        found = {
            name: pd.Series(days.values(name), days.times).reindex(dates).to_numpy()
            for name in wanted
            if name in forecasts.columns
        }
    else:
        predicted = _in_network_form(as_network(forecasts), network)
        only = predicted["station"].values
        found = {}
        for name, feature in wanted.items():
            if len(only) == 1 and feature.minus is None:  # one forecast serves the whole city
                feature = feature.replace(station=only[0])
            if set(feature.variables) <= set(predicted) and feature.minus in (None, *only):
                found[name] = feature.values(predicted, station, dates, settings.min_capture)
    if not any(np.isfinite(values).any() for values in found.values()):
        raise ExceedanceError(
            f"The forecasts give none of the inputs {listing(wanted)} for any day from "
            f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Check their names and dates."
        )
    if absent := [name for name in wanted if name not in found]:
        warn(f'The forecasts do not give {listing(absent)}; weather="{settings.weather}" applies.')
    return found


def _is_table_of_days(frame: pd.DataFrame) -> bool:
    try:
        return as_days(frame).dated
    except ExceedanceError:
        return False


def _in_network_form(forecasts: xr.Dataset, network: xr.Dataset) -> xr.Dataset:
    """The forecasts in the network's units and standard time."""
    forecasts = forecasts.copy()
    for name in set(forecasts) & set(network):
        source, target = (data[name].attrs["units"] for data in (forecasts, network))
        if UNKNOWN_UNITS not in (source, target):
            factor, offset = conversion(str(name), source, target)
            attrs = forecasts[name].attrs | {"units": target}
            forecasts[name] = (forecasts[name] * factor + offset).assign_attrs(attrs)
    zones = [d.attrs.get("timezone") for d in (forecasts, network)]
    times = times_of(forecasts)
    if all(zones) and (times != times.normalize()).any():
        theirs, ours = (standard_offset(str(zone), times[0]) for zone in zones)
        forecasts = forecasts.assign_coords(time=times + (ours - theirs))
    return forecasts
