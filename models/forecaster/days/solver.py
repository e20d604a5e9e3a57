"""The posterior of one of the days' regressions, without a sampler.

The model is that of the graph: y[d, s] is Student-t about pooled[d, s] · θ + local[d] · γ[s], with
the scale exp(a[s] + spread[d, s] · δ). Given the scales and the weights that stand for Student's
errors, θ and γ are normal. The groups' prior variances follow by MacKay's rule, and a and δ by
Fisher scoring, in turns. For the network there is one unit, and no γ.
"""

from dataclasses import dataclass

import numpy as np

from exceedance.models.forecaster.hours.solver import inverse_root

_PASSES = 4
# The prior of a group's variance has the weight of so many coefficients.
SCALE_WEIGHT = 2
# The prior sd of a unit's log scale. Outcomes are standardised.
LOG_SCALE_SD = 0.5


@dataclass(frozen=True)
class Coefficients:
    """Some terms, their groups, and where the prior of each group's scale is centred."""

    terms: np.ndarray
    groups: np.ndarray
    centres: np.ndarray

    def variances(self, values: np.ndarray, dof: np.ndarray) -> np.ndarray:
        """The groups' prior variances, given each term's sum of squares and degrees of freedom."""
        squares = np.bincount(self.groups, values, len(self.centres))
        count = np.bincount(self.groups, dof, len(self.centres))
        return (squares + SCALE_WEIGHT * self.centres**2) / (count + SCALE_WEIGHT)

    def drawn_variances(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """On (draw, group), given coefficients on (draw, unit, term)."""
        member = self.groups[:, None] == np.arange(len(self.centres))
        squares = (values**2).sum(axis=1) @ member + SCALE_WEIGHT * self.centres**2
        count = values.shape[1] * member.sum(axis=0) + SCALE_WEIGHT
        return squares / rng.chisquare(count, squares.shape)


@dataclass(frozen=True)
class Normal:
    """θ, and γ given θ: γ[s] = base[s] − slope[s] θ. A covariance is rootᵀ root."""

    theta: np.ndarray
    root: np.ndarray
    base: np.ndarray
    slope: np.ndarray
    local_covariance: np.ndarray

    @property
    def gamma(self) -> np.ndarray:
        return self.base - self.slope @ self.theta

    def pooled_variance(self, x: np.ndarray, q: np.ndarray) -> np.ndarray:
        """What θ adds to a fitted value's variance, on (day, unit), from x on (unit, day, term).

        It is small beside a squared error, so terms in single precision serve, in half the time.
        """
        effective = x - q @ self.slope.astype(x.dtype) if q.size else x
        whitened = effective @ self.root.T.astype(x.dtype)
        return np.einsum("sdk,sdk->ds", whitened, whitened)


@dataclass(frozen=True)
class Solution:
    pooled: Coefficients
    local: Coefficients
    normal: Normal
    spread: np.ndarray  # a, then δ
    spread_root: np.ndarray
    errors: np.ndarray  # (day, unit), standardised; NaN where nothing was measured

    def draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """In antithetic pairs, so that even a few draws have exactly the posterior mean."""

        def noise(*shape: int) -> np.ndarray:
            half = rng.standard_normal(((count + 1) // 2, *shape))
            return np.concatenate([half, -half])[:count]

        normal = self.normal
        units = len(self.normal.base)
        theta = normal.theta + noise(len(normal.theta)) @ normal.root
        own = np.linalg.cholesky(normal.local_covariance) @ np.moveaxis(
            noise(*normal.base.shape), 0, -1
        )
        gamma = normal.base + np.moveaxis(own - normal.slope @ theta.T, -1, 0)
        spread = self.spread + noise(len(self.spread)) @ self.spread_root
        return {
            "theta": theta,
            "tau2": self.pooled.drawn_variances(theta[:, None], rng),
            "gamma": gamma,
            "omega2": self.local.drawn_variances(gamma, rng),
            "a": spread[:, :units],
            "delta": spread[:, units:],
        }


def solve(
    outcome: np.ndarray,
    pooled: Coefficients,
    local: Coefficients,
    spread: np.ndarray,
    *,
    nu: float,
    weight: float,
    spread_sd: float,
) -> Solution:
    """`outcome` is on (day, unit), with gaps. `weight` is the power of the likelihood."""
    known = ~np.isnan(outcome)
    y = np.nan_to_num(outcome)
    x = pooled.terms
    q = local.terms
    days, units = y.shape
    size = q.shape[1]
    squares_of_q = (q[:, :, None] * q[:, None]).reshape(days, -1)
    in_float32 = x.swapaxes(0, 1).astype(np.float32, order="C"), q.astype(np.float32)
    tau2 = pooled.centres**2
    omega2 = local.centres**2
    scale = _LogScale(spread, known, nu, weight, spread_sd)
    row_weights = known.astype(float)
    log_scale = np.zeros_like(y)
    for _ in range(_PASSES):
        w = weight * row_weights * np.exp(-2 * log_scale)
        sqrt_w = np.sqrt(w)
        rooted = x * sqrt_w[..., None]
        rows = rooted.reshape(days * units, -1)
        sums = (
            rows.T @ rows,
            (y * sqrt_w).ravel() @ rows,
            (w.T @ squares_of_q).reshape(units, size, size),
            (sqrt_w.T[:, None] * q.T) @ rooted.swapaxes(0, 1),
            (w * y).T @ q,
        )
        for _ in range(2):
            normal = _normal(*sums, tau2[pooled.groups], omega2[local.groups])
            variance = np.square(normal.root).sum(axis=0)
            tau2 = pooled.variances(normal.theta**2, 1 - variance / tau2[pooled.groups])
            variance = np.einsum("skk->k", normal.local_covariance)
            variance = variance + np.square(normal.slope @ normal.root.T).sum(axis=(0, 2))
            dof = units - variance / omega2[local.groups]
            omega2 = local.variances(np.square(normal.gamma).sum(axis=0), dof)
        errors = y - (x.reshape(days * units, -1) @ normal.theta).reshape(y.shape)
        errors -= q @ normal.gamma.T
        fit_variance = normal.pooled_variance(*in_float32)
        fit_variance = fit_variance + squares_of_q @ normal.local_covariance.reshape(units, -1).T
        log_scale, row_weights = scale.improved(errors**2 + fit_variance)
    standardised = np.where(known, errors * np.exp(-log_scale), np.nan)
    return Solution(pooled, local, normal, scale.values, scale.root, standardised)


def _normal(
    xx: np.ndarray,
    xy: np.ndarray,
    qq: np.ndarray,
    qx: np.ndarray,
    qy: np.ndarray,
    tau2: np.ndarray,
    omega2: np.ndarray,
) -> Normal:
    """From weighted sums of products, with each unit's γ integrated out in turn."""
    covariance = np.linalg.inv(qq + np.diag(1 / omega2))
    slope = covariance @ qx
    base = (covariance @ qy[..., None])[..., 0]
    root = inverse_root(xx + np.diag(1 / tau2) - np.tensordot(qx, slope, ((0, 1), (0, 1))))
    theta = root.T @ (root @ (xy - np.tensordot(base, qx)))
    return Normal(theta, root, base, slope, covariance)


class _LogScale:
    """a and δ. Under Student's errors, their Fisher information does not depend on them."""

    def __init__(
        self, terms: np.ndarray, known: np.ndarray, nu: float, weight: float, sd: float
    ) -> None:
        self.terms = terms.reshape(known.size, -1)
        self.known = known
        self.nu = nu
        self.weight = weight
        units, size = terms.shape[1:]
        self.prior = np.repeat([LOG_SCALE_SD, sd], [units, size]) ** -2.0
        totals = (terms * known[..., None]).sum(axis=0)
        rows = terms[known]
        gram = np.block([[np.diag(known.sum(axis=0)), totals], [totals.T, rows.T @ rows]])
        self.root = inverse_root(weight * 2 * nu / (nu + 3) * gram + np.diag(self.prior))
        self.values = np.zeros(units + size)

    def improved(self, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """After some steps on the expected squared errors: the log scales and the rows' weights."""
        units = self.known.shape[1]
        for step in range(4):
            log_scale = self.values[:units] + (self.terms @ self.values[units:]).reshape(-1, units)
            scaled = squares * np.exp(-2 * log_scale)
            weights = self.known * (self.nu + 1) / (self.nu + scaled)
            if step < 3:
                score = self.weight * (weights * scaled - self.known)
                gradient = np.concatenate([score.sum(axis=0), score.ravel() @ self.terms])
                change = self.root.T @ (self.root @ (gradient - self.prior * self.values))
                self.values = self.values + change / max(np.abs(change).max(), 1)
        return log_scale, weights
