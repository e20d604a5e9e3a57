"""The forecast of each day's level and peak: from the past, and from guidance as it is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr

from exceedance.models.forecaster import days
from exceedance.models.forecaster.day_regression import (
    CURVES,
    DayRegression,
    DaySolution,
    solve_days,
)
from exceedance.models.forecaster.equations import name_part
from exceedance.models.forecaster.inputs import ForecasterTraining
from exceedance.models.forecaster.priors import ForecasterPriors

_LEAST_DAYS = 10
# Guidance is used if its worth is this many standard errors above none.
_CLEAR = 2.5
_CURVED = (
    "year sine",
    "year cosine",
    "peak of the last day",
    "level of the last day",
    "peaks of the month",
    "level of the month",
)


def regression_names(pollutants: list[str]) -> list[tuple[str, str]]:
    """Of the regression on the past alone, and of the one with guidance: levels, then peaks."""
    names = [name_part(name) for name in pollutants]
    return [
        (f"{kind}_{name}", f"guided_{kind}_{name}") for kind in days.SUMMARIES for name in names
    ]


def column_labels(training: ForecasterTraining, regression: DayRegression) -> list[str]:
    guided = [
        f"guidance {name} {part}"
        for name in days.guidance_names(training)
        for part in days.GUIDANCE_PARTS
    ]
    curves = [f"curve {k + 1}" for k in range(CURVES)]
    return ["intercept", *days.past_terms(training), *guided, *curves][: len(regression.theta)]


def learn_days(
    training: ForecasterTraining, priors: ForecasterPriors, table: xr.Dataset, seasonal: bool
) -> tuple[xr.Dataset, dict[str, DaySolution]]:
    """What `DayForecaster` needs, and each regression's posterior."""
    labels, parts = days.past_terms(training), len(days.GUIDANCE_PARTS)
    signals, own = len(days.guidance_names(training)), len(days.OWN_TERMS)
    kinds = ["intercept", *labels.values(), *["guidance"] * parts * signals, *["curves"] * CURVES]
    sd = np.array([0 if kind == "season" and not seasonal else priors.day[kind] for kind in kinds])
    sizes = [1, own, len(labels) - own, *[parts] * signals, CURVES]
    groups = np.arange(len(sizes)).repeat(sizes)
    curved = np.r_[
        [list(labels).index(n) for n in _CURVED], len(labels) + np.arange(parts * signals)
    ]
    solutions, worth = {}, np.zeros(len(names := regression_names(training.pollutants)))
    for k, (past, guided) in enumerate(names):
        terms, outcome, complete = _rows(table, k)
        if not _can_be_learnt(outcome):
            continue
        solutions[past] = solve_days(terms[:, : len(labels)], outcome, sd, priors.day_nu)
        if training.guidance and _can_be_learnt(outcome[complete]):
            # With a short archive, the guided regression only corrects the one of all days.
            carried = (1 - complete.mean()) * (outcome - solutions[past].misses)
            rest = (outcome - carried)[complete]
            found = solve_days(terms[complete], rest, sd, priors.day_nu, groups, curved)
            # Curves of the past terms can help by themselves, which is no merit of the guidance.
            own_terms, kept = terms[complete, : len(labels)], np.array(kinds) != "guidance"
            blind = solve_days(
                own_terms, rest, sd[kept], priors.day_nu, groups[kept], curved[: len(_CURVED)]
            )
            if _worth(blind.misses, found):
                worth[k] = _worth(solutions[past].misses[complete], found)
            if worth[k]:
                solutions[guided] = found
    stored: dict[str, Any] = {
        "guidance_worth": xr.Variable(("summary", "pollutant"), worth.reshape(2, -1))
    }
    for name, solution in solutions.items():
        stored |= solution.regression.stored(name)
    return xr.Dataset(stored), solutions


