"""Each station's PM10 tomorrow in a daily network, by `NetworkForecaster`.

    python benchmarks/daily_forecasts.py germany | beijing | friuli [development]

Beijing has the weather as measured. Friuli has the agency's chemical model, readings that come a
day late, and a monthly update. "development" uses earlier days than the test days.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from field import read_daily
from forecaster import SPLITS, read_city
from measure import Scorecard, data_folder, timed

import exceedance as ex
from exceedance.monitoring.daily.statistic import daily_values

DAY, DRAWS = pd.Timedelta(days=1), 1000
DAYS = {
    "germany": {"test": ("2005-09-01", "2005-12-31"), "development": ("2005-06-01", "2005-08-31")},
    "beijing": {split: days for split, (_, days) in SPLITS["beijing"].items()},
    "friuli": {"test": ("2017-01-01", "2017-06-30"), "development": ("2016-10-01", "2016-12-31")},
}
# The CRPS of one ridge regression for all stations, on the test days.
REFERENCE = {"germany": 3.76, "beijing": 20.3, "friuli": 4.51}
WEATHER = ["temperature", "dew_point", "pressure", "precipitation", "wind_speed", "wind_direction"]


def read(place: str) -> tuple[xr.Dataset, Any]:
    """The network and its guidance."""
    if place == "germany":
        return read_daily("germany", "pm10.csv"), None
    if place == "beijing":
        network = read_city("beijing")
        return daily_values(network["pm10"]).to_dataset(), network[WEATHER]
    agency = ex.read(
        data_folder() / "friuli" / "forecast_hourly.csv.gz", timezone="Europe/Rome", stamps="start"
    )
    return read_daily("friuli", "measured_daily.csv"), agency[["pm10"]]


def main(place: str, split: str, card: Scorecard) -> None:
    (network, guidance), late = read(place), place == "friuli"
    tested, lag = pd.date_range(*DAYS[place][split], unit="ns"), 1 + late
    model = ex.NetworkForecaster(pollutants=["pm10"])
    period = None, tested[0] - lag * DAY
    fit, taken = timed(lambda: ex.fit(model, network, period=period, guidance=guidance, seed=1))
    card.add("fit", taken, "s")
    days, paths = network, []
    tested = tested[tested <= days.indexes["time"][-1]]
    for number, day in enumerate(tested):
        known = days.sel(time=slice(None, day - lag * DAY))
        if late and day.is_month_start:
            fit = fit.update(known, guidance=guidance)
        paths.append(fit.forecast(known, day, steps=1, draws=DRAWS, seed=number, guidance=guidance))
    drawn, seen = xr.concat(paths, "time")["pm10"], days["pm10"].sel(time=tested)
    lower, upper = np.quantile(drawn, [0.05, 0.95], axis=(0, 1))
    target = REFERENCE[place] if split == "test" else None
    card.add("CRPS", float(ex.posterior.crps(drawn, seen).mean()), at_most=target)
    card.add("bias", float((drawn.mean(("chain", "draw")) - seen).mean()))
    covered = ((lower <= seen) & (seen <= upper)).where(seen.notnull() & ~np.isnan(lower))
    for season, own in covered.groupby("time.season"):
        card.add(f"90% coverage, {season}", 100 * float(own.mean()), "%", at_least=85)


if __name__ == "__main__":
    if sys.argv[1:2] not in ([name] for name in DAYS) or sys.argv[2:] not in ([], ["development"]):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    main(sys.argv[1], (*sys.argv[2:], "test")[0], scorecard := Scorecard())
    scorecard.exit()
