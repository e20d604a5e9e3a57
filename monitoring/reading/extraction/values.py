"""A column's values, once missing codes, detection limits and validity flags are applied."""

import re
from dataclasses import dataclass

import numpy as np

from exceedance.core.errors import ExceedanceError, listing
from exceedance.monitoring import units
from exceedance.monitoring.quantities import POLLUTANTS, WEATHER_UNITS
from exceedance.monitoring.reading.cells import numbers as kinds
from exceedance.monitoring.reading.cells.numbers import Numbers, parse_cell
from exceedance.monitoring.reading.columns.flag_columns import flag_or_unit_role
from exceedance.monitoring.reading.columns.structure import Structure, ValueColumn
from exceedance.monitoring.reading.notes import Notes
from exceedance.monitoring.reading.settings import Settings
from exceedance.monitoring.reading.table import Column, RawTable, cell_text
from exceedance.monitoring.reading.vocabulary import cell_words, role_of
from exceedance.monitoring.reading.written_units import without_remark

_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -32768, -99999, -999999)
_HIGH_CODES = (9999, 9999.9, 32767, 99999, 999999)
_WEATHER_CODES = (999, 999.9)
_SHARE_OF_LIMIT = {"half": 0.5, "limit": 1.0, "zero": 0.0, "missing": np.nan}


@dataclass(frozen=True)
class RowFlags:
    """What the columns that go with a column of values say of each row."""

    invalid: np.ndarray
    provisional: np.ndarray
    units: np.ndarray | None  # as written, "" where not


def read_flags(
    table: RawTable,
    structure: Structure,
    value: ValueColumn,
    numbers: Numbers,
    settings: Settings,
    notes: Notes,
) -> RowFlags:
    """Validity, verification and units, from their own columns or all in one cell."""
    invalid, provisional = np.zeros((2, len(table.lines)), dtype=bool)
    written = numbers.units
    if value.unit is not None:
        column = table.columns[value.unit]
        stated = np.array(list(map(without_remark, column.cells.to_pylist())), object)[column.codes]
        written = stated if written is None else np.where(written != "", written, stated)
    unverified = cell_words("provisional").union(
        map(_normalised, settings.layout.provisional_flags)
    )

    def is_provisional(flags: list[str]) -> np.ndarray:
        return np.array([_normalised(flag) in unverified for flag in flags])

    verification = structure.first("verification")
    for index in value.flags:
        column = table.columns[index]
        flags, stated = _flags_and_units(column)
        if stated.any() and written is None:
            written = stated[column.codes]
        validity = np.array([_validity(flag, table.header[index], settings) for flag in flags])
        if (unknown := (validity == -1)[column.codes] & ~np.isnan(numbers.values)).any():
            row = int(np.argmax(unknown))
            raise ExceedanceError(
                f"{table.place(row)}: it is not clear whether {table.header[index]} "
                f"{column.text(row)!r} marks a valid value. The column holds "
                f"{listing(sorted(set(filter(None, flags))))}. List the flags of valid values in "
                f'valid_flags=, or give columns={{"{table.header[index]}": "ignore"}}.'
            )
        invalid |= (validity == 0)[column.codes]
        blank = np.array([not flag for flag in flags])
        # Where only faults are flagged, a blank is the usual sign of a valid value.
        confirmed = ((validity == 1) & ~blank).any() and not settings.layout.needs_flag
        if confirmed and (blank[column.codes] & ~np.isnan(numbers.values)).any():
            text = f"values with nothing under {table.header[index]} were kept as valid."
            notes.add(table.name, text, serious=index in structure.roles.get("validity", []))
        if verification is None:
            provisional |= is_provisional(flags)[column.codes]
    if verification is not None:
        column = table.columns[verification]
        provisional = is_provisional(column.cells.to_pylist())[column.codes]
    return RowFlags(invalid, provisional, written)


def _normalised(flag: object) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", cell_text(flag).strip().casefold())


def _flags_and_units(column: Column) -> tuple[list[str], np.ndarray]:
    """Split cells such as "V ugm-3 (FIDAS)"."""
    flags = []
    stated = []
    for cell in column.cells.to_pylist():
        words = re.sub(r"\(.*\)", "", cell).split()
        unit = words[-1] if words and (len(words) > 1 or len(words[-1]) > 2) else ""
        is_unit = bool(unit) and bool(units.canonical(unit) or re.search(r"/\w|m-\d", unit[1:]))
        is_unit &= cell.casefold() not in cell_words("missing")
        flags.append(" ".join(words[:-1]) if is_unit else cell)
        stated.append(without_remark(cell[max(cell.find(unit), 0) :]) if is_unit else "")
    return flags, np.array(stated, dtype=object)


