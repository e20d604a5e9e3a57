"""Every kind of draw and density, against one multivariate normal of all days and places."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from field_cases import BETA, daily_network, dense_covariance, km_between, known_fit
from scipy import stats

import exceedance as ex
from exceedance.inference.field import interpolation

DAYS, DRAWS = 14, 6000
NETWORK = daily_network(DAYS, 5, gaps=0.15)
NETWORK["pm10"][6] = np.nan
MODEL = ex.SpaceTimeGP(pollutant="pm10", covariates=["altitude"], calendar=["sunday"], lags=0)
FIT = known_fit(NETWORK, MODEL, seasonal=True)
# The last is at the first station's spot, under another name.
PLACES = pd.DataFrame(
    {
        "station": ["A", "B", "C"],
        "latitude": [
            *(NETWORK["latitude"].values[1] + [0.05, 0.06]),
            NETWORK["latitude"].values[0],
        ],
        "longitude": [
            *(NETWORK["longitude"].values[1] + [0.05, 0.07]),
            NETWORK["longitude"].values[0],
        ],
        "altitude": [300.0, 700.0, 500.0],
    }
)
SITES = NETWORK[["latitude", "longitude", "altitude"]].drop_vars("region").to_dataframe()
ALL = pd.concat([SITES.reset_index(), PLACES])


def terms(days, places):
    sunday = pd.date_range("2023-01-01", periods=days).day_of_week == 6
    altitude = (places["altitude"].to_numpy() - SITES["altitude"].mean()) / SITES["altitude"].std(
        ddof=0
    )
    return np.stack(np.broadcast_arrays(1.0, sunday[:, None], altitude), -1).reshape(-1, 3)


def given(seen, places, local=None, prior=None):
    """The mean and covariance of all roots on (time × place), from those in `seen`."""
    x = terms(len(seen), places)
    covariance = dense_covariance(km_between(places), len(seen), local=local, seasonal=True)
    mean = x @ [BETA[name] for name in ("level", "sunday", "altitude")]
    if prior:
        mean, covariance = x @ prior[0], covariance + x * prior[1] ** 2 @ x.T
    known = ~np.isnan(seen.ravel())
    gain = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known]).T
    return mean + gain @ (seen.ravel() - mean)[known], covariance - gain @ covariance[known]


def roots(days=DAYS, places=5, until=DAYS):
    seen = np.full((days, places), np.nan)
    seen[:until, :5] = np.cbrt(NETWORK["pm10"].values[:until])
    return seen


def assert_normal(draws, mean, covariance, cells):
    cells = np.ravel(cells)
    values = np.cbrt(np.asarray(draws, float)).reshape(-1, len(cells))
    mean, covariance = mean[cells], covariance[np.ix_(cells, cells)]
    free = np.diag(covariance) > 1e-9
    np.testing.assert_allclose(values[:, ~free] - mean[~free], 0, atol=1e-5)
    root = np.linalg.cholesky(covariance[np.ix_(free, free)])
    white = np.linalg.solve(root, (values - mean)[:, free].T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(len(values))
    assert np.abs(np.cov(white) - np.eye(len(white))).max() < 5.5 / np.sqrt(len(values))


def cells(days, places):
    return np.arange(days * places).reshape(days, places)


def test_interpolation_is_the_conditional_normal_at_stations_and_between_them():
    drawn = FIT.interpolate(NETWORK, ALL, ("2023-01-04", "2023-01-09"), draws=DRAWS, seed=1)
    assert_normal(drawn["pm10"], *given(roots(places=8), ALL), cells(DAYS, 8)[3:9])
    assert drawn.sizes == {"chain": 2, "draw": DRAWS // 2, "time": 6, "station": 8}


def test_the_smooth_field_has_no_local_parts():
    drawn = FIT.interpolate(NETWORK, PLACES[:2], draws=DRAWS, seed=1, local=False)
    normal = given(roots(places=7), ALL[:7], local=np.arange(7) < 5)
    assert_normal(drawn["pm10"], *normal, cells(DAYS, 7)[:, 5:])


@pytest.mark.parametrize("start", [10, DAYS, DAYS + 2])
@pytest.mark.parametrize("at", [None, ALL], ids=["stations", "places"])
def test_a_forecast_is_the_conditional_normal_given_the_days_before_it(start, at):
    first = pd.Timestamp("2023-01-01") + pd.Timedelta(days=start)
    drawn = FIT.forecast(NETWORK, first, steps=3, draws=DRAWS, seed=1, at=at)
    count = 5 if at is None else 8
    normal = given(roots(start + 3, count, min(start, DAYS)), ALL[:count])
    assert_normal(drawn["pm10"], *normal, cells(start + 3, count)[start:])


@pytest.mark.parametrize("forecast", [False, True])
def test_marginals_are_each_places_conditional_normal(forecast):
    found = FIT.marginals(
        NETWORK, ALL, ("2023-01-10", "2023-01-12"), forecast=forecast, threshold=35, draws=DRAWS,
        seed=1,
    ).compute()  # fmt: skip
    mean, covariance = given(roots(places=8, until=9 if forecast else DAYS), ALL)
    asked = cells(DAYS, 8)[9:12]
    sd = np.sqrt(np.maximum(covariance.diagonal()[asked], 1e-12))
    exact = stats.norm.sf(np.cbrt(35), mean[asked], sd)
    np.testing.assert_allclose(found["probability"][:, 5:], exact[:, 5:], atol=0.01)
    np.testing.assert_allclose(found["probability"], exact, atol=0.025)
    np.testing.assert_allclose(
        np.cbrt(found["pm10"]).mean(("chain", "draw"), dtype=float), mean[asked], atol=1e-3
    )
    for place in np.flatnonzero((sd > 1e-3).any(axis=0)):
        # Mirror images are no further draws, so a few of the paths are picked at random.
        picked = found["pm10"].values[0, np.random.default_rng(1).permutation(DRAWS)[: DRAWS // 4]]
        assert_normal(picked[..., place], mean, covariance, asked[:, place])


def test_a_one_step_draw_knows_the_days_before_it():
    drawn = FIT.predict(NETWORK, draws=DRAWS, seed=1)["pm10"]
    for day in (0, 7, 13):
        assert_normal(drawn[:, :, day], *given(roots(until=day), SITES), cells(DAYS, 5)[day])


def test_the_days_terms_add_up_to_the_joint_density_of_the_concentrations():
    seen = roots().ravel()
    mean, covariance = given(roots(until=0), SITES)
    known = ~np.isnan(seen)
    expected = stats.multivariate_normal(mean[known], covariance[np.ix_(known, known)]).logpdf(
        seen[known]
    )
    (terms,) = FIT._likelihood_groups(NETWORK, None)["log_likelihood"].values()
    assert terms.sizes["block"] == DAYS - 1
    np.testing.assert_allclose(
        terms.sum("block"), expected - np.log(3 * seen[known] ** 2).sum(), atol=1e-3
    )


LAGS = 0.5, -0.2


def lagged_fit():
    fit = known_fit(NETWORK, MODEL.replace(lags=2), seasonal=True)
    fit.posterior["beta"].values[..., 2:4] = np.multiply(LAGS, np.nanstd(roots()))
    assert list(fit.posterior["term"].values[2:4]) == ["network, lag 1", "network, lag 2"]
    return fit


def fed_back(values):
    """What the earlier days of the stations' roots add to each day, worked out in a loop."""
    table = pd.DataFrame(roots() - np.nanmean(roots()))
    usual = table.sub(table.mean(axis=1), axis=0).mean().to_numpy()
    fading, means = max((table - usual).mean(axis=1).autocorr(), 0), [0, 0]
    for day in values - np.nanmean(roots()) - usual:
        means.append(fading * means[-1] if np.isnan(day).all() else np.nanmean(day))
    return (LAGS[0] * np.array(means[1:-1]) + LAGS[1] * np.array(means[:-2]))[:, None]


