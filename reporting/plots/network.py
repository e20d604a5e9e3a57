"""A look at the measurements: Figures 1 and 2 of White et al."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.geography import unlocated_stations
from exceedance.monitoring.network import (
    region_members,
    require_variables,
    station_regions,
    station_values,
)
from exceedance.monitoring.quantities import label
from exceedance.reporting import style

_MOST_NAMED = 40


def plot_stations(data: xr.Dataset) -> Figure:
    """Where the stations stand, by region.

    Parameters
    ----------
    data : xarray.Dataset
        A network. Stations without coordinates are left out.

    Returns
    -------
    matplotlib.figure.Figure
        Latitude against longitude, with the stations' names if there are at most 40.

    Examples
    --------
    >>> import exceedance as ex
    >>> ex.reporting.plot_stations(ex.simulate_city(days=1)).savefig("stations.png")
    """
    network = data.drop_sel(station=unlocated_stations(data))
    if not network.sizes["station"]:
        raise ExceedanceError("No station has a latitude and a longitude, so there is no map.")
    figure, (ax,) = style.panels(height=4.8)
    east = network["longitude"].values
    north = network["latitude"].values
    regions = pd.Series(station_regions(network), dtype=object).fillna("no region")
    entries = [
        (ax.scatter(east[members.index], north[members.index], **style.series_style(i)), region)
        for i, (region, members) in enumerate(regions.groupby(regions))
    ]
    if len(east) <= _MOST_NAMED:
        for name, x, y in zip(network["station"].values, east, north, strict=True):
            ax.annotate(
                style.plain(name), (x, y), (0, 5), textcoords="offset points", size=8, ha="center"
            )
    ax.set_aspect(1 / np.cos(np.radians(north.mean())), adjustable="datalim")
    ax.margins(0.12)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.ticklabel_format(useOffset=False)
    ax.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)")
    style.legend(figure, entries, columns=5)
    return figure


def plot_regional_levels(data: xr.Dataset, variable: str) -> Figure:
    """A box plot of a variable in each region.

    Parameters
    ----------
    data : xarray.Dataset
        A network.
    variable : str
        The variable to show.

    Returns
    -------
    matplotlib.figure.Figure
        Whiskers span 99% of the values, and the cross is the highest.
    """
    require_variables(data, [variable])
    values = station_values(data, variable)
    regions = region_members(data)
    figure, (ax,) = style.panels(height=1.3 + 0.35 * len(regions))
    for row, members in enumerate(regions.values()):
        present = values[:, members][~np.isnan(values[:, members])]
        if present.size:
            ax.boxplot(
                present,
                positions=[row],
                orientation="horizontal",
                whis=(0.5, 99.5),
                widths=0.55,
                showfliers=False,
                patch_artist=True,
                boxprops={"facecolor": style.SKY},
                medianprops={"color": style.INK},
            )
            ax.plot(present.max(), row, "x", color=style.INK)
    ax.set_yticks(range(len(regions)), [style.plain(region) for region in regions])
    ax.set_ylim(len(regions) - 0.5, -0.5)
    ax.set(xlabel=style.axis_label(variable, data[variable].attrs.get("units")), ylabel="Region")
    return figure


def plot_rank_correlations(data: xr.Dataset, variables: Sequence[str]) -> Figure:
    """Spearman's ρ for each pair of variables.

    Parameters
    ----------
    data : xarray.Dataset
        A network.
    variables : sequence of str
        Two or more of its variables.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each pair, with a dot for each station.
    """
    require_variables(data, variables)
    pairs = list(combinations(variables, 2))
    figure, (ax,) = style.panels(height=1.1 + 0.42 * len(pairs))
    columns = {name: station_values(data, name) for name in variables}
    matrices = [
        pd.DataFrame({name: values[:, i] for name, values in columns.items()}).corr("spearman")
        for i in range(data.sizes["station"])
    ]
    spread = np.linspace(-0.2, 0.2, len(matrices) + 2)[1:-1]
    for row, pair in enumerate(pairs):
        rho = [matrix.loc[pair] for matrix in matrices]
        ax.plot(rho, row + spread, "o", color=style.BLUE, alpha=0.6, markersize=4)
    ax.axvline(0, color=style.GREY, linewidth=1)
    ax.set_yticks(range(len(pairs)), [style.plain(f"{label(a)},\n{label(b)}") for a, b in pairs])
    ax.set(xlim=(-1, 1), ylim=(len(pairs) - 0.5, -0.5), xlabel="Spearman's ρ at each station")
    ax.set_xticks([-1, -0.5, 0, 0.5, 1])
    return figure
