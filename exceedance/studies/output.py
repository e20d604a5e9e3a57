"""Replacing a run's output as a whole, and nothing that a run could not make again."""

import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.core.files import checksum, duplicate, locked, move, termination_deferred
from exceedance.studies.manifest import (
    MANIFEST,
    Written,
    earlier_files,
    has_changed,
    is_fit,
    write_manifest,
)

_ALWAYS_WRITTEN = ("report.html", "run.json")


@contextmanager
def staging_folder(out: Path) -> Iterator[Path]:
    """Yield an empty folder within `out`, for the files that `place` moves into it.

    It is made at once, so that a folder that cannot be written is known before the work.
    """
    out = out.absolute()
    created: list[Path] = []
    try:
        created += [folder for folder in (out, *out.parents) if not folder.exists()]
        out.mkdir(parents=True, exist_ok=True)
        earlier = earlier_files(out)
        _require_room(out, _ALWAYS_WRITTEN)
        for name in _ALWAYS_WRITTEN:
            if os.path.lexists(out / name) and name not in earlier:
                raise _in_the_way(out / name, "was not written by an earlier run")
        work = Path(tempfile.mkdtemp(prefix=".exceedance-", dir=out))
        try:
            (work / "new").mkdir()
            yield work / "new"
        finally:
            shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        where = error.filename or out
        raise ExceedanceError(
            f"Cannot write the output to {out}: {error.strerror or error} ({where})."
        ) from None
    finally:
        for folder in created:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing was written


def place(new: Path, kind: str, inputs: Collection[Path] = ()) -> None:
    """Move a finished run out of its staging folder, or aside if a file is in the way."""
    work = new.parents[0]
    out = new.parents[1]
    paths = sorted(path for path in new.rglob("*") if path.is_file())
    files = {path.relative_to(new).as_posix(): Written(checksum(path), kind) for path in paths}
    try:
        with ExitStack() as locks:
            locks.enter_context(locked(out / MANIFEST))
            _require_room(out, files)
            # An update that is under way would put the earlier fit back.
            for fit in {(out / name).resolve() for name in files | _earlier(out) if is_fit(name)}:
                if fit.is_file():
                    locks.enter_context(locked(fit))
            plan = _plan(out, files, kind, inputs)
            placed = {name: files[name] for name in files if name not in plan.reused}
            write_manifest(new, placed | plan.still_listed)
            with termination_deferred():
                _keep_copies(out, plan.changed)
                _swap(new, out, work / "old", plan.stale, [MANIFEST, *placed])
                shutil.rmtree(work, ignore_errors=True)
        if plan.left:
            warn(f"Left as they are in {out}, and no part of this run: {listing(plan.left)}.")
        return
    except ExceedanceError as error:
        cause = str(error)
    except PermissionError as error:
        cause = (
            f"Cannot replace {error.filename2 or error.filename or out}: {error.strerror}. If "
            "another program has it open, close it."
        )
    write_manifest(new, files)
    aside = _dated(out, "finished")
    try:
        new.rename(aside)
    except OSError:
        shutil.copytree(new, aside)
    raise ExceedanceError(f"{cause} The finished run is whole, in {aside}.")


@dataclass
class _Plan:
    """What becomes of the earlier runs' files."""

    stale: list[str] = field(default_factory=list)  # removed
    changed: list[str] = field(default_factory=list)  # replaced, once a copy is kept
    left: list[str] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)  # fits that this run read, and did not make
    still_listed: dict[str, Written] = field(default_factory=dict)  # for their own kind of run


def _plan(out: Path, files: dict[str, Written], kind: str, inputs: Collection[Path]) -> _Plan:
    plan = _Plan()
    earlier = _earlier(out)
    for name in files | earlier:
        path = out / name
        if not path.is_file() or (name in files and checksum(path) == files[name].sha256):
            continue
        is_input = any(each.exists() and path.samefile(each) for each in inputs)
        if is_input and is_fit(name):
            plan.reused.append(name)
            plan.still_listed |= {name: earlier[name]} if name in earlier else {}
            continue
        if name not in earlier:
            raise _in_the_way(path, "was not written by an earlier run")
        changed = has_changed(out, name, earlier[name])
        of_another_kind = earlier[name].kind not in (kind, None)
        if name in files:
            if is_input:
                raise _in_the_way(path, "is an input of this run")
            if changed and of_another_kind and is_fit(name):
                raise _in_the_way(path, f"is a {earlier[name].kind} run's fit, updated since")
            if changed:
                plan.changed.append(name)
        elif is_input:
            pass  # it is the user's from now on, or the run after this one would remove it
        elif changed or path.is_symlink() or (of_another_kind and is_fit(name)):
            plan.left.append(name)
            plan.still_listed[name] = earlier[name]
        else:
            plan.stale.append(name)
    return plan


def _earlier(out: Path) -> dict[str, Written]:
    """Whatever the list says, only files of the folder itself, which may be links."""
    return {
        name: written
        for name, written in earlier_files(out).items()
        if not Path(name).is_absolute() and ".." not in Path(name).parts
    }


def _require_room(out: Path, names: Iterable[str]) -> None:
    for path in (out / name for name in names):
        if path.is_dir():
            raise _in_the_way(path, "is a folder")
        if path.parent.is_file():
            raise _in_the_way(path.parent, "is a file")


def _in_the_way(path: Path, reason: str) -> ExceedanceError:
    return ExceedanceError(
        f"{path} {reason}, and is left as it is. Move it, or choose another --out."
    )


def _dated(out: Path, word: str) -> Path:
    return out / f"{word}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"


def _keep_copies(out: Path, names: list[str]) -> None:
    folder = _dated(out, "replaced")
    for name in names:
        duplicate((out / name).resolve(), folder / name)
    if names:
        warn(f"Changed since the earlier run, and so kept in {folder}: {listing(names)}.")


def _swap(new: Path, out: Path, old: Path, stale: list[str], names: list[str]) -> None:
    """Each file is replaced in one step, so even a killed run leaves it whole and in its place."""
    targets = {name: (out / name).resolve() for name in [*stale, *names]}  # a link stays a link
    for name, target in targets.items():
        if target.is_file():
            duplicate(target, old / name)
    try:
        for name in stale:
            if targets[name].is_relative_to(out.resolve()):
                targets[name].unlink(missing_ok=True)
        for name in names:
            move(new / name, targets[name])
    except BaseException:
        for name, target in reversed(targets.items()):
            placed = name in names and not (new / name).exists()
            if placed:
                duplicate(target, new / name)
            if not (old / name).exists():
                if placed:
                    target.unlink()
            elif placed or not target.exists():
                move(old / name, target)
        raise
