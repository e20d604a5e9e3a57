"""The search for the best of the likelihood's many modes.

A mode is, in effect, a way of sorting days into states. So each start is a sorting, to which the
model is fitted before EM runs. The first round sorts days by what one state leaves unexplained,
by level, by weather and by season. Later rounds also rework the best modes so far, since those
often differ only in which state is which for one pollutant, or in one kind of weather.

A mode also has close neighbours, which differ in the state of a few odd days: such a day pulls its
state's regression towards itself, and so stays there. New sortings are too coarse to choose among
these, so each round ends by refitting the best modes without some days, and then with them again.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from exceedance.inference.hmm.em import Climb, Penalty, climb
from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import stream
from exceedance.models.hmm.chain import HiddenChain
from exceedance.models.hmm.kernels import CountArrays
from exceedance.models.hmm.parameters import ParameterLayout

_SAME_HEIGHT = 0.05
_MOST_ROUNDS = 12
_QUIET_ROUNDS = 2
_PARENTS = 8
_MODES_KEPT = 10
# Runs that end within so much of the best are taken on until their heights can be told apart.
_WORTH_FINISHING = 8.0
_ROUGH_TOLERANCE = 0.02
_FINE_TOLERANCE = 1e-4
_STARTS_PER_REFIT = 4


@dataclass(frozen=True)
class Mode:
    """A mode, and how many runs ended there."""

    top: Climb
    runs: int


@dataclass(frozen=True)
class Search:
    """The best modes, best first; how many runs were made; and whether the search settled."""

    modes: list[Mode]
    runs: int
    settled: bool


@dataclass(frozen=True)
class _Landscape:
    series: CountArrays
    penalty: Penalty
    neutral: np.ndarray  # every state at the one-state fit
    residuals: np.ndarray  # (pollutant, time), standardised
    seed: int


def default_starts(states: int) -> int:
    return 40 * max(states - 1, 1)


def find_modes(
    series: CountArrays, penalty: Penalty, *, starts: int, seed: int, progress: bool | None
) -> Search:
    """Run rounds of `starts` starts and some refits, until two running find nothing better."""
    land = _survey(series, penalty, seed)
    if series.states == 1:
        return Search([Mode(climb(land.neutral, series, penalty), 1)], 1, True)
    modes: list[Mode] = []
    quiet, refits = 0, ceil(starts / _STARTS_PER_REFIT)
    for number in range(_MOST_ROUNDS):
        best = modes[0].top.objective if modes else -np.inf
        keys = [(number, start) for start in range(starts)]
        label = f"EM, round {number + 1}"
        runs = map_tasks(_run, keys, land, modes[:_PARENTS], label=label, progress=progress)
        level = max(best, *(run.objective for run in runs)) - _WORTH_FINISHING
        near = [run for run in runs if run.objective > level]
        far = [run for run in runs if run.objective <= level]
        modes = _merged(modes + [Mode(run, 1) for run in map_tasks(_refine, near, land) + far])
        refitted = map_tasks(_refit, keys[:refits], land, modes[:_PARENTS])
        modes = _merged(modes + [Mode(run, 1) for run in refitted])
        quiet = quiet + 1 if modes[0].top.objective < best + _SAME_HEIGHT else 0
        if quiet == _QUIET_ROUNDS:
            break
    kept = modes[:_MODES_KEPT]
    tops = map_tasks(_finish, [mode.top for mode in kept], land)
    finished = [Mode(top, mode.runs) for top, mode in zip(tops, kept, strict=True)]
    return Search(_merged(finished), (number + 1) * (starts + refits), quiet == _QUIET_ROUNDS)


def _merged(modes: list[Mode]) -> list[Mode]:
    merged: list[Mode] = []
    for mode in sorted(modes, key=lambda m: -m.top.objective):
        if merged and merged[-1].top.objective - mode.top.objective < _SAME_HEIGHT:
            merged[-1] = Mode(merged[-1].top, merged[-1].runs + mode.runs)
        else:
            merged.append(mode)
    return merged


def _survey(series: CountArrays, penalty: Penalty, seed: int) -> _Landscape:
    single = series._replace(states=1)
    one, layout = ParameterLayout.of(single), ParameterLayout.of(series)
    theta = climb(np.zeros(one.size), single, Penalty.ridge(one.size, 0.1), tolerance=1e-3).theta
    neutral = np.zeros(layout.size)
    layout.split(neutral)[0][:] = one.split(theta)[0]
    residuals = (series.y - series.n * expit(one.logits(theta, series.x)[0])) / series.n.clip(1)
    return _Landscape(series, penalty, neutral, _standardised(residuals), seed)


def _standardised(rows: np.ndarray) -> np.ndarray:
    return (rows - rows.mean(-1, keepdims=True)) / (rows.std(-1, keepdims=True) + 1e-9)


def _run(key: tuple[int, int], land: _Landscape, parents: list[Mode]) -> Climb:
    rng = stream(land.seed, "start", *key)
    if parents and rng.random() < 0.7:
        parent = _chosen(parents, rng)
        rework = (_swap_pollutant, _swap_days, _split_again, _shake)[rng.integers(4)]
        theta = rework(parent, land, rng)
    else:
        theta = _fitted_to(_sorted_days(land, rng), land)
    return _climb_roughly(theta, land.series, land.penalty)


def _refit(key: tuple[int, int], land: _Landscape, parents: list[Mode]) -> Climb:
    """Climb from a mode without a random share of the days' counts, and then with all."""
    rng, series = stream(land.seed, "refit", *key), land.series
    kept = rng.random(len(series.first)) > rng.uniform(0.1, 0.5)
    fewer = series._replace(y=series.y * kept, n=series.n * kept)
    return _refine(_climb_roughly(_chosen(parents, rng), fewer, land.penalty), land)


