"""The places at which `SpaceTimeGP` is asked for values, and whether they are in its range."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.models import new_data
from exceedance.models.field.days import daily_inputs
from exceedance.models.field.terms import Terms, input_columns, local_inputs, place_terms
from exceedance.models.field.training import FieldTraining
from exceedance.models.inputs.guidance import GUIDANCE
from exceedance.monitoring.geography import chords_km, inverse_distance_weights, unlocated_stations
from exceedance.monitoring.network import as_network, station_values, with_station_names

MOST_PLACES = 10_000
# A place with a station's name is that station if it lies this near it.
_SAME_KM = 0.1
_SAME_DEGREES = 0.001
_REMOTE = 3  # times the distance within which three quarters of the stations have a neighbour
_SHORT = {"lat": "latitude", "lon": "longitude", "lng": "longitude"}


def as_places(at: Any) -> xr.Dataset:
    """A Dataset along "station", whose coordinates describe the places."""
    if isinstance(at, pd.DataFrame):
        at = _from_table(at)
    if not isinstance(at, xr.Dataset) or not at.sizes.get("station"):
        raise ExceedanceError(
            "at= takes a DataFrame with a row for each place, and the columns station, latitude "
            'and longitude; or a Dataset along "station".'
        )
    if at.sizes["station"] > MOST_PLACES:
        raise ExceedanceError(
            f"There are {at.sizes['station']:,} places, above the limit of {MOST_PLACES:,}. Use a "
            "coarser grid, or map the area in parts."
        )
    places = as_network(at) if "time" in at.dims else with_station_names(at)
    places = places.set_coords([name for name in places if places[name].dims == ("station",)])
    for name in {"latitude", "longitude"} & set(places.coords):
        numbers = pd.to_numeric(places[name].values, errors="coerce")
        places = places.assign_coords({name: ("station", np.asarray(numbers, float))})
    if unlocated := unlocated_stations(places):
        raise ExceedanceError(
            f"The place(s) {listing(unlocated)} lack a latitude or a longitude in decimal degrees."
        )
    return places


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    def plain(name: Any) -> str:
        short = str(name).strip().lower()
        return _SHORT.get(short, short if short in ("station", *_SHORT.values()) else str(name))

    table = table.rename(columns=plain)
    if table.columns.has_duplicates:
        raise ExceedanceError(
            f"The places have two columns {table.columns.value_counts().idxmax()}."
        )
    names = table.get("station", table.index)
    columns = {
        name: (
            "station",
            column.to_numpy(float, na_value=np.nan)
            if column.dtype.kind in "fiub"
            else column.to_numpy(object),
        )
        for name, column in table.drop(columns="station", errors="ignore").items()
    }
    return xr.Dataset(coords=columns | {"station": np.asarray(names, object)})


def require_map(training: FieldTraining) -> None:
    if training.unmapped:
        raise ExceedanceError(
            f"This fit forecasts its stations, but cannot map: {training.unmapped}."
        )


def reach_km(training: FieldTraining) -> float:
    """The farthest that a station lies from its nearest. Cross-validation tests no farther.

    A remote station does not count, since one test says too little of such distances.
    """
    km = training.km()
    if km.max() <= _SAME_KM:
        return _SAME_KM
    nearest = np.where(km > _SAME_KM, km, np.inf).min(axis=1)
    return float(nearest[nearest <= _REMOTE * np.quantile(nearest, 0.75, method="lower")].max())


def require_same_sites(training: FieldTraining, network: xr.Dataset) -> None:
    """Refuse stations whose coordinates or covariates differ from those that were fitted."""
    fitted = training.sites()
    common = [name for name in network["station"].values if name in training.stations]
    then = fitted.sel(station=common)
    now = network.sel(station=common)
    changed: dict[str, tuple[Any, Any]] = {}
    for name in dict.fromkeys(["latitude", "longitude", *(t.name for t in training.places)]):
        if name not in now.coords or name not in then.coords:
            continue
        new = now[name].to_series().replace("", None)
        old = then[name].to_series()
        if new.dtype.kind in "fiub" and old.dtype.kind == "f":
            slack = _SAME_DEGREES if name in ("latitude", "longitude") else 1e-6 * abs(old)
            differs = abs(new - old) > slack
        else:
            differs = new.notna() & (new.astype(str) != old.astype(str))
        changed |= {f"the {name} of {at}": (old[at], new[at]) for at in new.index[differs]}
    if changed:
        shown = (f"{what} from {old} to {new}" for what, (old, new) in changed.items())
        raise ExceedanceError(
            f"The stations have changed since the fit: {listing(shown, 4)}. A map rests on what "
            "was learnt with the old values, so fit again."
        )


def located(training: FieldTraining, places: xr.Dataset, reporting: np.ndarray) -> xr.Dataset:
    """With each place's `distance_km` to the nearest reporting station, and if it is `trusted`."""
    require_map(training)
    stations = training.sites().isel(station=reporting)
    reach = reach_km(training)
    nearest = chords_km(places, stations).min(axis=1)
    span = training.km().max()
    if nearest.min() > span:
        turned = places.rename(latitude="longitude", longitude="latitude")
        possible = (np.abs(turned["latitude"]) <= 90).all()
        swapped = possible and chords_km(turned, stations).min() <= span
        raise ExceedanceError(
            f"The nearest place is {nearest.min():,.0f} km from any station, and the network is "
            f"only {span:,.0f} km across. "
            + (
                "Latitude and longitude are swapped, in the places or in the stations."
                if swapped
                else "Check the coordinates, and their signs."
            )
        )
    if (far := nearest > reach).any():
        names = listing(places["station"].values[far], 5)
        warn(
            f"{far.sum():,} of the {len(far):,} places lie more than {reach:.3g} km from any "
            f"station, the farthest {nearest.max():,.0f} km: {names}. No "
            "station was tested so far from the others, so they are marked as not trusted."
        )
    return places.assign_coords(distance_km=("station", nearest), trusted=("station", ~far))


