"""From daily counts to the arrays of `ExceedanceHMM`: sequences, gaps and standardised weather."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, warn
from exceedance.core.spec import Spec
from exceedance.models.hmm.kernels import CountArrays
from exceedance.models.hmm.parameters import ParameterLayout
from exceedance.models.labels import Labels, Outcome
from exceedance.models.new_data import require_fitted_units
from exceedance.monitoring.daily.counts import COUNTS, CountsLike, as_counts
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.monitoring.timeaxis import DAY, Period, times_of, within


class CountSettings(Protocol):
    """What the design needs to know of an `ExceedanceHMM`."""

    states: int
    covariates: list[str]
    pollutants: list[str] | None
    emission: Any
    memory: bool
    missing: Any

    @property
    def transition_terms(self) -> list[str]: ...

    @property
    def all_covariates(self) -> list[str]: ...

    def learn(self, data: xr.Dataset) -> "CountTraining": ...


class CountTraining(Spec):
    """What a fit stores about its data, so that new days are treated as the fitted ones were."""

    pollutants: list[str]
    centres: dict[str, float]
    scales: dict[str, float]
    units: dict[str, str]
    standard: str
    thresholds: str


@dataclass(frozen=True)
class CountDesign:
    """The days that a model sees, as checked `counts` and as the kernel's `series`."""

    counts: xr.Dataset
    series: CountArrays
    training: CountTraining
    wanted: np.ndarray  # the days of the period asked for; the others only inform the states
    notes: list[str]
    own_scaling: bool  # whether `training` comes from these days
    likelihood: str = "scan"

    @property
    def layout(self) -> ParameterLayout:
        return ParameterLayout.of(self.series)

    @property
    def times(self) -> pd.DatetimeIndex:
        return times_of(self.counts)

    @property
    def operating(self) -> np.ndarray:
        """On (pollutant, time). Unlike `series.n`, it includes days whose count is unknown."""
        return self.counts["operating"].values.T

    @property
    def observed(self) -> np.ndarray:
        """The wanted days that have a count of some pollutant."""
        return self.wanted & self.series.n.any(axis=0)

    def labels(self, kind: str = "paths") -> Labels:
        """Of draws of the wanted days' counts, as `ex.posterior` takes them."""
        days = self.counts.isel(time=self.wanted).reset_coords(drop=True)
        measured = np.where(self.series.n > 0, self.series.y, np.nan).T[self.wanted]
        cells = np.full(self.series.y.T.shape, -1)
        cells[self.wanted] = np.arange(measured.size).reshape(measured.shape)
        return Labels(
            times_of(days),
            days[["pollutant"]].drop_attrs(),
            {"exceeding": Outcome("exceeding", {}, measured, cells)},
            {"kind": kind, "standard": self.training.standard},
            {"operating": days["operating"]},
        )


def make_design(
    model: CountSettings,
    data: CountsLike,
    period: Period = None,
    training: CountTraining | None = None,
) -> CountDesign:
    """For fitting, the period alone. With a fit's `training`, the days around it too."""
    counts = as_counts(data)
    wanted = within(times_of(counts), period)
    if training is None:
        counts = counts.isel(time=wanted)
        wanted = wanted[wanted]
    counts = _chosen(counts, model, training)
    notes: list[str] = []
    first = _sequence_starts(counts, wanted, notes, model.memory)
    counts = counts.assign_coords(sequence=("time", first.cumsum() - 1))
    counts, kept = _with_complete_covariates(counts, model, wanted, notes)
    first = (first | ~np.roll(kept, 1))[kept]
    counts = counts.isel(time=kept).assign_coords(sequence=("time", first.cumsum() - 1))

    y, n = (counts[name].values.T.astype(float) for name in COUNTS)
    n[np.isnan(y)] = 0
    for name, absent in zip(counts["pollutant"].values, (n == 0).sum(axis=1), strict=True):
        if absent:
            notes.append(f"{name} has no count on {absent} day(s), which add nothing for it.")
    own_scaling = training is None
    if training is None:
        training = model.learn(counts)
    else:
        _require_same_meaning(counts, training)

    def regressors(names: list[str]) -> np.ndarray:
        rows = [(counts[c].values - training.centres[c]) / training.scales[c] for c in names]
        return np.array([np.ones(len(first)), *rows])

    series = CountArrays(
        regressors(model.covariates),
        regressors(model.transition_terms[1:]),
        np.ascontiguousarray(np.nan_to_num(y)),
        np.ascontiguousarray(n),
        first.astype(float),
        model.states,
        model.memory,
        model.emission == "beta-binomial",
    )
    return CountDesign(counts, series, training, wanted[kept], notes, own_scaling)


def _chosen(counts: xr.Dataset, model: CountSettings, training: CountTraining | None) -> xr.Dataset:
    """The model's pollutants and covariates, and any sequence labels."""
    held = counts["pollutant"].values.tolist()
    pollutants = training.pollutants if training else model.pollutants or held
    for name in pollutants:
        require_choice("pollutant", name, held)
    names = model.all_covariates
    counts = counts.reset_coords([name for name in names if name in counts.coords])
    require_variables(counts.drop_vars(COUNTS), names, "covariate")
    labels = ["sequence"] if "sequence" in counts.variables else []
    for name in [*names, *labels]:
        if counts[name].dims != ("time",):
            raise ExceedanceError(f"{name} must have one value a day, on the dimension time alone.")
    chosen = counts.reset_coords()[[*COUNTS, *names, *labels]].sel(pollutant=pollutants).compute()
    return chosen.assign({name: chosen[name].astype(float) for name in names})


