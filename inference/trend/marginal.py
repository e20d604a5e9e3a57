"""`WeatherAdjustedTrend` with its levels and coefficients integrated out, and their exact draws.

The innovations are linear in those, and in the memories. So the data enter only through the cross
products of the lagged regressors, which are summed once.
"""

import math

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import ndtr

from exceedance.models.trend.design import TrendDesign
from exceedance.models.trend.errors import MEMORY_PRIOR, lags, split
from exceedance.models.trend.model import (
    KNOTS_PER_YEAR,
    NOISE_PRIOR,
    Parameters,
    WeatherAdjustedTrend,
    of_network,
)

# Of the errors themselves, the two lags of the stations' own, and the two of the network's.
_PAIRS = np.triu_indices(5)
# Rows are summed in blocks. In a short one, few knots of the levels have any weight.
_BLOCK_ROWS = 112
_BLOCK_VALUES = 4_000_000


class Marginal:
    """The posterior of the scales and memories, in coordinates in which it is nearly normal.

    The total of a level's drift and transient is far better identified than either. So a point has
    the log of that total, and the drift's share as asinh(probit), which shortens its long tails.
    It has the logs of the other scales. For a memory it has the probits of the day's share, and of
    the month's share of the rest.
    """

    def __init__(self, model: WeatherAdjustedTrend, design: TrendDesign) -> None:
        training = design.training
        self.model = model
        self.training = training
        self.priors = model._scales(training) | {"noise_sd": NOISE_PRIOR}
        self.owners = of_network(["", "own_"], training)
        self.knots = {name: training.knots(count) for name, count in KNOTS_PER_YEAR.items()}
        self.shapes = model._linear_shapes(training)
        self.size = 1 + sum(math.prod(shape) for shape in self.shapes.values())
        self.places = self._by_name(np.arange(self.size - 1))
        self.fixed_precision = np.zeros(self.size)
        for name, sd in model._coefficient_sds(training).items():
            if name in self.places:
                self.fixed_precision[self.places[name]] = sd**-2
        self.readings = np.count_nonzero(~np.isnan(design.measured))
        # The level's prior mean is taken from the data, and added to its draws.
        self.usual = model._mean("level", training, self.priors)
        x = model._regressors(design, times := training.with_lags(design.times))
        logs = design.logs(times) - training.centre - x["level"] @ self.usual[:, None]
        self.products = _cross_products(design, logs, *self._columns(x))

    @property
    def start(self) -> np.ndarray:
        each = [np.log(0.06), 0, np.log(0.02), 0, 0]
        return np.array([np.log(NOISE_PRIOR[0]), *each * len(self.owners)])

    def parameters(self, point: np.ndarray) -> tuple[Parameters, float]:
        """With the log Jacobian of the map to the scales' logs and the memories' shares."""
        p = {"noise_sd": np.exp(point[0])}
        log_jacobian = 0.0
        for own, each in zip(self.owners, point[1:].reshape(-1, 5), strict=True):
            total, slope_sd = np.exp(each[[0, 2]])
            probits = np.array([np.sinh(each[1]), each[3], each[4]])
            drift, day, month = ndtr(probits)
            transient, not_day, not_month = ndtr(-probits)
            p[f"{own}drift"] = total * np.sqrt(drift)
            p[f"{own}passing_sd"] = total * np.sqrt(transient)
            p[f"{own}slope_sd"] = slope_sd
            p[f"{own}memory"] = np.array([day, not_day * month, not_day * not_month])
            log_jacobian += np.log(np.cosh(each[1]) * not_day / (drift * transient))
            log_jacobian -= probits @ probits / 2
        return p, log_jacobian

    def log_density(self, point: np.ndarray) -> float:
        """Up to a constant."""
        p, prior = self.parameters(point)
        for name, (median, log_sd) in self.priors.items():
            prior -= (np.log(p[name] / median) / log_sd) ** 2 / 2
        for own in self.owners:
            prior += (MEMORY_PRIOR - 1) @ np.log(p[f"{own}memory"])
        root, log_determinant = self._factor(p)
        diagonal = root.diagonal()
        spread = self.readings * np.log(p["noise_sd"]) + np.log(diagonal[:-1]).sum()
        return prior - spread - (log_determinant + diagonal[-1] ** 2) / 2

    def draws(self, point: np.ndarray, count: int, rng: np.random.Generator) -> Parameters:
        """All parameters at a point, with draws of the linear ones, along a new first axis."""
        p, _ = self.parameters(point)
        root, _ = self._factor(p)
        # With zeros in the data's row, the whole factor serves without a copy.
        noise = np.zeros((self.size, count))
        noise[:-1] = root[-1, :-1, None] + rng.standard_normal((self.size - 1, count))
        drawn = solve_triangular(root, noise, lower=True, trans="T", check_finite=False)
        drawn[self.places["level"]] += self.usual[:, None]
        given = {name: np.repeat(value[None], count, axis=0) for name, value in p.items()}
        return given | self._by_name(drawn[:-1].T)

    def _by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """From the linear parameters in one row, along the last axis."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(values, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape(*values.shape[:-1], *shape) for (name, shape), part in parts}

    def _factor(self, p: Parameters) -> tuple[np.ndarray, float]:
        """The Cholesky factor of the posterior precision, bordered by the data in its last row.

        With it is the log determinant of the levels' prior covariance.
        """
        weights = np.r_[1, -p.get("own_memory", np.zeros(3))[:2], -p["memory"][:2]] / p["noise_sd"]
        packed = np.outer(weights, weights)[_PAIRS] @ self.products
        precision, _ = lapack.dtpttr(self.size, packed, uplo="L")
        np.einsum("ii->i", precision)[:] += self.fixed_precision
        log_determinant = 0.0
        for name in (f"{own}level" for own in self.owners):
            at = np.atleast_2d(self.places[name])
            root = _cholesky(self.model._covariance(name, self.training, p, self.knots[name]))
            log_determinant += 2 * len(at) * np.log(root.diagonal()).sum()
            precision[at[:, :, None], at[:, None]] += lapack.dpotri(root, lower=True)[0]
        return _cholesky(precision), log_determinant

    def _columns(self, x: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The regressors, and for each linear parameter its own one and its weight by station."""
        firsts = dict(zip(x, np.cumsum([0, *(each.shape[1] for each in x.values())]), strict=False))
        columns = []
        weights = []
        for name, shape in self.shapes.items():
            units = np.eye(math.prod(shape)).reshape(-1, *shape)
            ((part, values),) = self.model._coefficients(self.training, {name: units}).items()
            columns.append(firsts[part] + np.abs(values).sum(axis=-1).argmax(axis=1))
            weights.append(values.sum(axis=1))
        return np.hstack(list(x.values())), np.concatenate(columns), np.concatenate(weights)


