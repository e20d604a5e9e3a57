"""`screen`, and what it returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import require_count
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, require_variables
from exceedance.monitoring.quantities import FILLED_SUFFIX
from exceedance.monitoring.screening.bounds import impossible_faults
from exceedance.monitoring.screening.exclusions import Exclusion, excluded_cells
from exceedance.monitoring.screening.findings import DOUBTED, findings_table, summaries
from exceedance.monitoring.screening.readings import Fault
from exceedance.monitoring.screening.rules import faults_and_doubts
from exceedance.monitoring.timeaxis import instant

type ExclusionLike = Exclusion | str | Mapping[str, Any]
type Exclusions = ExclusionLike | Iterable[ExclusionLike] | None


@dataclass(frozen=True, repr=False)
class Screening:
    """A network with and without its suspect values. Printing it names them.

    Attributes
    ----------
    network : xarray.Dataset
        The network with the excluded and the suspect values blank.
    believed : xarray.Dataset
        The network with only the excluded values blank.
    is_suspect : xarray.Dataset
        True where the two differ.
    findings : pandas.DataFrame
        A row for each fault or exclusion, the latest first: `variable`, `station`, `kind`, the
        `first` and `last` time, the `count` of values, one such `value`, and a sentence, `text`.
        An exclusion's kind is "excluded".
    doubts : pandas.DataFrame
        The same for readings that may be faulty but cannot be told from real air. `network` keeps
        them.
    is_doubted : xarray.Dataset
        True at those readings.
    distrusted : xarray.Dataset
        `network` if those readings are faulty too: divided by the factor by which they seem to be
        wrong, or else blank. It is for trying a result the other way.
    """

    network: xr.Dataset
    believed: xr.Dataset
    is_suspect: xr.Dataset
    findings: pd.DataFrame
    doubts: pd.DataFrame
    is_doubted: xr.Dataset
    distrusted: xr.Dataset

    def sentences(self, since: Any = None, most: int = 10) -> list[str]:
        """The findings in a few sentences, the latest first. Similar ones are grouped.

        Parameters
        ----------
        since : str or datetime, optional
            Leave out the findings that ended before this time.
        most : int, default 10
            The most sentences. If more are needed, the last counts the rest.

        Returns
        -------
        list of str
        """
        require_count("most", most)
        found = self.findings
        return summaries(found if since is None else found[found["last"] >= instant(since)], most)

    def __repr__(self) -> str:
        doubts = [f"{DOUBTED}: {text}" for text in summaries(self.doubts, 10)]
        return "\n".join([*self.sentences(), *doubts]) or "No value is suspect."


def screen(
    data: NetworkLike,
    *,
    exclude: ExclusionLike | Iterable[ExclusionLike] | None = None,
    variables: str | Iterable[str] | None = None,
) -> Screening:
    """Set aside the readings of faulty instruments, and name them.

    A reading is suspect if it is impossible, stuck, a spike, a collapse to zero, on another scale,
    or cut short at the end of its file. It is judged against the station's previous eight weeks
    and against the other stations, so pass those weeks with the latest hours. No later hour is
    needed. What cannot be told from real air is kept, and named in `doubts`. Nothing is warned of,
    and the input is not changed.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        A network, hourly or daily. Filled values are not judged, but go with those they copy.
    exclude : str, dict or list of them, optional
        Stations' periods to leave out whatever they hold: `"PED:o3@2017-05-01..2017-05-03"`, or a
        dict of `station` and optionally `variable`, `first`, `last` and `reason`. An unknown
        station or variable is an error; a period outside the data is not.
    variables : str or list of str, optional
        The variables to judge; by default all known pollutants and weather. Exclusions apply to
        the others too.

    Returns
    -------
    Screening
        `network` has the suspect values blank, `believed` keeps them, and `findings` names them.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=30, stations=3)
    >>> city["temperature"][-1, 0] = 850
    >>> screened = ex.screen(city)
    >>> screened.findings[["variable", "station", "kind", "count", "value"]]
          variable station        kind  count  value
    0  temperature     CE1  impossible      1  850.0
    """
    network = as_network(data)
    names = [variables] if isinstance(variables, str) else variables
    names = [str(name) for name in network] if names is None else list(dict.fromkeys(names))
    if variables is not None:
        require_variables(network, names)
    excluded = _excluded(network, exclude)
    believed = _blanked(network, _masks(network, excluded))
    measured = measured_only(believed)
    suspect, doubted = faults_and_doubts(measured, names)
    masks = _masks(network, suspect)
    doubted_masks = _masks(network, doubted)
    usable = _blanked(believed, masks)
    return Screening(
        network=usable,
        believed=believed,
        is_suspect=_flags(measured, masks),
        findings=findings_table(network, [*excluded.items(), *suspect.items()]),
        doubts=findings_table(network, doubted.items()),
        is_doubted=_flags(measured, doubted_masks),
        distrusted=_rescaled(_blanked(usable, doubted_masks), usable, doubted),
    )


def _flags(network: xr.Dataset, masks: dict[str, np.ndarray]) -> xr.Dataset:
    flags = {
        name: (array.dims, masks.get(str(name), np.zeros(array.shape, dtype=bool)))
        for name, array in network.items()
    }
    return xr.Dataset(flags, network.coords)


def _rescaled(blank: xr.Dataset, given: xr.Dataset, faults: dict[str, list[Fault]]) -> xr.Dataset:
    """`blank`, with the readings whose error factor is known divided by that factor."""
    for name in filter(faults.get, faults):
        values = blank[name].values.reshape(blank.sizes["time"], -1).copy()
        read = given[name].values.reshape(values.shape)
        for fault in faults[name]:
            factor = np.where(np.asarray(fault.factor) > 0, fault.factor, np.nan)
            values[fault.rows, fault.station] = read[fault.rows, fault.station] / factor
        blank = blank.assign({name: blank[name].copy(data=values.reshape(blank[name].shape))})
    return blank


def blank_impossible(network: xr.Dataset, names: Iterable[str]) -> tuple[xr.Dataset, pd.DataFrame]:
    """The network without these variables' physically impossible values, and the findings."""
    faults = {name: impossible_faults(network[name]) for name in names if name in network}
    if not any(faults.values()):
        return network, pd.DataFrame()
    return _blanked(network, _masks(network, faults)), findings_table(network, faults.items())


