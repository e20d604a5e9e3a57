"""The Gibbs sampler's steps for Student-t errors and for correlated ones.

A Student-t error is normal given a gamma-distributed weight, and correlated errors are independent
given the part that all stations share at their time. Given both, the other steps are those of the
paper's model. Two collapsed steps improve the mixing. σ², ν and ρ are updated by Metropolis with
the weights and shared errors integrated out. And since the shared errors are highly correlated
with the mean of the stations' coefficients, all coefficients are first shifted together, with the
shared errors integrated out.

Arrays are on (chain, station, time), in single precision, and zero where there is no equation.
"""

from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, log_expit, logit

from exceedance.core.errors import ExceedanceError
from exceedance.inference.conjugate import Gaussian
from exceedance.inference.space_time import kernels
from exceedance.inference.space_time.gamma import standard_gamma
from exceedance.inference.space_time.gaps import CompletingConditionals, SeriesWithGaps
from exceedance.inference.space_time.gibbs import Values
from exceedance.inference.space_time.metropolis import LaplaceProposal, LogDensity
from exceedance.models.space_time import errors
from exceedance.models.space_time.problem import SpaceTimeProblem

# The sweeps at which the proposal is refitted, if they fall within the warm-up.
_ADAPTATION_SWEEPS = (0, 3, 8, 15, 30, 55, 90)
# With more errors than this, a density is costly, and an independent proposal is good.
_MANY_ERRORS = 20_000
_HIGHEST_CORRELATION = 1 - 1e-5
_AUTOCORRELATIONS = (0.0, 0.3, 0.9)


