"""What a map stands for: its kinds of site, its test, its places and its model."""

import re
from dataclasses import replace

import pandas as pd
import xarray as xr

from exceedance.core.errors import listing
from exceedance.monitoring.places.layout import Layout
from exceedance.reporting.document import Bullets, Section, Table, Text
from exceedance.reporting.sections.left_out import LeftOut, left_out_section
from exceedance.reporting.sections.maps.mapped import Mapped

# Titles under which tables of stations say what kind of site each is.
_KIND = re.compile(r"type|typ\b|tipo|kind|class|setting|environment|land.?use", re.IGNORECASE)
_POSITION = ("latitude", "longitude", "region")


def site_kinds(stations: xr.Dataset, layout: Layout, covariates: list[str], stated: str) -> str:
    """Which kinds of site the map stands for. `covariates` are the model's, of place."""
    table = stations.drop_dims("time").to_dataframe()
    used = [name for name in table if name in covariates and name not in _POSITION]
    texts = [name for name in table if table[name].dtype.kind not in "fiub"]
    unused = [name for name in texts if name not in used and _KIND.search(name)]
    sentences = []
    if stated:
        sentences.append(f"The map stands for sites like the monitors': {stated.rstrip('.')}.")
    elif not unused and not set(used) & set(texts):
        sentences.append("The map stands for sites like the monitors', whose kind is not stated.")
    for name in unused:
        kinds = table[name].fillna("").replace("", "not stated")
        if kinds.nunique() == 1:
            sentences.append(f"The map stands for the monitors' {name}: {kinds.iloc[0]}.")
        else:
            sentences.append(
                f"The map stands for a blend of the monitors' sites ({name}: {_counted(kinds)}), "
                f"since {name} is no covariate of the model."
            )
    for name in used:
        values = layout.places[name]
        if values.nunique() == 1:
            value = values.iloc[0] if name in texts else f"{float(values.iloc[0]):g}"
            sentences.append(f"Every place is mapped as if its {name} were {value}.")
        elif name in texts:
            sentences.append(f"Each place is mapped with its own {name}: {_counted(values)}.")
    return " ".join([*sentences, "The map cannot see a single street or chimney."])


def _counted(values: pd.Series) -> str:
    return listing(f"{count:,} {kind}" for kind, count in values.value_counts().items())


def tested_section(mapped: Mapped, tested: LeftOut) -> Section:
    law = mapped.summary.law
    notes = []
    if mapped.ahead:
        notes.append(
            "This test is of past days, with the other stations' readings of the same day. A "
            "forecast's errors are larger; a forecast study's backtest gives them."
        )
    if law.daily and f" {law.threshold:.4g} {mapped.units}" not in mapped.above:
        notes.append(
            f"In the data's units and before the standard's rounding, a day is {mapped.above} "
            f"from {law.threshold:.4g} {mapped.units} on."
        )
    section = left_out_section(tested, law.threshold)
    return replace(section, blocks=[*(Text(note, "note") for note in notes), *section.blocks])


def scope_section(mapped: Mapped, draws: int, parameters: pd.DataFrame) -> Section:
    grid = mapped.layout.grid
    count = len(mapped.places)
    facts = [
        f"There are {count:,} places, in cells of {grid.spacing_km:g} km on an equal-area "
        "projection. Cells are cut at the boundaries, and each piece takes the value of one point."
        if grid
        else f"The {count:,} places are those of the study's table.",
        "A place's value is what a monitor there would read, by SpaceTimeGP and given "
        f"{mapped.stations.sizes['station']} monitors. The maps rest on {mapped.summary.paths:,} "
        "paths that use the same random numbers at every place, so that chance draws no pattern. "
        f"The intervals of sums and maxima come from {draws:,} joint draws.",
        "A worst place is named only if a monitor at the highest place would read more than one at "
        "the lowest with a chance of 90% or more.",
        f"Remote ones apart, no monitor is more than {mapped.reach_km:.3g} km from its nearest "
        "neighbour, so leaving one out tests the map no farther than that.",
    ]
    if grid and "population" in mapped.places:
        facts.append(
            "Each feature's population is spread evenly over its area. Where people crowd into "
            "the more polluted part of a feature, too few are counted."
        )
    table = Table(parameters.rename_axis("parameter"), "The model's parameters", folded=True)
    return Section("How the map was made", [Bullets(facts), table])