def _chosen(parents: list[Mode], rng: np.random.Generator) -> np.ndarray:
    return parents[min(rng.geometric(0.35), len(parents)) - 1].top.theta


def _climb_roughly(theta: np.ndarray, series: CountArrays, penalty: Penalty) -> Climb:
    # A mild penalty keeps a run from straying onto the plateaus that separation makes.
    mild = penalty.at_least(0.003)
    return climb(theta, series, mild, tolerance=_ROUGH_TOLERANCE, steps=150, plain_steps=3)


def _refine(run: Climb, land: _Landscape) -> Climb:
    return climb(run.theta, land.series, land.penalty, tolerance=_FINE_TOLERANCE)


def _finish(run: Climb, land: _Landscape) -> Climb:
    return climb(run.theta, land.series, land.penalty)


def _fitted_to(path: np.ndarray, land: _Landscape) -> np.ndarray:
    return climb(land.neutral, land.series, land.penalty.at_least(0.5), steps=3, path=path).theta


def _blend(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One of the rows, or a random combination of them."""
    if rng.random() < 0.4:
        return rows[rng.integers(len(rows))] * rng.choice([-1, 1])
    return _standardised(rng.normal(size=len(rows)) @ rows)


def _setting(land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    """A score of each day's weather, or of its place in time."""
    weather = np.concatenate([land.series.x[1:], land.series.z[1:]])
    days = weather.shape[1]
    if len(weather) and rng.random() < 0.75:
        return _blend(weather, rng)
    spell = max(1, int(days ** rng.uniform(0.3, 0.9)))
    return _standardised(uniform_filter1d(rng.normal(size=days), spell, mode="wrap"))


def _day_score(land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    series, kind = land.series, rng.random()
    if kind < 0.45:
        score = _blend(land.residuals, rng)
    elif kind < 0.6:
        score = _blend(_standardised(series.y / series.n.clip(1)), rng)
    elif kind < 0.85:  # states whose regression lines cross
        score = _blend(land.residuals, rng) * np.sign(_setting(land, rng) + rng.normal(0, 0.5))
    else:
        score = _setting(land, rng)
    score = uniform_filter1d(score, rng.choice([1, 1, 1, 3, 7]))
    return score + rng.normal(0, 0.05, len(score))


def _sorted_days(land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    path = np.zeros(land.series.y.shape[1], np.int64)
    for state in range(1, land.series.states):
        _divide(path, path[rng.integers(len(path))], state, land, rng)
    return path


def _divide(
    path: np.ndarray, state: int, new: int, land: _Landscape, rng: np.random.Generator
) -> None:
    """Move some of a state's days to `new`."""
    score, members = _day_score(land, rng), path == state
    path[members & (score > np.quantile(score[members], rng.beta(2, 2)))] = new


def _decoded(theta: np.ndarray, land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    return HiddenChain.of(theta, land.series).draw_states("smoothed", rng).copy()


def _swap_pollutant(theta: np.ndarray, land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    """Exchange two states' regressions for one pollutant."""
    layout, theta = ParameterLayout.of(land.series), theta.copy()
    emission, gamma, initial = layout.split(theta)
    pair, pollutant = rng.choice(layout.states, 2, replace=False), rng.integers(layout.pollutants)
    emission[pair, pollutant] = emission[pair[::-1], pollutant]
    gamma *= rng.choice([0, 0.5]) / max(1, np.abs(gamma).max() / 5)
    initial[:] = 0
    return theta


def _swap_days(theta: np.ndarray, land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    """Exchange two states on the days of one kind of weather, or in some spells."""
    path, score = _decoded(theta, land, rng), _setting(land, rng)
    a, b = rng.choice(land.series.states, 2, replace=False)
    chosen = (score > np.quantile(score, rng.uniform(0.4, 0.9))) & np.isin(path, (a, b))
    return _fitted_to(np.where(chosen, a + b - path, path), land)


def _split_again(theta: np.ndarray, land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    """Merge two states and divide another; with two states, sort some days afresh."""
    path = _decoded(theta, land, rng)
    freed, kept = rng.choice(land.series.states, 2, replace=False)
    if land.series.states == 2:
        path = np.where(_setting(land, rng) > rng.normal(0, 0.5), _sorted_days(land, rng), path)
    else:
        path[path == freed] = kept
        _divide(path, path[rng.integers(len(path))], freed, land, rng)
    return _fitted_to(path, land)


def _shake(theta: np.ndarray, land: _Landscape, rng: np.random.Generator) -> np.ndarray:
    """Start one pollutant's regressions, or the transitions, afresh."""
    layout, theta = ParameterLayout.of(land.series), theta.copy()
    emission, gamma, initial = layout.split(theta)
    part = rng.integers(layout.pollutants + 1)
    if part == layout.pollutants:
        gamma[:] = rng.normal(0, 2, gamma.shape)
    else:
        neutral = layout.split(land.neutral)[0][:, part]
        emission[:, part] = neutral + rng.normal(0, 1.5, neutral.shape)
    initial[:] = 0
    return theta
