"""Which data a user's graph depends on, found before sampling by building it on changed data."""

from dataclasses import dataclass, replace
from math import gcd
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings, listing
from exceedance.inference import graph as graphs
from exceedance.inference.vectorized import draw_together
from exceedance.models.labels import Labels, labels_of
from exceedance.models.prepared import as_frame
from exceedance.monitoring.daily.counts import as_counts
from exceedance.monitoring.daily.days import as_days
from exceedance.monitoring.network import as_network, step_of_network
from exceedance.monitoring.timeaxis import DAY, Period, times_of

type Built = tuple[Any, Labels]
type Densities = pd.DataFrame  # a row for each time, and a column for each outcome and place

_FACTORS = (5.0, 0.2)  # far enough to move any maximum, and any minimum


@dataclass(frozen=True)
class Probe:
    """A model with its training constants, and parameter values at which every term matters."""

    model: Any
    learnt: Any
    point: xr.Dataset
    targets: list[str]  # the columns that it describes, if it takes a table of days

    @classmethod
    def of(cls, model: Any, prepared: Any, graph: Any) -> Self:
        training = prepared.training
        target = model._scope(training).target
        targets = training.targets if getattr(training, "table", False) else [target]
        learnt = model._held_fixed(prepared)
        return cls(model, learnt, _jittered_initial_point(graph), list(filter(None, targets)))

    def built(self, data: Any, period: Period = None) -> Built:
        with held_warnings(), graphs.quiet_pymc(), np.errstate(all="ignore"):
            graph = self.model._rebuilt(self.learnt, data, period)
            return graph, labels_of(graph)

    def densities(self, built: Built, of: Built | None = None) -> Densities:
        """Of the values that the graph observes, or else of those that the graph `of` does."""
        graph, _ = built
        source, labels = of or built
        values = {v.name: source.rvs_to_values[v] for v in source.observed_RVs}
        # The change of scale is no part of the graph.
        outcomes = {name: replace(o, log_jacobian=0.0) for name, o in labels.outcomes.items()}
        labels = replace(labels, outcomes=outcomes)
        terms = graphs.LikelihoodTerms(graph, labels, graphs.INTERPRETED, values)
        point = graphs.on_graph_labels(graph, self.point)
        with np.errstate(all="ignore"):
            grids = next(terms.each_draw(point))
        return pd.DataFrame(np.hstack(list(grids.values())), labels.times)

    def has_values_for(self, built: Built) -> bool:
        """Whether the point has a value of each parameter of a graph."""
        point = graphs.on_graph_labels(built[0], self.point)
        return not graphs.misfits(built[0], point) and all(
            v.notnull().all() for v in point.values()
        )

    def data_dependence_error(self, how: str, remedy: str = "") -> ExceedanceError:
        return ExceedanceError(
            f"The graph of {type(self.model).__name__} gives a value another density when {how}, "
            "so new data would change its predictions. Move what it computes from all the data, "
            "such as a mean, a maximum or codes for the months, into learn. " + remedy
        )


def _jittered_initial_point(graph: Any) -> xr.Dataset:
    """As a posterior of one draw. At the start itself, a coefficient of zero hides its term."""
    import pytensor

    rng = np.random.default_rng(0)
    variables = graphs.parameters(graph)
    with graphs.PYMC_LOCK, pytensor.config.change_flags(mode=graphs.INTERPRETED):
        start = graph.initial_point(random_seed=0)
    moved = {
        value: start[value.name] + rng.uniform(0.02, 0.1, np.shape(start[value.name]))
        if value in graph.continuous_value_vars
        else start[value.name]
        for value in graph.value_vars
    }
    given = {value: np.asarray(values)[None] for value, values in moved.items()}
    found = draw_together(graph.replace_rvs_by_values(variables), given, 1, rng)
    point = {}
    for variable, values in zip(variables, found, strict=True):
        dims = graph.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        names = [dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(dims)]
        point[variable.name] = ("chain", "draw", *names), values[None]
    return graphs.with_graph_labels(xr.Dataset(point), graph)


def _potentials_at(graph: Any, point: xr.Dataset) -> dict[str, float]:
    point = graphs.on_graph_labels(graph, point)
    given = {v: point[v.name].values[0] for v in graphs.parameters(graph)}
    with np.errstate(all="ignore"):
        found = draw_together(graph.potentials, given, 1, np.random.default_rng(0))
    return {p.name: float(v.sum()) for p, v in zip(graph.potentials, found, strict=True)}


