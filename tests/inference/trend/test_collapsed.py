"""The sampler that integrates the linear part out, against the graph."""

import numpy as np
import pymc as pm
import pytest
from trend_cases import years_of_days

import exceedance as ex
from exceedance.inference.graph import INTERPRETED
from exceedance.inference.trend.marginal import Marginal

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
BAN = {"start": "2015-05", "end": "2015-06"}


def case(stations, statistic=None):
    data = years_of_days(days=1100 if statistic else 500, stations=stations)
    data["no2"][50:53] = np.nan
    data["no2"][:200, 2:] = np.nan
    ban = BAN | ({"controls": ["S1"]} if stations > 1 else {})
    return ex.WeatherAdjustedTrend("no2", statistic, ["wind_speed"], {"ban": ban}), data


def free_coordinates(marginal, point):
    """The scales' logs, and two shares of each memory."""
    p, _ = marginal.parameters(point)
    return np.hstack([v[:2] if "memory" in name else np.log(v) for name, v in p.items()])


@pytest.mark.parametrize(("stations", "statistic"), [(1, None), (4, None), (3, "monthly mean")])
def test_the_marginal_times_the_conditional_is_the_graphs_density(stations, statistic):
    model, data = case(stations, statistic)
    marginal, rng = Marginal(model, model.prepare(data)), np.random.default_rng(1)
    graph = pm.model.transform.conditioning.remove_value_transforms(model.build(data))
    joint, differences = graph.compile_logp(mode=INTERPRETED), []
    for _ in range(4):
        point = marginal.start + rng.normal(0, 0.4, len(marginal.start))
        drawn = {
            name: v[0] for name, v in marginal.draws(point, 1, np.random.default_rng(2)).items()
        }
        # With the same normal numbers, the conditional density differs by its determinant alone.
        root, _ = marginal._factor(marginal.parameters(point)[0])
        conditional = np.log(root.diagonal()[:-1]).sum()
        steps = 1e-6 * np.eye(len(point))
        moved = [free_coordinates(marginal, point + step) for step in steps]
        jacobian = np.linalg.slogdet((moved - free_coordinates(marginal, point)) / 1e-6)[1]
        jacobian += sum(np.log(drawn[name]) for name in marginal.priors)
        differences.append(joint(drawn) + jacobian - conditional - marginal.log_density(point))
    assert np.ptp(differences) < 1e-3


def test_the_posterior_is_that_of_nuts_which_target_accept_still_asks_for():
    model, data = case(2)
    ours = ex.fit(model, data, seed=1)
    theirs = ex.fit(model, data, seed=1, chains=2, draws=300, tune=250, target_accept=0.9)
    assert (ours.method, theirs.method) == ("collapsed", "nuts")
    assert set(ours.posterior) == set(theirs.posterior)
    assert (
        ours.posterior.drop_dims("draw")
        .drop_vars("chain")
        .identical(theirs.posterior.drop_dims("draw").drop_vars("chain"))
    )
    for name, values in theirs.posterior.items():
        both = [
            np.log(v) if "sd" in name or "drift" in name else v
            for v in (ours.posterior[name], values)
        ]
        means, sds = ([getattr(v, f)(("chain", "draw")) for v in both] for f in ("mean", "std"))
        assert (abs(means[0] - means[1]) < 0.35 * sds[1]).all(), name
        assert (abs(np.log(sds[0] / sds[1])) < 0.3).all(), name


def test_an_option_of_the_other_method_is_refused():
    with pytest.raises(ex.ExceedanceError, match='option of method="nuts"'):
        ex.fit(*case(1), method="collapsed", target_accept=0.9)