class ErrorConditionals(CompletingConditionals):
    """The conditionals given each chain's weights and shared errors, which `augment` draws."""

    def __init__(
        self,
        problem: SpaceTimeProblem,
        pollutant: str,
        series: SeriesWithGaps,
        chains: int,
        tune: int,
    ) -> None:
        super().__init__(problem, pollutant, series, chains)
        model = problem.model
        equations = series.equations
        self.student = model.errors == "student-t"
        self.correlated = model.correlated
        self.nu_prior = model.priors.nu.parameters
        self.reporting = equations.active.sum(axis=0, dtype=float)
        self.membership = np.eye(len(self.counts))[equations.groups]
        # How many times of each group have 0, 1, ... equations.
        self.times_by_size = np.zeros((len(equations.active) + 1, len(self.counts)))
        np.add.at(self.times_by_size, (self.reporting.astype(int), equations.groups), 1)
        self.group_rows = self.reporting @ self.membership
        steps = None if equations.active.sum() < _MANY_ERRORS else 2 if self.correlated else 1
        self.autocorrelations = _AUTOCORRELATIONS[:steps]
        self.pollutant = pollutant
        self.sweeps = 0
        self.adapting = [sweep for sweep in _ADAPTATION_SWEEPS if sweep < tune]
        self.likelihood: np.ndarray | None = None  # given the latest weights and shared errors
        self.means = _network_means(problem, pollutant, series)
        self.shared_prior = model.priors.shared.rescaled(problem.shared_scale(pollutant))
        self._build_design(self.completed if len(self.blocks) else self.completed[:1])

    def _build_design(self, completed: np.ndarray) -> None:
        """[X y] on (chain or 1, station, term + 1, time), and [X̄ means y] for the network."""
        equations = self.series.equations
        terms = equations.covariates.shape[2]
        shape = (*completed.shape[:2], terms + len(equations.lags) + 1, completed.shape[2])
        self.rows = np.empty(shape, np.float32)
        self.rows[:, :, :terms] = equations.covariates.mT
        for k, lag in enumerate(equations.lags, start=terms):
            self.rows[:, :, k] = np.roll(completed, lag, axis=-1) - equations.centre
        self.rows[:, :, -1] = completed
        np.copyto(self.rows, 0, where=~equations.active[:, None])
        self.mean_rows = self.rows.sum(axis=1, keepdims=True)
        self.mean_rows /= np.maximum(self.reporting, 1)
        means = np.broadcast_to(self.means, (len(completed), 1, *self.means.shape))
        self.network_rows = np.concatenate(
            [self.mean_rows[:, :, :-1], means, self.mean_rows[:, :, -1:]], 2
        )

    def start(self, chains: int, rng: np.random.Generator) -> Values:
        values = super().start(chains, rng)
        if self.student:
            values["nu"] = rng.gamma(self.nu_prior["alpha"], 1 / self.nu_prior["beta"], chains)
        if self.correlated:
            values["correlation"] = rng.uniform(0.02, 0.98, chains)
            values["shared"] = np.zeros((chains, len(self.means)))
        return values

    def _likelihood(self, values: Values) -> np.ndarray:
        return super()._likelihood(values) if self.likelihood is None else self.likelihood

    def update_variance(self, values: Values, rng: np.random.Generator) -> None:
        """`augment` does it, from the residuals that it needs anyway."""

    def augment(self, values: Values, rng: np.random.Generator) -> None:
        residuals = self.residuals(values)
        sums = self.sums(residuals, values)
        self._metropolis_step(values, sums, rng)
        weights = self._draw_weights(values, sums, rng)
        products = kernels.weighted_products(self.rows, residuals, weights)
        gram = products[..., :-1]
        score = products[..., -1]
        shared = np.zeros((len(residuals), residuals.shape[-1]))
        if self.correlated:
            totals = sums[0] + self.reporting * self._expected_shared(values)
            shift, shared = self._draw_shared(values, gram, score, totals, weights[:, 0], rng)
            score = score - np.einsum("csij,cj->csi", gram, shift)
            for block, part in zip(("beta", "gamma"), np.hsplit(shift, [self.terms]), strict=True):
                values[block] = values[block] + part[:, None]
                values[f"{block}_mean"] = values[f"{block}_mean"] + part
        theta = np.concatenate([values["beta"], values["gamma"]], axis=-1)
        if len(self.blocks):
            for chain in range(len(theta)):
                self.redraw_gaps(chain, theta[chain], weights[chain], shared[chain], rng)
            self._build_design(self.completed)
            products = kernels.weighted_products(self.rows, self.residuals(values), weights)
            gram = products[..., :-1]
            score = products[..., -1]
        if self.correlated:
            linear = (weights * shared[:, None]).astype(np.float32)
            score = score - (self.rows[:, :, :-1] @ linear[..., None])[..., 0]
        linear = score + np.einsum("csij,csj->csi", gram, theta)
        self.likelihood = np.concatenate([gram, linear[..., None]], axis=-1)

    def residuals(self, values: Values) -> np.ndarray:
        one = np.ones_like(values["beta"][..., :1])
        w = np.concatenate([-values["beta"], -values["gamma"], one], axis=-1, dtype=np.float32)
        return (w[:, :, None] @ self.rows)[:, :, 0]

    def sums(self, residuals: np.ndarray, values: Values) -> list[np.ndarray]:
        """What the density needs: each time's sum and sum of squares, or else each square."""
        if not self.correlated:
            return [np.square(residuals)]
        squares = np.einsum("cst,cst->ct", residuals, residuals)
        raw = residuals.sum(axis=1)
        expected = self._expected_shared(values)
        totals = raw - self.reporting * expected
        return [totals, squares - expected * (raw + totals)]

    def _expected_shared(self, values: Values) -> np.ndarray:
        return (values["shared"].astype(np.float32) @ self.means).astype(float)

    def log_density(self, sums: list[np.ndarray], points: np.ndarray) -> np.ndarray:
        """Of (log σ², log ν, logit ρ) on (chain, parameter), with a term for each group."""
        groups = len(self.counts)
        prior = self.sigma2_prior
        log_sigma2 = points[:, :groups]
        nu = None
        rho = None
        terms = -(prior["alpha"] + self.group_rows / 2) * log_sigma2
        terms -= prior["beta"] * np.exp(-log_sigma2)
        if self.student:
            nu = np.exp(points[:, groups, None])
            terms += (self.nu_prior["alpha"] * np.log(nu) - self.nu_prior["beta"] * nu) / groups
        precision = self._by_time(np.exp(-log_sigma2))
        if self.correlated:
            rho = expit(log_odds := points[:, -1:])
            terms += (log_expit(log_odds) + log_expit(-log_odds)) / groups
            terms += (
                errors.log_constant(np.arange(len(self.times_by_size)), nu, rho)
                @ self.times_by_size
            )
            distances = errors.distance(self.reporting, sums[0], sums[1], rho) * precision
            return terms + errors.log_kernel(self.reporting, distances, nu) @ self.membership
        assert nu is not None
        # `errors.log_kernel`, in the fewest passes over the data.
        scaled = sums[0] * (precision / nu).astype(sums[0].dtype)[:, None]
        logs = np.log1p(scaled, out=scaled).sum(axis=1) @ self.membership
        return terms + errors.log_constant(1, nu, None) * self.group_rows - (nu + 1) / 2 * logs

    def _metropolis_step(
        self, values: Values, sums: list[np.ndarray], rng: np.random.Generator
    ) -> None:
        groups = len(self.counts)
        parts = [np.log(values["sigma2"])]
        parts += [np.log(values["nu"])] if self.student else []
        parts += [logit(values["correlation"])] if self.correlated else []
        points = np.column_stack(parts)
        with np.errstate(all="ignore"):  # a proposal whose density overflows is rejected
            if self.sweeps in self.adapting:
                self.proposal = LaplaceProposal.of(self._mean_density(sums), points[0])
            density = partial(self.log_density, sums)
            points = self.proposal.move(density, points, self.autocorrelations, rng)
        self.sweeps += 1
        values["sigma2"] = np.exp(points[:, :groups])
        if self.student:
            values["nu"] = np.exp(points[:, groups])
        if self.correlated:
            values["correlation"] = expit(points[:, -1])
            if values["correlation"].max() > _HIGHEST_CORRELATION:
                raise self._identical_errors()

    def _identical_errors(self) -> ExceedanceError:
        return ExceedanceError(
            f"The stations' errors in {self.pollutant} are all but identical, as when one "
            "station's values fill the others' gaps. Fit the measured values, or leave out "
            "correlated=True."
        )

    def _by_time(self, by_group: np.ndarray) -> np.ndarray:
        """On (chain, time), or (chain, 1) if there is one group."""
        one = by_group.shape[1] == 1
        return by_group if one else by_group.take(self.series.equations.groups, axis=1)

    def _mean_density(self, sums: list[np.ndarray]) -> LogDensity:
        """Over the chains, whose conditionals differ a little; or of one, where it is costly."""
        sums = [each[: None if self.correlated else 1].astype(float) for each in sums]
        return lambda point: self.log_density(sums, point.repeat(len(sums[0]), 0)).mean(0)[None]

    def _draw_weights(
        self, values: Values, sums: list[np.ndarray], rng: np.random.Generator
    ) -> np.ndarray:
        """The precision of each station's own error, on (chain, station or 1, time)."""
        sigma2 = self._by_time(values["sigma2"])
        if not self.correlated:
            nu = values["nu"][:, None]
            squares = sums[0]
            weights = standard_gamma((nu + 1) / 2, squares[0].size, rng).reshape(squares.shape)
            weights /= squares + (nu * sigma2).astype(np.float32)[:, None]
            weights *= 2
            return weights
        rho = values["correlation"][:, None]
        precision = np.ones_like(sums[0]) / sigma2
        if self.student:
            nu = values["nu"][:, None]
            distances = errors.distance(self.reporting, sums[0], sums[1], rho)
            gamma = standard_gamma((nu + self.reporting) / 2, len(self.reporting), rng)
            precision = 2 * gamma / (nu * sigma2 + distances)
        # A time without equations can draw a weight of zero.
        return (np.maximum(precision, 1e-12 / sigma2) / (1 - rho)).astype(np.float32)[:, None]

    def _draw_shared(
        self,
        values: Values,
        gram: np.ndarray,
        score: np.ndarray,
        totals: np.ndarray,
        weights: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """One shift of all stations' coefficients and their means, and then the shared errors.

        The coefficients of the network's means are drawn with that shift, and set in `values`.
        """
        rho = values["correlation"][:, None]
        count = self.reporting
        size = gram.shape[-1]
        shrinkage = rho / (1 + (count - 1) * rho)
        mean = totals / np.maximum(count, 1)

        def products(rows: np.ndarray, weight: np.ndarray) -> np.ndarray:
            single = (each[:, None].astype(np.float32) for each in (mean, weight))
            return kernels.weighted_products(rows, *single)[:, 0]

        # The stations' departures from their mean are free of the shared error. The mean is not.
        both = products(self.network_rows, weights * count * (1 - shrinkage * count))
        between = products(self.mean_rows, weights * count)
        both[:, :size, :size] += gram.sum(axis=1) - between[..., :-1]
        both[:, :size, -1] += score.sum(axis=1) - between[..., -1]
        normal = self.shared_prior
        prior = block_diag(self.joint_mean_prior.precision, np.diag(normal["sigma"] ** -2.0))
        linear = np.concatenate([self.joint_mean_prior.linear, normal["mu"] / normal["sigma"] ** 2])
        means = np.concatenate([values["beta_mean"], values["gamma_mean"]], axis=-1)
        try:
            drawn = Gaussian(
                prior + both[..., :-1], linear - means @ prior[:size] + both[..., -1]
            ).draw(rng)
        except np.linalg.LinAlgError:  # the shared errors explain all, to within rounding
            raise self._identical_errors() from None
        shift, values["shared"] = np.hsplit(drawn, [size])
        mean_residual = (
            mean - (drawn[:, None].astype(np.float32) @ self.network_rows[:, 0, :-1])[:, 0]
        )
        noise = np.sqrt(shrinkage / weights) * rng.standard_normal(mean_residual.shape)
        return shift, self._expected_shared(values) + shrinkage * count * mean_residual + noise


def _network_means(problem: SpaceTimeProblem, pollutant: str, series: SeriesWithGaps) -> np.ndarray:
    """On (term − 1, time). Where no station has a value, they are of the expected ones."""
    equations = series.equations
    prior_mean = [
        np.roll(equations.prior_mean.mean(axis=0), lag) - equations.centre for lag in equations.lags
    ]
    means = np.nan_to_num(np.vstack([equations.covariates[..., 1:].mean(axis=0).T, *prior_mean]))
    measured = problem.rows[pollutant].network_means.T
    np.copyto(means[:, -measured.shape[1] :], measured, where=~np.isnan(measured))
    return means.astype(np.float32)
