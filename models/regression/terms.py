"""A regression's terms: columns, their logs and roots, and products of those such as "a:log(b)"."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from exceedance.core.errors import ExceedanceError
from exceedance.monitoring.daily.days import Days

_FUNCTION = re.compile(r"(log|sqrt)\((.+)\)")


def _column(days: Days, factor: str) -> str:
    match = None if factor in days.frame.columns else _FUNCTION.fullmatch(factor)
    return match[2] if match else factor


def _factors(days: Days, term: str) -> list[str]:
    """A column's own name may hold a colon."""
    if _column(days, term) in days.frame.columns:
        return [term]
    return [factor.strip() for factor in term.split(":")]


def columns_of(days: Days, terms: Sequence[str]) -> list[str]:
    """The columns that the terms are made from."""
    return [_column(days, factor) for term in terms for factor in _factors(days, term)]


def contains(days: Days, term: str, other: str) -> bool:
    """Whether `term` is the product of `other` and more."""
    return Counter(_factors(days, other)) < Counter(_factors(days, term))


def input_matrix(days: Days, terms: Sequence[str]) -> np.ndarray:
    """The terms' values on (day, term), NaN where missing."""
    matrix = np.ones((len(days), len(terms)))
    for i, term in enumerate(terms):
        for factor in _factors(days, term):
            matrix[:, i] *= _values(days, factor)
    return matrix


def input_columns(days: Days, terms: Sequence[str]) -> dict[str, np.ndarray]:
    return dict(zip(terms, input_matrix(days, terms).T, strict=True))


def _values(days: Days, factor: str) -> np.ndarray:
    name = _column(days, factor)
    values = days.values(name)
    if name == factor:
        return values
    function = factor.partition("(")[0]
    if (undefined := values <= 0 if function == "log" else values < 0).any():
        raise ExceedanceError(
            f"{factor} is undefined on {days.first(undefined)}, where {name} is "
            f"{values[undefined][0]:g}. Use {name} itself, or mark those values missing."
        )
    return getattr(np, function)(values)
