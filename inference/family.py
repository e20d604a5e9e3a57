"""What a family of models tells `fit`, `from_pymc` and `load`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from exceedance.inference.fit import Fit, Groups
from exceedance.inference.options import Options
from exceedance.inference.record import Record
from exceedance.monitoring.timeaxis import Period


@dataclass(frozen=True)
class Request:
    """The arguments of `fit` or `from_pymc`. `options` are as the user gave them."""

    model: Any
    data: Any
    period: Period
    method: str
    seed: int
    progress: bool | None
    options: Options
    trace: Any = None  # what `from_pymc` was given

    def record(self, method: str, options: Options, notes: list[str], **more: Any) -> Record:
        return Record(method=method, seed=self.seed, options=options, notes=notes, **more)


@dataclass(frozen=True)
class Family:
    """`methods` has each method's options with their defaults.

    `from_draws` makes a fit of the prepared data and of a checked posterior. `changed` serves the
    subclasses with another graph than the accelerators'; without it, the family serves them too.
    """

    fit_type: Callable[..., Fit]
    methods: Mapping[str, Options]
    fit: Callable[[Request], Fit]
    from_draws: Callable[[Request, Any, Groups], Fit]
    changed: "Family | None" = None
    nuts_only: bool = True  # whether its other methods cannot fit a changed graph
