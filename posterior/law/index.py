"""The bands of an air-quality index, in measurements and in draws."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice, warn
from exceedance.monitoring.indices import Index, IndexLike, Scale
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.quantities import label
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.limit_values import legal_source, limit_values, mismatch, rounded
from exceedance.posterior.source import Source, over_time


def air_quality_index(
    data: NetworkLike,
    index: IndexLike = "eu",
    *,
    per: str | None = None,
    observed: NetworkLike | None = None,
    use_filled: bool = False,
) -> xr.Dataset:
    """The band of an air-quality index at each station, and the pollutant that sets it.

    The band is that of the worst pollutant with a value. Where the index needs more pollutants the
    true band may be worse, and a warning names the stations that never have them.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        A network of measurements, or predictive draws on (chain, draw, time, station).
    index : str, Path or dict, default "eu"
        "eu", "us", "china" or "india", a TOML file, or its contents.
    per : {"hour", "day"}, optional
        By default "hour" if the index and the data are both hourly. The day of an hourly index has
        the band of its worst hour.
    observed : xarray.Dataset, optional
        For draws, the measurements that running means reach back to.
    use_filled : bool, default False
        Whether filled values in `data` count.

    Returns
    -------
    xarray.Dataset
        On the dimensions of `data`: `band`, from 1 for the cleanest and NaN without any value; the
        `pollutant` that sets it, which within one band is the one nearest to the next; and whether
        the index is `complete`, with all the pollutants that it needs. The attribute `bands` has
        the bands' names, and `caveat` any doubt about the index's rules or the draws.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> days = ex.posterior.air_quality_index(city, index="us")
    >>> days["band"].dims, days.attrs["bands"][0]
    (('time', 'station'), 'good')
    """
    source = legal_source(data, observed, use_filled)
    index = Index.load(index)
    scales = usable_scales(source, index)
    hourly = all(is_hourly(source.data[s.pollutant]) and not s.averaging.daily for s in scales)
    if per is not None:
        require_choice("per", per, ("hour", "day") if hourly else ("day",))
    by_day = per == "day" or not hourly
    warn_of_lacking(source, index)
    found = Positions.of(source, index, by_day)
    names = np.array([*found.pollutants, ""], object)
    pollutant = xr.apply_ufunc(
        names.take, found.setter, dask="parallelized", output_dtypes=[object]
    )
    attrs = {"index": index.name, "bands": [band.name for band in index.bands], "kind": source.kind}
    result = xr.Dataset(
        {"band": found.band, "pollutant": pollutant, "complete": found.complete(index)}, attrs=attrs
    )
    from_hours = any(is_hourly(source.data[name]) for name in found.pollutants)
    if by_day and from_hours:
        result = over_time(result)
    caveats = " ".join(filter(None, [result.attrs.get("caveat"), index.caveat]))
    return result.assign_attrs(caveat=caveats) if caveats else result


@dataclass(frozen=True)
class Positions:
    """Each pollutant's `Scale.position`, on (pollutant, ..., time, station)."""

    each: xr.DataArray

    @classmethod
    def of(cls, source: Source, index: Index, by_day: bool = True) -> "Positions":
        parts: dict[str, list[xr.DataArray]] = {}
        scales = _given_scales(source, index)
        for scale in scales:
            limit = scale.as_limit()
            values = rounded(limit_values(source, limit, index, by_day=by_day), limit.round_values)
            position = xr.apply_ufunc(
                scale.position,
                values,
                kwargs={"error": source.error_in(scale)},
                dask="parallelized",
                output_dtypes=[float],
                keep_attrs=False,
            )
            parts.setdefault(scale.pollutant, []).append(position)
        worst = [_highest(xr.concat(each, "scale", join="outer")) for each in parts.values()]
        each = xr.concat(worst, "pollutant", join="outer").assign_coords(pollutant=list(parts))
        hourly = [scale for scale in scales if is_hourly(source.data[scale.pollutant])]
        if by_day and hourly:
            # While paths leave one pollutant's day open, the others do not give its band.
            overhang = max(scale.reach if scale.day_of == "start" else 0 for scale in hourly)
            each = source.without_open_days(each, overhang=overhang)
        return cls(each)

    @property
    def pollutants(self) -> list[str]:
        return self.each["pollutant"].values.tolist()

    @property
    def worst(self) -> xr.DataArray:
        return _highest(self.each)

    @property
    def band(self) -> xr.DataArray:
        return xr.ufuncs.ceil(self.worst)

    @property
    def setter(self) -> xr.DataArray:
        """The worst pollutant's place in `pollutants`, or −1 without any value."""
        return self.each.fillna(0).argmax("pollutant").where(self.worst.notnull(), -1)

    def complete(self, index: Index) -> xr.DataArray:
        """Whether the pollutants that the index needs all have a value."""
        present = self.each.notnull()
        enough = present.sum("pollutant") >= index.least_pollutants
        for group in index.needs:
            enough = enough & (present & present["pollutant"].isin(group)).any("pollutant")
        return enough


