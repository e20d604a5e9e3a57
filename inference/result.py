"""What a fit holds: its draws and record, which it can summarise, display and save."""

import html
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    ConvergenceWarning,
    ExceedanceError,
    warn,
)
from exceedance.core.spec import Spec
from exceedance.inference.record import Record
from exceedance.inference.registry import specification
from exceedance.inference.storage import write_fit_file


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The part of `Fit` that needs neither data nor a graph."""

    model: Any
    idata: xr.DataTree
    training: Any
    record: Record

    @property
    def training_type(self) -> type[Spec]:
        """The class of `training`."""
        return self.model.training_type

    @property
    def method(self) -> str:
        """How it was fitted."""
        return self.record.method

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed while fitting."""
        return list(self.record.notes)

    @property
    def problems(self) -> list[str]:
        """Why the fit cannot be trusted yet. Empty if it converged."""
        return self.record.convergence.problems if self.record.convergence else []

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01, there are 400 effective draws, and nothing diverged."""
        return not self.problems

    @property
    def posterior(self) -> xr.Dataset:
        """The posterior draws. A point fit has none, and says so."""
        if "posterior" not in self.idata:
            raise ExceedanceError(
                f'This needs a posterior, and method="{self.method}" gives only estimates. '
                'Fit again with method="nuts".'
            )
        return self.idata["posterior"].to_dataset()

    def summary(self) -> pd.DataFrame:
        """The main parameters, one to a row.

        Returns
        -------
        pandas.DataFrame
        """
        import arviz_stats

        return arviz_stats.summary(self.posterior, ci_prob=0.95, round_to="none")

    def save(self, path: str | Path) -> None:
        """Write the fit to one netCDF file, which `ex.load` and ArviZ read.

        Parameters
        ----------
        path : str or pathlib.Path
            The file. An earlier one is replaced only when the new one is whole.
        """
        description = {
            "specification": specification(self.model),
            "training": self.training.model_dump(),
            "record": self.record.model_dump(),
        }
        write_fit_file(Path(path), self.idata, description)

    def warn_unless_converged(self, remedy: str) -> None:
        """Issue a `ConvergenceWarning` if the fit has `problems`.

        Parameters
        ----------
        remedy : str
            What to try, with which the warning ends.
        """
        if self.problems:
            reasons = "; ".join(self.problems)
            warn(f"The fit has not converged: {reasons}. {remedy}", ConvergenceWarning)

    def _upgraded(self) -> Self:
        """With what this release derives from a posterior, and an earlier one did not store."""
        return self

    def _with_groups(self, **changed: xr.Dataset) -> Self:
        kept = {name: group.to_dataset() for name, group in self.idata.children.items()}
        return replace(self, idata=xr.DataTree.from_dict(kept | changed))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged: " + "; ".join(self.problems)
        head = f"{type(self.model).__name__} fitted by {self.method}, seed {self.record.seed}"
        return "\n".join([f"{head}: {state}", *(f"  {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format, max_rows=60)
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>{table}'
