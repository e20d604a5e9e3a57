"""The fit file: netCDF groups for ArviZ, and JSON attributes for the rest. No pickle."""

import json
import zlib
from pathlib import Path
from typing import Any

import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.core.files import replacing
from exceedance.core.netcdf import netcdf_content

FORMAT_VERSION = 3
_PARTS = ("specification", "training", "record")


def _checksum(texts: dict[str, str]) -> str:
    """HDF5 does not guard text, and one changed digit of a centre would shift every prediction."""
    return f"{zlib.crc32(''.join(texts.values()).encode()):08x}"


def write_fit_file(path: Path, idata: xr.DataTree, description: dict[str, Any]) -> None:
    tree = idata.copy()
    texts = {part: json.dumps(description[part], allow_nan=False) for part in _PARTS}
    tree.attrs = {"format_version": FORMAT_VERSION, "checksum": _checksum(texts), **texts}
    # Checksums make a damaged file fail to load, instead of giving other numbers.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, values in node.data_vars.items()
            if values.ndim and values.size and values.dtype.kind in "fiu"
        }
        for node in tree.children.values()
    }
    content = netcdf_content(tree, encoding)
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def read_fit_file(path: Path) -> tuple[xr.DataTree, dict[str, Any]]:
    if not path.is_file():
        raise ExceedanceError(f"There is no fit file {path}.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except Exception as error:  # HDF5 raises many kinds of error for a damaged file.
        raise ExceedanceError(f"{path} is damaged, or is not a netCDF file: {error}") from None
    found = str(tree.attrs.get("format_version", ""))
    if not found.isdecimal():
        raise ExceedanceError(f"{path} is a netCDF file, but not a fit saved by exceedance.")
    if int(found) > FORMAT_VERSION:
        raise ExceedanceError(
            f"{path} has format version {found}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade exceedance."
        )
    try:
        texts = {part: tree.attrs[part] for part in _PARTS}
        description: dict[str, Any] = {part: dict(json.loads(text)) for part, text in texts.items()}
        intact = tree.attrs["checksum"] == _checksum(texts)
    except (KeyError, TypeError, ValueError):
        raise ExceedanceError(f"{path} is damaged: its description cannot be read.") from None
    if not intact:
        raise ExceedanceError(f"{path} is damaged: its description has changed since it was saved.")
    tree.attrs = {}
    description["format"] = int(found)
    for node in tree.subtree:
        for variable in node.variables.values():
            variable.encoding = {}
    return tree, description
