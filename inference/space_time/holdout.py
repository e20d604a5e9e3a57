"""The model selection of White et al., Section 3.3: hide station-hours, impute them, and score."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import (
    ConvergenceWarning,
    ExceedanceError,
    listing,
    require_count,
    warn,
)
from exceedance.inference.diagnostics import check_convergence
from exceedance.inference.parallel import map_tasks
from exceedance.inference.space_time.augmentation import sample_augmented
from exceedance.inference.space_time.gaps import SeriesWithGaps
from exceedance.models.draws import resolve_seed, stream
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.predict import predictive_variables
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, require_variables, station_values
from exceedance.monitoring.timeaxis import Period, times_of, within
from exceedance.posterior.verification.scores import energy_score, score_draws

_CHAINS = 2
# Scores are means over thousands of cases, and need less of the chains than estimates do.
_MAX_R_HAT = 1.1
_ENERGY_DRAWS = 200
_ENERGY_CASES = 100

Models = SpaceTimeAR | Sequence[SpaceTimeAR] | Mapping[str, SpaceTimeAR]


@dataclass(frozen=True)
class _Task:
    """What all candidates share. Cases are the hidden (time, station) pairs."""

    visible: xr.Dataset
    period: Period
    cases: pd.MultiIndex
    truth: xr.DataArray  # (pollutant, case)
    draws: int
    tune: int
    seed: int


def holdout_scores(
    models: Models,
    data: NetworkLike,
    period: Period = None,
    *,
    share: float = 0.1,
    draws: int = 400,
    tune: int = 100,
    use_filled: bool = False,
    seed: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Score candidates on the same random `share` of station-hours, which each must impute.

    This scores interpolation, since a hidden value is imputed from later hours too. Choose a
    forecaster with `ex.backtest`.

    Parameters
    ----------
    models : SpaceTimeAR, or a list or dict of them
        The candidates. All must have the same pollutants.
    data : xarray.Dataset or pandas.DataFrame
        The network.
    period : str or (first, last), optional
        The times to fit and to hide values in.
    share : float
        Of the station-hours with a value.
    draws, tune : int
        The draws in all, and the sweeps that each of two chains discards first.
    use_filled : bool
        Whether filled values are scored too, as in the paper.
    seed : int, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar; by default in terminals and notebooks.

    Returns
    -------
    pandas.DataFrame
        A row for each model: `energy_score` of the standardised pollutants together; for each
        pollutant `crps_`, `rmse_`, `mae_`, `coverage_` (of the 90% interval) and `cases_`; and
        `r_hat`.
    """
    named = _named(models)
    seed = resolve_seed(seed)
    if not 0 < share < 1:
        raise ExceedanceError(f"share must lie between 0 and 1, not {share!r}.")
    require_count("draws", draws, least=4 * _CHAINS)
    require_count("tune", tune)
    network = as_network(data)
    pollutants = list(next(iter(named.values())).pollutants)
    require_variables(network, pollutants, "pollutant")
    scored = network if use_filled else measured_only(network)
    values = np.stack([station_values(scored, name) for name in pollutants])
    times = times_of(network)
    eligible = np.flatnonzero(~np.isnan(values).all(axis=0) & within(times, period)[:, None])
    chosen = stream(seed, "holdout").choice(eligible, round(share * len(eligible)), replace=False)
    if not chosen.size:
        raise ExceedanceError(f"A share of {share:g} leaves no value to hide. Use a larger one.")
    hidden = np.zeros(values.shape[1:], dtype=bool)
    hidden.flat[chosen] = True
    time, station = np.nonzero(hidden)
    shown = xr.Variable(("time", "station"), ~hidden)
    task = _Task(
        visible=network.assign({name: network[name].where(shown) for name in pollutants}),
        period=period,
        cases=pd.MultiIndex.from_arrays([times[time], network["station"].values[station]]),
        truth=xr.DataArray(values[:, hidden], {"pollutant": pollutants}, ("pollutant", "case")),
        draws=draws,
        tune=tune,
        seed=seed,
    )
    outcomes = map_tasks(_scored, named.items(), task, label="Imputing", progress=progress)
    # Longer lags lose more cases at the start and after outages. All are judged on those left.
    shared = xr.concat([scores["crps"] for scores, _ in outcomes], "model").notnull().all("model")
    if lacking := [name for name in pollutants if not shared.sel(pollutant=name).any()]:
        raise ExceedanceError(
            f"No hidden value of {listing(lacking)} can be imputed by every model. Use a longer "
            "period, a larger share or shorter lags."
        )
    rows = [_row(scores, shared) | {"r_hat": r_hat} for scores, r_hat in outcomes]
    table = pd.DataFrame(rows, pd.Index(named, name="model"))
    table.attrs["seed"] = seed
    return table


