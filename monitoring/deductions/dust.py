"""Natural dust by the method of Escudero et al. (2007) and the Commission's SEC(2011) 208.

On a day of dust, it is a background station's daily mean less that station's moving percentile
over the days without dust.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice
from exceedance.monitoring import averaging
from exceedance.monitoring.deductions.amounts import station_code
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import require_variables, station_regions
from exceedance.monitoring.quantities import Statistic, label
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.screening.exclusions import EVERY_STATION

SOURCE = "natural dust"
REACH = 15  # days on each side, which make the month
LEAST_DAYS = 5  # without dust, in that month
_DAILY_MEAN = Statistic(daily="mean")

type Background = Sequence[str] | Mapping[str, Sequence[str]]


def natural_dust(
    network: xr.Dataset,
    days: pd.DataFrame,
    background: Background,
    percentile: float,
    pollutant: str,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The amounts to deduct, how each background station gave them, and what could not be done.

    `days` has the columns time and region. `background` lists stations, each for its own region,
    or gives them by region, with "*" for all the others.
    """
    daily = _daily_means(network, pollutant)
    regions = pd.Series(station_regions(network), daily.columns, object).fillna("")
    regions = regions[daily.notna().any()]
    for region in set(days["region"]) - {""}:
        require_choice("region of a day of dust", region, sorted(set(regions) - {""}))
    serving = _by_region(background, network, regions, pollutant)
    days = days[days["time"].isin(daily.index)]
    if days.empty:
        raise ExceedanceError(
            f"None of the days of dust lies within the data, which run from "
            f"{daily.index[0]:%Y-%m-%d} to {daily.index[-1]:%Y-%m-%d}."
        )

    def dusty(*names: str) -> np.ndarray:
        return daily.index.isin(days["time"][days["region"].isin(["", *names])])

    amounts = []
    workings = []
    unknown = set()
    for region, stations in serving.items():
        each = {
            code: _loads(daily[code], dusty(region, regions[code]), percentile)[dusty(region)]
            for code in stations
        }
        loads = pd.concat(each, names=["background station", "time"])
        workings.append(loads.reset_index().assign(region=region))
        dust = loads["dust"].groupby("time").mean()
        measured = daily.loc[dust.index, regions.index[regions == region]].notna()
        unknown |= set(dust.index[dust.isna() & measured.any(axis=1)])
        amounts.append(measured.mul(dust, axis=0).stack().rename("amount").reset_index())
    table = pd.concat(amounts, ignore_index=True).query("amount > 0")
    notes = []
    if unknown:
        notes.append(
            f"No dust is deducted for {listing((f'{day:%Y-%m-%d}' for day in sorted(unknown)), 5)} "
            f"where no background station has the day's mean, and {LEAST_DAYS} days without dust "
            "in the month around it."
        )
    if len(unserved := regions.index[~regions.isin(list(serving))]):
        notes.append(
            f"No dust is deducted at {listing(unserved)}, for want of a background station in the "
            "same region."
        )
    table = table.assign(period="day", pollutant=pollutant, source=SOURCE)
    return table, pd.concat(workings, ignore_index=True), notes


def _daily_means(network: xr.Dataset, pollutant: str) -> pd.DataFrame:
    require_variables(network, [pollutant], "pollutant")
    values = measured_only(network)[pollutant].transpose("time", "station")
    if values.attrs["statistic"] == str(_DAILY_MEAN):
        return averaging.on_days(values).to_pandas()
    averaging.require_hourly_means(values, _DAILY_MEAN)
    needed = required_count(24, DEFAULT_CAPTURE)
    return averaging.per_day(values, averaging.captured_mean, needed).to_pandas()


def _by_region(
    background: Background, network: xr.Dataset, regions: pd.Series, pollutant: str
) -> dict[str, list[str]]:
    def code(name: str) -> str:
        try:
            found = station_code(name, network)
        except ExceedanceError as error:
            raise ExceedanceError(f"For the background of natural dust, {error}") from None
        if found not in regions.index:
            raise ExceedanceError(f"The background station {name} has no {label(pollutant)}.")
        return found

    if not isinstance(background, Mapping):
        named = regions[list(dict.fromkeys(map(code, background)))]
        return {str(region): list(own.index) for region, own in named.groupby(named)}
    for region in background:
        require_choice("region", region, [*sorted(set(regions) - {""}), EVERY_STATION])
    return {
        region: list(dict.fromkeys(map(code, names)))
        for region in regions.unique()
        if (names := background.get(region, background.get(EVERY_STATION)))
    }


def _loads(measured: pd.Series, dusty: np.ndarray, percentile: float) -> pd.DataFrame:
    month = measured.mask(dusty).rolling(2 * REACH + 1, min_periods=LEAST_DAYS, center=True)
    usual = month.quantile(percentile / 100)
    dust = (measured - usual).clip(lower=0)
    return pd.DataFrame({"measured": measured, "without dust": usual, "dust": dust})
