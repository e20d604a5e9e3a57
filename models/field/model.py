"""`SpaceTimeGP`: its equations, priors and PyMC graph."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, field_validator, model_validator

from exceedance.core.errors import require_choice, suggest
from exceedance.models.base import Model, Scope, accelerated, same_scaling
from exceedance.models.field import kalman
from exceedance.models.field import training as learning
from exceedance.models.field.days import daily_guidance, daily_network
from exceedance.models.field.design import FieldDesign, conformed
from exceedance.models.field.priors import (
    PARTS,
    coefficient_prior,
    covariance_priors,
    parameter_labels,
)
from exceedance.models.field.terms import term_centres
from exceedance.models.field.training import FieldTraining
from exceedance.models.labels import Labels
from exceedance.monitoring.daily.calendar import CALENDAR_INPUTS
from exceedance.monitoring.daily.statistic import checked_statistic
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network
from exceedance.monitoring.timeaxis import Period, times_of, within


@accelerated
class SpaceTimeGP(Model):
    """A daily value at any place, between the monitors and on the days to come.

    For day t and place s, a root of the value is

        y[t, s] = x[t, s] · β + w[t] (field[t, s] + noise[t, s]) + drift[t, s] + offset[s]  (1)

    The terms x hold the calendar, the covariates, any guidance, and the network's mean on the
    days before. The field decays in days, the drift in months, and the offset never. Each such part
    u is a stationary autoregression, with ρ = exp(−1 / memory), and ρ = 1 for the offset:

        u[t] = ρ u[t − 1] + √(1 − ρ²) e[t],     e[t] ~ N(0, shared_sd² C + local_sd² I)     (2)

        C[s, s'] = exp(−(distance(s, s') / range) ^ smoothness)                             (3)

    Without coordinates C is all ones, so that the stations share one field. The spread follows
    the season: log w is one annual harmonic, or 0 with fewer than 180 days of the year.

    Parameters
    ----------
    pollutant : str
        The variable to model.
    statistic : str, optional
        "daily mean", "daily maximum", or such as "daily maximum 8-hour mean". By default daily
        data keep their own, and hourly data give the mean.
    covariates : list of str
        Columns of the table of stations, numbers or text, and variables that change with the day.
    lags : int
        How many earlier days of the network's mean are terms, up to 3. With 0 a covariate's
        coefficients are its whole effect, and forecasts are worse.
    power : float, optional
        The root, from 0.1 to 1; by default ⅓ for particles and ½ for anything else.
    calendar : list of str, optional
        Terms of the calendar, as for `ex.daily_features`. By default Saturday and Sunday, and
        with 300 days of the year two annual harmonics.
    country : str, optional
        An ISO 3166 code, whose holidays count as Sundays.
    issue_hour : int
        Of guidance with issue times, the fit learns from what was issued by this hour on the day
        before.

    References
    ----------
    Bakar and Sahu (2015), spTimer: spatio-temporal Bayesian modeling using R, Journal of
    Statistical Software 63(15), fit related autoregressions of a spatial field.

    Examples
    --------
    >>> import exceedance as ex
    >>> network = ex.simulate_city(days=30, stations=5, gaps=False)
    >>> graph = ex.SpaceTimeGP(pollutant="pm10", statistic="daily mean").build(network)
    >>> [variable.name for variable in graph.free_RVs]
    ['beta', 'shared_sd', 'local_sd', 'noise_sd', 'memory', 'range_km', 'smoothness']
    """

    pollutant: str
    statistic: str | None = None
    covariates: list[str] = Field(default_factory=list)
    lags: Annotated[int, Field(ge=0, le=3)] = 2
    power: Annotated[float, Field(ge=0.1, le=1)] | None = None
    calendar: list[str] | None = None
    country: str | None = None
    issue_hour: Annotated[int, Field(ge=0, le=24)] = 24

    training_type = FieldTraining
    # Predictions call these themselves, so a subclass that changes them loses nothing.
    _hooks = ("parameters", "correlation")

    def parameters(self, learnt: FieldTraining) -> dict[str, Any]:
        """The priors of `priors.py`, made inside the graph.

        Parameters
        ----------
        learnt : FieldTraining
            What `learn` returned.

        Returns
        -------
        dict
            Each random variable under its name. A subclass may put a constant in its place.
        """
        priors = {"beta": coefficient_prior(learnt)} | covariance_priors(learnt)
        return {name: prior.variable(name) for name, prior in priors.items()}

    def correlation(self, km: np.ndarray, parameters: dict[str, Any]) -> Any:
        """Equation 3, for PyMC's variables and for one draw of them in NumPy alike.

        Parameters
        ----------
        km : numpy.ndarray
            Distances between places.
        parameters : dict
            What `parameters` returned, or its values.

        Returns
        -------
        array
            Of the shape of `km`.
        """
        log_km = np.log(np.maximum(km, 1e-30))  # at zero there would be no gradient
        return np.exp(-np.exp(parameters["smoothness"] * (log_km - np.log(parameters["range_km"]))))

    def graph(self, data: FieldDesign, learnt: FieldTraining) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from exceedance.models.field.operation import compiled_densities

        densities = series_densities if data.likelihood == "scan" else compiled_densities
        coords = {"time": data.times, "station": learnt.stations} | parameter_labels(learnt)
        roots = data.roots[data.rows]
        terms = data.terms.during(data.rows)
        with pm.Model(coords=coords) as graph:
            p = self.parameters(learnt)
            # Predictions find the parameters by their names, a subclass's constants too.
            for name in [name for name in p if name not in graph.named_vars]:
                dims = "term" if name == "beta" else None
                p[name] = pm.Deterministic(name, pt.as_tensor(p[name]).astype("float64"), dims=dims)
            season = pm.Data("season", data.season[data.rows])
            shared = {
                n: pm.Data(f"x_{n}", getattr(terms, n)) for n in ("day", "place", "departure")
            }
            mean = replace(terms, **shared).mean(p["beta"])
            mean = same_scaling(mean, "intercept", term_centres(learnt) @ p["beta"])
            # With the gaps as parameters the days are complete, which the density needs.
            complete = pm.Data("guess", initial_values(roots, learnt.own.centre))
            gaps = pm.Data("gaps", np.isnan(roots).astype(float)) > 0
            if np.isnan(roots).any():
                name = f"{self.pollutant}_unobserved"
                size = int(np.isnan(roots).sum())
                drawn = pm.CustomDist(name, dist=_any_start, logp=pt.zeros_like, shape=size)
                complete = complete[np.isnan(roots).nonzero()].inc(0.3 * learnt.own.scale * drawn)
            pm.CustomDist(
                self.pollutant,
                mean,
                complete,
                gaps,
                pt.exp((season * p.get("spread_season", 0)).sum(axis=1)),
                self._correlation_of(learnt, learnt.km(), p),
                p["shared_sd"],
                p["local_sd"],
                pt.concatenate([pt.exp(-1 / p["memory"]), pt.ones(1)]),
                p["noise_sd"],
                logp=partial(_log_density, densities),
                random=_one_step_draws,
                signature="(s),(s),(s),(),(s,s),(k),(k),(k),()->(s)",
                observed=pm.Data(
                    "roots", initial_values(roots, learnt.own.centre), dims=("time", "station")
                ),
                dims=("time", "station"),
            )
        return graph

    def build(
        self,
        data: NetworkLike,
        period: Period = None,
        *,
        guidance: Any = None,
        likelihood: str = "compiled",
    ) -> Any:
        """The PyMC model, with its scaling learnt from these data.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            An hourly or daily network.
        period : str or (first, last), optional
            The days to use.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            An archive of others' forecasts, as for `ex.fit`.
        likelihood : {"compiled", "scan"}
            One density, as a compiled operation or in PyTensor alone. The scan is slow, and has
            derivatives of every order.

        Returns
        -------
        pymc.Model
            It observes the roots under the pollutant's name, and samples their gaps.
        """
        require_choice("likelihood", likelihood, ("compiled", "scan"))
        design = self.prepare(self._guided(data, guidance), period, self._training)
        return self._built(replace(design, likelihood=likelihood))

    def learn(self, data: xr.Dataset) -> FieldTraining:
        return self.prepare(data).training

    def prepare(
        self, data: NetworkLike, period: Period = None, training: FieldTraining | None = None
    ) -> FieldDesign:
        if training is not None:
            days = conformed(training, self.pollutant, self._days(data, training))
            first, last = np.flatnonzero(within(times_of(days), period))[[0, -1]]
            return FieldDesign(training, self.pollutant, days, slice(first, last + 1))
        network = as_network(data)
        learning.require_covariates(network, self.covariates)
        days = self._days(network)
        training, notes = learning.learn(self, days, period)
        days = days.sel(time=slice(training.first, training.last), station=training.stations)
        days = conformed(training, self.pollutant, days)
        return FieldDesign(training, self.pollutant, days, notes=notes)

    @property
    def pollutants(self) -> list[str]:
        """The one pollutant, as the other models of a network list theirs."""
        return [self.pollutant]

    @field_validator("statistic")
    @classmethod
    def _daily(cls, statistic: str | None) -> str | None:
        return checked_statistic(statistic)

    @field_validator("covariates", "calendar", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = [self.pollutant, *self.covariates, *(self.calendar or ())]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is named twice.")
        # The others are not on a scale that the prior suits.
        known = [n for n in CALENDAR_INPUTS if n not in ("day_of_week", "day_index", "heating")]
        if unknown := [name for name in self.calendar or () if name not in known]:
            raise ValueError(f"calendar has no term {unknown[0]!r}. {suggest(unknown[0], known)}")
        return self

    def _correlation_of(self, learnt: FieldTraining, km: np.ndarray, p: dict[str, Any]) -> Any:
        """C, with an uneven jitter, since equal eigenvalues have no gradient."""
        between = np.ones_like(km) if learnt.unmapped else self.correlation(km, p)
        return between + np.diag(1e-7 + 9e-7 / max(len(km) - 1, 1) * np.arange(len(km)))

    def _days(self, data: NetworkLike, training: FieldTraining | None = None) -> xr.Dataset:
        network = measured_only(as_network(data))
        statistic = training.statistic if training else self.statistic
        return daily_network(network, self.pollutant, statistic, self.covariates)

    def _guided(self, data: Any, guidance: Any) -> Any:
        if guidance is None:
            return data
        network = measured_only(as_network(data))
        days = self._days(network)
        given = daily_guidance(
            guidance, network, times_of(days), days[self.pollutant], self.issue_hour
        )
        days = days.assign(given)
        return days.assign_attrs({learning.AS_MEASURED: learning.as_measured(network, days)})

    def _held_fixed(self, prepared: FieldDesign) -> Any:
        return prepared.estimates

    def _labels(self, prepared: FieldDesign, graph: Any) -> Labels:
        return prepared.labels()

    def _scope(self, training: FieldTraining) -> Scope:
        return Scope.of_network(self.pollutants, (training.first, training.last))


def _log_density(
    densities: Any, value: Any, mean: Any, complete: Any, gaps: Any, spread: Any, *process: Any
) -> Any:
    """Of each day given the earlier ones. C's eigenvectors make the series independent."""
    import pytensor.tensor as pt

    correlation, shared_sd, local_sd, persistence, noise_sd = (each[0] for each in process)
    eigenvalues, eigenvectors = pt.linalg.eigh(correlation)
    series = (pt.where(gaps, complete, value) - mean) @ eigenvectors
    variances = shared_sd[:, None] ** 2 * eigenvalues + local_sd[:, None] ** 2
    return densities(series, variances, persistence, spread, noise_sd**2)


