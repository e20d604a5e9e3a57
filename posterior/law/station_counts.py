"""From a network to the daily numbers of stations that exceed and that operate."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.angles import (
    wind_components,
)
from exceedance.monitoring.daily.counts import as_counts, holds_count_table
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import (
    NetworkLike,
    as_network,
    require_variables,
    station_values,
    step_of_network,
)
from exceedance.monitoring.quantities import WEATHER_UNITS
from exceedance.monitoring.rounding import DEFAULT_CAPTURE, required_count
from exceedance.monitoring.standards import Standard, StandardLike
from exceedance.monitoring.timeaxis import HOUR, times_of
from exceedance.posterior.law.limits import exceedances

PAPER_THRESHOLDS = "rome-2009"


def daily_counts(
    data: NetworkLike,
    *,
    standard: StandardLike | None = None,
    pollutants: Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    rounding: bool = True,
    use_filled: bool = False,
) -> xr.Dataset:
    """The daily numbers of stations that exceed and that operate, for `ExceedanceHMM`.

    A station operates on a day that the standard can judge, and exceeds if it breaks any of the
    pollutant's hourly or daily limits.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        A network. A ready table of counts is checked and returned.
    standard : str, Path, dict or Standard, optional
        A preset's name, a TOML file, or the standard itself; by default "rome-2009", the Rome
        paper's thresholds.
    pollutants : sequence of str, optional
        By default, all of the standard's that the network measures, but for those with only
        optional limits.
    covariates : sequence of str, optional
        The variables to average, over stations and then hours; by default, the weather. A mean
        needs 18 hours in which some station reports. Hourly sums give a daily sum, and
        `wind_direction` the means `wind_direction_sin` and `wind_direction_cos`.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values count, in the covariates too.

    Returns
    -------
    xarray.Dataset
        `exceeding` and `operating` on (time, pollutant), and each covariate on (time).

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> list(ex.daily_counts(city, covariates=["temperature"]))
    ['exceeding', 'operating', 'temperature']
    """
    if holds_count_table(data):
        if (standard, pollutants, covariates) != (None, None, None):
            raise ExceedanceError(
                "These are counts already, so no standard applies. Choose pollutants and "
                "covariates in ExceedanceHMM."
            )
        return as_counts(data)
    network = as_network(data)
    limits = Standard.load(standard or PAPER_THRESHOLDS).only(pollutants)
    if pollutants is not None:
        require_variables(network, limits.pollutants, "pollutant")
    elif required := [x for x in limits.short_term if not x.optional and x.pollutant in network]:
        limits = limits.only([limit.pollutant for limit in required])
    events = exceedances(
        network, standard=limits, level="station", per="day", rounding=rounding,
        use_filled=use_filled,
    ).reset_coords(drop=True)  # fmt: skip
    counts = xr.Dataset(
        {"exceeding": (events > 0).sum("station"), "operating": events.notnull().sum("station")}
    ).drop_attrs()
    if covariates is None:
        covariates = [name for name in WEATHER_UNITS if name in network]
    covariates = [covariates] if isinstance(covariates, str) else covariates
    require_variables(network, covariates, "covariate")
    source = network if use_filled else measured_only(network)
    for name in covariates:
        for label, means in _daily_means(source, name).items():
            counts[label] = means.reindex(time=times_of(counts))
    counted = limits.only(counts["pollutant"].values.tolist()).short_term
    thresholds = "; ".join(map(str, counted))
    counts.attrs = network.attrs | {"standard": limits.name, "thresholds": thresholds}
    return counts.compute()


def _daily_means(network: xr.Dataset, name: str) -> dict[str, xr.DataArray]:
    values = station_values(network, name)
    attrs = network[name].attrs
    parts = {name: values}
    units = attrs["units"]
    if name == "wind_direction":
        units = "1"
        parts = dict(zip((f"{name}_sin", f"{name}_cos"), wind_components(values), strict=True))
    hourly = step_of_network(network) == HOUR
    days = times_of(network).normalize()
    needed = required_count(24, DEFAULT_CAPTURE) if hourly else 1
    summed = attrs["statistic"] == "hourly sum"
    statistic = attrs["statistic"] if attrs["statistic"].startswith("daily") else "daily mean"
    means = {}
    for label, part in parts.items():
        # The network's mean of each hour first, so that gaps weigh no time of day more.
        by_day = pd.DataFrame(part, days).mean(axis=1).groupby("time")
        daily = by_day.mean().where(by_day.count() >= needed) * (24 if summed else 1)
        described = {"units": units, "statistic": "daily sum" if summed else statistic}
        means[label] = xr.DataArray(daily, attrs=described)
    return means
