"""The rules, standard or threshold by which the command judges a forecast."""

import math
from typing import TYPE_CHECKING, Any

from exceedance.core.errors import ExceedanceError, listing, warn

if TYPE_CHECKING:
    from exceedance.inference.record import StudySettings


def regulations(
    fit: Any,
    study: "StudySettings",
    rules: str | None,
    standard: str | None,
    threshold: float | None,
    of_network: bool,
) -> tuple[dict[str, Any], float | None]:
    """The forecast's rules and standard, and a regression's threshold if it has no standard."""
    from exceedance.monitoring.standards import AlertRules, Standard
    from exceedance.monitoring.timeaxis import HOUR

    if threshold is not None and (standard or not 0 <= threshold < math.inf):
        raise ExceedanceError("--threshold takes a level of zero or more, in place of --standard.")
    if not of_network and threshold is None and not standard:
        threshold = study.threshold or getattr(fit.model, "threshold", None)
    if not (rules or standard or study.rules or study.standard) and threshold is None:
        pollutants = fit._pollutants if of_network else [fit.model.target]
        covered = of_network and fit._step == HOUR and set(pollutants) <= {"o3", "pm10"}
        rules, standard = ("mexico-city-2016", "mexico-2014") if covered else (None, "who-2021")
        warn(
            f"Neither --rules nor --standard is given, so {listing(pollutants)} are judged by "
            f"{' and '.join(filter(None, (rules, standard)))}."
        )
    return {
        "rules": AlertRules.load(rules) if rules else study.rules,
        "standard": Standard.load(standard) if standard else study.standard,
    }, threshold
