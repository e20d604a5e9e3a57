"""Plots and HTML reports from plain xarray and pandas objects. Plots return Matplotlib figures."""

from exceedance.reporting.plots.backtest import plot_backtest, plot_horizons
from exceedance.reporting.plots.checks import plot_pit, plot_reliability
from exceedance.reporting.plots.forecast import plot_fan
from exceedance.reporting.plots.hmm import (
    plot_counts,
    plot_fitted_shares,
    plot_linear_predictors,
    plot_log_odds,
    plot_pseudo_residuals,
    plot_state_probabilities,
    plot_weather,
)
from exceedance.reporting.plots.network import (
    plot_rank_correlations,
    plot_regional_levels,
    plot_stations,
)
from exceedance.reporting.plots.next_day import (
    plot_differences,
    plot_forecasts,
    plot_predictive,
    plot_quality,
    plot_roc,
    plot_season_counts,
)
from exceedance.reporting.plots.patterns import plot_cycles, plot_exceedance_by_wind
from exceedance.reporting.plots.residuals import (
    plot_residual_seasonality,
    plot_variance_against_mean,
)
from exceedance.reporting.plots.risk import (
    plot_exceedance_shares,
    plot_maxima,
    plot_phase_probabilities,
)
from exceedance.reporting.plots.trend import plot_projection, plot_trend, plot_weather_effects

__all__ = [
    "plot_backtest",
    "plot_counts",
    "plot_cycles",
    "plot_differences",
    "plot_exceedance_by_wind",
    "plot_exceedance_shares",
    "plot_fan",
    "plot_fitted_shares",
    "plot_forecasts",
    "plot_horizons",
    "plot_linear_predictors",
    "plot_log_odds",
    "plot_maxima",
    "plot_phase_probabilities",
    "plot_pit",
    "plot_predictive",
    "plot_projection",
    "plot_pseudo_residuals",
    "plot_quality",
    "plot_rank_correlations",
    "plot_regional_levels",
    "plot_reliability",
    "plot_residual_seasonality",
    "plot_roc",
    "plot_season_counts",
    "plot_state_probabilities",
    "plot_stations",
    "plot_trend",
    "plot_variance_against_mean",
    "plot_weather",
    "plot_weather_effects",
]
