"""The Gibbs sampler of `SpaceTimeAR` (White et al., Appendices A and B), blocked.

The data enter through [X y]ᵀ[X y] alone, and all chains advance together. A station's level,
slopes and lag coefficients form one block. The level is the sum of intercept and spatial effect;
the field is then drawn given the levels, for all pollutants at once. Where pooling is strong,
the stations' coefficients and their means are highly correlated, so each sweep first draws those
means and the field with the stations' coefficients integrated out (a collapsed step).

A state maps each pollutant to its variables, named as in the PyMC model, with chains first.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from exceedance.inference.conjugate import Gaussian, InverseGamma, Wishart
from exceedance.models.space_time.car import CARBasis
from exceedance.models.space_time.problem import SpaceTimeProblem

Values = dict[str, np.ndarray]
State = dict[str, Values]

# The split of a level into intercept and field mixes slowest and costs least, so it is repeated.
_SPLITS_PER_SWEEP = 2
# The collapsed step costs the cube of the number of stations, and the sampler is exact without it.
_MOST_STATIONS_TO_COLLAPSE = 200


class StationBlocks(NamedTuple):
    """The part of the stations' conditional that does not depend on the means or the field."""

    likelihood: np.ndarray  # Xᵀ[X y] / σ², on (chain, station, term, term + 1)
    prior_precision: np.ndarray  # of (β, γ), on (chain, term, term)
    precision: np.ndarray  # on (chain, station, term, term)
    covariance: np.ndarray


