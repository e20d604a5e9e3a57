"""Tomorrow's concentration or exceedance at one station, given inputs known today.

Each model's `observe` writes its likelihood, given the predictor η of `predictor.py`.
"""

from typing import Any, ClassVar, Literal

import numpy as np

from exceedance.core.errors import ExceedanceError
from exceedance.models.base import accelerated
from exceedance.models.priors import Prior
from exceedance.models.regression import predict
from exceedance.models.regression.daily import LOG_SD, MEAN
from exceedance.models.regression.design import RegressionDesign, RegressionTraining
from exceedance.models.regression.observing import concentration, observed, target_scale
from exceedance.models.regression.predict import Distribution
from exceedance.models.regression.predictor import LinearOrNetwork, Regression
from exceedance.models.regression.priors import shared_among
from exceedance.monitoring.daily.days import Days


@accelerated
class GammaGLM(Regression):
    """y ~ Gamma(mean μ, shape 1/φ), log μ = η (Stadlober et al., Equation 2).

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
    Stadlober, Hübnerová, Michálek and Kolář, "Forecasting of Daily PM10 Concentrations in Brno
    and Graz by Different Regression Approaches".

    Examples
    --------
    >>> import exceedance as ex
    >>> model = ex.GammaGLM(target="pm10", covariates=["log(pm10_lag)", "wind_speed"])
    >>> list(model.named_priors)
    ['intercept_z', 'beta_z', 'shape']
    """

    zeros: Literal["error", "half"] = "error"
    noise: ClassVar[str | None] = "shape"
    likelihood = "gamma"

    # On the log scale, the priors of the other links would allow factors of thousands.
    @property
    def _intercept_prior(self) -> Prior:
        return Prior("Normal", mu=0, sigma=0.5)

    @property
    def _coefficient_prior(self) -> Prior:
        return shared_among(len(self.covariates), 0.6)

    def observe(
        self, name: str, predictor: Any, spread: Any, design: RegressionDesign, **labels: Any
    ) -> Any:
        import pymc as pm

        data = observed(name, self.response(design.y, design.training.floor), **labels)
        if not design.for_fitting:  # pm.set_data may bring a zero, where the density can be +inf
            zero = (self.zeros == "half" and design.training.floor) or -1.0
            data["observed"] = pm.math.where(data["observed"] <= 0, zero, data["observed"])
        return pm.Gamma(name, alpha=spread, beta=spread * np.exp(-predictor), **data)

    def check_target(self, y: np.ndarray, days: Days) -> None:
        if (y <= 0).any() and (self.zeros == "error" or y.max() <= 0):
            raise ExceedanceError(
                f"{self.target} is zero or negative on {days.first(y <= 0)}, which a gamma "
                'distribution cannot be. Mark those days as missing, set zeros="half" to use half '
                "the least positive value, or use SqrtRegression."
            )

    def response(self, y: np.ndarray, floor: float | None) -> np.ndarray:
        return np.where(y <= 0, floor or np.nan, y)

    def scaling(self, response: np.ndarray) -> tuple[float, float]:
        return float(np.log(response.mean())), 1.0

    def standardised(self, design: RegressionDesign) -> np.ndarray:
        return self.response(design.y, design.training.floor) / np.exp(design.training.centre)

    def distribution(
        self, predictor: Any, spread: Any, training: RegressionTraining
    ) -> Distribution:
        return predict.Gamma(np.exp(predictor), spread, training.floor)


@accelerated
class SqrtRegression(Regression):
    """√y ~ Normal(η, σ²) (Stadlober et al., Equation 1). A root drawn below zero is zero.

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

    References
    ----------
    Stadlober, Hübnerová, Michálek and Kolář, "Forecasting of Daily PM10 Concentrations in Brno
    and Graz by Different Regression Approaches".

    Examples
    --------
    >>> import exceedance as ex
    >>> model = ex.SqrtRegression(target="pm10", covariates=["sqrt(pm10_lag)", "wind_speed"])
    >>> list(model.named_priors)
    ['intercept_z', 'beta_z', 'sigma_z']
    """

    noise = "sigma_z"
    likelihood = "normal"

    @property
    def _intercept_prior(self) -> Prior:
        return Prior("Normal", mu=0, sigma=1)

    @property
    def _coefficient_prior(self) -> Prior:
        return shared_among(len(self.covariates), 1.5)

    def observe(
        self, name: str, predictor: Any, spread: Any, design: RegressionDesign, **labels: Any
    ) -> Any:
        import pymc as pm

        root = {"mu": predictor, "sigma": target_scale(design) * spread}
        return concentration(name, pm.Normal, root, design, power=2, **labels)

    def check_target(self, y: np.ndarray, days: Days) -> None:
        if (y < 0).any():
            raise ExceedanceError(
                f"{self.target} is negative on {days.first(y < 0)}, and has no square root. Set "
                "those values to zero, or mark them as missing."
            )

    def response(self, y: np.ndarray, floor: float | None) -> np.ndarray:
        return np.sqrt(y)

    def distribution(
        self, predictor: Any, spread: Any, training: RegressionTraining
    ) -> Distribution:
        return predict.SquaredNormal(predictor, training.scale * spread, training.floor)


