"""What a regression at each station leaves unexplained: Section 2 of White et al."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from exceedance.core.errors import ExceedanceError, require_count
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    require_variables,
    station_values,
    step_of_network,
)
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY, HOUR, times_of
from exceedance.reporting import style

_WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
_LONGEST_LAG = 15 * DAY
_BINS = 15
# Each transform, and its inverse.
_SCALES: dict[str, tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]] = {
    "as measured": (np.asarray, np.asarray),
    "square root": (np.sqrt, lambda root: np.maximum(root, 0) ** 2),
    "logarithm": (np.log, np.exp),
}


def plot_residual_seasonality(
    data: NetworkLike, pollutant: str, covariates: Sequence[str] = (), lags: Sequence[int] = ()
) -> Figure:
    """The daily and weekly patterns that a least-squares regression at each station leaves.

    Parameters
    ----------
    data : xarray.Dataset or pandas.DataFrame
        A network. Filled values are left out.
    pollutant : str
        What is regressed.
    covariates : sequence of str
        The variables on which it is regressed, each taken one step earlier.
    lags : sequence of int
        Its own lags on which it is regressed too, in steps of the data.

    Returns
    -------
    matplotlib.figure.Figure
        The residuals' mean and quartiles by hour (of hourly data) and by day of the week, and
        their autocorrelation over two weeks.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=2)
    >>> len(ex.reporting.plot_residual_seasonality(city, "o3", ["temperature"]).axes)
    3
    """
    network = _checked(data, pollutant, covariates, lags)
    values = station_values(network, pollutant)
    times = times_of(network)
    residuals = values - _fitted(network, values, covariates, lags)
    _require_residuals(residuals, pollutant)
    step = step_of_network(network)
    cycles = {"Hour of the day": times.hour} if step == HOUR else {}
    cycles["Day of the week"] = times.day_of_week
    figure, axes = style.panels(len(cycles) + 1, height=1.9 * (len(cycles) + 1))
    for ax, (name, positions) in zip(axes, cycles.items(), strict=False):
        _by_position(ax, pd.Series(residuals.ravel(), np.repeat(positions, values.shape[1])))
        ax.set(xlabel=name, ylabel=style.axis_label(pollutant, network[pollutant].attrs["units"]))
    axes[0].set_title("Residuals: mean, and middle half", size=10, loc="left")
    axes[-2].set_xticks(range(7), _WEEKDAYS)
    shifts = np.arange(1, min(_LONGEST_LAG // step, len(times) // 2) + 1)
    products = [pd.Series((residuals[k:] * residuals[:-k]).ravel()).mean() for k in shifts]
    axes[-1].plot(shifts * (step / DAY), np.divide(products, np.nanmean(residuals**2)), lw=1)
    axes[-1].axhline(0, color=style.GREY, linewidth=1)
    axes[-1].set(xlabel="Lag (days)", ylabel="Autocorrelation")
    return figure


def plot_variance_against_mean(
    data: NetworkLike, pollutant: str, covariates: Sequence[str] = (), lags: Sequence[int] = ()
) -> Figure:
    """How the residual variance of a regression at each station follows its fitted mean.

    Parameters
    ----------
    data : xarray.Dataset or pandas.DataFrame
        A network. Filled values are left out, as are those that a transform cannot take.
    pollutant : str
        What is regressed.
    covariates : sequence of str
        The variables on which it is regressed, each taken one step earlier.
    lags : sequence of int
        Its own lags on which it is regressed too, in steps of the data.

    Returns
    -------
    matplotlib.figure.Figure
        A line for the concentration, its square root and its logarithm, through up to 15 equal
        groups of the fitted values. The flattest shows the transform that steadies the variance.
    """
    network = _checked(data, pollutant, covariates, lags)
    figure, (ax,) = style.panels(height=3.4)
    entries = []
    for i, (name, (forward, backward)) in enumerate(_SCALES.items()):
        with np.errstate(divide="ignore", invalid="ignore"):
            values = forward(station_values(network, pollutant))
        values = np.where(np.isfinite(values), values, np.nan)
        fitted = _fitted(network, values, covariates, lags)
        if not i:
            _require_residuals(values - fitted, pollutant)
        columns = {"mean": backward(fitted).ravel(), "variance": (values - fitted).ravel() ** 2}
        rows = pd.DataFrame(columns).dropna()
        binned = rows.groupby(np.ceil(_BINS * rows["mean"].rank(pct=True))).mean()
        relative = binned["variance"] / rows["variance"].mean()
        (line,) = ax.plot(binned["mean"], relative, ms=4, lw=1, **style.series_style(i))
        entries.append((line, name))
    ax.axhline(1, color=style.GREY, linewidth=1)
    ax.set_ylim(bottom=0)
    ax.set_xlabel("Fitted " + style.axis_label(pollutant, network[pollutant].attrs["units"]))
    ax.set_ylabel("Residual variance / its average")
    style.legend(figure, entries)
    return figure


def _checked(
    data: NetworkLike, pollutant: str, covariates: Sequence[str], lags: Sequence[int]
) -> xr.Dataset:
    network = measured_only(as_network(data))
    require_variables(network, [pollutant], "pollutant")
    require_variables(network, covariates, "covariate")
    for lag in lags:
        require_count("each lag", lag)
    return network


def _fitted(
    network: xr.Dataset, values: np.ndarray, covariates: Sequence[str], lags: Sequence[int]
) -> np.ndarray:
    """On (time, station). A station that never measured a covariate is regressed without it."""
    inputs = [(station_values(network, name), 1) for name in covariates]
    inputs += [(values, lag) for lag in lags]
    columns = [pd.DataFrame(each).shift(lag).to_numpy() for each, lag in inputs]
    regressors = np.stack([np.ones_like(values), *columns], axis=-1)
    fitted = np.full(values.shape, np.nan)
    for station, y in enumerate(values.T):
        x = regressors[:, station]
        unmeasured = np.isnan(x[:, : 1 + len(covariates)]).all(axis=0)
        x = np.delete(x, np.flatnonzero(unmeasured), axis=1)
        complete = ~np.isnan(x).any(axis=1) & ~np.isnan(y)
        if complete.sum() > x.shape[1]:
            fitted[complete, station] = x[complete] @ np.linalg.lstsq(x[complete], y[complete])[0]
    return fitted


def _require_residuals(residuals: np.ndarray, pollutant: str) -> None:
    if np.isnan(residuals).all():
        raise ExceedanceError(
            f"No station has enough values of {label(pollutant)} with all their covariates and "
            "lags. Use fewer of those."
        )


def _by_position(ax: Axes, residuals: pd.Series) -> None:
    groups = residuals.dropna().groupby(level=0)
    mean = groups.mean()
    lower = groups.quantile(0.25)
    upper = groups.quantile(0.75)
    ax.fill_between(mean.index, lower, upper, color=style.SKY, alpha=0.4, linewidth=0)
    ax.plot(mean.index, mean, "o-", ms=3, lw=1)
    ax.axhline(0, color=style.GREY, linewidth=1)