def _highest(positions: xr.DataArray) -> xr.DataArray:
    """Over the first dimension, without NumPy's warning where all are missing."""
    highest = positions.fillna(0).max(positions.dims[:1])
    return highest.where(highest > 0)


def _given_scales(source: Source, index: Index) -> list[Scale]:
    present = (scale for scale in index.scales if source.has(scale.pollutant))
    return [scale for scale in present if not mismatch(source, scale.as_limit(), by_day=True)]


def usable_scales(source: Source, index: Index) -> list[Scale]:
    """The scales whose statistic the data give. A warning names each pollutant that has none."""
    usable = _given_scales(source, index)
    counted = {scale.pollutant for scale in usable if not scale.above}
    peaks = {s.pollutant: f" Only values above {s.above:g} {s.units} count." for s in usable}
    refused = [
        f"The index {index.name} cannot use {label(scale.pollutant)}: "
        f"{mismatch(source, scale.as_limit(), by_day=True)}.{peaks.get(scale.pollutant, '')}"
        for scale in index.scales
        if source.has(scale.pollutant) and scale.pollutant not in counted and not scale.above
    ]
    if not counted and refused:
        raise ExceedanceError(f"{' '.join(refused)} Use hourly means, or an index of these values.")
    if not counted:
        raise ExceedanceError(
            f"The index {index.name} is of {listing(index.pollutants)}; the data hold "
            f"{listing(source.data.data_vars)}."
        )
    for message in refused:
        warn(message)
    return usable


def counted_pollutants(source: Source, index: Index) -> dict[str, list[str]]:
    """By station, the pollutants that it has and that the index can use."""
    names = dict.fromkeys(s.pollutant for s in _given_scales(source, index) if not s.above)
    measuring = {name: source.measuring(name) for name in names}
    return {
        str(station): [name for name in names if measuring[name][column]]
        for column, station in enumerate(source.data["station"].values)
    }


def lacking(index: Index, pollutants: list[str]) -> list[str]:
    """What the index needs beyond these pollutants, in words."""
    absent = [group for group in index.needs if not set(group) & set(pollutants)]
    words = [" or ".join(map(label, group)) for group in absent]
    if len(pollutants) + len(absent) < index.least_pollutants:
        words.append(f"at least {index.least_pollutants} pollutants")
    return words


def warn_of_lacking(source: Source, index: Index) -> None:
    """Name the stations that never have what the index needs."""
    stations: dict[str, list[str]] = {}
    counted = counted_pollutants(source, index)
    for station, pollutants in counted.items():
        for need in lacking(index, pollutants):
            stations.setdefault(need, []).append(station)
    if stations:
        needs = (
            f"{need} at {'every station' if len(names) == len(counted) > 1 else listing(names)}"
            for need, names in stations.items()
        )
        warn(
            f"The index {index.name} lacks what it needs: {'; '.join(needs)}. The band is that of "
            "the other pollutants, and the true one may be worse."
        )
