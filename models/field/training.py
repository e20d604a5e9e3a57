"""What `SpaceTimeGP` learns of its training data before any sampling."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, suggest
from exceedance.core.spec import Spec
from exceedance.models.field.days import components, daily_inputs
from exceedance.models.inputs.guidance import GUIDANCE, LEAST_DAYS, PERFECT, is_as_measured
from exceedance.models.transforms import POWERS, root, zero_floor
from exceedance.monitoring.geography import chords_km, misplaced_stations, unlocated_stations
from exceedance.monitoring.network import own_values, station_values
from exceedance.monitoring.quantities import WEATHER_UNITS, label
from exceedance.monitoring.reading.stations.attributes import malformed_number
from exceedance.monitoring.timeaxis import Period, times_of, within

LEAST_SITES = 4
MOST_STATIONS = 300
_LEAST_DAYS = 10
_SEASON_DAYS = 300  # of the year, for a seasonal mean
_SPREAD_DAYS = 180  # and for a seasonal spread
_WEEK = ["saturday", "sunday"]
_SEASON = ["annual_sin", "annual_cos", "annual2_sin", "annual2_cos"]
# Set on the days by `SpaceTimeGP._guided`, which alone sees both the guidance and the hours.
AS_MEASURED = "as_measured"


class FieldSettings(Protocol):
    pollutant: str
    covariates: list[str]
    lags: int
    power: float | None
    calendar: list[str] | None
    country: str | None


class DayInput(Spec):
    """A variable that changes with the day: a covariate, guidance, or the pollutant."""

    units: str
    power: float
    centre: float
    scale: float
    usual: list[float] | None  # each station's departure; None if all stations share a value
    persistence: float  # of the network's mean, from one day to the next

    def standardised(self, values: np.ndarray) -> np.ndarray:
        return (root(values, self.power) - self.centre) / self.scale


class PlaceTerm(Spec):
    """A number that describes a place, or whether its text is `level`."""

    name: str
    level: str | None = None
    centre: float
    scale: float


class FieldTraining(Spec):
    """What a fit keeps of its training data. `own` describes the pollutant's roots."""

    stations: list[str]
    described: dict[str, list[Any]]  # the stations' coordinates, regions and other columns
    unused: list[str]  # stations without a value
    first: str
    last: str
    timezone: str | None
    statistic: str
    own: DayInput
    floor: float
    lags: int
    calendar: list[str]
    country: str | None
    places: list[PlaceTerm]
    inputs: dict[str, DayInput]
    perfect: bool  # whether the guidance was the weather as measured
    unmapped: str  # why the fit cannot map; empty if it can
    seasonal_spread: bool = False

    @property
    def units(self) -> str:
        return self.own.units

    @property
    def power(self) -> float:
        return self.own.power

    @property
    def guidance(self) -> list[str]:
        return [name for name in self.inputs if name.startswith(GUIDANCE)]

    def sites(self) -> xr.Dataset:
        """The stations, as coordinates along "station"."""
        coords = {name: ("station", _column(values)) for name, values in self.described.items()}
        zone = {"timezone": self.timezone} if self.timezone else {}
        return xr.Dataset(coords=coords | {"station": np.array(self.stations, object)}, attrs=zone)

    def km(self) -> np.ndarray:
        """Between the stations. Without a map they are all at one spot, and so share one field."""
        if self.unmapped:
            return np.zeros((len(self.stations),) * 2)
        return chords_km(sites := self.sites(), sites)


def _column(values: list[Any]) -> np.ndarray:
    return np.array(values, object if any(isinstance(v, str) for v in values) else float)


def network_mean(values: np.ndarray, usual: Any) -> np.ndarray:
    """Of the stations, each less its usual departure, so that gaps move it little."""
    return pd.DataFrame(values - (0 if usual is None else usual)).mean(axis=1).to_numpy()


