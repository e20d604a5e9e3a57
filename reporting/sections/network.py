"""The report's section on the measurements: Table 2 and Figures 1 and 2 of White et al."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from exceedance.monitoring.gaps import filled_counts, measured_only
from exceedance.monitoring.geography import unlocated_stations
from exceedance.monitoring.network import region_members, station_values
from exceedance.monitoring.quantities import label
from exceedance.reporting.document import Block, Pictures, Section, Table, Text
from exceedance.reporting.plots import network as network_plots


def network_section(
    network: xr.Dataset, pollutants: Sequence[str], covariates: Sequence[str] = ()
) -> Section:
    """Describes measured values only, and says how many were filled."""
    measured = measured_only(network)
    names = list(dict.fromkeys([*pollutants, *covariates]))
    summary = _regional_summary(measured, pollutants)
    blocks: list[Block] = [Table(summary, "Stations by region, and what they measured")]
    if len(unlocated_stations(network)) < network.sizes["station"]:
        blocks.append(Pictures([network_plots.plot_stations(network)], "Figure 1. The stations"))
    else:
        blocks.append(Text("There is no map (Figure 1), since no station has coordinates.", "note"))
    figures = [network_plots.plot_regional_levels(measured, name) for name in pollutants]
    if len(names) > 1:
        figures.append(network_plots.plot_rank_correlations(measured, names))
    caption = (
        "Figure 2. Measured values by region (whiskers span 99%, the cross is the highest), "
        "and rank correlations"
    )
    blocks.append(Pictures(figures, caption))
    if not (filled := filled_counts(network)).empty:
        filled.columns = filled.columns.str.replace("_", " ")
        blocks.append(Table(filled, "Values measured, and filled from each source"))
    return Section("The network", blocks)


def _regional_summary(network: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """Each region's stations, and the mean and capture of each quantity: the paper's Table 2."""
    rows = {}
    for region, members in region_members(network).items():
        row: dict[str, object] = {"stations": ", ".join(network["station"].values[members])}
        for name in names:
            values = pd.Series(station_values(network, name)[:, members].ravel())
            row[f"mean {label(name)} ({network[name].attrs['units']})"] = values.mean()
            row[f"{label(name)} capture (%)"] = 100 * values.notna().mean()
        rows[region] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("region")
