"""The fast fit against NUTS on the graph of a small network."""

import pytest
from forecaster_cases import SAMPLES

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ConvergenceWarning")
CITY = ex.simulate_city(days=28, stations=3, seed=2)[["pm10"]]
MODEL, PERIOD = ex.NetworkForecaster("pm10"), ("2023-01-16", "2023-01-26")


@pytest.fixture(scope="module")
def fits():
    short = {"chains": 1, "draws": 150, "tune": 100}
    by_nuts = ex.fit(MODEL, CITY, period=PERIOD, method="nuts", seed=1, **short)
    return by_nuts, ex.fit(MODEL, CITY, period=PERIOD, seed=1, draws=500)


def differences(fast, nuts):
    """How far apart the means are, in NUTS's sds, and the ratio of the sds."""
    apart = (fast.mean(SAMPLES) - nuts.mean(SAMPLES)) / nuts.std(SAMPLES)
    return float((apart**2).mean() ** 0.5), float((fast.std(SAMPLES) / nuts.std(SAMPLES)).median())


def test_both_give_the_same_variables_and_nearly_the_same_hourly_equations(fits):
    nuts, fast = (fit.posterior for fit in fits)
    assert {name: v.dims for name, v in nuts.items()} == {name: v.dims for name, v in fast.items()}
    # Eleven days leave the days' regressions at their priors. test_days.py compares those.
    for name in (n for n in nuts if n.startswith(("beta_", "sigma2_", "pooled_station_"))):
        apart, ratio = differences(fast[name], nuts[name])
        assert apart < 0.75, name
        assert 0.65 < ratio < 1.25, name


def test_both_forecast_alike(fits):
    nuts, fast = (fit.forecast(CITY, steps=24, draws=2000, seed=1)["pm10"] for fit in fits)
    apart, ratio = differences(fast ** (1 / 3), nuts ** (1 / 3))
    assert apart < 0.75
    assert 0.7 < ratio < 1.25


def test_an_update_of_a_sampled_fit_is_a_fast_fit(fits):
    updated, fast = fits[0].update(CITY), ex.fit(MODEL, CITY, period=PERIOD, seed=1).update(CITY)
    assert (updated.method, updated.converged) == ("conjugate", True)
    assert updated.posterior.equals(fast.posterior)
