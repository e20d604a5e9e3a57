"""Standards and alert rules as data. The presets are TOML files, and users can write their own."""

from collections.abc import Mapping, Sequence
from datetime import date
from importlib.resources import as_file, files
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from exceedance.core.errors import ExceedanceError, require_choice, suggest
from exceedance.core.spec import Spec, read_toml
from exceedance.monitoring.limit_rules import Limit
from exceedance.monitoring.quantities import label
from exceedance.monitoring.triggers import Trigger

_PRESETS = files("exceedance.monitoring") / "presets"
_AMENDED = " (amended)"
# By name, since stored fits carry a copy of their rules: the day of the repeal, and the successor.
_REPEALED = {"eu-2008-alerts": (date(2026, 12, 12), "eu-2030-alerts")}


class Reference(Spec):
    """The conditions that a gas's mass per volume refers to."""

    kelvin: Annotated[float, Field(ge=200, le=350)]
    kilopascal: Annotated[float, Field(ge=40, le=120)]


class Regulation(Spec):
    """What standards and alert rules share."""

    name: str = "custom"
    title: str = ""
    source: str = ""
    reference: Reference | None = None

    _marker: ClassVar[str]

    @classmethod
    def presets(cls) -> list[str]:
        """The presets of this kind.

        Returns
        -------
        list of str
            Their names, for `load`.
        """
        return sorted(
            item.name.removesuffix(".toml")
            for item in _PRESETS.iterdir()
            if item.name.endswith(".toml") and f"[[{cls._marker}]]" in item.read_text("utf-8")
        )

    @classmethod
    def load(cls, source: "str | Path | Mapping[str, Any] | Self", **changes: Any) -> Self:
        """A preset, a TOML file or a dict, with any top-level settings changed.

        Parameters
        ----------
        source : str, Path, dict, Standard or AlertRules
            One of the `presets`, a TOML file, the settings, or an instance of this class.
        **changes
            Settings that replace those of `source`.

        Returns
        -------
        Standard or AlertRules
            An instance of this class.
        """
        if isinstance(source, cls):
            loaded = source
        elif isinstance(source, Mapping):
            loaded = cls(**source)
        elif isinstance(source, str) and source in cls.presets():
            with as_file(_PRESETS / f"{source}.toml") as path:
                loaded = cls.from_mapping({"name": source} | read_toml(path), source)
        elif isinstance(source, Path) or (
            isinstance(source, str) and source.lower().endswith(".toml")
        ):
            loaded = cls.from_mapping({"name": Path(source).stem} | read_toml(source), str(source))
        else:
            raise ExceedanceError(
                f"Unknown {cls.__name__} {source!r}. {suggest(source, cls.presets())} "
                "Or give the path of your own .toml file."
            )
        return loaded.replace(**changes) if changes else loaded

    @property
    def conditions(self) -> tuple[float, float] | None:
        """The reference conditions as (kelvin, kilopascal); None if there are none."""
        return (self.reference.kelvin, self.reference.kilopascal) if self.reference else None


class Roadmap(Spec):
    """From `first_year`, a year above a limit that is still to come calls for a roadmap."""

    first_year: int
    within_years: PositiveInt


