"""The graph of the hourly equations.

A root of each reading is a city-wide signal plus the station's deviation from it:

    y[p, s, t] = x[p, t] + d[p, s, t]                                                          (1)

The signals, of the pollutants and of the weather and precursors, move together. With h the hour
of day, z the calendar, the guidance and every signal's past, and w the deviation's own:

    Δx[k, t] = β[k](h) · (z[t], Δx[j < k, t]) + σ[k, h] r[k, t] e[k, t]                        (2)
    Δd[p, s, t] = γ[p, s](h) · (z[t], Δx[p, t], w[p, s, t]) + σ[p, s, h] r[p, s, t] e[p, s, t]

β(h) and γ(h) are Fourier series with normal priors, and γ is pooled over stations. The known factor
r follows the series' recent volatility. An hour's errors e are multivariate Student-t.
"""

from functools import partial
from typing import Any

import numpy as np

from exceedance.models.forecaster.hours.design import HourlyDesign
from exceedance.models.forecaster.hours.equations import Equation
from exceedance.models.forecaster.hours.predict import student_t
from exceedance.models.forecaster.hours.solver import solve


def hourly_graph(data: HourlyDesign) -> None:
    """Add the hourly equations to the PyMC model that is open."""
    import pymc as pm
    import pytensor.tensor as pt

    rows = data.rows
    signals = len(data.training.signals)
    dynamics = data.estimates.dynamics
    coords = {"time": rows.times, "station": data.training.stations, "hour": np.arange(24)}
    pm.modelcontext(None).add_coords(coords)

    # Equations 2, for the signals and then the deviations, without the terms in Δx.
    parts = zip(*(_hourly_equation(each, data) for each in data.estimates.equations), strict=True)
    increment, now, sd = (pt.concatenate(part, axis=1) for part in parts)
    sd = sd[rows.hours] * data.state.spread[data.hours]

    # Those terms pass each signal's increment on to the later series. Equation 1 adds them up.
    passed_on = now @ pt.linalg.inv(np.eye(signals) - now[:, :signals])
    impact = np.eye(len(rows.last.T)) + passed_on @ np.eye(signals, len(rows.last.T))
    loadings = (data.observation_matrix @ impact)[rows.hours]
    mean = rows.last @ data.observation_matrix.T + (loadings * increment[:, None]).sum(-1)
    root = (loadings * sd[:, None]) @ dynamics.mixing
    _observe(data, mean, root @ root.mT, dynamics.nu)


def _hourly_equation(equation: Equation, data: HourlyDesign) -> tuple[Any, Any, Any]:
    """The past's contribution on (time, unit), and by hour of day the slopes of Δx, and σ."""
    import pymc as pm

    from exceedance.models.forecaster.hours.whitening import Whitening

    layout = equation.layout
    priors = equation.priors
    sd = equation.columns[2]
    name = layout.name
    units = ("station",) if equation.pooled else ()
    pm.modelcontext(None).add_coord(term := f"term_{name}", equation.labels)
    fast = solve(equation).coefficients
    if equation.pooled:
        scale = Whitening(fast.pooled * sd, fast.pooled_root * sd)
        pooled = pm.Normal(f"pooled_{name}", 0, sd, dims=term, transform=scale)
        scale = Whitening(fast.base * sd, fast.root * sd, fast.slope * sd / sd[:, None])
        mean = pooled
        sd = priors.station_share * sd
    else:
        mean = 0
        scale = Whitening(fast.mean[0], fast.root[0] * sd)
    beta = pm.Normal(f"beta_{name}", mean, sd, dims=(*units, term), transform=scale)
    shape = priors.variance_rows / 2
    sigma2 = pm.InverseGamma(
        f"sigma2_{name}", shape, shape * equation.variance_scale, dims=(*units, "hour")
    )
    slopes, sigma = equation.on_own_scale(*(v if units else v[None] for v in (beta, sigma2)))
    past, is_change = data.terms(layout)
    increment = (slopes[:, data.rows.hours] * past).sum(axis=-1)
    return increment.T, (slopes @ is_change).transpose(1, 0, 2), sigma.T


def _observe(data: HourlyDesign, mean: Any, covariance: Any, nu: float) -> None:
    """An hour's values are one Student-t vector. Each variable is observed given the earlier."""
    import pymc as pm
    import pytensor.tensor as pt

    values, known, absent = data.observations()
    covariance = covariance + absent[..., None] * np.eye(absent.shape[1])
    earlier = pt.zeros_like(mean)
    for name, (block, dim) in data.blocks.items():
        if dim != "station":
            pm.modelcontext(None).add_coord(
                dim, list(data.training.signals)[: len(values.T[block])]
            )
        upto = slice(block.stop)
        variable = pm.CustomDist(
            name,
            mean[:, block],
            (earlier - mean)[:, upto],
            covariance[:, upto, upto],
            dist=partial(_draw, block.start, nu),
            logp=partial(_log_density, block.start, nu, known[:, upto]),
            signature="(n),(m),(m,m)->(n)",
            observed=values[:, block],
            dims=("time", dim),
        )
        earlier = earlier[:, block].set(variable)


def _draw(first: int, nu: float, mean: Any, errors: Any, covariance: Any, size: Any) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    factor = pt.linalg.cholesky(covariance)
    squares = pt.zeros_like(mean[:, 0])
    if first:
        given = pt.linalg.solve_triangular(
            factor[:, :first, :first], errors[:, :first], lower=True, b_ndim=1
        )
        mean = mean + (factor[:, first:, :first] * given[:, None]).sum(-1)
        squares = (given**2).sum(-1)
    scale = pt.sqrt((nu - 2 + squares) / pm.ChiSquared.dist(nu + first, size=mean.shape[:1]))
    noise = pm.Normal.dist(size=mean.shape) * scale[:, None]
    return mean + (factor[:, first:, first:] * noise[:, None]).sum(-1)


def _log_density(
    first: int, nu: float, known: np.ndarray, value: Any, mean: Any, errors: Any, covariance: Any
) -> Any:
    """Of the values that were measured, given the earlier variables' that were."""
    import pytensor.tensor as pt

    errors = pt.concatenate([errors[:, :first], value - mean], axis=1) * known
    both = known[:, :, None] & known[:, None]
    factor = pt.linalg.cholesky(pt.where(both, covariance, np.eye(known.shape[1])))
    squares = pt.linalg.solve_triangular(factor, errors, lower=True, b_ndim=1) ** 2
    joint = student_t(squares[:, :None].sum(-1), known[:, :None].sum(-1), nu)
    before = student_t(squares[:, :first].sum(-1), known[:, :first].sum(-1), nu)
    return joint - before - pt.log(pt.diagonal(factor, axis1=1, axis2=2)[:, first:]).sum(-1)
