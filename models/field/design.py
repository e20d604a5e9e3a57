"""`SpaceTimeGP`'s prepared data: the days at the fit's stations, and their terms."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import listing, warn
from exceedance.models import new_data
from exceedance.models.field.terms import Terms, station_terms
from exceedance.models.field.training import FieldTraining
from exceedance.models.inputs.guidance import GUIDANCE
from exceedance.models.labels import Labels, Outcome
from exceedance.models.transforms import concentrations, root
from exceedance.monitoring.angles import annual_harmonics
from exceedance.monitoring.daily.statistic import DAILY_MEAN
from exceedance.monitoring.network import station_values
from exceedance.monitoring.timeaxis import times_of


class _GapsAsKnown(FieldTraining):
    """With this training, `FieldDesign.roots` has the mean in place of each gap."""


@dataclass(frozen=True)
class FieldDesign:
    """`days` has the pollutant and every input. `rows` are those that were asked for."""

    training: FieldTraining
    pollutant: str
    days: xr.Dataset
    rows: slice = field(default_factory=lambda: slice(None))
    notes: list[str] = field(default_factory=list)
    likelihood: str = "compiled"

    @property
    def times(self) -> pd.DatetimeIndex:
        return times_of(self.days)[self.rows]

    @property
    def attrs(self) -> dict[str, str]:
        return {"units": self.training.units, "statistic": self.training.statistic}

    @cached_property
    def roots(self) -> np.ndarray:
        """Of all the days, on (time, station)."""
        roots = root(station_values(self.days, self.pollutant), self.training.power)
        if isinstance(self.training, _GapsAsKnown):
            return np.nan_to_num(roots, nan=self.training.own.centre)
        return roots

    @property
    def estimates(self) -> FieldTraining:
        """The training for checking a changed graph, whose density must have no latent gaps."""
        return _GapsAsKnown(**dict(self.training))

    @cached_property
    def terms(self) -> Terms:
        """Of all the days."""
        return station_terms(self.training, self.days, self.roots)

    @cached_property
    def season(self) -> np.ndarray:
        """The sine and cosine of the time of year, for all the days."""
        return annual_harmonics(times_of(self.days), 1, mean_year=True)

    def concentrations(self, roots: np.ndarray) -> np.ndarray:
        return concentrations(roots, self.training.power)

    def labels(self) -> Labels:
        measured = station_values(self.days, self.pollutant)[self.rows]
        power = self.training.power
        positive = np.where(measured <= 0, self.training.floor, measured)
        outcome = Outcome(
            self.pollutant,
            self.attrs,
            measured,
            np.arange(measured.size).reshape(measured.shape),
            partial(concentrations, power=power),
            np.log(power) + (power - 1) * np.log(positive),
        )
        return Labels(self.times, self.days, {self.pollutant: outcome})


def conformed(training: FieldTraining, pollutant: str, days: xr.Dataset) -> xr.Dataset:
    """Days on the fit's stations, in its units, and with all of its inputs, if only as gaps."""
    attrs = days[pollutant].attrs
    new_data.require_fitted_units(pollutant, attrs["units"], training.units)
    new_data.require_fitted_statistic(pollutant, attrs["statistic"], training.statistic)
    new_data.require_fitted_zone(days, training.timezone)
    if unused := [name for name in days["station"].values if name in training.unused]:
        if back := [name for name in unused if days[pollutant].sel(station=name).count()]:
            warn(f"Left out, since the fit has seen no value of theirs: {listing(back)}.")
        days = days.drop_sel(station=unused)
    days = new_data.on_fitted_stations(days, training.stations)
    variables = {pollutant: days[pollutant].variable} | fitted_inputs(training, days)
    sites = training.sites()
    if "region" in days.coords and days["region"].notnull().all():  # the user's may be newer
        sites = sites.assign_coords(region=days["region"].variable)
    return sites.assign_coords(time=times_of(days)).assign(variables)


def fitted_inputs(training: FieldTraining, days: xr.Dataset) -> dict[str, xr.Variable]:
    """Each input on (time, station), in the fit's units."""
    found = {}
    dims = ("time", "station")
    for name, each in training.inputs.items():
        values = np.full([days.sizes[dim] for dim in dims], np.nan)
        if name in days.data_vars:
            given = new_data.in_fitted_units(name.removeprefix(GUIDANCE), days[name], each.units)
            values = station_values(days.assign({name: given}), name)
        found[name] = xr.Variable(dims, values, {"units": each.units, "statistic": DAILY_MEAN})
    return found
