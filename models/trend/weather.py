"""The weather as `WeatherAdjustedTrend` sees it: the network's mean each day, as smooth terms."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial import legendre

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec
from exceedance.models import new_data
from exceedance.models.gap_filling import mean_present, two_way_means
from exceedance.models.transforms import POWERS, root
from exceedance.monitoring.angles import annual_harmonics, harmonics
from exceedance.monitoring.network import own_values, require_variables, step_of_network
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of

DEGREE = 4
HARMONICS = 3
# A step compares so many months on each side, and must exceed so many standard errors.
_STEP_MONTHS = 24
_LEAST_STEP_MONTHS = 6
_STEP_ERRORS = 5


def is_direction(name: str) -> bool:
    return name.endswith("wind_direction")


def speed_of(direction: str) -> str:
    return direction.removesuffix("direction") + "speed"


class WeatherInput(Spec):
    """A covariate's scaling. `usual` is each station's departure, so that gaps move no mean."""

    units: str
    power: float
    usual: dict[str, float]
    centre: float
    scale: float
    span: tuple[float, float]  # of all but the most extreme days, in its units

    def basis(self, roots: np.ndarray) -> np.ndarray:
        """Legendre polynomials of a bounded transform, which limits an extreme day's leverage."""
        bounded = np.tanh(0.6 * (roots - self.centre) / self.scale)
        return legendre.legvander(bounded, DEGREE)[:, 1:]


def harmonic_names(stem: str, count: int) -> list[str]:
    return [f"{stem}, {f} {k}" for k in range(1, count + 1) for f in ("sin", "cos")]


def term_names(name: str, covariates: list[str]) -> list[str]:
    if not is_direction(name):
        return [f"{name}, curve {k}" for k in range(1, DEGREE + 1)]
    stems = [name, f"{name} × speed"] if speed_of(name) in covariates else [name]
    return [term for stem in stems for term in harmonic_names(stem, HARMONICS)]


def day_grid(network: xr.Dataset) -> pd.DatetimeIndex:
    first, last = times_of(network)[[0, -1]]
    return pd.date_range(first.normalize(), last, freq=DAY, name="time", unit="ns")


def _daily(network: xr.Dataset, values: np.ndarray) -> np.ndarray:
    """A day's mean needs three of its four quarters, which also suits weather every three hours."""
    if step_of_network(network) == DAY:
        return values
    days = day_grid(network)
    hours = np.full((24 * len(days), *values.shape[1:]), np.nan)
    hours[(times_of(network) - days[0]) // HOUR] = values
    quarters = mean_present(hours.reshape(len(days), 4, 6, *values.shape[1:]), 2)
    return np.where(np.isnan(quarters).sum(axis=1) <= 1, mean_present(quarters, 1), np.nan)


def _values(network: xr.Dataset, name: str, known: WeatherInput | None) -> np.ndarray:
    """On (time, station), in the fit's units."""
    require_variables(network, [name], "covariate")
    if known:
        network = network.assign({name: new_data.in_fitted_units(name, network[name], known.units)})
    return own_values(network, name)


def learn_input(network: xr.Dataset, name: str) -> WeatherInput:
    values = _values(network, name, None)
    power = POWERS.get(name, 1.0)
    roots = root(_daily(network, values), power)
    if np.isnan(roots).all() or np.nanmin(roots) == np.nanmax(roots):
        raise ExceedanceError(f"The covariate {name} is absent or constant in the period.")
    mean, usual = two_way_means(roots, passes=3)
    low, high = np.nanquantile(mean, [0.02, 0.98])
    return WeatherInput(
        units=network[name].attrs["units"],
        power=power,
        usual=dict(zip(network["station"].values, usual, strict=False)),
        centre=np.nanmean(mean),
        scale=np.nanstd(mean),
        span=(low, high) if power == 1 else (max(low, 0) ** (1 / power), high ** (1 / power)),
    )


def weather_terms(network: xr.Dataset, inputs: dict[str, WeatherInput], step: str) -> pd.DataFrame:
    """Every term's mean in every day or month; NaN where no station has the covariate."""
    days = day_grid(network)
    columns: dict[str, pd.Series] = {}
    for name, each in inputs.items():
        values = _values(network, name, each)
        if is_direction(name):
            terms = harmonics(np.radians(values), HARMONICS)
            if speed := inputs.get(speed_of(name)):
                relative = root(_values(network, speed_of(name), speed), speed.power) / speed.centre
                terms = np.concatenate(
                    np.broadcast_arrays(terms, terms * (relative[..., None] - 1)), axis=-1
                )
            terms = mean_present(_daily(network, terms), 1)
        else:
            usual = [each.usual.get(s, 0) for s in network["station"].values[: values.shape[1]]]
            terms = each.basis(mean_present(root(_daily(network, values), each.power) - usual, 1))
        columns |= dict(zip(term_names(name, list(inputs)), terms.T, strict=True))
    return pd.DataFrame(columns, days).resample(step).mean()


def seasons(times: pd.DatetimeIndex) -> np.ndarray:
    return np.c_[np.ones(len(times)), annual_harmonics(times, 2)]


def climate(term: pd.Series) -> list[float]:
    """A term's usual course through the year, as coefficients of `seasons`."""
    known = term.dropna()
    x = seasons(known.index)
    # Each harmonic needs three more months of the year to be identified.
    x[:, 1 + 2 * ((known.index.month.nunique() - 1) // 3) :] = 0
    return np.linalg.lstsq(x, known.to_numpy())[0].tolist()


def step_in(anomalies: pd.Series) -> pd.Timestamp | None:
    """The month in which a series jumps by far more than its months differ, if there is one."""
    by_month = anomalies.resample("MS")
    months = by_month.mean()[by_month.count() >= max(by_month.count().max() // 3, 1)]
    values = months.to_numpy()
    scores = {}
    for at in range(_LEAST_STEP_MONTHS, len(values) - _LEAST_STEP_MONTHS + 1):
        sides = values[max(at - _STEP_MONTHS, 0) : at], values[at : at + _STEP_MONTHS]
        rest = np.concatenate([side - side.mean() for side in sides])
        if (square := rest @ rest) > 0:
            rho = np.clip(rest[1:] @ rest[:-1] / square, 0, 0.8)  # the months' autocorrelation
            variance = square / (len(rest) - 2) * (1 + rho) / (1 - rho)
            error = np.sqrt(variance * sum(1 / len(side) for side in sides))
            scores[months.index[at]] = abs(sides[1].mean() - sides[0].mean()) / error
    highest = max(scores, key=scores.__getitem__, default=None)
    return highest if highest and scores[highest] > _STEP_ERRORS else None


def weather_doubts(anomalies: pd.DataFrame, covariates: list[str], unit: str) -> list[str]:
    """Of the terms' departures from their climate, in the days or months that have a reading."""
    doubts = []
    for name in covariates:
        leading = anomalies[term_names(name, covariates)[: 2 if is_direction(name) else 1]]
        if (absent := leading.iloc[:, 0].isna()).mean() > 0.1:
            doubts.append(
                f"{absent.sum():,} of the {len(absent):,} {unit}s with a reading have no "
                f"{label(name)}, and are not adjusted for it."
            )
        if month := next(filter(None, (step_in(leading[term]) for term in leading)), None):
            doubts.append(
                f"The {label(name)} has a step around {month:%B %Y}, as when an instrument is "
                "moved or replaced. Adjusting for it puts a false change into the trend. Correct "
                "the series, or leave it out of the covariates."
            )
    return doubts