def _validity(flag: str, header: str, settings: Settings) -> int:
    """1 for a flag that means valid, 0 for invalid, and -1 where that is not clear."""
    flag = _normalised(flag)
    if not flag:
        return int(not settings.layout.needs_flag)
    if (valid := settings.get("valid_flags")) is not None:
        return int(flag in map(_normalised, valid))
    # Under "valid", 1 is good. Under "flag", it can be either.
    role = (role_of(header) or (flag_or_unit_role(header),))[0]
    if flag in cell_words("valid") or (role == "validity" and flag in cell_words("yes")):
        return 1
    if flag in cell_words("invalid") or (role == "validity" and flag in cell_words("no")):
        return 0
    return 1 if flag in cell_words("missing") and flag not in ("*", "?") else -1


def clean_values(
    table: RawTable,
    index: int,
    rows: np.ndarray,
    name: str,
    numbers: Numbers,
    marks: RowFlags,
    settings: Settings,
    notes: Notes,
) -> np.ndarray:
    """The values of one variable in some rows of column `index`. What is dropped is counted."""
    # A slice is quicker, and most tables are one group of rows.
    selection = slice(None) if len(rows) == len(numbers.values) else rows
    values = numbers.values[selection].copy()
    kind = numbers.kinds[selection]
    invalid = marks.invalid[selection]

    def drop(where: np.ndarray, reason: str, serious: bool = False) -> None:
        notes.drop(name, np.count_nonzero(where), reason, serious=serious)
        values[where] = np.nan

    if invalid.any():
        drop(invalid & (kind != kinds.BLANK), "flagged as not valid.")
        kind = np.where(invalid, kinds.BLANK, kind)
    if settings.get("provisional") is False:
        drop(marks.provisional[rows] & ~np.isnan(values), "provisional, and provisional=False.")
    if kind.max() > kinds.BLANK:
        _refuse_unreadable(table, index, rows, kind, settings)
        drop(kind == kinds.CODE, "listed in missing=.")
        if (text := np.isin(kind, (kinds.WORD, kinds.UNREADABLE))).any():
            words = sorted(set(table.columns[index].take(rows[text]).cells.to_pylist()))
            drop(text, f"text in place of a number ({listing(words, most=5)}).", serious=True)
        _apply_bounds(table, name, values, kind, settings, notes)
    given = [*settings.options.missing, *settings.layout.missing]
    listed = [parse_cell(cell_text(code), ".")[0] for code in given]
    high: tuple[float, ...] = _HIGH_CODES if name in POLLUTANTS or name in WEATHER_UNITS else ()
    if name in WEATHER_UNITS and name not in ("pressure", "radiation"):
        high = (*_HIGH_CODES, *_WEATHER_CODES)
    extreme = values if listed else values[(values <= -99) | (values >= 999)]
    for code in set(extreme[np.isin(extreme, [*listed, *_CODES, *high])] if len(extreme) else ()):
        plausible = code > 0 and name in POLLUTANTS and code not in listed
        drop(values == code, f"the missing code {code:g}.", serious=plausible)
    return values


def _refuse_unreadable(
    table: RawTable, index: int, rows: np.ndarray, kind: np.ndarray, settings: Settings
) -> None:
    remedies = {
        kinds.DOUBTFUL: 'has either decimals or thousands. Give decimal="." or decimal=",".',
        kinds.UNREADABLE: "is not a number. Correct it, list it in missing=, or give "
        'unreadable="missing".',
    }
    if settings.options.unreadable == "missing":
        del remedies[kinds.UNREADABLE]
    for fault, remedy in remedies.items():
        if (kind == fault).any():
            row = int(rows[np.argmax(kind == fault)])
            cell = table.columns[index].text(row)
            raise ExceedanceError(f"{table.place(row)}: {cell!r} in {table.header[index]} {remedy}")


def _apply_bounds(
    table: RawTable,
    name: str,
    values: np.ndarray,
    kind: np.ndarray,
    settings: Settings,
    notes: Notes,
) -> None:
    """Values written as <2 or >1000."""
    rule = settings.get("below_limit")
    if (below := kind == kinds.BELOW).any():
        values[below] *= _SHARE_OF_LIMIT[rule or "half"]
        if rule == "missing":
            notes.drop(name, np.count_nonzero(below), "below the detection limit.")
        else:
            taken = {"limit": "the limit", "zero": "zero"}.get(rule, "half the limit")
            notes.add(
                table.name,
                f"values of {name} below a detection limit became {taken}; see below_limit=.",
                serious=rule is None,
            )
    if (kind == kinds.ABOVE).any():
        text = f"values of {name} above an instrument's range were taken as the top of that range."
        notes.add(table.name, text, serious=True)
