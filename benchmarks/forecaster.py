"""The network's highest hour by `NetworkForecaster`, and how often it expects rare levels.

    python benchmarks/forecaster.py [mexico-city | beijing] [development | FIT]

Each day is forecast from the data up to 20:00 on the day before. "development" uses the years on
which the model was chosen, and not the test years. FIT is a saved fit of the training years, such
as one of an earlier release, to be scored in place of a new one.
"""

import sys
import warnings

import xarray as xr
from measure import data_folder

import exceedance as ex

MODEL = ex.NetworkForecaster(pollutants=["o3", "pm10"])
# The days to train on, and those to forecast.
SPLITS = {
    "mexico-city": {
        "test": (("2015-01-01", "2016-12-31"), ("2017-01-01", "2017-12-31")),
        "development": (("2015-01-01", "2015-12-31"), ("2016-01-01", "2016-12-31")),
    },
    "beijing": {
        "test": (("2013-03-01", "2016-02-29"), ("2016-03-01", "2017-02-28")),
        "development": (("2013-03-01", "2015-02-28"), ("2015-03-01", "2016-02-29")),
    },
}
FILES = {"mexico-city": "201*.csv", "beijing": "PRSA*.csv"}
LEVELS = {"mexico-city": {"o3": [95, 140, 154]}, "beijing": None}


def read_city(city: str) -> xr.Dataset:
    folder = data_folder() / city
    return ex.read(str(folder / FILES[city]), stations=folder / "stations.csv")


if __name__ == "__main__":
    city, *rest = sys.argv[1:] or ["mexico-city"]
    if city not in SPLITS or rest[1:]:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    split = "development" if rest == ["development"] else "test"
    network, (training, days) = read_city(city), SPLITS[city][split]
    saved = rest and split == "test"
    fit = ex.load(rest[0]) if saved else ex.fit(MODEL, network, period=training, seed=1)
    tested = ex.backtest(fit, network, days, thresholds=LEVELS[city], draws=400, seed=1)
    for table in (tested.summary(), tested.events()):
        print(table.to_string(float_format="{:.4g}".format), end="\n\n")
