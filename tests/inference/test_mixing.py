import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from exceedance.inference.mixing import r_hat_and_ess


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("chains", "draws"), [(4, 500), (2, 101), (1, 60), (3, 4), (2, 11), (2, 3)]
)
def test_the_diagnostics_are_those_of_arviz(chains, draws):
    rng = np.random.default_rng(1)
    noise = rng.standard_t(3, (12, chains, draws))
    values = np.concatenate([lfilter([1], [1, -memory], noise) for memory in (-0.8, 0, 0.6, 0.99)])
    apart = values[:12] + np.arange(chains)[:, None]
    gappy = np.where(np.arange(draws) == 1, np.nan, noise[:1])
    values = np.concatenate([values, apart, values.round(), noise > 0, 0 * noise[:1], gappy])
    r_hat, ess = r_hat_and_ess(values)
    np.testing.assert_allclose(ess, array_stats.ess(values), rtol=1e-9)
    # Chains that stand still have no finite R-hat, and rounding decides how that shows.
    theirs = array_stats.rhat(values)
    np.testing.assert_allclose(r_hat.clip(max=1e6), theirs.clip(max=1e6), rtol=1e-9)
