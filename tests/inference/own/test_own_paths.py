"""Paths from any graph of a network, against closed forms and against each path's own graph."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from own_models import Autoregression, fit_at, simulated
from scipy import stats

import exceedance as ex

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning", "ignore:Data in o3"),
]
NETWORK = simulated()
PHI, SD = 0.7, 0.3


def logs_of(paths):
    return np.log(paths["o3"].values.reshape(-1, *paths["o3"].shape[2:]).astype(float)) - 3.5


def ar_covariance(steps, variance):
    """Of an AR(1)'s next steps, given its last value."""
    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    weights = np.where(lags >= 0, PHI ** np.abs(lags), 0)
    return variance * weights @ weights.T


class InTheGraph(ex.Model):
    """It takes its lag in PyTensor, and has no row for the first time."""

    def graph(self, network, learnt):
        coords = {"time": network["time"].values[1:], "station": network["station"].values}
        with pm.Model(coords=coords) as graph:
            y = pm.Data("y", network["o3"].values)
            mean = 3.5 + pm.Normal("phi") * (pm.math.log(y[:-1]) - 3.5)
            sd, seen = pm.HalfNormal("sd"), network["o3"].values[1:]
            pm.LogNormal("o3", mean, sd, observed=seen, dims=("time", "station"))
        return graph


class Custom(Autoregression):
    def observe(self, mean, sd, values):
        def dist(mean, sd, size):
            return pm.math.exp(mean + sd * pm.Normal.dist(size=size))

        pm.CustomDist("o3", mean, sd, dist=dist, observed=values, dims=("time", "station"))


@pytest.mark.parametrize(
    ("model", "network"),
    [(Autoregression(), NETWORK), (InTheGraph(), simulated(gaps=0)), (Custom(), NETWORK)],
)
def test_an_autoregression_has_the_closed_forms_means_variances_and_correlations(model, network):
    paths = fit_at(model, network, phi=PHI, sd=SD).forecast(network, steps=5, draws=8000, seed=1)
    assert paths.attrs["kind"] == "paths"
    assert paths.indexes["time"].equals(pd.date_range("2021-01-11", periods=5, freq="h"))
    logs, last = logs_of(paths), np.log(network["o3"].values[-1]) - 3.5
    np.testing.assert_allclose(logs.mean(0), np.outer(PHI ** np.arange(1, 6), last), atol=0.02)
    expected = np.kron(ar_covariance(5, SD**2), np.eye(3))
    np.testing.assert_allclose(np.cov(logs.reshape(8000, -1).T), expected, atol=0.01)


def test_each_path_keeps_its_own_parameters():
    fit = fit_at(Autoregression(), NETWORK, phi=[[0.5, -0.9]], sd=1e-7)
    logs = logs_of(fit.forecast(NETWORK, steps=4, draws=6, seed=1))
    factors = np.repeat([0.5, -0.9], 3)[:, None] ** np.arange(1, 5)
    last = np.log(NETWORK["o3"].values[-1]) - 3.5
    np.testing.assert_allclose(logs, factors[..., None] * last, atol=1e-5)


LAGS = {
    "a day": lambda x: x.shift(time=24),
    "a running maximum": lambda x: x.rolling(time=6, min_periods=1).max().shift(time=1),
    "the network's mean": lambda x: x.mean("station").shift(time=2).broadcast_like(x),
    "the last reading": lambda x: x.copy(data=x.to_pandas().ffill().values).shift(time=3),
    "a smoothed level": lambda x: x.copy(data=x.to_pandas().ewm(alpha=0.6).mean()).shift(time=1),
    "the hour": lambda x: x.shift(time=1) * (x["time"].dt.hour % 3),
    "yesterday": lambda x: (
        x.resample(time="D").max().shift(time=1).reindex(time=x["time"], method="ffill")
    ),
}


def with_lag(rule):
    return type("Lagged", (Autoregression,), {"lag": lambda self, logs, network: rule(logs)})()


@pytest.mark.parametrize("name", LAGS)
def test_paths_are_what_the_graph_gives_on_each_paths_whole_history(name, recwarn):
    network = NETWORK.isel(time=slice(-5)).copy(deep=True)
    network["o3"][-40:, 0] = np.nan
    fit = fit_at(with_lag(LAGS[name]), network, phi=[[0.9, -0.6]], sd=1e-7)
    paths = fit.forecast(network, steps=30, draws=2, seed=1)
    for phi, path in zip((0.9, -0.6), paths["o3"][0], strict=True):
        whole = np.log(xr.concat([network["o3"], path.reset_coords(drop=True)], "time")) - 3.5
        np.testing.assert_allclose(whole[-30:], phi * LAGS[name](whole).fillna(0)[-30:], atol=2e-4)
    slow = [w for w in recwarn if "built for each path" in str(w.message)]
    assert len(slow) == (name == "yesterday")


