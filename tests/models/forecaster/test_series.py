import numpy as np
import pytest

from exceedance.models.forecaster.hours.series import whole_days


@pytest.mark.parametrize("seed", range(20))
def test_guidance_is_interpolated_within_a_day_unless_it_has_a_long_gap(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((72, 2)) < rng.uniform(0.2, 0.9), rng.normal(size=(72, 2)), np.nan)
    found = whole_days(values)
    for day, column in np.ndindex(3, 2):
        given, ours = (each[24 * day : 24 * day + 24, column] for each in (values, found))
        hours = np.flatnonzero(~np.isnan(given))
        if np.diff([0, *hours, 24]).max() > 6:
            assert np.isnan(ours).all()
        else:
            np.testing.assert_allclose(ours, np.interp(range(24), hours, given[hours]))
