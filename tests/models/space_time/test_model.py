import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats
from space_time_cases import FORWARD, INTERPRETED, log_density, model_of, simulate

import exceedance as ex
from exceedance.models.priors import POSITIVE, REAL
from exceedance.monitoring.geography import distances_km


@pytest.fixture(scope="module")
def network():
    return simulate(hours=120).network


def prior_draws(graph, draws, **options):
    return pm.sample_prior_predictive(
        draws, model=graph, random_seed=1, compile_kwargs={"mode": INTERPRETED}, **options
    )


def changed(network, name, value, time=50, station=2):
    network = network.copy(deep=True)
    network[name][time, station] = value
    return network


def test_rows_are_the_lagged_values_and_gaps_are_left_out(network):
    network, period = changed(network, "pm10", np.nan, station=3), ("2021-01-26", "2021-01-27")
    problem = model_of(covariate_lag=2).prepare(network, period)
    table = network.sel(station="S3").to_dataframe()
    y, weather = np.log(table["pm10"]), table["temperature"]
    days = slice(*period)
    y_mean = float(np.log(network["pm10"].sel(time=days)).mean())
    weather_mean = float(network["temperature"].sel(time=days).mean())
    columns = [weather.shift(2) - weather_mean, y.shift(1) - y_mean, y.shift(3) - y_mean, y]
    expected = pd.concat(columns, axis=1).loc[days]
    rows = problem.rows["pm10"]
    np.testing.assert_allclose(rows.regressors[:, 3, 1:], expected.iloc[:, :3])
    assert rows.complete[:, 3].sum() == len(expected.dropna()) == 45
    joined = np.column_stack([np.ones(len(expected.dropna())), expected.dropna()])
    np.testing.assert_allclose(problem.gram("pm10")[0, 3], joined.T @ joined, atol=1e-9)


@pytest.mark.parametrize("decay", [None, 0.1])
def test_prior_fields_have_the_coregionalised_car_covariance(network, decay):
    graph = model_of(decay=decay).build(network)
    fixed = {"field_variance_o3": 4.0, "field_variance_pm10": 1.0, "field_loading_pm10": [-0.5]}
    graph = pm.do(graph, {name: np.array(value) for name, value in fixed.items()})
    fields = pm.draw([graph["psi_o3"], graph["psi_pm10"]], 6000, random_seed=1, mode=INTERPRETED)
    distances = distances_km(network)
    weights = np.exp(-distances * (decay or 1 / distances.max())) - np.eye(5)
    unit = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True, rtol=1e-10)
    mixing = np.array([[2.0, 0.0], [-1.0, 1.0]])  # the paper's A
    expected = np.kron(mixing @ mixing.T, unit)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(np.cov(np.hstack(fields).T) / scale, expected / scale, atol=0.06)
    np.testing.assert_allclose(np.sum(fields, axis=-1), 0, atol=1e-10)


def test_default_prior_predictive_is_sensible_and_the_same_in_any_units(network):
    model = model_of("o3", "pm10", "no2")
    other = network.assign(
        o3=network["o3"] / 1e3,
        pm10=network["pm10"] * 1e3,
        no2=network["no2"] * 1e6,
        temperature=network["temperature"] * 1.8 + 491.67,
    )
    standardised = []
    for data in (network, other):
        drawn = prior_draws(model.build(data), 200)["prior_predictive"]
        seen = {p: FORWARD[p](data[p].values) for p in model.pollutants}
        standardised.append(
            [(drawn[f"y_{p}"].values - np.nanmean(y)) / np.nanstd(y) for p, y in seen.items()]
        )
    for z, in_other_units in zip(*standardised, strict=True):
        assert abs(z.mean()) < 0.15
        assert 0.6 < z.std() < 1.5
        assert np.mean(np.abs(z) > 5) < 0.005
        np.testing.assert_allclose(z, in_other_units, atol=1e-6)


@pytest.mark.parametrize("family", REAL | POSITIVE)
def test_a_rescaled_prior_is_the_prior_of_the_rescaled_variable(family):
    names = (REAL | POSITIVE)[family]
    prior = ex.Prior(family, **dict(zip(names, (3.0, 0.7, 1.3), strict=False)))
    shift, x = (5.0 if family in REAL else 0.0), np.array([0.3, 1.0, 2.5])

    def logp(parameters, value):
        return pm.logp(getattr(pm, family).dist(**parameters), value).eval(mode=INTERPRETED)

    moved = logp(prior.rescaled(7.0, shift), shift + 7 * x)
    np.testing.assert_allclose(moved + np.log(7), logp(prior.parameters, x), rtol=1e-5)