def differing(whole: Densities, part: Densities) -> np.ndarray:
    """For each time of `part`, whether it has other densities than in `whole`."""
    same = np.isclose(whole.reindex(part.index), part, rtol=1e-6, atol=1e-6, equal_nan=True)
    return ~same.all(axis=1)


def added_potentials(graph: Any) -> list[Any]:
    """Without those of a built-in model, which only weight its observations."""
    return [each for each in graph.potentials if not hasattr(each.tag, "case_weights")]


def require_priors_only(probe: Probe, built: Built, data: Any, period: Period) -> None:
    """Refuse a Potential on the observed values, which draws and densities would ignore."""
    graph, labels = built
    if not (potentials := added_potentials(graph)):
        return
    found = [p.name for p in potentials if p not in graphs.prior_potentials(graph)]
    if not found and probe.has_values_for(built):
        other, _ = probe.built(_scaled(probe, data, labels, None, 0.5), period)
        before, after = (_potentials_at(each, probe.point) for each in (graph, other))
        found = [
            potential.name
            for potential in potentials
            if not np.isclose(before[potential.name], after[potential.name], 1e-9, 0, True)
        ]
    if found:
        raise ExceedanceError(
            f"The Potential {listing(found)} depends on the observed values. Draws and "
            "log-likelihoods would ignore it, and so be of another model. Write the likelihood as "
            "the observed variable's distribution; pm.CustomDist takes any."
        )