def _named(models: Models) -> dict[str, SpaceTimeAR]:
    given = list(models.values()) if isinstance(models, Mapping) else models
    listed = list(given) if isinstance(given, Sequence) else [given]
    if not listed or not all(isinstance(model, SpaceTimeAR) for model in listed):
        raise ExceedanceError("Give a SpaceTimeAR, or a list or dict of them.")
    if len({frozenset(model.pollutants) for model in listed}) > 1:
        raise ExceedanceError("The models must have the same pollutants, to be scored alike.")
    if isinstance(models, Mapping):
        return dict(models)
    return {f"{number}: {_described(model)}": model for number, model in enumerate(listed, 1)}


def _described(model: SpaceTimeAR) -> str:
    transforms = ", ".join(f"{transform} {name}" for name, transform in model.pollutants.items())
    return f"{transforms}; lags {model.lags}; variance {model.variance}"


def _scored(candidate: tuple[str, SpaceTimeAR], task: _Task) -> tuple[xr.Dataset, float]:
    """One model's scores for each case, and its largest R-hat."""
    name, model = candidate
    if not model._accelerated:
        raise ExceedanceError(f"Imputing needs SpaceTimeAR's own graph, which {name} changes.")
    if not model.priors.conjugate:
        raise ExceedanceError(f"Imputing needs conjugate priors, which the model {name} lacks.")
    problem = model.prepare(task.visible, task.period)
    groups = sample_augmented(
        problem,
        {p: SeriesWithGaps.of(problem, task.visible, p, impute=True) for p in model.pollutants},
        imputed_draws=task.draws,
        draws=task.draws // _CHAINS,
        tune=task.tune,
        chains=_CHAINS,
        seed=task.seed,
        wanted=task.cases,
    )
    tree = xr.DataTree.from_dict({"posterior": groups["posterior"]})
    r_hat = float(check_convergence(tree, predictive_variables(model)).table()["r_hat"].max())
    if not r_hat <= _MAX_R_HAT:
        warn(
            f"The chains of the model {name} differ (R-hat {r_hat:.2f}). Raise draws and tune.",
            ConvergenceWarning,
        )
    truth = task.truth
    imputed = groups["imputed"]
    size = imputed.sizes["chain"] * imputed.sizes["draw"]
    drawn = xr.full_like(truth, np.nan, np.float32).expand_dims(draw=size).copy()
    for k, p in enumerate(truth["pollutant"].values):
        pairs = pd.MultiIndex.from_arrays([imputed[f"{c}_{p}"].values for c in ("time", "station")])
        drawn.values[:, k, task.cases.get_indexer(pairs)] = imputed[p].values.reshape(size, -1)
    return score_draws(drawn, truth).assign(energy=_energy(drawn, truth)), r_hat


def _energy(drawn: xr.DataArray, truth: xr.DataArray) -> xr.DataArray:
    """In parts and from fewer draws, as its memory grows with cases × draws²."""
    spread = truth.std("case")
    few = drawn.isel(draw=slice(None, None, -(-drawn.sizes["draw"] // _ENERGY_DRAWS))) / spread
    parts = (slice(at, at + _ENERGY_CASES) for at in range(0, truth.sizes["case"], _ENERGY_CASES))
    scores = [
        energy_score(few.isel(case=part), truth.isel(case=part) / spread, over=["pollutant"])
        for part in parts
    ]
    return xr.concat(scores, "case")


def _row(scores: xr.Dataset, shared: xr.DataArray) -> dict[str, float]:
    row = {"energy_score": float(scores["energy"].where(shared.all("pollutant")).mean())}
    for name in shared["pollutant"].values:
        own = scores.sel(pollutant=name).isel(case=shared.sel(pollutant=name).values)
        row |= {
            f"crps_{name}": float(own["crps"].mean()),
            f"rmse_{name}": float(np.sqrt((own["error"] ** 2).mean())),
            f"mae_{name}": float(abs(own["error"]).mean()),
            f"coverage_{name}": float(own["covered"].mean()),
            f"cases_{name}": own.sizes["case"],
        }
    return row
