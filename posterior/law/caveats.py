"""Sensitivity checks: the verdicts again, under the alternative to each assumption."""

import copy
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import held_warnings
from exceedance.monitoring.quantities import GASES, UNKNOWN_UNITS, label
from exceedance.monitoring.standards import Standard
from exceedance.posterior.draw_arrays import is_hourly, sample_dims
from exceedance.posterior.law import left_out
from exceedance.posterior.law.doubts import changed, outcome
from exceedance.posterior.law.limit_check import (
    EXCEEDED,
    NOT_ASSESSED,
    Assumption,
    Checked,
    check_limits,
    verdicts,
)
from exceedance.posterior.law.limit_values import data_caveats
from exceedance.posterior.law.unfinished import ToCome
from exceedance.posterior.source import Source

# The units in which agencies publish a gas. CO also comes in mg/m³.
_USUAL_UNITS = ("µg/m³", "ppb", "ppm")
# The least and the most that a network's air can average, in µg/m³ or ppb.
_PLAUSIBLE = {"co": (20, 50_000)}
_PLAUSIBLE_OTHERWISE = (-np.inf, 1000)
_UNITS_DECIDE = "exceeded only in some units, and they are not stated"
_USUAL_REFERENCE = {"kelvin": 293, "kilopascal": 101.3}
_ASSUMED_STAMPS = re.compile(r"stamps were assumed to mark the start")


def with_shared_units(source: Source, pollutants: list[str]) -> Source:
    """A unit that only the draws or only the observations state holds for both."""
    for name in pollutants:
        if len(stated := _units_of(source, name) - {UNKNOWN_UNITS}) == 1:
            source = _with_units(source, name, stated.pop())
    return source


def with_sensitivity_checks(
    results: list[Checked], source: Source, standard: Standard, years: list[int], to_come: ToCome
) -> list[Checked]:
    """The results, with what other units and hour-ending stamps would give."""
    by_limit = {each.limit.description: each for each in results}

    def attempt(other: Source, limits: Standard) -> Iterator[tuple[str, Checked]]:
        with held_warnings():  # the first pass has given them
            found = check_limits(other, limits, years, to_come=to_come)
        return ((each.limit.description, each) for each in found)

    def add(key: str, assumption: Assumption, rows: pd.DataFrame) -> None:
        by_limit[key] = replace(by_limit[key], others=by_limit[key].others | {assumption: rows})

    for name in standard.pollutants:
        if name not in GASES or _units_of(source, name) != {UNKNOWN_UNITS}:
            continue
        own = standard.only(name).replace(reference=standard.reference or _USUAL_REFERENCE)
        taken = list(dict.fromkeys(limit.units for limit in own.limits))
        statement = (
            f"The units of {label(name)} are not stated, and are taken to be {' and '.join(taken)}."
        )
        usual = (*_USUAL_UNITS, "mg/m³") if name == "co" else _USUAL_UNITS
        for units in (each for each in usual if [each] != taken):
            if _plausible(source, name, units):
                for key, found in attempt(_with_units(source, name, units), own):
                    add(key, Assumption(statement, f"if {label(name)} is in {units}"), found.rows)
                    if found.limit.optional:
                        by_limit[key] = _unless_units_decide(by_limit[key], found, source.kind)
    if source.kind == "observed" and _ASSUMED_STAMPS.search(source.data.attrs.get("notes", "")):
        assumption = Assumption(
            "The files' stamps are taken to mark the start of each hour.", "if they mark its end"
        )
        hourly = [n for n in standard.pollutants if source.has(n) and is_hourly(source.data[n])]
        if hourly:
            for key, found in attempt(_an_hour_earlier(source, hourly), standard.only(hourly)):
                if not by_limit[key].rows["note"].eq(_UNITS_DECIDE).any():
                    add(key, assumption, found.rows)
    return list(by_limit.values())


def _plausible(source: Source, name: str, units: str) -> bool:
    """Whether the values could be in these units: 40 of NO₂ may be ppb, but is never ppm."""
    *_, data = _networks(source, name).values()  # the observations, if there are any
    values = data[name].isel(dict.fromkeys(sample_dims(data[name]), 0))
    mean = float(values.mean()) * (1000 if units in ("ppm", "mg/m³") else 1)
    least, most = _PLAUSIBLE.get(name, _PLAUSIBLE_OTHERWISE)
    return least <= mean <= most


def _unless_units_decide(own: Checked, other: Checked, kind: str) -> Checked:
    """An optional limit is not assessed if it is exceeded only in the assumed units."""
    states = np.where((own.states == 1) & (other.states != 1), np.nan, own.states)
    rows = own.rows.assign(**verdicts(states.reshape(-1, len(own.rows)), kind))
    opened = (own.rows["verdict"] == EXCEEDED) & (rows["verdict"] == NOT_ASSESSED)
    rows.loc[opened, "note"] = _UNITS_DECIDE
    return replace(own, rows=rows, states=states)


def _networks(source: Source, name: str) -> dict[str, xr.Dataset]:
    parts = {"data": source.data, "observed": source.observed}
    return {part: data for part, data in parts.items() if data is not None and name in data}


def _units_of(source: Source, name: str) -> set[str]:
    return {data[name].attrs["units"] for data in _networks(source, name).values()}


def _with_units(source: Source, name: str, units: str) -> Source:
    other = copy.copy(source)
    for part, data in _networks(source, name).items():
        setattr(other, part, data.assign({name: data[name].assign_attrs(units=units)}))
    return other


def _an_hour_earlier(source: Source, names: list[str]) -> Source:
    other = copy.copy(source)
    other.data = source.data.assign({name: source.data[name].shift(time=-1) for name in names})
    return other


def caveats(
    results: list[Checked], source: Source, standard: Standard, impossible: pd.DataFrame
) -> tuple[list[list[str]], list[str]]:
    """Each limit's column `caveat`, and the sentences that sum them up."""
    columns = []
    of_data = []
    affected: dict[Assumption, list[str]] = {}
    for result in results:
        rows = result.rows
        own = data_caveats(source, result.limit.pollutant)
        of_data += own
        lines = [list(own) if capture > 0 else [] for capture in rows["capture"]]
        if len(impossible):
            for line, (_, row) in zip(lines, rows.iterrows(), strict=True):
                line += left_out.sentences(left_out.findings_for_row(impossible, row, result.limit))
        for assumption, other in result.others.items():
            for at in np.flatnonzero(changed(rows, other)):
                row = rows.iloc[at]
                instead = outcome(other.iloc[at])
                lines[at].append(
                    f"{assumption.statement} The verdict is {instead} {assumption.otherwise}."
                )
                affected.setdefault(assumption, []).append(change(row, instead))
        columns.append(["\n".join(filter(None, [*each, standard.caveat])) for each in lines])
    summary = [
        f"{assumption.statement} {assumption.otherwise[0].upper()}{assumption.otherwise[1:]}, "
        + changes(cases)
        for assumption, cases in affected.items()
    ]
    return columns, [*left_out.sentences(impossible), *summary, *dict.fromkeys(of_data)]


def change(row: pd.Series, instead: str) -> str:
    """A row of the table, with its own outcome and another."""
    return f"{row['station']}, {row['year']}, {row['limit']}, from {outcome(row)} to {instead}"


def changes(cases: list[str]) -> str:
    """The end of a sentence that counts the changed verdicts, and gives the first."""
    count = "1 verdict changes:" if len(cases) == 1 else f"{len(cases):,} verdicts change, such as"
    return f"{count} {cases[0]}."