class PollutantConditionals:
    """The full conditionals that involve one pollutant only."""

    def __init__(self, problem: SpaceTimeProblem, pollutant: str) -> None:
        priors = problem.model.priors
        scales = problem.prior_scales(pollutant)
        self.gram = problem.gram(pollutant)
        self.flat_gram = self.gram.reshape(len(self.gram), -1)
        self.counts = self.gram[:, :, 0, 0].sum(axis=1)
        self.terms = len(problem.model.terms)
        self.basis = problem.field
        self.mean_prior = {}
        self.precision_prior = {}
        for block in ("beta", "gamma"):
            shift = scales[f"{block}_shift"]
            scale = scales["beta_scale"] if block == "beta" else np.ones_like(shift)
            normal = getattr(priors, f"{block}_mean").rescaled(scale, shift)
            self.mean_prior[block] = _independent(normal["mu"], normal["sigma"])
            wishart = getattr(priors, f"{block}_cov").parameters
            self.precision_prior[block] = Wishart(
                len(scale) + wishart["extra_df"], wishart["scale"] * np.diag(scale**2)
            )
        beta, gamma = self.mean_prior.values()
        self.joint_mean_prior = Gaussian(
            _block_diagonal(beta.precision, gamma.precision),
            np.concatenate([beta.linear, gamma.linear]),
        )
        self.sigma2_prior = priors.sigma2.rescaled(scales["sigma2_scale"])
        self.field_prior = priors.field_variance.rescaled(scales["field_scale"])
        normal = priors.field_loading.rescaled(scales["loading_scale"])
        self.loading_prior = _independent(normal["mu"], normal["sigma"])

    def exchangeable(self, block: str, values: Values) -> np.ndarray:
        """The stations' coefficients without the spatial effect: the paper's β_i, or γ_i."""
        if block == "gamma" or not self.basis:
            return values[block]
        beta = values["beta"].copy()
        beta[..., 0] -= values["field"] @ self.basis.vectors.T
        return beta

    def _likelihood(self, values: Values) -> np.ndarray:
        """Xᵀ[X y] / σ² of each station, summed over the variance groups."""
        weighted = np.dot(1 / values["sigma2"], self.flat_gram)
        return weighted.reshape(-1, *self.gram.shape[1:])[..., :-1, :]

    def station_blocks(self, values: Values) -> StationBlocks:
        """Computed once in a sweep, for both `collapsed` and `coefficients`."""
        likelihood = self._likelihood(values)
        prior = _block_diagonal(values["beta_precision"], values["gamma_precision"])
        precision = likelihood[..., :-1] + prior[:, None]
        return StationBlocks(likelihood, prior, precision, np.linalg.inv(precision))

    def coefficients(self, stations: StationBlocks, values: Values) -> Gaussian:
        """(level, slopes, lag coefficients) of each station, on (chain, station, term)."""
        prior = stations.prior_precision
        mean = np.concatenate([values["beta_mean"], values["gamma_mean"]], axis=-1)
        linear = stations.likelihood[..., -1] + mean[:, None] @ prior
        if self.basis:
            psi = values["field"] @ self.basis.vectors.T
            linear += psi[..., None] @ prior[:, :1]
        return Gaussian(stations.precision, linear, stations.covariance)

    def collapsed(self, stations: StationBlocks, field_prior: Gaussian | None) -> Gaussian:
        """(β_0, γ_0, the field's modes), with the stations' coefficients integrated out."""
        # Under the prior precision P, a likelihood [A b] gives P (A + P)⁻¹ [A b] for the mean.
        prior = stations.prior_precision
        solved = stations.covariance @ stations.likelihood
        total = prior @ solved.sum(axis=1)
        precision = (total[..., :-1] + total[..., :-1].mT) / 2 + self.joint_mean_prior.precision
        linear = total[..., -1] + self.joint_mean_prior.linear
        if self.basis is None or field_prior is None:
            return Gaussian(precision, linear)
        # The field enters the level alone, which is the first row.
        level = (prior[:, None, :1] @ solved)[:, :, 0]
        vectors = self.basis.vectors
        projected = vectors.T @ level
        modes = vectors.T @ (level[..., :1] * vectors) + field_prior.precision
        size = precision.shape[-1]
        joint = _block_diagonal(precision, modes)
        joint[:, size:, :size] = projected[..., :-1]
        joint[:, :size, size:] = projected[..., :-1].mT
        field_linear = projected[..., -1] + field_prior.linear
        return Gaussian(joint, np.concatenate([linear, field_linear], axis=-1))

    def split_collapsed(self, drawn: np.ndarray) -> Values:
        size = self.gram.shape[-1] - 1
        parts = {"beta_mean": drawn[:, : self.terms], "gamma_mean": drawn[:, self.terms : size]}
        return parts | ({"field": drawn[:, size:]} if self.basis else {})

    def sigma2(self, values: Values) -> InverseGamma:
        # With w = (β, γ, −1), the residuals are [X y] w.
        w = np.full((*values["beta"].shape[:2], self.gram.shape[-1]), -1.0)
        w[..., : self.terms] = values["beta"]
        w[..., self.terms : -1] = values["gamma"]
        counts, squares = self._counts_and_squares(w)
        prior = self.sigma2_prior
        return InverseGamma(prior["alpha"] + counts / 2, prior["beta"] + squares / 2)

    def update_variance(self, values: Values, rng: np.random.Generator) -> None:
        values["sigma2"] = self.sigma2(values).draw(rng)

    def _counts_and_squares(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of rows and their residual sum of squares, by variance group."""
        products = np.einsum("csi,csj->csij", w, w)
        return self.counts, products.reshape(len(w), -1) @ self.flat_gram.T

    def augment(self, values: Values, rng: np.random.Generator) -> None:
        """Draw what is not observed. Complete rows need nothing."""

    def mean(self, block: str, values: Values) -> Gaussian:
        """β_0 or γ_0. The field sums to zero, so it drops out."""
        between = values[f"{block}_precision"]
        prior = self.mean_prior[block]
        stations = values[block].shape[1]
        linear = (between @ values[block].sum(axis=1)[..., None])[..., 0]
        return Gaussian(prior.precision + stations * between, prior.linear + linear)

    def precision(self, block: str, values: Values) -> Wishart:
        centred = self.exchangeable(block, values) - values[f"{block}_mean"][:, None]
        prior = self.precision_prior[block]
        return Wishart(prior.df + centred.shape[1], prior.scatter + centred.mT @ centred)

    def field_variance(self, basis: CARBasis, values: Values, earlier: np.ndarray) -> InverseGamma:
        """a². `earlier` holds the earlier pollutants' modes, on (chain, pollutant, mode)."""
        own = values["field"] - (values["field_loading"][:, None] @ earlier)[:, 0]
        return InverseGamma(
            self.field_prior["alpha"] + len(basis.precisions) / 2,
            self.field_prior["beta"] + own**2 @ basis.precisions / 2,
        )

    def field_loading(self, basis: CARBasis, values: Values, earlier: np.ndarray) -> Gaussian:
        weighted = earlier * basis.precisions / values["field_variance"][:, None, None]
        return Gaussian(
            self.loading_prior.precision + weighted @ earlier.mT,
            self.loading_prior.linear + (weighted @ values["field"][..., None])[..., 0],
        )

    def start(self, chains: int, rng: np.random.Generator) -> Values:
        """Overdispersed hyperparameters, so that R-hat can tell whether the chains have mixed."""

        def scattered(scale: np.ndarray | float, *shape: int) -> np.ndarray:
            return scale * np.exp(rng.normal(size=(chains, *shape)))

        values = {"sigma2": scattered(self.sigma2_prior["beta"], len(self.counts))}
        for block, prior in self.mean_prior.items():
            values[f"{block}_mean"] = _repeated(prior, chains).draw(rng)
            scatter = self.precision_prior[block].scatter
            values[f"{block}_precision"] = np.linalg.inv(scattered(scatter, 1, 1))
        if self.basis:
            values["field"] = np.zeros((chains, len(self.basis.precisions)))
            values["field_variance"] = scattered(self.field_prior["beta"])
            values["field_loading"] = np.zeros((chains, len(self.loading_prior.linear)))
        return values


def _independent(mean: np.ndarray, sd: np.ndarray) -> Gaussian:
    return Gaussian(np.diag(sd**-2.0), mean / sd**2)


def _repeated(gaussian: Gaussian, chains: int) -> Gaussian:
    return Gaussian(gaussian.precision, np.tile(gaussian.linear, (chains, 1)))


def _block_diagonal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    split = first.shape[-1]
    size = split + second.shape[-1]
    joined = np.zeros((*first.shape[:-2], size, size))
    joined[..., :split, :split] = first
    joined[..., split:, split:] = second
    return joined


def _between_pollutants(state: State) -> np.ndarray:
    """(I − R)ᵀ diag(a⁻²) (I − R). As (I − R) ψ = a V, a mode's prior precision is λ times this."""
    chains = len(next(iter(state.values()))["field"])
    root = np.zeros((chains, len(state), len(state)))
    for k, values in enumerate(state.values()):
        root[:, k, k] = values["field_variance"] ** -0.5
        if k:
            root[:, k, :k] = -values["field_loading"] * root[:, k, k, None]
    return root.mT @ root


def field_given_others(basis: CARBasis, state: State, k: int) -> Gaussian:
    """The prior of the k-th pollutant's modes, given the other pollutants'."""
    row = _between_pollutants(state)[:, k, :, None]
    linear = np.zeros((len(row), len(basis.precisions)))
    for other, values in enumerate(state.values()):
        if other != k:
            linear -= row[:, other] * values["field"]
    return Gaussian(row[:, k, None] * np.diag(basis.precisions), linear * basis.precisions)


def field_conditional(basis: CARBasis, state: State) -> Gaussian:
    """All pollutants' fields on (chain, mode, pollutant). In this basis modes are independent."""
    precision = _between_pollutants(state)[:, None] * basis.precisions[:, None, None]
    linear = []
    for k, values in enumerate(state.values()):
        precision[..., k, k] += values["beta_precision"][:, :1, 0]
        linear.append(values["beta"] @ values["beta_precision"][..., :1])
    return Gaussian(precision, basis.vectors.T @ np.concatenate(linear, axis=-1))


def sweep(
    conditionals: Mapping[str, PollutantConditionals],
    basis: CARBasis | None,
    state: State,
    rng: np.random.Generator,
) -> None:
    """Update every variable, in place."""
    for k, (pollutant, conditional) in enumerate(conditionals.items()):
        values = state[pollutant]
        stations = conditional.station_blocks(values)
        if conditional.gram.shape[1] <= _MOST_STATIONS_TO_COLLAPSE:
            field_prior = field_given_others(basis, state, k) if basis else None
            means = conditional.collapsed(stations, field_prior).draw(rng)
            values |= conditional.split_collapsed(means)
        drawn = conditional.coefficients(stations, values).draw(rng)
        values["beta"] = drawn[..., : conditional.terms]
        values["gamma"] = drawn[..., conditional.terms :]
        conditional.update_variance(values, rng)
        for block in ("beta", "gamma"):
            values[f"{block}_mean"] = conditional.mean(block, values).draw(rng)
            values[f"{block}_precision"] = conditional.precision(block, values).draw(rng)
        conditional.augment(values, rng)
    if basis is None:
        return
    for _ in range(_SPLITS_PER_SWEEP):
        fields = field_conditional(basis, state).draw(rng).mT
        for k, (pollutant, conditional) in enumerate(conditionals.items()):
            values = state[pollutant]
            earlier = fields[:, :k]
            values["field"] = fields[:, k]
            if k:
                loading = conditional.field_loading(basis, values, earlier)
                values["field_loading"] = loading.draw(rng)
            values["field_variance"] = conditional.field_variance(basis, values, earlier).draw(rng)
            values["beta_precision"] = conditional.precision("beta", values).draw(rng)


def gibbs_states(
    conditionals: Mapping[str, PollutantConditionals],
    basis: CARBasis | None,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    thin: int = 1,
    advance: Callable[[], None] = lambda: None,
) -> Iterator[State]:
    """The state at each kept draw. `advance` moves a progress bar."""
    rng = np.random.default_rng(seed)
    state = {pollutant: each.start(chains, rng) for pollutant, each in conditionals.items()}
    for step in range(tune + draws):
        for _ in range(thin):
            sweep(conditionals, basis, state, rng)
        if step >= tune:
            yield {pollutant: dict(values) for pollutant, values in state.items()}
        advance()


def sample_gibbs(problem: SpaceTimeProblem, **options: Any) -> xr.Dataset:
    """The posterior from the complete rows. `options` are those of `gibbs_states`."""
    conditionals = {p: PollutantConditionals(problem, p) for p in problem.model.pollutants}
    return as_posterior(problem, list(gibbs_states(conditionals, problem.field, **options)))


def as_posterior(problem: SpaceTimeProblem, states: list[State]) -> xr.Dataset:
    """With the same variables as NUTS gives on the PyMC model."""
    variables = {}
    for pollutant in problem.model.pollutants:
        history = [state[pollutant] for state in states]
        trace = {name: np.stack([values[name] for values in history], 1) for name in history[0]}
        trace |= {f"{b}_cov": np.linalg.inv(trace[f"{b}_precision"]) for b in ("beta", "gamma")}
        theta = np.concatenate([trace["beta"], trace["gamma"]], axis=-1)
        trace["uncentred_level"] = theta[..., 0] - theta @ problem.centres(pollutant)
        if "shared" in trace:
            trace["uncentred_level"] -= trace["shared"] @ problem.centres(pollutant)[1:, None]
        if problem.field:
            trace["psi"] = trace["field"] @ problem.field.vectors.T
        if problem.model.variance == "constant":
            trace["sigma2"] = trace["sigma2"][..., 0]
        for name, dims in problem.dims(pollutant).items():
            if name in trace and trace[name].size:
                variables[f"{name}_{pollutant}"] = (("chain", "draw", *dims), trace[name])
    sample = {"chain": np.arange(len(trace["beta"])), "draw": np.arange(len(states))}
    return xr.Dataset(variables, coords=sample | problem.coords())
