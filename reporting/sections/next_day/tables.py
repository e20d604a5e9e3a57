"""An evaluation's tables: those of Dorling et al. as they print them, and plain ones for CSV."""

from collections.abc import Mapping
from itertools import combinations

import pandas as pd

from exceedance.posterior.verification.differences import BASELINES
from exceedance.posterior.verification.evaluation import Evaluation
from exceedance.posterior.verification.quality import quality_table
from exceedance.reporting.document import Table

SCORE_NAMES = {
    "brier": "Brier score",
    "log_occurrence": "Log-likelihood of occurrence",
    "roc_area": "Area under the ROC curve",
    "log_concentration": "Log-likelihood of concentration",
    "crps": "CRPS",
    "mse": "Squared error",
    "mae": "Absolute error",
    "quality": "Q",
}


def scores_table(evaluation: Evaluation) -> Table:
    columns = {
        "brier": ("Brier score", ".4f"),
        "roc_area": ("ROC area", ".3f"),
        "crps": ("CRPS", ""),
        "rmse": ("RMSE", ""),
        "mae": ("MAE", ""),
        "bias": ("Bias", ".2g"),
        "coverage": ("90% coverage", ".1%"),
        "quality": ("Mean Q", ".3f"),
    }
    table = evaluation.table()[list(columns)].rename(columns=lambda name: columns[name][0])
    units = evaluation.forecasts.attrs["units"]
    caption = (
        f"Scores on the held-out days. CRPS, RMSE, MAE and bias are in the data's units ({units})"
    )
    return Table(table, caption, dict(columns.values()))


def likelihood_table(evaluation: Evaluation) -> Table:
    scores = evaluation.table()
    table = {}
    for name in ("occurrence", "concentration"):
        values = scores[f"log_{name}"]
        table[name.capitalize()] = values
        table[f"Rank, {name}"] = values.rank(ascending=False, method="min")
        table[f"{name.capitalize()}, constant variance"] = scores[f"log_{name}_constant"]
    formats = {name: ".0f" if name.startswith("Rank") else ".1f" for name in table}
    return Table(pd.DataFrame(table), "Log-likelihoods (Dorling et al., Table 2)", formats)


def warnings_table(evaluation: Evaluation, costs: Mapping[str, float]) -> Table:
    table = evaluation.warnings(**costs).drop(columns="cases")
    table.columns = [
        "Exceedances", "Warnings", "Hits", "Misses", "False alarms", "Hits, of exceedances",
        "False alarms, of warnings", "Total cost", "Expected cost",
    ]  # fmt: skip
    caption = (
        f"Warnings when a miss costs {costs['miss']:g} and a false alarm "
        f"{costs['false_alarm']:g} (Dorling et al., Table 3)"
    )
    return Table(table, caption, dict.fromkeys(table.columns[5:7], ".1%"))


def mcnemar_table(evaluation: Evaluation, costs: Mapping[str, float]) -> Table:
    names = pd.Index(evaluation.names, name="model")
    table = pd.DataFrame(None, names, evaluation.names, dtype=object)
    for (first, second), test in evaluation.mcnemar(**costs).iterrows():
        table.loc[first, second] = f"{test['p_value']:.4f}"
        table.loc[second, first] = test["fewer_errors"]
    caption = (
        "McNemar's test: p-values above the diagonal, and below it the one with fewer errors "
        "(Dorling et al., Table 4)"
    )
    return Table(table, caption)


def area_table(evaluation: Evaluation) -> Table:
    pooled = evaluation.table()["roc_area"]
    table = pd.DataFrame({"All days": pooled, "Rank": pooled.rank(ascending=False, method="min")})
    folds = evaluation.table("fold")["roc_area"].unstack("fold").reindex(table.index)
    if folds.shape[1] > 1:
        table = table.join(folds).assign(**{"Mean of folds": folds.mean(axis=1)})
    formats = {name: ".0f" if name == "Rank" else ".4f" for name in table.columns}
    return Table(table, "Area under the ROC curve (Dorling et al., Table 5)", formats)


def paper_tables(evaluation: Evaluation, costs: Mapping[str, float]) -> list[Table]:
    """Tables 2 to 5 of Dorling et al."""
    return [
        likelihood_table(evaluation),
        warnings_table(evaluation, costs),
        mcnemar_table(evaluation, costs),
        area_table(evaluation),
    ]


def all_differences(evaluation: Evaluation) -> pd.DataFrame:
    """`differences` for every score that these days allow."""
    both = evaluation.occurred.nunique() == 2
    scores = [score for score in SCORE_NAMES if both or score != "roc_area"]
    return pd.concat({score: evaluation.differences(score) for score in scores}, names=["score"])


def ranked_by_crps(evaluation: Evaluation) -> list[str]:
    """The models of the concentration, best first, without the baselines."""
    return list(evaluation.table()["crps"].drop(list(BASELINES)).dropna().sort_values().index)


def result_tables(
    evaluation: Evaluation, costs: Mapping[str, float], season: str, allowed: int | None
) -> dict[str, pd.DataFrame]:
    """The numbers behind the report, by file name."""
    forecasts = evaluation.forecasts
    q = evaluation.daily_scores["quality"]
    counts = {name: evaluation.season_counts(name, season, allowed) for name in evaluation.names}
    grades = {
        (first, second): quality_table(q.sel(model=first), q.sel(model=second))
        for first, second in combinations(evaluation.concentration_names, 2)
    }
    return {
        "scores": evaluation.table(),
        "scores_by_fold": evaluation.table("fold"),
        "scores_by_season": evaluation.table("season"),
        "score_differences": all_differences(evaluation),
        "warnings": evaluation.warnings(**costs),
        "mcnemar": evaluation.mcnemar(**costs),
        "quality_grades": pd.concat(grades, names=["rows", "columns"]),
        "season_counts": pd.concat(counts, names=["model"]),
        "held_out": forecasts[["probability", "point", "observed"]].to_dataframe(["model", "time"]),
    }
