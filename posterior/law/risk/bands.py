"""A forecast's probability of each band of an index."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from exceedance.monitoring.indices import Index
from exceedance.posterior.law.index import Positions, counted_pollutants, lacking
from exceedance.posterior.law.risk.concentrations import at_places, place_rows
from exceedance.posterior.source import Source


@dataclass(frozen=True)
class IndexForecast:
    """The bands of an index, day by day. A region's band is that of its worst station.

    `table` has a row for each `time`, `station`, `region` and `band`, with the band's `name`, its
    `probability`, and the `pollutant` that most often sets it there. The station is missing for a
    region, and both are for the whole network. `pollutants` has those that count at each station.
    """

    index: Index
    table: pd.DataFrame
    pollutants: dict[str, list[str]]

    @classmethod
    def of(cls, source: Source, index: Index, days: pd.DatetimeIndex) -> "IndexForecast":
        positions = Positions.of(source, index)
        each = positions.each.reindex(time=days)
        placed = np.nan_to_num([at_places(values) for values in each])
        band = np.ceil(placed.max(axis=0))
        setter = placed.argmax(axis=0)
        rows = place_rows(each)
        parts = []
        for number, named in enumerate(index.bands, 1):
            shares = np.array(
                [((band == number) & (setter == k)).mean(0) for k in range(len(each))]
            )
            probability = (band == number).mean(axis=0).ravel()
            likeliest = np.take(positions.pollutants, shares.argmax(axis=0).ravel())
            pollutant = pd.Series(likeliest, dtype="str").where(probability > 0)
            own = rows.assign(band=number, name=named.name, probability=probability)
            parts.append(own.assign(pollutant=pollutant)[(band > 0).all(axis=0).ravel()])
        table = pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
        return cls(index, table, counted_pollutants(source, index))

    def likeliest(self) -> pd.DataFrame:
        """The row of each day and place's likeliest band, with the probability of a `worse` one.

        Of equally likely bands it is the worse.
        """
        probabilities = self.table["probability"].to_numpy().reshape(-1, len(self.index.bands))
        beyond = probabilities[:, ::-1].argmax(axis=1)  # how many bands are worse
        rows = (np.arange(len(beyond)) + 1) * len(self.index.bands) - 1 - beyond
        worse = [each[len(each) - n :].sum() for each, n in zip(probabilities, beyond, strict=True)]
        return self.table.iloc[rows].assign(worse=worse).reset_index(drop=True)

    def described(self) -> dict[str, object]:
        """The index, and by station what it lacks."""
        needs = {name: lacking(self.index, own) for name, own in self.pollutants.items()}
        return {
            "name": self.index.name,
            "bands": [band.name for band in self.index.bands],
            "pollutants": self.pollutants,
            "lacking": {station: words for station, words in needs.items() if words},
        }
