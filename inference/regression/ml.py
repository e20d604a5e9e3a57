"""Maximum likelihood for the linear daily models, on standardised inputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from exceedance.core.errors import ExceedanceError, silenced
from exceedance.inference.regression.objective import Objective
from exceedance.models.regression.design import RegressionDesign
from exceedance.models.regression.predictor import Regression

_USE_NUTS = 'Use method="nuts", whose priors keep the estimates finite, or fewer covariates.'
_LEAST_SD = 1e-6  # of the target's own
_LEAST_INFORMATION = 1e-4  # a standard error of 100, for a standardised parameter


@dataclass(frozen=True)
class Optimum:
    """Standardised parameters, and measures of fit.

    The covariance is of the coefficients, and then of any variables that a subclass adds.
    """

    parameters: dict[str, np.ndarray]
    covariance: np.ndarray | None
    statistics: dict[str, float]


def maximum_likelihood(model: Regression, design: RegressionDesign) -> Optimum:
    x = np.c_[np.ones(len(design.x)), design.x]
    z = model.standardised(design)
    if model.likelihood == "gamma":
        found = _gamma(x, z)
    elif model.likelihood == "bernoulli":
        _require_overlap(design.x, z)
        found = _logistic(x, z)
    elif model.noise:
        found = _least_squares(x, z)
        found.statistics["sigma"] = found.spread * design.training.scale
    else:
        found = _heteroscedastic(x, z)
    parameters: dict[str, np.ndarray] = {}
    for output, row in zip(model.outputs, found.coefficients.reshape(-1, x.shape[1]), strict=True):
        parameters |= {f"{output}intercept_z": np.array(row[0]), f"{output}beta_z": row[1:]}
    at_maximum = {name: values[None] for name, values in parameters.items()}
    if model.noise:
        parameters[model.noise] = np.array(found.spread)
        at_maximum[model.noise] = np.array([found.ml_spread])
    distribution = model.given(at_maximum, design.x, design.training)
    log_likelihood = float(distribution.log_density(model.outcome(design.y)[:, None]).sum())
    count = len(found.coefficients)
    statistics = {"days": len(z), "degrees_of_freedom": len(z) - count} | found.statistics
    statistics |= _akaike(log_likelihood, count + bool(model.noise))
    return Optimum(parameters, found.covariance, statistics)


def graph_maximum(objective: Objective) -> Optimum:
    """The maximum for any graph, with errors from the observed information."""
    from statsmodels.tools.numdiff import approx_fprime

    model = objective.model
    days = len(objective.design.y)
    if model.likelihood == "bernoulli":
        _require_overlap(objective.design.x, model.standardised(objective.design))

    def cost(vector: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective.with_gradient(vector)
        return (-value / days if np.isfinite(value) else np.inf), -gradient / days

    def reported(vector: np.ndarray) -> np.ndarray:
        named = objective.named(vector) | objective.added(vector)
        return np.concatenate([np.ravel(v) for name, v in named.items() if name != model.noise])

    with silenced(RuntimeWarning), np.errstate(all="ignore"):
        best = optimize.minimize(
            cost, objective.start, jac=True, method="BFGS", options={"gtol": 1e-9}
        )
        hessian = approx_fprime(best.x, lambda vector: cost(vector)[1], centered=True)
    information = days * np.atleast_2d(hessian + hessian.T) / 2
    definite = (
        np.isfinite(information).all() and linalg.eigvalsh(information)[0] > _LEAST_INFORMATION
    )
    # Newton's next step would gain half of this in log-likelihood.
    if not (definite and days**2 * best.jac @ np.linalg.solve(information, best.jac) < 1e-4):
        raise ExceedanceError(
            f"The likelihood of {type(model).__name__}'s graph has no single maximum: the data do "
            f"not determine all of its parameters. {_USE_NUTS}"
        )
    jacobian = np.atleast_2d(approx_fprime(best.x, reported, centered=True))
    covariance = jacobian @ np.linalg.solve(information, jacobian.T)
    common = {"days": days, "degrees_of_freedom": days - objective.size + bool(model.noise)}
    measures = common | _akaike(objective.log_likelihood(best.x), objective.size)
    return Optimum(objective.named(best.x) | objective.added(best.x), covariance, measures)


def _akaike(log_likelihood: float, parameters: int) -> dict[str, float]:
    """The likelihood is on the scale of the concentration, or of the event."""
    return {"log_likelihood": log_likelihood, "aic": 2 * (parameters - log_likelihood)}


def _require_overlap(inputs: np.ndarray, events: np.ndarray) -> None:
    if reason := separation(inputs, events):
        raise ExceedanceError(f"{reason}, so the likelihood has no maximum. {_USE_NUTS}")


def separation(inputs: np.ndarray, events: np.ndarray) -> str | None:
    """Why a logistic likelihood has no maximum, or None if it has one.

    A linear programme looks for a direction that puts no day on the wrong side.
    """
    if events.min() == events.max():
        return f"{'Every' if events[0] else 'No'} training day exceeds the threshold"
    signed = np.c_[np.ones(len(events)), inputs] * (2 * events - 1)[:, None]
    best = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(len(events)), bounds=(-1, 1))
    if best.success and -best.fun > 1e-5:
        return (
            "The covariates separate the days that exceed from the others, perfectly or for a "
            "group of days (separation)"
        )
    return None


@dataclass(frozen=True)
class _Estimates:
    coefficients: np.ndarray
    covariance: np.ndarray
    statistics: dict[str, float]
    spread: float = np.nan  # the unbiased estimate, for standard errors and draws
    ml_spread: float = np.nan  # the one that maximises the likelihood


def _glm(x: np.ndarray, z: np.ndarray, family: Any) -> Any:
    from statsmodels.genmod.generalized_linear_model import GLM
    from statsmodels.tools.sm_exceptions import ModelWarning

    # Convergence is checked below.
    with silenced(ModelWarning, RuntimeWarning), np.errstate(all="ignore"):
        try:
            result = GLM(z, x, family).fit(maxiter=300, tol=1e-10, tol_criterion="params")
        except ValueError:
            result = None
    if result is None or not result.converged or not np.isfinite(result.bse).all():
        raise ExceedanceError(f"Maximum likelihood did not converge. {_USE_NUTS}")
    return result


def _gamma(x: np.ndarray, z: np.ndarray) -> _Estimates:
    from statsmodels.genmod import families

    result = _glm(x, z, families.Gamma(families.links.Log()))
    _require_noise(np.sqrt(result.scale))
    half_mean_deviance = result.deviance / (2 * len(z))
    log_shape = optimize.brentq(
        lambda k: k - special.digamma(np.exp(k)) - half_mean_deviance, -20, 40
    )
    found = {
        "deviance": result.deviance,
        "dispersion": result.scale,
        "anscombe": np.sum(9 * (np.cbrt(z / result.mu) - 1) ** 2),
        "r_squared": 1 - np.sum((z - result.mu) ** 2) / (len(z) * z.var()),
    }
    return _Estimates(
        result.params, result.cov_params(), found, 1 / result.scale, np.exp(log_shape)
    )


def _logistic(x: np.ndarray, z: np.ndarray) -> _Estimates:
    from statsmodels.genmod import families

    result = _glm(x, z, families.Binomial())
    return _Estimates(result.params, result.cov_params(), {"deviance": result.deviance})


def _least_squares(x: np.ndarray, z: np.ndarray) -> _Estimates:
    inverse = np.linalg.pinv(x)
    squares = np.sum((z - x @ (inverse @ z)) ** 2)
    variance = squares / (len(z) - x.shape[1])
    _require_noise(np.sqrt(variance))
    found = {"r_squared": 1 - squares / (len(z) * z.var())}
    covariance = variance * inverse @ inverse.T
    return _Estimates(inverse @ z, covariance, found, np.sqrt(variance), np.sqrt(squares / len(z)))


def _heteroscedastic(x: np.ndarray, z: np.ndarray) -> _Estimates:
    """Equation 4 of Dorling et al., with errors from the expected information."""

    def cost(both: np.ndarray) -> tuple[float, np.ndarray]:
        mean, log_sd = both.reshape(2, -1) @ x.T
        errors = (z - mean) * np.exp(-log_sd)
        scores = np.stack([-errors * np.exp(-log_sd), 1 - errors**2])
        return np.mean(errors**2 / 2 + log_sd), (scores @ x).ravel() / len(z)

    homoscedastic = _least_squares(x, z)
    sd = homoscedastic.spread
    start = np.r_[homoscedastic.coefficients, np.log(sd), np.zeros(x.shape[1] - 1)]
    with np.errstate(all="ignore"):
        best = optimize.minimize(cost, start, jac=True, method="BFGS", options={"gtol": 1e-8})
        mean, log_sd = best.x.reshape(2, -1) @ x.T
    if not (np.abs(best.jac).max() * sd < 1e-4 and log_sd.min() > np.log(_LEAST_SD)):
        raise ExceedanceError(
            f"The likelihood has no maximum: the variance of some days falls to zero. {_USE_NUTS}"
        )
    information = linalg.block_diag((x.T * np.exp(-2 * log_sd)) @ x, 2 * x.T @ x)
    r_squared = 1 - np.mean((z - mean) ** 2) / z.var()
    return _Estimates(best.x, np.linalg.inv(information), {"r_squared": r_squared})


def _require_noise(sd: float) -> None:
    if not sd > _LEAST_SD:
        raise ExceedanceError(
            "The covariates give the target exactly. Leave out any that is computed from it."
        )
