"""Public measurements to try the package on."""

import os
from pathlib import Path
from typing import Any

import pooch
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.reading import read

__all__ = ["beijing"]

_ADDRESS = "https://archive.ics.uci.edu/static/public/501/beijing+multi+site+air+quality+data.zip"
_SHA256 = "b04da438b2f331ac0ffd45aebdfec0d20d2367feb5f6948c4b1f7ce1191e33c4"
_INNER_ARCHIVE = "PRSA2017_Data_20130301-20170228.zip"
_FILES = "PRSA_Data_*.csv"
_STATIONS = 12
_CREDIT = (
    "Song Xi Chen, Beijing Multi-Site Air Quality, UCI Machine Learning Repository, CC BY 4.0."
)


def beijing(**options: Any) -> xr.Dataset:
    """Hourly pollutants and weather at twelve stations in Beijing, March 2013 to February 2017.

    The files are read from the folder `beijing` under `EXCEEDANCE_DATA`, if they are there. Else
    they are downloaded once into the user's cache, and checked against their SHA-256.

    Parameters
    ----------
    **options
        Options of `ex.read`, such as `stations=["Dongsi"]`. The publisher does not say which end of
        the hour a stamp marks, so `stamps` is "start" unless it is given.

    Returns
    -------
    xarray.Dataset
        The network, without coordinates. `attrs["credit"]` names its publisher and licence.

    References
    ----------
    Song Xi Chen, Beijing Multi-Site Air Quality, UCI Machine Learning Repository, CC BY 4.0.
    """
    network = read(_local_files() or _downloaded_files(), **{"stamps": "start"} | options)
    return network.assign_attrs(credit=_CREDIT)


def _local_files() -> list[Path]:
    root = os.environ.get("EXCEEDANCE_DATA")
    files = sorted(Path(root, "beijing").rglob(_FILES)) if root else []
    if files and len(files) != _STATIONS:
        raise ExceedanceError(
            f"The folder beijing under EXCEEDANCE_DATA has {len(files)} files {_FILES}, and the "
            f"data set has {_STATIONS}. Restore them, or unset EXCEEDANCE_DATA to download it."
        )
    return files


def _downloaded_files() -> list[Path]:
    cache = pooch.os_cache("exceedance")
    try:
        (inner,) = pooch.retrieve(
            _ADDRESS, f"sha256:{_SHA256}", "beijing.zip", cache, pooch.Unzip([_INNER_ARCHIVE])
        )
    except (OSError, ValueError) as error:  # ValueError is pooch's for another checksum
        raise ExceedanceError(
            f"The Beijing data could not be fetched from {_ADDRESS}: {error}\nYou can download "
            "them yourself, unpack both archives into DIR/beijing, and set EXCEEDANCE_DATA to DIR."
        ) from None
    return [Path(inner)]  # the reader opens this archive itself