def _sequence_starts(
    counts: xr.Dataset, wanted: np.ndarray, notes: list[str], memory: bool
) -> np.ndarray:
    """A sequence starts where the label `sequence` changes, and after a gap in the dates."""
    times = times_of(counts)
    labels = np.zeros(len(times))
    if "sequence" in counts.variables:
        labels = pd.factorize(counts["sequence"].values)[0]
        if (labels < 0).any():
            raise ExceedanceError(f"`sequence` has no label on {times[labels.argmin()]:%Y-%m-%d}.")
    declared = np.r_[True, np.diff(labels) != 0]
    gaps = np.r_[False, times[1:] - times[:-1] > DAY] & ~declared
    if memory and (breaks := np.flatnonzero(gaps & wanted)).size:
        before = times[breaks[0] - 1]
        notes.append(
            f"The dates have {len(breaks)} gap(s), the first after {before:%Y-%m-%d}. "
            "The day after a gap starts a new sequence, from the initial distribution. To carry "
            "the state across, add the absent days with their covariates and operating = 0; to "
            "confirm the break, label the days with a variable `sequence`."
        )
        warn(notes[-1])
    return declared | gaps


def _with_complete_covariates(
    counts: xr.Dataset, model: CountSettings, wanted: np.ndarray, notes: list[str]
) -> tuple[xr.Dataset, np.ndarray]:
    """The counts under the model's rule for missing covariates, and the days to keep."""
    times = times_of(counts)
    kept = np.ones(len(times), dtype=bool)
    for name in model.all_covariates:
        values = counts[name].values
        if np.isinf(values).any():
            day = times[np.isinf(values).argmax()]
            raise ExceedanceError(f"{name} is infinite on {day:%Y-%m-%d}. Mark it missing, as NaN.")
        absent = np.isnan(values)
        if not absent.any():
            continue
        reported = absent & wanted
        day = times[reported.argmax()]
        where = f"{name} is missing on {reported.sum()} day(s), first on {day:%Y-%m-%d}"
        if model.missing == "interpolate":
            by_sequence = pd.Series(values).groupby(counts["sequence"].values)
            values = by_sequence.transform(lambda v: v.interpolate(limit_direction="both")).values
            counts = counts.assign({name: counts[name].copy(data=values)})
            if (still := np.isnan(values) & wanted).any():
                raise ExceedanceError(
                    f"{name} has no value in the whole sequence of "
                    f"{times[still.argmax()]:%Y-%m-%d}, so it cannot be interpolated. "
                    'Use missing="skip".'
                )
        elif model.missing == "error" and reported.any():
            raise ExceedanceError(
                f'The covariate {where}. Fill it in, or give the model missing="interpolate" '
                '(linearly in time) or missing="skip" (leave those days out).'
            )
        if reported.any():
            done = "interpolated" if model.missing == "interpolate" else "left out"
            notes.append(f"{where}; they were {done}.")
        kept &= ~np.isnan(values)
    if not (kept & wanted).any():
        raise ExceedanceError("No day has all of the covariates. Use fewer, or another period.")
    return counts, kept


def _described(counts: xr.Dataset, key: str) -> str:
    return str(counts["exceeding"].attrs.get(key) or counts.attrs.get(key, ""))


def measure_training(counts: xr.Dataset, names: list[str]) -> CountTraining:
    for name in names:
        if np.ptp(counts[name].values) == 0:
            raise ExceedanceError(f"The covariate {name} is the same on every day. Leave it out.")
    return CountTraining(
        pollutants=counts["pollutant"].values.tolist(),
        centres={name: float(counts[name].mean()) for name in names},
        scales={name: float(counts[name].std(ddof=1)) for name in names},
        units={name: str(counts[name].attrs.get("units", UNKNOWN_UNITS)) for name in names},
        standard=_described(counts, "standard"),
        thresholds=_described(counts, "thresholds"),
    )


def _limits_of(pollutant: str, thresholds: str) -> list[str]:
    """Those of `ex.daily_counts`'s attribute `thresholds` that are this pollutant's."""
    return sorted(t for t in thresholds.split("; ") if t.startswith(f"{label(pollutant)} "))


def _require_same_meaning(counts: xr.Dataset, training: CountTraining) -> None:
    standard = _described(counts, "standard")
    if standard and training.standard and standard != training.standard:
        raise ExceedanceError(
            f"These are counts of {standard}, but the fit is of {training.standard}. Count again."
        )
    # Names do not tell standards apart: all unnamed ones are "custom".
    for name in training.pollutants:
        now = _limits_of(name, _described(counts, "thresholds"))
        then = _limits_of(name, training.thresholds)
        if now and then and now != then:
            raise ExceedanceError(
                f"These are counts of {' or '.join(now)}, but the fit is of "
                f"{' or '.join(then)}. Count again."
            )
    for name, fitted in training.units.items():
        require_fitted_units(name, counts[name].attrs.get("units"), fitted)