def learn(
    model: FieldSettings, days: xr.Dataset, period: Period
) -> tuple[FieldTraining, list[str]]:
    """The training, and what was left out or assumed."""
    name = model.pollutant
    days = days.isel(time=within(times_of(days), period))
    offered = [str(each) for each in days.data_vars if str(each).startswith(GUIDANCE)]
    guidance, notes = _usable_guidance(days, offered, name)
    days, shortened = _span(days, name, guidance)
    notes += shortened
    measuring = days[name].notnull().any("time").values
    if unused := list(days["station"].values[~measuring]):
        notes.append(f"Left out, with no {label(name)} in the period: {listing(unused)}.")
    days = days.isel(station=measuring)
    if measuring.sum() > MOST_STATIONS:
        raise ExceedanceError(
            f"There are {measuring.sum():,} stations, above the limit of {MOST_STATIONS}. Fit each "
            "region by itself."
        )
    values = station_values(days, name)
    times = times_of(days)
    power = model.power or POWERS.get(name, 0.5)
    roots = root(values, power)
    if np.nanmin(roots) == np.nanmax(roots):
        raise ExceedanceError(f"{name} is constant in the period.")
    static, changing = _split_covariates(model.covariates, days)
    inputs = {each: _day_input(days, each, name) for each in changing + guidance}
    for each in inputs:
        if absent := np.isnan(own_values(days, each)).all(axis=1).sum():
            notes.append(f"{each} is interpolated over {absent} day(s) on which no station has it.")
    if perfect := bool(guidance) and bool(set(days.attrs.get(AS_MEASURED, ())) & set(guidance)):
        notes.append(PERFECT)
    if unmapped := _why_unmapped(days):
        notes.append(f"The stations share one field, and the fit cannot map: {unmapped}.")
    seasonal = _SEASON if times.day_of_year.nunique() >= _SEASON_DAYS else []
    columns = {str(key): c for key, c in days.coords.items() if c.dims == ("station",)}
    training = FieldTraining(
        stations=list(columns.pop("station").values),
        described={key: _plain(column.values) for key, column in columns.items()},
        unused=unused,
        first=str(times[0]),
        last=str(times[-1]),
        timezone=days.attrs.get("timezone"),
        statistic=days[name].attrs["statistic"],
        own=_described(roots, days[name].attrs["units"], power),
        floor=zero_floor(values),
        lags=model.lags,
        calendar=_WEEK + seasonal if model.calendar is None else model.calendar,
        country=model.country,
        places=[term for each in static for term in _place_terms(days, each)],
        inputs=inputs,
        perfect=perfect,
        unmapped=unmapped,
        seasonal_spread=times.day_of_year.nunique() >= _SPREAD_DAYS,
    )
    return training, notes


def require_covariates(network: xr.Dataset, names: list[str]) -> None:
    offered = [*network.data_vars, *(n for n in network.coords if n not in network.dims)]
    for name in names:
        if name not in offered and not set(components(name)) <= set(offered):
            raise ExceedanceError(
                f"The data have no covariate {name!r}, as a variable or in the table of stations. "
                + suggest(name, offered)
            )


def as_measured(network: xr.Dataset, days: xr.Dataset) -> list[str]:
    """The days' variables of guidance that are the network's own measurements."""
    quantities = [str(name) for name in network.data_vars if network[name].dtype.kind in "fiu"]
    offered = [each for each in quantities if GUIDANCE + components(each)[0] in days]
    measured = daily_inputs(network, [each for each in offered if each not in days])
    both = days.assign(measured)
    names = [part for each in offered for part in components(each)]
    return [GUIDANCE + each for each in names if is_as_measured(both, GUIDANCE + each, each)]


def _plain(values: np.ndarray) -> list[Any]:
    numbers = values.dtype.kind in "fiub"
    return [None if pd.isna(v) else float(v) if numbers else str(v) for v in values]


def _usable_guidance(
    days: xr.Dataset, offered: list[str], name: str
) -> tuple[list[str], list[str]]:
    scored = days[name].notnull().any("station").values
    held = {each: own_values(days, each)[scored] for each in offered}
    counts = {each: (~np.isnan(values)).any(axis=1).sum() for each, values in held.items()}
    faults = {}
    for each, count in counts.items():
        quantity = each.removeprefix(GUIDANCE)
        if count < max(LEAST_DAYS, max(counts.values()) / 2):
            faults[each] = f"covers only {count} days of the period"
        elif np.nanmin(held[each]) == np.nanmax(held[each]):
            faults[each] = "is constant in the period"
        elif each in days.attrs.get(AS_MEASURED, ()) and not quantity.startswith(
            tuple(WEATHER_UNITS)
        ):
            faults[each] = "is the measurement itself, which no forecast knows"
    said = [f"{each.removeprefix(GUIDANCE)} {fault}" for each, fault in faults.items()]
    if offered and len(faults) == len(offered):
        raise ExceedanceError(
            f"No guidance can be learnt from: {listing(said)}. It takes forecasts of {LEAST_DAYS} "
            "days or more, issued by the model's issue_hour on the day before."
        )
    notes = [f"The guidance's {each}, and is not used." for each in said]
    return [each for each in offered if each not in faults], notes


