"""The density and the paths against plain calculations, at fixed parameters."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.linalg import cholesky
from scipy import stats
from scipy.signal import lfilter
from trend_cases import fit_at, prior_point, years_of_days

import exceedance as ex
from exceedance.inference.graph import INTERPRETED, LikelihoodTerms
from exceedance.inference.validation.calibration.trend import model_logs
from exceedance.models.labels import labels_of
from exceedance.models.trend.design import contrasts
from exceedance.models.trend.model import SCALES

MODEL = ex.WeatherAdjustedTrend("no2")
FLAT = {"level": 0, "own_level": 0, "beta": 0, "own_beta": 0}
STILL = dict.fromkeys(SCALES, 1e-4)


@pytest.mark.parametrize("stations", [1, 3])
def test_the_density_is_that_of_the_equations_day_by_day(stations):
    data = years_of_days(days=350, stations=stations)
    data["no2"][50:53] = np.nan
    graph, p = prior_point(MODEL, data, **FLAT)
    terms = LikelihoodTerms(graph, labels_of(graph), INTERPRETED)
    ours = terms.function(*(p[value.name] for value in terms.inputs))[0]

    logs, scaling = np.log(data["no2"].values), MODEL.learn(data).scaling
    errors, loading = logs - np.nanmean(logs), np.array(scaling.loading)
    memory, own_memory = p["memory"], p.get("own_memory", np.zeros(3))
    shared, own = [0.0] * 28, [np.zeros(stations)] * 28
    for day, (time, row) in enumerate(zip(data.indexes["time"], errors, strict=True)):
        seen, after_gap = ~np.isnan(row), day == 0 or np.isnan(errors[day - 1]).all()
        mean = loading * (memory[0] * shared[-1] + memory[1] * np.mean(shared[-28:]))
        mean += own_memory[0] * own[-1] + own_memory[1] * np.mean(own[-28:], axis=0)
        angle = 2 * np.pi * time.day_of_year / 365
        factors = p["noise_sd"] * np.exp(np.dot(scaling.season, [np.sin(angle), np.cos(angle)]))
        factors *= scaling.after_gap if after_gap else 1
        covariance = np.outer(loading, loading) * factors[0] ** 2
        covariance += np.diag(scaling.own) ** 2 * factors[1] ** 2
        plain = 0
        if seen.any():
            plain = stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(
                row[seen]
            )
        assert ours[day] == pytest.approx(plain, abs=1e-6)
        shared.append(row[seen].sum() / loading[seen].sum() if seen.any() else 0)
        own.append(np.nan_to_num(row - loading * shared[-1]))


@pytest.mark.parametrize(("own", "pull"), [("", 0.5), ("own_", 0)])
def test_the_levels_covariance_is_that_of_a_walk_with_a_fading_slope(own, pull):
    rng, step, count = np.random.default_rng(1), 0.02, 20_000
    kept, path = np.exp(-step / MODEL.slope_years), []
    slope, level, walk = rng.normal(0, 0.01, count), np.zeros(count), np.zeros(count)
    for _ in range(750):
        level = level + slope * step
        walk = (1 - pull * step) * walk + rng.normal(0, 0.1 * np.sqrt(step), count)
        slope = kept * slope + rng.normal(0, 0.01 * np.sqrt(1 - kept**2), count)
        path.append(level + walk + rng.normal(0, 0.05, count))
    scales = {f"{own}drift": 0.1, f"{own}slope_sd": 0.01, f"{own}passing_sd": 0.05}
    learnt = MODEL.learn(years_of_days(days=400))
    ours = MODEL._covariance(f"{own}level", learnt, scales, np.array([5, 6, 10, 15]))
    simulated = np.cov([path[at] for at in (249, 299, 499, 749)])
    np.testing.assert_allclose(ours - 0.25, simulated, rtol=0.04, atol=3e-4)


@pytest.mark.parametrize("among", [[1, 1], [1, 0, 1, 1], [0, 1, 0]])
def test_contrasts_spread_evenly_and_sum_to_zero(among):
    among = np.array(among, bool)
    rows = contrasts(among)
    np.testing.assert_allclose(rows.T @ rows, np.diag(among) - np.outer(among, among) / among.sum())


def test_each_day_of_a_path_is_a_draw_of_the_graph_given_the_days_before():
    data = years_of_days(days=400)
    values = FLAT | STILL | {"memory": [0.5, 0.4, 0.1], "own_memory": [0.3, 0.6, 0.1]}
    fit = fit_at(MODEL, data, **values, noise_sd=0.2)
    times = pd.date_range("2016-02-05", periods=1500, name="time")
    (logs,) = model_logs(fit._flattened(fit.posterior.isel(chain=[0], draw=[0])), times, 1)
    path = xr.DataArray(np.exp(logs), [times, data["station"]], name="no2")
    whole = data[["no2"]].combine_first(path.astype(float).to_dataset())
    graph = fit.build(whole, (path["time"][0], None))
    mean, _, shared, own = (
        each.eval({rv: fit.posterior[rv.name].values[0, 0] for rv in graph.free_RVs},
                  mode=INTERPRETED, on_unused_input="ignore")
        for each in graph["no2"].owner.op.dist_params(graph["no2"].owner)
    )  # fmt: skip
    white = np.array([
        np.linalg.solve(cholesky(np.outer(s, s) + np.diag(o**2)), e)
        for s, o, e in zip(shared, own, np.log(path.values) - mean, strict=True)
    ])  # fmt: skip
    months = pd.DataFrame(white).rolling(28).sum().dropna() / np.sqrt(28)
    np.testing.assert_allclose(np.cov(np.c_[white[1:], white[:-1]].T), np.eye(6), atol=0.1)
    np.testing.assert_allclose((months**2).mean(), 1, atol=0.45)


def test_a_steady_fall_goes_on_and_fades_and_a_scenario_adds_to_it():
    data = years_of_days(days=2192, stations=1)
    level = -0.05 * np.linspace(0, 2191 / 365.25, 25)
    tiny = dict.fromkeys(["drift", "passing_sd", "noise_sd"], 1e-3)
    data["no2"][:, 0] = 40 * np.exp(-0.05 * np.arange(2192) / 365.25)
    fit = fit_at(MODEL, data, level=level + 0.15, beta=0, slope_sd=0.05, memory=[0, 0, 1], **tiny)
    plain, more = (
        fit.forecast(data, until="2030", draws=400, seed=1, change_per_year=change)["no2"]
        for change in (0, -0.03)
    )
    fallen = np.log(plain[:, :, -1] / plain[:, :, 0]).mean()
    assert fallen == pytest.approx(-0.05 * 10 * (1 - np.exp(-1)), abs=0.06)
    np.testing.assert_allclose(more[:, :, -1] / plain[:, :, -1], 0.97**10, rtol=1e-3)
    assert "-3% a year" in more.attrs["caveat"]


def test_the_usual_slope_fades_like_any_other():
    data, model = years_of_days(days=731, stations=1), MODEL.replace(usual_slope=0.05)
    data["no2"][:, 0] = 40 * 1.05 ** (np.arange(731) / 365.25)
    level = np.log(1.05) * np.linspace(-1, 1, 9) * 365 / 365.25
    fit = fit_at(model, data, level=level, beta=0, memory=[0, 0, 1], **STILL)
    paths = fit.forecast(data, until="2026", draws=20, seed=1)["no2"]
    risen = np.log(paths[:, :, -1] / paths[:, :, 0]).mean()
    assert risen == pytest.approx(np.log(1.05) * 10 * (1 - np.exp(-1)), abs=0.005)
    assert "usual change of +5% a year" in paths.attrs["caveat"]


@pytest.mark.parametrize(
    ("name", "statistic", "slope"),
    [("so2", "mean", -0.02), ("o3", "mean", 0.01), ("o3", "maximum", 0), ("nh3", "mean", 0)],
)
def test_the_usual_slope_is_the_pollutants(name, statistic, slope):
    data = years_of_days(days=400, stations=1).rename(no2=name)
    data[name].attrs["statistic"] = f"daily {statistic}"
    assert ex.WeatherAdjustedTrend(name).learn(data).usual_slope == slope


def test_a_record_that_rises_overrules_the_usual_fall():
    data = years_of_days(days=2192, stations=1, slope=0.04)
    fit = ex.fit(MODEL.replace(covariates=["wind_speed"]), data, seed=1)
    assert fit.slope()["mean"].item() == pytest.approx(0.04, abs=0.01)
    means = fit.forecast(data, until="2025", seed=1)["no2"].groupby("time.year").mean()
    assert (means.sel(year=2025) / means.sel(year=2021)).median() > 1.04


@pytest.mark.parametrize("sign", [-1, 1])
def test_paths_have_the_skew_of_the_readings_and_so_their_high_days(sign):
    data = years_of_days(days=1096)
    noise = np.random.default_rng(1).gamma(4, 0.2, (1096, 1)) - 0.8
    data["no2"][:] = 40 * np.exp(sign * noise + np.random.default_rng(2).normal(0, 0.05, (1096, 3)))
    fit = fit_at(MODEL, data, **FLAT, **STILL, memory=[0, 0, 1], own_memory=[0, 0, 1])
    paths = fit.forecast(data, draws=40, seed=1)["no2"]
    # It is passed on 2% of the days. Normal errors would give 8% or 0.5%.
    high = 40 * np.exp(stats.gamma(4, -0.8, 0.2).ppf(0.5 + sign * 0.48) * sign)
    assert np.mean(paths.values > high) == pytest.approx(
        np.mean(data["no2"].values > high), abs=0.007
    )
    assert stats.skew(np.log(paths), axis=None) == pytest.approx(sign, abs=0.25)


def test_the_scaling_of_the_noise_is_measured():
    data, rng = years_of_days(days=2192, stations=4), np.random.default_rng(1)
    loading, own = np.array([0.7, 0.9, 1.1, 1.3]), np.array([0.3, 0.6, 0.3, 0.9])
    winter = np.exp(0.3 * np.cos(2 * np.pi * np.arange(2192) / 365.25))[:, None]
    noise = winter * loading * rng.normal(size=(2192, 1)) + own * rng.normal(size=(2192, 4))
    logs = lfilter([0.2], [1, -0.5], noise, axis=0)
    data["no2"][:] = np.where(data["no2"].notnull(), 40 * np.exp(logs), np.nan)
    scaling = MODEL.learn(data).scaling
    np.testing.assert_allclose(scaling.loading, loading, atol=0.05)
    np.testing.assert_allclose(scaling.own, own, atol=0.08)
    np.testing.assert_allclose(scaling.season, [[0, 0.3], [0, 0]], atol=0.06)
    np.testing.assert_allclose(scaling.after_gap, 0.75**-0.5, atol=0.04)


@pytest.mark.parametrize(("step", "passing", "months"), [(0.6, 0.02, 6), (0.35, 0.1, 12)])
def test_a_step_is_dated_and_sized(step, passing, months):
    data = years_of_days(stations=1, slope=0)
    data["no2"].loc["2016-08-10":] *= 1 + step
    data["no2"] /= (data["wind_speed"] / 3) ** -0.5
    data["no2"] /= np.exp(0.2 * np.cos(2 * np.pi * np.arange(1461) / 365.25))[:, None]
    fit = fit_at(MODEL, data, **FLAT, passing_sd=passing, noise_sd=0.2, memory=[0.3, 0.1, 0.6])
    (row,) = fit.changes().itertuples()
    assert row.earliest <= pd.Timestamp("2016-08-10") <= row.latest < pd.Timestamp("2016-09")
    assert row.lower < step < row.upper
    assert row.months == months
    assert fit.changes(at_least=0.9).empty
