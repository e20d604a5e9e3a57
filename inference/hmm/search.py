"""Multi-start search for the global mode of a multimodal likelihood.

A mode corresponds to a partition of the days into states. So each start is a random partition, to
which the model is fitted before EM runs. The first round partitions by the residuals of a one-state
fit, by level, by weather and by season. Later rounds also perturb the best modes so far, which
often differ only in the states' labels for one pollutant, or for one kind of weather.

Neighbouring modes differ in the state of a few influential days, each of which pulls its state's
regression towards itself. New partitions are too coarse to choose among these, so each round ends
by refitting the best modes to a random subsample of the days, and then to all of them.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from exceedance.inference.hmm.em import Optimum, Penalty, run_em
from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import stream
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.kernels import CountArrays
from exceedance.models.hmm.parameters import ParameterLayout

_SAME_OBJECTIVE = 0.05
_MAX_ROUNDS = 12
_PATIENCE = 2
_PARENTS = 8
_MODES_KEPT = 10
# Runs that end within so much of the best are continued to a finer tolerance.
_REFINE_WITHIN = 8.0
_ROUGH_TOLERANCE = 0.02
_FINE_TOLERANCE = 1e-4
_STARTS_PER_REFIT = 4


@dataclass(frozen=True)
class Mode:
    """A mode, and how many runs ended there."""

    optimum: Optimum
    runs: int


@dataclass(frozen=True)
class Search:
    """The best modes, best first; how many runs were made; and whether the search converged."""

    modes: list[Mode]
    runs: int
    converged: bool


@dataclass(frozen=True)
class _Problem:
    series: CountArrays
    penalty: Penalty
    one_state: np.ndarray  # every state at the one-state fit
    residuals: np.ndarray  # (pollutant, time), standardised
    seed: int


def default_starts(states: int) -> int:
    return 40 * max(states - 1, 1)


def find_modes(
    series: CountArrays, penalty: Penalty, *, starts: int, seed: int, progress: bool | None
) -> Search:
    """Run rounds of `starts` starts and some refits, until two in a row find nothing better."""
    problem = _problem(series, penalty, seed)
    if series.states == 1:
        return Search([Mode(run_em(problem.one_state, series, penalty), 1)], 1, True)
    modes: list[Mode] = []
    stalled = 0
    refits = ceil(starts / _STARTS_PER_REFIT)
    for number in range(_MAX_ROUNDS):
        best = modes[0].optimum.objective if modes else -np.inf
        keys = [(number, start) for start in range(starts)]
        label = f"EM, round {number + 1}"
        runs = map_tasks(_run, keys, problem, modes[:_PARENTS], label=label, progress=progress)
        level = max(best, *(run.objective for run in runs)) - _REFINE_WITHIN
        near = [run for run in runs if run.objective > level]
        far = [run for run in runs if run.objective <= level]
        modes = _merged(modes + [Mode(run, 1) for run in map_tasks(_refine, near, problem) + far])
        refitted = map_tasks(_refit, keys[:refits], problem, modes[:_PARENTS])
        modes = _merged(modes + [Mode(run, 1) for run in refitted])
        stalled = stalled + 1 if modes[0].optimum.objective < best + _SAME_OBJECTIVE else 0
        if stalled == _PATIENCE:
            break
    kept = modes[:_MODES_KEPT]
    optima = map_tasks(_finish, [mode.optimum for mode in kept], problem)
    finished = [Mode(optimum, mode.runs) for optimum, mode in zip(optima, kept, strict=True)]
    return Search(_merged(finished), (number + 1) * (starts + refits), stalled == _PATIENCE)


def _merged(modes: list[Mode]) -> list[Mode]:
    merged: list[Mode] = []
    for mode in sorted(modes, key=lambda m: -m.optimum.objective):
        if merged and merged[-1].optimum.objective - mode.optimum.objective < _SAME_OBJECTIVE:
            merged[-1] = Mode(merged[-1].optimum, merged[-1].runs + mode.runs)
        else:
            merged.append(mode)
    return merged


def _problem(series: CountArrays, penalty: Penalty, seed: int) -> _Problem:
    single = series._replace(states=1)
    one = ParameterLayout.of(single)
    layout = ParameterLayout.of(series)
    theta = run_em(np.zeros(one.size), single, Penalty.ridge(one.size, 0.1), tolerance=1e-3).theta
    one_state = np.zeros(layout.size)
    layout.split(one_state)[0][:] = one.split(theta)[0]
    residuals = (series.y - series.n * expit(one.logits(theta, series.x)[0])) / series.n.clip(1)
    return _Problem(series, penalty, one_state, _standardised(residuals), seed)


def _standardised(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(-1, keepdims=True)) / (rows.std(-1, keepdims=True) + 1e-9)


def _run(key: tuple[int, int], problem: _Problem, parents: list[Mode]) -> Optimum:
    rng = stream(problem.seed, "start", *key)
    if parents and rng.random() < 0.7:
        parent = _random_parent(parents, rng)
        perturb = (_swap_pollutant, _swap_days, _split_again, _reinitialise)[rng.integers(4)]
        theta = perturb(parent, problem, rng)
    else:
        theta = _fitted_to(_random_partition(problem, rng), problem)
    return _rough_em(theta, problem.series, problem.penalty)


def _refit(key: tuple[int, int], problem: _Problem, parents: list[Mode]) -> Optimum:
    """Run EM from a mode without a random share of the days' counts, and then with all."""
    rng = stream(problem.seed, "refit", *key)
    series = problem.series
    kept = rng.random(len(series.first)) > rng.uniform(0.1, 0.5)
    subsample = series._replace(y=series.y * kept, n=series.n * kept)
    return _refine(_rough_em(_random_parent(parents, rng), subsample, problem.penalty), problem)


