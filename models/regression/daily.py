"""Preparing a table of days for a regression: checks, scaling and labels."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from exceedance.core.errors import ExceedanceError
from exceedance.models.base import Model, Scope
from exceedance.models.labels import Labels, Outcome, graph_times, grid_cells, one_station
from exceedance.models.new_data import require_fitted_units
from exceedance.models.regression import design as designs
from exceedance.models.regression.design import RegressionDesign, RegressionTraining
from exceedance.models.regression.terms import columns_of, input_columns, input_matrix
from exceedance.models.transforms import zero_floor
from exceedance.monitoring.daily.days import Days, DaysLike, as_days
from exceedance.monitoring.timeaxis import Period
from exceedance.monitoring.units import canonical

# The prefixes of the parameters of the two outputs: the mean, and the log standard deviation.
MEAN = ""
LOG_SD = "log_sd_"


class DailyModel(Model):
    """A model of one day's `target` given its `covariates`, which are columns of the days."""

    target: str
    covariates: list[str]
    units: str | None = None
    statistic: str | None = None

    training_type = RegressionTraining
    outputs: ClassVar[tuple[str, ...]] = (MEAN,)
    likelihood: ClassVar[str]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if twice := [term for term in self.covariates if self.covariates.count(term) > 1]:
            raise ValueError(f"the covariate {twice[0]!r} is listed twice.")
        if {self.target, f"log({self.target})", f"sqrt({self.target})"} & set(self.covariates):
            raise ValueError(f"the target {self.target!r} cannot be its own covariate.")
        if "intercept" in self.covariates:
            raise ValueError("the intercept is always there; leave it out of the covariates.")
        if self.statistic and not self.statistic.startswith("daily"):
            raise ValueError("statistic must be a daily one, such as 'daily mean'.")
        return self

    @property
    def outcome_name(self) -> str:
        """The target's name, as PyMC and netCDF allow it."""
        return self.target.replace("/", " per ")

    def response(self, y: np.ndarray, floor: float | None) -> np.ndarray:
        """The target on the scale that the likelihood is written for.

        Parameters
        ----------
        y : numpy.ndarray
            The target as measured.
        floor : float or None
            What a zero stands for: half the least positive training value.

        Returns
        -------
        numpy.ndarray
        """
        return y

    def scaling(self, response: np.ndarray) -> tuple[float, float]:
        """How the standardised predictor is carried to the response's scale.

        Parameters
        ----------
        response : numpy.ndarray
            That of the training days.

        Returns
        -------
        centre, scale : float
            The linear predictor is centre + scale × the standardised one.
        """
        return float(response.mean()), float(response.std())

    def standardised(self, design: RegressionDesign) -> np.ndarray:
        """The response that the standardised predictor describes.

        Parameters
        ----------
        design : RegressionDesign
            What `prepare` returned.

        Returns
        -------
        numpy.ndarray
        """
        training = design.training
        return (self.response(design.y, training.floor) - training.centre) / training.scale

    def outcome(self, y: np.ndarray) -> np.ndarray:
        """What the model gives a probability or density to.

        Parameters
        ----------
        y : numpy.ndarray
            The target as measured.

        Returns
        -------
        numpy.ndarray
            The target itself, or for a logistic model 1 where it exceeds and 0 where not.
        """
        return y

    def check_target(self, y: np.ndarray, days: Days) -> None:
        """Refuse values that the model cannot have.

        Parameters
        ----------
        y : numpy.ndarray
            The target as measured, without gaps.
        days : Days
            Its days, which the error names.
        """

    def learn(self, data: Days) -> RegressionTraining:
        y = data.values(self.target)
        inputs = input_matrix(data, self.covariates)
        signed = (y.min() < 0 and self.likelihood != "gamma") or y.max() <= 0
        floor = None if signed else zero_floor(y)
        centre, scale = self.scaling(self.response(y, floor))
        attrs = data.frame.attrs
        columns = columns_of(data, self.covariates)
        units = self.units or data.units(self.target)
        return RegressionTraining(
            input_centres=inputs.mean(axis=0).tolist(),
            input_scales=inputs.std(axis=0).tolist(),
            input_ranges=np.c_[inputs.min(axis=0), inputs.max(axis=0)],
            input_units=designs.stated_units(data, self.covariates),
            centre=centre,
            scale=scale,
            floor=floor,
            units=canonical(units) or units,
            statistic=self.statistic or data.stated("statistic", self.target) or "daily mean",
            station=data.station,
            days=len(data),
            period=data.span,
            forecast_inputs=[name for name in attrs.get("forecast", []) if name in columns],
            features=attrs.get("options"),
            input_mixing=designs.interaction_mixing(data, self.covariates, self._fixed_terms()),
        )

    def _fixed_terms(self) -> set[str]:
        """The terms whose coefficients have priors of their own."""
        return set()

    def prepare(
        self, data: DaysLike, period: Period = None, training: RegressionTraining | None = None
    ) -> RegressionDesign:
        days = as_days(data).during(period).in_order()
        if training is not None:
            x = designs.new_inputs(days, self.covariates, training)
            y = self._known_target(days.with_columns([self.target]), training)
            rows = ~np.isnan(x).any(axis=1)
            return RegressionDesign(days[rows], x[rows], y[rows], training, [], days.times, False)
        if self.target in columns_of(days, self.covariates):
            raise ExceedanceError(f"The target {self.target!r} cannot be part of an interaction.")
        columns = {self.target: days.values(self.target)}
        complete, notes = days.complete(columns | input_columns(days, self.covariates))
        if complete.sum() < (needed := len(self.outputs) * (1 + len(self.covariates)) + 2):
            raise ExceedanceError(
                f"Only {complete.sum()} days are complete, and this model needs at least "
                f"{needed}. {' '.join(notes)} Use more days or fewer covariates."
            )
        days = days[complete]
        y = columns[self.target][complete]
        self.check_target(y, days)
        if self.likelihood != "bernoulli" and np.ptp(y) == 0:
            raise ExceedanceError(f"{self.target} is {y[0]:g} on every day; nothing can be fitted.")
        inputs = input_matrix(days, self.covariates)
        designs.require_independent(inputs, self.covariates)
        training = self.learn(days)
        x = training.standardised(inputs)
        return RegressionDesign(days, x, y, training, notes, days.times, True)

    def _known_target(self, days: Days, training: RegressionTraining) -> np.ndarray:
        """The target on new days, checked where it is not NaN."""
        y = days.values(self.target)
        if not self.units:
            require_fitted_units(self.target, days.stated("units", self.target), training.units)
        if (known := ~np.isnan(y)).any():
            self.check_target(y[known], days[known])
        return y

    @property
    def _threshold(self) -> float | None:
        """The level, if the outcome is whether it was exceeded."""
        return None

    def _described(self, training: RegressionTraining) -> dict[str, Any]:
        attrs = {"units": training.units, "statistic": training.statistic}
        return attrs if self._threshold is None else attrs | {"threshold": self._threshold}

    def _labels(self, prepared: RegressionDesign, graph: Any) -> Labels:
        own = graph_times(graph)
        places = one_station(prepared.training.station)
        times = prepared.asked if own.isin(prepared.asked).all() else own  # after pm.set_data
        outcome = np.where(np.isnan(prepared.y), np.nan, self.outcome(prepared.y))
        measured = np.r_[outcome, np.nan][prepared.days.times.get_indexer(times), None]
        cells = grid_cells(graph, self.outcome_name, times, places)
        found = Outcome(
            self.outcome_name,
            self._described(prepared.training),
            measured,
            cells,
            gaps=np.isnan(measured[cells, 0]),
        )
        return Labels(times, places, {self.target: found})

    def _scope(self, training: RegressionTraining) -> Scope:
        return Scope(
            "a daily concentration" if self._threshold is None else "an exceedance",
            training.period,
            target=self.target,
            units=training.units,
            statistic=training.statistic,
            station=training.station,
            threshold=self._threshold,
        )
