"""The days' regressions on a simulated daily network, whose true distribution is known."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.signal import lfilter

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.inference.forecaster.day_draws import GraphDayDraws
from exceedance.inference.forecaster.forecasting import BATCH
from exceedance.models.forecaster.design import Estimates

MEMORY, SHARED, OWN = 0.7, 0.3, 0.15
MODEL = ex.NetworkForecaster(["pm10", "pm25"])


def daily_network(days=900):
    """Cube roots with one autoregressive signal, and noise that two of the stations share."""
    rng, times = np.random.default_rng(1), pd.date_range("2020-01-01", periods=days)
    signal, variables = lfilter([1], [1, -MEMORY], rng.normal(0, SHARED, days))[:, None], {}
    for name, level in (("pm10", 3.5), ("pm25", 2.8)):
        noise = rng.normal(0, OWN, (days, 5))
        noise[:, 1] = noise[:, 0]
        variables[name] = ("time", "station"), (level + 0.1 * np.arange(5) + signal + noise) ** 3
    return xr.Dataset(variables, {"time": times, "station": list("ABCDE")}), signal[:, 0]


NETWORK, SIGNAL = daily_network()
SMALL = NETWORK[["pm10"]].isel(time=slice(60), station=[0, 2])


@pytest.fixture(scope="module")
def fit():
    return ex.fit(MODEL, NETWORK, period=(None, "2021-12-31"), seed=1)


def test_paths_have_the_true_spreads_and_correlations(fit):
    starts = NETWORK.indexes["time"][740:880:10]
    paths = [np.cbrt(fit.forecast(NETWORK, s, steps=3, seed=1).isel(chain=0)) for s in starts]
    values = np.array([each.to_dataarray().transpose(..., "draw").values for each in paths])
    found = np.mean([np.cov(each.reshape(30, -1)) for each in values], axis=0)
    ahead = np.arange(3)
    effects = np.tril(MEMORY ** (ahead[:, None] - ahead))
    noise = np.eye(5)
    noise[0, 1] = noise[1, 0] = 1
    shared = np.kron(np.kron(np.ones((2, 2)), effects @ effects.T), np.ones((5, 5)))
    true = SHARED**2 * shared + OWN**2 * np.kron(np.eye(6), noise)
    np.testing.assert_allclose(np.sqrt(found.diagonal()), np.sqrt(true.diagonal()), rtol=0.15)
    correlations = (c / np.sqrt(np.outer(c.diagonal(), c.diagonal())) for c in (found, true))
    np.testing.assert_allclose(*correlations, atol=0.15)  # each horizon has its own coefficients
    best = 3.7 + MEMORY * SIGNAL[739:879:10]
    assert np.abs(values[:, 0, 0].mean(axis=(1, 2)) - best).mean() < 0.35 * SHARED


def test_one_step_draws_are_the_first_day_of_a_forecast(fit):
    drawn = fit.predict(NETWORK, ("2022-03-01", "2022-03-03"), draws=300, seed=1)
    assert drawn["pm10"].attrs["statistic"] == "daily mean"
    paths = fit.forecast(NETWORK, "2022-03-02", steps=1, draws=300, seed=1)
    xr.testing.assert_allclose(drawn.sel(time=paths["time"]), paths, rtol=0.01)
    with pytest.raises(ex.ExceedanceError, match=r"ex\.backtest"):
        fit.with_log_likelihood(NETWORK)


def test_far_days_are_the_usual_and_say_so(fit):
    high = NETWORK.indexes["time"][740 + SIGNAL[739:850].argmax()]
    with pytest.warns(ex.ExceedanceWarning, match="little more than the season's usual"):
        paths = np.cbrt(fit.forecast(NETWORK, high, steps=30, seed=1)["pm10"])
    last = paths.isel(time=-1, station=2)
    assert float(last.mean()) == pytest.approx(3.7, abs=0.3)
    assert float(last.std()) == pytest.approx(
        np.hypot(SHARED / (1 - MEMORY**2) ** 0.5, OWN), rel=0.2
    )


def test_it_is_backtested_updated_and_saved(fit, tmp_path):
    stations = ex.backtest(fit, NETWORK, delay=1, every=2, draws=200, seed=1).by_station()
    assert len(stations) == 10
    assert (stations["crps"] < stations["persistence_crps"]).all()
    fit.update(NETWORK.sel(time="2022-01")).save(tmp_path / "fit.nc")
    refit = ex.fit(MODEL, NETWORK, period=(None, "2022-01"), seed=1)
    xr.testing.assert_allclose(ex.load(tmp_path / "fit.nc").posterior, refit.posterior, atol=1e-3)
    assert len(fit.summary()) > 20


def test_hourly_files_serve_a_daily_fit_and_a_mixed_network_is_refused(fit):
    days = NETWORK.sel(time=slice("2022-01-01", "2022-01-20"))
    hours = days.reindex(
        time=pd.date_range("2022-01-01", "2022-01-20 23:00", freq="h"), method="ffill"
    )
    xr.testing.assert_allclose(*(fit.forecast(data, seed=1) for data in (days, hours)), rtol=1e-4)
    mixed = hours.assign(pm10=hours["pm10"].assign_attrs(statistic="daily mean"))
    with pytest.raises(ex.ExceedanceError, match="pm10 are daily, and those of pm25 hourly"):
        ex.fit(MODEL, mixed)
    with pytest.raises(ex.ExceedanceError, match="on only 9 days"):
        ex.fit(MODEL, NETWORK.isel(time=slice(9)))


@pytest.mark.usefixtures("interpreted")
def test_the_fast_fit_is_at_the_centre_of_the_graphs_density():
    """The mean of a density's gradient is zero. Draws in antithetic pairs measure that well."""
    network = NETWORK[["pm10"]].isel(time=slice(250))
    fit = ex.fit(ex.NetworkForecaster("pm10"), network, seed=1, chains=1, draws=60)
    graph, posterior = fit.model.build(network), fit.posterior.isel(chain=0).astype(float)
    names = [name for name in posterior if "tau2" not in name]
    gradient = graph.compile_dlogp([graph[name] for name in names])
    scales = {
        f"{n}_log__": np.log(v.mean("draw").values) for n, v in posterior.items() if "tau2" in n
    }

    def pull(shift):
        points = ({n: posterior[n].values[k] + shift * sd[n] for n in names} for k in range(60))
        slope = np.mean([gradient(point | scales) for point in points], axis=0)
        return np.sqrt(np.mean((slope * np.concatenate([v.ravel() for v in sd.values()])) ** 2))

    sd = {name: posterior[name].std("draw").values for name in names}
    assert pull(0) < 0.3
    assert pull(1) > 1


