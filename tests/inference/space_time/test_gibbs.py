import numpy as np
import pytest
from scipy import stats
from space_time_cases import log_density, model_of, simulate

from exceedance.inference.conjugate import Gaussian, InverseGamma, Wishart
from exceedance.inference.space_time.gibbs import (
    PollutantConditionals,
    field_conditional,
    field_given_others,
    sweep,
)

MODELS = {
    "three pollutants, variance by hour": model_of("o3", "pm10", "no2", variance="hour"),
    "paper's priors, own lags": model_of(priors="paper", lags={"o3": [1, 2, 5], "pm10": [2]}),
    "one pollutant, no field": model_of("no2", spatial=False, covariates=[], variance="month"),
}


def density(distribution, value):
    """By SciPy, summed over the leading axes."""
    if isinstance(distribution, InverseGamma):
        return stats.invgamma.logpdf(value, distribution.shape, scale=distribution.scale).sum()
    if isinstance(distribution, Wishart):
        scale = np.linalg.inv(distribution.scatter[0])
        return stats.wishart.logpdf(value[0], distribution.df, scale)
    covariance = np.linalg.inv(distribution.precision)
    return sum(
        stats.multivariate_normal.logpdf(
            value[at], covariance[at] @ distribution.linear[at], covariance[at]
        )
        for at in np.ndindex(value.shape[:-1])
    )


def updates(conditionals, basis, state):
    """Each conditional, with a function from its value to the variables that it sets."""
    for k, (p, of) in enumerate(conditionals.items()):
        values, n = state[p], of.terms

        def setting(name, p=p):
            return lambda value: {f"{name}_{p}": value}

        def split(value, p=p, n=n):
            return {f"beta_{p}": value[..., :n], f"gamma_{p}": value[..., n:]}

        yield of.coefficients(of.station_blocks(values), values), split
        yield of.sigma2(values), setting("sigma2")
        for block in ("beta", "gamma"):
            yield of.mean(block, values), setting(f"{block}_mean")
            yield of.precision(block, values), setting(f"{block}_precision")
        if basis:
            earlier = np.stack([each["field"] for each in state.values()], axis=1)[:, :k]
            yield of.field_variance(basis, values, earlier), setting("field_variance")
            if k:
                yield of.field_loading(basis, values, earlier), setting("field_loading")
    if basis:
        yield (
            field_conditional(basis, state),
            lambda value: {f"field_{p}": value[..., k] for k, p in enumerate(state)},
        )


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_every_conditional_is_proportional_to_the_pymc_density(model):
    problem, rng = model.prepare(simulate().network), np.random.default_rng(1)
    conditionals = {p: PollutantConditionals(problem, p) for p in model.pollutants}
    state = {p: of.start(1, rng) for p, of in conditionals.items()}
    for _ in range(3):
        sweep(conditionals, problem.field, state, rng)
    current = {f"{name}_{p}": value for p in state for name, value in state[p].items()}
    graph = problem.pymc_model("rows")
    by_rows, by_sums = log_density(graph), log_density(problem.pymc_model("sufficient"))

    def point(changes):
        values = {name: value[0] for name, value in (current | changes).items()}
        if model.variance == "constant":
            values |= {f"sigma2_{p}": values[f"sigma2_{p}"][0] for p in state}
        return values

    covered = set()
    for distribution, assign in updates(conditionals, problem.field, state):
        a, b = distribution.draw(rng), distribution.draw(rng)
        at_a, at_b = point(assign(a)), point(assign(b))
        expected = density(distribution, a) - density(distribution, b)
        assert by_rows(at_a) - by_rows(at_b) == pytest.approx(expected, abs=1e-6), list(assign(a))
        assert by_sums(at_a) == pytest.approx(by_rows(at_a), abs=1e-6)
        covered |= set(assign(a))
    assert covered == {variable.name for variable in graph.free_RVs}

    # The collapsed step times the stations' conditional is the joint conditional of both.
    for k, (p, of) in enumerate(conditionals.items()):
        field_prior = field_given_others(problem.field, state, k) if problem.field else None
        blocks = of.station_blocks(state[p])
        collapsed, constants = of.collapsed(blocks, field_prior), []
        for _ in range(2):
            means = collapsed.draw(rng)
            values = state[p] | of.split_collapsed(means)
            stations = of.coefficients(blocks, values)
            theta = stations.draw(rng)
            values["beta"], values["gamma"] = np.split(theta, [of.terms], axis=-1)
            joint = by_rows(point({f"{name}_{p}": value for name, value in values.items()}))
            constants.append(joint - density(collapsed, means) - density(stations, theta))
        assert constants[0] == pytest.approx(constants[1], abs=1e-5)


def test_conjugate_draws_have_the_moments_of_their_distributions():
    rng, count = np.random.default_rng(2), 100_000
    matrix, linear = np.array([[2.0, 0.9], [0.9, 1.0]]), np.array([1.0, -2.0])
    inverse = np.linalg.inv(matrix)

    normal = Gaussian(matrix, np.tile(linear, (count, 1))).draw(rng)
    np.testing.assert_allclose(normal.mean(axis=0), inverse @ linear, atol=0.02)
    np.testing.assert_allclose(np.cov(normal.T), inverse, rtol=0.03)

    wishart, reference = Wishart(7, np.tile(matrix, (count, 1, 1))), stats.wishart(7, inverse)
    drawn = wishart.draw(rng)
    np.testing.assert_allclose(drawn.mean(axis=0), reference.mean(), rtol=0.02)
    np.testing.assert_allclose(drawn.var(axis=0), reference.var(), rtol=0.04)

    variances = InverseGamma(4.0, np.full(count, 3.0)).draw(rng)
    assert stats.kstest(variances, stats.invgamma(4, scale=3).cdf).pvalue > 0.01
