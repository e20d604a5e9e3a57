"""From draws or observations to maxima, phases and exceedances. PyMC is never imported.

Every function takes draws on (chain, draw, time, station), or a network of observations.
Results that keep both draws and times are lazy if the draws are; summaries are computed.
"""

from exceedance.posterior.law.alerts import phases
from exceedance.posterior.law.allowance import allowance_risk, days_above
from exceedance.posterior.law.attainment import attainment
from exceedance.posterior.law.compliance import compliance
from exceedance.posterior.law.episodes import episodes
from exceedance.posterior.law.exposure import exposure
from exceedance.posterior.law.index import air_quality_index
from exceedance.posterior.law.limit_values import daily_statistic
from exceedance.posterior.law.limits import (
    exceedance_counts,
    exceedance_probabilities,
    exceedance_proportions,
    exceedances,
)
from exceedance.posterior.law.phase_summaries import phase_counts, phase_probabilities
from exceedance.posterior.law.risk.forecast import forecast_risk
from exceedance.posterior.maxima import regional_maxima
from exceedance.posterior.patterns.cycles import cycles
from exceedance.posterior.patterns.wind import exceedance_by_wind
from exceedance.posterior.summaries import summarise
from exceedance.posterior.verification.calibration import pit
from exceedance.posterior.verification.decisions import (
    cost_threshold,
    decide,
    mcnemar,
    warning_summary,
)
from exceedance.posterior.verification.differences import score_differences
from exceedance.posterior.verification.quality import quality, quality_grades, quality_table
from exceedance.posterior.verification.scenarios import scenario_table
from exceedance.posterior.verification.scores import (
    brier_score,
    crps,
    energy_score,
    log_score,
    reliability,
    roc_area,
    roc_curve,
    score_draws,
)

__all__ = [
    "air_quality_index",
    "allowance_risk",
    "attainment",
    "brier_score",
    "compliance",
    "cost_threshold",
    "crps",
    "cycles",
    "daily_statistic",
    "days_above",
    "decide",
    "energy_score",
    "episodes",
    "exceedance_by_wind",
    "exceedance_counts",
    "exceedance_probabilities",
    "exceedance_proportions",
    "exceedances",
    "exposure",
    "forecast_risk",
    "log_score",
    "mcnemar",
    "phase_counts",
    "phase_probabilities",
    "phases",
    "pit",
    "quality",
    "quality_grades",
    "quality_table",
    "regional_maxima",
    "reliability",
    "roc_area",
    "roc_curve",
    "scenario_table",
    "score_differences",
    "score_draws",
    "summarise",
    "warning_summary",
]
