"""What every table is reduced to: series of one variable at one station."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, slots=True)
class MonitorSeries:
    """Values of one variable, in one unit, from one monitor and one table."""

    name: str
    alias: str  # the file's own name for it, used if another statistic takes `name`
    station: str | None
    monitor: str
    unit: str | None
    statistic: str
    step: int  # seconds
    times: np.ndarray  # starts of intervals, in seconds
    in_utc: bool
    values: np.ndarray
    provisional: np.ndarray | None
    source: str
    lines: np.ndarray
    issued: np.ndarray | None = None  # for forecasts, in seconds
    cut: str = ""  # why the value on its last line looks cut short, if it does
    column: int = 0
    caveats: tuple[str, ...] = ()  # what must stand beside a verdict on these values
    differs_by: str = ""  # an unused column that tells apart the rows of one time


@dataclass
class Extract:
    """All that one table holds."""

    name: str
    series: list[MonitorSeries] = field(default_factory=list)
    stations: dict[str, dict[str, Any]] = field(default_factory=dict)  # coordinates by station
    zone: str | None = None  # where the stations are, if the file or its layout says
    offsets: np.ndarray | None = None  # those that the stamps carry
    from_frame: bool = False
    by_row: bool = False  # a column names each row's variable
    issued_in_utc: bool = False
