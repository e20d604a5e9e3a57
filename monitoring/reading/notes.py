"""What a read assumed and what it dropped."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import SupportsInt

from exceedance.core.errors import listing, warn
from exceedance.monitoring.reading.inferences import Inferences

_PROVISIONAL = "Give provisional=False to drop them, or True to confirm."


class Notes:
    """Collects notes, saying once what holds for many files."""

    def __init__(self, provisional_wanted: bool = False) -> None:
        self._sources: dict[str, dict[str, None]] = {}
        self._serious = set() if provisional_wanted else {_PROVISIONAL}
        self._provisional: Counter[str] = Counter()
        self._dropped: dict[str, Counter[str]] = {}
        self.inferences = Inferences()

    def add(self, source: str, text: str, *, serious: bool = False) -> None:
        """Record a note. A serious one could change an answer, and becomes a warning."""
        self._sources.setdefault(text, {})[source] = None
        if serious:
            self._serious.add(text)

    def prepend(self, other: "Notes") -> None:
        """Put first what was given to another's `add`."""
        later = self._sources
        self._sources = {text: dict(sources) for text, sources in other._sources.items()}
        for text, sources in later.items():
            self._sources.setdefault(text, {}).update(sources)
        self._serious |= other._serious & other._sources.keys()

    def recalled(self, source: str, option: str, of: str | Sequence[str]) -> str | None:
        """What an earlier read inferred, for a file that leaves an option open."""
        if (earlier := self.inferences.earlier(option, of)) is None:
            return None
        text = f"{option}={earlier.value!r} was taken from the files that the fit learnt from."
        doubt = "" if earlier.sure else f" That is an assumption; give {option}= to settle it."
        self.add(source, text + doubt, serious=not earlier.sure)
        return earlier.value

    def shown(self, source: str, option: str, of: str | Sequence[str], value: str) -> None:
        """Record what a file shows of an option, which outweighs what earlier files did."""
        self.inferences.add(option, of, value)
        if (earlier := self.inferences.earlier(option, of)) and earlier.value != value:
            text = f"it shows {option}={value!r}, but the fit's files had {earlier.value!r}."
            self.add(source, text, serious=True)

    def drop(
        self, variable: str, count: SupportsInt, reason: str, *, serious: bool = False
    ) -> None:
        """Record that `count` values of a variable were left out."""
        if int(count):
            self._dropped.setdefault(reason, Counter())[variable] += int(count)
            if serious:
                self._serious.add(reason)

    def keep_provisional(self, variable: str, count: int) -> None:
        """Record that values were kept which the publisher has not yet verified."""
        if count:
            self._provisional[variable] += count

    def text(self) -> str:
        """All notes, one to a line."""
        return "\n".join(" ".join(line.split()) for line in self._lines().values())

    def warnings(self) -> list[str]:
        """The serious notes."""
        return [line for key, line in self._lines().items() if key in self._serious]

    def finish(self) -> str:
        """Issue the warnings, and return all notes."""
        for line in self.warnings():
            warn(line)
        return self.text()

    def _lines(self) -> dict[str, str]:
        lines = {}
        for text, sources in self._sources.items():
            named = listing(filter(None, sources), most=2)
            lines[text] = f"{named}: {text}" if named else text
        for reason, counts in self._dropped.items():
            values = ", ".join(f"{count} of {name}" for name, count in counts.items())
            lines[reason] = f"Dropped values ({values}): {reason}"
        if self._provisional:
            values = ", ".join(f"{count} of {name}" for name, count in self._provisional.items())
            lines[_PROVISIONAL] = f"Provisional values were kept ({values}). {_PROVISIONAL}"
        return lines


def dropped_values(note: str) -> list[tuple[str, int, str]]:
    """(variable, count, reason) for what one line of a network's notes says was dropped."""
    match = re.fullmatch(r"Dropped values \((.+?)\): (.+)", note)
    if match is None:
        return []
    counts = re.findall(r"(\d+) of (.+?)(?:, (?=\d+ of )|$)", match[1])
    return [(name, int(count), match[2]) for count, name in counts]
