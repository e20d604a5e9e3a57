"""Future covariates for paths, resampled from the most recent days."""

import numpy as np
import pandas as pd

from exceedance.monitoring.timeaxis import DAY

REPLAYED = 14 * DAY


def replayed_rows(
    known: pd.Timedelta, step: pd.Timedelta, steps: int, paths: int, rng: np.random.Generator
) -> np.ndarray:
    """On (path, step): the row of the past to use, counted back from −1 for the last.

    Each path starts a random number of whole days back, within the `known` past, and starts there
    again whenever it reaches the end of the data.
    """
    days = 1 + rng.integers(max(1, min(known, REPLAYED) // DAY), size=(paths, 1))
    back = days * (DAY // step)
    return np.arange(steps) % back - back
