"""Whether a sampler's output can be trusted."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from exceedance.core.spec import Spec
from exceedance.inference.mixing import r_hat_and_ess

MAX_R_HAT = 1.01
MIN_EFFECTIVE_DRAWS = 400


class Convergence(Spec):
    """A sampler's diagnostics.

    Attributes
    ----------
    r_hat, ess : dict
        The worst R-hat and bulk effective sample size within each variable; None if undefined.
    divergences : int
        How many transitions diverged.
    """

    r_hat: dict[str, float | None]
    ess: dict[str, float | None]
    divergences: int = 0

    @property
    def problems(self) -> list[str]:
        """What is wrong, in words. Empty for a fit that converged."""
        r_hat = self.table()["r_hat"]
        ess = self.table()["ess_bulk"]
        found = []
        if r_hat.isna().any():
            found.append("R-hat cannot be computed (it needs two or more chains that move)")
        elif r_hat.max() > MAX_R_HAT:
            found.append(f"R-hat reaches {r_hat.max():.3f} in {r_hat.idxmax()}")
        if ess.min() < MIN_EFFECTIVE_DRAWS:
            found.append(f"{ess.idxmin()} has only {ess.min():.0f} effective draws")
        if self.divergences:
            found.append(f"{self.divergences} transitions diverged")
        return found

    def table(self) -> pd.DataFrame:
        """`r_hat` and `ess_bulk`, with a row for each variable.

        Returns
        -------
        pandas.DataFrame
        """
        columns = {"r_hat": self.r_hat, "ess_bulk": self.ess}
        return pd.DataFrame(columns, dtype=float).rename_axis("variable")


def check_convergence(groups: Mapping[str, Any], names: Iterable[str] | None = None) -> Convergence:
    """Rank-normalised split R-hat and bulk ESS of the named variables, by default of all."""
    posterior = groups["posterior"]
    r_hat: dict[str, float | None] = {}
    ess: dict[str, float | None] = {}
    for name in posterior if names is None else names:
        values = posterior[name].transpose(..., "chain", "draw").values
        if not values.size:
            continue
        values = values.reshape(-1, *values.shape[-2:])
        # An entry that is the same in every draw, such as a matrix's corner, has no R-hat.
        if (varying := np.ptp(values, axis=(1, 2)) > 0).any():
            values = values[varying]
        r_hats, sizes = r_hat_and_ess(values)
        worst = r_hats.max()
        fewest = sizes.min()
        r_hat[name] = float(worst) if np.isfinite(worst) else None
        ess[name] = float(fewest) if np.isfinite(fewest) else None
    stats = groups.get("sample_stats") or {}
    diverging = stats["diverging"].sum() if "diverging" in stats else 0
    return Convergence(r_hat=r_hat, ess=ess, divergences=int(diverging))
