"""The regressions' priors, as settings."""

from pydantic import Field, field_validator

from exceedance.core.spec import Spec
from exceedance.models.priors import POSITIVE, REAL, Prior, require_family


class RegressionPriors(Spec):
    """Priors for standardised inputs and a standardised target, so that units do not matter.

    `intercept` and `coefficient` are by default the model's own, which suit its link. `terms` has
    priors for single coefficients, under the names and in the units of a fit's `summary`.
    """

    intercept: Prior | None = None
    coefficient: Prior | None = None
    sigma: Prior = Prior("HalfNormal", sigma=1)
    shape: Prior = Prior("LogNormal", mu=2, sigma=2)
    log_sd_coefficient: Prior = Prior("Normal", mu=0, sigma=0.3)
    hidden_bias: Prior = Prior("Normal", mu=0, sigma=1)
    # A network's Laplace scale for each class of weights, times the root of the class's fan-in.
    weight_scale: Prior = Prior("LogNormal", mu=-0.7, sigma=0.7)
    terms: dict[str, Prior] = Field(default_factory=dict)

    @field_validator("intercept", "coefficient", "log_sd_coefficient", "hidden_bias")
    @classmethod
    def _real(cls, prior: Prior | None) -> Prior | None:
        return None if prior is None else require_family(prior, REAL)

    @field_validator("sigma", "shape", "weight_scale")
    @classmethod
    def _positive(cls, prior: Prior) -> Prior:
        return require_family(prior, POSITIVE)

    @field_validator("terms")
    @classmethod
    def _of_one_number(cls, priors: dict[str, Prior]) -> dict[str, Prior]:
        return {term: require_family(prior, REAL | POSITIVE) for term, prior in priors.items()}


def shared_among(inputs: int, scale: float) -> Prior:
    """A coefficient's prior, under which the sum of the terms is as wide for any number of them."""
    return Prior("StudentT", nu=5, mu=0, sigma=scale / max(inputs, 1) ** 0.5)
