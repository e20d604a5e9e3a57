"""Sampling the few parameters that are left once a model's linear part is integrated out.

The chains start around the mode. Most steps are independence Metropolis steps, from a mixture of
Student's t that is fitted to the chains' own past, and the others are random-walk steps. Chains
that have not converged run on, to `LONGEST` times their first length, and are thinned more.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.inference import proposals
from exceedance.inference.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_DRAWS, check_convergence
from exceedance.inference.family import Request
from exceedance.inference.progress import progress_bar
from exceedance.models.draws import stream

type LogDensity = Callable[[np.ndarray], float]
type Redraw = Callable[[Any, np.ndarray, np.random.Generator], tuple[LogDensity, np.ndarray]]

LONGEST = 16
_GROWTH = (1, 1.25, 1.5, 2, 3, 4, 6, 8, 12, LONGEST)
_WINDOWS = (0.15, 0.3, 0.55)  # of the warm-up. The proposal is fitted anew after each.
_MOST_FITTED = 8000  # points
_WALK_EVERY = 8
_WALK_ACCEPTANCE = 0.25
_STRICT_R_HAT = 1 + 0.85 * (MAX_R_HAT - 1)


@dataclass(frozen=True)
class Chains:
    """Each array starts with (chain, draw). `latent` has what `redraw` gave to keep."""

    points: np.ndarray
    log_density: np.ndarray
    acceptance: np.ndarray
    latent: np.ndarray
    evaluations: int  # of the density, after the search for the mode

    def sample_stats(self) -> xr.Dataset:
        dims = ("chain", "draw")
        coords = {dim: np.arange(size) for dim, size in zip(dims, self.points.shape, strict=False)}
        stats = {"lp": (dims, self.log_density), "acceptance_rate": (dims, self.acceptance)}
        return xr.Dataset(stats, coords)


def chosen_method(request: Request, family: str, possible: bool) -> str:
    """The method for a request: "collapsed" if that is `possible` with its priors, or "nuts"."""
    require_choice(f"method for {family}", request.method, ("auto", "collapsed", "nuts"))
    if request.method == "auto":
        return "collapsed" if possible and request.options.get("target_accept") is None else "nuts"
    if request.method == "collapsed" and not possible:
        raise ExceedanceError(
            f'{type(request.model).__name__} has priors of its own, which only method="nuts" fits.'
        )
    return request.method


def sample(
    log_density: LogDensity,
    start: np.ndarray,
    *,
    seed: int,
    draws: int = 400,
    tune: int = 150,
    chains: int = 4,
    steps: int = 3,
    redraw: Redraw | None = None,
    reported: Callable[[np.ndarray], np.ndarray] | None = None,
    progress: bool | None = False,
) -> Chains:
    """Draws of unconstrained parameters, whose posterior sd should be about 1 or less.

    A draw takes `steps` evaluations of `log_density`. That may be conditional on latent values,
    such as gaps. Then `redraw(density, point, rng)` is their Gibbs step: it returns the density
    given new ones, and an array of them to keep with the draw.

    `reported` turns points along the last axis into the values on which the fit will be judged.
    Without it the chains are held to a stricter R-hat, which leaves room for another scale.

    Too few draws to be judged converged, as in a trial run, are returned as they come.
    """
    start = np.asarray(start, float)
    if not np.isfinite(_safe_log_density(log_density, start)):
        raise ExceedanceError("The posterior density is not finite at the sampler's start.")
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        rng = stream(seed, "collapsed")
        laplace = proposals.at_mode(partial(_safe_log_density, log_density), start)
        if redraw is not None:  # the mode depends on the initial latent values
            for _ in range(3):
                log_density, _ = redraw(log_density, laplace.transform.centre, rng)
            laplace = proposals.at_mode(
                partial(_safe_log_density, log_density), laplace.transform.centre
            )
        samplers = [
            _Chain(log_density, redraw, steps, stream(seed, "collapsed", number), laplace)
            for number in range(chains)
        ]
        with progress_bar("Sampling", chains * (len(_WINDOWS) + 1), progress) as advance:
            return _run(samplers, laplace, tune, draws, partial(_converged, reported), advance)


def _run(
    samplers: "list[_Chain]",
    laplace: proposals.Mixture,
    tune: int,
    draws: int,
    converged: Callable[[np.ndarray, np.ndarray], bool],
    advance: Callable[[], None],
) -> Chains:
    def refitted() -> proposals.Mixture:
        # The first draws may still be on their way from the start.
        recent = [point for each in samplers for point in each.path[len(each.path) // 6 :]]
        return proposals.fitted(np.array(recent[:: 1 + len(recent) // _MOST_FITTED]), laplace)

    proposal = laplace
    for share in _WINDOWS:
        for each in samplers:
            each.run(proposal.widened(), int(np.ceil(share * tune)))
            advance()
        proposal = refitted()
    warm = len(samplers[0].rows)
    can_converge = len(samplers) > 1 and len(samplers) * draws >= 2 * MIN_EFFECTIVE_DRAWS
    for each in samplers:
        each.run(proposal.widened(), -(-draws // 3))
    proposal = refitted()
    for times in _GROWTH:
        for each in samplers:
            each.run(proposal.widened(), warm + int(times * draws) - len(each.rows))
            if times == 1:
                advance()
        # Later draws come from better proposals, so a long run drops its first quarter.
        first = warm + (int(times * draws) // 4 if times > 2 else 0)
        chosen = np.linspace(first, len(samplers[0].rows) - 1, draws).astype(int)
        kept = [[each.rows[row] for row in chosen] for each in samplers]
        columns = (np.array([[row[k] for row in rows] for rows in kept]) for k in range(4))
        points, log_ps, acceptance, latent = columns
        if not can_converge or converged(points, latent):
            break
        proposal = refitted()
    return Chains(points, log_ps, acceptance, latent, sum(each.evaluations for each in samplers))


def _converged(
    reported: Callable[[np.ndarray], np.ndarray] | None, points: np.ndarray, latent: np.ndarray
) -> bool:
    values = np.concatenate([reported(points) if reported else points, latent], axis=2)
    posterior = xr.Dataset({"values": (("chain", "draw", "entry"), values)})
    table = check_convergence(xr.DataTree.from_dict({"posterior": posterior}), ["values"]).table()
    most = MAX_R_HAT if reported else _STRICT_R_HAT
    return bool(table["r_hat"].max() <= most and table["ess_bulk"].min() >= MIN_EFFECTIVE_DRAWS)


def _safe_log_density(log_density: LogDensity, point: np.ndarray) -> float:
    """−∞ where the density cannot be computed, so that such a point is rejected."""
    try:
        log_p = float(log_density(point))
    except np.linalg.LinAlgError:
        return -np.inf
    return log_p if np.isfinite(log_p) else -np.inf


@dataclass
class _Chain:
    """`rows` has each draw's point, log density, share of accepted steps and latent values."""

    density: LogDensity
    redraw: Redraw | None
    steps: int
    rng: np.random.Generator
    laplace: proposals.Mixture
    rows: list[tuple[np.ndarray, float, float, np.ndarray]] = field(default_factory=list)
    path: list[np.ndarray] = field(default_factory=list)  # the point after every step
    step_size: float = 1.0  # of the random walk, relative to the optimum for a normal posterior
    evaluations: int = 0

    def run(self, proposal: proposals.Mixture, draws: int) -> None:
        """Add so many draws, by steps that do not change meanwhile."""
        if not draws:
            return
        rng = self.rng
        count = draws * self.steps
        point = self.rows[-1][0] if self.rows else self._start()
        log_p = _safe_log_density(self.density, point)
        proposed = proposal.log_density(point[None])[0]
        candidates, moves = proposal.draws(count, rng)
        moves *= self.step_size * 2.38 / np.sqrt(len(point))
        densities = proposal.log_density(candidates)
        thresholds = -rng.exponential(size=count)
        walks = np.arange(count) % _WALK_EVERY == _WALK_EVERY - 1
        accepted = np.zeros(count, bool)
        for step in range(count):
            candidate = point + moves[step] if walks[step] else candidates[step]
            new = _safe_log_density(self.density, candidate)
            correction = 0 if walks[step] else proposed - densities[step]
            if thresholds[step] < new - log_p + correction:
                point = candidate
                log_p = new
                accepted[step] = True
                proposed = proposal.log_density(point[None])[0] if walks[step] else densities[step]
            self.path.append(point)
            if (step + 1) % self.steps:
                continue
            latent = np.empty(0)
            if self.redraw is not None:
                self.density, latent = self.redraw(self.density, point, rng)
                log_p = _safe_log_density(self.density, point)
            share = accepted[step + 1 - self.steps : step + 1].mean()
            self.rows.append((point, log_p, share, latent))
        self.evaluations += count + draws * (self.redraw is not None)
        if walks.any():
            self.step_size *= np.exp(2.5 * (accepted[walks].mean() - _WALK_ACCEPTANCE))

    def _start(self) -> np.ndarray:
        """An overdispersed starting point, so that R-hat detects chains that do not mix."""
        candidates = self.laplace.draws(20, self.rng)[0]
        possible = (
            each for each in candidates if np.isfinite(_safe_log_density(self.density, each))
        )
        return next(possible, self.laplace.transform.centre)
