"""Places from a table, which is read like a table of stations."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.monitoring.places.boundaries import Boundaries
from exceedance.monitoring.places.layout import Layout
from exceedance.monitoring.places.plane import Plane
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.stations.attributes import least_numeric
from exceedance.monitoring.reading.stations.matching import coordinates, unify_spellings
from exceedance.monitoring.reading.stations.tables import station_list

_SPELLINGS = {"population": "population", "areakm2": "area_km2", "areakm²": "area_km2"}


def read_places(path: Path) -> pd.DataFrame:
    """A row for each place, with station, latitude, longitude and the table's other columns."""
    notes = Notes()
    described = station_list(path, notes).described((), notes) or {}
    unify_spellings(described, notes)
    notes.finish()
    columns = coordinates(described)
    names = columns.pop("station")
    table = pd.DataFrame({"station": names} | {title: c[1] for title, c in columns.items()})
    table = table.rename(
        columns=lambda title: _SPELLINGS.get("".join(filter(str.isalnum, title.lower())), title)
    )
    if table.columns.has_duplicates:
        raise ExceedanceError(f"{path} has two columns {table.columns.value_counts().idxmax()}.")
    if (unlocated := table.reindex(columns=["latitude", "longitude"]).isna().any(axis=1)).any():
        raise ExceedanceError(
            f"{path} gives no latitude and longitude for {listing(names[unlocated], 5)}. Give "
            "both, in decimal degrees."
        )
    require_numbers(table, _SPELLINGS.values(), path)
    return table


def require_numbers(places: pd.DataFrame, columns: Iterable[str], source: object) -> None:
    """The reader leaves a column as text if a cell is no number or, like 12.345, could be two."""
    for name in (name for name in columns if name in places):
        cells = places[name].tolist()
        if (cell := least_numeric(cells)) is not None:
            row = cells.index(cell)
            raise ExceedanceError(
                f"{source}: the {name} of {places['station'].iloc[row]} is {cell!r}. Give plain "
                "numbers in that column, without marks between the thousands."
            )


def table_layout(places: pd.DataFrame, boundaries: Boundaries | None = None) -> Layout:
    """With boundaries, the places within them. They assign regions if they have any."""
    longitude, latitude = places[["longitude", "latitude"]].to_numpy().T
    if boundaries is None:
        return Layout(places, Plane.around(longitude, latitude))
    feature = boundaries.containing(longitude, latitude)
    if (outside := feature < 0).all():
        raise ExceedanceError(
            "None of the places lies within the boundaries. See whether latitude and longitude "
            "are swapped in either; GeoJSON has the longitude first."
        )
    if outside.any():
        warn(
            f"Left out, since they lie outside the boundaries: {outside.sum():,} of the "
            f"{len(places):,} places ({listing(places['station'][outside], 5)})."
        )
    if boundaries.regions is not None:
        places = places.assign(region=boundaries.regions[feature])
    inside = places[~outside].reset_index(drop=True)
    return Layout(inside, boundaries.plane, boundaries.outlines())
