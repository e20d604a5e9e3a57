"""`compare`: ArviZ's leave-one-out comparison, for fits that describe the same observations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice, silenced, warn
from exceedance.inference.fit import Fit
from exceedance.inference.forecaster.fit import ForecasterFit
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.groups import SAMPLE
from exceedance.models.base import Scope
from exceedance.monitoring.timeaxis import Period, period_bounds, within
from exceedance.monitoring.units import same_units

_METHODS = ("stacking", "BB-pseudo-BMA", "pseudo-BMA")


@dataclass(frozen=True)
class _Scored:
    """A fit's or a DataTree's pointwise log-likelihood, and what it describes."""

    terms: xr.DataArray  # on (chain, draw, term), with the terms' `time` if they have one
    kind: str | None
    observed: dict[str, np.ndarray]
    scope: Scope | None = None
    fitted_days: pd.DatetimeIndex | None = None
    held_out: bool = False  # then the only draw is each term's predictive density

    @classmethod
    def of(cls, idata: xr.DataTree) -> Self:
        group = idata["log_likelihood"].to_dataset()
        arrays = [values.transpose(*SAMPLE, ...) for values in group.values()]
        flat = [array.values.reshape(*array.shape[:2], -1) for array in arrays]
        terms = xr.DataArray(np.concatenate(flat, axis=-1), dims=(*SAMPLE, "term"))
        if len(arrays) == 1 and arrays[0].ndim == 3:
            along = {
                name: c.values
                for name, c in arrays[0].coords.items()
                if c.dims[:1] == arrays[0].dims[2:]
            }
            terms = terms.assign_coords({name: ("term", values) for name, values in along.items()})
        if "observed_total" in terms.coords:
            return cls(terms, None, {"total": terms["observed_total"].values})
        seen = idata["observed_data"].to_dataset() if "observed_data" in idata else xr.Dataset()
        seen = seen.sortby("pollutant") if "pollutant" in seen.dims else seen
        # A count that is unknown adds nothing, like one of no stations.
        observed = {
            str(name): np.nan_to_num(values.values.ravel()) for name, values in seen.items()
        }
        return cls(terms, group.attrs.get("terms"), observed)

    @property
    def times(self) -> pd.DatetimeIndex | None:
        dated = "time" in self.terms.coords and self.terms["time"].dtype.kind == "M"
        return pd.DatetimeIndex(self.terms["time"].values) if dated else None


def compare(
    fits: Mapping[str, Fit | xr.DataTree],
    data: Any = None,
    *,
    period: Period = None,
    method: str = "stacking",
    reference: str | None = None,
    guidance: Any = None,
) -> pd.DataFrame:
    """`az.compare`'s table, unrounded, best first. Densities are of the concentration itself.

    Fits of different days or different outcomes are refused. Leave-one-out takes days as
    independent given their inputs; `ex.evaluate` and `ex.backtest` do not. Leaving out a whole day
    of a network is unreliable, so compare fits of a network on a `period` after their
    own: `elpd` is then the sum of each hour's log predictive density, given the hours before it.

    Parameters
    ----------
    fits : mapping
        Two or more fits, by name. A plain DataTree may be among them, if it has the groups
        `log_likelihood` and `observed_data`, of the same values in the same order.
    data : pandas.DataFrame or xarray.Dataset, optional
        What the models were fitted to. It is needed for fits that hold no `log_likelihood`.
    period : str or (first, last), optional
        With `data`, compare on these days only: fitted ones, or for networks later ones.
    method : {"stacking", "BB-pseudo-BMA", "pseudo-BMA"}
        How the weights are computed, as in `az.compare`.
    reference : str, optional
        The fit that differences are taken from; by default the best.
    guidance : xarray.Dataset, pandas.DataFrame or "measured", optional
        With `data`, the archive for the forecasters that have learnt from one.

    Returns
    -------
    pandas.DataFrame
        A row for each fit.
    """
    import arviz_stats

    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ExceedanceError('Give two or more fits by name: {"gamma": fit_a, "sqrt": fit_b}.')
    require_choice("method", method, _METHODS)
    require_choice("reference", reference, [None, *fits])
    if (period is not None or guidance is not None) and data is None:
        raise ExceedanceError("To compare over a period or with guidance, pass the data too.")
    scored = {
        name: _of_tree(name, fit, period)
        if isinstance(fit, xr.DataTree)
        else _of_fit(name, fit, list(fits.values()), data, period, guidance)
        for name, fit in fits.items()
    }
    for first, other in combinations(scored, 2):
        pair = f"{first!r} and {other!r}"
        both = (scored[first], scored[other])
        if both[0].scope and both[1].scope:
            _require_same_outcome(pair, both[0].scope, both[1].scope)
            _require_same_training(pair, *both)
        _require_same_terms(pair, *both)
    results = {
        name: _held_out(each.terms) if each.held_out else _loo(name, each.terms)
        for name, each in scored.items()
    }
    # ArviZ exponentiates the terms, and a whole network's day underflows. A shift changes nothing.
    top = np.max([result.elpd_i.values for result in results.values()], axis=0)
    shifted = {name: replace(r, elpd_i=r.elpd_i - top) for name, r in results.items()}
    with np.errstate(all="ignore"):
        table = arviz_stats.compare(shifted, method=method, reference=reference, round_to="none")
    return table.assign(se=pd.Series({name: result.se for name, result in results.items()}))


def _of_tree(name: str, tree: xr.DataTree, period: Period) -> _Scored:
    if "log_likelihood" not in tree.children:
        raise ExceedanceError(
            f"{name!r} has no log_likelihood group. Add it with pm.compute_log_likelihood."
        )
    scored = _Scored.of(tree)
    if not scored.observed:
        raise ExceedanceError(f"{name!r} has no observed_data, so what it describes is unknown.")
    if period is None:
        return scored
    if scored.times is None:
        raise ExceedanceError(f"The terms of {name!r} have no coordinate time, to choose a period.")
    rows = within(scored.times, period)
    observed = {key: v.reshape(len(rows), -1)[rows].ravel() for key, v in scored.observed.items()}
    return replace(scored, terms=scored.terms.isel(term=rows), observed=observed)


def _of_fit(
    name: str, fit: Any, all_fits: list[Any], data: Any, period: Period, guidance: Any
) -> _Scored:
    if not isinstance(fit, Fit):
        raise ExceedanceError(
            f"{name!r} is a {type(fit).__name__}, not a fit. Pass what ex.fit returns, or a "
            "DataTree."
        )
    if "posterior" not in fit.idata:
        raise ExceedanceError(
            f'{name!r} has no posterior, as method="{fit.method}" gives only estimates. Fit it '
            'with method="nuts", or compare point fits by their .aic.'
        )
    if data is None and "log_likelihood" not in fit.idata:
        raise ExceedanceError(
            f"{name!r} holds no log-likelihood. Pass what it was fitted to: ex.compare(fits, data)."
        )
    scope = fit._scope
    fitted = None
    if isinstance(fit, ForecasterFit) and fit.training.guidance:
        data = fit.model._guided(data, guidance)
    begin = period_bounds(period)[0]
    if isinstance(fit, NetworkFit) and begin and begin > pd.Timestamp(fit.period[1]):
        idata = xr.DataTree.from_dict(fit._held_out_groups(data, period))
        return replace(_Scored.of(idata), scope=scope, held_out=True)
    if "observed_data" in fit.idata and not scope.network:
        fitted = fit.idata["observed_data"].to_dataset().indexes.get("time")
    idata = fit._for_comparison(all_fits, data, period or scope.period).idata
    scored = replace(_Scored.of(idata), scope=scope, fitted_days=fitted)
    times = pd.DatetimeIndex(scored.times)
    first, last = (pd.Timestamp(end) for end in scope.period or (times[0], times[-1]))
    beyond = (times < first.normalize()) | (times > last)
    if fitted is not None:
        beyond |= ~times.isin(fitted)
    if beyond.any():
        raise ExceedanceError(
            f"{name!r} was not fitted to {times[beyond][0]:%Y-%m-%d}, and leave-one-out holds for "
            "the fitted days alone. "
            + (
                "For held-out days, give a period that begins after the fit's."
                if scope.network
                else "Judge other days with ex.evaluate."
            )
        )
    if fit.problems:
        warn(f"{name!r} has not converged, so do not rely on its rank.")
    return scored


def _require_same_outcome(pair: str, first: Scope, second: Scope) -> None:
    if first.outcome != second.outcome:
        an_event = first.threshold is not None or second.threshold is not None
        hint = " ex.evaluate scores both on the exceedance." if an_event else ""
        raise ExceedanceError(
            f"{pair} describe different outcomes, {first.outcome} and {second.outcome}, so their "
            f"likelihoods cannot be compared.{hint}"
        )
    if first.threshold != second.threshold:
        raise ExceedanceError(
            f"{pair} describe different outcomes: values above {first.threshold:g} and above "
            f"{second.threshold:g}. Fit both with one threshold."
        )
    if not same_units(first.units, second.units):
        raise ExceedanceError(f"{pair} describe different outcomes: their units differ.")


def _require_same_training(pair: str, first: _Scored, second: _Scored) -> None:
    if first.held_out and second.held_out:
        return
    _require_same_days(pair, first.fitted_days, second.fitted_days)
    spans = [each.scope and each.scope.period for each in (first, second)]
    if spans[0] != spans[1]:
        a, b = (" to ".join(span or ()) for span in spans)
        raise ExceedanceError(
            f"{pair} were fitted to different days: {a}, and {b}. Fit both to one period."
        )


def _require_same_days(pair: str, first: pd.Index | None, second: pd.Index | None) -> None:
    if first is not None and second is not None and not first.equals(second):
        lone = first.symmetric_difference(second)
        # Rows without dates are counted from the year 1700.
        example = f", such as {lone[0]:%Y-%m-%d}" if len(lone) and lone[0].year > 1900 else ""
        raise ExceedanceError(
            f"{pair} were fitted to different days: {len(first)} and {len(second)}, with "
            f"{len(lone)} in only one{example}. Fit both to the same days: drop those that "
            "either lacks an input for, or start after the longest lag."
        )


def _require_same_terms(pair: str, first: _Scored, second: _Scored) -> None:
    a = first.terms
    b = second.terms
    other_kind = first.kind != second.kind and first.scope and second.scope
    if (
        other_kind
        or first.held_out != second.held_out
        or ("station" in a.coords) != ("station" in b.coords)
    ):
        raise ExceedanceError(f"{pair} hold different kinds of terms. Pass the data to compare.")
    _require_same_days(pair, first.times, second.times)
    if a.sizes["term"] != b.sizes["term"]:
        raise ExceedanceError(
            f"{pair} have {a.sizes['term']} and {b.sizes['term']} terms. Both need one for each "
            "of the same observations. A fit of a network has one a day, or in fit.for_checks "
            "one for each value."
        )
    shared = first.observed.keys() & second.observed.keys()
    seen = [
        np.concatenate([each.observed[name] for name in sorted(shared or each.observed)])
        for each in (first, second)
    ]
    if seen[0].shape != seen[1].shape or not np.allclose(seen[0], seen[1], 1e-9, 0):
        remedy = "Fit both to the same values in the same units, and let the model transform them."
        if "observed_total" in a.coords:
            remedy = (
                "A value counts only where its lags and covariates are known: fit both to "
                "ex.fill_from_neighbours(network), starting after the longest lag."
            )
        raise ExceedanceError(f"{pair} describe different outcomes: their values differ. {remedy}")


def _held_out(terms: xr.DataArray) -> Any:
    """Exact terms in ArviZ's form. Nothing was fitted to them, so nothing is subtracted."""
    from arviz_stats.utils import ELPDData

    days = terms.isel(chain=0, draw=0).drop_vars(list(terms.coords))
    return ELPDData(
        elpd=float(days.sum()), se=float(days.std() * days.size**0.5), p=0.0, n_samples=1,
        n_data_points=days.size, scale="log", warning=False, good_k=None, elpd_i=days,
    )  # fmt: skip


def _loo(name: str, terms: xr.DataArray) -> Any:
    import arviz_stats
    from arviz_stats.base import array_stats

    # From the terms, not from parameters as ArviZ would: a network's weights are not identified.
    total = terms.values.sum(axis=-1)
    idata = xr.DataTree.from_dict({"log_likelihood": xr.Dataset({"y": terms.variable})})
    with silenced("Estimated shape parameter of Pareto"), np.errstate(all="ignore"):
        efficiency = float(array_stats.ess(total, method="mean")) / total.size
        result = arviz_stats.loo(idata, pointwise=True, reff=min(1.0, efficiency))
    if high := int((result.pareto_k > result.good_k).sum()):
        warn(
            f"{name!r} has {high} of {result.n_data_points} terms with Pareto k above "
            f"{result.good_k:.2g}, so its elpd may be too high. Confirm it on held-out days; "
            "for a network, give a period after their own."
        )
    return replace(result, log_weights=None)
