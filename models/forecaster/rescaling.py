"""Rescaling a day of hourly paths so that it matches the draws of that day's summaries."""

import numpy as np

from exceedance.models.forecaster.days.series import shape

_STEPS = 2
_NEWTON_STEPS = 4
# The regression rests on one batch of paths, whose features are nearly collinear.
_RIDGE = 0.03
# The hourly equations predict a day about as well as regressions fitted to so many days.
_EQUIVALENT_DAYS = 60


def regression_weight(days: int, seasonal: bool) -> float:
    """The weight of the days' regressions against the hourly paths: below 1 without a full year."""
    return 1.0 if seasonal else days / (days + _EQUIVALENT_DAYS)


def rescaled(
    paths: np.ndarray,
    summaries: np.ndarray,
    blocks: np.ndarray,
    before: tuple[np.ndarray, np.ndarray] | None,
    shares: np.ndarray,
    power: float,
    weight: float,
) -> np.ndarray:
    """One pollutant's roots on (hour, station, draw), for the last hours of a day or all of it.

    Each station's path gets the mean and the highest hour in `summaries`, on (summary, station,
    draw). It also follows the network's shape in `blocks`, on (block, draw), and joins the hour
    `before`, which is given as it was in these paths and as it has become, and is None on a
    forecast's first day. With a `weight` below 1, the summaries are shrunk toward the paths' own.

    By Matheron's rule, a path that is moved by its regression on those quantities is a draw given
    them. So the first hours of a forecast, which say little of the day, hardly move.
    """
    first = 24 - len(paths)
    used = ~np.isnan(blocks[:, 0])

    def features(values: np.ndarray) -> np.ndarray:
        """On (station, feature, draw)."""
        mean = (np.maximum(values, 0) ** np.float32(1 / power)).mean(axis=0) ** np.float32(power)
        own = shape((shares @ values)[None], first)[0].T[used]
        return _joined(np.stack([mean, values.max(axis=0)]), own)

    found = features(paths)
    blocks = blocks[used]
    if weight < 1:
        summaries = _blended(summaries, found[:, :2].swapaxes(0, 1), weight)
        blocks = _blended(blocks, found[0, 2:], weight)
    # A mean lies between the highest hour's share of the day and that hour itself.
    highest = np.maximum(summaries.max(axis=0), 0)
    mean = np.clip(summaries[0], highest * len(paths) ** -power, highest)
    wanted = _joined(np.stack([mean, highest]), blocks)
    change = wanted - found
    if before is not None:
        found = np.concatenate([found, before[0][:, None]], axis=1)
        change = np.concatenate([change, (before[1] - before[0])[:, None]], axis=1)
    centred = found - found.mean(axis=-1, keepdims=True)
    gram = (centred @ centred.mT).astype(float)
    gram += (_RIDGE * gram + 1e-12) * np.eye(gram.shape[-1])
    gain = np.linalg.solve(gram, centred @ paths.transpose(1, 2, 0)).mT.astype(np.float32)
    # The highest hour is not linear in the path, so it takes two steps.
    moved = paths
    for step in range(_STEPS):
        if step:
            change = wanted - features(moved)
        moved = _with_peak(moved + (gain[..., : change.shape[1]] @ change).swapaxes(0, 1), highest)
    if before is not None:
        return _exact(moved, mean, highest, power)
    # The first hours keep the hourly paths' moments. The days' weight grows with the variance.
    variance = paths.var(axis=-1, keepdims=True) + 1e-20
    return _blended(moved, paths, np.maximum.accumulate(variance / variance.max(axis=0)))


def _blended(drawn: np.ndarray, own: np.ndarray, weight: float | np.ndarray) -> np.ndarray:
    """`drawn` with a mean and a spread between its own and those of `own`."""
    mean = drawn.mean(axis=-1, keepdims=True)
    other = own.mean(axis=-1, keepdims=True)
    sd = drawn.std(axis=-1, keepdims=True) + 1e-12
    other_sd = own.std(axis=-1, keepdims=True) + 1e-12
    return (
        other + weight * (mean - other) + (drawn - mean) * (weight + (1 - weight) * other_sd / sd)
    )


def _joined(own: np.ndarray, shared: np.ndarray) -> np.ndarray:
    shared = np.broadcast_to(shared, (own.shape[1], *shared.shape))
    return np.concatenate([own.swapaxes(0, 1), shared], axis=1, dtype=np.float32)


def _with_peak(paths: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """With the hours above the day's mean stretched or shrunk, so that they reach `highest`."""
    middle = np.minimum(paths.mean(axis=0), highest, dtype=np.float32)
    above = np.maximum(paths - middle, 0)
    stretch = (highest - middle) / np.maximum(above.max(axis=0), 1e-20)
    return paths + above * (stretch - 1).astype(np.float32)


def _exact(paths: np.ndarray, mean: np.ndarray, highest: np.ndarray, power: float) -> np.ndarray:
    """The roots as highest × (y / max y)^g, with the g that gives the mean."""
    top = np.maximum(paths.max(axis=0), 1e-20)
    logs = np.log(np.clip(paths / top, 1e-4, 1)) / np.float32(power)
    target = np.log(np.maximum(mean, 1e-20) / np.maximum(highest, 1e-20)) / power
    exponent = np.ones_like(top)
    for _ in range(_NEWTON_STEPS):  # on the logarithm of the mean
        shares = np.exp(exponent * logs)
        total = shares.sum(axis=0)
        slope = np.minimum((shares * logs).sum(axis=0) / total, -1e-6)
        step = (target - np.log(total / len(paths))) / slope
        exponent = np.clip(exponent + step, exponent / 4, exponent * 4).astype(np.float32)
    return highest.astype(np.float32) * np.exp(np.float32(power) * exponent * logs)