def _cholesky(matrix: np.ndarray) -> np.ndarray:
    """Of a lower triangle, in its place. This runs thousands of times, so it checks no input."""
    root, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError
    return root


def _cross_products(
    design: TrendDesign, logs: np.ndarray,
    regressors: np.ndarray, columns: np.ndarray, weights: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """For each of `_PAIRS` a packed triangle, over the linear parameters and then the data."""
    training = design.training
    size = len(columns) + 1
    shared_sd, own_sd = design.spreads(design.times)
    lead = training.window + 1
    length = int(np.clip(_BLOCK_VALUES // weights.size, training.window, _BLOCK_ROWS))
    totals = np.zeros((len(_PAIRS[0]), size * (size + 1) // 2))
    for first in range(0, len(design.times), length):
        rows = slice(first, first + lead + length)
        now = slice(first, first + length)
        x = regressors[rows][:, columns]
        seen = ~np.isnan(logs[rows])
        used = np.flatnonzero(np.r_[x.any(axis=0), True])
        errors = np.empty((len(x), len(used), seen.shape[1]))
        errors[:, :-1] = x[:, used[:-1], None] * weights[used[:-1]] * seen[:, None]
        errors[:, -1] = np.nan_to_num(logs[rows])
        products = _whitened_products(errors, seen, shared_sd[now], own_sd[now], design)
        above, below = np.triu_indices(len(used))
        packed = used[below] + used[above] * (2 * size - used[above] - 1) // 2
        for total, i, j in zip(totals, *_PAIRS, strict=True):
            block = products[i, :, j]
            total[packed] += (block if i == j else block + block.T)[above, below]
    return totals


def _whitened_products(
    errors: np.ndarray, seen: np.ndarray, shared_sd: np.ndarray, own_sd: np.ndarray,
    design: TrendDesign,
) -> np.ndarray:  # fmt: skip
    """From errors on (time, column, station) with their lead, to (lag, column, lag, column)."""
    window = design.training.window
    loading = design.training.loading
    count = errors.shape[1]
    shared, own = split(errors, seen[:, None], loading)
    scale = seen[window + 1 :] / own_sd
    stacked = np.concatenate([errors[window + 1 :], *lags(own, window)], axis=1) * scale[:, None]
    # In the direction of the loadings, the shared noise widens the spread. Its lags lie there too.
    norm = np.linalg.norm(loading * scale, axis=1, keepdims=True)
    along = np.einsum("tcs,ts->tc", stacked, loading * scale / (norm + 1e-300))
    widened = np.hstack([along, *(lag[..., 0] * norm for lag in lags(shared, window))])
    widened /= np.sqrt(1 + (shared_sd[:, None] * norm) ** 2)
    flat = stacked.swapaxes(0, 1).reshape(3 * count, -1)
    products = widened.T @ widened
    products[: 3 * count, : 3 * count] += flat @ flat.T - along.T @ along
    return products.reshape(5, count, 5, count)