def same_stations(training: FieldTraining, places: xr.Dataset) -> np.ndarray:
    """For each place, the position of the station that it is, or −1."""
    found = pd.Index(training.stations).get_indexer(places["station"].values)
    km = chords_km(places, training.sites())[np.arange(len(found)), found]
    return np.where(km <= _SAME_KM, found, -1)


def terms_at(
    training: FieldTraining,
    places: xr.Dataset,
    times: pd.DatetimeIndex,
    stations: Terms,
    covariates: list[str],
) -> Terms:
    """From the stations' terms at those times. An input that a place lacks is interpolated."""
    weights = inverse_distance_weights(chords_km(places, training.sites()))
    departure = (weights / weights.sum(axis=1, keepdims=True)) @ stations.departure
    given = daily_inputs(places, covariates) if "time" in places.dims else {}
    means = dict(zip(training.inputs, stations.day[:, input_columns(training)[0]].T, strict=True))
    for column, name in enumerate(local_inputs(training)):
        each = training.inputs[name]
        values = np.full(departure.shape[:2], np.nan)
        if name in given:
            own = new_data.in_fitted_units(name, given[name], each.units).reindex(time=times)
            table = own.to_dataset(name=name).assign_coords(station=places["station"].values)
            values = each.standardised(station_values(table, name)) - means[name][:, None]
        gaps = np.isnan(values)
        departure[..., column] = np.where(gaps, departure[..., column], values)
        if gaps.any() and not name.startswith(GUIDANCE):
            warn(
                f"The covariate {name} is missing on {gaps.mean():.0%} of the places' days. There "
                "it is interpolated from the stations, by inverse squared distance."
            )
    return Terms(stations.day, place_terms(training, places), departure, stations.sizes)
