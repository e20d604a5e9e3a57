"""The processor time of `air_quality_index`, on long networks and on simulated draws.

python benchmarks/indices.py
"""

import warnings
from functools import partial
from time import process_time

import numpy as np
import xarray as xr
from measure import Scorecard, data_folder, timed
from networks import read

import exceedance as ex


def simulated_paths(draws: int = 1000) -> xr.Dataset:
    """Four days of three pollutants at 24 stations."""
    city = ex.simulate_city(days=4, stations=24, gaps=False)[["o3", "no2", "pm10"]]
    paths = city.expand_dims(chain=1, draw=draws)
    factors = np.random.default_rng(1).lognormal(0, 0.3, paths["o3"].shape)
    values = {name: (each.values * factors).astype("float32") for name, each in paths.items()}
    return paths.copy(data=values).assign_attrs(kind="paths")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    card, madrid = Scorecard(), data_folder() / "madrid"
    daily = ["us", "china", "india"]
    cases = {
        "Madrid, 24 years of days": (ex.read(madrid / "calidad*.csv"), daily),
        "Beijing, four years of hours": (read("beijing"), ["eu", *daily]),
        "1,000 paths of four days at 24 stations": (simulated_paths(), ["eu", *daily]),
    }
    for case, (data, indices) in cases.items():
        for index in indices:
            work = partial(ex.posterior.air_quality_index, data, index, per="day")
            card.add(f"{case}: {index}", timed(work, process_time)[1], "s")
