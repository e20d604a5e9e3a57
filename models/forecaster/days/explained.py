"""The share of a forecast's error variance that its guidance explains."""

import numpy as np
import pandas as pd

from exceedance.models.forecaster.days import imputation
from exceedance.models.forecaster.days.estimates import DayEstimates
from exceedance.models.forecaster.days.scaling import is_guidance

_DAYS = 2000


def explained_by_guidance(days: DayEstimates, notice: int) -> pd.DataFrame:
    """Of the network's errors without guidance, the share of the variance that it explains."""
    terms = days.terms
    nu = days.priors.day_nu
    rows = []
    horizon = int(np.abs(days.horizons.hours - notice).argmin())
    guided = is_guidance(terms)
    summaries = [0, 0 if terms.training.daily else 1]
    for p in range(len(terms.training.pollutants)):
        # Days that have the usual past, and differ in their guidance alone.
        scaling = days.scaling(p, horizon)
        inputs = np.where(guided, np.nan, 0)
        inputs[0] = 1
        exact = np.zeros((1, len(inputs)))
        rng = np.random.default_rng(0)
        scaled = imputation.drawn(inputs, scaling.precision, exact, _DAYS, rng)
        stations = np.zeros((1, 1, len(terms.station_inputs)))
        design = scaling.design(terms, scaled, stations, np.zeros(_DAYS))
        beta = days.arrays["network_beta"][p, horizon, summaries]
        log_sigma = days.arrays["network_log_sigma"][p, horizon, summaries]
        explained = np.var(design.network_terms @ beta.T, axis=0)
        rows.append(explained / (explained + np.exp(2 * log_sigma) * nu / (nu - 2)))
    return pd.DataFrame(rows, terms.training.pollutants, ["level", "peak"]).round(6)
