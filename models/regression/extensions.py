"""The next step that Dorling et al. name: richer distributions than the Gaussian.

Each only changes the graph, as a user's subclass would, and has no accelerator.
"""

from typing import Any

from pydantic import field_validator

from exceedance.models.priors import POSITIVE, Prior, require_family
from exceedance.models.regression.daily import LOG_SD, MEAN
from exceedance.models.regression.design import RegressionDesign
from exceedance.models.regression.model import GammaGLM
from exceedance.models.regression.observing import concentration, target_scale
from exceedance.models.regression.predictor import LinearOrNetwork


class StudentTRegression(LinearOrNetwork):
    """y ~ StudentT(ν, η, σ), log σ = η′: `HeteroscedasticRegression` with heavy tails.

    σ is the scale, which the summary calls "sd". A value drawn below zero is zero, unless the
    training days have negative values.

    Parameters
    ----------
    target : str
        The column to forecast.
    covariates : list of str
        Columns, "log(column)" and "sqrt(column)", and interactions of those, such as "a:log(b)".
    units, statistic : str, optional
        The target's, for a table that does not state them.
    priors : RegressionPriors or dict
        Changes to the defaults, such as ``{"coefficient": ex.Prior("Normal", mu=0, sigma=1)}``.
        Those under "terms" are for single coefficients, by name and in their own units.
    hidden : int
        The number of hidden units; 0 for a linear model.
    nu : Prior
        The prior of the degrees of freedom ν.
    linear : bool
        Whether linear terms stand beside a hidden layer. The paper's networks have none.

    References
    ----------
    Dorling, Foxall, Mandic and Cawley, "Maximum Likelihood Cost Functions for Neural Network
    Models of Air Quality Data".

    Examples
    --------
    >>> import exceedance as ex
    >>> print(ex.StudentTRegression(target="o3", covariates=["temperature"]).nu)
    Gamma(alpha=2, beta=0.1)
    """

    nu: Prior = Prior("Gamma", alpha=2, beta=0.1)
    linear: bool = True
    outputs = (MEAN, LOG_SD)
    likelihood = "student-t"

    @field_validator("nu")
    @classmethod
    def _positive(cls, prior: Prior) -> Prior:
        return require_family(prior, POSITIVE)

    def observe(
        self, name: str, predictor: Any, spread: Any, design: RegressionDesign, **labels: Any
    ) -> Any:
        import pymc as pm

        t = {"nu": self.nu.variable("nu"), "mu": predictor, "sigma": target_scale(design) * spread}
        return concentration(name, pm.StudentT, t, design, **labels)


class DoubleGammaGLM(GammaGLM):
    """y ~ Gamma(mean μ, shape 1/φ), log μ = η, log φ = η′: a dispersion that has covariates too.

    The coefficients of η′ have the prior `log_sd_coefficient`.

    Parameters
    ----------
    target : str
        The column to forecast.
    covariates : list of str
        Columns, "log(column)" and "sqrt(column)", and interactions of those, such as "a:log(b)".
    units, statistic : str, optional
        The target's, for a table that does not state them.
    priors : RegressionPriors or dict
        Changes to the defaults, such as ``{"coefficient": ex.Prior("Normal", mu=0, sigma=1)}``.
        Those under "terms" are for single coefficients, by name and in their own units.
    zeros : {"error", "half"}
        Whether a value of zero or less is refused, or taken as half the least positive one.

    References
    ----------
    Dorling, Foxall, Mandic and Cawley, "Maximum Likelihood Cost Functions for Neural Network
    Models of Air Quality Data".

    Examples
    --------
    >>> import exceedance as ex
    >>> list(ex.DoubleGammaGLM(target="pm10", covariates=["wind_speed"]).named_priors)
    ['intercept_z', 'beta_z', 'log_dispersion_intercept_z', 'log_dispersion_beta_z']
    """

    outputs = (MEAN, "log_dispersion_")
    noise = None

    @property
    def _spread_intercept_prior(self) -> Prior:
        """Of log φ, where √φ is the coefficient of variation."""
        return Prior("Normal", mu=-2, sigma=1.5)

    def observe(
        self, name: str, predictor: Any, spread: Any, design: RegressionDesign, **labels: Any
    ) -> Any:
        return super().observe(name, predictor, 1 / spread, design, **labels)