class _NormalErrors(LinearOrNetwork):
    linear: bool = True
    likelihood = "normal"

    def observe(
        self, name: str, predictor: Any, spread: Any, design: RegressionDesign, **labels: Any
    ) -> Any:
        import pymc as pm

        normal = {"mu": predictor, "sigma": target_scale(design) * spread}
        return concentration(name, pm.Normal, normal, design, **labels)

    def distribution(
        self, predictor: Any, spread: Any, training: RegressionTraining
    ) -> Distribution:
        return predict.Normal(predictor, training.scale * spread, training.floor)


@accelerated
class GaussianRegression(_NormalErrors):
    """y ~ Normal(η, σ²) (Dorling et al., Section 3.2): GLM-HoGR, or with `hidden` MLP-HoGR.

    A value drawn below zero is zero, unless the training days have negative values.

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
    linear : bool
        Whether linear terms stand beside a hidden layer. The paper's networks have none.

    References
    ----------
    Dorling, Foxall, Mandic and Cawley, "Maximum Likelihood Cost Functions for Neural Network
    Models of Air Quality Data".

    Examples
    --------
    >>> import exceedance as ex
    >>> model = ex.GaussianRegression(target="o3", covariates=["temperature"], hidden=16)
    >>> list(model.weight_classes)
    ['input_weights', 'beta_z', 'output_weights']
    """

    noise = "sigma_z"


@accelerated
class HeteroscedasticRegression(_NormalErrors):
    """y ~ Normal(η, σ²), log σ = η′ (Dorling et al., Equation 4): with `hidden`, MLP-HeGR.

    η′ is a second predictor of the same form, which shares the hidden units. A value drawn below
    zero is zero, unless the training days have negative values.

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
    linear : bool
        Whether linear terms stand beside a hidden layer. The paper's networks have none.

    References
    ----------
    Dorling, Foxall, Mandic and Cawley, "Maximum Likelihood Cost Functions for Neural Network
    Models of Air Quality Data".

    Examples
    --------
    >>> import exceedance as ex
    >>> model = ex.HeteroscedasticRegression(target="o3", covariates=["temperature"])
    >>> list(model.named_priors)
    ['intercept_z', 'beta_z', 'log_sd_intercept_z', 'log_sd_beta_z']
    """

    outputs = (MEAN, LOG_SD)


@accelerated
class LogisticRegression(LinearOrNetwork):
    """P(y > threshold) = 1 / (1 + exp(−η)) (Dorling et al., Equation 1): GLM-LR or MLP-LR.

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
    threshold : float, optional
        The value to exceed. A target that is already 1 or 0 needs none.
    linear : bool
        Whether linear terms stand beside a hidden layer. The paper's networks have none.

    References
    ----------
    Dorling, Foxall, Mandic and Cawley, "Maximum Likelihood Cost Functions for Neural Network
    Models of Air Quality Data".

    Examples
    --------
    >>> import exceedance as ex
    >>> ex.LogisticRegression(target="o3", covariates=["temperature"], threshold=120).level
    120.0
    """

    threshold: float | None = None
    linear: bool = True
    likelihood = "bernoulli"

    def observe(
        self, name: str, predictor: Any, spread: Any, design: RegressionDesign, **labels: Any
    ) -> Any:
        import pymc as pm

        # A whole number cannot be NaN, so an unknown event is one that cannot happen.
        events = np.where(np.isnan(design.y), -1, self.outcome(design.y)).astype(np.int64)
        return pm.Bernoulli(name, logit_p=predictor, **observed(name, events, **labels))

    @property
    def level(self) -> float:
        """The value above which the target counts as an exceedance."""
        return 0.0 if self.threshold is None else self.threshold

    @property
    def _threshold(self) -> float:
        return self.level

    def check_target(self, y: np.ndarray, days: Days) -> None:
        if self.threshold is None and not np.isin(y, (0, 1)).all():
            raise ExceedanceError(
                f"Say which values of {self.target} exceed: LogisticRegression(..., threshold=50)."
            )

    def outcome(self, y: np.ndarray) -> np.ndarray:
        return (y > self.level).astype(float)

    def response(self, y: np.ndarray, floor: float | None) -> np.ndarray:
        return self.outcome(y)

    def scaling(self, response: np.ndarray) -> tuple[float, float]:
        return 0.0, 1.0

    def distribution(
        self, predictor: Any, spread: Any, training: RegressionTraining
    ) -> Distribution:
        return predict.Bernoulli(predictor, spread)
