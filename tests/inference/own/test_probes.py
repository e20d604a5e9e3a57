"""Graphs that would be scored as another model are refused, before they are sampled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from daily_cases import INPUTS, simulated_days
from own_models import Autoregression, fit_at, simulated
from space_time_cases import model_of, simulate

import exceedance as ex
from exceedance.inference import generic
from exceedance.inference.own import fitting

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning", "ignore:Data in o3"),
]
NETWORK = simulated(steps=400, freq="D")
DAYS = simulated_days("gamma", 400)


@pytest.fixture(autouse=True)
def _no_sampling(monkeypatch):
    for module in (generic, fitting):
        monkeypatch.setattr(module, "sample_nuts", lambda *_, **__: pytest.fail("It was sampled."))


def changed(base, **methods):
    return type("Changed", (base,), methods | {"__module__": __name__})


def along_time(logs, values):
    return logs.copy(data=np.broadcast_to(np.asarray(values, float)[:, None], logs.shape))


def interpolated(logs):
    return logs.copy(data=logs.to_pandas().interpolate().values).shift(time=1)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda x: x, "reads what it predicts"),
        (lambda x: x.shift(time=-1), "reads what it predicts"),
        (lambda x: x.shift(time=-7), "reads what it predicts"),
        (lambda x: x.rolling(time=5, center=True).mean().shift(time=1), "reads what it predicts"),
        (lambda x: x.roll(station=1), "reads what it predicts"),
        (interpolated, "reads what it predicts"),
        (lambda x: x.shift(time=1) / x.max(), "reads what it predicts.*into learn"),
        (lambda x: x.shift(time=1) - x.min(), "reads what it predicts.*into learn"),
        (lambda x: along_time(x, np.arange(len(x)) / 365), "begin later.*Count time from a date"),
        (lambda x: along_time(x, np.arange(len(x)) % 7 == 0), "begin later"),
        (lambda x: along_time(x, pd.factorize(x.indexes["time"].month)[0]), "begin later"),
        (lambda x: along_time(x, np.arange(len(x))[::-1] / 365), "end sooner"),
    ],
)
def test_a_network_graph_that_reads_too_much_is_refused(rule, message):
    model = changed(Autoregression, lag=lambda self, logs, network: rule(logs))()
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.fit(model, NETWORK)


def test_a_trend_from_a_date_is_the_same_whichever_years_are_in_the_data():
    def years(self, logs, network):
        return along_time(logs, (logs.indexes["time"] - pd.Timestamp("2021")).days / 365)

    fit = fit_at(changed(Autoregression, lag=years)(), NETWORK, ("2021-06", "2021-12"))
    first, second = (
        fit.predict(data, "2022-01", draws=4, seed=1)
        for data in (NETWORK, NETWORK.sel(time=slice("2021-11", None)))
    )
    assert first.equals(second)


@pytest.mark.parametrize("lags", [0, 1, 7, 150])
def test_the_longest_lag_is_found(lags):
    def lag(self, logs, network):
        return logs.shift(time=lags) if lags else 0 * logs

    assert fit_at(changed(Autoregression, lag=lag)(), NETWORK).training.memory == lags


class Days(ex.Model):
    target: str = "pm10"

    def term(self, days):
        return 0

    def observe(self, mean, values):
        return pm.LogNormal("pm10", mean, 0.5, observed=values, dims="time")

    def graph(self, days, learnt):
        with pm.Model(coords={"time": days.index}) as graph:
            self.observe(pm.Normal("level", 3) + self.term(days), days["pm10"].to_numpy())
        return graph


def by_month(codes):
    return pm.Normal("month", shape=12)[codes]


@pytest.mark.parametrize("peak", [0, 1, 200, 399])
@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda d: pm.Normal("b") * (d["wind"] / d["wind"].max()).values, "fewer days"),
        (lambda d: by_month(pd.factorize(d.index.month)[0]), "fewer days"),
        (lambda d: pm.Normal("day", shape=len(d)), 'day follows the data.*dims="time"'),
    ],
)
def test_a_graph_of_days_that_learns_from_its_rows_is_refused(term, message, peak):
    days = DAYS.assign(wind=DAYS["wind"].mask(np.arange(400) == peak, 40))
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.fit(changed(Days, term=lambda self, days: term(days))(), days)


def test_a_latent_of_a_network_needs_its_dimension():
    def more(self, network):
        return pm.Normal("day", shape=(network.sizes["time"], 1))

    with pytest.raises(ex.ExceedanceError, match="day follows the data"):
        ex.fit(changed(Autoregression, more=more)(), NETWORK)


def test_labelled_months_serve_any_days_and_a_days_latent_is_drawn_anew():
    def term(self, days):
        codes, months = pd.factorize(days.index.month)
        pm.modelcontext(None).add_coord("name", months)
        return pm.Normal("month", dims="name")[codes] + pm.Normal("day", 0, 1.2, dims="time")

    fit = fit_at(changed(Days, term=term)(), DAYS, "2019", level=0, month=np.arange(12), day=0)
    logs = np.log(fit.predict(DAYS, "2020-02", draws=500, seed=1)["pm10"])
    assert (float(logs.mean()), float(logs.std())) == pytest.approx((1, 1.3), abs=0.08)


def heavy(mean, values):
    return pm.logp(pm.StudentT.dist(4, mu=mean), np.log(values)).sum()


def on_constants(self, mean, values):
    Days.observe(self, mean, values)
    pm.Potential("tails", heavy(mean, values))


def on_the_variable(self, mean, values):
    pm.Potential("tails", heavy(mean, Days.observe(self, mean, values)))


def in_a_regression(self, name, predictor, spread, design, **labels):
    pm.Potential("tails", heavy(predictor, design.days.values("pm10")))
    return ex.GammaGLM.observe(self, name, predictor, spread, design, **labels)


def in_a_network(self, mean, sd, values):
    Autoregression.observe(self, mean, sd, values)
    pm.Potential("tails", heavy(mean, np.nan_to_num(values, nan=30)))


def in_the_days(self, data, learnt):
    with ex.NetworkForecaster.graph(self, data, learnt) as graph:
        pm.Potential("tails", -(graph.observed_RVs[0] ** 4).sum())
    return graph


def on_the_days_values(self, data, learnt):
    with ex.NetworkForecaster.graph(self, data, learnt) as graph:
        seen = graph.rvs_to_values[graph.observed_RVs[0]]
        pm.Potential("tails", -(seen**4).sum() * graph.free_RVs[0].sum())
    return graph


def in_the_papers_network(self, data, period=None):
    with ex.SpaceTimeAR.build(self, data, period) as graph:
        pm.Potential("tails", -((graph["sigma2_o3"] - float(data["o3"].mean())) ** 2))
    return graph


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (changed(Days, observe=on_constants)(), DAYS),
        (changed(Days, observe=on_the_variable)(), DAYS),
        (changed(ex.GammaGLM, observe=in_a_regression)(target="pm10", covariates=INPUTS), DAYS),
        (changed(Autoregression, observe=in_a_network)(), NETWORK),
        (changed(ex.NetworkForecaster, graph=in_the_days)(["o3"]), NETWORK),
        (changed(ex.NetworkForecaster, graph=on_the_days_values)(["o3"]), NETWORK),
        (
            changed(ex.SpaceTimeAR, build=in_the_papers_network)(**dict(model_of("o3"))),
            simulate(stations=3, hours=120).network,
        ),
    ],
)
def test_a_potential_on_the_observed_values_is_refused(model, data):
    with pytest.raises(ex.ExceedanceError, match=r"Potential tails depends on the observed values"):
        ex.fit(model, data)


def test_a_potential_on_parameters_and_inputs_is_a_prior():
    def term(self, days):
        slope = pm.Normal("slope")
        pm.Potential("small", -((slope * days["wind"].to_numpy()) ** 2).mean())
        return slope * days["wind"].to_numpy()

    with pytest.raises(pytest.fail.Exception, match="It was sampled"):
        ex.fit(changed(Days, term=term)(), DAYS)