def series_densities(series: Any, variances: Any, persistence: Any, spread: Any, noise: Any) -> Any:
    """The Kalman filter of Equations 1 and 2, for independent series on (time, series)."""
    import pytensor
    import pytensor.tensor as pt

    def step(values: Any, w: Any, mean: Any, covariance: Any, *fixed: Any) -> Any:
        damping, innovation, rho, noise = fixed
        loading = pt.stack([w, 1, 1])[:, None]
        cross = (covariance * loading).sum(axis=1)
        error = values - (loading * mean).sum(axis=0)
        variance = (loading * cross).sum(axis=0) + noise * w**2
        covariance = damping * (covariance - cross[:, None] * cross / variance) + innovation
        return rho * (mean + cross * error / variance), covariance, error, variance

    start = np.eye(len(PARTS))[..., None] * variances
    damping = pt.outer(persistence, persistence)[..., None]
    *_, errors, variance = pytensor.scan(
        step,
        sequences=[series, spread],
        outputs_info=[pt.zeros_like(variances), start, None, None],
        non_sequences=[damping, (1 - damping) * start, persistence[:, None], noise],
        return_updates=False,
    )
    return -0.5 * (pt.log(2 * np.pi * variance) + errors**2 / variance).sum(axis=1)


def _one_step_draws(
    mean: np.ndarray, complete: np.ndarray, gaps: np.ndarray, spread: np.ndarray, *rest: Any,
    rng: Any, size: Any,
) -> np.ndarray:  # fmt: skip
    """Each day given the readings before it."""
    process = kalman.Process(*(*rest, spread[None]))
    departures = np.where(gaps, np.nan, complete - mean)[:, None, :, None]
    days = kalman.filtered(process, departures, process.start())
    drawn = [kalman.one_step(process, day.before, time, 1, rng) for time, day in enumerate(days)]
    return mean + np.reshape(drawn, mean.shape)


def _any_start(size: Any) -> Any:
    import pymc as pm

    return pm.Normal.dist(size=size)


def initial_values(roots: np.ndarray, centre: float) -> np.ndarray:
    """With each gap at its station's level plus its day's, where the sampler starts."""
    table = pd.DataFrame(roots)
    stations = table.mean().fillna(centre).to_numpy()
    days = (table - stations).mean(axis=1).fillna(0).to_numpy()
    return np.where(np.isnan(roots), days[:, None] + stations, roots)
