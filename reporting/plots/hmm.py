"""The figures of Lagona and Maruotti (2009) for any counts, and the checks of their model."""

from collections.abc import Sequence
from itertools import batched

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.special import ndtri

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.daily.counts import CountsLike, as_counts, as_daily_dataset
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY
from exceedance.reporting import style

_STATE_COLOURS = (style.BLUE, style.ORANGE, style.PURPLE, style.GREEN, style.RED, style.SKY)
_LAGS = 14
# Log-odds beyond this are a chance of under one in three million, and would flatten the rest.
_SHOWN_LOG_ODDS = 15

type Entries = list[tuple[Artist, object]]


def plot_counts(counts: CountsLike) -> Figure:
    """The stations that exceed, and those that operate, on each day.

    Parameters
    ----------
    counts : xarray.Dataset or pandas.DataFrame
        Daily counts of stations, as from `ex.daily_counts`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each pollutant.

    References
    ----------
    Lagona and Maruotti (2009), "A hidden Markov model for pollutants exceedances counts", Figure 1.

    Examples
    --------
    >>> import exceedance as ex
    >>> counts = ex.daily_counts(ex.simulate_city(days=30, stations=3))
    >>> ex.reporting.plot_counts(counts).savefig("counts.png")
    """
    counts = as_counts(counts)
    exceeding = _daily(counts["exceeding"])
    operating = _daily(counts["operating"])
    figure, axes = _time_panels([label(name) for name in exceeding], "Stations")
    for ax, name in zip(axes, exceeding, strict=True):
        (line,) = ax.step(operating.index, operating[name], style.INK, where="mid", linewidth=0.7)
        marks = _triangles(ax, exceeding[name].where(operating[name] > 0), style.RED)
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    style.legend(figure, [(marks, "Exceeding"), (line, "Operating")])
    return figure


def plot_weather(counts: CountsLike, covariates: Sequence[str]) -> Figure:
    """Each covariate over time, standardised.

    Parameters
    ----------
    counts : xarray.Dataset or pandas.DataFrame
        Days with their covariates, as from `ex.daily_counts`.
    covariates : sequence of str
        Those to show.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each, whose title gives the mean and standard deviation.

    References
    ----------
    Lagona and Maruotti (2009), "A hidden Markov model for pollutants exceedances counts", Figure 2.
    """
    days = as_daily_dataset(counts)
    require_variables(days, _some(covariates), "covariate")
    titles = [
        f"{label(name)}: mean {days[name].mean():.4g}, SD {days[name].std(ddof=1):.3g} "
        + days[name].attrs.get("units", "").replace("unknown", "")
        for name in covariates
    ]
    figure, axes = _time_panels(titles, "SD from mean", each=1.3)
    for ax, name in zip(axes, covariates, strict=True):
        values = _daily(days[name])
        ax.plot((values - values.mean()) / values.std(), linewidth=0.7)
    return figure


def plot_fitted_shares(counts: CountsLike, probability: xr.DataArray, path: xr.DataArray) -> Figure:
    """The shares of stations that exceed, their probability, and each day's state.

    Parameters
    ----------
    counts : xarray.Dataset or pandas.DataFrame
        Daily counts of stations, as from `ex.daily_counts`.
    probability : xarray.DataArray
        `station` of a fit's `exceedance_probabilities()`.
    path : xarray.DataArray
        The fit's `viterbi()`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each pollutant, and a strip of states.

    References
    ----------
    Lagona and Maruotti (2009), "A hidden Markov model for pollutants exceedances counts", Figure 4.
    """
    counts = as_counts(counts).reindex(time=probability["time"])
    shares = _daily(counts["exceeding"] / counts["operating"].where(counts["operating"] > 0))
    fitted = _daily(probability)
    states = _daily(path)
    titles = [*map(label, fitted), "Most probable sequence of states"]
    figure, (*axes, strip) = _time_panels(titles, "Share of stations")
    strip.get_gridspec().set_height_ratios([1] * len(axes) + [0.35])  # type: ignore[union-attr]
    for ax, name in zip(axes, fitted, strict=True):
        (line,) = ax.plot(fitted[name], color=style.GREY, linewidth=0.6)
        marks = _triangles(ax, shares[name], style.INK)
        ax.set_ylim(-0.05, 1.05)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    numbers = range(int(states.max()) + 1)
    for k in numbers:
        _band(strip, states.where(states == k) - 0.45, states + 0.45, k)
    strip.set(yticks=numbers, ylabel="State")
    style.legend(figure, [(marks, "Observed"), (line, "Probability that a station exceeds")])
    return figure


