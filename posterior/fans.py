"""The quantiles behind fan charts: each region's highest value, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.monitoring.limit_rules import Limit, Measure
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import DAY, times_of
from exceedance.monitoring.triggers import Trigger
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.maxima import regional_maxima
from exceedance.posterior.source import Source, unit_change

QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
_HOURLY_LOOK_BACK = 2 * DAY
_DAILY_LOOK_BACK = 14 * DAY


@dataclass(frozen=True)
class Fan:
    """One pollutant's highest running mean or daily value. The last `region`, "", is the city."""

    pollutant: str
    statistic: str
    units: str
    quantiles: xr.DataArray  # (quantile, time, region)
    measured: xr.DataArray  # (time, region), also after the start where the data go on
    levels: dict[int, list[float]]  # in `units`: the limits under 0, and each phase's level

    def table(self) -> pd.DataFrame:
        """A row for each time and region, and a column for each quantile."""
        frame = self.quantiles.to_series().unstack("quantile")
        frame = frame.rename(columns=lambda share: f"q{100 * share:02.0f}").reset_index()
        described = {"pollutant": self.pollutant, "statistic": self.statistic, "units": self.units}
        return frame.assign(**described).rename_axis(columns=None)


def fans_of(
    source: Source,
    measured: xr.Dataset,
    start: pd.Timestamp,
    regulations: Sequence[AlertRules | Standard],
) -> list[Fan]:
    """A fan for each pollutant, of the running mean that is first named for it, or of its days."""
    fans = []
    for name in map(str, source.data):
        units = source.data[name].attrs["units"]
        judged = [
            (measure, regulation)
            for regulation in regulations
            for measure in _measures(regulation)
            if measure.pollutant == name
        ]
        # Whatever daily values can judge is compared with those values themselves.
        hourly = is_hourly(source.data[name])
        window = _window(judged[0][0]) if judged and hourly else 1
        levels: dict[int, list[float]] = {}
        for measure, regulation in judged:
            if _window(measure) == window or not hourly:
                factor, offset = unit_change(units, measure, regulation)
                own = {0: measure.level} if isinstance(measure, Limit) else measure.by_phase
                for phase, level in own.items():
                    levels.setdefault(phase, []).append((level - offset) / factor)
        drawn = _highest(source.data, name, window, source.observed).sel(time=slice(start, None))
        # Gaps lie in the measured past, so they are the same in every path.
        flat = drawn.values.reshape(-1, *drawn.shape[len(sample_dims(drawn)) :])
        coords = {"quantile": QUANTILES, "time": times_of(drawn), "region": drawn["region"].values}
        quantiles = xr.DataArray(np.quantile(flat, QUANTILES, axis=0), coords, list(coords))
        seen = xr.full_like(quantiles[0], np.nan)
        if name in measured:
            since = start - (_HOURLY_LOOK_BACK if hourly else _DAILY_LOOK_BACK)
            seen = _highest(measured, name, window, None).sel(time=slice(since, None))
            # A running mean outlasts its last reading, and would pass for a later measurement.
            read = measured[name].notnull().any(set(measured[name].dims) - {"time"})
            seen = seen.where(read.reset_coords(drop=True) | (seen["time"] < start))
        fans.append(Fan(name, drawn.attrs["statistic"], units, quantiles, seen, levels))
    return fans


def _measures(regulation: AlertRules | Standard) -> Sequence[Limit | Trigger]:
    return regulation.triggers if isinstance(regulation, AlertRules) else regulation.short_term


def _window(measure: Measure) -> int:
    return 24 if measure.averaging.daily == "mean" else measure.averaging.window


def _highest(data: xr.Dataset, name: str, window: int, past: xr.Dataset | None) -> xr.DataArray:
    per = "hour" if is_hourly(data[name]) else "day"
    regions, city = (
        regional_maxima(
            data, name, observed=past, window=window, per=per, level=level
        ).reset_coords(drop=True)
        for level in ("region", "city")
    )
    return xr.concat([regions, city.expand_dims(region=[""], axis=-1)], "region")