def test_nothing_from_the_start_on_is_read_and_the_seed_decides():
    fit, start = fit_at(Autoregression(), NETWORK), "2021-01-08 05:00"
    spoilt = NETWORK.where(NETWORK["time"] < pd.Timestamp(start), 999)
    first, second, other = (
        fit.forecast(data, start, steps=3, draws=4, seed=seed)
        for data, seed in ((NETWORK, 1), (spoilt, 1), (NETWORK, 2))
    )
    xr.testing.assert_identical(first, second)
    assert not first.equals(other)
    assert fit.forecast(NETWORK, steps=1, draws=1, seed=1)["o3"].shape == (1, 1, 1, 3)


def test_the_hours_before_a_late_start_are_drawn_and_short_files_get_the_fits_past():
    fit = fit_at(with_lag(LAGS["a day"]), NETWORK, phi=0.5, sd=1e-7)
    paths = fit.forecast(NETWORK.isel(time=[-2, -1]), "2021-01-12", steps=24, draws=2, seed=1)
    last = (np.log(NETWORK["o3"][-24:]) - 3.5).fillna(0)
    np.testing.assert_allclose(logs_of(paths)[0], 0.25 * last, atol=1e-5)


class SharedDay(Autoregression):
    def more(self, network):
        codes, days = pd.factorize(network.indexes["time"].normalize())
        pm.modelcontext(None).add_coord("day", days)
        return pm.Normal("shared", 0, pm.HalfNormal("tau"), dims="day")[codes][:, None]


def test_a_daily_effect_is_kept_for_a_fitted_day_and_drawn_once_for_each_new_one():
    network = NETWORK.isel(time=slice(-2))
    fit = fit_at(SharedDay(), network, phi=0, sd=1e-7, tau=0.4, shared=np.arange(10) / 10)
    logs = logs_of(fit.forecast(network, steps=28, draws=3000, seed=1))
    np.testing.assert_allclose(logs[:, :2], 0.9, atol=1e-5)
    assert np.ptp(logs[:, 2:26], axis=(1, 2)).max() < 1e-5
    assert stats.kstest(logs[:, 2, 0] / 0.4, "norm").pvalue > 0.01
    assert abs(np.corrcoef(logs[:, 25, 0], logs[:, 26, 0])[0, 1]) < 0.06


def test_one_step_draws_of_new_days_draw_their_effects_too():
    fit = fit_at(SharedDay(), NETWORK, (None, "2021-01-08"), phi=0, sd=1e-7, tau=0.4, shared=0.9)
    logs = logs_of(fit.predict(NETWORK, ("2021-01-08", "2021-01-09"), draws=500, seed=1))
    np.testing.assert_allclose(logs[:, :24], 0.9, atol=1e-5)
    assert stats.kstest(logs[:, 24, 0] / 0.4, "norm").pvalue > 0.01


class Walking(Autoregression):
    def more(self, network):
        start = pm.Normal.dist()
        return pm.GaussianRandomWalk("level", 0, 0.1, init_dist=start, dims="time")[:, None]


class Summing(Autoregression):
    def more(self, network):
        return pm.Normal("steps", 0, 0.1, dims="time").cumsum()[:, None]


@pytest.mark.parametrize("model", [Walking(), Summing()])
def test_a_random_walk_serves_its_own_times_alone(model):
    period = "2021-01-03", "2021-01-08"
    fit = fit_at(model, NETWORK, period, level=0.01, steps=0.01)
    assert fit.predict(NETWORK, period, draws=2, seed=1)["o3"].notnull().all()
    with pytest.raises(ex.ExceedanceError, match="times depend on each other"):
        fit.forecast(NETWORK)
    with pytest.raises(ex.ExceedanceError, match="serves those alone"):
        fit.predict(NETWORK, "2021-01-09")


class Warm(Autoregression):
    def more(self, network):
        return pm.Normal("heat") * network["temperature"].values


def test_covariates_are_replayed_from_the_last_days():
    fit = fit_at(Warm(), NETWORK, phi=0, sd=1e-7, heat=0.1)
    assert fit.training.covariates == ["temperature"]
    assert fit_at(Autoregression(), NETWORK).training.covariates == []
    logs = logs_of(fit.forecast(NETWORK, steps=24, draws=200, seed=1))
    days = NETWORK["temperature"].values.reshape(10, 24, 3)
    matches = np.abs(10 * logs[:, None] - days).max(axis=(2, 3)) < 1e-3
    assert matches.any(axis=1).all()
    assert matches.any(axis=0).all()
    with pytest.raises(ex.ExceedanceError, match="no covariate 'temperature'"):
        fit.forecast(NETWORK[["o3"]])


class TwoPollutants(ex.Model):
    def graph(self, network, learnt):
        coords = {"time": network["time"].values, "station": network["station"].values}
        dims = "time", "station"
        with pm.Model(coords=coords) as graph:
            sd = pm.HalfNormal("sd")
            o3 = pm.Normal("o3", 30, 5 * sd, observed=network["o3"].values, dims=dims)
            bounded = pm.Gamma.dist(mu=2 * o3, sigma=sd)
            pm.Truncated("no2", bounded, lower=1, observed=network["no2"].values, dims=dims)
        return graph


