"""A language's sentences, dates, numbers and lists."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd
from babel import Locale, dates, lists, numbers
from babel.messages import Catalog

from exceedance.core.errors import warn
from exceedance.monitoring.indices import Index
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY
from exceedance.reporting.public import catalogue

_WITHOUT_SPACES = ("zh", "ja")


@dataclass
class Language:
    """A locale with its catalogues, of which the first to have a message gives it."""

    locale: Locale
    catalogues: Sequence[Catalog]

    def __post_init__(self) -> None:
        self._messages, *others = map(catalogue.translations, self.catalogues)
        for other in others:
            self._messages.add_fallback(other)

    @classmethod
    def load(cls, name: str, own: str | None = None) -> Self:
        """By a code such as es-MX, or from `own`, the text of the user's catalogue `name`."""
        if own is None:
            return cls(catalogue.locale_of(name), [catalogue.require_shipped(name)])
        first = catalogue.own_catalogue(own, name)
        assert first.locale is not None
        ours = catalogue.shipped(first.locale)
        return cls(first.locale, [first] if ours is None else [first, ours])

    @property
    def tag(self) -> str:
        """As HTML writes it."""
        return "-".join(filter(None, [self.locale.language, self.locale.territory]))

    @property
    def is_english(self) -> bool:
        return self.locale.language == "en"

    def say(self, message: str, **values: object) -> str:
        return self._messages.gettext(message).format(**values)

    def counted(self, one: str, several: str, count: int) -> str:
        return self._messages.ngettext(one, several, count).format(count=self.number(count))

    def sentences(self, parts: Iterable[str]) -> str:
        return ("" if self.locale.language in _WITHOUT_SPACES else " ").join(filter(None, parts))

    def band_names(self, index: Index) -> list[str]:
        """One word has other translations in other indices, so each index is a context.

        A user's index takes the context that has the most of its names.
        """
        names = [band.name for band in index.bands]
        known: dict[str | None, dict[str, str]] = {index.name: {}}
        for message in (each for own in reversed(self.catalogues) for each in own):
            if message.id in names:
                known.setdefault(message.context, {})[str(message.id)] = str(message.string)
        found = known[index.name] or max(known.values(), key=len)
        absent = [name for name in names if name not in found]
        if absent and index.name in Index.presets() and not self.is_english:
            warn(f"The catalogue lacks the bands {', '.join(absent)} of the index {index.name}.")
        return [found.get(name, name) for name in names]

    def listed(self, items: Sequence[str], most: int | None = None) -> str:
        if most is not None and len(items) > most + 1:
            items = [
                *items[:most],
                self.counted("{count} other", "{count} others", len(items) - most),
            ]
        return lists.format_list(list(items), locale=self.locale)

    def pollutants(self, names: Iterable[str]) -> str:
        return self.listed([label(name) for name in names])

    def number(self, value: float) -> str:
        """A whole number, or below ten, two significant figures."""
        rounded = round(value) if abs(value) >= 10 else float(f"{value:.2g}")
        return numbers.format_decimal(rounded, locale=self.locale, decimal_quantization=False)

    def percent(self, share: float) -> str:
        return numbers.format_percent(
            round(share, 4), locale=self.locale, decimal_quantization=False
        )

    def chance(self, probability: float) -> str:
        """A share of paths is never shown as impossible or certain."""
        if probability < 0.01:
            return self.say("less than {percent}", percent=self.percent(0.01))
        if probability > 0.99:
            return self.say("more than {percent}", percent=self.percent(0.99))
        return self.percent(round(probability, 2))

    def date(self, day: pd.Timestamp, form: str = "long") -> str:
        return dates.format_date(day.date(), form, self.locale)

    def short_date(self, day: pd.Timestamp) -> str:
        return dates.format_skeleton("MMMEd", day.to_pydatetime(), locale=self.locale)

    def moment(self, time: pd.Timestamp) -> str:
        clock = dates.format_time(time.time(), "short", locale=self.locale)
        return self.say("{date} at {time}", date=self.date(time), time=clock)

    def end(self, time: pd.Timestamp) -> str:
        """A moment, with midnight as the end of the day before."""
        if time == time.normalize():
            return self.say("{date} at {time}", date=self.date(time - DAY), time="24:00")
        return self.moment(time)
