"""Scores of an index's bands beside persistence, for backtests and for the record alike.

Both give a table of *cases*, with a row for each day, station and band, in the bands' order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.monitoring.indices import Index
from exceedance.monitoring.network import step_of_network
from exceedance.posterior.law.index import Positions
from exceedance.posterior.law.risk.windows import overhang
from exceedance.posterior.source import Source
from exceedance.posterior.verification.scores import reliability
from exceedance.posterior.verification.stations import (
    StationPersistence,
    beside_persistence,
    chance_above,
)
from exceedance.posterior.verification.warning_scores import BINS

VALUES = ["probability", "persistence_probability", "occurred"]
COLUMNS = ["time", "station", "band", *VALUES]


@dataclass(frozen=True)
class BandScorer:
    """The measured bands, and persistence: the last position in the index, with its past errors."""

    index: Index
    measured: xr.DataArray  # whether a pollutant has a value, on (pollutant, time, station)
    persistence: StationPersistence

    @classmethod
    def of(cls, network: xr.Dataset, index: Index, notice: pd.Timedelta) -> "BandScorer":
        beyond = overhang(None, step_of_network(network), index)
        with held_warnings():  # of units: the forecasts have given the same
            measured = Positions.of(Source(network), index).each.notnull()
            persistence = StationPersistence.of(
                network, lambda source: Positions.of(source, index).worst, notice, beyond
            )
        return cls(index, measured.transpose("pollutant", "time", "station"), persistence)

    def cases(
        self, day: pd.Timestamp, probabilities: np.ndarray, pollutants: Sequence[Sequence[str]]
    ) -> pd.DataFrame:
        """From probabilities on (station, band), which rest on these pollutants at each station.

        A day counts where just those were measured, since with fewer its band could be too good.
        """
        names = self.measured["pollutant"].values
        count = len(self.index.bands)
        forecast = np.array([np.isin(names, own) for own in pollutants])
        alike = (forecast == self.measured.sel(time=day).values.T).all(axis=1)
        members = self.persistence.members(day)
        worse = [chance_above(members, band + 1e-9) for band in range(1, count)]
        band = np.where(alike, np.ceil(self.persistence.on(day)), np.nan)[:, None]
        columns = {
            "time": day,
            "station": self.measured["station"].values.repeat(count),
            "band": np.tile(np.arange(1, count + 1), len(band)),
            "probability": probabilities.ravel(),
            "persistence_probability": -np.diff(worse, axis=0, prepend=1, append=0).T.ravel(),
            "occurred": np.where(np.isnan(band), np.nan, band == np.arange(1, count + 1)).ravel(),
        }
        return pd.DataFrame(columns).dropna(subset=["probability", "occurred"])


def band_scores(cases: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """For each group, the ranked probability score beside persistence's, and the hit rate.

    The score sums, over the bands, the Brier score of that band or a better one. `rps_skill` is the
    share of persistence's that is saved, on the days that both have.
    """
    forecast = (cases["band"] == 1).cumsum().to_numpy()
    values = cases[VALUES].astype(float).set_index(forecast)
    summed = values.groupby(level=0).cumsum()
    errors = summed[VALUES[:2]].sub(summed["occurred"].to_numpy(), axis=0) ** 2
    scores = errors.groupby(level=0).sum(min_count=1).set_axis(["rps", "persistence_rps"], axis=1)
    likeliest = values.sort_values("probability", kind="stable").groupby(level=0).tail(1)
    keys = cases.loc[cases["band"] == 1, list(by)].set_index(scores.index)
    scores = scores.join(keys).assign(hit_rate=likeliest["occurred"])
    groups = scores.groupby(list(by), sort=False)
    table = groups.size().to_frame("cases").join(beside_persistence(scores, "rps", list(by)))
    return table.join(groups["hit_rate"].mean())


def band_reliability(cases: pd.DataFrame) -> pd.DataFrame:
    """How often each band occurred, by bin of its probability. All bands count together."""
    if cases.empty:
        return pd.DataFrame()
    cases = cases.reset_index(drop=True)
    return reliability(cases["probability"], cases["occurred"], BINS)
