"""The measurements that the record itself holds."""

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.forecasting.archive.entries import Entry, step_of


def recorded_readings(record: list[Entry]) -> xr.Dataset:
    """The network that the entries hold between them. Where they overlap, the later one holds."""
    record = sorted(record, key=lambda entry: (entry["forecast"]["start"], entry["kept"]))
    setting = record[-1]["setting"]
    stations = pd.Index([name for e in record for name in e["setting"]["stations"]]).unique()
    first = record[0]["readings"]["first"]
    end = record[-1]["forecast"]["start"]
    times = pd.date_range(first, end, freq=step_of(setting), inclusive="left", name="time")
    network = xr.Dataset(coords={"time": times, "station": np.array(stations, dtype=object)})
    for name, units in setting["units"].items():
        grid = np.full((len(times), len(stations)), np.nan)
        for entry in record:
            values = np.array(entry["readings"]["values"][name], dtype=float)
            rows = times.get_loc(entry["readings"]["first"]) + np.arange(len(values))
            place = np.ix_(rows, stations.get_indexer(list(entry["setting"]["stations"])))
            grid[place] = np.where(np.isnan(values), grid[place], values)
        attrs = {"units": units, "statistic": setting["statistics"][name]}
        network[name] = (("time", "station"), grid, attrs)
    return network
