"""What `WeatherAdjustedTrend` learns of its training data before any sampling."""

from calendar import month_name
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from exceedance.core.errors import ExceedanceError, listing
from exceedance.core.spec import Spec
from exceedance.models.trend import weather
from exceedance.models.trend.errors import ErrorScaling
from exceedance.models.trend.interventions import Intervention, treated_stations
from exceedance.models.trend.weather import WeatherInput
from exceedance.monitoring.network import station_regions
from exceedance.monitoring.quantities import MONTHLY_MEAN, label, usual_slope
from exceedance.monitoring.timeaxis import DAY, times_of

YEAR = 365.25 * DAY
UNADJUSTED = "No weather was given, so nothing was adjusted: a year's weather passes for a change."
BRIEF = (
    "The readings span less than a year. They tell an intervention's effect against its control "
    "stations, but give no slope and no projection."
)
MOST_STATIONS = 200
_DRIFT_YEARS = 2
_LEAST_DAYS = 28
_STRAY_SHARE = 0.25
# Under a log, a reading near zero would outweigh a month of others.
_FLOOR = 0.05


class TrendTraining(Spec):
    """What a fit keeps of its training data."""

    stations: list[str]
    regions: list[str | None]
    unused: list[str]  # stations without a value
    first: str
    last: str
    timezone: str | None
    units: str
    statistic: str
    centre: float  # of the logs
    floors: list[float]  # what each station's lower readings count as
    inputs: dict[str, WeatherInput]
    climate: dict[str, list[float]]  # of each of the weather's terms
    treated: dict[str, list[str]]  # each intervention's stations
    off_season: dict[str, list[int]] = Field(default_factory=dict)  # months without measuring
    brief: bool = False  # too short to estimate the seasons, so it gives only effects
    drift_years: float | None = None  # None in a fit of format 2, whose level is a random walk
    usual_slope: float = 0
    scaling: ErrorScaling | None = None  # which is learnt last

    @property
    def monthly(self) -> bool:
        return self.statistic == MONTHLY_MEAN

    @property
    def step(self) -> str:
        """As pandas names it."""
        return _step(self.statistic)

    @property
    def window(self) -> int:
        """The days or months over which the autoregression averages past errors."""
        return 6 if self.monthly else 28

    @property
    def loading(self) -> np.ndarray:
        assert self.scaling is not None
        return np.array(self.scaling.loading)

    def with_lags(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """From as early as `errors.lags` needs."""
        return pd.date_range(None, times[-1], len(times) + self.window + 1, self.step)

    def years(self, times: pd.DatetimeIndex) -> np.ndarray:
        """Since the first day."""
        return np.asarray((times - pd.Timestamp(self.first)) / YEAR)

    def knots(self, per_year: int) -> np.ndarray:
        """In years, evenly from the first day to the last."""
        (span,) = self.years(pd.DatetimeIndex([self.last]))
        return np.linspace(0, span, max(round(span * per_year), 1) + 1)


def _step(statistic: str) -> str:
    return "MS" if statistic == MONTHLY_MEAN else "D"


def anomalies(terms: pd.DataFrame, climate: Mapping[str, list[float]]) -> pd.DataFrame:
    """The weather's terms, less what is usual for the season."""
    usual = np.reshape([climate[name] for name in terms], (terms.shape[1], 5))
    return terms - weather.seasons(terms.index) @ usual.T


def learn(
    network: xr.Dataset,
    values: xr.DataArray,
    covariates: list[str],
    interventions: Mapping[str, Intervention],
) -> tuple[TrendTraining, list[str], list[str]]:
    """From the period's network and its pollutant by day: the training, notes and doubts."""
    name = label(str(values.name))
    positive = values.where(values > 0)
    read = times_of(values)[positive.notnull().any("station").values]
    brief = _is_brief(read)
    if brief and not (len(read) >= _LEAST_DAYS and _has_controls(interventions, positive)):
        raise ExceedanceError(
            f"The period has {name} in {read.to_period('M').nunique()} month(s). A trend needs two "
            "years, and cannot be told from the seasons in less than one. A shorter series, of "
            f"{_LEAST_DAYS} days or more, serves for an intervention with control stations. A day "
            "of hourly data needs 18 hours."
        )
    doubts = [] if brief else _under_two_years(read, name)
    unit = "month" if values.attrs["statistic"] == MONTHLY_MEAN else "day"
    measuring = positive.notnull().any("time").values
    unused = list(values["station"].values[~measuring])
    notes = []
    if unused:
        notes.append(f"Left out, with no {name} in the period: {listing(unused)}.")
    if brief:
        notes.append(BRIEF)
    if measuring.sum() > MOST_STATIONS:
        raise ExceedanceError(
            f"There are {measuring.sum():,} stations, above the limit of {MOST_STATIONS}. Fit each "
            "city by itself."
        )
    values = values.isel(station=measuring).sel(time=slice(read[0], read[-1]))
    floors = _FLOOR * positive.isel(station=measuring).median("time").values
    logs = np.log(np.maximum(values.values, floors))
    if np.nanmin(logs) == np.nanmax(logs):
        raise ExceedanceError(f"{name} is constant in the period.")
    if raised := (values.values < floors).sum():
        notes.append(
            f"{raised} value(s) below a twentieth of their station's median count as that."
        )
    inputs = {each: weather.learn_input(network, each) for each in covariates}
    terms = weather.weather_terms(network, inputs, _step(values.attrs["statistic"]))
    for each in covariates:
        known = terms[weather.term_names(each, covariates)].loc[read].dropna().index
        if known.month.nunique() < (needed := round(read.month.nunique() * 5 / 6)):
            raise ExceedanceError(
                f"The covariate {each} has values in {known.month.nunique()} month(s) of the year "
                f"on the days with {name}. To know what weather is typical, it needs {needed}."
            )
    climate = {str(term): weather.climate(terms[term]) for term in terms}
    doubts += weather.weather_doubts(anomalies(terms, climate).loc[read], covariates, unit)
    treated, edges = treated_stations(interventions, values, unused)
    off_season = {} if brief else _off_season(values)
    notes += _seasonal_notes(off_season)
    training = TrendTraining(
        stations=list(values["station"].values),
        regions=station_regions(network.isel(station=measuring)),
        unused=unused,
        first=str(read[0]),
        last=str(read[-1]),
        timezone=network.attrs.get("timezone"),
        units=values.attrs["units"],
        statistic=values.attrs["statistic"],
        centre=np.nanmean(logs),
        floors=floors,
        inputs=inputs,
        climate=climate,
        treated=treated,
        off_season=off_season,
        brief=brief,
        drift_years=_DRIFT_YEARS,
        usual_slope=usual_slope(str(values.name), peaks="maximum" in values.attrs["statistic"]),
    )
    return training, notes + ([] if covariates else [UNADJUSTED]), doubts + edges


def _is_brief(read: pd.DatetimeIndex) -> bool:
    """Whether the readings are of less than a year, or of less than two seasons."""
    months = read.to_period("M").nunique()
    return months < 12 and not (months >= 6 and read[-1] - read[0] >= 365 * DAY)


def _has_controls(interventions: Mapping[str, Intervention], values: xr.DataArray) -> bool:
    measuring = values["station"].values[values.notnull().any("time").values]
    return any(not each.acts_on(measuring).all() for each in interventions.values())


def _under_two_years(read: pd.DatetimeIndex, name: str) -> list[str]:
    months = read.to_period("M").unique()
    if len(months) >= 5 / 3 * read.month.nunique() and (months[-1] - months[0]).n >= 23:
        return []
    return [
        f"There are less than two years of {name}, so the trend can hardly be told from the "
        "seasons, and a projection rests mostly on the priors."
    ]


def _off_season(values: xr.DataArray) -> dict[str, list[int]]:
    """The months of the year in which a station's monitor does not run, if there are any.

    A month that one station has missed only once is an outage, which the others make up for.
    """
    counts = pd.DataFrame(values.to_pandas()).resample("MS").count()
    running = (counts.cumsum() > 0) & (counts[::-1].cumsum() > 0)
    chances = running.groupby(counts.index.month).sum().reindex(range(1, 13), fill_value=0)
    # A monitor is often started a few days before its season.
    worked = counts > _STRAY_SHARE * counts.max()
    never = ~worked.groupby(counts.index.month).any().reindex(range(1, 13), fill_value=False)
    off = never & (chances >= 2)
    if (unseen := never.all(axis=1)).sum() > 1:
        off[unseen] = True
    return {str(name): off.index[off[name]].tolist() for name in off if off[name].any()}


def _seasonal_notes(off_season: Mapping[str, list[int]]) -> list[str]:
    stations: dict[str, list[str]] = {}
    for station, months in off_season.items():
        stations.setdefault(listing([month_name[each] for each in months], 12), []).append(station)
    return [
        f"There are no readings in {months} at {listing(names)}. The trend there is that of the "
        "other months, and only those are projected."
        for months, names in stations.items()
    ]
