"""The diagnostics of a space-time study: the sampler, the parameters and the predictions."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference.space_time.fit import SpaceTimeFit
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.quantities import label
from exceedance.posterior.verification.calibration import pit
from exceedance.reporting.document import Block, Bullets, Pictures, Section, Table, Text
from exceedance.reporting.plots.checks import plot_pit, plot_traces
from exceedance.reporting.plots.residuals import (
    plot_residual_seasonality,
    plot_variance_against_mean,
)

_CHECK_DRAWS = 100
_SAMPLERS = {"gibbs": "Gibbs sampling", "nuts": "NUTS"}


def diagnostics_section(
    fit: SpaceTimeFit, network: xr.Dataset, seed: int
) -> tuple[Section, dict[str, pd.DataFrame]]:
    """The section, and its tables for CSV."""
    assert fit.record.convergence is not None
    convergence = fit.record.convergence.table()
    parameters = fit.summary()
    parameters = parameters.drop(columns=["mcse_mean", "mcse_sd"]).rename_axis("parameter")
    sizes = fit.posterior.sizes
    measured = measured_only(network)
    draws = fit.predict(network, fit.period, draws=_CHECK_DRAWS, seed=seed)
    ranks = {label(p): pit(draws[p], measured[p], seed=seed) for p in fit.model.pollutants}
    checks = pd.DataFrame({name: _checks(values) for name, values in ranks.items()}).T
    traces = {}
    for p in fit.model.pollutants:
        lag = fit.model.lags_of(p)[0]
        traces[f"{label(p)}: mean coefficient of lag {lag}"] = fit.posterior[f"gamma_mean_{p}"].sel(
            {f"lag_{p}": lag}
        )
    priors = pd.Series({name: str(prior) for name, prior in fit.model.priors}, name="prior")
    if fit.model.errors == "normal":
        priors = priors.drop("nu")
    if not fit.model.correlated:
        priors = priors.drop("shared")
    between = "have one correlation" if fit.model.correlated else "be uncorrelated"
    blocks: list[Block] = [
        Text(
            f"{sizes['chain']} chains of {sizes['draw']:,} draws, by {_SAMPLERS[fit.method]}. "
            f"Over all parameters R-hat is at most {convergence['r_hat'].max():.3f}, and the "
            f"fewest effective draws are {convergence['ess_bulk'].min():,.0f}."
        ),
        Bullets(fit.notes),
        Text(f"The model takes errors at different stations to {between}."),
        Table(
            checks.rename_axis("pollutant"),
            "One-step predictions against measured values",
            {"90% interval covers": ".1%", "errors' correlation between stations": ".2f"},
        ),
        Pictures(
            [
                plot_pit({name: values.values for name, values in ranks.items()}),
                plot_traces(traces),
            ],
            "Calibration, which is good where the histogram is flat; and the chains",
        ),
        Table(parameters, "Network-wide parameters, on the transformed scale", {"r_hat": ".3f"}),
        Table(convergence, "Worst R-hat and effective draws", {"r_hat": ".3f"}, folded=True),
        Table(priors.rename_axis("parameter").to_frame(), "Priors", folded=True),
    ]
    tables = {"parameters": parameters, "convergence": convergence, "rows": fit.rows}
    return Section("Diagnostics", blocks), tables


def residuals_section(model: SpaceTimeAR, network: xr.Dataset) -> Section:
    """Section 2 of White et al.: why the model has its lags and its transforms."""
    blocks: list[Block] = []
    for p in model.pollutants:
        caption = (
            f"{label(p)}: the daily and weekly patterns that the covariates leave, which lags take "
            "up; and the variance that is left with the lags, where a flat line is best"
        )
        try:
            figures = [
                plot_residual_seasonality(network, p, model.covariates),
                plot_variance_against_mean(network, p, model.covariates, model.lags_of(p)),
            ]
        except ExceedanceError as error:  # the fit may rest on filled or imputed values
            blocks.append(Text(str(error), "note"))
        else:
            blocks.append(Pictures(figures, caption))
    return Section("Residuals of a regression at each station", blocks)


def _checks(ranks: xr.DataArray) -> dict[str, float]:
    frame = pd.DataFrame(ranks.transpose("time", "station").values)
    values = frame.stack().dropna()
    pairs = frame.corr().to_numpy()[np.triu_indices(frame.shape[1], 1)]
    return {
        "values": len(values),
        "90% interval covers": values.between(0.05, 0.95).mean(),
        "errors' correlation between stations": pd.Series(pairs).mean(),
    }
