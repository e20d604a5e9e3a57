"""The prospective scheme of White et al.: refit at each month's end, predict the next month."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, HeldWarning, require_count, warn
from exceedance.inference.fitting import fit
from exceedance.inference.parallel import map_tasks, named_task
from exceedance.models.draws import resolve_seed
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.monitoring.network import NetworkLike, as_network
from exceedance.monitoring.timeaxis import Period, instant, times_of, within


def predict_prospectively(
    model: SpaceTimeAR,
    data: NetworkLike,
    period: Period = None,
    *,
    train_from: Any = None,
    draws: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    fit_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """One-step draws for each month of `period`, from a fit to the data before that month.

    Parameters
    ----------
    model : SpaceTimeAR
        The model to refit.
    data : xarray.Dataset or pandas.DataFrame
        The network.
    period : str or (first, last), optional
        The times to predict; by default from the calendar month after training starts.
    train_from : str or datetime, optional
        Where training starts; by default where the data do.
    draws : int
        How many, over all chains.
    seed : int, optional
        Makes the result repeatable.
    progress : bool, optional
        Whether to show a progress bar; by default in terminals and notebooks.
    fit_options : dict, optional
        Options of `ex.fit`.

    Returns
    -------
    xarray.Dataset
        On (chain, draw, time, station). The coordinate `trained_until` gives each time's last
        training time.
    """
    if not isinstance(model, SpaceTimeAR):
        raise ExceedanceError("The prospective scheme is for SpaceTimeAR.")
    require_count("draws", draws)
    network = as_network(data)
    seed = resolve_seed(seed)
    times = times_of(network)
    start = times[0] if train_from is None else max(instant(train_from), times[0])
    if period is None:
        period = (str(start.to_period("M") + 1), None)
    wanted = times[within(times, period)]
    if wanted[0] <= start:
        raise ExceedanceError(
            f"There are no data to train on before {wanted[0]}. Start the period later."
        )
    usual = {"diagnose": "predictive"} if model._accelerated else {}
    options: dict[str, Any] = {"draws": 500, **usual} | (fit_options or {})
    if taken := sorted(options.keys() & {"period", "seed", "progress"}):
        raise ExceedanceError(f"The scheme sets each refit's {taken[0]}. Drop it from fit_options.")
    months = wanted.to_period("M")
    parts = map_tasks(
        _predict_month,
        [wanted[months == month] for month in months.unique()],
        model,
        network,
        start,
        draws,
        seed,
        options,
        label="Refitting month by month",
        progress=progress,
        threads=1,
    )
    first_month: dict[HeldWarning, str] = {}
    for month, (_, held) in zip(months.unique(), parts, strict=True):
        for warning in held:
            first_month.setdefault(warning, str(month))
    for (message, category), month in first_month.items():
        warn(f"In the refit for {month}: {message}", category)
    monthly = [part for part, _ in parts]
    return xr.concat(monthly, "time", coords="minimal", compat="override", join="exact")


def _predict_month(
    block: pd.DatetimeIndex,
    model: SpaceTimeAR,
    network: xr.Dataset,
    start: pd.Timestamp,
    draws: int,
    seed: int,
    options: dict[str, Any],
) -> tuple[xr.Dataset, list[HeldWarning]]:
    times = times_of(network)
    first = block[0]
    last = times[times < first][-1]
    fit_seed = int(np.random.SeedSequence([seed, first.year, first.month]).generate_state(1)[0])
    training = (str(start), str(last))
    # The months mostly warn of the same things, so the caller gives each warning once.
    with named_task(f"In the refit for {first:%Y-%m}", repeat=False) as held:
        fitted = fit(model, network, period=training, seed=fit_seed, progress=False, **options)
        part = fitted.predict(network, (str(first), str(block[-1])), draws=draws, seed=seed)
    return part.assign_coords(trained_until=("time", np.full(len(block), last.asm8))), held
