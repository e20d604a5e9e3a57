"""The errors and warnings that users meet."""

import difflib
import os
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class ExceedanceError(Exception):
    """Something that the user can put right. The message names the cause and the remedy."""


class ExceedanceWarning(UserWarning):
    """An assumption or a shortfall that may change how a result should be read."""


class ConvergenceWarning(ExceedanceWarning):
    """A fit whose diagnostics say that it cannot be trusted yet."""


class GuidanceWarning(ExceedanceWarning):
    """Guidance that is absent, incomplete or in doubt."""


_FOLDERS = ("core", "exceedance", "inference", "models", "monitoring", "posterior", "reporting")
_OWN_CODE = tuple(str(Path(__file__).parents[1] / folder) + os.sep for folder in _FOLDERS)

HeldWarning = tuple[str, type[Warning]]
Listener = Callable[[str, type[Warning]], None]
# Python's filters belong to the whole process, so threads must take turns to change them.
FILTERS_LOCK = threading.RLock()


def _issue(message: str, category: type[Warning]) -> None:
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=_OWN_CODE)


_listener: ContextVar[Listener] = ContextVar("listener", default=_issue)


def warn(message: str, category: type[Warning] = ExceedanceWarning) -> None:
    """Warn at the user's line, however deep in the package the cause lies."""
    _listener.get()(message, category)


@contextmanager
def warnings_to(listener: Listener) -> Iterator[None]:
    """Send what `warn` is given to `listener`, in this thread alone and whatever the filters."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def held_warnings() -> Iterator[list[HeldWarning]]:
    """Collect what `warn` is given, instead of issuing it. It is safe in threads."""
    held: list[HeldWarning] = []
    with warnings_to(lambda message, category: held.append((message, category))):
        yield held


@contextmanager
def collecting_doubts(doubts: list[str]) -> Iterator[None]:
    """Add the block's warnings to `doubts`. Each is still issued, once."""
    outer = _listener.get()

    def collect(message: str, category: type[Warning]) -> None:
        if message not in doubts:
            doubts.append(message)
            outer(message, category)

    with warnings_to(collect):
        yield


@contextmanager
def silenced(*kinds: type[Warning] | str) -> Iterator[None]:
    """Without other libraries' warnings of these classes, or that begin with these patterns."""
    with FILTERS_LOCK, warnings.catch_warnings():
        for kind in kinds:
            if isinstance(kind, str):
                warnings.filterwarnings("ignore", kind)
            else:
                warnings.simplefilter("ignore", kind)
        yield


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items for a message, cut short when there are many."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def printable(line: str) -> str:
    """A line without control characters. Names come from files, and must not steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", line)


def suggest(name: object, choices: Iterable[object]) -> str:
    """The sentence that follows "unknown X": the nearest choice, and all of them."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    return f"{hint}Choose from: {listing(names, most=30) or 'nothing is available'}."


def require_choice(what: str, value: object, choices: Iterable[object]) -> None:
    """Raise unless `value` is one of `choices`."""
    options = list(choices)
    if value not in options:
        raise ExceedanceError(f"Unknown {what} {value!r}. {suggest(value, options)}")


def require_probability(prob: float) -> None:
    if not 0 < prob < 1:
        raise ExceedanceError(f"prob must lie between 0 and 1, not {prob!r}.")


def require_count(what: str, value: object, least: int = 1) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or value < least:  # type: ignore[operator]
        raise ExceedanceError(f"{what} must be a whole number of at least {least}, not {value!r}.")
