"""The list of what runs wrote into a folder, which tells their files from the user's."""

import json
from pathlib import Path
from typing import NamedTuple

from exceedance.core.files import checksum

MANIFEST = ".exceedance-files"
_MAPS = ("map.nc", "map_days.nc")


class Written(NamedTuple):
    """A file as a run left it. A list of names alone tells neither."""

    sha256: str | None = None
    kind: str | None = None  # of the run


def earlier_files(out: Path) -> dict[str, Written]:
    """What runs wrote into a folder, by name."""
    path = out / MANIFEST
    text = path.read_text("utf-8", "replace") if path.is_file() else ""
    try:
        return {name: Written(**entry) for name, entry in json.loads(text).items()}
    except (ValueError, TypeError, AttributeError):
        return dict.fromkeys(text.splitlines(), Written())


def write_manifest(folder: Path, files: dict[str, Written]) -> None:
    entries = {name: written._asdict() for name, written in files.items()}
    (folder / MANIFEST).write_text(json.dumps(entries, indent=1), encoding="utf-8")


def is_fit(name: str) -> bool:
    return name.endswith(".nc") and name not in _MAPS


def has_changed(out: Path, name: str, written: Written) -> bool:
    """Whether an update or the user has changed a file since its run."""
    if written.sha256 is not None:
        return checksum(out / name) != written.sha256
    # Copying a folder resets its times, so they do not vouch for a fit.
    return is_fit(name) or (out / name).stat().st_mtime > (out / MANIFEST).stat().st_mtime
