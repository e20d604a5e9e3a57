"""The Gibbs sampler of `SpaceTimeAR` (White et al., Appendices A and B), blocked.

The data enter through [X y]ᵀ[X y] alone, and all chains advance together. A station's level,
slopes and lag coefficients form one block. The level is the sum of intercept and spatial effect;
the field is then drawn given the levels, for all pollutants at once. Where pooling is strong,
stations and the means they scatter around would hold each other in place, so each sweep first
draws those means and the field with the stations' coefficients integrated out.

A state maps each pollutant to its variables, named as in the PyMC model, with chains first.
"""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from exceedance.inference.conjugate import Gaussian, InverseGamma, Wishart
from exceedance.models.space_time.car import CARBasis
from exceedance.models.space_time.model import SpaceTimeProblem

Values = dict[str, np.ndarray]
State = dict[str, Values]

# The split of a level into intercept and field mixes slowest and costs least, so it is repeated.
_SPLITS_PER_SWEEP = 2
# The collapsed step costs the cube of the number of stations, and the sampler is exact without it.
_MOST_STATIONS_TO_COLLAPSE = 200


class PollutantConditionals:
    """The full conditionals that involve one pollutant only."""

    def __init__(self, problem: SpaceTimeProblem, pollutant: str) -> None:
        priors, at = problem.model.priors, problem.prior_scales(pollutant)
        self.gram = problem.gram(pollutant)
        self.flat_gram = self.gram.reshape(len(self.gram), -1)
        self.counts = self.gram[:, :, 0, 0].sum(axis=1)
        self.terms = len(problem.model.terms)
        self.basis = problem.field
        scales = {"beta": at["beta_scale"], "gamma": np.ones_like(at["gamma_shift"])}
        self.mean_prior, self.precision_prior = {}, {}
        for block, scale in scales.items():
            normal = getattr(priors, f"{block}_mean").rescaled(scale, at[f"{block}_shift"])
            self.mean_prior[block] = _independent(normal["mu"], normal["sigma"])
            wishart = getattr(priors, f"{block}_cov").parameters
            self.precision_prior[block] = Wishart(
                len(scale) + wishart["extra_df"], wishart["scale"] * np.diag(scale**2)
            )
        self.sigma2_prior = priors.sigma2.rescaled(at["sigma2_scale"])
        self.field_prior = priors.field_variance.rescaled(at["field_scale"])
        normal = priors.field_loading.rescaled(at["loading_scale"])
        self.loading_prior = _independent(normal["mu"], normal["sigma"])

    def psi(self, values: Values) -> np.ndarray | float:
        return values["field"] @ self.basis.vectors.T if self.basis else 0.0

    def exchangeable(self, block: str, values: Values) -> np.ndarray:
        """The stations' coefficients without the spatial effect: the paper's β_i, or γ_i."""
        if block == "gamma" or not self.basis:
            return values[block]
        beta = values["beta"].copy()
        beta[..., 0] -= self.psi(values)
        return beta

    def _likelihood(self, values: Values) -> Gaussian:
        """XᵀX / σ² and Xᵀy / σ² of each station, summed over the variance groups."""
        weighted = ((1 / values["sigma2"]) @ self.flat_gram).reshape(-1, *self.gram.shape[1:])
        return Gaussian(weighted[..., :-1, :-1], weighted[..., :-1, -1])

    def _pooling(self, values: Values) -> np.ndarray:
        """The prior precision of a station's (β, γ), on (chain, 1, term, term)."""
        return _block_diagonal(values["beta_precision"], values["gamma_precision"])[:, None]

    def coefficients(self, values: Values) -> Gaussian:
        """(level, slopes, lag coefficients) of each station, on (chain, station, term)."""
        data, pooling = self._likelihood(values), self._pooling(values)
        mean = np.concatenate([values["beta_mean"], values["gamma_mean"]], axis=-1)
        linear = data.linear + mean[:, None] @ pooling[:, 0]
        if self.basis:
            linear += np.expand_dims(self.psi(values), -1) * pooling[:, :, 0]
        return Gaussian(data.precision + pooling, linear)

    def collapsed(self, values: Values, field_prior: Gaussian | None) -> Gaussian:
        """(β_0, γ_0, the field's modes), with the stations' coefficients integrated out."""
        data, pooling = self._likelihood(values), self._pooling(values)
        # A likelihood (A, b) under pooling P gives, for the prior mean, P (A + P)⁻¹ (A, b).
        both = np.concatenate([data.precision, data.linear[..., None]], axis=-1)
        marginal = pooling @ np.linalg.solve(data.precision + pooling, both)
        weight, pull = (marginal[..., :-1] + marginal[..., :-1].mT) / 2, marginal[..., -1]
        beta, gamma = self.mean_prior.values()
        precision = weight.sum(axis=1) + _block_diagonal(beta.precision, gamma.precision)
        linear = pull.sum(axis=1) + np.concatenate([beta.linear, gamma.linear])
        if self.basis is None or field_prior is None:
            return Gaussian(precision, linear)
        vectors = self.basis.vectors
        cross = weight[..., 0].mT @ vectors
        modes = (vectors.T * weight[:, None, :, 0, 0]) @ vectors + field_prior.precision
        return Gaussian(
            np.block([[precision, cross], [cross.mT, modes]]),
            np.concatenate([linear, pull[..., 0] @ vectors + field_prior.linear], axis=-1),
        )

    def split_collapsed(self, drawn: np.ndarray) -> Values:
        size = self.gram.shape[-1] - 1
        parts = {"beta_mean": drawn[:, : self.terms], "gamma_mean": drawn[:, self.terms : size]}
        return parts | ({"field": drawn[:, size:]} if self.basis else {})

    def sigma2(self, values: Values) -> InverseGamma:
        minus_one = -np.ones_like(values["beta"][..., :1])
        w = np.concatenate([values["beta"], values["gamma"], minus_one], axis=-1)
        (counts, squares), prior = self._counts_and_squares(w), self.sigma2_prior
        return InverseGamma(prior["alpha"] + counts / 2, prior["beta"] + squares / 2)

    def update_variance(self, values: Values, rng: np.random.Generator) -> None:
        values["sigma2"] = self.sigma2(values).draw(rng)

    def _counts_and_squares(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of rows and their residual sum of squares, by variance group."""
        return self.counts, (w[..., None] * w[..., None, :]).reshape(len(w), -1) @ self.flat_gram.T

    def augment(self, values: Values, rng: np.random.Generator) -> None:
        """Draw what is not observed. Complete rows need nothing."""

    def mean(self, block: str, values: Values) -> Gaussian:
        """β_0 or γ_0. The field sums to zero, so it drops out."""
        pooling, prior = values[f"{block}_precision"], self.mean_prior[block]
        stations = values[block].shape[1]
        linear = (pooling @ values[block].sum(axis=1)[..., None])[..., 0]
        return Gaussian(prior.precision + stations * pooling, prior.linear + linear)

    def precision(self, block: str, values: Values) -> Wishart:
        spread = self.exchangeable(block, values) - values[f"{block}_mean"][:, None]
        prior = self.precision_prior[block]
        return Wishart(prior.df + spread.shape[1], prior.scatter + spread.mT @ spread)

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
        """Hyperparameters scattered widely, so that R-hat can tell whether chains have met."""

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
    split, size = first.shape[-1], first.shape[-1] + second.shape[-1]
    joined = np.zeros((*first.shape[:-2], size, size))
    joined[..., :split, :split], joined[..., split:, split:] = first, second
    return joined


def _coupling(state: State) -> np.ndarray:
    """(I − R)ᵀ diag(a⁻²) (I − R). As (I − R) ψ = a V, a mode's prior precision is λ times this."""
    pollutants = list(state.values())
    unmix = np.tile(np.eye(len(pollutants)), (len(pollutants[0]["field"]), 1, 1))
    for k, values in enumerate(pollutants):
        unmix[:, k, :k] = -values["field_loading"]
        unmix[:, k] /= np.sqrt(values["field_variance"])[:, None]
    return unmix.mT @ unmix


def field_given_others(basis: CARBasis, state: State, k: int) -> Gaussian:
    """The prior of the k-th pollutant's modes, given the other pollutants'."""
    coupling = _coupling(state)[:, k, :, None]
    pulls = coupling * np.stack([values["field"] for values in state.values()], axis=1)
    others = np.delete(pulls, k, axis=1).sum(axis=1)
    return Gaussian(coupling[:, k, None] * np.diag(basis.precisions), -others * basis.precisions)


def field_conditional(basis: CARBasis, state: State) -> Gaussian:
    """All pollutants' fields on (chain, mode, pollutant). In this basis modes are independent."""
    precision = _coupling(state)[:, None] * basis.precisions[:, None, None]
    linear = []
    for k, values in enumerate(state.values()):
        precision[..., k, k] += values["beta_precision"][:, :1, 0]
        linear.append(basis.vectors.T @ (values["beta"] @ values["beta_precision"][..., :1]))
    return Gaussian(precision, np.concatenate(linear, axis=-1))


def sweep(
    conditionals: dict[str, PollutantConditionals],
    basis: CARBasis | None,
    state: State,
    rng: np.random.Generator,
) -> None:
    """Update every variable, in place."""
    for k, (pollutant, of) in enumerate(conditionals.items()):
        values = state[pollutant]
        if of.gram.shape[1] <= _MOST_STATIONS_TO_COLLAPSE:
            field_prior = field_given_others(basis, state, k) if basis else None
            values |= of.split_collapsed(of.collapsed(values, field_prior).draw(rng))
        drawn = of.coefficients(values).draw(rng)
        values["beta"], values["gamma"] = drawn[..., : of.terms], drawn[..., of.terms :]
        of.update_variance(values, rng)
        for block in ("beta", "gamma"):
            values[f"{block}_mean"] = of.mean(block, values).draw(rng)
            values[f"{block}_precision"] = of.precision(block, values).draw(rng)
        of.augment(values, rng)
    if basis is None:
        return
    for _ in range(_SPLITS_PER_SWEEP):
        fields = field_conditional(basis, state).draw(rng).mT
        for k, (pollutant, of) in enumerate(conditionals.items()):
            values, earlier = state[pollutant], fields[:, :k]
            values["field"] = fields[:, k]
            if k:
                values["field_loading"] = of.field_loading(basis, values, earlier).draw(rng)
            values["field_variance"] = of.field_variance(basis, values, earlier).draw(rng)
            values["beta_precision"] = of.precision("beta", values).draw(rng)


def sample_gibbs(
    problem: SpaceTimeProblem,
    *,
    draws: int,
    tune: int,
    chains: int,
    seed: int,
    thin: int = 1,
    advance: Callable[[], None] = lambda: None,
    augmented: Mapping[str, PollutantConditionals] | None = None,
) -> xr.Dataset:
    """The posterior, with the same variables as NUTS gives on the PyMC model.

    `augmented` replaces the conditionals of the pollutants whose data are completed in each sweep.
    """
    rng = np.random.default_rng(seed)
    conditionals = {p: PollutantConditionals(problem, p) for p in problem.model.pollutants}
    conditionals |= augmented or {}
    state = {pollutant: of.start(chains, rng) for pollutant, of in conditionals.items()}
    kept: dict[str, list[Values]] = {pollutant: [] for pollutant in state}
    for step in range(tune + draws):
        for _ in range(thin):
            sweep(conditionals, problem.field, state, rng)
        if step >= tune:
            for pollutant, values in state.items():
                kept[pollutant].append(dict(values))
        advance()

    variables = {}
    for pollutant, history in kept.items():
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
    sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return xr.Dataset(variables, coords=sample | problem.coords())
