"""The recommended model for the coming hours and days, and the graph of its days."""

from dataclasses import replace
from typing import Annotated, Any, Self

import xarray as xr
from pydantic import Field, field_validator, model_validator

from exceedance.models.base import Model, Scope, accelerated
from exceedance.models.forecaster.days.estimates import REGRESSION_DIMS
from exceedance.models.forecaster.days.scaling import MAX_SCALE, MAX_Z
from exceedance.models.forecaster.days.solver import LOG_SCALE_SD, SCALE_WEIGHT
from exceedance.models.forecaster.design import Estimates, ForecasterDesign
from exceedance.models.forecaster.guidance import with_archive
from exceedance.models.forecaster.hours.design import HourlyDesign
from exceedance.models.forecaster.hours.graph import hourly_graph
from exceedance.models.forecaster.inputs import ForecasterTraining, places_of
from exceedance.models.forecaster.priors import ForecasterPriors
from exceedance.models.labels import Labels
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.timeaxis import Period


@accelerated
class NetworkForecaster(Model):
    """A forecaster of every station of an hourly or daily network, in two stages.

    **The days.** A root y of each station's daily mean, and of its highest hour, is regressed
    directly on what is known at the start, for each pollutant and each horizon up to four days. It
    is the station's usual value u, plus the network's departure n, plus the station's own d:

        y[t, s] = u[t, s] + n[t] + d[t, s]                                                     (1)
        n[t]    ~ StudentT(ν, β · x[t],  exp(a + δ · z[t]))                                    (2)
        d[t, s] ~ StudentT(ν', φ · w[t, s] + γ[s] · q[t],  exp(a[s] + δ' · z[t, s]))           (3)

    x holds the calendar, the network's past, the guidance, and basis functions of those. w is the
    station's own past and guidance, and q a few of the network's terms. w, q and z[t, s] also hold
    n[t]. Each group of coefficients has a normal prior whose variance τ² is learnt. Equation 2 also
    describes the network's shape through the day. In a forecast the errors of all stations, days
    and pollutants are multivariate Student-t, with the correlations of the residuals.

    **The hours.** Hourly equations, which `hours` adds to the graph, give the next hours and each
    day's course. Their paths are rescaled to the days' draws. docs/forecaster.md has the details.

    Parameters
    ----------
    pollutants : list of str
        What to forecast.
    covariates : list of str, optional
        Other variables whose past helps. By default, all the weather and pollutants that the
        package knows by name and that cover half of the period; `[]` for none.
    powers : dict
        The power that a variable is raised to, where the default does not suit: ½ for gases,
        ⅓ for particles.
    priors : ForecasterPriors or dict
        Changes to the priors.
    issue_hour : int
        When the day's forecast is usually made. Of an archive of guidance with issue times, the
        fit learns from what was issued by then.

    References
    ----------
    The hourly equations extend the autoregression of White, Gelfand, Rodrigues and Tzintzun, which
    is `SpaceTimeAR`.

    Examples
    --------
    >>> import exceedance as ex
    >>> network = ex.simulate_city(days=30, stations=2)
    >>> fit = ex.fit(ex.NetworkForecaster(pollutants=["o3"], covariates=[]), network, seed=1)
    >>> fit.forecast(network, steps=48, draws=100, seed=1)["o3"].shape
    (1, 100, 48, 2)
    """

    pollutants: list[str] = Field(min_length=1)
    covariates: list[str] | None = None
    powers: dict[str, Annotated[float, Field(ge=0.1, le=1)]] = Field(default_factory=dict)
    priors: ForecasterPriors = ForecasterPriors()
    issue_hour: Annotated[int, Field(ge=0, le=24)] = 20

    training_type = ForecasterTraining

    @field_validator("pollutants", "covariates", mode="before")
    @classmethod
    def _one_name_is_a_list(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _each_name_once(self) -> Self:
        names = [*self.pollutants, *(self.covariates or [])]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"{repeated[0]} is named twice among the pollutants and covariates.")
        if stray := [name for name in self.powers if name not in names]:
            raise ValueError(f"powers names {stray[0]}, which is not a pollutant or a covariate.")
        return self

    def graph(self, data: xr.Dataset, learnt: ForecasterTraining) -> Any:
        """The days' regressions. A subclass may change them, and still forecasts.

        Parameters
        ----------
        data : xarray.Dataset
            The terms and the departures, standardised, on (pollutant, horizon, day, ...). In a
            forecast the departures are NaN, and a `day` may come several times.
        learnt : ForecasterTraining
            What the fit keeps of its training data.

        Returns
        -------
        pymc.Model
            It observes n as `network`, and d as `stations`.
        """
        import pymc as pm
        import pytensor.tensor as pt

        def terms(name: str) -> Any:
            return pm.Data(name, data[name].values, dims=data[name].dims)

        def coefficients(part: str, summary: str, *units: str) -> Any:
            shape = SCALE_WEIGHT / 2
            centres = data[f"{part}_centres"].values
            by_group = *REGRESSION_DIMS, summary, f"{part}_group"
            tau2 = pm.InverseGamma(f"{part}_tau2", shape, shape * centres**2, dims=by_group)
            sd = pt.sqrt(tau2[..., data[f"{part}_groups"].values])
            dims = *REGRESSION_DIMS, summary, *units, f"{part}_term"
            return pm.Normal(f"{part}_beta", 0, sd[..., None, :] if units else sd, dims=dims)

        def spread(part: str, summary: str, *units: str) -> tuple[Any, Any]:
            dims = *REGRESSION_DIMS, summary, f"{part}_spread_term"
            return (
                pm.Normal(
                    f"{part}_log_sigma", 0, LOG_SCALE_SD, dims=(*REGRESSION_DIMS, summary, *units)
                ),
                pm.Normal(f"{part}_delta", 0, self.priors.day_spread, dims=dims),
            )

        with pm.Model(coords={name: data[name].values for name in data.coords}) as graph:
            # Equation 2, on (pollutant, horizon, day, summary).
            mean = terms("network_terms") @ coefficients("network", "summary").mT
            a, delta = spread("network", "summary")
            log_scale = a[:, :, None] + terms("network_spread_terms") @ delta.mT
            network = self.observe(data, "network", mean, pt.minimum(pt.exp(log_scale), MAX_SCALE))

            # Equation 3, on (pollutant, horizon, day, summary, station). The last of each set of
            # coefficients is that of n.
            n = pt.clip(network[..., : data.sizes["station_summary"], None], -MAX_Z, MAX_Z)
            w, q, z = map(terms, ("pooled_terms", "local_terms", "station_spread_terms"))
            phi = coefficients("pooled", "station_summary")[:, :, None]
            gamma = coefficients("local", "station_summary", "station")[:, :, None]
            offset = z[:, :, :, None, :, 0]
            mean = phi[..., :-1] @ w.mT + phi[..., -1, None] * offset * n
            mean += (gamma[..., :-1] * q[:, :, :, None, None]).sum(-1) + gamma[..., -1] * n
            a, delta = (v[:, :, None] for v in spread("station", "station_summary", "station"))
            log_scale = a + delta[..., :-1] @ z.mT + delta[..., -1, None] * n
            self.observe(data, "stations", mean, pt.minimum(pt.exp(log_scale), MAX_SCALE))
        return graph

    def observe(self, data: xr.Dataset, name: str, mean: Any, scale: Any) -> Any:
        """Add the observed variable `name` of the days' graph, and return it.

        A gap has no weight. Forecasts of several days ahead overlap, so each has less than one.

        Parameters
        ----------
        data : xarray.Dataset
            As for `graph`.
        name : str
            "network" or "stations".
        mean, scale : tensor
            On the dimensions of `data[name]`.

        Returns
        -------
        tensor
        """
        import pymc as pm

        values = data[name].fillna(0)
        nu = self.priors.day_nu if name == "network" else self.priors.station_nu
        variable = pm.StudentT(
            name, nu, mu=mean, sigma=scale, observed=values.values, dims=values.dims
        )
        weight = (data[name].notnull() * data["weight"]).values
        weighed = ((weight - 1) * pm.logp(variable, variable)).sum()
        pm.Potential(f"weight of {name}", weighed).tag.case_weights = True
        return variable

    def hours(self, data: HourlyDesign) -> None:
        """Add the hourly equations to the open PyMC model. They share no parameter with the days.

        Parameters
        ----------
        data : HourlyDesign
            The hours to describe, with their terms.
        """
        hourly_graph(data)

    def build(self, data: NetworkLike, period: Period = None, *, guidance: Any = None) -> Any:
        """The PyMC model of both stages, with its scaling learnt from these data.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network.
        period : str or (first, last), optional
            The hours to use. Lags may reach back before them.
        guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
            An archive of others' forecasts, as for `ex.fit`.

        Returns
        -------
        pymc.Model
            The days' `graph`. For an hourly network it also observes each pollutant's roots under
            the pollutant's name, and the covariates' signals as `covariates`.
        """
        return super().build(self._guided(data, guidance), period)

    def learn(self, data: xr.Dataset) -> ForecasterTraining:
        return self.prepare(data).training

    def prepare(
        self,
        data: NetworkLike,
        period: Period = None,
        training: ForecasterTraining | Estimates | None = None,
    ) -> ForecasterDesign:
        if isinstance(training, Estimates):
            return ForecasterDesign.of_new_data(training, data, period)
        return ForecasterDesign.to_learn_from(self, data, period)

    def _guided(self, data: Any, guidance: Any) -> Any:
        return data if guidance is None else with_archive(data, guidance)

    def _built(self, prepared: ForecasterDesign) -> Any:
        graph = self._require_graph(self.graph(prepared.table, prepared.training))
        if not prepared.training.daily:
            with graph:
                self.hours(prepared.hours)
        return self._labelled(graph, prepared)

    def _held_fixed(self, prepared: ForecasterDesign) -> Any:
        return prepared.estimates

    def _labels(self, prepared: ForecasterDesign, graph: Any) -> Labels:
        if prepared.training.daily:
            labels = Labels(prepared.times, places_of(prepared.training, prepared.sources), {})
        else:
            labels = prepared.hours.labels()
        return replace(labels, inputs=(*labels.inputs, "network", "stations"))

    @property
    def _keeps_hours(self) -> bool:
        """Whether a subclass has changed nothing but the days."""
        return self._unchanged_except("graph", "observe")

    def _scope(self, training: ForecasterTraining) -> Scope:
        return Scope.of_network(self.pollutants, (training.first, training.last))
