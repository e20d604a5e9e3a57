"""How far the laws' averaging windows reach beyond a day."""

import pandas as pd

from exceedance.monitoring.indices import Index
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import HOUR


def overhang(
    standard: Standard | None, step: pd.Timedelta = HOUR, index: Index | None = None
) -> int:
    """How many hours into the next day a day's last running mean reaches; 0 for daily values."""
    measures = [*(standard.short_term if standard else ()), *(index.scales if index else ())]
    reaches = [each.reach for each in measures if each.day_of == "start" and step == HOUR]
    return max(reaches, default=0)


def window_reach(rules: AlertRules | None, *standards: Standard | None) -> int:
    """How many hours before its own a running mean or a run of days takes in."""
    limits = [limit for standard in standards if standard for limit in standard.limits]
    measures = [*(rules.triggers if rules else ()), *limits]
    return max(measure.reach for measure in measures)
