"""Wind directions written as points of the compass, in letters, words or characters."""

import re

import numpy as np

from exceedance.monitoring.reading.cells.numbers import NUMBER, Numbers
from exceedance.monitoring.reading.table import Column
from exceedance.monitoring.reading.vocabulary import key, lookup

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
# Languages differ in the order: north-east is 北東 in Japanese and 东北 in Chinese.
_DEGREES = {"".join(sorted(point)): 22.5 * at for at, point in enumerate(_POINTS.split())}


def with_compass_points(column: Column, numbers: Numbers) -> Numbers:
    """The numbers, with degrees for the cells that hold a point of the compass."""
    if column.native is not None:
        return numbers
    points = _in_letters(column.cells.to_pylist())
    degrees = np.array([_DEGREES.get("".join(sorted(p)), np.nan) for p in points])[column.codes]
    if not (found := ~np.isnan(degrees)).any():
        return numbers
    # The header's unit may be that of the points, as in "16Dir". The rows share one string.
    units = np.where(found, np.array("°", object), "" if numbers.units is None else numbers.units)
    values = np.where(found, degrees, numbers.values)
    return Numbers(values, np.where(found, NUMBER, numbers.kinds), units)


def _in_letters(cells: list[str]) -> list[str]:
    """Each cell with the English letters for its points."""
    words = lookup("compass")
    word = re.compile("|".join(sorted(words, key=len, reverse=True)))
    # S/E and N.E. may stand for "no entry".
    plain = ["" if re.search("[/.]", cell) else key(cell) for cell in cells]
    points = [word.sub(lambda match: words[match[0]][0].strip("_"), p).upper() for p in plain]
    if {"ZO", "ZW"} & set(points):  # Z is south in Dutch, but west in Czech
        points = [point.replace("Z", "S") for point in points]
    # O is east in German and west in the Romance languages.
    east = "O" in "".join(p for p in points if len(p) <= 3) and not {"E", "NE", "SE"} & set(points)
    west = not {"W", "NW", "SW"} & set(points)
    if east == west:
        return points
    return [point.replace("O", "E" if east else "W") for point in points]
