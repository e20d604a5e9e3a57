"""Simulation-based calibration of `NetworkForecaster`'s fit, one equation at a time.

The priors are stated for standardised terms and a standardised target, so a trial simulates those.
"""

from functools import partial

import numpy as np

from exceedance.inference.forecaster.conjugate import hourly_draws
from exceedance.inference.validation.calibration.ranks import Case, Trial
from exceedance.models.draws import stream
from exceedance.models.forecaster.hours.equations import Equation, layouts
from exceedance.models.forecaster.hours.solver import solve
from exceedance.models.forecaster.inputs import ForecasterTraining, Signal
from exceedance.models.forecaster.priors import ForecasterPriors

_DAYS = 60
_DRAWS = 100
_PRIORS = ForecasterPriors()
_TRAINING = ForecasterTraining(
    stations=["A", "B", "C"],
    first="2020-01-01",
    last="2020-02-29",
    signals={"o3": Signal(variable="o3", power=0.5, units="ppb", statistic="hourly mean")},
    pollutants=["o3"],
)


class StandardEquation(Equation):
    """An equation whose sums are standardised already, so that its priors rest on no data."""

    @property
    def gram(self) -> np.ndarray:
        return self.raw_gram

    @property
    def variance_scale(self) -> np.ndarray:
        return np.full(24, 0.5)


def _trial(layer: str, seed: int) -> Trial:
    rng = stream(seed, "forecaster")
    (layout,) = (each for each in layouts(_TRAINING) if each.layer == layer)
    rows = np.full((1 if layer == "city" else len(_TRAINING.stations), 24), _DAYS)
    empty = StandardEquation(layout, np.empty(0), rows, True, _PRIORS)
    sd = empty.columns[2]
    pooled = rng.normal(0, sd)
    beta = rng.normal(pooled, _PRIORS.station_share * sd * empty.pooled, (len(rows), len(sd)))
    weight = _PRIORS.variance_rows
    sigma2 = weight * empty.variance_scale / rng.chisquare(weight, rows.shape)

    x = rng.normal(size=(*rows.shape, _DAYS, len(layout.labels)))
    x[..., 0] = 1
    y = rng.normal(x @ empty.by_hour(beta)[..., None], np.sqrt(sigma2)[..., None, None])
    joined = np.concatenate([x, y], axis=-1)
    solution = solve(StandardEquation(layout, joined.mT @ joined, rows, True, _PRIORS))
    found = {
        name.removesuffix(f"_{layout.name}"): draws[:, 0] if "station" in dims else draws
        for name, (dims, draws) in hourly_draws(solution, _DRAWS, rng).items()
    }

    trial = {"variance at 15:00": (sigma2[0, 15], found["sigma2"][:, 15])}
    for column in (0, len(layout.labels) - 1, len(sd) - 1):
        trial[empty.labels[column]] = beta[0, column], found["beta"][:, column]
    if "pooled" in found:
        trial["pooled intercept"] = pooled[0], found["pooled"][:, 0]
    return trial


CASES: dict[str, Case] = {
    f"forecaster-{layer}": partial(_trial, layer) for layer in ("city", "station")
}
