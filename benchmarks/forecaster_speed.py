"""The time and memory of `NetworkForecaster` on a simulated city, and at ten times its size.

python benchmarks/forecaster_speed.py
"""

import warnings

from measure import Scorecard, in_fresh_process, timed

import exceedance as ex

STATIONS, DAYS = 24, 730


def times(stations: int, days: int) -> tuple[float, float, float]:
    """Of the fit, of 1,000 paths of four days, and of an update with one more day."""
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    network = ex.simulate_city(days=days + 1, stations=stations, seed=1)
    past, model = network.isel(time=slice(24 * days)), ex.NetworkForecaster(["o3", "pm10"])
    fit, fitting = timed(lambda: ex.fit(model, past, seed=1))
    fresh = network.isel(time=slice(-24, None))
    _, drawing = timed(lambda: fit.forecast(fresh, steps=96, draws=1000, seed=1).compute())
    return fitting, drawing, timed(lambda: fit.update(fresh))[1]


if __name__ == "__main__":
    card = Scorecard()
    for stations, days in ((STATIONS, DAYS), (STATIONS, 10 * DAYS), (10 * STATIONS, DAYS)):
        (fitting, drawing, updating), memory = in_fresh_process(times, stations, days)
        size, factor = f"{stations} stations, {days:,} days", stations * days / (STATIONS * DAYS)
        card.add(f"{size}: fit", fitting, "s", at_most=10 * factor)
        card.add(f"{size}: 1,000 paths of four days", drawing, "s", at_most=2 * stations / STATIONS)
        card.add(f"{size}: update", updating, "s")
        card.add(f"{size}: peak memory", memory, "GB", at_most=2 * factor)
    card.exit()
