"""Which of a study's models to use: the best at warning, or the simplest of those that tie."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from exceedance.inference.graph import shapes
from exceedance.inference.regression.fit import RegressionFit
from exceedance.posterior.verification.evaluation import Evaluation
from exceedance.reporting.document import Text
from exceedance.reporting.wording import joined

_BASELINES_IN_WORDS = {
    "persistence": "going by the latest reading",
    "climatology": "going by the season",
}


@dataclass(frozen=True)
class Choice:
    name: str
    text: Text


def recommend(evaluation: Evaluation, parameters: Mapping[str, int]) -> Choice:
    """By the held-out Brier score, with ties as `Evaluation.differences` finds them."""
    brier = evaluation.table()["brier"][list(parameters)].sort_values(kind="stable")
    against_leader = evaluation.differences("brier", brier.index[0])["verdict"]
    tied = [name for name in brier.index if against_leader[name] != "worse"]
    name = min(tied, key=parameters.__getitem__)
    if len(parameters) == 1:
        why = "It is the only model of this study."
    elif len(tied) == 1:
        why = "On days that no model had seen, it foresaw exceedances clearly better than the rest."
    else:
        alone = sum(parameters[other] == parameters[name] for other in tied) == 1
        why = (
            f"{joined(tied)} tie: on days that they had not seen, none foresaw exceedances clearly "
            f"better. {name} is {'the simplest' if alone else 'as simple as any'}."
        )
    against = evaluation.differences("brier", name)["verdict"]
    unbeaten = [words for rule, words in _BASELINES_IN_WORDS.items() if against[rule] != "worse"]
    if unbeaten:
        why += f" But it was not clearly better than {' or '.join(unbeaten)}."
    else:
        why += f" It clearly beat {joined(list(_BASELINES_IN_WORDS.values()))}."
    return Choice(name, Text(f"Use the model {name}.\n{why}", "open" if unbeaten else "clear"))


def parameter_count(fit: RegressionFit, days: pd.DataFrame) -> int:
    return sum(map(math.prod, shapes(fit.build(days).free_RVs).values()))
