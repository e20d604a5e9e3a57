"""A next-day study's `[models.NAME]` tables, and each paper's own candidates."""

from typing import Any, Literal, cast

import pandas as pd
from pydantic import ConfigDict

from exceedance.core.errors import ExceedanceError
from exceedance.core.spec import Spec
from exceedance.inference.registry import model_class
from exceedance.models.regression.predictor import Regression

# More units than the data need: with few, chains settle on different ones and do not mix.
_HIDDEN_UNITS = 16


class Candidate(Spec):
    """Keys other than these are arguments of the model."""

    model_config = ConfigDict(extra="allow")

    type: Literal[
        "GammaGLM",
        "SqrtRegression",
        "GaussianRegression",
        "HeteroscedasticRegression",
        "LogisticRegression",
        "StudentTRegression",
        "DoubleGammaGLM",
    ]
    select: bool = False

    def model(self, name: str, days: pd.DataFrame, threshold: float) -> Regression:
        """By default on all inputs, with the log of the lag under the gamma as in the paper."""
        target = str(days.columns[0])
        own = self.model_extra or {}
        if "target" in own:
            raise ExceedanceError(f"[models.{name}] takes no target. It stands under [features].")
        lag = f"{target}_lag"
        covariates = days.attrs["inputs"]
        if self.type.endswith("GammaGLM") and lag in covariates and not (days[lag] <= 0).any():
            covariates = [f"log({lag})" if term == lag else term for term in covariates]
        defaults: dict[str, Any] = {"target": target, "covariates": covariates}
        defaults |= {"threshold": threshold} if self.type == "LogisticRegression" else {}
        kind = cast(type[Regression], model_class(self.type))
        return kind.from_mapping(defaults | own, f"[models.{name}]")


def default_candidates(paper: str | None) -> dict[str, Candidate]:
    if paper != "berlin":
        return {
            "GLM": Candidate(type="GammaGLM", select=paper is not None),
            "LM": Candidate(type="SqrtRegression", select=paper is not None),
        }
    network: dict[str, Any] = {"hidden": _HIDDEN_UNITS}
    return {
        "GLM-LR": Candidate(type="LogisticRegression"),
        "MLP-LR": Candidate(type="LogisticRegression", **network),
        "GLM-HoGR": Candidate(type="GaussianRegression"),
        "MLP-HoGR": Candidate(type="GaussianRegression", **network),
        "MLP-HeGR": Candidate(type="HeteroscedasticRegression", **network),
    }
