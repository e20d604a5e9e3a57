"""Whether one forecaster's scores are clearly below another's."""

import math

import numpy as np
import pandas as pd

from exceedance.core.errors import (
    ExceedanceError,
    require_choice,
    require_count,
    require_probability,
)

BASELINES = ("persistence", "climatology")
_LEAST_BLOCKS = 5


def score_differences(
    losses: pd.DataFrame,
    reference: str | None = None,
    *,
    block: int | None = None,
    prob: float = 0.95,
    replicates: int = 2000,
    seed: int = 0,
) -> pd.DataFrame:
    """Each forecaster's mean loss minus the reference's, with a circular block-bootstrap interval.

    Parameters
    ----------
    losses : pandas.DataFrame
        A column for each forecaster and a row for each case, in order of time. Only rows that all
        have are used.
    reference : str, optional
        The column to compare with; by default the one with the lowest mean.
    block : int, optional
        Runs of so many rows are resampled together, since neighbouring days are alike. The default
        is twice the cube root of the number of rows, rounded up. With fewer than five blocks there
        is no interval.
    prob : float, default 0.95
        The interval's probability.
    replicates : int, default 2000
        The number of bootstrap samples.
    seed : int, default 0
        For the resampling.

    Returns
    -------
    pandas.DataFrame
        For each forecaster its `mean`, the `difference` with its `lower` and `upper` bounds, and
        the number of `cases`. `verdict` is "reference"; "better" or "worse" where the interval
        excludes zero; or else "no clear difference".

    Examples
    --------
    >>> import pandas as pd
    >>> import exceedance as ex
    >>> losses = pd.DataFrame({"a": [1.0, 2.0] * 50, "b": [3.0, 2.0] * 50})
    >>> ex.posterior.score_differences(losses)[["mean", "difference", "verdict"]]
                mean  difference    verdict
    forecaster
    a            1.5         0.0  reference
    b            2.5         1.0      worse
    """
    losses = losses.dropna()
    if losses.empty:
        raise ExceedanceError("There is no case that all the forecasters have a score for.")
    require_probability(prob)
    means = losses.mean()
    reference = means.idxmin() if reference is None else reference
    require_choice("reference", reference, losses.columns)
    block = math.ceil(2 * len(losses) ** (1 / 3)) if block is None else block
    require_count("block", block)
    require_count("replicates", replicates)
    table = pd.DataFrame({"mean": means, "difference": means - means[reference]})
    table[["lower", "upper"]] = np.nan
    finite = np.isfinite(table["difference"]).to_numpy()
    if len(losses) >= _LEAST_BLOCKS * block:
        differences = losses.loc[:, finite].sub(losses[reference], axis=0).to_numpy(float)
        resampled = block_bootstrap_means(differences, block, replicates, seed)
        bounds = np.quantile(resampled, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        table.loc[finite, ["lower", "upper"]] = bounds.T
    table["verdict"] = np.select(
        [
            table.index == reference,
            (table["upper"] < 0) | np.isneginf(table["difference"]),
            (table["lower"] > 0) | np.isposinf(table["difference"]),
        ],
        ["reference", "better", "worse"],
        "no clear difference",
    )
    return table.assign(cases=len(losses)).rename_axis("forecaster")


def block_bootstrap_means(values: np.ndarray, block: int, replicates: int, seed: int) -> np.ndarray:
    """Means on (replicate, column) of `values` (case, column), resampled in circular blocks."""
    size = len(values)
    wrapped = np.concatenate([np.zeros_like(values[:1]), values, values[:block]]).cumsum(axis=0)
    rng = np.random.default_rng(seed)
    totals = np.zeros((replicates, values.shape[1]))
    for done in range(0, size, block):
        starts = rng.integers(size, size=replicates)
        totals += wrapped[starts + min(block, size - done)] - wrapped[starts]
    return totals / size
