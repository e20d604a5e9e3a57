"""The priors of `NetworkForecaster`. Terms and targets are standardised, so they have no units."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field, PositiveFloat, ValidationInfo, field_validator

from exceedance.core.errors import suggest
from exceedance.core.spec import Spec


class Shrinkage(NamedTuple):
    """A term's prior: the sd of its coefficient's daily mean, and of its first daily harmonic.

    The harmonic with j cycles a day has the sd `wave` / j, up to j = `cycles`.
    """

    mean: PositiveFloat
    wave: PositiveFloat
    cycles: Annotated[int, Field(ge=0, le=12)]


DEFAULTS: dict[str, dict[str, Any]] = {
    "city": {
        "intercept": Shrinkage(0.1, 0.1, 12),
        "season": Shrinkage(0.1, 0.1, 4),
        "weekday": Shrinkage(0.03, 0.05, 4),
        "own recent": Shrinkage(0.5, 0.2, 4),
        "own earlier": Shrinkage(0.2, 0.05, 2),
        "other now": Shrinkage(0.3, 0.1, 3),
        "other recent": Shrinkage(0.1, 0.05, 2),
        "other earlier": Shrinkage(0.02, 0.02, 1),
        "guidance": Shrinkage(0.1, 0.05, 2),
    },
    "station": {
        "intercept": Shrinkage(0.2, 0.2, 4),
        "season": Shrinkage(0.03, 0.03, 1),
        "weekday": Shrinkage(0.02, 0.02, 1),
        "own recent": Shrinkage(0.5, 0.2, 2),
        "own earlier": Shrinkage(0.3, 0.1, 1),
        "city": Shrinkage(0.2, 0.2, 2),
        "other": Shrinkage(0.05, 0.05, 1),
        "guidance": Shrinkage(0.05, 0.03, 1),
    },
    "day": {
        "intercept": 0.05,
        "season": 0.025,
        "weekday": 0.05,
        "level": 0.025,
        "last days": 0.05,
        "last hour": 0.05,
        "past": 0.05,
        "guidance": 0.05,
        "interactions": 0.05,
        "curves": 0.05,
        "network": 0.05,
    },
}


class ForecasterPriors(Spec):
    """The priors of `NetworkForecaster`. Whatever is not named keeps its default.

    Parameters
    ----------
    city, station : dict
        For a group of terms in the hourly equations, (mean, wave, cycles): the standard deviation
        of a coefficient's daily mean, that of its first daily harmonic, and their number.
    day : dict
        For a group of terms in the days' regressions, where the prior of its coefficients'
        standard deviation is centred. That deviation is learnt, with a prior weight of two terms.
    station_share : float
        A station's coefficient departs from the network's by this share of the latter's prior sd.
    variance_rows : float
        The weight of the prior on each hour's error variance, in rows.
    nu, day_nu, station_nu : float
        The degrees of freedom of the hourly errors, of the network's days, and of a station's
        departure from those. Fewer mean heavier tails.
    day_spread : float
        The prior standard deviation of a coefficient of the logarithm of the days' spread.

    Examples
    --------
    >>> import exceedance as ex
    >>> priors = ex.ForecasterPriors(city={"weekday": (0.1, 0.1, 2)}, nu=12)
    >>> priors.city["weekday"].mean, priors.city["season"].mean
    (0.1, 0.1)
    """

    city: dict[str, Shrinkage] = DEFAULTS["city"]
    station: dict[str, Shrinkage] = DEFAULTS["station"]
    day: dict[str, PositiveFloat] = DEFAULTS["day"]
    station_share: PositiveFloat = 0.3
    variance_rows: Annotated[float, Field(ge=1)] = 10
    nu: Annotated[float, Field(ge=3)] = 16
    day_nu: Annotated[float, Field(ge=3)] = 8
    station_nu: Annotated[float, Field(ge=3)] = 5
    day_spread: PositiveFloat = 0.1

    @field_validator("city", "station", "day")
    @classmethod
    def _with_defaults(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        defaults = DEFAULTS[str(info.field_name)]
        if unknown := [name for name in given if name not in defaults]:
            raise ValueError(f"unknown group {unknown[0]!r}. {suggest(unknown[0], defaults)}")
        return defaults | given