@pytest.mark.parametrize("at", [None, ALL])
def test_paths_follow_their_own_earlier_days_and_those_not_yet_reported(at):
    fit, places, seen = lagged_fit(), SITES if at is None else ALL, roots(DAYS + 4)
    paths = fit.forecast(NETWORK, steps=4, draws=2000, seed=1, at=at)["pm10"]
    drawn = np.cbrt(paths.values).reshape(2000, 4, -1)
    plain = [path - fed_back(np.r_[roots(), path[:, :5]])[DAYS:] for path in drawn]
    normal = given(roots(DAYS + 4, len(places)) - fed_back(seen), places)
    assert_normal(np.power(plain, 3), *normal, cells(DAYS + 4, len(places))[DAYS:])
    late = fit.forecast(NETWORK, "2023-01-17", steps=2, draws=2000, seed=1, at=at)["pm10"]
    xr.testing.assert_allclose(late, paths.isel(time=slice(2, None)))


def test_a_left_out_station_is_not_seen_through_the_networks_mean():
    altered = NETWORK.copy(deep=True)
    altered["pm10"][:, 0] *= np.linspace(0.2, 3, DAYS)
    first, second = (
        lagged_fit().cross_validate(data, draws=8, seed=1).draws["pm10"]
        for data in (NETWORK, altered)
    )
    xr.testing.assert_equal(first[..., 0], second[..., 0])
    assert (first[..., 1] != second[..., 1]).all()


def coefficient_prior():
    return np.array([np.nanmean(roots()), 0, 0]), np.nanstd(roots()) * np.array([1, 0.5, 0.5])