def plot_log_odds(beta: xr.DataArray) -> Figure:
    """Log-odds in each state at mean weather, and with one covariate at ±2 SD.

    Parameters
    ----------
    beta : xarray.DataArray
        `beta` of a fit's `estimates`.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each state, a column for each covariate and a line for each pollutant.

    References
    ----------
    Lagona and Maruotti (2009), "A hidden Markov model for pollutants exceedances counts", Figure 5.
    """
    covariates = _some(beta["term"].values[1:].tolist())
    states = beta["state"].values
    figure, axes = style.panels(
        len(states), len(covariates), sharex=True, sharey="row",
        width=min(style.WIDE, 0.8 + 2.2 * max(len(covariates), 1.6)), height=1 + 2 * len(states),
    )  # fmt: skip
    at = np.array([-2, 0, 2])
    entries = {}
    for row, state in zip(batched(axes, len(covariates)), states, strict=True):
        row[0].set_ylabel(f"Log-odds in state {state}")
        for ax, covariate in zip(row, covariates, strict=True):
            for i, (name, terms) in enumerate(beta.sel(state=state).to_pandas().iterrows()):
                line = terms["intercept"] + at * terms[covariate]
                (entries[label(name)],) = ax.plot(at, line, ms=4, **style.series_style(i))
    for ax, covariate in zip(axes[-len(covariates) :], covariates, strict=True):
        ax.set(xticks=at, xlabel=style.plain(f"{label(covariate)} (SD)"))
    style.legend(figure, [(line, name) for name, line in entries.items()], columns=4)
    return figure


def plot_linear_predictors(log_odds: xr.DataArray) -> Figure:
    """Each day's log-odds that a station exceeds, in each state.

    Parameters
    ----------
    log_odds : xarray.DataArray
        A fit's `log_odds()`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each pollutant and a line for each state.

    References
    ----------
    Lagona and Maruotti (2009), "A hidden Markov model for pollutants exceedances counts", Figure 6.
    """
    names = log_odds["pollutant"].values.tolist()
    figure, axes = _time_panels([label(name) for name in names], "Log-odds")
    for ax, name in zip(axes, names, strict=True):
        entries: Entries = []
        for k, values in _daily(log_odds.sel(pollutant=name)).items():
            (line,) = ax.plot(values, color=_colour(k), linewidth=0.7)
            entries.append((line, f"State {k}"))
        low, high = ax.get_ylim()
        if low < _SHOWN_LOG_ODDS and high > -_SHOWN_LOG_ODDS:
            ax.set_ylim(max(low, -_SHOWN_LOG_ODDS), min(high, _SHOWN_LOG_ODDS))
    style.legend(figure, entries, columns=6)
    for line in figure.legends[0].get_lines():
        line.set_linewidth(2.5)
    return figure


