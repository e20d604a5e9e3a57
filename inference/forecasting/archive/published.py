"""The record's concentrations and bands, for each of a forecast's days."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
import xarray as xr

from exceedance.inference.forecasting.archive.entries import Entry
from exceedance.monitoring.indices import Index
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.timeaxis import DAY
from exceedance.posterior.law.risk import concentrations
from exceedance.posterior.verification.bands import BandScorer
from exceedance.posterior.verification.stations import StationPersistence, beside_persistence

CONCENTRATION_KEYS = ["time", "days_ahead", "station", "region", "pollutant", "statistic"]
CONCENTRATION_VALUES = [*concentrations.QUANTILES, "observed", "persistence"]
BAND_KEYS = ["time", "days_ahead", "under", "station", "band"]

type Span = tuple[pd.Timestamp, pd.Timestamp]


def _stated(record: dict[int, Entry], keys: list[str], days: Span) -> pd.DataFrame:
    """The entries' rows for these days, from their tomorrow on, with the `notice` of each."""
    rows = [
        row | {"rank": rank, "tomorrow": forecast["tomorrow"], "start": forecast["start"]}
        for rank, entry in record.items()
        for forecast in [entry["forecast"]]
        for key in keys
        for row in forecast.get(key, ())
    ]
    if (table := pd.DataFrame(rows)).empty:
        return table
    time = pd.to_datetime(table["time"])
    tomorrow = pd.to_datetime(table["tomorrow"])
    start = pd.to_datetime(table["start"])
    table = table.assign(time=time, days_ahead=(time - tomorrow) // DAY + 1, notice=time - start)
    return table[(time >= tomorrow) & time.between(*days)]


def concentration_cases(
    record: dict[int, Entry],
    network: xr.Dataset,
    measures: dict[tuple[str, str], Limit],
    days: Span,
) -> Iterator[pd.DataFrame]:
    """Each median and interval, beside what was measured and what persistence repeats."""
    stated = _stated(record, ["concentrations", "regional_concentrations"], days)
    if stated.empty:
        return
    stated = stated.astype(dict.fromkeys(concentrations.PLACE, "str"))
    for (name, statistic, notice), rows in stated.groupby(["pollutant", "statistic", "notice"]):
        daily = partial(concentrations.daily_concentration, measure=measures[name, statistic])
        past = StationPersistence.of(network[[name]], daily, notice)
        like = network[name].reindex(time=past.days).transpose("time", "station")
        observed = concentrations.at_places(like.copy(data=past.observed)).ravel()
        persisted = concentrations.at_places(like.copy(data=past.persisted)).ravel()
        seen = concentrations.place_rows(like).assign(observed=observed, persistence=persisted)
        yield rows.merge(seen.dropna(subset="observed"), on=["time", *concentrations.PLACE])


def concentration_scores(cases: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each group, the median's errors beside persistence's, and the interval's coverage."""
    errors = cases["median"] - cases["observed"]
    scores = cases.assign(
        bias=errors,
        mae=errors.abs(),
        persistence_mae=(cases["persistence"] - cases["observed"]).abs(),
        coverage=cases["observed"].between(cases["lower"], cases["upper"]),
    )
    groups = scores.groupby(by, sort=False)
    table = groups.size().to_frame("cases").join(groups["bias"].mean())
    return table.join(beside_persistence(scores, "mae", by)).join(groups["coverage"].mean())


def band_cases(
    record: dict[int, Entry], network: xr.Dataset, index: Index, days: Span
) -> Iterator[pd.DataFrame]:
    """Each band's probability at each station, beside persistence's and what was measured."""
    stated = _stated(record, ["bands"], days)
    stations = network["station"].values
    if stated.empty:
        return
    for notice, alike in stated.groupby("notice"):
        scorer = BandScorer.of(network, index, notice)
        for (rank, day, ahead), rows in alike.groupby(["rank", "time", "days_ahead"]):
            grid = rows.pivot(index="station", columns="band", values="probability")
            counted = record[rank]["forecast"]["index"]["pollutants"]
            cases = scorer.cases(
                day, grid.reindex(stations).to_numpy(), [counted[s] for s in stations]
            )
            yield cases.assign(rank=rank, days_ahead=ahead, under=index.name)