def _rows(table: xr.Dataset, k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the days with the k-th summary: the terms, the outcome, and whether guidance is whole."""
    kind, pollutant = divmod(k, table.sizes["pollutant"])
    outcome = table["outcomes"].values[:, pollutant, kind]
    past = table["terms"].values[:, pollutant]
    guidance = table["guidance"].values if "guidance" in table else past[:, :0]
    known = ~np.isnan(outcome)
    return np.hstack([past, guidance])[known], outcome[known], ~np.isnan(guidance[known]).any(1)


def _can_be_learnt(outcome: np.ndarray) -> bool:
    return len(outcome) >= _LEAST_DAYS and np.ptp(outcome) > 0


def _worth(misses: np.ndarray, guided: DaySolution) -> float:
    """The guided regression's weight in the blend that best predicts days left out."""
    gain = misses - guided.misses
    leverage = guided.weights * gain / (guided.weights @ gain**2)
    worth = leverage @ misses
    error = np.linalg.norm(leverage * (misses - worth * gain))
    return float(min(worth, 1)) if worth > _CLEAR * error else 0.0


@dataclass(frozen=True)
class DayInputs:
    """All that the summaries' means and variances need besides θ and τ², for some days or paths."""

    baseline: np.ndarray  # (·, summary)
    added_variance: np.ndarray  # by the terms that are missing
    parts: list[dict[str, tuple[np.ndarray, np.ndarray]]]  # by name: (·, column) and (·,)

    def __getitem__(self, rows: Any) -> Self:
        parts = [{name: (a[rows], b[rows]) for name, (a, b) in p.items()} for p in self.parts]
        return type(self)(self.baseline[rows], self.added_variance[rows], parts)

    def moments(self, k: int, theta: Mapping[str, Any], tau2: Mapping[str, Any]) -> tuple[Any, Any]:
        """The mean and variance of the k-th summary, for arrays or PyTensor variables."""
        mean, variance = self.baseline[:, k], self.added_variance[:, k]
        for name, (design, share) in self.parts[k].items():
            mean = (theta[name] * design).sum(axis=-1) + mean
            variance = tau2[name] * share + variance
        return mean, variance


@dataclass(frozen=True)
class DayForecaster:
    """A pollutant with too few whole days has no regression."""

    names: list[tuple[str, str]]
    regressions: dict[str, DayRegression]
    worth: np.ndarray
    table: xr.Dataset
    _fillings: dict[tuple[int, bytes], tuple[np.ndarray, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, training: ForecasterTraining, estimates: xr.Dataset, table: xr.Dataset) -> Self:
        names = regression_names(training.pollutants)
        stored = [name for pair in names for name in pair if f"theta_{name}" in estimates]
        found = {name: DayRegression.restored(estimates, name) for name in stored}
        return cls(names, found, estimates["guidance_worth"].values.ravel(), table)

    @property
    def estimates(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Of each regression's θ and τ²."""
        pairs = self.regressions.items()
        return {name: r.theta for name, r in pairs}, {name: r.tau2 for name, r in pairs}

    def inputs(self, terms: np.ndarray, guidance: np.ndarray) -> DayInputs:
        """From the past's terms on (·, pollutant, term), and the guidance's on (·, term)."""
        baseline, added_variance = np.zeros((2, len(terms), len(self.names)))
        usual_terms = np.repeat(list(days.SUMMARIES.values()), terms.shape[1])
        terms = np.concatenate([terms, terms], axis=1)
        guidance = np.broadcast_to(guidance, (len(terms), guidance.shape[1]))
        parts: list[dict[str, tuple[np.ndarray, np.ndarray]]] = [{} for _ in self.names]
        for k, (past, guided) in enumerate(self.names):
            if (plain := self.regressions.get(past)) is None:
                continue
            usual = terms[:, k, usual_terms[k]]
            baseline[:, k] = np.where(np.isnan(usual), plain.centres[usual_terms[k]], usual)
            share = self.worth[k] * ~np.isnan(guidance).all(axis=1)
            carried = share * (1 - _rows(self.table, k)[2].mean()) if share.any() else 0
            blend = {past: (plain.standardised(terms[:, k]), 1 - share + carried, 1 - share)}
            if guided in self.regressions:
                z, unsure = self._filled(k, np.hstack([terms[:, k], guidance]))
                blend[guided], added_variance[:, k] = (z, share, share), share * unsure
            # After a silent day, what the past would have explained is unknown again.
            if (silent := np.isnan(terms[:, k, days.LAST_PEAK])).any():
                added_variance[silent, k] += self._explained(k)
            for name, (z, weight, in_variance) in blend.items():
                regression = self.regressions[name]
                baseline[:, k] += weight * regression.centre
                design = regression.design(z) * (weight * regression.scale)[:, None]
                parts[k][name] = design, in_variance * regression.scale**2
        return DayInputs(baseline, added_variance, parts)

    def _explained(self, k: int) -> float:
        plain = self.regressions[self.names[k][0]]
        z = plain.standardised(_rows(self.table, k)[0][:, : len(plain.centres)])
        return float(np.var(plain.design(z) @ plain.theta) * plain.scale**2)

    def _filled(self, k: int, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Standardised terms with the missing guidance estimated, and the variance that adds."""
        regression = self.regressions[self.names[k][1]]
        z, unsure, gaps = regression.standardised(terms), np.zeros(len(terms)), np.isnan(terms)
        past = self.table.sizes["term"]
        gaps[:, :past] = False
        partly = gaps.any(axis=1) & ~gaps[:, past:].all(axis=1)
        for missing in np.unique(gaps[partly], axis=0):
            if (key := (k, missing.tobytes())) not in self._fillings:
                known, _, complete = _rows(self.table, k)
                self._fillings[key] = _filling(regression, known[complete], missing)
            rows = (gaps == missing).all(axis=1)
            slopes, unsure[rows] = self._fillings[key]
            z[np.ix_(rows, missing)] = z[np.ix_(rows, ~missing)] @ slopes
        return z, unsure


def _filling(
    regression: DayRegression, terms: np.ndarray, missing: np.ndarray
) -> tuple[np.ndarray, float]:
    """A ridge regression of the missing terms on the others, and what it costs on days left out."""
    z = regression.standardised(terms)
    left, values, right = np.linalg.svd(z[:, ~missing], full_matrices=False)
    along, whole, tries = left.T @ z[:, missing], regression.design(z) @ regression.theta, []
    for penalty in np.logspace(0, 3, 7):
        kept, guessed = values**2 / (values**2 + penalty), z.copy()
        misses = z[:, missing] - left @ (kept[:, None] * along)
        guessed[:, missing] -= misses / (1 - left**2 @ kept)[:, None]
        cost = np.mean((regression.design(guessed) @ regression.theta - whole) ** 2)
        slopes = right.T @ ((values / (values**2 + penalty))[:, None] * along)
        tries.append((slopes, float(cost * regression.scale**2)))
    return min(tries, key=lambda each: each[1])
