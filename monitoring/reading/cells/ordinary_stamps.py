"""Columns of stamps that pandas parses: ISO 8601, and dates whose order is unambiguous."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Without seconds or a T, what looks like an offset may be an interval's end: 13:00-14:00.
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)?)?)?$"
_YEAR_LAST = r"^\d\d?[-/.]\d\d?[-/.]\d{4}( \d\d?:\d\d(:\d\d)?)?$"
_OFFSET = r"(:\d\d(?:\.\d+)?)(?:Z|[-+]\d\d:?\d\d)$"


def ordinary_stamps(
    cells: pa.Array, order: str | None
) -> tuple[tuple[np.ndarray, ...], str | None] | None:
    """Seconds of (day, time of day, offset) for each text, or None if any text is not ordinary.

    With them is the order of day and month, if it was the dates that showed it.
    """
    shown = None
    if _all_match(cells, _ISO):
        naive = pc.replace_substring_regex(cells, _OFFSET, r"\1")
        wall = _seconds(naive, "ISO8601")
        offset = np.full(len(wall), np.nan)
        if (aware := pc.not_equal(naive, cells).to_numpy(zero_copy_only=False)).any():
            offset[aware] = (wall - _seconds(cells, "ISO8601"))[aware]
        if (np.abs(offset) > 14 * 3600).any() or len(np.unique(offset)) > 4:
            return None
    elif _all_match(cells, _YEAR_LAST):
        plain = pc.replace_substring_regex(cells, "[-.]", "/")
        clock = ("", " %H:%M", " %H:%M:%S")[plain[0].as_py().count(":")]
        forms = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y"}
        tried = {o: _seconds(plain, f + clock) for o, f in forms.items() if order in (None, o)}
        candidates = {
            o: candidate for o, candidate in tried.items() if not np.isnan(candidate).any()
        }
        if len(candidates) != 1:
            return None
        found, wall = candidates.popitem()
        shown = None if order else found
        offset = np.full(len(cells), np.nan)
    else:
        return None
    if np.isnan(wall).any():  # 24:00, or a date that does not exist
        return None
    timed = pc.match_substring(cells, ":").to_numpy(zero_copy_only=False)
    return (wall - wall % 86400, np.where(timed, wall % 86400, np.nan), offset), shown


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, pattern)).as_py())


def _seconds(cells: pa.Array, form: str) -> np.ndarray:
    times = pd.to_datetime(cells.to_pandas(), format=form, errors="coerce", utc=True, cache=False)
    return np.round(((times - pd.Timestamp(0, unit="s", tz="UTC")) / pd.Timedelta("1s")).to_numpy())
