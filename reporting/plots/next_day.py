"""The figures of Stadlober et al. and of Dorling et al., from an `ex.evaluate` result."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.monitoring.timeaxis import Period, within
from exceedance.posterior.verification.differences import BASELINES
from exceedance.posterior.verification.evaluation import Evaluation
from exceedance.posterior.verification.quality import GRADES, quality_grades
from exceedance.posterior.verification.scores import roc_area, roc_curve
from exceedance.reporting import style

_GRADE_COLOURS = (style.BLUE, style.SKY, style.GREY, style.ORANGE, style.RED)


def _label(evaluation: Evaluation) -> str:
    return style.axis_label(*(evaluation.forecasts.attrs[key] for key in ("target", "units")))


def _require_concentrations(evaluation: Evaluation, names: Sequence[str]) -> None:
    for name in names:
        require_choice("model of the concentration", name, evaluation.concentration_names)


def plot_predictive(draws: xr.DataArray, threshold: float) -> Figure:
    """One day's predictive distribution.

    Parameters
    ----------
    draws : xarray.DataArray
        The concentrations of one day at one station, such as `draws["pm10"].isel(time=-1)`.
    threshold : float
        The concentration above which it is shaded.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram, whose title gives the share of draws above the threshold.

    References
    ----------
    Dorling et al., "Maximum Likelihood Cost Functions for Neural Network Models of Air Quality
    Data", Figure 1.
    """
    if "threshold" in draws.attrs or draws.sizes.get("time", 1) * draws.sizes.get("station", 1) > 1:
        raise ExceedanceError("Pass the concentrations of one day, such as draws.isel(time=-1).")
    if np.isnan(values := draws.values.ravel()).any():
        raise ExceedanceError("That day has no prediction, since an input is missing.")
    low, high = np.quantile(values, [0.0005, 0.998])
    width = (high - low) / 40 or 1.0
    steps = np.arange(np.floor((low - threshold) / width), np.ceil((high - threshold) / width) + 1)
    counts, edges = np.histogram(values, threshold + width * steps)
    figure, (ax,) = style.panels(height=3)
    colours = np.where(steps[:-1] >= 0, style.RED, style.SKY)
    ax.bar(edges[:-1], counts / len(values) / width, width, align="edge", color=colours)
    ax.axvline(threshold, color=style.INK, linewidth=1, linestyle="--")
    ax.set(xlabel=style.axis_label(str(draws.name), draws.attrs.get("units")), ylabel="Density")
    share = (values > threshold).mean()
    ax.set_title(f"{share:.0%} of the draws lie above {threshold:g}", size=10, loc="left")
    return figure


def plot_forecasts(evaluation: Evaluation, names: Sequence[str], period: Period = None) -> Figure:
    """Observed values and point forecasts over time.

    Parameters
    ----------
    evaluation : Evaluation
        The result of `ex.evaluate`.
    names : str or sequence of str
        The forecasters to show, among its `concentration_names`.
    period : str or (first, last), optional
        The days to show; by default all.

    Returns
    -------
    matplotlib.figure.Figure
        A line for each forecaster, the first one's 90% interval, and the threshold.

    References
    ----------
    Dorling et al., "Maximum Likelihood Cost Functions for Neural Network Models of Air Quality
    Data", Figure 2.
    """
    names = [names] if isinstance(names, str) else list(names)
    _require_concentrations(evaluation, names)
    times = evaluation.observed.index[within(evaluation.observed.index, period)]
    shown = evaluation.forecasts.sel(model=names, time=times)
    shown = shown.reindex(time=pd.date_range(times[0], times[-1]))  # lines break at gaps
    figure, (ax,) = style.panels(width=style.WIDE, height=3.6)
    band = style.interval(shown["draws"].isel(model=0), 0.9)
    entries: list = [
        (ax.plot(shown["time"], shown["observed"], ".", c=style.INK, ms=5, zorder=3)[0], "Observed")
    ]
    for i, name in enumerate(names):
        look = {"color": style.series_style(i)["color"], "linestyle": style.DASHES[i % 4]}
        entries.append((ax.plot(shown["time"], shown["point"][i], linewidth=1.2, **look)[0], name))
    filled = ax.fill_between(shown["time"].values, *band, color=style.BLUE, alpha=0.16, linewidth=0)
    line = ax.axhline(evaluation.threshold, color=style.RED, linewidth=1, linestyle=":")
    ax.set_ylabel(_label(evaluation))
    style.date_axis(ax)
    style.legend(
        figure, [*entries, (filled, f"90% interval of {names[0]}"), (line, "Threshold")], 5
    )
    return figure


def plot_roc(evaluation: Evaluation) -> Figure:
    """Every forecaster's ROC curve.

    Parameters
    ----------
    evaluation : Evaluation
        The result of `ex.evaluate`.

    Returns
    -------
    matplotlib.figure.Figure
        The legend gives each curve's area.
    """
    figure, (ax,) = style.panels(height=4 + 0.2 * ((len(evaluation.names) + 1) // 2))
    ax.plot([0, 1], [0, 1], color="#d5dae0", linewidth=1)
    entries = []
    for i, (name, chance) in enumerate(evaluation.probabilities.items()):
        curve = roc_curve(chance, evaluation.occurred)
        area = roc_area(chance, evaluation.occurred)
        colour = style.GREY if name in BASELINES else style.series_style(i)["color"]
        rates = curve["false_alarm_rate"], curve["hit_rate"]
        (line,) = ax.plot(*rates, color=colour, linestyle=style.DASHES[i % 4], linewidth=1.3)
        entries.append((line, f"{name} ({area:.3f})"))
    ax.set(xlabel="Share of other days warned of", ylabel="Share of exceedances warned of")
    style.legend(figure, entries, columns=2)
    return figure


def plot_differences(table: pd.DataFrame, label: str) -> Figure:
    """Differences in score, with their intervals.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of an evaluation's `differences`, or of `ex.posterior.score_differences`.
    label : str
        The axis label.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each forecaster. Open marks are not clearly different.
    """
    figure, (ax,) = style.panels(height=1 + 0.3 * len(table))
    rows = np.arange(len(table))
    clear = table["verdict"].isin(["better", "worse"])
    ax.axvline(0, color=style.INK, linewidth=1)
    ax.hlines(rows, table["lower"], table["upper"], style.BLUE)
    faces = np.where(clear, style.BLUE, "#ffffff")
    ax.scatter(table["difference"], rows, c=faces, edgecolors=style.BLUE, zorder=3)
    ax.set_yticks(rows, [style.plain(name) for name in table.index])
    ax.set(ylim=(len(table) - 0.5, -0.5), xlabel=style.plain(label))
    ax.xaxis.set_major_locator(MaxNLocator(4))
    return figure


def plot_quality(evaluation: Evaluation, first: str, second: str) -> Figure:
    """Two models against the observations and each other, by the quality function Q.

    Parameters
    ----------
    evaluation : Evaluation
        The result of `ex.evaluate`.
    first, second : str
        Two of its `concentration_names`.

    Returns
    -------
    matplotlib.figure.Figure
        Four panels: each model against the observations, coloured by grade; one's forecasts against
        the other's; and one's Q against the other's.

    References
    ----------
    Stadlober et al., "Forecasting of Daily PM10 Concentrations in Brno and Graz by Different
    Regression Approaches", Figure 3.
    """
    _require_concentrations(evaluation, [first, second])
    figure, axes = style.panels(2, 2, width=style.WIDE, height=7.2)
    point = evaluation.forecasts["point"]
    q = evaluation.daily_scores["quality"]
    label = _label(evaluation)
    a = style.plain(first)
    b = style.plain(second)
    for ax, name in ((axes[0], second), (axes[3], first)):
        grades = quality_grades(q.sel(model=name)).to_numpy()
        for grade, colour, marker in zip(GRADES, _GRADE_COLOURS, style.MARKERS, strict=False):
            days = grades == grade
            ax.plot(evaluation.observed[days], point.sel(model=name)[days], marker, c=colour, ms=3)
        ax.set(xlabel=f"Observed {label}", ylabel=f"{style.plain(name)}: {label}")
    axes[1].plot(point.sel(model=second), point.sel(model=first), ".", c=style.INK, ms=3)
    axes[1].set(xlabel=f"{b}: {label}", ylabel=f"{a}: {label}")
    for ax in (axes[0], axes[1], axes[3]):
        ax.axline((evaluation.threshold,) * 2, slope=1, color=style.GREY, linewidth=0.8)
        for draw_line in (ax.axhline, ax.axvline):
            draw_line(evaluation.threshold, color=style.INK, linewidth=0.8, linestyle=":")
    axes[2].plot(q.sel(model=second), q.sel(model=first), ".", c=style.INK, ms=3)
    axes[2].set(xlabel=f"Q of {b}", ylabel=f"Q of {a}")
    marks = zip(GRADES, _GRADE_COLOURS, style.MARKERS, strict=False)
    style.legend(figure, [(Line2D([], [], ls="", c=c, marker=m), g) for g, c, m in marks], 5)
    return figure


def plot_season_counts(counts: pd.DataFrame, allowed: int | None = None) -> Figure:
    """Each season's predicted exceedance days, and those observed.

    Parameters
    ----------
    counts : pandas.DataFrame
        `mean`, `lower`, `upper` and `observed` for each season, as from an evaluation's
        `season_counts`.
    allowed : int, optional
        The number of days that are allowed, drawn as a line.

    Returns
    -------
    matplotlib.figure.Figure
        A bar for each season's interval.
    """
    figure, (ax,) = style.panels(height=3.4)
    places = np.arange(len(counts))
    heights = counts["upper"] - counts["lower"]
    ax.bar(places, heights, 0.5, counts["lower"], color=style.SKY).patches[0].sticky_edges.y.clear()
    (mean,) = ax.plot(places, counts["mean"], "_", color=style.BLUE, ms=16, mew=2)
    (seen,) = ax.plot(places, counts["observed"], "o", color=style.INK)
    entries: list = [
        (Patch(color=style.SKY), "90% interval"),
        (mean, "Predicted"),
        (seen, "Observed"),
    ]
    if allowed is not None:
        entries.append((ax.axhline(allowed, color=style.RED, linestyle="--"), "Allowed"))
    ax.set_xticks(places, counts.index, rotation=45 if len(counts) > 5 else 0)
    ax.set(ylabel="Days above the threshold", ylim=(0, None), xlim=(-0.7, len(counts) - 0.3))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(figure, entries, columns=2)
    return figure
