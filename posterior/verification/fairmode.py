"""FAIRMODE's forecast indicator: the error of a forecast over that of uncertain persistence.

With O the observation and P the last one of its kind that was whole when the forecast was issued,

    MQIf = RMSE(forecast) / RMS(|O − P| + U(P)),    U(c) = Ur √((1 − α²) c² + α² RV²)
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring import units
from exceedance.monitoring.averaging import (
    DEFAULT_CAPTURE,
    MeanRule,
    captured_maximum,
    captured_mean,
    trailing_sums,
)
from exceedance.monitoring.network import station_values, step_of_network
from exceedance.monitoring.quantities import SINGLE_HOURS
from exceedance.monitoring.rounding import required_count
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.posterior.verification.baselines import repeated_times

CONDITIONS = (293.0, 101.3)  # the EU's, in K and kPa
_UNITS = "µg/m³"
_WINDOW = 8
_SHARE_OF_STATIONS = 0.9


@dataclass(frozen=True)
class Uncertainty:
    """The series that a pollutant is judged on, and the uncertainty of its measurement."""

    statistic: str
    relative: float
    reference: float
    alpha: float

    def at(self, values: np.ndarray) -> np.ndarray:
        fixed = (self.alpha * self.reference) ** 2
        return self.relative * np.sqrt((1 - self.alpha**2) * values**2 + fixed)


UNCERTAINTY = {
    "no2": Uncertainty("daily maximum", 0.24, 200, 0.20),
    "o3": Uncertainty("daily maximum 8-hour mean", 0.18, 120, 0.79),
    "pm10": Uncertainty("daily mean", 0.28, 50, 0.25),
    "pm25": Uncertainty("daily mean", 0.36, 25, 0.50),
}


@dataclass(frozen=True)
class DaySeries:
    """A pollutant's measurements, from which come any day's values of FAIRMODE's series."""

    uncertainty: Uncertainty
    times: pd.DatetimeIndex
    values: np.ndarray  # (time + 1, station); the last row is empty, and stands for other times
    hourly: bool
    factor: float

    @classmethod
    def of(cls, network: xr.Dataset, name: str) -> "DaySeries | None":
        """None if FAIRMODE has no parameters for it, or its units or statistic do not serve."""
        attrs = network[name].attrs
        uncertainty = UNCERTAINTY.get(name)
        hourly = step_of_network(network) == HOUR
        if uncertainty is None or units.canonical(attrs["units"]) is None:
            return None
        if attrs["statistic"] not in (SINGLE_HOURS if hourly else (uncertainty.statistic,)):
            return None
        factor, _ = units.conversion(name, attrs["units"], _UNITS, CONDITIONS)
        values = np.vstack([station_values(network, name), [np.nan] * network.sizes["station"]])
        return cls(uncertainty, times_of(network), values, hourly, factor)

    def measured(self, day: pd.Timestamp) -> np.ndarray:
        """A day's values in µg/m³, at each station."""
        return self._series(self.values[self.times.get_indexer(self._span(day))])

    def expected(self, day: pd.Timestamp, paths: np.ndarray, start: pd.Timestamp) -> np.ndarray:
        """The mean of those values over paths on (draw, time, station), which finish the day."""
        span = self._span(day)
        earlier = self.values[self.times.get_indexer(span[span < start])]
        step = HOUR if self.hourly else DAY
        drawn = paths[:, max((span[0] - start) // step, 0) : (span[-1] - start) // step + 1]
        if "maximum" not in self.uncertainty.statistic:  # a mean of means needs one path only
            drawn = drawn.mean(axis=0, keepdims=True, dtype=float)
        shared = np.broadcast_to(earlier.astype(drawn.dtype), (len(drawn), *earlier.shape))
        return self._series(np.concatenate([shared, drawn], axis=1)).mean(axis=0, dtype=float)

    def terms(self, day: pd.Timestamp, expected: np.ndarray, notice: pd.Timedelta) -> np.ndarray:
        """The day's `TERMS`, on (term, station). The squares are NaN unless both are known."""
        # Only whole days are repeated, and an hourly forecast's day of issue is not yet whole.
        whole = max(notice.ceil(DAY), DAY) if self.hourly else notice
        seen = self.measured(day)
        repeated = self.measured(repeated_times(pd.DatetimeIndex([day]), whole)[0])
        allowed = np.abs(seen - repeated) + self.uncertainty.at(repeated)
        squares = np.stack([expected - seen, allowed]) ** 2
        squares[:, np.isnan(squares).any(axis=0)] = np.nan
        return np.vstack([squares, ~np.isnan(seen)])

    def _span(self, day: pd.Timestamp) -> pd.DatetimeIndex:
        if not self.hourly:
            return pd.DatetimeIndex([day])
        return pd.date_range(day - (_WINDOW - 1) * HOUR, day + 23 * HOUR, freq=HOUR)

    def _series(self, span: np.ndarray) -> np.ndarray:
        needed = required_count(24, DEFAULT_CAPTURE)
        statistic = self.uncertainty.statistic
        if not self.hourly:
            return self.factor * span[..., -1, :]
        if statistic == "daily mean":
            return self.factor * captured_mean(span[..., -24:, :], -2, needed)
        if statistic == "daily maximum":
            return self.factor * captured_maximum(span[..., -24:, :], -2, needed)
        sums = trailing_sums(np.moveaxis(span, -2, -1), _WINDOW)
        means = MeanRule.of(_WINDOW, DEFAULT_CAPTURE)(*sums)[..., -24:]
        return self.factor * captured_maximum(means, -1, needed)


# The squares in the numerator and in the denominator, and whether the day was measured.
TERMS = ["fairmode_error", "fairmode_allowed", "fairmode_measured"]


def indicator(terms: pd.DataFrame, by: list[str]) -> pd.Series:
    """MQIf for each group of a table with the columns `TERMS`; NaN where it has no day."""
    sums = terms.groupby(by, sort=False)[TERMS].sum(min_count=1)
    return np.sqrt(sums["fairmode_error"] / sums["fairmode_allowed"]).rename("fairmode")


def objective(terms: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each group, the `stations` with 75% of their days, those `within` 1, and whether `met`.

    It is met if 90% of those stations are within, and undecided if there are none.
    """
    terms = terms.dropna(subset="fairmode_measured")
    each = [*by, "station"]
    values = indicator(terms, each)
    capture = terms.groupby(each, sort=False)["fairmode_measured"].mean()
    counted = (capture >= DEFAULT_CAPTURE) & values.notna()
    table = pd.DataFrame({"stations": counted, "within": counted & (values <= 1)})
    table = table.groupby(by, sort=False).sum()
    share = table["within"] / table["stations"].replace(0, np.nan)
    return table.assign(met=(share >= _SHARE_OF_STATIONS).astype("boolean").mask(share.isna()))
