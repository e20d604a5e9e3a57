"""What persistence at a station knows, and what it says."""

import numpy as np
import pandas as pd
import pytest

import exceedance as ex
from exceedance.monitoring.standards import Standard
from exceedance.posterior.verification.stations import StationPersistence

HOUR, TARGET = pd.Timedelta(hours=1), pd.Timestamp("2023-01-25")
# Its last window ends at 06:00 on the next day.
LIMIT = {"pollutant": "o3", "statistic": "daily maximum 8-hour mean", "units": "ppb"}
STANDARD = Standard.load({"limits": [LIMIT | {"level": 70, "day_of": "start", "first_hour": 7}]})


@pytest.fixture(scope="module")
def ozone():
    return ex.simulate_city(days=30, stations=3, gaps=False, seed=1)["o3"]


def members(ozone, notice):
    of_limits = StationPersistence.of_limits(ozone, STANDARD.limits, STANDARD, notice)
    of_means = StationPersistence.of_statistic(ozone, "mean", notice)
    return np.stack([of_limits.members(TARGET), of_means.members(TARGET)])


@pytest.mark.parametrize("hours", [0, 4, 15, 21, 24, 52])
def test_it_reads_the_last_hour_before_the_start_and_none_after(ozone, hours):
    def raised(since):
        values = ozone.copy(deep=True)
        values.loc[since:] += 5000
        return members(values, hours * HOUR)

    start, plain = TARGET - hours * HOUR, members(ozone, hours * HOUR)
    assert np.isfinite(plain).all()
    np.testing.assert_array_equal(raised(start), plain)
    assert (raised(start - HOUR) > plain).any(axis=1).all()


def test_days_that_repeat_are_forecast_exactly(ozone):
    alike = ozone.copy(data=np.tile(ozone.values[:24], (30, 1)))
    highest = alike.to_pandas().rolling(8).mean()["2023-01-25 14:00":"2023-01-26 06:00"].max()
    # The median, since the data's first hours give a guess from part of a day.
    ratios, means = np.median(members(alike, 4 * HOUR), axis=1)
    np.testing.assert_allclose(ratios, highest / 70)
    np.testing.assert_allclose(means, ozone[:24].mean("time"))


def test_a_new_station_takes_the_errors_of_all(ozone):
    late = ozone.copy(deep=True)
    late.loc[: TARGET - 49 * HOUR, late["station"][0]] = np.nan
    assert (members(late, 4 * HOUR).std(axis=1) > 0).all()
