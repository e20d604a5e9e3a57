"""An index's bands as the public sees them: a number, a name, a colour and advice."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from exceedance.core.errors import ExceedanceError, suggest
from exceedance.monitoring.indices import Index
from exceedance.reporting.public.language import Language

# For an index without colours, from the cleanest band to the worst.
_RAMP = np.array([(80, 204, 170), (240, 230, 65), (255, 140, 50), (215, 25, 40), (110, 20, 110)])


@dataclass(frozen=True)
class Level:
    number: int
    name: str
    colour: str
    advice: str
    carefree: bool  # the advice is ours, and asks for no precaution

    @property
    def ink(self) -> str:
        """Black or white. The better of them has a contrast above 4.5 with any colour."""
        channels = np.array(list(bytes.fromhex(self.colour[1:]))) / 255
        linear = np.where(
            channels <= 0.04045, channels / 12.92, ((channels + 0.055) / 1.055) ** 2.4
        )
        luminance = linear @ (0.2126, 0.7152, 0.0722)
        return "#000" if (luminance + 0.05) / 0.05 >= 1.05 / (luminance + 0.05) else "#fff"


def levels_of(index: Index, language: Language, advice: Mapping[str, str]) -> list[Level]:
    """`advice` is the agency's own, by a band's name or number."""
    names = language.band_names(index)
    ladder = _ladder(language)
    own = _by_band(advice, index, names)
    places = np.arange(len(names))
    given = {n: band.advice for n, band in enumerate(index.bands) if band.advice}
    anchors = sorted(({0: 1, len(names) - 1: len(ladder)} | given).items())
    steps = np.ceil(np.interp(places, *np.transpose(anchors)) - 0.5).astype(int)
    ramp = np.linspace(0, len(names) - 1, len(_RAMP))
    colours = np.transpose([np.interp(places, ramp, channel) for channel in _RAMP.T])
    return [
        Level(
            number=n + 1,
            name=names[n],
            colour=band.colour or f"#{colours[n].round().astype(np.uint8).tobytes().hex()}",
            advice=own.get(n, ladder[steps[n] - 1]),
            carefree=n not in own and steps[n] == 1,
        )
        for n, band in enumerate(index.bands)
    ]


def _by_band(advice: Mapping[str, str], index: Index, translated: list[str]) -> dict[int, str]:
    names = [band.name for band in index.bands]
    numbers = [str(n + 1) for n in range(len(names))]
    places = {
        key.casefold(): n for keys in (numbers, translated, names) for n, key in enumerate(keys)
    }
    found: dict[int, str] = {}
    for key, text in advice.items():
        if (
            place := places.get(key.casefold(), places.get(key.casefold().replace("_", " ")))
        ) is None:
            raise ExceedanceError(
                f"The advice is for {key!r}, which is no band of the index {index.name}. "
                f"{suggest(key, names)} A band's number will do too."
            )
        if place in found:
            raise ExceedanceError(f"The advice for the band {names[place]!r} is given twice.")
        found[place] = text
    return found


def _ladder(language: Language) -> list[str]:
    """The advice for each value of `Band.advice`."""
    say = language.say
    return [
        say("No precautions are needed. Enjoy your time outdoors."),
        say(
            "Most people can carry on as usual. If you are unusually sensitive to air pollution, "
            "take it easier outdoors."
        ),
        say(
            "Sensitive groups should cut down on hard exercise outdoors. "
            "Others can carry on as usual."
        ),
        say(
            "Everyone should cut down on hard exercise outdoors. Sensitive groups should avoid it."
        ),
        say("Everyone should avoid hard exercise outdoors. Sensitive groups should stay indoors."),
        say("Everyone should avoid outdoor activity, and stay indoors as far as possible."),
    ]
