"""Simulation-based calibration (Talts et al. 2018).

A trial draws parameters from a model's prior, data from the model, and then the posterior. If the
sampler is correct, the true value is one more posterior draw, and its rank among them is uniform.
"""

from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module

import numpy as np
import pandas as pd
from scipy.stats import chi2, cramervonmises, norm

from exceedance.core.errors import ExceedanceError, held_warnings, require_count
from exceedance.inference.parallel import map_tasks
from exceedance.models.draws import stream

# For each scalar quantity: its true value, and its posterior draws.
Trial = dict[str, tuple[float, np.ndarray]]
Case = Callable[[int], Trial]

# A correct sampler fails a case this often.
FALSE_ALARM = 0.01
# Neighbouring draws are correlated, which would pile ranks up at both ends, so they are thinned.
_KEPT_DRAWS = 49
_LEAST_TRIALS = 10
_POWER_REPEATS = 1000
_MODULES = ("space_time", "forecaster", "field", "trend", "hmm", "regression")


def all_cases() -> dict[str, Case]:
    """A case for each model and sampler."""
    modules = [import_module(f"{__package__}.{name}") for name in _MODULES]
    return {name: case for module in modules for name, case in module.CASES.items()}


def ranks(
    name: str, case: Case, trials: int, seed: int, progress: bool | None = False
) -> pd.DataFrame:
    """The true values' ranks, scaled to (0, 1), with a row for each trial."""
    require_count("trials", trials, least=_LEAST_TRIALS)
    seeds = stream(seed, name).integers(2**31, size=trials).tolist()
    rows = map_tasks(_ranks_in_trial, seeds, name, case, label=name, progress=progress, threads=1)
    return pd.DataFrame(rows).rename_axis(index="trial", columns="quantity")


def _ranks_in_trial(seed: int, name: str, case: Case) -> dict[str, float]:
    with held_warnings():  # Short fits to odd data warn. Their ranks count all the same.
        trial = case(seed)
    rng = stream(seed, "ties")
    found = {}
    for quantity, (truth, draws) in trial.items():
        kept = draws[np.linspace(0, len(draws) - 1, min(_KEPT_DRAWS, len(draws))).astype(int)]
        if not np.isfinite([truth, *kept]).all():
            raise ExceedanceError(f"In {name} with seed {seed}, {quantity} is not finite.")
        below = (kept < truth).sum()
        equal = (kept == truth).sum()
        found[quantity] = (below + rng.random() * (equal + 1)) / (len(kept) + 1)
    return found


def quantity_tests(ranked: pd.DataFrame) -> pd.DataFrame:
    """For each quantity: how often its intervals held the truth, and two tests of uniformity.

    `p_shift` is the Cramér–von Mises test of the ranks, which sees a bias. `p_width` is the χ²
    test of the ranks as normal quantiles, which sees a posterior that is too narrow or too wide.
    """
    distances = (2 * ranked - 1).abs()

    def p_value(values: pd.Series) -> float:
        return float(cramervonmises(values, "uniform").pvalue)

    return pd.DataFrame(
        {
            "coverage_50": (distances < 0.5).mean(),
            "coverage_90": (distances < 0.9).mean(),
            "p_shift": ranked.apply(p_value),
            "p_width": _p_width(ranked),
        }
    )


@cache
def power(trials: int, quantities: int, width: float) -> float:
    """How often a case's test of widths fails if one normal posterior is `width` times as wide."""
    rng = stream(0, "power")
    below = rng.binomial(_KEPT_DRAWS, norm.cdf(rng.normal(size=(trials, _POWER_REPEATS)) / width))
    ranked = pd.DataFrame((below + rng.random(below.shape)) / (_KEPT_DRAWS + 1))
    return float((_p_width(ranked) * 2 * quantities < FALSE_ALARM).mean())


def _p_width(ranked: pd.DataFrame) -> pd.Series:
    squares = (norm.ppf(ranked) ** 2).sum(axis=0)
    trials = len(ranked)
    tail = np.minimum(chi2.cdf(squares, trials), chi2.sf(squares, trials))
    return pd.Series(2 * tail, ranked.columns)


def verdicts(cases: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each case. `p` is its smallest p-value times its number of tests (Bonferroni).

    `power` is how often the case would fail if one quantity's posterior were 25% too narrow.
    """
    rows = {}
    for name, ranked in cases.items():
        tests = quantity_tests(ranked)
        p_values = tests[["p_shift", "p_width"]]
        p = min(1.0, p_values.min(axis=None) * p_values.size)
        rows[name] = {
            "trials": len(ranked),
            "quantities": len(tests),
            "coverage_50": tests["coverage_50"].mean(),
            "coverage_90": tests["coverage_90"].mean(),
            "p": p,
            "passed": p >= FALSE_ALARM,
            "power": power(len(ranked), len(tests), 0.75),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")
