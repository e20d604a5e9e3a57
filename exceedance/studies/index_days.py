"""Each year's days by the band of an index, for a compliance study."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from exceedance.monitoring.indices import Index
from exceedance.monitoring.network import last_measured
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior import air_quality_index


def days_by_band(network: xr.Dataset, index: Index, years: Sequence[int]) -> pd.DataFrame:
    """The `days` of each `year`, `station` and `band`, and how many of them are `incomplete`.

    Band 0 holds the days that have none. Days after the last reading are left out.
    """
    found = air_quality_index(network, index, per="day")
    last = last_measured(network, index.pollutants) or times_of(network)[-1]
    calendar = pd.date_range(str(min(years)), last)
    found = found.reindex(time=calendar, fill_value={"complete": False}).reset_coords(drop=True)
    days = found.to_dataframe().reset_index()
    days = days.assign(
        year=days["time"].dt.year,
        band=days["band"].fillna(0).astype(int),
        incomplete=days["band"].notna() & ~days["complete"],
    )
    names = ["no band", *(band.name for band in index.bands)]
    keys = ["year", "station", "band"]
    rows = pd.MultiIndex.from_product(
        [years, network["station"].values, [*range(1, len(names)), 0]], names=keys
    )
    counts = days.groupby(keys)["incomplete"].agg(days="size", incomplete="sum")
    table = counts.reindex(rows, fill_value=0).reset_index()
    table.insert(3, "name", [names[band] for band in table["band"]])
    return table
