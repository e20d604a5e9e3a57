"""Simulation-based calibration of the daily regressions' sampler."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from exceedance.inference.family import Request
from exceedance.inference.graph import INTERPRETED, quiet_pymc
from exceedance.inference.regression.fitting import sample_posterior
from exceedance.inference.validation.calibration.ranks import Case, Trial
from exceedance.models.draws import stream
from exceedance.models.regression import extensions
from exceedance.models.regression import model as regressions
from exceedance.models.regression.design import RegressionDesign
from exceedance.models.regression.predictor import Regression
from exceedance.models.regression.scaling import Parameters

_DAYS = 40
_TERMS = ["a", "b"]
# So far above zero that no simulated root or concentration falls below it.
_CENTRE = 1000.0


@cache
def _design() -> RegressionDesign:
    """Fixed inputs. The scaling of the target is fixed too, since the priors rest on it."""
    days = pd.DataFrame(stream(0, "inputs").uniform(size=(_DAYS, 3)), columns=["y", *_TERMS])
    return regressions.GaussianRegression(target="y", covariates=_TERMS).prepare(days)


def _from_the_prior(model: Regression, design: RegressionDesign, seed: int) -> Parameters:
    """One draw of the graph's parameters, each on (1, ...), and of its outcome."""
    import pymc as pm

    with quiet_pymc():
        graph = model.graph(design, design.training)
        variables = graph.free_RVs + graph.deterministics + graph.observed_RVs
        drawn = pm.draw(variables, random_seed=seed, mode=INTERPRETED)
    return {v.name: np.array(x, float)[None] for v, x in zip(variables, drawn, strict=True)}


def _quantities(model: Regression, parameters: Parameters) -> dict[str, np.ndarray]:
    """Predictors at the centre and at two corners, which are identified in a network too."""
    found = {name: parameters[name] for name in (model.noise or "", "nu") if name in parameters}
    inputs = {"(0, 0)": [0, 0], "(1, -1)": [1, -1], "(-1, -1)": [-1, -1]}
    predictors = model.predictors(parameters, np.array(list(inputs.values()), float).T)
    for output, values in zip(model.outputs, predictors, strict=True):
        found |= {f"{output}predictor at {x}": v for x, v in zip(inputs, values.T, strict=True)}
    return found | {"size of beta_z": np.abs(parameters["beta_z"]).sum(axis=-1)}


def _trial(model: Regression, seed: int) -> Trial:
    centre = _CENTRE if model.likelihood in ("normal", "student-t") else 0.0
    training = _design().training.replace(centre=centre, scale=1.0)
    design = replace(_design(), training=training, for_fitting=True)
    truth = _from_the_prior(model, design, seed)
    options = {"draws": 400, "tune": 300, "chains": 1, "target_accept": 0.9, "backend": "numba"}
    days = design.days.frame.assign(y=truth["y"][0])  # on which a changed graph is examined
    request = Request(model, days, None, "nuts", seed, False, options)
    groups = sample_posterior(request, replace(design, y=truth["y"][0]), options)
    drawn = _quantities(
        model, {str(name): np.concatenate(v.values) for name, v in groups["posterior"].items()}
    )
    return {name: (value.item(), drawn[name]) for name, value in _quantities(model, truth).items()}


def _case(kind: type[Regression], **settings: int) -> Case:
    return partial(
        _trial, kind.from_mapping({"target": "y", "covariates": _TERMS} | settings, "sbc")
    )


CASES: dict[str, Case] = {
    "gamma-nuts": _case(regressions.GammaGLM),
    "sqrt-nuts": _case(regressions.SqrtRegression),
    "gaussian-nuts": _case(regressions.GaussianRegression),
    "heteroscedastic-nuts": _case(regressions.HeteroscedasticRegression),
    "logistic-nuts": _case(regressions.LogisticRegression),
    "student-t-nuts": _case(extensions.StudentTRegression),
    "double-gamma-nuts": _case(extensions.DoubleGammaGLM),
    "gaussian-network-nuts": _case(regressions.GaussianRegression, hidden=2),
    "heteroscedastic-network-nuts": _case(regressions.HeteroscedasticRegression, hidden=2),
    "logistic-network-nuts": _case(regressions.LogisticRegression, hidden=2),
}