def test_one_pollutant_may_depend_on_the_others_draw_even_in_a_loop_of_rejections():
    network = simulated(gaps=0, steps=30).assign(
        no2=lambda data: data["o3"].copy(data=2 * data["o3"])
    )
    paths = fit_at(TwoPollutants(), network, sd=0.5).forecast(network, steps=2, draws=50, seed=1)
    assert 0.4 < float((paths["no2"] - 2 * paths["o3"]).std()) < 0.6
    assert 2 < float(paths["o3"].std(("chain", "draw")).mean()) < 3


def test_a_station_without_readings_has_no_paths_and_an_unfilled_gap_is_named():
    network = NETWORK.copy(deep=True)
    network["o3"][:, 1] = np.nan
    paths = fit_at(Autoregression(), network).forecast(network, steps=3, draws=4, seed=1)
    assert paths["o3"].isnull().mean(("chain", "draw", "time")).values.tolist() == [0, 1, 0]
    with pytest.raises(ex.ExceedanceError, match=r"cannot be built on .* have gaps in o3"):
        fit_at(InTheGraph(), simulated(gaps=0)).forecast(network, steps=3, draws=4, seed=1)

    def observe(self, mean, sd, values):
        pm.Normal("o3", mean, sd, observed=values, dims=("time", "station"))

    unsafe = type("Unsafe", (Autoregression,), {"observe": observe, "more": roots})()
    with pytest.raises(ex.ExceedanceError, match=r"no number for o3 at .* 2021-01-11 01:00"):
        fit_at(unsafe, NETWORK, sd=20).forecast(NETWORK, steps=3, draws=40, seed=1)


def roots(model, network):
    return np.sqrt(network["o3"].shift(time=1).fillna(30).values)


def test_a_daily_statistic_is_taken_from_hours():
    class Peaks(Autoregression):
        statistic: str = "daily maximum"

    network = simulated(steps=24 * 30, gaps=0)
    fit = fit_at(Peaks(), network, phi=0.5, sd=1e-7)
    paths = fit.forecast(network, draws=2, seed=1)
    assert paths["o3"].attrs["statistic"] == "daily maximum"
    last = np.log(network["o3"].values[-24:].max(axis=0)) - 3.5
    np.testing.assert_allclose(logs_of(paths)[0], np.outer([0.5, 0.25], last), atol=1e-5)
    with pytest.raises(ex.ExceedanceError, match="Peaks's statistic must be"):
        Peaks(statistic="daily median").build(network)


def test_held_out_days_are_compared_by_their_predictive_densities():
    period, later = (None, "2021-01-07"), ("2021-01-08", None)
    fits = {
        "two": fit_at(Autoregression(), NETWORK, period, phi=[[0.6, 0.8]], sd=SD),
        "none": fit_at(Autoregression(), NETWORK, period, phi=0, sd=SD),
    }
    logs = np.log(NETWORK["o3"])
    lag = (logs - 3.5).shift(time=1).fillna(0)
    hours = [
        np.nansum(stats.norm.logpdf(logs, 3.5 + phi * lag, SD) - logs, axis=1) for phi in (0.6, 0.8)
    ]
    table = ex.compare(fits, NETWORK, period=later)
    assert list(table.index) == ["two", "none"]
    assert table.loc["two", "elpd"] == pytest.approx(np.log(np.exp(hours).mean(0))[-72:].sum())


def test_a_backtest_finds_the_true_model_ahead_of_persistence():
    network = simulated(steps=200, freq="D")
    fit = fit_at(Autoregression(), network, (None, "2021-04-30"), phi=PHI, sd=SD)
    scores = ex.backtest(fit, network, draws=200, seed=1, progress=False).summary().loc["o3"]
    assert scores["crps"].idxmin() == "Autoregression"


class Mean(ex.Model):
    """Normal readings of known spread around one mean, so that every refit has a closed form."""

    def graph(self, network, learnt):
        coords = {"time": network["time"].values, "station": network["station"].values}
        with pm.Model(coords=coords) as graph:
            seen = pm.Data("seen", network["o3"].values, dims=("time", "station"))
            pm.Normal("o3", pm.Normal("mean", 30, 10), 12, observed=seen, dims=("time", "station"))
        return graph


def test_leave_future_out_is_the_closed_forms_and_an_update_is_a_refit():
    import arviz as az

    network = simulated(steps=8, freq="D", gaps=0)
    early = ex.fit(Mean(), network, period=(None, "2021-01-05"), seed=1, chains=2)
    fit = early.update(network.isel(time=slice(5, None)))
    assert fit.posterior.equals(ex.fit(Mean(), network, seed=1, chains=2).posterior)
    assert fit.update(network).idata is fit.idata
    found = az.lfo_cv(fit.idata, fit.lfo_wrapper(network), 5, 1, time_dim="block", method="exact")

    def evidence(days):
        values = network["o3"].values[:days].ravel()
        return stats.multivariate_normal(
            np.full(3 * days, 30), 100 + 144 * np.eye(3 * days)
        ).logpdf(values)

    assert found.elpd == pytest.approx(evidence(8) - evidence(5), abs=0.15)