def require_no_lookahead(probe: Probe, built: Built, data: Any, period: Period) -> None:
    """Refuse a graph of a network whose draws at a time read the values of that time or later."""
    if not probe.has_values_for(built):
        return
    labels = built[1]
    before = probe.densities(built)
    gaps = np.isnan(np.hstack([outcome.measured for outcome in labels.outcomes.values()]))
    middle = len(gaps) // 2
    # A gap that is filled from both sides shows only where it ends.
    resumed = 1 + np.flatnonzero((gaps[:-1] & ~gaps[1:]).any(axis=1))
    for row, factor in zip((middle, resumed.max(initial=middle // 2)), _FACTORS, strict=True):
        cut = labels.times[row]
        changed = probe.built(_scaled(probe, data, labels, cut, factor), period)
        after = probe.densities(changed, of=built)
        if differing(before, after.loc[:cut]).any():
            raise ExceedanceError(
                f"The graph of {type(probe.model).__name__} reads what it predicts: its draws up "
                f"to {cut} change with the values from then on. Shift each input back, as in "
                ".shift(time=1), and fill gaps from earlier values alone. Move what it computes "
                "from all the data, such as a mean or a maximum, into learn."
            )


def _scaled(probe: Probe, data: Any, labels: Labels, since: Any, factor: float) -> Any:
    """With other observed values from a time on. Counts stay whole."""
    if probe.targets:
        days = as_frame(as_days(data))
        return days.assign(**{name: days[name] * factor for name in probe.targets})
    if "exceeding" in labels.outcomes:
        data = as_counts(data)
    data = data.copy() if isinstance(data, xr.Dataset) else as_network(data)
    later = since is None or data["time"] >= since
    for name in (name for name in labels.outcomes or probe.model.pollutants if name in data):
        values = data[name]
        changed = values * factor if "station" in values.dims else np.floor(values * min(factor, 1))
        data[name] = changed.where(later, values).transpose(*values.dims).assign_attrs(values.attrs)
    return data


def require_labelled_parameters(probe: Probe, part: Built) -> None:
    """Refuse a parameter that grows with the data, if it cannot be told which days it is of."""
    if unlabelled := graphs.misfits(part[0], graphs.on_graph_labels(part[0], probe.point)):
        raise ExceedanceError(
            f"The size of {listing(unlabelled)} follows the data, so other days would take the "
            'values of the fitted ones. Give it dims="time", or another dimension whose '
            "coordinates are dates, in place of shape=."
        )


def days_are_independent(probe: Probe, whole: Built, days: pd.DataFrame) -> bool:
    """Whether a table's graph can predict other days. Raises if it would do so wrongly."""
    count = len(days)
    before = probe.densities(whole)
    parts = slice(1, None, 2), slice(2 * count // 3, None), [count // 2], [count - 1]
    for rows in (rows for rows in parts if len(days.iloc[rows])):
        try:
            part = probe.built(days.iloc[rows])
        except Exception:  # a graph that cannot be built on so few days misleads nobody
            continue
        require_labelled_parameters(probe, part)
        if graphs.joined_along_time(part[0], probe.point):
            return False
        if differing(before, probe.densities(part)).any():
            if graphs.of_other_times(part[0], probe.point):
                return False
            raise probe.data_dependence_error(
                "it is built on fewer days", "In a table of days, make each lag a column."
            )
    return True


def require_same_if_truncated(probe: Probe, whole: Built, data: Any) -> None:
    times = whole[1].times
    part = probe.built(data, (times[0], times[-1 - len(times) // 3]))
    if graphs.misfits(whole[0], probe.point) or graphs.misfits(part[0], probe.point):
        return  # it has parameters for these very times
    if differing(probe.densities(whole), probe.densities(part)).any():
        raise probe.data_dependence_error("the data end sooner")


def longest_lag(probe: Probe, network: xr.Dataset) -> int | None:
    """How many steps back the graph reads in data without gaps.

    None if it reads all the way through parameters of its own, as a random walk does.
    """
    times = times_of(network)
    memory = 0
    for start, factor in zip(_starts(network), (*_FACTORS[:1], *_FACTORS), strict=True):
        earlier = network["time"] < times[start]
        with xr.set_options(keep_attrs=True):
            whole = network.where(~earlier, network * factor)
        part = probe.built(network.isel(time=slice(start, None)))
        require_labelled_parameters(probe, part)
        if graphs.joined_along_time(part[0], probe.point):
            return None
        changed = differing(probe.densities(probe.built(whole)), probe.densities(part))
        if changed[-1 - len(times) // 10 :].any():
            if graphs.of_other_times(part[0], probe.point):
                return None
            raise probe.data_dependence_error(
                "the data begin later, however long before it",
                "Count time from a date that learn keeps, not from the first row. A lag or a "
                "window may span at most half of the training data.",
            )
        memory = max(memory, int(np.flatnonzero(changed).max(initial=-1)) + 1)
    return memory


def _starts(network: xr.Dataset) -> list[int]:
    """Early rows. A month's or a week's summary is missed for longest from its second step."""
    times = times_of(network)
    rows = np.arange(network.sizes["time"])
    early = (rows > len(rows) // 20) & (rows <= 0.3 * len(rows))
    before = times - step_of_network(network)
    midnight = early & (before == before.floor(DAY))
    # No cycle of the calendar divides it, so counting rows is not mistaken for telling the time.
    odd = next(r for r in range(max(int(0.29 * len(rows)), 1), 0, -1) if gcd(r, 210) == 1)
    choices = (midnight & (before.day == 1), midnight & (before.day_of_week == 0))
    return [next(iter([*rows[each], *rows[midnight]]), odd) for each in choices] + [odd]


def reaches_past_gaps(probe: Probe, network: xr.Dataset, memory: int) -> bool:
    """Whether the graph reads further back after a gap, as by carrying the last value forward."""
    times = times_of(network)
    gap = (network["time"] >= times[-1 - memory]) & (network["time"] < times[-1])
    gappy = network.where(~gap)
    try:
        whole, part = (probe.built(gappy.isel(time=slice(-n, None))) for n in (0, memory + 1))
        return bool(differing(probe.densities(whole), probe.densities(part).iloc[-1:]).any())
    except Exception:  # a graph that takes no gaps, and will say so when it meets one
        return False


def variables_read(probe: Probe, network: xr.Dataset, targets: list[str], memory: int) -> list[str]:
    """Those besides the targets that the graph cannot do without."""
    network = network.isel(time=slice(-memory - 2, None))
    before = probe.densities(probe.built(network))

    def is_read(name: str) -> bool:
        try:
            after = probe.densities(probe.built(network.drop_vars(name)))
            return bool(differing(before, after).any())
        except Exception:  # whatever the user's code makes of an absent variable
            return True

    return [str(name) for name in network if name not in targets and is_read(str(name))]


def without_gaps(network: xr.Dataset) -> xr.Dataset:
    """The numeric variables, with each gap given one of the variable's values at random."""
    rng = np.random.default_rng(0)
    filled = network[[name for name, values in network.items() if values.dtype.kind in "fiu"]]
    for name, values in filled.items():
        if (gaps := values.isnull().values).any() and not gaps.all():
            others = rng.choice(values.values[~gaps], values.shape)
            filled[name] = values.copy(data=np.where(gaps, others, values.values))
    return filled
