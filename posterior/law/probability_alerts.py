"""Alert rules on probabilities: warn when an event becomes likely enough."""

import re
from typing import Annotated, Literal, Self

import pandas as pd
from pydantic import Field

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.core.spec import Spec
from exceedance.monitoring.quantities import POLLUTANTS, label
from exceedance.monitoring.timeaxis import DAY

_TEXT = re.compile(
    r"(?:(?P<when>\w+):)?(?P<event>[^@=:]+)(?:@(?P<region>.+))?=\s*(?P<number>[\d.]+)\s*(?P<per>%?)"
)


def phase_event(phase: int, highest: int) -> str:
    """The name of the event that a phase, or a higher one, is called."""
    return f"phase {phase} or above" if phase < highest else f"phase {phase}"


def simulation_error(probability: float, draws: int) -> float:
    """Two standard errors of a share of `draws` paths; zero for a probability that is exact."""
    return 2 * (probability * (1 - probability) / draws) ** 0.5 if draws else 0.0


class ProbabilityAlert(Spec):
    """Raised when the probability of `event` is at least `probability`."""

    event: str  # "phase1" for that phase or a higher one, or a pollutant for its exceedance
    probability: Annotated[float, Field(gt=0, le=1)]
    region: str | None = None  # by default, anywhere in the city
    when: Literal["tomorrow", "today", "hour"] = "tomorrow"  # "hour" is any one coming hour

    @classmethod
    def parse(cls, text: str) -> Self:
        """From `[WHEN:]EVENT[@REGION]=PROBABILITY`, such as phase1=0.3 or today:o3@SW=80%."""
        match = _TEXT.fullmatch(text.strip()) if isinstance(text, str) else None
        if not match or not re.fullmatch(r"\d+\.?\d*|\.\d+", match["number"]):
            raise ExceedanceError(
                f"Cannot read the alert {text!r}. Write [WHEN:]EVENT[@REGION]=PROBABILITY, such "
                "as phase1=0.3 or today:o3@SW=80%."
            )
        settings = {key: match[key].strip() for key in ("when", "event", "region") if match[key]}
        chance = float(match["number"]) / (100 if match["per"] else 1)
        return cls.from_mapping(settings | {"probability": chance}, f"The alert {text!r}")

    def __str__(self) -> str:
        when = "" if self.when == "tomorrow" else f"{self.when}:"
        return f"{when}{self.event}{f'@{self.region}' if self.region else ''}={self.probability:g}"

    def judged(
        self, table: pd.DataFrame, tomorrow: pd.Timestamp, draws: int = 0, open_to: int = 0
    ) -> dict[str, object]:
        """The rule against a table of probabilities. Of several hours, the likeliest counts.

        If they are shares of `draws` paths, it is `borderline` where another seed could well give
        the other state. Phases up to `open_to` have a trigger that the table leaves out.
        """
        rows = table[table["event"] == self._event_in(table)]
        if self.region is not None:
            require_choice(
                f"region in the alert {self}:", self.region, rows["region"].dropna().unique()
            )
        rows = rows[rows["region"] == self.region] if self.region else rows[rows["region"].isna()]
        day = tomorrow - DAY if self.when == "today" else tomorrow
        whole_day = (rows["per"] == "day") & (rows["time"] == day)
        rows = rows[rows["per"] == "hour" if self.when == "hour" else whole_day]
        if rows.empty:
            scope = "single hours" if self.when == "hour" else f"the whole of {day:%Y-%m-%d}"
            raise ExceedanceError(
                f"The alert {self} needs a probability for {scope}, and this forecast has none. "
                "Forecast more hours or days, or choose another of tomorrow, today and hour."
            )
        row = rows.loc[rows["probability"].fillna(-1).idxmax()]
        could_be = (rows["probability"].fillna(0) + rows["undecided"]).max()
        phase = re.match(r"phase (\d+)", row["event"])
        assessed = not (phase and int(phase[1]) <= open_to)
        state = "clear" if assessed and could_be < self.probability else "undecided"
        error = simulation_error(self.probability, draws)
        return {
            "rule": str(self),
            "state": "raised" if row["probability"] >= self.probability else state,
            **row[["event", "region", "per", "time", "probability"]],
            "threshold": self.probability,
            "borderline": bool(abs(row["probability"] - self.probability) < error),
        }

    def _event_in(self, table: pd.DataFrame) -> str:
        events = list(table["event"].unique())
        highest = max((int(e[6:]) for e in events if re.fullmatch(r"phase \d+", e)), default=0)
        known = {f"phase{n}": phase_event(n, highest) for n in range(1, highest + 1)}
        known |= {e.removesuffix(" exceedance"): e for e in events if e.endswith(" exceedance")}
        spelt = {label(name): name for name in POLLUTANTS}.get(self.event, self.event)
        name = spelt if spelt in known else "".join(filter(str.isalnum, spelt.lower()))
        require_choice(f"event in the alert {self}:", name, known)
        return known[name]
