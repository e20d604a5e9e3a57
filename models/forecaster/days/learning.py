"""The fast fit of the days' regressions."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from exceedance.models.draws import stream
from exceedance.models.forecaster.days import estimates
from exceedance.models.forecaster.days.cases import Cases, cases_of
from exceedance.models.forecaster.days.estimates import DayEstimates, standardised
from exceedance.models.forecaster.days.horizons import Horizons, weight
from exceedance.models.forecaster.days.scaling import MAX_Z, Design, Scaling, robust_rms
from exceedance.models.forecaster.days.series import DailySeries
from exceedance.models.forecaster.days.solver import Coefficients, Solution, solve
from exceedance.models.forecaster.days.terms import Terms, group_numbers
from exceedance.models.forecaster.hours.terms import season
from exceedance.models.forecaster.priors import ForecasterPriors
from exceedance.models.gap_filling import mean_present

# The errors' correlations are those of at most so many of the last days.
_CORRELATED_DAYS = 3 * 365
_STORED = Scaling.DIMS | {
    "network_sd": ("summary",),
    "station_sd": ("station_summary",),
    "level": ("summary",),
    "offsets": ("station_summary", "station"),
    "network_scores": ("day", "summary"),
    "station_scores": ("day", "station_summary", "station"),
}

type Arrays = dict[str, np.ndarray]


@threadpool_limits.wrap(limits=1, user_api="blas")
def learn_days(
    terms: Terms,
    horizons: Horizons,
    priors: ForecasterPriors,
    series: DailySeries,
    runs: xr.Dataset | None,
    days: pd.DatetimeIndex,
    draws: int,
    seed: int,
    advance: Callable[[], None] = lambda: None,
) -> tuple[DayEstimates, xr.Dataset]:
    """The estimates, and the posterior with its draws along `sample`."""
    found = []
    with ThreadPoolExecutor(2) as pool:
        for k, cases in enumerate(cases_of(terms, horizons, series, runs, days)):
            learner = _Learner(terms, priors, cases, int(horizons.hours[k]), draws, seed)
            found.append([pool.submit(learner, p) for p in range(len(series.powers))])
            for earlier in found[-2] if k else ():  # so that few horizons' cases are in memory
                earlier.result()
            advance()
    arrays = [[each.result() for each in row] for row in found]
    coords = estimates.coordinates(terms, horizons)
    dims = {name: ("sample", *own) for name, (own, _) in estimates.PARAMETERS.items()}
    posterior = xr.Dataset(estimates.stacked(arrays, dims), coords).transpose("sample", ...)
    stored = xr.Dataset(estimates.stacked(arrays, _STORED)).assign(posterior.mean("sample"))
    stored["season"] = (
        ("pollutant", "station_summary", "station", "harmonic"),
        _seasons(terms, series),
    )
    return DayEstimates(terms, horizons, priors, stored), posterior


@dataclass(frozen=True)
class _Learner:
    terms: Terms
    priors: ForecasterPriors
    cases: Cases
    hours: int
    draws: int
    seed: int

    def __call__(self, pollutant: int) -> Arrays:
        """What is stored of one pollutant's regressions, and their draws."""
        case = Cases(*(values[pollutant] for values in vars(self.cases).values()))
        scaling = Scaling.of(self.terms, case.inputs, case.station_inputs)
        design = scaling.training_design(self.terms, case.inputs, case.station_inputs)
        network_sd = _sd(case.network)
        station_sd = _sd(case.stations.swapaxes(1, 2).reshape(-1, case.stations.shape[1]))
        network = standardised(case.network, network_sd)
        stations = standardised(case.stations, station_sd[:, None])
        of_network = [self._network(design, outcome) for outcome in network.T]
        of_stations = [
            self._stations(design, stations[:, k], network[:, k]) for k in range(len(station_sd))
        ]

        rng = stream(self.seed, f"days {self.hours}", pollutant)
        found = {
            "network_sd": network_sd,
            "station_sd": station_sd,
            "level": mean_present(case.level, 0),
            "offsets": mean_present(case.offsets, 0),
            "network_scores": _normal_scores(of_network, self.priors.day_nu)[..., 0],
            "station_scores": _normal_scores(of_stations, self.priors.station_nu),
        }
        for solutions, names in (
            (of_network, estimates.NETWORK_PARAMETERS),
            (of_stations, estimates.STATION_PARAMETERS),
        ):
            drawn = [solution.draws(self.draws, rng) for solution in solutions]
            found |= {n: np.stack([d[key] for d in drawn], 1) for n, (_, key) in names.items()}
        found["network_log_sigma"] = found["network_log_sigma"][..., 0]
        return vars(scaling) | {name: values.astype(np.float32) for name, values in found.items()}

    def _coefficients(self, values: np.ndarray, groups: dict[str, str]) -> Coefficients:
        centres = estimates.prior_centres(groups, self.priors)
        return Coefficients(values, group_numbers(groups)[0], centres)

    def _solver(self, nu: float) -> Callable[..., Solution]:
        power = float(weight(np.array(self.hours)))
        return partial(solve, nu=nu, weight=power, spread_sd=self.priors.day_spread)

    def _network(self, design: Design, outcome: np.ndarray) -> Solution:
        return self._solver(self.priors.day_nu)(
            outcome[:, None],
            self._coefficients(design.network_terms[:, None], self.terms.network),
            self._coefficients(np.empty((len(outcome), 0)), {}),
            design.network_spread_terms[:, None],
        )

    def _stations(self, design: Design, outcome: np.ndarray, network: np.ndarray) -> Solution:
        shared = np.clip(np.nan_to_num(network), -MAX_Z, MAX_Z)[:, None]
        offsets = design.station_spread_terms[..., 0]
        return self._solver(self.priors.station_nu)(
            outcome,
            self._coefficients(
                np.dstack([design.pooled_terms, offsets * shared]), self.terms.pooled
            ),
            self._coefficients(np.c_[design.local_terms, shared], self.terms.local),
            np.dstack([design.station_spread_terms, shared + 0 * offsets]),
        )


def _normal_scores(solutions: list[Solution], nu: float) -> np.ndarray:
    """On (day, summary, unit): the errors less their day's shared tail, and 0 for gaps.

    Those are the normal part of a multivariate Student-t, and an outlier has little effect on them.
    """
    errors = np.stack([each.errors[-_CORRELATED_DAYS:] for each in solutions], axis=1)
    count = (~np.isnan(errors)).sum(axis=(1, 2), keepdims=True)
    squares = (np.nan_to_num(errors) ** 2).sum(axis=(1, 2), keepdims=True)
    return np.nan_to_num(errors) * np.sqrt((nu + count) / (nu + squares))


def _sd(values: np.ndarray) -> np.ndarray:
    """Each column's robust scale; 0 if it is empty, or holds only rounding error."""
    size = np.nan_to_num(robust_rms(values))
    return np.where(size > 1e-9, size, 0)


def _seasons(terms: Terms, series: DailySeries) -> np.ndarray:
    """Each station's annual harmonics, for days beyond the last horizon."""
    values = np.moveaxis(series.outcomes(0)[0], 0, -1)
    x = np.c_[np.ones(len(series.days)), season(series.days)]
    known = ~np.isnan(values) & terms.training.seasonal
    gram = np.tensordot(known, x[:, :, None] * x[:, None], 1)
    centred = np.where(known, values - mean_present(values, -1)[..., None], 0)
    # A ridge with the weight of ten days keeps a station with a short record from extrapolating.
    return np.linalg.solve(gram + 10 * np.eye(5), (centred @ x)[..., None])[..., 1:, 0]
