"""Jumps between modes, on densities whose masses are known."""

import numpy as np
import pytest
from scipy import stats

from exceedance.inference.hmm.jumps import NormalMixture

CENTRES = np.array([[0.0, 0.0], [30.0, 5.0]])
COVARIANCES = np.array([[[1, 0.5], [0.5, 1]], [[9, -2], [-2, 4.0]]])
MASSES, DRAWS = np.array([0.8, 0.2]), 20_000
PARTS = [stats.multivariate_t(*each, df=6) for each in zip(CENTRES, COVARIANCES, strict=True)]


def log_density(points):
    return np.log(sum(mass * part.pdf(points) for mass, part in zip(MASSES, PARTS, strict=True)))


def test_chains_that_never_left_one_mode_get_both_in_their_true_shares():
    # The heights are wrong, and the modes are not normal.
    mixture, rng = NormalMixture.of(CENTRES, COVARIANCES, np.zeros(2)), np.random.default_rng(1)
    for part in PARTS:
        before = part.rvs(DRAWS, random_state=rng)
        after, change = mixture.jump(before, log_density, rng)
        assert mixture.nearest(after).mean() == pytest.approx(0.2, abs=0.012)
        np.testing.assert_allclose(change, log_density(after) - log_density(before), atol=1e-9)


def test_true_draws_stay_true_under_poor_approximations():
    centres, spreads = np.array([[1, -1.0], [6, 2], [27, 6]]), np.eye(2) * [[[2]], [[20]], [[4]]]
    mixture, rng = NormalMixture.of(centres, spreads, np.zeros(3)), np.random.default_rng(1)

    def exact():
        first, second = (part.rvs(DRAWS, random_state=rng) for part in PARTS)
        return np.where(rng.random((DRAWS, 1)) < MASSES[0], first, second)

    before = exact()
    after, _ = mixture.jump(before, log_density, rng)
    assert (after != before).any(axis=1).mean() > 0.1
    assert (stats.ks_2samp(after, exact()).pvalue > 0.01).all()


def test_no_jump_enters_or_leaves_a_region_without_density():
    mixture, rng = NormalMixture.of(CENTRES, COVARIANCES, np.zeros(2)), np.random.default_rng(1)
    before = np.concatenate([rng.normal(centre, 1, (50, 2)) for centre in CENTRES])
    after, _ = mixture.jump(before, lambda points: np.where(points[:, 0] < 15, 0, np.nan), rng)
    np.testing.assert_array_equal(after, before)
