"""What screening sets aside in unchanged real data, and what that does to the forecasts.

    python benchmarks/screening.py [NETWORK...] [backtest]

By default it takes all the hourly networks. The data are screened as a whole, as a fit does, and
in their last year evening by evening with no later hour, as the daily command does. "backtest" adds
that year's CRPS with screening and without, for Mexico City and Beijing.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from forecaster import MODEL, SPLITS, show
from measure import Scorecard, data_folder

import exceedance as ex

POLLUTANTS = ("o3", "pm10", "pm25", "no2", "so2", "co")
ISSUE_HOUR, WEEKS = 20, 8 * 7 * 24
START = {"stamps": "start"}
NETWORKS = {
    "mexico-city": ("201*.csv", {}),
    "beijing": ("PRSA*.csv", START),
    "netherlands": ("hourly.csv.gz", START),
    "pittsburgh": ("hourly.csv.gz", START),
    "guadalajara": ("hourly.csv.gz", START),
    "friuli": ("measured_hourly.csv.gz", START | {"timezone": "Europe/Rome"}),
    "london": ("*.csv.gz", START),
    "berlin": ("wedding*.csv", {"stamps": "end"}),
}
DRAWS = 200


def read_network(name: str) -> xr.Dataset:
    folder, (files, options) = data_folder() / name, NETWORKS[name]
    stations = folder / "stations.csv"
    return ex.read(folder / files, stations=stations if stations.exists() else None, **options)


def shares(network: xr.Dataset, findings: pd.DataFrame) -> pd.DataFrame:
    """The values set aside by variable and kind, and their share of the readings in percent."""
    table = findings.pivot_table("count", "variable", "kind", "sum", fill_value=0)
    readings = pd.Series({name: int(array.count()) for name, array in network.items()})
    table = table.reindex(readings.index, fill_value=0).assign(readings=readings)
    table.loc["all"] = table.sum()
    return table.assign(percent=100 * table.iloc[:, :-1].sum(axis=1) / table["readings"])


def borne_out(network: xr.Dataset, screened: xr.Dataset) -> pd.DataFrame:
    """The readings set aside that two of the five nearest reporting stations match within 30%.

    This shares no code with the screening, and takes every other reading for a witness.
    """
    if network.sizes["station"] < 3:
        return pd.DataFrame()
    north = network["latitude"].values
    east = network["longitude"].values * np.cos(np.radians(north.mean()))
    rows = []
    for name in (name for name in POLLUTANTS if name in network):
        table = network[name].to_pandas()
        for row, column in np.argwhere((table.notna() & screened[name].isnull().values).values):
            nearest = np.argsort(np.hypot(north - north[column], east - east[column]))[1:]
            value, others = table.iat[row, column], table.iloc[row, nearest].dropna().head(5)
            if (abs(others - value) <= 0.3 * value).sum() >= 2:
                rows.append((name, table.columns[column], table.index[row], value, list(others)))
    return pd.DataFrame(rows, columns=["variable", "station", "time", "value", "nearest"])


def evening_by_evening(network: xr.Dataset) -> tuple[xr.Dataset, pd.DataFrame]:
    """The last year's hours as screened on their evening, and what each evening took and found."""
    times, known, evenings = network.indexes["time"], network.copy(deep=True), []
    since = times[-1] - pd.Timedelta(days=366)
    for end in np.flatnonzero((times.hour == ISSUE_HOUR) & (times >= since)):
        weeks, start = network.isel(time=slice(end - WEEKS, end)), time.process_time()
        screened = ex.screen(weeks)
        seconds = time.process_time() - start
        evenings.append((seconds, (screened.doubts["last"] >= times[end - 24]).any()))
        for name, array in screened.network.items():
            known[name].values[end - 24 : end] = array.values[-24:]
    return known, pd.DataFrame(evenings, columns=["seconds", "doubted"])


def forecasts(trained_on: xr.Dataset, inputs: xr.Dataset, split: tuple) -> xr.Dataset:
    """The model's draws of each day's highest value, and that value in `inputs`."""
    fit = ex.fit(MODEL, trained_on, period=split[0], seed=1)
    tested = ex.backtest(fit, inputs, split[1], draws=DRAWS, seed=1, progress=False)
    return tested.daily[["draws", "observed"]].isel(forecaster=0)


def crps(forecast: xr.Dataset, truth: xr.Dataset, name: str) -> float:
    draws, observed = forecast["draws"].sel(pollutant=name), truth["observed"].sel(pollutant=name)
    return float(ex.posterior.crps(draws, observed).mean())


def measure(city: str, backtest: bool) -> Scorecard:
    print(f"\n{city}")
    network = read_network(city)
    start = time.process_time()
    whole = ex.screen(network)
    seconds = time.process_time() - start
    show(shares(network, whole.findings))
    evenings, each = evening_by_evening(network)
    erased = [borne_out(network, screened) for screened in (whole.network, evenings)]
    for table in filter(len, erased):
        show(table)

    card, year = Scorecard(), {"time": slice(-365 * 24, None)}
    readings = int(network.count().to_dataarray().sum())
    card.add("Readings", readings)
    card.add("Set aside", 100 * whole.findings["count"].sum() / readings, "%")
    card.add("Believed, but doubted", 100 * whole.doubts["count"].sum() / readings, "%")
    card.add("Set aside though borne out: all years at once", len(erased[0]), at_most=0)
    card.add("Set aside though borne out: evening by evening", len(erased[1]), at_most=0)
    before, after = (int(n.isel(year).count().to_dataarray().sum()) for n in (network, evenings))
    card.add("Set aside in the last year, evening by evening", 100 * (1 - after / before), "%")
    card.add("Evenings with a doubt on their last 24 hours", 100 * each["doubted"].mean(), "%")
    card.add("Processor time for all years", seconds, "s")
    target = 0.1 if city in SPLITS else None
    card.add("Processor time for eight weeks", each["seconds"].median(), "s", at_most=target)
    if backtest and city in SPLITS:
        split = SPLITS[city]["test"]
        training = ex.screen(network.sel(time=slice(*split[0]))).network
        plain, screened = xr.align(
            forecasts(network, network, split), forecasts(training, evenings, split)
        )
        for kind, truth, target in (("raw", plain, 1), ("screened", screened, None)):
            for name in MODEL.pollutants:
                without, with_ = crps(plain, truth, name), crps(screened, truth, name)
                figure = f"{name}: CRPS on {kind} observations, {with_:.2f} against {without:.2f}"
                card.add(figure, 100 * (with_ / without - 1), "%", at_most=target)
    return card


if __name__ == "__main__":
    chosen = [name for name in sys.argv[1:] if name != "backtest"] or list(NETWORKS)
    if set(chosen) - set(NETWORKS):
        sys.exit(f"{__doc__}\nThe networks are {', '.join(NETWORKS)}.")
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    cards = [measure(name, "backtest" in sys.argv) for name in chosen]
    sys.exit(any(card.missed for card in cards))
