"""Writing a file so that a failure leaves the earlier one whole, and one process at a time."""

import errno
import hashlib
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from exceedance.core.errors import ExceedanceError

_LOCK_SECONDS = 600


def _behind_links(path: Path) -> Path:
    """The file that a path leads to, so that a link to it stays a link."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise ExceedanceError(f"Cannot write {path}: it is a folder. Name a file in it.")
    return target


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which replaces it if the block succeeds."""
    target = _behind_links(path)
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            with suppress(OSError):  # there may be no earlier file, or no modes on this disk
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise ExceedanceError(f"Cannot write {path}: {error.strerror or error}.") from None


def move(source: Path, target: Path) -> None:
    """Put a file in another's place in one step, on any disk."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with replacing(target) as temporary:
            shutil.copy2(source, temporary)
        source.unlink()


def duplicate(source: Path, target: Path) -> None:
    """Give a file that is about to be replaced a second name, or else a copy."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copy2(source, target)


@contextmanager
def termination_deferred() -> Iterator[None]:
    """A request to end the process takes effect after the block."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    received: list[int] = []
    usual = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        for number in received:
            signal.raise_signal(number)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait until no other process is changing `path`. The lock ends with its process."""
    from filelock import FileLock, Timeout

    target = _behind_links(path)
    # It is empty, and whoever may replace the file must be able to open it.
    lock = FileLock(target.with_name(f".{target.name}.lock"), _LOCK_SECONDS, mode=0o666)
    with ExitStack() as stack:
        try:
            stack.enter_context(lock)
        except Timeout:
            raise ExceedanceError(
                f"Another process has been changing {path} for {_LOCK_SECONDS // 60} minutes. "
                "Try again when it has ended."
            ) from None
        except OSError as error:
            raise ExceedanceError(f"Cannot write {path}: {error.strerror or error}.") from None
        yield


def shown_path(path: str | Path) -> str:
    """A path from the working folder, or whole if it lies on another of Windows's drives."""
    try:
        return os.path.relpath(path)
    except ValueError:
        return os.path.abspath(path)


class Checksum(str):
    """A file's SHA-256, which knows its file, so that a run can spare its own inputs."""

    path: Path


def checksum(path: Path) -> Checksum:
    with path.open("rb") as file:
        found = Checksum(hashlib.file_digest(file, "sha256").hexdigest())
    found.path = path.resolve()
    return found
