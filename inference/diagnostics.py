"""Whether a sampler's output can be trusted."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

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
        r_hat, ess = self.table()["r_hat"], self.table()["ess_bulk"]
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


def check_convergence(idata: xr.DataTree, names: Iterable[str]) -> Convergence:
    """Rank-normalised split R-hat and bulk ESS of the named variables."""
    r_hat: dict[str, float | None] = {}
    ess: dict[str, float | None] = {}
    for name in names:
        values = idata["posterior"][name].transpose(..., "chain", "draw").values
        if not values.size:
            continue
        values = values.reshape(-1, *values.shape[-2:])
        # An entry that is the same in every draw, such as a matrix's corner, has nothing to judge.
        if (moving := np.ptp(values, axis=(1, 2)) > 0).any():
            values = values[moving]
        r_hats, sizes = r_hat_and_ess(values)
        worst, fewest = r_hats.max(), sizes.min()
        r_hat[name] = float(worst) if np.isfinite(worst) else None
        ess[name] = float(fewest) if np.isfinite(fewest) else None
    stats = idata.children.get("sample_stats", ())
    diverging = idata["sample_stats"]["diverging"].sum() if "diverging" in stats else 0
    return Convergence(r_hat=r_hat, ess=ess, divergences=int(diverging))