class Standard(Regulation):
    """A set of limits.

    Parameters
    ----------
    name : str, default "custom"
        What results call it. `load` takes it from the preset or the file.
    title : str, optional
        A longer name, for reports.
    source : str, optional
        The texts that it rests on.
    reference : dict, optional
        The `kelvin` and `kilopascal` that a gas's mass per volume refers to. Without them, gases
        are not converted between ppb and µg/m³.
    limits : list of dict or Limit
        Each needs a `pollutant`, a `level` and its `units`. docs/standards.md has every key.
    caveat : str, optional
        What stands beside every verdict, such as that the legal text was not seen.
    applies_from : int, optional
        The first year in which the limits bind. Reports call no earlier year a breach.
    roadmap : dict, optional
        The `first_year` in which being above them calls for a roadmap, due `within_years`.

    Examples
    --------
    >>> import exceedance as ex
    >>> ex.Standard.load("eu-2008").pollutants
    ['pm10', 'pm25', 'no2', 'o3', 'so2', 'co']
    >>> daily = {"pollutant": "pm10", "statistic": "daily mean", "level": 45, "units": "ug/m3"}
    >>> ex.Standard(name="town", limits=[daily | {"allowed": 10}]).limits[0].description
    'PM10 daily mean > 45 µg/m³ (10 days a year allowed)'
    """

    limits: Annotated[list[Limit], Field(min_length=1)]
    caveat: str = ""
    applies_from: int | None = None
    roadmap: Roadmap | None = None

    _marker = "limits"

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [limit.description for limit in self.limits]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the limit {twice[0]} is given twice.")
        if self.roadmap and self.roadmap.first_year >= (self.applies_from or 0):
            raise ValueError("a roadmap needs an applies_from that is later than its first_year.")
        return self

    @property
    def pollutants(self) -> list[str]:
        """The pollutants that have a limit."""
        return list(dict.fromkeys(limit.pollutant for limit in self.limits))

    @property
    def short_term(self) -> list[Limit]:
        """The limits on hourly and daily values: all but the means over months."""
        return [limit for limit in self.limits if limit.form != "mean"]

    def only(self, pollutants: str | Sequence[str] | None) -> Self:
        """The limits of some pollutants alone.

        Parameters
        ----------
        pollutants : str, sequence of str or None
            Those to keep; None for all.

        Returns
        -------
        Standard
            With their limits.
        """
        if pollutants is None:
            return self
        names = [pollutants] if isinstance(pollutants, str) else list(pollutants)
        for name in names:
            require_choice(f"pollutant of {self.name}", name, self.pollutants)
        return self.replace(limits=[limit for limit in self.limits if limit.pollutant in names])

    def amend(self, pollutant: str, statistic: str | None = None, /, **changes: Any) -> Self:
        """A copy with keys changed in a pollutant's limits.

        Parameters
        ----------
        pollutant : str
            Whose limits to change.
        statistic : str, optional
            Change only the limits on this statistic. Give it by position: as a keyword it is one of
            the changes. Without it, limits that count only where measured stay as they are, unless
            the pollutant has no others.
        **changes
            Keys of a limit, with their new values.

        Returns
        -------
        Standard
            Its name ends in "(amended)".

        Examples
        --------
        >>> import exceedance as ex
        >>> austria = ex.Standard.load("eu-2008").amend("pm10", "daily mean", allowed=25)
        >>> austria.only("pm10").limits[0].description
        'PM10 daily mean > 50 µg/m³ (25 days a year allowed)'
        """
        chosen = self.only(pollutant).limits
        if statistic is not None:
            statistics = [limit.statistic for limit in chosen]
            require_choice(f"statistic of {label(pollutant)}", statistic, statistics)
            chosen = [limit for limit in chosen if limit.statistic == statistic]
        else:
            chosen = [limit for limit in chosen if not limit.optional] or chosen
        limits = [limit.replace(**changes) if limit in chosen else limit for limit in self.limits]
        return self.replace(limits=limits, name=self.name.removesuffix(_AMENDED) + _AMENDED)

    def unrounded(self) -> Self:
        """The same limits without their rounding rules.

        Returns
        -------
        Standard
            A copy.
        """
        off = dict.fromkeys(("round_hours", "round_values", "round_result"))
        return self.replace(limits=[limit.replace(**off) for limit in self.limits])


