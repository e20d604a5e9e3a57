"""A `SpaceTimeAR` with its data: the rows, the scales of the priors, and the dimensions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.models.space_time.car import CARBasis
from exceedance.models.space_time.design import (
    VARIANCE_GROUPS,
    LaggedRows,
    SpaceTimeTraining,
    centres,
)
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import station_values


@dataclass(frozen=True)
class SpaceTimeProblem:
    """A `SpaceTimeAR` with its data."""

    model: Any  # the SpaceTimeAR, whose module imports this one
    training: SpaceTimeTraining
    times: pd.DatetimeIndex
    rows: dict[str, LaggedRows]
    field: CARBasis | None
    no_field: str | None  # why a field that was asked for is absent
    network: xr.Dataset
    likelihood: str = "rows"

    @property
    def notes(self) -> list[str]:
        return [f"No spatial field, because {self.no_field}."] if self.no_field else []

    def gram(self, pollutant: str) -> np.ndarray:
        return self.rows[pollutant].gram(len(VARIANCE_GROUPS[self.model.variance]))

    def cells(self, pollutant: str) -> np.ndarray:
        """The graph's rows, as positions in (time, station)."""
        cells = np.flatnonzero(self.rows[pollutant].complete)
        if not self.model.correlated:
            return cells
        # A row's density conditions on the earlier rows of its time, so filled values come last.
        measured = measured_only(self.network).reindex(time=self.times)
        filled = np.isnan(station_values(measured, pollutant))
        return cells[np.lexsort([filled.flat[cells], cells // filled.shape[1]])]

    def centres(self, pollutant: str) -> np.ndarray:
        return centres(self.model, self.training, pollutant)

    def prior_scales(self, pollutant: str) -> dict[str, np.ndarray]:
        """The shift and scale that carry each prior from its stated scale to the data's."""
        priors = self.model.priors
        scalings = self.training.pollutants
        standardised = priors.standardised
        sd = {name: scaling.sd if standardised else 1.0 for name, scaling in scalings.items()}
        spreads = [s.sd if standardised else 1.0 for s in self.training.covariates.values()]
        field_unit = self.field.typical_variance if standardised and self.field else 1.0
        centre = scalings[pollutant].mean if standardised else 0.0
        return {
            "beta_shift": centre * np.eye(len(self.model.terms))[0],
            "beta_scale": sd[pollutant] / np.array([1.0, *spreads]),
            "gamma_shift": priors.persistence * np.eye(len(self.model.lags_of(pollutant)))[0],
            "sigma2_scale": np.array(sd[pollutant] ** 2),
            "field_scale": np.array(sd[pollutant] ** 2 / field_unit),
            "loading_scale": np.array([sd[pollutant] / sd[p] for p in self.earlier(pollutant)]),
        }

    def shared_scale(self, pollutant: str) -> np.ndarray:
        scales = self.prior_scales(pollutant)
        return np.concatenate([scales["beta_scale"][1:], np.ones_like(scales["gamma_shift"])])

    def earlier(self, pollutant: str) -> list[str]:
        """The pollutants whose fields this one's loads on."""
        names = list(self.model.pollutants)
        return names[: names.index(pollutant)]

    def coords(self) -> dict[str, list[Any]]:
        model = self.model
        coords: dict[str, list[Any]] = {"station": self.training.stations}
        coords |= {"term": model.terms, "term_2": model.terms}
        if model.variance != "constant":
            coords[model.variance] = VARIANCE_GROUPS[model.variance]
        if self.field:
            coords["mode"] = list(range(len(self.field.precisions)))
        for p in model.pollutants:
            coords |= {f"lag_{p}": model.lags_of(p), f"lag_{p}_2": model.lags_of(p)}
            if model.correlated:
                coords[f"mean_of_{p}"] = [
                    *model.covariates,
                    *(f"lag {n}" for n in model.lags_of(p)),
                ]
            if self.field and self.earlier(p):
                coords[f"loads_on_{p}"] = self.earlier(p)
        return coords

    def dims(self, p: str) -> dict[str, tuple[Any, ...]]:
        """The dimensions of pollutant p's variables, which are named `<key>_<p>`."""
        terms = ("term", "term_2")
        lags = (f"lag_{p}", f"lag_{p}_2")
        return {
            "beta": ("station", "term"),
            "gamma": ("station", f"lag_{p}"),
            "uncentred_level": ("station",),
            "sigma2": () if self.model.variance == "constant" else (self.model.variance,),
            "nu": (),
            "correlation": (),
            "shared": (f"mean_of_{p}",),
            "beta_mean": terms[:1],
            "gamma_mean": lags[:1],
            "beta_cov": terms,
            "gamma_cov": lags,
            "beta_precision": terms,
            "gamma_precision": lags,
            "psi": ("station",),
            "field": ("mode",),
            "field_variance": (),
            "field_loading": (f"loads_on_{p}",),
        }

    def pymc_model(self, likelihood: str = "rows") -> Any:
        self.model._require_likelihood(likelihood)
        return self.model._built(replace(self, likelihood=likelihood))