def _excluded(network: xr.Dataset, exclude: Exclusions) -> dict[str, list[Fault]]:
    given = [exclude] if isinstance(exclude, Exclusion | str | Mapping) else exclude or ()
    faults: dict[str, list[Fault]] = {}
    left: dict[str, np.ndarray] = {}
    for exclusion in map(Exclusion.parse, given):
        for name, cells in excluded_cells(exclusion, network).items():
            if name not in left:
                left[name] = network[name].notnull().values.reshape(cells.shape)
            taken = cells & left[name]
            left[name] = left[name] & ~cells
            faults.setdefault(name, []).extend(
                Fault("excluded", int(s), np.flatnonzero(taken[:, s]), exclusion.reason or "")
                for s in np.flatnonzero(taken.any(axis=0))
            )
    return faults


def _masks(network: xr.Dataset, faults: dict[str, list[Fault]]) -> dict[str, np.ndarray]:
    masks = {}
    for name in filter(faults.get, faults):
        mask = np.zeros(network[name].shape, dtype=bool)
        for fault in faults[name]:
            mask.reshape(len(mask), -1)[fault.rows, fault.station] = True
        masks[name] = mask | _copies(network, name, mask)
    return masks


def _copies(network: xr.Dataset, name: str, mask: np.ndarray) -> np.ndarray:
    """Where gaps were filled with the masked values, at the time or by carrying them forward."""
    copies = np.zeros(mask.shape, dtype=bool)
    if name + FILLED_SUFFIX in network.coords:
        values = network[name].values.reshape(len(mask), -1)
        filled = network[name + FILLED_SUFFIX].values.reshape(values.shape) > 0
        wrong = mask.reshape(values.shape)
        copied = copies.reshape(values.shape)
        for row in np.flatnonzero(filled.any(axis=1)):
            copied[row] = filled[row] & np.isin(values[row], values[row, wrong[row]])
            if row:
                carried = (wrong[row - 1] | copied[row - 1]) & (values[row] == values[row - 1])
                copied[row] |= filled[row] & carried
    return copies


def _blanked(network: xr.Dataset, masks: dict[str, np.ndarray]) -> xr.Dataset:
    return network.assign(
        {
            name: network[name].variable.copy(data=np.where(mask, np.nan, network[name].values))
            for name, mask in masks.items()
        }
    )