class AlertRules(Regulation):
    """When the phases of an alert are called.

    Parameters
    ----------
    name : str, default "custom"
        What results call it. `load` takes it from the preset or the file.
    title : str, optional
        A longer name, for reports.
    source : str, optional
        The texts that it rests on.
    reference : dict, optional
        The `kelvin` and `kilopascal` that a gas's mass per volume refers to. Without them, gases
        are not converted between ppb and µg/m³.
    triggers : list of dict or Trigger
        Each has a `pollutant`, rising `levels` and their `units`, and optionally the other keys
        that docs/standards.md lists.
    decision_hours : list of int or "any", default "any"
        The times of day, from 1 to 24, at which the hour just ended is judged, so 10 judges the
        hour stamped 09:00.
    clock_time : bool, default False
        Whether those hours follow the clock, summer time included, and not standard time.
    persistent : bool, default False
        Whether an alert stays on until every station is below phase I.
    caveat : str, optional
        What reports say beside the rules, such as that the legal text was not seen.

    Examples
    --------
    >>> import exceedance as ex
    >>> rules = ex.AlertRules.load("mexico-city-2016", persistent=True)
    >>> rules.decision_hours, rules.highest_phase
    ([10, 15, 20], 2)
    """

    triggers: Annotated[list[Trigger], Field(min_length=1)]
    decision_hours: (
        Annotated[list[Annotated[int, Field(ge=1, le=24)]], Field(min_length=1)] | Literal["any"]
    ) = "any"
    clock_time: bool = False
    persistent: bool = False
    caveat: str = ""

    _marker = "triggers"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.persistent and any(trigger.averaging.daily for trigger in self.triggers):
            raise ValueError(
                "persistent rules are lifted hour by hour, which a daily statistic cannot do. "
                "Use a running 24-hour mean, or leave persistent off."
            )
        return self

    def amend(self, pollutant: str, phase: int | None = None, /, **changes: Any) -> Self:
        """A copy with keys changed in a pollutant's triggers.

        Parameters
        ----------
        pollutant : str
            Whose triggers to change.
        phase : int, optional
            Change only the triggers that can call this phase. Give it by position.
        **changes
            Keys of a trigger, with their new values.

        Returns
        -------
        AlertRules
            Its name ends in "(amended)".

        Examples
        --------
        >>> import exceedance as ex
        >>> rules = ex.AlertRules.load("eu-2030-alerts").amend("pm10", 2, consecutive=2)
        >>> rules.triggers[-1].duration
        ' for 2 days running'
        """
        named = dict.fromkeys(trigger.pollutant for trigger in self.triggers)
        require_choice(f"pollutant of {self.name}", pollutant, named)
        chosen = [trigger for trigger in self.triggers if trigger.pollutant == pollutant]
        if phase is not None:
            phases = sorted({each for trigger in chosen for each in trigger.by_phase})
            require_choice(f"phase of {label(pollutant)}", phase, phases)
            chosen = [trigger for trigger in chosen if phase in trigger.by_phase]
        triggers = [each.replace(**changes) if each in chosen else each for each in self.triggers]
        return self.replace(triggers=triggers, name=self.name.removesuffix(_AMENDED) + _AMENDED)

    def repeal(self, day: date) -> str | None:
        """Whether these are a preset's rules that were no longer in force on a day.

        Parameters
        ----------
        day : datetime.date
            The day that is judged.

        Returns
        -------
        str or None
            A sentence that names the rules in force, if they are others.
        """
        since, successor = _REPEALED.get(self.name.removesuffix(_AMENDED), (None, None))
        if since is None or day < since:
            return None
        return (
            f"{self.name} was repealed on {since:%d %B %Y}. The rules in force since then are "
            f"{successor}, which call phases at lower levels and for more pollutants."
        )

    @property
    def start_hours(self) -> list[int]:
        """The hours of day, as stamped on the time axis, that are judged."""
        ends = range(1, 25) if self.decision_hours == "any" else self.decision_hours
        return sorted({hour - 1 for hour in ends})

    @property
    def highest_phase(self) -> int:
        """The highest phase that any trigger can call."""
        return max(max(trigger.by_phase) for trigger in self.triggers)


StandardLike = str | Path | Mapping[str, Any] | Standard
RulesLike = str | Path | Mapping[str, Any] | AlertRules
