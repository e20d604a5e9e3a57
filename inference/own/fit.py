"""What a fit of a user's own model can do. One of a network also forecasts and is updated."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, collecting_doubts
from exceedance.inference import graph as graphs
from exceedance.inference.fit import Fit
from exceedance.inference.forecasting.corrections import with_corrections, without_cut_day
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.history import HISTORY
from exceedance.inference.forecasting.request import require_room
from exceedance.inference.own.paths import PathSimulator
from exceedance.models.draws import in_one_chain, spread_draws, stream
from exceedance.models.labels import labelled_draws
from exceedance.models.prepared import Training, conformed
from exceedance.models.replay import REPLAYED
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, last_measured
from exceedance.monitoring.timeaxis import DAY, HOUR, Period, instant, times_of


class OwnFit(Fit):
    """A fit of a model that has only a graph."""

    training: Training

    def lfo_wrapper(self, data: Any, **options: Any) -> Any:
        """The wrapper for `az.lfo_cv`, whose `time_dim` is "block" for a network.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            What the model was fitted to.
        **options
            Those of `ex.fit` for the refits; by default this fit's.

        Returns
        -------
        arviz.SamplingWrapper
        """
        from exceedance.inference.future_out import FutureOutWrapper

        first, last = self._scope.period or (None, None)

        def terms(refit: Fit, day: str) -> xr.DataArray:
            (values,) = refit._likelihood_groups(data, (day, last))["log_likelihood"].values()
            return values

        days = pd.DatetimeIndex(self.idata["log_likelihood"]["time"].values)
        return FutureOutWrapper(
            self, days, lambda day: self._refitted(data, (first, day), **options), terms
        )

    def _refitted(self, data: Any, period: Period, **changed: Any) -> Any:
        from exceedance.inference.fitting import fit

        if self.method != "nuts":
            raise ExceedanceError(
                "This posterior was sampled with PyMC, perhaps under other priors, so it cannot be "
                "sampled again here. Fit the model with ex.fit."
            )
        seed = changed.pop("seed", self.record.seed)
        options = self.record.options | changed
        return fit(self.model, data, period=period, seed=seed, progress=False, **options)

    def _parameters_of(
        self, graph: Any, posterior: xr.Dataset, seed: int | None = None
    ) -> xr.Dataset:
        if self.training.memory is not None:
            rng = stream(self.record.seed if seed is None else seed, "new times")
            posterior = graphs.drawn_anew(graph, posterior, rng)
        return super()._parameters_of(graph, posterior)


class OwnNetworkFit(OwnFit, NetworkFit):
    """A fit of any graph of a network."""

    @property
    def period(self) -> tuple[str, str]:
        """The first and the last time that the fit has seen."""
        assert self.training.period is not None
        return self.training.period

    def forecast(
        self,
        data: NetworkLike,
        start: Any = None,
        *,
        steps: int | None = None,
        until: Any = None,
        draws: int = 1000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Joint paths on (chain, draw, time, station). Nothing from `start` on is read in `data`.

        Each step's draws are fed back to the graph as data. Parameters that run along time are
        drawn anew for new times. For the covariates, each path replays some of the last 14 days.
        A station that has never measured a pollutant has NaN for it.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them. A daily fit takes hours too.
        start : str or datetime, optional
            The first time; by default the one after the last reading of a pollutant.
        steps : int, optional
            How many hours, or days of a daily fit; by default 48 hours' worth.
        until : str or datetime, optional
            The last time, or the last whole day, in place of `steps`.
        draws : int
            How many, over all chains.
        seed : int, optional
            Makes the result repeatable.

        Returns
        -------
        xarray.Dataset
        """
        self._require_paths()
        training = self.training
        step = self._step
        network = self._conformed(self._needed_before(as_network(data), start))
        request = self._request(
            network, start=start, steps=steps, until=until, draws=draws, seed=seed
        )
        # The times between the last reading and the start are drawn too.
        times = pd.date_range(request.latest + step, request.times[-1], freq=step, unit="ns")
        require_room(draws * len(times) * len(self.stations) * len(self._variables))
        picked = spread_draws(self.posterior, draws)
        build = partial(self.model._graph_as_given, training)
        simulator = PathSimulator(
            build, training, self._past(network, request.latest), times, self._placeholders
        )
        # Every step builds the graph again, and each warning is to be given only once.
        with collecting_doubts([]), graphs.quiet_pymc(), np.errstate(all="ignore"):
            paths = simulator.paths(in_one_chain(picked), stream(request.seed, "paths"))
        shape = picked.sizes["chain"], picked.sizes["draw"], len(request.times), -1
        values = {n: v[:, -len(request.times) :].reshape(shape) for n, v in paths.items()}
        described = {
            name: {"units": training.units[name], "statistic": training.statistics[name]}
            for name in values
        }
        return labelled_draws(
            values, described, request.times, simulator.past, kind="paths", seed=request.seed
        )

    def update(self, data: NetworkLike) -> Self:
        """A new fit, sampled again from this one's data and `data`, which may hold new times alone.

        A reading that is late, or differs from the one that the fit has seen, replaces it.

        Parameters
        ----------
        data : xarray.Dataset or pandas.DataFrame
            The network, at the fit's stations or some of them.

        Returns
        -------
        Fit
        """
        given = as_network(data)
        history = self._history
        first, end = map(instant, self.period)
        new = self._conformed(given)
        new = new.drop_vars([name for name, c in new.coords.items() if c.ndim > 1])
        if self._step == DAY:
            new = without_cut_day(new, given, end)
        last = max(end, last_measured(new, self._pollutants) or end)
        times = pd.date_range(first, last, freq=self._step, name="time", unit="ns")
        joined, changed = with_corrections(history, new, times)
        if not changed:
            return replace(self)
        unread = history.drop_vars(list(joined)).reset_coords(drop=True).reindex(time=times)
        joined = joined.assign({name: unread[name] for name in history if name not in joined})
        later = self._refitted(joined.assign_attrs(history.attrs), None)
        kept = {"study": self.record.study, "origin": self.record.origin}
        return replace(later, record=later.record.replace(**kept))

    @property
    def _pollutants(self) -> list[str]:
        return list(self.training.targets)

    @property
    def _step(self) -> pd.Timedelta:
        return self.training.step

    @property
    def _history(self) -> xr.Dataset:
        if HISTORY not in self.idata:
            raise ExceedanceError(
                f"This fit of {type(self.model).__name__} is from a release in which it could not "
                "forecast, and lacks what that takes. Fit it again."
            )
        zone = {"timezone": self.training.timezone} if self.training.timezone else {}
        history = self.idata[HISTORY].to_dataset().assign_attrs(zone)
        return history.assign_coords(station=np.array(self.stations, dtype=object))

    @property
    def _recent(self) -> xr.Dataset:
        return measured_only(self._history)

    @property
    def _placeholders(self) -> dict[str, np.ndarray]:
        history = self._history
        return {name: np.fmax.reduce(history[name].values) for name in self._pollutants}

    def _require_paths(self) -> None:
        if self.training.memory is None and HISTORY in self.idata:
            raise ExceedanceError(
                f"{type(self.model).__name__} has a parameter whose times depend on each other, "
                "as a random walk's do, so it serves the fitted times alone. To forecast, make "
                "its times independent, and let the lags of the measurements carry the level."
            )

    def _conformed(self, network: xr.Dataset) -> xr.Dataset:
        """Fresh files seldom come with the table of stations, so the fit's own is used."""
        history = self._history
        network = network.drop_vars([name for name in network if name not in history])
        network = conformed(network, self.model._inputs(), self.training)
        places = {n: c.variable for n, c in history.coords.items() if c.dims == ("station",)}
        return network.assign_coords({n: c for n, c in places.items() if n not in network.coords})

    def _needed_before(self, network: xr.Dataset, start: Any) -> xr.Dataset:
        """Without the years that a forecast from `start` does not read."""
        known = network if start is None else network.sel(time=slice(None, instant(start) - HOUR))
        if (latest := last_measured(known, self._pollutants)) is None:
            return network
        # Whole days, and some to spare for the last ones that lack too many hours.
        first = latest.floor(DAY) - self.training.reach.ceil(DAY) - 2 * REPLAYED
        return known.sel(time=slice(first, None))

    def _past(self, network: xr.Dataset, latest: pd.Timestamp) -> xr.Dataset:
        """What the paths read. The fit's own data are used where the network begins too late."""
        first = latest - max(self.training.reach, REPLAYED) - self._step
        times = pd.date_range(first, latest, freq=self._step, name="time", unit="ns")
        past = network[self._variables].reindex(time=times)
        earlier = self._history[self._variables].reindex(time=times)
        early = times < times_of(network)[0]
        for name, values in past.items():
            own, old = xr.broadcast(values, earlier[name].reset_coords(drop=True))
            merged = own.values.astype(float)
            merged[early] = old.values[early]
            past[name] = own.dims, merged, values.attrs
        return past.assign_attrs(self._history.attrs | network.attrs)

    def _measured(self, data: Any, *arguments: Any, **options: Any) -> dict[str, np.ndarray]:
        return Fit._measured(self, data, *arguments)
