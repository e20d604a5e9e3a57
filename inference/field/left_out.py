"""`SpaceTimeGP` at each station in turn, without any of that station's readings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference.field.one_step import threads
from exceedance.inference.groups import SAMPLE
from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import stream
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.lags import lag_columns, lag_terms
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.paths import conditioned
from exceedance.models.field.places import require_map
from exceedance.models.field.priors import Normal
from exceedance.models.labels import labelled_draws
from exceedance.monitoring.geography import inverse_distance_weights
from exceedance.posterior.verification.scores import crps

# Each costs a pass through the data for every station.
PARAMETER_DRAWS = 4
_ENDS = [0.05, 0.95]


@dataclass(frozen=True, eq=False)
class LeftOutStations:
    """Predictions of stations that were left out in turn.

    The coefficients are learnt anew each time. The covariance parameters are those of the one fit
    to all stations. The stations' draws are joint over time, and independent of each other.

    Attributes
    ----------
    draws : xarray.Dataset
        Paths on (chain, draw, time, station).
    observed, inverse_distance : xarray.DataArray
        On (time, station): the readings, and the other stations' mean by inverse squared distance.
        Both are NaN where there is no reading, or no other station has one.
    """

    draws: xr.Dataset
    observed: xr.DataArray
    inverse_distance: xr.DataArray

    def scores(self) -> pd.DataFrame:
        """The errors over all left-out values, beside those of inverse-distance weighting.

        Returns
        -------
        pandas.DataFrame
            `rmse`, `mae` and `bias` of the predictive mean, `crps`, the `coverage` of 90%
            intervals, and the number of `values`. A single number's CRPS is its absolute error.
        """
        table = self._scores(["time", "station"]).to_dataframe()
        return table.astype({"values": int})

    def by_station(self) -> pd.DataFrame:
        """The model's scores at each station, and `rmse_inverse_distance` beside them.

        Returns
        -------
        pandas.DataFrame
        """
        scores = self._scores(["time"])
        ours = scores.isel(method=0, drop=True)
        theirs = scores.isel(method=1, drop=True)
        table = ours.assign(rmse_inverse_distance=theirs["rmse"]).to_dataframe()
        return table[table["values"] > 0].astype({"values": int})

    def counts(self, threshold: float) -> pd.DataFrame:
        """Each station's days above a level in each year, among those that it measured.

        Parameters
        ----------
        threshold : float
            In the units of the data.

        Returns
        -------
        pandas.DataFrame
            By station and year: the count `observed`, its predictive `mean`, the 90% interval from
            `lower` to `upper`, whether that `covered` it, and the `days` measured.
        """
        if not np.isfinite(threshold):
            raise ExceedanceError(f"threshold must be a finite number, not {threshold}.")
        measured = self.observed.notnull()
        days, seen, drawn = (
            (above & measured).groupby("time.year").sum()
            for above in (measured, self.observed > threshold, self._values > threshold)
        )
        ends = drawn.quantile(_ENDS, SAMPLE, method="inverted_cdf")
        lower, upper = (ends.isel(quantile=k, drop=True) for k in range(2))
        columns = {"observed": seen, "mean": drawn.mean(SAMPLE), "lower": lower, "upper": upper}
        columns |= {"covered": (lower <= seen) & (seen <= upper), "days": days}
        table = xr.Dataset(columns).reset_coords(drop=True).to_dataframe(["station", "year"])
        return table[table["days"] > 0]

    @property
    def _values(self) -> xr.DataArray:
        return self.draws[self.observed.name].reset_coords(drop=True)

    @cached_property
    def _pointwise(self) -> list[tuple[xr.DataArray, xr.DataArray, xr.DataArray]]:
        """Each method's error, CRPS and cover of every value. They cost a sort of the draws."""
        values = self._values
        seen = self.observed.reset_coords(drop=True)
        lower, upper = np.quantile(values.values, _ENDS, axis=(0, 1))
        baseline = self.inverse_distance.reset_coords(drop=True) - seen
        inside = ((lower <= seen) & (seen <= upper)).where(seen.notnull())
        return [
            (values.mean(SAMPLE) - seen, crps(values, seen), inside),
            (baseline, abs(baseline), np.nan * baseline),
        ]

    def _scores(self, over: list[str]) -> xr.Dataset:
        rows = [
            xr.Dataset(
                {
                    "rmse": (error**2).mean(over) ** 0.5,
                    "mae": abs(error).mean(over),
                    "bias": error.mean(over),
                    "crps": score.mean(over),
                    "coverage": covered.mean(over),
                    "values": error.count(over),
                }
            )
            for error, score, covered in self._pointwise
        ]
        return xr.concat(rows, pd.Index(["SpaceTimeGP", "inverse distance"], object, name="method"))

    def __repr__(self) -> str:
        return f"Each station left out in turn\n{self.scores().round(3)}"


def left_out(
    design: FieldDesign, parameters: FieldParameters, prior: Normal, draws: int, seed: int,
    progress: bool | None,
) -> LeftOutStations:  # fmt: skip
    require_map(design.training)
    name = design.pollutant
    shares = parameters.shares(draws)
    observed = design.days[name].isel(time=design.rows).transpose("time", "station")
    weights = inverse_distance_weights(design.training.km()) * (1 - np.eye(observed.shape[1]))
    total = observed.notnull().values @ weights
    observed = observed.where(total > 0)
    if not observed.count():
        raise ExceedanceError(f"No day of the period has {name} at two stations.")
    baseline = observed.fillna(0).values @ weights / np.where(observed.notnull(), total, np.nan)
    paths = map_tasks(
        _without, range(observed.shape[1]), design, parameters, prior, shares.ravel(), seed,
        label="Leaving out stations", progress=progress, threads=threads(observed.shape[1]),
    )  # fmt: skip
    values = {name: np.stack(paths, axis=-1).reshape(len(shares), -1, *observed.shape)}
    drawn = labelled_draws(
        values, {name: design.attrs}, design.times, design.days, kind="paths", seed=seed
    )
    return LeftOutStations(drawn, observed, observed.copy(data=baseline))


def _without(
    station: int, design: FieldDesign, parameters: FieldParameters, prior: Normal,
    shares: np.ndarray, seed: int,
) -> np.ndarray:  # fmt: skip
    """On (path, time)."""
    roots = np.where(np.arange(design.roots.shape[1]) == station, np.nan, design.roots)
    terms = replace(design.terms, day=design.terms.day.copy())
    terms.day[:, lag_columns(design.training)] = lag_terms(design.training, roots)
    mean = terms.mean(prior.mu)
    departures = roots - mean
    paths = []
    for draw in np.flatnonzero(shares).tolist():
        rng = stream(seed, "left out", station, draw)
        process = parameters[draw : draw + 1].process(design.season)
        given = conditioned(process, departures, shares[draw], rng, terms, prior.sigma)
        paths.append((given.at_stations[:, station].T + mean[:, station])[:, design.rows])
    return design.concentrations(np.concatenate(paths).astype(np.float32))
