"""Time and memory for ten times the stations and ten times the years, on a simulated network.

    python benchmarks/scale.py [space-time | compliance]

Each job at each size runs in its own process, after a small run that loads compiled code. Memory
is that process's peak, the network included.
"""

import sys
import warnings
from collections.abc import Callable

import xarray as xr
from measure import Scorecard, in_fresh_process, timed

import exceedance as ex

USUAL, *LARGE = [(24, 1), (240, 1), (24, 10)]  # stations, years
# Ten times the data may cost ten times as much, and a fifth more for the noise of a timing.
MOST_GROWTH = 12


def space_time(network: xr.Dataset) -> dict[str, float]:
    model = ex.SpaceTimeAR(
        pollutants={"o3": "sqrt", "pm10": "log"}, covariates=["temperature", "humidity"]
    )
    fit, fitting = timed(lambda: ex.fit(model, network, seed=1))

    def count() -> xr.DataArray:
        draws = fit.predict(network, draws=200, seed=1)
        return ex.posterior.exceedance_counts(
            draws, observed=network, standard="mexico-2014", level="region", per="day"
        )

    return {"SpaceTimeAR fit": fitting, "Exceedance days from 200 draws": timed(count)[1]}


def compliance(network: xr.Dataset) -> dict[str, float]:
    _, seconds = timed(lambda: ex.posterior.compliance(network, standard="eu-2008"))
    return {"Compliance table": seconds}


JOBS = {"space-time": space_time, "compliance": compliance}


def run(job: Callable[[xr.Dataset], dict[str, float]], size: tuple[int, int]) -> dict[str, float]:
    stations, years = size
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    job(ex.simulate_city(days=40, stations=3))
    return job(ex.simulate_city(days=365 * years, stations=stations))


def main() -> None:
    card = Scorecard()
    for name in sys.argv[1:] or JOBS:
        usual, usual_peak = in_fresh_process(run, JOBS[name], USUAL)
        for step, seconds in usual.items():
            card.add(f"{step}, 24 stations for 1 year", seconds, "s")
        card.add(f"{name}: peak memory", usual_peak, "GB")
        for size in LARGE:
            where = "{} stations for {} year(s)".format(*size)
            steps, peak = in_fresh_process(run, JOBS[name], size)
            for step, seconds in steps.items():
                card.add(f"{step}, {where}", seconds, "s")
                card.add("… times the usual", seconds / usual[step], at_most=MOST_GROWTH)
            card.add(f"{name}: peak memory, {where}", peak, "GB")
            card.add("… times the usual", peak / usual_peak, at_most=MOST_GROWTH)
    card.exit()


if __name__ == "__main__":
    main()