def test_a_left_out_station_is_predicted_with_coefficients_that_never_saw_it():
    tested = FIT.cross_validate(NETWORK, draws=DRAWS, seed=1)
    for station in (0, 3):
        seen = roots()
        seen[:, station] = np.nan
        normal = given(seen, SITES, prior=coefficient_prior())
        assert_normal(tested.draws["pm10"][..., station], *normal, cells(DAYS, 5)[:, station])


def test_the_scores_of_left_out_stations_are_those_worked_out_in_loops():
    tested, values = FIT.cross_validate(NETWORK, draws=200, seed=1), NETWORK["pm10"].values
    km, drawn = km_between(SITES), tested.draws["pm10"].values.reshape(200, DAYS, 5)
    ours, plain, inside = [], [], []
    for day, station in np.argwhere(~np.isnan(values)):
        others = [k for k in range(5) if k != station and not np.isnan(values[day, k])]
        seen, own = values[day, station], drawn[:, day, station]
        plain.append(np.average(values[day, others], weights=km[station, others] ** -2) - seen)
        ours.append(own.mean() - seen)
        inside.append(np.quantile(own, 0.05) <= seen <= np.quantile(own, 0.95))
    scores = tested.scores()
    np.testing.assert_allclose(
        scores["rmse"], np.sqrt(np.mean(np.square([ours, plain]), axis=1)), 1e-5
    )
    np.testing.assert_allclose(scores["bias"], np.mean([ours, plain], axis=1), atol=1e-4)
    assert scores["coverage"].iloc[0] == pytest.approx(np.mean(inside))
    assert tested.by_station()["values"].sum() == scores["values"].iloc[1] == len(ours)
    counts = tested.counts(30).loc["S2", 2023]
    own = ((drawn[..., 1] > 30) & ~np.isnan(values[:, 1])).sum(axis=1)
    assert (counts["observed"], counts["mean"]) == ((values[:, 1] > 30).sum(), own.mean())
    assert (counts["lower"], counts["upper"]) == tuple(np.sort(own)[[9, 189]])


@pytest.mark.parametrize("detour", [None, "wrong unit", "missing"])
def test_an_update_moves_exact_draws_of_the_coefficients_to_exact_draws(detour):
    fit = known_fit(
        NETWORK, MODEL, period=(None, "2023-01-11"), chains=1, draws=3 + 1, seasonal=True
    )
    training, x = fit.training, terms(DAYS, SITES)
    centre, sd = np.array([training.own.centre, 0, 0]), training.own.scale * np.array([1, 0.5, 0.5])

    def normal(until):
        seen = roots(until=until).ravel()
        known = ~np.isnan(seen)
        covariance = dense_covariance(km_between(SITES), DAYS, seasonal=True)[np.ix_(known, known)]
        weighted = np.linalg.solve(covariance, x[known]).T
        spread = np.linalg.inv(weighted @ x[known] + np.diag(sd**-2))
        return spread @ (weighted @ seen[known] + centre / sd**2), spread

    (mean, spread), (new_mean, new_spread) = normal(11), normal(DAYS)
    # The mean and three points whose differences from it are a root of the covariance.
    points = mean + np.r_[np.zeros((1, 3)), np.linalg.cholesky(spread).T]
    fit = fit._with_groups(
        posterior=fit.posterior.assign(beta=fit.posterior["beta"].copy(data=points[None]))
    )
    new = NETWORK.isel(time=slice(11, None))
    if detour:
        spoilt = new.copy(deep=True)
        spoilt["pm10"][:2] *= 10 if detour == "wrong unit" else np.nan
        fit = fit.update(spoilt)
        new = new.isel(time=slice(2))
    updated = fit.update(new)
    assert updated.update(NETWORK).idata is updated.idata
    first, *others = updated.posterior["beta"].values[0]
    np.testing.assert_allclose(first, new_mean, atol=1e-5)
    np.testing.assert_allclose((others - first).T @ (others - first), new_spread, atol=1e-6)
    assert updated.period == ("2023-01-01 00:00:00", "2023-01-14 00:00:00")
    np.testing.assert_array_equal(updated.idata["daily_data"]["pm10"], NETWORK["pm10"])


def test_lazy_paths_are_those_in_memory(monkeypatch):
    monkeypatch.setattr(interpolation, "_CHUNK_VALUES", 2 * DAYS * 8)
    eager = FIT.interpolate(NETWORK, ALL, draws=42, seed=1)
    monkeypatch.setattr(interpolation, "_EAGER_VALUES", 0)
    lazy = FIT.interpolate(NETWORK, ALL, draws=42, seed=1)
    assert lazy["pm10"].chunks[1] == (2, 2, 1, 2, 2, 1, 2, 2, 1, 2, 2, 2)
    xr.testing.assert_identical(lazy.compute(), eager)
