"""A forecast's events in words."""

from collections.abc import Mapping

from exceedance.monitoring.limit_rules import Measure
from exceedance.monitoring.quantities import label
from exceedance.monitoring.standards import AlertRules, Regulation, Standard
from exceedance.posterior.law.probability_alerts import phase_event
from exceedance.posterior.source import unit_change


def meanings(
    rules: AlertRules | None, standard: Standard | None, units: Mapping[str, str]
) -> dict[str, str]:
    """What makes each event, with its levels in the data's `units` too."""

    def words(measure: Measure, level: float, strict: bool, regulation: Regulation) -> str:
        own = units[measure.pollutant]
        factor, offset = unit_change(own, measure, regulation)
        converted = f" ({float(f'{(level - offset) / factor:.3g}'):g} {own})"
        return (
            f"{label(measure.pollutant)} {measure.statistic} {'above' if strict else 'at least'} "
            f"{level:g} {measure.units}{'' if (factor, offset) == (1, 0) else converted}"
        )

    found: dict[str, list[str]] = {}
    if rules is not None:
        for trigger in (trigger for trigger in rules.triggers if trigger.pollutant in units):
            # A pollutant that starts at a higher phase makes the lower ones "or above" too.
            lowest = min(t.first_phase for t in rules.triggers if t.pollutant == trigger.pollutant)
            below = range(1, lowest) if trigger.first_phase == lowest else ()
            for phase, level in (
                dict.fromkeys(below, trigger.levels[0]) | trigger.by_phase
            ).items():
                text = words(trigger, level, trigger.strict, rules) + trigger.duration
                found.setdefault(phase_event(phase, rules.highest_phase), []).append(text)
    if standard is not None:
        for limit in standard.limits:
            text = words(limit, limit.level, limit.strict, standard)
            found.setdefault(f"{limit.pollutant} exceedance", []).append(text)
    return {event: ", or ".join(texts) for event, texts in found.items()}