def _random_parent(parents: list[Mode], rng: np.random.Generator) -> np.ndarray:
    return parents[min(rng.geometric(0.35), len(parents)) - 1].optimum.theta


def _rough_em(theta: np.ndarray, series: CountArrays, penalty: Penalty) -> Optimum:
    # A mild penalty keeps a run off the flat regions that separation causes.
    mild = penalty.at_least(0.003)
    return run_em(theta, series, mild, tolerance=_ROUGH_TOLERANCE, steps=150, plain_steps=3)


def _refine(run: Optimum, problem: _Problem) -> Optimum:
    return run_em(run.theta, problem.series, problem.penalty, tolerance=_FINE_TOLERANCE)


def _finish(run: Optimum, problem: _Problem) -> Optimum:
    return run_em(run.theta, problem.series, problem.penalty)


def _fitted_to(path: np.ndarray, problem: _Problem) -> np.ndarray:
    return run_em(
        problem.one_state, problem.series, problem.penalty.at_least(0.5), steps=3, path=path
    ).theta


def _random_combination(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One of the rows, or a random combination of them."""
    if rng.random() < 0.4:
        return rows[rng.integers(len(rows))] * rng.choice([-1, 1])
    return _standardised(rng.normal(size=len(rows)) @ rows)


def _weather_or_season(problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    """A score of each day's weather, or of its place in time."""
    weather = np.concatenate([problem.series.x[1:], problem.series.z[1:]])
    days = weather.shape[1]
    if len(weather) and rng.random() < 0.75:
        return _random_combination(weather, rng)
    window = max(1, int(days ** rng.uniform(0.3, 0.9)))
    return _standardised(uniform_filter1d(rng.normal(size=days), window, mode="wrap"))


def _day_score(problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    series = problem.series
    kind = rng.random()
    if kind < 0.45:
        score = _random_combination(problem.residuals, rng)
    elif kind < 0.6:
        score = _random_combination(_standardised(series.y / series.n.clip(1)), rng)
    elif kind < 0.85:  # states whose regression lines cross
        score = _random_combination(problem.residuals, rng) * np.sign(
            _weather_or_season(problem, rng) + rng.normal(0, 0.5)
        )
    else:
        score = _weather_or_season(problem, rng)
    score = uniform_filter1d(score, rng.choice([1, 1, 1, 3, 7]))
    return score + rng.normal(0, 0.05, len(score))


def _random_partition(problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    path = np.zeros(problem.series.y.shape[1], np.int64)
    for state in range(1, problem.series.states):
        _divide(path, path[rng.integers(len(path))], state, problem, rng)
    return path


def _divide(
    path: np.ndarray, state: int, new: int, problem: _Problem, rng: np.random.Generator
) -> None:
    """Move some of a state's days to `new`."""
    score = _day_score(problem, rng)
    members = path == state
    path[members & (score > np.quantile(score[members], rng.beta(2, 2)))] = new


def _decoded(theta: np.ndarray, problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    return HiddenChain.of(theta, problem.series).draw_states("smoothed", rng).copy()


def _swap_pollutant(theta: np.ndarray, problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    """Exchange two states' regressions for one pollutant."""
    layout = ParameterLayout.of(problem.series)
    theta = theta.copy()
    emission, gamma, initial = layout.split(theta)
    pair = rng.choice(layout.states, 2, replace=False)
    pollutant = rng.integers(layout.pollutants)
    emission[pair, pollutant] = emission[pair[::-1], pollutant]
    gamma *= rng.choice([0, 0.5]) / max(1, np.abs(gamma).max() / 5)
    initial[:] = 0
    return theta


def _swap_days(theta: np.ndarray, problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    """Exchange two states on the days of one kind of weather, or in some periods."""
    path = _decoded(theta, problem, rng)
    score = _weather_or_season(problem, rng)
    a, b = rng.choice(problem.series.states, 2, replace=False)
    chosen = (score > np.quantile(score, rng.uniform(0.4, 0.9))) & np.isin(path, (a, b))
    return _fitted_to(np.where(chosen, a + b - path, path), problem)


def _split_again(theta: np.ndarray, problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    """Merge two states and divide another; with two states, reassign some days."""
    path = _decoded(theta, problem, rng)
    freed, kept = rng.choice(problem.series.states, 2, replace=False)
    if problem.series.states == 2:
        path = np.where(
            _weather_or_season(problem, rng) > rng.normal(0, 0.5),
            _random_partition(problem, rng),
            path,
        )
    else:
        path[path == freed] = kept
        _divide(path, path[rng.integers(len(path))], freed, problem, rng)
    return _fitted_to(path, problem)


def _reinitialise(theta: np.ndarray, problem: _Problem, rng: np.random.Generator) -> np.ndarray:
    """Draw new values for one pollutant's regressions, or for the transitions."""
    layout = ParameterLayout.of(problem.series)
    theta = theta.copy()
    emission, gamma, initial = layout.split(theta)
    part = rng.integers(layout.pollutants + 1)
    if part == layout.pollutants:
        gamma[:] = rng.normal(0, 2, gamma.shape)
    else:
        one_state = layout.split(problem.one_state)[0][:, part]
        emission[:, part] = one_state + rng.normal(0, 1.5, one_state.shape)
    initial[:] = 0
    return theta