def _span(days: xr.Dataset, name: str, guidance: list[str]) -> tuple[xr.Dataset, list[str]]:
    """From the first day with a value and guidance to the last, and a note on the days lost."""
    times = times_of(days)
    read = days[name].notnull().any("station").values
    guided = np.any([~np.isnan(own_values(days, each)).all(axis=1) for each in guidance], axis=0)
    usable = times[read & guided if guidance else read]
    if len(usable) < _LEAST_DAYS:
        raise ExceedanceError(
            f"The period has {len(usable)} day(s) with {label(name)}, and the model needs "
            f"{_LEAST_DAYS}. A day of hourly data needs 18 hours."
        )
    notes = []
    if lost := read[(times < usable[0]) | (times > usable[-1])].sum():
        notes.append(
            f"The guidance runs from {usable[0]:%Y-%m-%d} to {usable[-1]:%Y-%m-%d}, so {lost} "
            "other day(s) are left out."
        )
    return days.sel(time=slice(usable[0], usable[-1])), notes


def _split_covariates(names: list[str], days: xr.Dataset) -> tuple[list[str], list[str]]:
    """Those of the place, and the inputs of those that change with the day."""
    static = [name for name in names if name in days.coords and days[name].dims == ("station",)]
    changing = [part for name in names if name not in static for part in components(name)]
    return static, changing


def _place_terms(days: xr.Dataset, name: str) -> list[PlaceTerm]:
    column = pd.Series(_plain(days[name].values), days["station"].values)
    column = column.mask(column == "")
    if (cell := malformed_number(column.tolist())) is not None:
        raise ExceedanceError(
            f"The covariate {name} of {column.index[column == cell][0]} is {cell!r}, which is no "
            "plain number. Give numbers in one unit, without marks between the thousands. If they "
            "are kinds, write them as words."
        )
    if column.isna().any():
        raise ExceedanceError(
            f"The covariate {name} is missing at {listing(column.index[column.isna()])}. Give it "
            "in the table of stations, or leave those out."
        )
    if column.nunique() < 2:
        raise ExceedanceError(f"The covariate {name} is the same at every station. Leave it out.")
    if days[name].dtype.kind in "fiub":
        return [PlaceTerm(name=name, centre=column.mean(), scale=column.std(ddof=0))]
    shares = column.value_counts(normalize=True).sort_index()
    return [PlaceTerm(name=name, level=k, centre=share, scale=1) for k, share in shares.items()]


def _day_input(days: xr.Dataset, name: str, pollutant: str) -> DayInput:
    quantity = name.removeprefix(GUIDANCE)
    power = POWERS.get(quantity, 0.5 if quantity == pollutant else 1.0)
    values = root(own_values(days, name), power)
    if np.isnan(values).all() or np.nanmin(values) == np.nanmax(values):
        raise ExceedanceError(f"The covariate {name} is absent or constant in the period.")
    return _described(values, days[name].attrs["units"], power)


def _described(values: np.ndarray, units: str, power: float) -> DayInput:
    centre = float(np.nanmean(values))
    scale = float(np.nanstd(values))
    values = (values - centre) / scale
    departures = pd.DataFrame(values - network_mean(values, None)[:, None])
    usual = departures.mean().fillna(0).tolist() if departures.abs().max(axis=None) > 1e-9 else None
    mean = pd.Series(network_mean(values, usual))
    with np.errstate(all="ignore"):
        persistence = float(np.clip(np.nan_to_num(mean.autocorr()), 0, 1))
    return DayInput(
        units=units, power=power, centre=centre, scale=scale, usual=usual, persistence=persistence
    )


def _why_unmapped(days: xr.Dataset) -> str:
    if unlocated := unlocated_stations(days):
        every = len(unlocated) == days.sizes["station"]
        return f"{'the stations' if every else listing(unlocated)} lack(s) a latitude or longitude"
    if misplaced := misplaced_stations(days):
        return "; ".join(f"{name} {fault}" for name, fault in misplaced.items())
    apart = np.triu(chords_km(days, days) < 1e-3, 1)
    if (spots := (~apart.any(axis=0)).sum()) < LEAST_SITES:
        return f"the stations stand at {spots} spot(s), and a map needs {LEAST_SITES}"
    return ""
