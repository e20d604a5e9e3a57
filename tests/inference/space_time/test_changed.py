"""Subclasses of `SpaceTimeAR`. Their posteriors are the parent's, so that nothing is compiled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from space_time_cases import model_of, simulate

import exceedance as ex

pytestmark = [
    pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning"),
    pytest.mark.usefixtures("interpreted"),
]
SAMPLES = ("chain", "draw")
NETWORK = simulate(stations=3, hours=24 * 12).network
START, FITTED = "2021-02-03 22:00", (None, "2021-02-01")
NETWORK["no2"].loc["2021-02-03 18:00":"2021-02-03 21:00"] = 38
NETWORK["no2"].loc["2021-02-03 21:00", "S1"] = np.nan
BOTH = {"errors": "student-t", "correlated": True}


class Trivial(ex.SpaceTimeAR):
    def observe(self, name, predictor, spread, design, **labels):
        return super().observe(name, predictor, spread, design, **labels)


class Midnight(ex.SpaceTimeAR):
    def observe(self, name, predictor, spread, design, **labels):
        jump = pm.Normal("jump", 0, 20) * (design.times.hour == 0)
        return pm.Normal(name, predictor + jump, spread / 100, observed=design.y, **labels)


class DailyEffect(ex.SpaceTimeAR):
    def observe(self, name, predictor, spread, design, **labels):
        day, days = pd.factorize(design.times.normalize())
        pm.modelcontext(None).add_coord("day", days)
        effect = pm.Normal("effect", 0, 5, dims="day")
        return pm.Normal(name, 30 + effect[day], 0.01, observed=design.y, **labels)


class ReadsTheNetwork(ex.SpaceTimeAR):
    def graph(self, data, learnt):
        earlier = data.network["no2"].mean("station").shift(time=1).sel(time=data.times)
        row_times = data.cells("no2") // len(learnt.stations)
        with super().graph(data, learnt) as graph:
            graph["regressors_no2"].set_value(
                graph["regressors_no2"].get_value() + earlier.fillna(0).values[row_times, None]
            )
        return graph


class ReadsEarlierRows(ex.SpaceTimeAR):
    def observe(self, name, predictor, spread, design, **labels):
        earlier = design.times.searchsorted(design.times - pd.Timedelta(hours=5))
        term = design.regressors[earlier, 1] / 100
        return super().observe(name, predictor + term, spread, design, **labels)


def parent_of(**settings):
    model = model_of("no2", **settings)
    return ex.fit(model, NETWORK, period=FITTED, draws=20, tune=30, chains=2, thin=1, seed=1)


def as_subclass(kind, parent, **added):
    like = parent.posterior["sigma2_no2"]
    posterior = parent.posterior.assign({name: 0 * like + v for name, v in added.items()})
    trace = xr.DataTree.from_dict({"posterior": posterior})
    return ex.from_pymc(kind(**dict(parent.model)), NETWORK, trace, period=FITTED)


@pytest.fixture(scope="module")
def parent():
    return parent_of()


@pytest.mark.parametrize("settings", [{}, BOTH], ids=["paper", "new errors"])
def test_a_trivial_subclass_has_every_ability_and_agrees_with_its_parent(settings, tmp_path):
    parent = parent_of(**settings)
    as_subclass(Trivial, parent).save(tmp_path / "fit.nc")
    child = ex.load(tmp_path / "fit.nc", model=Trivial)
    fits = child, parent
    assert not child.model._accelerated
    assert {name for name in dir(parent) if name[0] != "_"} <= set(dir(child))
    pd.testing.assert_frame_equal(*(fit.rows for fit in fits))
    pd.testing.assert_frame_equal(*(fit.summary() for fit in fits))

    scored = (fit.with_log_likelihood(NETWORK, by="station-day") for fit in fits)
    xr.testing.assert_allclose(*(fit.idata["log_likelihood"].to_dataset() for fit in scored))
    checks = (fit.for_checks(NETWORK, draws=4, seed=1) for fit in fits)
    xr.testing.assert_allclose(*(idata["log_likelihood"].to_dataset() for idata in checks))
    later = ex.compare({"child": child, "parent": parent}, NETWORK, period=("2021-02-02", None))
    assert later.loc["child", "elpd"] == pytest.approx(later.loc["parent", "elpd"])

    for draws in (
        [fit.predict(NETWORK, ("2021-02-05", None), draws=2000, seed=1).compute() for fit in fits],
        [fit.forecast(NETWORK, start=START, steps=4, draws=2000, seed=1) for fit in fits],
    ):
        xr.testing.assert_identical(*(each.notnull() for each in draws))
        quartiles = (each["no2"].quantile([0.25, 0.75], SAMPLES, skipna=False) for each in draws)
        xr.testing.assert_allclose(*quartiles, atol=0.9)
    ours, theirs = (np.corrcoef(each["no2"].values.reshape(2000, -1).T) for each in draws)
    np.testing.assert_allclose(ours, theirs, atol=0.13)


def test_a_subclass_is_backtested(parent):
    child = as_subclass(Trivial, parent)
    ours, theirs = (
        ex.backtest(fit, NETWORK, "2021-02-04", draws=400, seed=1) for fit in (child, parent)
    )
    scores = (each.by_horizon()["crps"].to_numpy() for each in (ours, theirs))
    np.testing.assert_allclose(*scores, rtol=0.25)


def test_paths_follow_the_changed_graph(parent):
    still = parent._with_groups(posterior=parent.posterior.isel(chain=[0], draw=[0]))
    steady = NETWORK.assign(temperature=0 * NETWORK["temperature"] + 15)
    paths = as_subclass(Midnight, still, jump=20).forecast(
        steady, start=START, steps=6, draws=50, seed=1
    )
    at = still.posterior.sel(station="S0").squeeze()
    y = [38.0] * 3
    for hour in (22, 23, 0, 1, 2, 3):
        lagged = at["gamma_no2"].values @ [y[-1], y[-3]]
        level = at["uncentred_level_no2"] + 15 * at["beta_no2"][1]
        y.append(float(level + lagged) + 20 * (hour == 0))
    drawn = paths["no2"].sel(station="S0").values[0]
    np.testing.assert_allclose(drawn, np.tile(y[3:], (50, 1)), atol=0.3)


def test_a_days_effect_is_drawn_anew_and_holds_for_its_hours(parent):
    days = pd.date_range("2021-01-25", FITTED[1], name="day")
    fit = as_subclass(DailyEffect, parent, effect=xr.DataArray(np.zeros(len(days)), [days]))
    assert "effect" in fit.summary().index[-1]
    paths = fit.forecast(NETWORK, start=START, steps=4, draws=400, seed=1)["no2"].sel(station="S0")
    first, same_day, next_day, _ = paths.values.reshape(400, 4).T
    np.testing.assert_allclose(first, same_day, atol=0.1)
    assert np.std(next_day - first) == pytest.approx(5 * np.sqrt(2), rel=0.12)


@pytest.mark.parametrize("kind", [ReadsTheNetwork, ReadsEarlierRows])
def test_paths_that_would_miss_a_term_are_refused(kind, parent):
    fit = type(as_subclass(Trivial, parent))(
        kind(**dict(parent.model)), parent.idata, parent.training, parent.record
    )
    assert fit.predict(NETWORK, "2021-02-03", draws=4, seed=1)["no2"].notnull().any()
    with pytest.raises(ex.ExceedanceError, match="reads more for no2 than the regressors"):
        fit.forecast(NETWORK, steps=2)


def test_the_sufficient_form_never_stands_for_another_likelihood():
    with pytest.raises(ex.ExceedanceError, match="would ignore Midnight's own observe"):
        Midnight(**dict(model_of("no2"))).build(NETWORK, likelihood="sufficient")
