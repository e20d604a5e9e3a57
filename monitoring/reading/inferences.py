"""Options inferred from files, kept for later files that are too short to show them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

# By option, and then by the header of the table or the name of the variable.
Stored = dict[str, dict[str, Any]]


class Inference(NamedTuple):
    """A value of an option. It is `sure` if the files showed it, and else it was assumed."""

    value: str
    sure: bool = True


class Inferences:
    """The inferences of an earlier read and of this one. They apply only to ambiguous files."""

    def __init__(self, earlier: Stored | None = None) -> None:
        self._earlier = earlier or {}
        self._found: dict[str, dict[str, set[Inference]]] = {}

    def add(self, option: str, of: str | Sequence[str], value: str, *, sure: bool = True) -> None:
        self._found.setdefault(option, {}).setdefault(_key(of), set()).add(Inference(value, sure))

    def earlier(self, option: str, of: str | Sequence[str]) -> Inference | None:
        """For other columns than before, what held for all tables is only an assumption."""
        known = self._earlier.get(option, {})
        if _key(of) in known:
            return None if known[_key(of)] is None else Inference(*known[_key(of)])
        values = {each and each[0] for each in known.values()}
        if isinstance(of, str) or len(values) != 1 or None in values:
            return None
        return Inference(values.pop(), sure=False)

    def stored(self) -> Stored:
        """For JSON. What was known earlier stays."""
        found = {
            option: {key: _agreed(each) for key, each in own.items()}
            for option, own in self._found.items()
        }
        return merged(found, self._earlier)


def merged(weaker: Stored, stronger: Stored) -> Stored:
    return {name: weaker.get(name, {}) | stronger.get(name, {}) for name in weaker | stronger}


def _key(of: str | Sequence[str]) -> str:
    return of if isinstance(of, str) else "|".join(sorted(set(of)))


def _agreed(found: set[Inference]) -> list[Any] | None:
    """What the tables showed, or else what was assumed; None where they differ."""
    best = {each for each in found if each.sure} or set(found)
    return list(best.pop()) if len(best) == 1 else None
