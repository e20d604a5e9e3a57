"""Fitting `SpaceTimeAR`, by the Gibbs sampler or by NUTS."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, require_choice, warn
from exceedance.inference import generic
from exceedance.inference.diagnostics import MIN_EFFECTIVE_DRAWS, Convergence, check_convergence
from exceedance.inference.family import Family, Request
from exceedance.inference.finishing import sampled_fit
from exceedance.inference.fit import Fit, Groups
from exceedance.inference.nuts import sample_nuts
from exceedance.inference.options import Options, for_nuts, method_options
from exceedance.inference.progress import progress_bar
from exceedance.inference.space_time import history
from exceedance.inference.space_time.changed import ChangedSpaceTimeFit
from exceedance.inference.space_time.fit import SpaceTimeFit
from exceedance.inference.space_time.gibbs import sample_gibbs
from exceedance.inference.traces import require_same_data
from exceedance.models.space_time.design import VARIANCE_GROUPS
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.models.space_time.predict import predictive_variables
from exceedance.models.space_time.problem import SpaceTimeProblem

if TYPE_CHECKING:
    from exceedance.inference.space_time.gaps import SeriesWithGaps

_BOTH = {"draws": 1000, "chains": 4, "target_accept": 0.9, "diagnose": "all"}
_IMPUTING = {"impute": False, "imputed_draws": 100}
_METHODS: dict[str, Options] = {
    "gibbs": _BOTH | _IMPUTING | {"tune": 200, "thin": None},
    "nuts": _BOTH | _IMPUTING | {"tune": 1000},
}
_RECORDED_IF_GIVEN = _IMPUTING | {"diagnose": "all"}
_MAX_THINNING = 24
# A sweep that completes the data costs a pass over them.
_MAX_AUGMENTED_THINNING = 4
# Sweeps with Student-t or correlated errors cost most, and have converged after about 30.
_TUNE_FOR_OTHER_ERRORS = 100
# With fewer draws than this, the largest of hundreds of R-hats exceeds 1.01 even if the draws are
# independent, so thinning cannot cure it.
_DRAWS_FOR_STEADY_R_HAT = 2000


def fit_space_time(request: Request) -> SpaceTimeFit:
    """Fit by "gibbs" or "nuts"; "auto" is Gibbs when the priors are conjugate.

    Gibbs keeps every `thin`-th sweep. By default it keeps all, and while the diagnostics fail it
    runs again for longer, with thinning. `diagnose="predictive"` judges convergence only on the
    variables that predictions use.

    `impute` draws missing values in each sweep, where otherwise their rows are left out, and
    keeps `imputed_draws` of them in all in the group `imputed`.
    """
    model = request.model
    method = request.method
    seed = request.seed
    require_choice("method", method, ("auto", *_METHODS))
    if method == "auto":
        method = "gibbs" if model.priors.conjugate else "nuts"
    if method == "gibbs" and not model.priors.conjugate:
        raise ExceedanceError(
            "The Gibbs sampler needs Normal, InverseGamma and InverseWishart priors, and a "
            'Gamma for nu. Use method="nuts".'
        )
    given = method_options(method, _METHODS, request.options)
    if method == "gibbs" and not model._paper_errors and request.options.get("tune") is None:
        given["tune"] = _TUNE_FOR_OTHER_ERRORS
    impute = given["impute"]
    diagnose = given["diagnose"]
    non_default = {
        name: given[name] for name, default in _RECORDED_IF_GIVEN.items() if given[name] != default
    }
    if impute and method == "nuts":
        raise ExceedanceError("impute=True needs the Gibbs sampler, and so conjugate priors.")
    problem = model.prepare(request.data, request.period)
    if problem.no_field:
        warn(f"Fitting without the spatial field, because {problem.no_field}.")
    if method == "nuts":
        options = for_nuts(given)
        groups = sample_by_nuts(problem, **options, seed=seed, progress=request.progress)
        convergence = _diagnosed(model, groups, diagnose)
        return _finished(request, problem, groups, method, options | non_default, convergence)
    series: dict[str, SeriesWithGaps] = {}
    if impute or not model._sufficient:
        from exceedance.inference.space_time import augmentation, gaps  # load Numba

        of = gaps.SeriesWithGaps.of
        series = {p: of(problem, problem.network, p, impute) for p in model.pollutants}
    options = {name: given[name] for name in ("draws", "tune", "chains")}

    def gibbs(thin: int) -> Groups:
        steps = options["tune"] + options["draws"]
        with progress_bar("Gibbs sampling", steps, request.progress) as advance:
            run: dict[str, Any] = options | {"seed": seed, "thin": thin, "advance": advance}
            if not series:
                return {"posterior": sample_gibbs(problem, **run)}
            kept = given["imputed_draws"] if impute else 0
            return augmentation.sample_augmented(problem, series, imputed_draws=kept, **run)

    thin = given["thin"] or 1
    most = _MAX_AUGMENTED_THINNING if series else _MAX_THINNING
    groups = gibbs(thin)
    convergence = _diagnosed(model, groups, diagnose)
    while given["thin"] is None and thin < most:
        if not (longer := _next_thinning(convergence, thin, options["draws"], options["chains"])):
            break
        thin = min(longer, most)
        groups = gibbs(thin)
        convergence = _diagnosed(model, groups, diagnose)
    options |= {"thin": thin} | non_default
    return _finished(request, problem, groups, method, options, convergence, series)


def _from_draws(request: Request, problem: SpaceTimeProblem, groups: Groups) -> SpaceTimeFit:
    if problem.model._sufficient:  # The draws may be of the graph's other form.
        require_same_data(request.trace, problem.pymc_model("sufficient"))
    convergence = _diagnosed(problem.model, groups, "all")
    return _finished(request, problem, groups, request.method, request.options, convergence)


def _diagnosed(model: SpaceTimeAR, groups: Groups, diagnose: str) -> Convergence:
    names = [str(name) for name in groups["posterior"] if "corr_factor" not in str(name)]
    if diagnose == "predictive":
        names = predictive_variables(model)
    return check_convergence(groups, names)


def _finished(
    request: Request,
    problem: SpaceTimeProblem,
    groups: Groups,
    method: str,
    options: Options,
    convergence: Convergence,
    series: "dict[str, SeriesWithGaps] | None" = None,
) -> SpaceTimeFit:
    counts = _row_counts(problem, series or {})
    notes = _notes(problem, counts, series if series and options.get("impute") else {})
    groups = groups | {"constant_data": counts} | history.group(problem)
    shorter_steps = "" if method == "gibbs" else " Try a higher target_accept."
    return sampled_fit(
        SpaceTimeFit, request, problem, groups, method, options,
        notes=notes, convergence=convergence, remedy=f"Ask for more draws.{shorter_steps}",
    )  # fmt: skip


def sample_by_nuts(problem: SpaceTimeProblem, **options: Any) -> Groups:
    """NUTS. On sufficient statistics it compiles once for each model and set of stations."""
    form = "sufficient" if problem.model._paper_errors else "rows"
    return sample_nuts(problem.pymc_model(form), **options)


def _next_thinning(convergence: Convergence, thin: int, draws: int, chains: int) -> int | None:
    """The thinning for a longer run, if one is needed and can help."""
    total = draws * chains
    too_few_draws = chains == 1 or total <= MIN_EFFECTIVE_DRAWS
    efficiency = convergence.table()["ess_bulk"].min() / total
    if too_few_draws or not convergence.problems or np.isnan(efficiency):
        return None
    if total < _DRAWS_FOR_STEADY_R_HAT and efficiency > 0.4:
        return None
    return max(2 * thin, math.ceil(0.5 * thin / efficiency))


def _row_counts(problem: SpaceTimeProblem, series: dict[str, "SeriesWithGaps"]) -> xr.Dataset:
    groups = VARIANCE_GROUPS[problem.model.variance]
    fitted = {
        p: series[p].used.T[-len(problem.times) :] if series else rows.complete
        for p, rows in problem.rows.items()
    }
    used = np.array([each.sum(axis=0) for each in fitted.values()])
    by_group = [
        np.bincount(rows.groups, fitted[p].sum(axis=1), len(groups)).astype(int)
        for p, rows in problem.rows.items()
    ]
    return xr.Dataset(
        {
            "used": (("pollutant", "station"), used),
            "left_out": (("pollutant", "station"), len(problem.times) - used),
            "rows_by_variance": (("pollutant", "variance_group"), np.array(by_group)),
        },
        {
            "pollutant": list(problem.rows),
            "station": problem.training.stations,
            "variance_group": groups,
        },
    )


def _notes(
    problem: SpaceTimeProblem, counts: xr.Dataset, imputing: dict[str, "SeriesWithGaps"]
) -> list[str]:
    notes = problem.notes
    for p, transform in problem.model.pollutants.items():
        used, left_out = (counts[name].sel(pollutant=p) for name in ("used", "left_out"))
        rest = f"{int(left_out.sum()):,} left out for a missing value, lag or covariate"
        if imputing:
            imputed = imputing[p].imputed.sum()
            rest = (
                f"{imputed:,} missing values imputed, {int(left_out.sum()) - imputed:,} left out "
                f"in or after outages; {imputing[p].weather_gaps:,} rows use expected weather"
            )
        notes.append(f"{p}: {int(used.sum()):,} rows used, {rest}.")
        if empty := list(used["station"].values[used.values == 0]):
            notes.append(f"{p}: no rows at {listing(empty)}, whose coefficients come from pooling.")
        floor = problem.training.pollutants[p].floor
        if transform == "log" and (zeros := np.sum(problem.rows[p].target == np.log(floor))):
            notes.append(f"{p}: {zeros:,} zeros read as {floor:g}, half the least positive value.")
        if transform != "identity" and problem.model.negative != "error":
            notes.append(f"{p}: any negative value is taken as {problem.model.negative}.")
    return notes


def _fit_changed(request: Request) -> Fit:
    options = method_options("nuts", generic.METHODS, request.options)
    problem = request.model.prepare(request.data, request.period)
    groups = generic.sample_graph(request, generic.training_graph(request, problem), options)
    return _changed_from_draws(replace(request, method="nuts", options=options), problem, groups)


def _changed_from_draws(request: Request, problem: SpaceTimeProblem, groups: Groups) -> Fit:
    counts = _row_counts(problem, {})
    groups = groups | {"constant_data": counts} | history.group(problem)
    fit = generic.finished(
        request, problem, groups, request.method, request.options, ChangedSpaceTimeFit
    )
    return replace(fit, record=fit.record.replace(notes=_notes(problem, counts, {})))


_CHANGED = Family(ChangedSpaceTimeFit, generic.METHODS, _fit_changed, _changed_from_draws)
FAMILY = Family(SpaceTimeFit, _METHODS, fit_space_time, _from_draws, _CHANGED)