def plot_state_probabilities(probabilities: xr.DataArray) -> Figure:
    """The Rome paper's air-quality index: each day's probabilities of the states, stacked.

    Parameters
    ----------
    probabilities : xarray.DataArray
        A fit's `state_probabilities()`.

    Returns
    -------
    matplotlib.figure.Figure
        One panel, or for more than 400 days a panel a year.
    """
    chances = _daily(probabilities)
    years = chances.index.year[chances.notna().all(axis=1)].unique()
    by_year = len(chances) > 400
    parts = {str(year): chances.loc[str(year)] for year in years} if by_year else {"": chances}
    figure, axes = _time_panels(list(parts), "Probability", each=1.2, shared=False)
    for ax, (year, part) in zip(axes, parts.items(), strict=True):
        tops = part.iloc[:, ::-1].cumsum(axis=1)
        entries: Entries = [(_band(ax, tops[k] - part[k], tops[k], k), f"State {k}") for k in part]
        ax.set(ylim=(0, 1), yticks=[0, 0.5, 1])
        if year:
            ax.set_xlim(pd.Timestamp(f"{year}-01-01") - DAY / 2, pd.Timestamp(f"{year}-12-31"))
            ax.xaxis.get_offset_text().set_visible(False)
    style.legend(figure, entries, columns=6)
    return figure


def plot_pseudo_residuals(residuals: xr.DataArray) -> Figure:
    """Pseudo-residuals against normal quantiles, and their autocorrelations.

    Parameters
    ----------
    residuals : xarray.DataArray
        A fit's `pseudo_residuals()`.

    Returns
    -------
    matplotlib.figure.Figure
        Two panels, with a colour for each pollutant. Lags run to 14 days.
    """
    figure, (quantiles, lagged) = style.panels(2, height=6)
    table = _daily(residuals)
    lags = np.arange(1, _LAGS + 1)
    entries = []
    for i, (name, values) in enumerate(table.items()):
        look = style.series_style(i)
        ordered = np.sort(values.dropna())
        expected = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        quantiles.plot(expected, ordered, linewidth=0, ms=2, **look)
        correlations = [values.autocorr(lag) if lag < len(ordered) - 2 else np.nan for lag in lags]
        entries.append((lagged.plot(lags, correlations, linewidth=1, ms=3, **look)[0], label(name)))
    quantiles.axline((0, 0), slope=1, color=style.INK, linewidth=1, linestyle="--")
    quantiles.set(xlabel="Normal quantile", ylabel="Pseudo-residual")
    reach = 1.96 / np.sqrt(max(table.count().min(), 1))
    band = lagged.axhspan(-reach, reach, color=style.GREY, alpha=0.25, linewidth=0)
    lagged.set(xlabel="Lag (days)", ylabel="Autocorrelation")
    style.legend(figure, [*entries, (band, "95% of pure noise")], columns=2)
    return figure


def _some[T: Sequence[str]](covariates: T) -> T:
    if not len(covariates):
        raise ExceedanceError("This figure shows covariates, and there are none.")
    return covariates


def _daily(values: xr.DataArray) -> pd.DataFrame:
    """With a row for every date, so that lines break where a sequence does."""
    return values.transpose("time", ...).to_pandas().asfreq("D")


def _colour(state: int) -> str:
    return _STATE_COLOURS[state % len(_STATE_COLOURS)]


def _time_panels(
    titles: Sequence[str], unit: str, each: float = 1.6, shared: bool = True
) -> tuple[Figure, list[Axes]]:
    height = 0.8 + each * len(titles)
    figure, axes = style.panels(len(titles), width=style.WIDE, height=height, sharex=shared)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(style.plain(title), size=10, loc="left")
        ax.set_ylabel(unit, size=9)
        style.date_axis(ax)
    return figure, axes


def _triangles(ax: Axes, values: pd.Series, colour: str) -> Artist:
    size = 3.5 if len(values) < 500 else 2.2
    return ax.plot(values, "^", color=colour, ms=size, markeredgewidth=0)[0]


def _band(ax: Axes, low: pd.Series, high: pd.Series, state: int) -> Artist:
    """Filled between two daily series, each day a full day wide."""
    edges = np.column_stack([low.index - DAY / 2, low.index + DAY / 2]).ravel()
    bottom, top = (np.repeat(each.to_numpy(float), 2) for each in (low, high))
    return ax.fill_between(edges, bottom, top, color=_colour(state), linewidth=0)
