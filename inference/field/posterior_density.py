"""`SpaceTimeGP`'s posterior with β and the field integrated out, and exact draws of β and the gaps.

Complete days have a density that is quick to compute, so the gaps and the covariance parameters
are drawn in turn.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from exceedance.inference import collapsed
from exceedance.inference.fit import Groups
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.model import SpaceTimeGP, initial_values
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.priors import coefficient_prior, covariance_priors, parameter_labels
from exceedance.models.field.terms import term_centres
from exceedance.models.field.whitening import Whitening

_STEPS = 4
# A few gaps move the parameters little, and are drawn less often: so many times their share.
_GAP_RATE = 4
_LEAST_GAP_RATE = 0.25
_TOLERANCE = 1e-4  # of the gaps' equations, against the size of their random part


class Evaluation(NamedTuple):
    """At one point. `root` is the Cholesky factor of β's precision, in its prior's units."""

    log_density: float
    whitening: Whitening
    root: np.ndarray
    white_mean: np.ndarray  # rootᵀ times the mean


class Problem:
    """What stays the same while sampling."""

    def __init__(self, model: SpaceTimeGP, design: FieldDesign) -> None:
        self.model = model
        self.training = design.training
        self.terms = design.terms
        self.roots = design.roots
        self.gaps = np.flatnonzero(np.isnan(design.roots))
        self.prior = coefficient_prior(design.training)
        self.centres = term_centres(design.training)
        self.priors = covariance_priors(design.training)
        ends = np.cumsum([np.size(prior.mu) for prior in self.priors.values()])
        self.size = int(ends[-1])
        self._positions = [
            slice(end - np.size(prior.mu), end) if prior.dims else end - 1
            for end, prior in zip(ends, self.priors.values(), strict=True)
        ]
        starts = dict(zip(self.priors, [0, *ends[:-1]], strict=True))
        self._pair = starts["noise_sd"], starts["local_sd"]
        self._km = design.training.km()
        self._season = design.season
        self._day = np.ascontiguousarray(self.terms.day)
        self._identity = np.eye(len(self.centres))
        self._scales = np.outer(*[np.r_[self.prior.sigma, 1]] * 2)

    def scores(self, points: np.ndarray) -> np.ndarray:
        """The priors' standard normal scores, from the sampler's points along the last axis.

        The sum of the noise's and the local field's variances is much better identified than their
        ratio, so a point has the logs of the sum and of the ratio. The Jacobian is 1.
        """
        noise, local = self._pair
        rate = 2 * self.priors["noise_sd"].sigma
        scores = points.copy()
        scores[..., noise] -= np.logaddexp(0, rate * points[..., local]) / rate
        scores[..., local] += scores[..., noise]
        return scores

    def values(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The covariance parameters."""
        pairs = zip(self.priors.items(), self._positions, strict=True)
        return {name: prior.at(scores[..., position]) for (name, prior), position in pairs}

    def columns(self, roots: np.ndarray) -> np.ndarray:
        """The terms that differ between stations, and last the roots less their prior mean."""
        terms = self.terms
        places = np.broadcast_to(terms.place.T[:, None], (terms.place.shape[1], *roots.shape))
        departures = np.moveaxis(terms.departure, 2, 0)
        columns = np.concatenate([places, departures, [roots - terms.mean(self.prior.mu)]])
        return np.ascontiguousarray(columns)

    def evaluate(self, point: np.ndarray, columns: np.ndarray) -> Evaluation:
        scores = self.scores(point)
        parameters = FieldParameters(self.model, self.training, self.values(scores[None]), 1)
        whitening = Whitening.of(parameters.process(self._season, self._km))
        products = whitening.products(self._day, columns) * self._scales
        root = np.linalg.cholesky(products[:-1, :-1] + self._identity)
        white, _ = lapack.dtrtrs(root, products[-1, :-1], lower=True)
        squares = products[-1, -1] - white @ white + scores @ scores
        log_density = whitening.log_determinant() - np.log(root.diagonal()).sum() - squares / 2
        return Evaluation(log_density, whitening, root, white)


