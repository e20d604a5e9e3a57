"""What screening sets aside in unchanged real data, and what that does to the forecasts.

    python benchmarks/screening.py [mexico-city | beijing] [backtest]

The data are screened as a whole, as a fit does, and evening by evening with no later hour, as the
daily command does. "backtest" adds the test year's CRPS with screening and without.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from forecaster import MODEL, SPLITS, read_city, show
from measure import Scorecard

import exceedance as ex

POLLUTANTS = ("o3", "pm10", "pm25", "no2", "so2", "co")
ISSUE_HOUR, WEEKS = 20, 8 * 7 * 24
DRAWS = 200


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


def evening_by_evening(network: xr.Dataset, days: tuple[str, str]) -> tuple[xr.Dataset, float]:
    """Each day's hours as screened on that evening, and an evening's median processor time."""
    times, known, seconds = network.indexes["time"], network.copy(deep=True), []
    since = pd.Timestamp(days[0]) - pd.Timedelta(days=1)
    for end in np.flatnonzero((times.hour == ISSUE_HOUR) & (times >= since)):
        weeks, start = network.isel(time=slice(end - WEEKS, end)), time.process_time()
        screened = ex.screen(weeks).network
        seconds.append(time.process_time() - start)
        for name, array in screened.items():
            known[name].values[end - 24 : end] = array.values[-24:]
    return known, float(np.median(seconds))


def forecasts(trained_on: xr.Dataset, inputs: xr.Dataset, split: tuple) -> xr.Dataset:
    """The model's draws of each day's highest value, and that value in `inputs`."""
    fit = ex.fit(MODEL, trained_on, period=split[0], seed=1)
    tested = ex.backtest(fit, inputs, split[1], draws=DRAWS, seed=1, progress=False)
    return tested.daily[["draws", "observed"]].isel(forecaster=0)


def crps(forecast: xr.Dataset, truth: xr.Dataset, name: str) -> float:
    draws, observed = forecast["draws"].sel(pollutant=name), truth["observed"].sel(pollutant=name)
    return float(ex.posterior.crps(draws, observed).mean())


def main(city: str, backtest: bool) -> None:
    network, split = read_city(city), SPLITS[city]["test"]
    start = time.process_time()
    whole = ex.screen(network)
    seconds = time.process_time() - start
    show(shares(network, whole.findings))
    evenings, each = evening_by_evening(network, split[1])
    doubtful = [borne_out(network, screened) for screened in (whole.network, evenings)]
    for table in filter(len, doubtful):
        show(table)

    card, year = Scorecard(), {"time": slice(*split[1])}
    card.add("Set aside though borne out: all years at once", len(doubtful[0]), at_most=0)
    card.add("Set aside though borne out: evening by evening", len(doubtful[1]), at_most=0)
    before, after = (int(n.sel(year).count().to_dataarray().sum()) for n in (network, evenings))
    card.add("Set aside in the test year, evening by evening", 100 * (1 - after / before), "%")
    card.add("Processor time for all years", seconds, "s")
    card.add("Processor time for eight weeks", each, "s", at_most=0.1)
    if backtest:
        training = ex.screen(network.sel(time=slice(*split[0]))).network
        plain, screened = xr.align(
            forecasts(network, network, split), forecasts(training, evenings, split)
        )
        for kind, truth, target in (("raw", plain, 1), ("screened", screened, None)):
            for name in MODEL.pollutants:
                without, with_ = crps(plain, truth, name), crps(screened, truth, name)
                figure = f"{name}: CRPS on {kind} observations, {with_:.2f} against {without:.2f}"
                card.add(figure, 100 * (with_ / without - 1), "%", at_most=target)
    card.exit()


if __name__ == "__main__":
    chosen = sys.argv[1] if len(sys.argv) > 1 else "mexico-city"
    if chosen not in SPLITS or sys.argv[2:] not in ([], ["backtest"]):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    main(chosen, bool(sys.argv[2:]))