@pytest.mark.usefixtures("interpreted")
def test_the_draws_in_numpy_are_the_graphs(fit):
    fast = fit._day_draws
    of_graph = ex.fit(MODEL, NETWORK, period=fit.period, seed=1)
    vars(of_graph)["_day_draws"] = GraphDayDraws.of_graph(
        Estimates(MODEL, fit.training, fit._estimates.groups), fit.posterior, BATCH
    )
    assert type(fast) is not GraphDayDraws
    ours, theirs = (np.cbrt(f.forecast(NETWORK, draws=3000, seed=1)) for f in (fit, of_graph))
    for share in (0.05, 0.5, 0.95):
        xr.testing.assert_allclose(*(v.quantile(share, "draw") for v in (ours, theirs)), atol=0.07)
    highest = (float(v["pm10"].max(["time", "station"]).mean()) for v in (ours, theirs))
    assert next(highest) == pytest.approx(next(highest), abs=0.04)


class Unchanged(ex.NetworkForecaster):
    def graph(self, data, learnt):
        return super().graph(data, learnt)


class Sundays(ex.NetworkForecaster):
    """With an effect that is known to be large, and Laplace's errors."""

    def observe(self, data, name, mean, scale):
        if name == "stations":
            return super().observe(data, name, mean, scale)
        sunday = (data["day"].dt.dayofweek == 6).values[:, None]
        mean = mean + pm.Normal("sunday", 3, 0.01) * sunday
        return pm.Laplace(name, mean, scale, observed=data[name].fillna(0), dims=data[name].dims)


@pytest.mark.usefixtures("interpreted")
def test_a_changed_graph_forecasts_by_its_own_terms(tmp_path):
    usual = ex.fit(ex.NetworkForecaster("pm10"), SMALL, seed=1)
    posterior = usual.posterior.astype(float)
    posterior["sunday"] = xr.full_like(posterior["network_log_sigma"][..., 0, 0, 0], 3).drop_vars(
        ["pollutant", "horizon", "summary"]
    )
    with held_warnings():
        trace = xr.DataTree.from_dict({"posterior": posterior})
        ex.from_pymc(Sundays("pm10"), SMALL, trace).save(tmp_path / "fit.nc")
    changed = ex.load(tmp_path / "fit.nc", model=Sundays)
    later = NETWORK[["pm10"]].sel(station=SMALL["station"], time=slice("2020-03-06"))
    ours, theirs = (
        np.cbrt(f.forecast(later, seed=1)["pm10"]) for f in (changed.update(later), usual)
    )
    saturday, sunday = (ours - theirs).mean(["chain", "draw", "station"]).values
    assert abs(saturday) < 0.1
    assert sunday > 0.8


@pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
def test_nuts_on_a_subclass_agrees_with_the_fast_fit_and_is_backtested():
    short = {"chains": 2, "draws": 200, "tune": 200}
    sampled = ex.fit(Unchanged("pm10"), SMALL, period=(None, "2020-02-24"), seed=1, **short)
    fast = ex.fit(ex.NetworkForecaster("pm10"), SMALL, period=sampled.period, seed=1, draws=500)
    for name in (name for name in sampled.posterior if "tau2" not in name):
        ours, theirs = (f.posterior[name].stack(sample=("chain", "draw")) for f in (fast, sampled))
        apart = (ours.mean("sample") - theirs.mean("sample")) / theirs.std("sample")
        assert float((apart**2).mean()) ** 0.5 < 0.5, name
        assert 0.6 < float((ours.std("sample") / theirs.std("sample")).median()) < 1.2, name
    scores = [
        ex.backtest(f, SMALL, draws=400, seed=1).by_station()["crps"] for f in (fast, sampled)
    ]
    np.testing.assert_allclose(*scores, rtol=0.15)