@dataclass(frozen=True, eq=False)
class Completed:
    """The log density of the sampler's points, up to a constant, given `roots` without gaps."""

    problem: Problem
    roots: np.ndarray
    columns: np.ndarray
    _recent: dict[bytes, Evaluation] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, problem: Problem, roots: np.ndarray) -> Self:
        return cls(problem, roots, problem.columns(roots))

    def __call__(self, point: np.ndarray) -> float:
        return self._at(point).log_density

    def redrawn(self, point: np.ndarray, rng: np.random.Generator) -> tuple[Self, np.ndarray]:
        """With β drawn anew, and then the gaps. The array is β, then the intercept."""
        problem = self.problem
        found = self._at(point)
        white = found.white_mean + rng.standard_normal(len(found.root))
        beta = problem.prior.at(lapack.dtrtrs(found.root, white, lower=True, trans=1)[0])
        kept = np.append(beta, problem.centres @ beta)
        share = len(problem.gaps) / self.roots.size
        if not share or rng.random() > max(_GAP_RATE * share, _LEAST_GAP_RATE):
            return self, kept
        departures = self.roots - problem.terms.mean(beta)
        roots = self.roots.copy()
        roots.flat[problem.gaps] += gap_changes(found.whitening, departures, problem.gaps, rng)
        return self.of(problem, roots), kept

    def _at(self, point: np.ndarray) -> Evaluation:
        """A chain comes back to its present point after each draw's steps."""
        key = point.tobytes()
        recent = self._recent
        found = recent.pop(key) if key in recent else self.problem.evaluate(point, self.columns)
        recent[key] = found
        if len(recent) > _STEPS + 1:
            del recent[next(iter(recent))]
        return found


def gap_changes(
    whitening: Whitening, departures: np.ndarray, gaps: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """What moves the `departures` at the flat positions `gaps` to a draw given the others.

    The least-squares solution of W y = z, for standard normal z, is such a draw.
    """
    filled = np.zeros(departures.shape)

    def precision_times(values: np.ndarray) -> np.ndarray:
        filled.ravel()[gaps] = values
        return whitening.transposed_times(whitening.times(filled)).ravel()[gaps]

    residuals = rng.standard_normal(departures.shape) - whitening.times(departures)
    target = whitening.transposed_times(residuals).ravel()[gaps]
    precision = LinearOperator((len(gaps),) * 2, precision_times, dtype=float)
    return cg(precision, target, rtol=_TOLERANCE)[0]


def sample_collapsed(
    model: SpaceTimeGP, design: FieldDesign, seed: int, progress: bool | None, **options: Any
) -> Groups:
    """The groups `posterior` and `sample_stats`, with the variables that NUTS would give."""
    problem = Problem(model, design)
    training = design.training
    chains = collapsed.sample(
        Completed.of(problem, initial_values(design.roots, training.own.centre)),
        np.zeros(problem.size),
        seed=seed,
        steps=_STEPS,
        redraw=Completed.redrawn,
        reported=lambda points: np.dstack(list(problem.values(problem.scores(points)).values())),
        progress=progress,
        **options,
    )
    stats = chains.sample_stats()
    sample = ("chain", "draw")
    values = {"beta": chains.latent[..., :-1]} | problem.values(problem.scores(chains.points))
    priors = {"beta": problem.prior} | problem.priors
    variables = {name: ((*sample, *prior.dims), values[name]) for name, prior in priors.items()}
    variables["intercept"] = sample, chains.latent[..., -1]
    labels = {dim: np.array(names, object) for dim, names in parameter_labels(training).items()}
    posterior = xr.Dataset(variables, stats.coords).assign_coords(labels)
    return {"posterior": posterior, "sample_stats": stats}
