import numpy as np
import pytest
from scipy.signal import lfilter

from exceedance.models.forecaster.rescaling import rescaled

DRAWS, SHARES, NO_SHAPE = 400, np.full(2, 0.5, "f4"), np.full((4, 400), np.nan)


def paths(seed, hours=24):
    """An autoregression about a daily cycle, with the hour before, on (hour, station, draw)."""
    noise = np.random.default_rng(seed).normal(0, 0.3, (hours + 1, 2, DRAWS))
    cycle = 6 + 2 * np.sin(np.linspace(0, np.pi, hours + 1))[:, None, None]
    return (cycle + lfilter([1], [1, -0.95], noise, axis=0)).astype("f4")


def summaries(roots, power):
    return np.stack([(roots ** (1 / power)).mean(0) ** power, roots.max(0)])


@pytest.mark.parametrize("power", [1 / 3, 1 / 2, 1])
@pytest.mark.parametrize("shift", [-3, 0, 4])
def test_a_day_gets_the_drawn_mean_and_highest_hour(power, shift):
    wanted = summaries(np.maximum(paths(2)[1:] + shift, 0.1), power)
    moved = rescaled(paths(1)[1:], wanted, NO_SHAPE, (paths(1)[0],) * 2, SHARES, power, 1)
    np.testing.assert_allclose(summaries(moved, power), wanted, rtol=2e-3)


def test_summaries_of_the_same_law_leave_the_hours_and_their_changes_as_they_were():
    own, other = paths(1), paths(2)
    moved = rescaled(
        own[1:], summaries(other[1:], 0.5), NO_SHAPE, (own[0], other[0]), SHARES, 0.5, 1
    )
    np.testing.assert_allclose(moved.mean(-1), own[1:].mean(-1), atol=0.2)
    np.testing.assert_allclose(moved.std(-1), own[1:].std(-1), rtol=0.2)
    changes = np.diff(np.concatenate([other[:1], moved]), axis=0).std(-1)
    np.testing.assert_allclose(changes, 0.3, rtol=0.25)


def test_todays_first_hour_hardly_moves_and_the_last_does():
    own = paths(1, 15)[1:]
    moved = rescaled(own, summaries(paths(2, 15)[1:] + 1, 0.5), NO_SHAPE, None, SHARES, 0.5, 1)
    shift = (moved - own).mean(axis=(1, 2))
    assert abs(shift[0]) < 0.15 < 0.7 < shift[-1]


@pytest.mark.parametrize("wanted", [(0, 0), (-1, -2), (5, 3), (0.1, 9)])
@pytest.mark.parametrize("flat", [False, True])
def test_impossible_summaries_give_a_possible_day(wanted, flat):
    own = paths(1)[1:] * (not flat)
    given = np.broadcast_to(np.reshape(wanted, (2, 1, 1)), (2, 2, DRAWS)).astype(float)
    moved = rescaled(own, given, NO_SHAPE, (own[0],) * 2, SHARES, 0.5, 1)
    assert moved.min() >= 0
    assert moved.max() <= max(*wanted, 0) + 1e-4
