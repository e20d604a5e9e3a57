"""ArviZ's groups of predictive draws, observations and log-likelihoods, in one form for all."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference.graph import LikelihoodTerms
from exceedance.models.labels import Labels, place_dim

_MAX_GROUP_BYTES = 400 * 2**20
SAMPLE = ("chain", "draw")
FEWER = "Use fewer, or a shorter period."


def require_room(size: int, what: str, remedy: str) -> None:
    if size > _MAX_GROUP_BYTES:
        raise ExceedanceError(
            f"{what} would take {size / 2**20:,.0f} MB, above the limit of "
            f"{_MAX_GROUP_BYTES / 2**20:.0f} MB. {remedy}"
        )


def sample_coords(posterior: xr.Dataset) -> dict[str, Any]:
    return {dim: posterior[dim].values for dim in SAMPLE}


def block_terms(
    terms: np.ndarray, posterior: xr.Dataset, times: Any, totals: np.ndarray, **more: np.ndarray
) -> xr.Dataset:
    """A network's `log_likelihood`, from terms on (chain, draw, block).

    The blocks' `totals` of the values let `ex.compare` see whether fits scored the same values.
    """
    along = {"time": np.asarray(times), **more, "block": np.arange(len(totals))}
    coords = {name: ("block", v) for name, v in (along | {"observed_total": totals}).items()}
    variables = {"concentration": ((*SAMPLE, "block"), terms)}
    return xr.Dataset(variables, sample_coords(posterior) | coords)


def day_terms(name: str, terms: np.ndarray, posterior: xr.Dataset, days: pd.Index) -> xr.Dataset:
    """The `log_likelihood` of a model of days, from terms on (chain, draw, time)."""
    return xr.Dataset({name: ((*SAMPLE, "time"), terms)}, sample_coords(posterior) | {"time": days})


def matched_groups(
    draws: xr.Dataset,
    measured: Mapping[str, np.ndarray],
    terms: Mapping[str, np.ndarray] | None = None,
    *,
    network: bool,
) -> dict[str, xr.Dataset]:
    """Draws, observations and any log-likelihood `terms`, at the values that have them all.

    `measured` is on (time, place) and `terms` on (chain, draw, time, place). A network's values
    run along `row_<pollutant>`. Days keep their dimensions unless gaps leave them ragged.
    """
    place = place_dim(draws)
    groups = {"posterior_predictive": xr.Dataset(), "observed_data": xr.Dataset()}
    groups |= {"log_likelihood": xr.Dataset()} if terms else {}
    for name, values in measured.items():
        arrays = {"posterior_predictive": draws[name].values, "observed_data": values}
        arrays |= {"log_likelihood": terms[name]} if terms else {}
        firsts = [array.reshape(-1, *values.shape)[0] for array in arrays.values()]
        known = ~np.isnan(firsts).any(axis=0)
        if not known.any():
            raise ExceedanceError(f"No measured value of {name} has a prediction in that period.")
        days = known.any(axis=1)
        times = draws["time"].values
        places = draws[place].values
        pick: tuple[Any, ...]
        coords: dict[str, Any]
        if not network and len(places) == 1:
            pick = (days, 0)
            dims = ["time"]
            coords = {"time": times[days]}
        elif not network and known[days].all():
            pick = (days, slice(None))
            dims = ["time", place]
            coords = {"time": times[days], place: places}
        else:
            row = f"row_{name}"
            pick = np.nonzero(known)
            dims = [row]
            suffix = f"_{name}" if network else ""
            coords = {
                row: np.arange(known.sum()),
                f"time{suffix}": (row, times[pick[0]]),
                f"{place}{suffix}": (row, places[pick[1]]),
            }
        for group, array in arrays.items():
            lead = SAMPLE[: array.ndim - 2]
            groups[group][name.replace("/", " per ")] = xr.DataArray(
                array[..., *pick], coords, (*lead, *dims), attrs={} if lead else draws[name].attrs
            )
    if terms and network:  # ArviZ stacks the pollutants, and fails on labels that only one has.
        groups["log_likelihood"] = groups["log_likelihood"].reset_coords(drop=True)
    return {
        name: group if name == "observed_data" else group.assign_coords(sample_coords(draws))
        for name, group in groups.items()
    }


def daily_groups(
    terms: LikelihoodTerms,
    labels: Labels,
    posterior: xr.Dataset,
    network: bool,
    values: np.ndarray | None = None,
) -> dict[str, xr.Dataset]:
    """A graph's `log_likelihood` with a term for each day, and for days their `observed_data`.

    `values`, on (draw, day), take the place of the terms at the posterior's draws.
    """
    numbers, days = pd.factorize(labels.times.normalize())

    def by_day(grids: Iterable[np.ndarray]) -> np.ndarray:
        return np.bincount(numbers, sum(np.nansum(grid, axis=1) for grid in grids), len(days))

    scored = {name: ~np.isnan(grid) for name, grid in next(terms.each_draw(posterior)).items()}
    if not (used := by_day(scored.values()) > 0).any():
        raise ExceedanceError("No measured value has all its inputs. Choose another period.")
    if values is None:
        values = np.array([by_day(grids.values()) for grids in terms.each_draw(posterior)])
    values = values[:, used].reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    if network:
        totals = by_day(
            labels.outcomes[name].measured * (cells[:, :1] if name in terms.joint else cells)
            for name, cells in scored.items()
        )
        return {"log_likelihood": block_terms(values, posterior, days[used], totals[used])}
    place = place_dim(labels.places)
    observed = xr.Dataset(
        {o.variable: (("time", place), o.measured[used]) for o in labels.outcomes.values()},
        {"time": days[used], place: labels.places[place].values},
    )
    likelihood = day_terms(" and ".join(map(str, observed)), values, posterior, days[used])
    return {
        "log_likelihood": likelihood.assign_attrs({"terms": "one-step"} if terms.joint else {}),
        "observed_data": observed.squeeze("station", drop=True) if place == "station" else observed,
    }


def held_out_groups(
    terms: LikelihoodTerms, labels: Labels, posterior: xr.Dataset, by_day: bool
) -> dict[str, xr.Dataset]:
    """A network's `log_likelihood`, with each day's predictive density as its only draw.

    The draws are averaged step by step unless `by_day`: over a day, one may outweigh all others.
    """
    days = pd.factorize(labels.times.normalize())[0]
    blocks = days if by_day else np.arange(len(days))
    total = np.full(blocks[-1] + 1, -np.inf)
    for grids in terms.each_draw(posterior):
        steps = np.nansum(np.hstack(list(grids.values())), axis=1)
        total = np.logaddexp(total, np.bincount(blocks, steps))
    means = total - np.log(posterior.sizes["chain"] * posterior.sizes["draw"])
    values = means if by_day else np.bincount(days, means)
    return daily_groups(terms, labels, posterior.isel(chain=[0], draw=[0]), True, values[None])


def pointwise_groups(
    each: list[dict[str, np.ndarray]],
    joint: set[str],
    labels: Labels,
    drawn: xr.Dataset,
    network: bool,
) -> dict[str, xr.Dataset]:
    """`matched_groups` for `each` draw's terms. Values that share one are checked in total."""
    found = {}
    for name, outcome in labels.outcomes.items():
        values = drawn[[name]].sel(time=labels.times)
        measured = outcome.measured
        grids = np.array([grid[name] for grid in each]).reshape(*values[name].shape[:3], -1)
        if name in joint:
            place = place_dim(values)
            values = values.where(xr.DataArray(~np.isnan(measured), dims=("time", place)))
            values = values.sum(place, keep_attrs=True).expand_dims({place: ["all"]}, axis=-1)
            measured = np.nansum(measured, axis=1, keepdims=True)
            grids = grids[..., :1]
        found[name] = matched_groups(values, {name: measured}, {name: grids}, network=network)
    names = next(iter(found.values()))
    return {n: xr.merge([part[n] for part in found.values()], join="outer") for n in names}
