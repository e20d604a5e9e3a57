"""The prior predictive check, against distributions whose tails are known."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from daily_cases import simulated_days
from scipy import stats

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
DAYS = simulated_days("gamma", 100)
LARGEST = DAYS["pm10"].max()


class Level(ex.Model):
    """log y ~ Normal(level, 0.6²), and level ~ Normal(centre, width²)."""

    target: str = "pm10"
    centre: float = 3.6
    width: float = 0.5

    def level(self):
        return pm.Normal("level", self.centre, self.width)

    def graph(self, days, learnt):
        with pm.Model(coords={"time": days.index}) as graph:
            pm.LogNormal("pm10", self.level(), 0.6, observed=days["pm10"], dims="time")
        return graph


def test_the_tails_are_those_of_the_known_marginal():
    check = ex.prior_check(Level(width=3), DAYS, draws=4000, seed=1)
    marginal = stats.lognorm(np.hypot(3, 0.6), scale=np.exp(3.6))
    expected = [marginal.sf(LARGEST), 0, marginal.sf(5 * LARGEST)]
    np.testing.assert_allclose(check.tails.loc["pm10"], expected, atol=0.02)
    table = check.table.loc["pm10"]
    assert table.loc["maximum", "measured"] == LARGEST
    assert table.loc["mean", "measured"] == pytest.approx(DAYS["pm10"].mean())
    means = 3.6 + 0.6**2 / 2 + stats.norm(0, 3).ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(np.log(table.loc["mean", "5%":]), means, atol=0.3)
    (problem,) = check.problems
    assert "too wide" in problem
    assert problem in repr(check)
    assert problem in check._repr_html_()


@pytest.mark.parametrize(
    ("centre", "words"), [(3.6, []), (1, ["mean as high", "percentile"]), (5, ["mean as low"])]
)
def test_a_prior_that_misses_the_data_is_named(centre, words):
    problems = ex.prior_check(Level(centre=centre, width=0.2), DAYS, seed=1).problems
    assert len(problems) == len(words)
    assert all(word in problem for word, problem in zip(words, problems, strict=True))


def test_values_that_overflow_are_absurd():
    check = ex.prior_check(Level(width=1e4), DAYS, seed=1)
    assert check.tails.loc["pm10", "absurd"] == pytest.approx(0.5, abs=0.07)
    assert check.table.loc[("pm10", "maximum"), "95%"] == np.inf


def test_the_seed_and_the_period_decide_the_result():
    first = ex.prior_check(Level(), DAYS, period="2019-02", draws=100, seed=1).table
    same, other = (ex.prior_check(Level(), DAYS.loc["2019-02"], draws=100, seed=s) for s in (1, 2))
    pd.testing.assert_frame_equal(first, same.table)
    assert not first.equals(other.table)


def test_a_network_of_ones_own_is_checked_where_it_was_measured():
    network = ex.simulate_city(days=3, stations=2)
    network["o3"][:, 1] = np.nan
    network["o3"][0, 1] = 30

    class Stations(ex.Model):
        pollutants: list[str]

        def graph(self, data, learnt):
            coords = {dim: data[dim].values for dim in ("time", "station")}
            mean = np.where(data["o3"].isnull(), 1e9, 0)
            with pm.Model(coords=coords) as graph:
                sigma = 30 + pm.HalfNormal("sigma")
                pm.Normal("o3", mean, sigma, observed=data["o3"].values, dims=("time", "station"))
            return graph

    tails = ex.prior_check(Stations(pollutants=["o3"]), network, seed=1).tails.loc["o3"]
    assert tails["absurd"] == 0
    assert tails["negative"] == pytest.approx(0.5, abs=0.02)


class Flat(Level):
    def level(self):
        return pm.Flat("level")


class Pinned(Level):
    def level(self):
        level = super().level()
        pm.Potential("pin", -(level**2))
        return level


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Flat(), {}, "proper priors"),
        (Pinned(), {}, "Potential pin .* would ignore"),
        (Level(), {"draws": 20}, "draws"),
        (Level, {}, "not the class Level"),
    ],
)
def test_what_cannot_be_checked_is_refused(model, options, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        ex.prior_check(model, DAYS, **options)
