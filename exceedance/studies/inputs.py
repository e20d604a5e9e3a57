"""The files that a study reads, and their checksums."""

import json
import os
from collections.abc import Iterable
from contextlib import chdir
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import ConfigDict, field_validator

from exceedance.core.errors import ExceedanceError
from exceedance.core.files import checksum, shown_path
from exceedance.core.spec import Spec
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.options import ReadOptions
from exceedance.monitoring.reading.reader import read_as_before
from exceedance.monitoring.reading.stations.tables import station_list


class DataFiles(Spec):
    """The `[data]` table. Keys other than these are options of `ex.read`.

    Files are looked for in `folder`, or in the folder that the environment variable named by
    `folder_from` holds, if it is set.
    """

    model_config = ConfigDict(extra="allow")

    files: list[str]
    folder: str = "."
    folder_from: str | None = None

    @field_validator("files", mode="before")
    @classmethod
    def _listed(cls, files: Any) -> Any:
        return [files] if isinstance(files, str) else files

    def require_no_folder(self, table: str) -> None:
        """For validators of the tables other than `[data]`."""
        if self.folder_from or self.folder != ".":
            raise ValueError(f"{table} files are looked for in the folder of [data].")

    def located(self, study_folder: Path, instead: Path | None) -> "DataFiles":
        """With `folder` made absolute."""
        chosen = instead or os.environ.get(self.folder_from or "") or study_folder / self.folder
        if not Path(chosen).is_dir():
            raise ExceedanceError(
                f"There is no data folder {os.path.normpath(chosen)}. Name it with --data."
            )
        return self.replace(folder=str(Path(chosen).resolve()))

    def read(self, *, guidance: bool = False, **usual: Any) -> tuple[xr.Dataset, dict[str, str]]:
        """The network, and the SHA-256 checksum of each file read. The table overrides `usual`."""
        options = {name: value for name, value in usual.items() if value is not None}
        options |= self.model_extra or {}
        with chdir(self.folder):
            network, used = read_as_before(self.files, {}, options, guidance=guidance)
            network.attrs["inferred"] = json.dumps(used["inferred"])
            return network, checksums(network)

    def portable_options(self, read: Any = None) -> dict[str, Any]:
        """The options of the read, as they hold from any folder and without the station table.

        With them is what was inferred for `read`, the data that came of it.
        """
        with chdir(self.folder):
            options = _with_whole_paths(self.model_extra or {})
            if inferred := getattr(read, "attrs", {}).get("inferred"):
                options["inferred"] = json.loads(inferred)
            if "stations" in options:
                naming = {key: options[key] for key in ("columns", "per_file") if key in options}
                listed = station_list(options["stations"], Notes(), ReadOptions(**naming))
                options["stations"] = listed.described(None, Notes())
            return options


def _with_whole_paths(options: dict[str, Any]) -> dict[str, Any]:
    whole = dict(options)
    for name, value in options.items():
        if name == "per_file":
            whole[name] = {pattern: _with_whole_paths(own) for pattern, own in value.items()}
        elif name in ("layout", "reference") and str(value).lower().endswith(".toml"):
            whole[name] = os.path.abspath(value)
    return whole


def own_files(names: Iterable[str | None]) -> dict[str, str]:
    """The SHA-256 of those that are the user's files, and not presets or left out."""
    return {str(path): checksum(path) for path in map(Path, filter(None, names)) if path.is_file()}


def checksums(network: xr.Dataset) -> dict[str, str]:
    """The SHA-256 of each file that a network was read from."""
    return {
        shown_path(name): checksum(Path(name))
        for name in network.attrs.get("files", "").splitlines()
    }
