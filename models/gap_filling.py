"""Expected values for gaps, from a station's daily cycle and from what the others measured."""

import numpy as np
import pandas as pd

# An anomaly that no station reports any longer falls to 1/e in so many steps.
_MEMORY = 12
_BACKFITS = 3
_LONGEST_STEP = 6


def mean_present(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of the values that are not NaN, and NaN without any."""
    gaps = np.isnan(values)
    count = values.shape[axis] - gaps.sum(axis)
    return np.where(gaps, 0, values).sum(axis) / np.where(count > 0, count, np.nan)


def two_way_means(values: np.ndarray, passes: int) -> tuple[np.ndarray, np.ndarray]:
    """The network's series and each station's offset, from (time, station) with gaps.

    They are backfitted, since stations report at different times.
    """
    offsets = np.zeros(values.shape[1])
    for _ in range(passes):
        network = mean_present(values - offsets, 1)
        offsets = np.nan_to_num(mean_present(values - network[:, None], 0))
    return network, offsets


def daily_cycle(values: np.ndarray, times: pd.DatetimeIndex, fallback: float) -> np.ndarray:
    """Each station's mean at each time's hour of day, on (time, station).

    Where a station has none, it is the mean of the others', and else `fallback`.
    """
    slots, hours = pd.factorize(times.hour)
    cycle = np.stack([mean_present(values[slots == slot], 0) for slot in range(len(hours))])
    cycle = np.where(np.isnan(cycle), mean_present(cycle, 1)[:, None], cycle)
    return np.nan_to_num(cycle, nan=fallback)[slots]


def fading(steps: np.ndarray) -> np.ndarray:
    """What is left of an anomaly after so many steps."""
    return np.exp(-steps / _MEMORY)


def with_expected_weather(
    values: np.ndarray, times: pd.DatetimeIndex, fallback: float
) -> np.ndarray:
    """`values` on (time, station), each gap set to the station's cycle plus the network's anomaly.

    The anomaly is the reporting stations' mean departure from their own cycles. While none
    reports, the last one decays.
    """
    if not np.isnan(values).any():
        return values
    anomaly = np.zeros(len(values))
    # Backfitting, or a station that reported only in winter would be taken for a cold one.
    for _ in range(_BACKFITS):
        cycle = daily_cycle(values - anomaly[:, None], times, fallback)
        anomaly = mean_present(values - cycle, 1)
    now = np.arange(len(values))
    last = np.maximum.accumulate(np.where(np.isnan(anomaly), 0, now))
    anomaly = np.nan_to_num(anomaly[last]) * fading(now - last)
    return np.where(np.isnan(values), cycle + anomaly[:, None], values)


def interpolated(days: np.ndarray) -> np.ndarray:
    """Values on (day, hour, ·), with gaps of up to five hours bridged within each day.

    Guidance often comes for every third or sixth hour.
    """
    if not (gaps := np.isnan(days)).any():
        return days
    hour = np.arange(24)[:, None]
    before = np.maximum.accumulate(np.where(gaps, -1, hour), axis=1)
    after = np.minimum.accumulate(np.where(gaps, 24, hour)[:, ::-1], axis=1)[:, ::-1]
    short = after - np.maximum(before, 0) <= _LONGEST_STEP
    before, after = np.where(before < 0, after, before), np.where(after > 23, before, after)
    first, second = (np.take_along_axis(days, np.clip(at, 0, 23), 1) for at in (before, after))
    between = first + (second - first) * (hour - before) / np.maximum(after - before, 1)
    return np.where(short, between, np.nan)
