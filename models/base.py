"""`Model`: the one interface of every model, ours and the user's."""

import inspect
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import BaseModel, PrivateAttr

from exceedance.core.errors import ExceedanceError, held_warnings, listing, silenced
from exceedance.core.spec import Spec
from exceedance.models import prepared as preparing
from exceedance.models.labels import LABELLERS, Labels
from exceedance.monitoring.daily.days import Days, as_days
from exceedance.monitoring.daily.statistic import checked_statistic, network_of_days
from exceedance.monitoring.network import as_network
from exceedance.monitoring.timeaxis import Period


@dataclass(frozen=True)
class Scope:
    """The outcome that a fit describes. `target` and the rest are set for a table of days."""

    outcome: str  # in words
    period: tuple[str, str] | None
    network: bool = False
    target: str | None = None
    units: str | None = None
    statistic: str | None = None
    station: str | None = None
    threshold: float | None = None  # if the outcome is whether this was exceeded

    @classmethod
    def of_network(cls, pollutants: Any, period: tuple[str, str] | None) -> Self:
        return cls(f"a network's {listing(sorted(pollutants))}", period, network=True)


class Model(Spec):
    """The base of every model. Subclass it, declare settings as fields, and write `graph`.

    Such a model can be fitted, compared, evaluated, saved and loaded like the shipped ones. It
    takes a table of days or a network. If it has the settings `target` (or `pollutants`) and
    `covariates`, the days that lack one of those columns are left out before it sees them.
    With a setting such as `statistic = "daily maximum"`, it gets an hourly network by the day.
    docs/own-models.md has a whole example.
    """

    training_type: ClassVar[type[Spec]] = preparing.Training
    # The class whose graph the Gibbs sampler, kernels and NumPy draws were tested against.
    _accelerated_class: ClassVar[type | None] = None
    # The methods that the accelerators call themselves, and that a subclass may therefore change.
    _hooks: ClassVar[tuple[str, ...]] = ()
    # Set on the copy with which a fit builds, so that a subclass may override `build` itself.
    _training: Any = PrivateAttr(None)

    def learn(self, data: Any) -> Any:
        """Measure what the graph needs to know of the training data, such as their scaling.

        It is called on the training data alone, and its result is saved with the fit.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            The training days, indexed by date, or the network in the training period.

        Returns
        -------
        dict
            Numbers, text, and lists or arrays of those. `graph` gets arrays back as lists. A
            shipped model returns its own record, which its fit has as `training`.
        """
        return {}

    def graph(self, data: Any, learnt: Any) -> Any:
        """Write the model in PyMC, for training data and for new data alike.

        The observed variable is named after the column or pollutant that it describes, is in
        its units, and has the dimensions "time", or "time" and "station".

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            The days, indexed by date, or the network. A shipped model gets what its `prepare`
            returns.
        learnt : dict
            What `learn` returned for the training data.

        Returns
        -------
        pymc.Model
        """
        raise ExceedanceError(
            f"{type(self).__name__} has no graph. Give it a method graph(self, data, learnt) "
            "that returns a pymc.Model."
        )

    def prepare(self, data: Any, period: Period = None, training: Any = None) -> Any:
        """Check the data, and bring them to the form that the graph takes.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            A table of days, a network or daily counts, as the model needs.
        period : str or (first, last), optional
            The days to use, both ends included.
        training : optional
            A fit's `training`. Without it, `learn` is called on these data.

        Returns
        -------
        object
            The prepared data. Its attribute `training` is what a fit would store about them.
        """
        inputs = self._inputs()
        if training is not None:
            prepare_new = preparing.new_days if training.table else preparing.new_network
            return prepare_new(data, period, inputs, training)
        if not isinstance(data, xr.Dataset):
            return preparing.training_days(data, period, self._targets(data), inputs, self.learn)
        targets = self._targets(data)
        network = self._on_own_step(as_network(data), targets)
        return preparing.training_network(network, period, targets, inputs, self.learn)

    def build(self, data: Any, period: Period = None) -> Any:
        """The PyMC model, with its scaling learnt from these data.

        To predict other data from a posterior, use `fit.build`, which keeps the fit's scaling.

        Parameters
        ----------
        data : pandas.DataFrame or xarray.Dataset
            A table of days, a network or daily counts, as the model needs.
        period : str or (first, last), optional
            The days to use, both ends included.

        Returns
        -------
        pymc.Model
        """
        return self._built(self.prepare(data, period, self._training))

    # What the rest of the package asks of a model.

    def _guided(self, data: Any, guidance: Any) -> Any:
        """The data together with their guidance."""
        if guidance is not None:
            raise ExceedanceError(
                f"{type(self).__name__} learns from no guidance. Use NetworkForecaster or "
                "SpaceTimeGP, or give the forecasts as covariates."
            )
        return data

    def _built(self, prepared: Any) -> Any:
        if isinstance(prepared, preparing.PreparedData):
            return self._labelled(self.graph(prepared.data, prepared.training.learnt), prepared)
        return self._labelled(self.graph(prepared, prepared.training), prepared)

    def _labelled(self, graph: Any, prepared: Any) -> Any:
        LABELLERS[self._require_graph(graph)] = lambda graph: self._labels(prepared, graph)
        return graph

    def _training_graph(self, data: Any, period: Period, prepared: Any) -> Any:
        """`build` for the training data, of which `prepared` is made already."""
        if not self._redefines_build:
            return self._built(prepared)
        if self._inherits("graph", Model):
            return self._labelled(self.build(prepared.data), prepared)
        graph = self._require_graph(self.build(_as_given(data), period))
        return graph if graph in LABELLERS else self._labelled(graph, prepared)

    def _rebuilt(self, training: Any, data: Any, period: Period = None, **options: Any) -> Any:
        """`build`, with another data set's `training`."""
        bound = self.model_copy()
        bound._training = training
        if self._inherits("graph", Model):  # then its own `build` takes the prepared data
            prepared = self.prepare(data, period, training)
            return self._labelled(bound.build(prepared.data), prepared)
        graph = self._require_graph(bound.build(_as_given(data), period, **options))
        if graph in LABELLERS:
            return graph
        return self._labelled(graph, self.prepare(data, period, training))

    def _held_fixed(self, prepared: Any) -> Any:
        """What `_rebuilt` is given when the graph is probed on changed data."""
        return prepared.training

    def _graph_as_given(self, training: Any, network: xr.Dataset) -> Any:
        """The graph of a network that has been validated already."""
        if not self._redefines_build:
            return self.graph(network, training.learnt)
        bound = self.model_copy()
        bound._training = training
        return bound.build(network)

    def _on_own_step(self, network: xr.Dataset, targets: list[str]) -> xr.Dataset:
        """By the day, if the setting `statistic` asks for that."""
        statistic = dict(self).get("statistic")
        if not (isinstance(statistic, str) and statistic.startswith("daily")):
            return network
        try:
            return network_of_days(network, dict.fromkeys(targets, checked_statistic(statistic)))
        except ValueError as error:
            raise ExceedanceError(f"{type(self).__name__}'s statistic {error}") from None

    def _require_graph(self, graph: Any) -> Any:
        import pymc as pm

        if not isinstance(graph, pm.Model):
            raise ExceedanceError(
                f"{type(self).__name__} must return its pymc.Model, not {type(graph).__name__}."
            )
        return graph

    def _labels(self, prepared: Any, graph: Any) -> Labels:
        return prepared.labels(graph)

    def _scope(self, training: Any) -> Scope:
        if not training.table:
            return Scope.of_network(training.targets, training.period)
        name, *others = training.targets
        if others:
            return Scope(f"the daily {listing(sorted(training.targets))}", training.period)
        return Scope(
            "a daily concentration", training.period, False,
            name, training.units[name], training.statistics[name], training.stations[0],
        )  # fmt: skip

    def _derived(self) -> set[str]:
        """The variables that a fit computes from the graph's, and adds to the posterior."""
        return set()

    @property
    def _redefines_build(self) -> bool:
        return not type(self).build.__module__.startswith("exceedance.models.")

    def _inputs(self) -> list[str]:
        return list(dict(self).get("covariates") or [])

    def _targets(self, data: Any) -> list[str]:
        """As the settings name them, or else as the graph does."""
        settings = dict(self)
        if named := settings.get("target") or settings.get("pollutants"):
            return [named] if isinstance(named, str) else list(named)
        data = (
            as_network(data) if isinstance(data, xr.Dataset) else preparing.as_frame(as_days(data))
        )
        with held_warnings(), silenced("Data in .* contains missing"):  # gaps are dealt with later
            graph = self._require_graph(self.graph(data, self.learn(data)))
        if not graph.observed_RVs:
            raise ExceedanceError(f"{type(self).__name__}'s graph has no observed variable.")
        return [variable.name.removesuffix("_observed") for variable in graph.observed_RVs]

    def _inherits(self, name: str, base: type) -> bool:
        return inspect.getattr_static(type(self), name) is inspect.getattr_static(base, name)

    @property
    def _accelerated(self) -> bool:
        """Whether the accelerators apply, because no subclass has redefined any of the graph."""
        return self._unchanged_except()

    def _unchanged_except(self, *names: str) -> bool:
        base = self._accelerated_class
        return base is not None and _unchanged(self, base, names)


