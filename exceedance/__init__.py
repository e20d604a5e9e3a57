"""How likely it is that an air-quality limit is broken or an alert is called.

Names load on first use, so that importing the package is quick and never loads PyMC.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from exceedance import datasets, posterior, reporting
    from exceedance.core.errors import ConvergenceWarning, ExceedanceError, ExceedanceWarning
    from exceedance.inference.fitting import fit, from_pymc, load
    from exceedance.inference.forecasting.backtest.run import backtest
    from exceedance.inference.outlook import year_outlook
    from exceedance.inference.regression.selection import select_terms
    from exceedance.inference.separate_fits import fit_each
    from exceedance.inference.space_time.holdout import holdout_scores
    from exceedance.inference.space_time.prospective import predict_prospectively
    from exceedance.inference.validation.compare import compare
    from exceedance.inference.validation.evaluate import evaluate
    from exceedance.inference.validation.prior_check import prior_check
    from exceedance.models.base import Model
    from exceedance.models.field.model import SpaceTimeGP
    from exceedance.models.forecaster.model import NetworkForecaster
    from exceedance.models.forecaster.priors import ForecasterPriors
    from exceedance.models.hmm.model import ExceedanceHMM
    from exceedance.models.labels import draws_from_pymc
    from exceedance.models.priors import Prior
    from exceedance.models.regression.extensions import DoubleGammaGLM, StudentTRegression
    from exceedance.models.regression.model import (
        GammaGLM,
        GaussianRegression,
        HeteroscedasticRegression,
        LogisticRegression,
        SqrtRegression,
    )
    from exceedance.models.space_time.model import SpaceTimeAR, SpaceTimePriors
    from exceedance.models.trend.model import WeatherAdjustedTrend
    from exceedance.monitoring.averaging import running_mean
    from exceedance.monitoring.daily.table import daily_features
    from exceedance.monitoring.gaps import fill_from_neighbours, filled_counts, measured_only
    from exceedance.monitoring.inspection import inspect
    from exceedance.monitoring.reading import read, read_guidance
    from exceedance.monitoring.screening import screen
    from exceedance.monitoring.simulated_city import simulate_city
    from exceedance.monitoring.standards import AlertRules, Standard
    from exceedance.posterior.law.station_counts import daily_counts

__all__ = [
    "AlertRules",
    "ConvergenceWarning",
    "DoubleGammaGLM",
    "ExceedanceError",
    "ExceedanceHMM",
    "ExceedanceWarning",
    "ForecasterPriors",
    "GammaGLM",
    "GaussianRegression",
    "HeteroscedasticRegression",
    "LogisticRegression",
    "Model",
    "NetworkForecaster",
    "Prior",
    "SpaceTimeAR",
    "SpaceTimeGP",
    "SpaceTimePriors",
    "SqrtRegression",
    "Standard",
    "StudentTRegression",
    "WeatherAdjustedTrend",
    "backtest",
    "compare",
    "daily_counts",
    "daily_features",
    "datasets",
    "draws_from_pymc",
    "evaluate",
    "fill_from_neighbours",
    "filled_counts",
    "fit",
    "fit_each",
    "from_pymc",
    "holdout_scores",
    "inspect",
    "load",
    "measured_only",
    "posterior",
    "predict_prospectively",
    "prior_check",
    "read",
    "read_guidance",
    "reporting",
    "running_mean",
    "screen",
    "select_terms",
    "simulate_city",
    "year_outlook",
]

_HOMES = {
    "inference.forecasting.backtest.run": ("backtest",),
    "inference.validation.compare": ("compare",),
    "inference.validation.evaluate": ("evaluate",),
    "inference.validation.prior_check": ("prior_check",),
    "inference.fitting": ("fit", "from_pymc", "load"),
    "models.base": ("Model",),
    "models.labels": ("draws_from_pymc",),
    "models.regression.extensions": ("DoubleGammaGLM", "StudentTRegression"),
    "inference.space_time.holdout": ("holdout_scores",),
    "inference.outlook": ("year_outlook",),
    "inference.space_time.prospective": ("predict_prospectively",),
    "inference.regression.selection": ("select_terms",),
    "inference.separate_fits": ("fit_each",),
    "models.field.model": ("SpaceTimeGP",),
    "models.hmm.model": ("ExceedanceHMM",),
    "models.forecaster.model": ("NetworkForecaster",),
    "models.forecaster.priors": ("ForecasterPriors",),
    "models.priors": ("Prior",),
    "models.regression.model": (
        "GammaGLM",
        "GaussianRegression",
        "HeteroscedasticRegression",
        "LogisticRegression",
        "SqrtRegression",
    ),
    "models.space_time.model": ("SpaceTimeAR", "SpaceTimePriors"),
    "models.trend.model": ("WeatherAdjustedTrend",),
    "monitoring.averaging": ("running_mean",),
    "monitoring.daily.table": ("daily_features",),
    "core.errors": ("ConvergenceWarning", "ExceedanceError", "ExceedanceWarning"),
    "monitoring.gaps": ("fill_from_neighbours", "filled_counts", "measured_only"),
    "monitoring.inspection": ("inspect",),
    "monitoring.reading": ("read", "read_guidance"),
    "monitoring.screening": ("screen",),
    "monitoring.simulated_city": ("simulate_city",),
    "monitoring.standards": ("AlertRules", "Standard"),
    "posterior.law.station_counts": ("daily_counts",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return version("exceedance")
    if name in ("datasets", "inference", "models", "monitoring", "posterior", "reporting"):
        return import_module(f"exceedance.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"exceedance.{home}"), name)
    raise AttributeError(f"module 'exceedance' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