def test_lkj_prior_has_its_correlations_and_spreads(network):
    priors = {"gamma_cov": ex.Prior("LKJ", eta=2, sigma=0.1)}
    graph = model_of("o3", lags=[1, 2, 3], priors=priors).build(network)
    cov = pm.draw(graph["gamma_cov_o3"], 500, random_seed=1, mode=INTERPRETED)
    sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    assert stats.kstest(sd.ravel(), stats.halfnorm(scale=0.1).cdf).pvalue > 0.01
    for i, j in [(0, 1), (1, 2)]:
        correlation = cov[:, i, j] / sd[:, i] / sd[:, j]
        assert stats.kstest(correlation, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 0.01


def test_a_changed_prior_changes_the_density_by_its_own_term(network):
    usual = model_of("o3")
    other = model_of("o3", priors={"sigma2": {"family": "HalfNormal", "sigma": 2}})
    assert usual.priors.conjugate
    assert not other.priors.conjugate
    drawn = prior_draws(usual.build(network), 1)["prior"]
    point = {name: value.values[0, 0] for name, value in drawn.data_vars.items()}
    variance, sigma2 = np.nanvar(np.sqrt(network["o3"])), point["sigma2_o3"]
    expected = stats.halfnorm.logpdf(sigma2, scale=2 * variance)
    expected -= stats.invgamma.logpdf(sigma2, 2, scale=0.2 * variance)
    first, second = (log_density(model.build(network))(point) for model in (usual, other))
    assert second - first == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lag": [1]}, "lag: unknown key. Did you mean 'lags'"),
        ({"lags": [0]}, "lags"),
        ({"lags": []}, "lags"),
        ({"lags": [1, 1]}, "twice"),
        ({"lags": {"o3": [1]}}, "name each pollutant"),
        ({"pollutants": {"o3": "root"}}, "pollutants.o3"),
        ({"pollutants": {"o3": "log", "o3_2": "log"}}, "Rename"),
        ({"covariates": ["level"]}, "Rename"),
        ({"covariates": ["o3"], "covariate_lag": 0}, "predict itself"),
        ({"priors": "papr"}, "Did you mean 'paper'"),
        ({"priors": {"sigma2": {"family": "Normal", "mu": 0, "sigma": 1}}}, "does not suit"),
        ({"priors": {"sigma2": {"family": "Gamma", "alpha": 1}}}, "alpha and beta"),
        ({"priors": {"sigma2": {"family": "Exponential", "lam": -1}}}, "above zero"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        model_of(**settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"pollutants": {"03": "sqrt"}}, "no pollutant '03'.*Choose from"),
        ({"covariates": ["temprature"]}, "Did you mean 'temperature'"),
        ({"lags": [1, 120]}, "lag 120 is longer than the data"),
        ({"covariate_lag": 500}, "lag 500 is longer than the data"),
        ({"decay": 100}, "smaller decay"),
    ],
)
def test_a_model_that_does_not_suit_the_data_says_why(network, settings, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        model_of(**settings).prepare(network)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda n: changed(n, "o3", -1), "o3 has 1 negative.*station S2, 2021-01-27 02:00"),
        (lambda n: changed(n, "pm10", np.inf), "pm10 is infinite at station S2"),
        (lambda n: n.assign(temperature=n["temperature"] * 0), "temperature is constant"),
        (lambda n: n.assign(o3=n["o3"] * np.nan), "o3 has no values"),
        (lambda n: n.assign(o3=n["o3"].where(n["time.hour"] % 2 == 0)), "No row of o3"),
        (lambda n: n.assign(o3=n["o3"].mean("station")), "o3 has no station dimension"),
    ],
)
def test_data_that_cannot_be_fitted_say_why(network, spoil, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        model_of().prepare(spoil(network))


def test_rules_for_negative_values_and_zeros(network):
    def target(name, value, **settings):
        problem = model_of(name, **settings).prepare(changed(network, name, value))
        return problem.rows[name].target[50, 2]

    half_the_least = np.log(float(changed(network, "pm10", np.nan)["pm10"].min()) / 2)
    assert target("pm10", 0) == pytest.approx(half_the_least)
    assert target("pm10", -1, negative="zero") == pytest.approx(half_the_least)
    assert target("o3", -1, negative="zero") == 0
    assert np.isnan(target("o3", -1, negative="missing"))
    assert target("no2", -1) == -1


def test_weather_without_a_station_serves_every_station(network):
    shared = network["temperature"].isel(station=0, drop=True)
    repeated = xr.broadcast(shared, network["o3"])[0]
    a, b = (model_of().prepare(network.assign(temperature=t)) for t in (shared, repeated))
    np.testing.assert_allclose(a.gram("o3"), b.gram("o3"), atol=1e-9)


def test_hourly_variances_need_the_fits_time_zone(network):
    local, utc = (network.assign_attrs(timezone=zone) for zone in ("America/Mexico_City", "UTC"))
    training = model_of().prepare(local).training
    model_of().prepare(utc, training=training)
    with pytest.raises(ex.ExceedanceError, match="fit was made in America/Mexico_City"):
        model_of(variance="hour").prepare(utc, training=training)


def test_degrees_of_wind_are_no_linear_covariate(network):
    windy = network.assign(wind_direction=network["temperature"] * 7 % 360)
    with pytest.raises(ex.ExceedanceError, match="sine and cosine"):
        model_of(covariates=["wind_direction"]).prepare(windy)