def _as_given(data: Any) -> Any:
    """A user's `build` expects a DataFrame, where a refit scheme passes `Days`."""
    return preparing.as_frame(data) if isinstance(data, Days) else data


def accelerated[T: type[Model]](model: T) -> T:
    """Mark the class whose graph the family's accelerators implement."""
    model._accelerated_class = model
    return model


def _unchanged(spec: Spec, base: type, exempt: tuple[str, ...] = ()) -> bool:
    """Further settings, defaults and methods change no graph; anything redefined may."""
    fixed = set(dir(base)) - {*dir(BaseModel), *getattr(base, "_hooks", ()), *exempt}
    own = [name for name in fixed if not name.startswith("__")]
    look = inspect.getattr_static
    if any(look(type(spec), name) is not look(base, name) for name in own):
        return False
    return all(
        _unchanged(
            part, next(c for c in type(part).mro() if c.__module__.startswith("exceedance."))
        )
        for part in dict(spec).values()
        if isinstance(part, Spec)
    )


def same_scaling(
    guarded: Any, name: str, value: Any, dims: Any = None, *, unit: float | None = None
) -> Any:
    """`guarded`, which raises when PyMC evaluates it at a posterior of another scaling.

    `value` is a parameter on the data's own scale, and is stored in the posterior as `name`.
    PyMC's predictive sampling reads it from there, where it differs if the scaling does.
    `pm.compute_log_likelihood` reads free variables alone. Given the `unit` of the value, the
    stored one is therefore free, within a millionth of that unit, which changes no posterior.
    """
    import pymc as pm
    from pytensor.raise_op import CheckAndRaise

    tolerance = 1e-6 * (unit or 1)
    if unit is None:
        stored = pm.Deterministic(name, value, dims=dims)
    else:
        stored = pm.Uniform(name, value - tolerance / 2, value + tolerance / 2, dims=dims)
    refuse = CheckAndRaise(
        ExceedanceError,
        "This graph is standardised on other data than the posterior was, or pm.do has moved its "
        f"{name}, so its results would be wrong. Use fit.build(new_data), not "
        "model.build(new_data). ex.from_pymc makes a fit of PyMC's own draws.",
    )
    return refuse(guarded, ~(np.abs(stored - value) > tolerance + 1e-6 * np.abs(value)).any())
