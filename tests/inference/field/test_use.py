"""Hourly data, guidance, repeated forecasts, and subclasses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from changed_fits import SAVED
from field_cases import BETA, daily_network, known_fit

import exceedance as ex
from exceedance.core.errors import held_warnings

NETWORK = daily_network(days=80)
DAYS = NETWORK.indexes["time"]
PLACES = pd.DataFrame({"latitude": [47.2, 47.4], "longitude": [15.4, 15.6]})


def hours_of(days):
    """Every hour has its day's value."""
    hours = pd.date_range(DAYS[0], periods=24 * len(DAYS), freq="h", unit="ns")
    hourly = days.reindex(time=hours.floor("D")).assign_coords(time=hours)
    return hourly.assign({n: v.drop_attrs().assign_attrs(units=v.units) for n, v in hourly.items()})


def roots(paths):
    return np.cbrt(paths["pm10"])


def test_hours_give_what_their_days_give():
    hourly = hours_of(NETWORK)
    found, expected = (known_fit(data).forecast(data, seed=1) for data in (hourly, NETWORK))
    np.testing.assert_allclose(found["pm10"], expected["pm10"], rtol=1e-4)
    assert found["pm10"].attrs["statistic"] == "daily mean"


def test_a_day_that_has_only_begun_is_forecast():
    morning = hours_of(NETWORK).isel(time=slice(None, -12))
    assert known_fit(morning).forecast(morning, seed=1).indexes["time"][0] == DAYS[-1]


def test_daily_maxima_cannot_stand_for_daily_means():
    maxima = NETWORK.assign(pm10=NETWORK["pm10"].assign_attrs(statistic="daily maximum"))
    with pytest.raises(ex.ExceedanceError, match="holds the daily maximum, not the daily mean"):
        known_fit(maxima, ex.SpaceTimeGP(pollutant="pm10", statistic="daily mean"))


@pytest.mark.parametrize("at", [None, PLACES])
def test_a_forecast_reads_nothing_from_its_start_on(at):
    altered = NETWORK.assign(pm10=NETWORK["pm10"].where(NETWORK["time"] < DAYS[70], 500))
    first, second = (
        known_fit(NETWORK).forecast(data, DAYS[70], draws=16, seed=1, at=at)
        for data in (NETWORK, altered)
    )
    xr.testing.assert_equal(first, second)


def test_a_forecast_does_not_depend_on_the_forecasts_made_before_it():
    used, rng = known_fit(NETWORK, period=(None, DAYS[40])), np.random.default_rng(1)
    for start in [50, 51, 53, 52, 45]:
        data = NETWORK.copy(deep=True)
        data["pm10"][start - rng.integers(1, 7), 0] = 90  # a late correction
        found, fresh = (
            fit.forecast(data, DAYS[start], draws=16, seed=1)
            for fit in (used, known_fit(NETWORK, period=(None, DAYS[40])))
        )
        np.testing.assert_allclose(found["pm10"], fresh["pm10"], rtol=1e-5)


GUIDANCE = hours_of(NETWORK[["temperature"]] + 1).assign(
    temperature=lambda data: data["temperature"].assign_attrs(units="°C")
)


@pytest.fixture(scope="module")
def guided():
    return known_fit(NETWORK[["pm10"]], period=(None, DAYS[69]), guidance=GUIDANCE)


def test_guidance_moves_the_day_that_it_is_for_by_its_coefficient(guided):
    sd = float(NETWORK["temperature"].isel(time=slice(70)).std())
    warmer = GUIDANCE.copy(deep=True)
    warmer["temperature"].loc[str(DAYS[71].date())] += sd
    usual, warm = (
        roots(guided.forecast(NETWORK, DAYS[70], seed=1, guidance=each))
        for each in (GUIDANCE, warmer)
    )
    np.testing.assert_allclose((warm - usual).isel(time=0), 0, atol=1e-5)
    np.testing.assert_allclose((warm - usual).isel(time=1), BETA["guidance_temperature"], atol=1e-4)


@pytest.mark.parametrize("at", [None, PLACES])
def test_without_its_guidance_a_forecast_warns_and_gains_that_inputs_variance(guided, at):
    options = {"steps": 1, "draws": 4000, "seed": 1, "at": at}
    sure = roots(guided.forecast(NETWORK, DAYS[70], guidance=GUIDANCE, **options))
    with pytest.warns(ex.ExceedanceWarning, match="temperature .guidance.*past days"):
        unsure = roots(guided.forecast(NETWORK, DAYS[70], **options))
    gained = (unsure.var(("chain", "draw")) - sure.var(("chain", "draw"))).mean()
    # The simulated days are independent, and the network's mean has nine tenths of the variance.
    assert float(gained) == pytest.approx(0.9 * BETA["guidance_temperature"] ** 2, rel=0.35)


@pytest.mark.parametrize("code", [-32767, 9.97e36, 293.0])
def test_faulty_guidance_is_named_and_counts_as_none(guided, code):
    faulty, options = GUIDANCE.copy(deep=True), {"steps": 1, "seed": 1}
    faulty["temperature"].loc[f"{DAYS[70]:%Y-%m-%d}"] = code
    with pytest.warns(ex.ExceedanceWarning) as caught:
        found, blind = (
            guided.forecast(NETWORK, DAYS[70], guidance=g, **options) for g in (faulty, None)
        )
    assert str(caught[0].message).startswith("Set aside")
    assert found.equals(blind)


def test_guidance_that_was_never_learnt_from_is_said_to_be_unused():
    with pytest.warns(ex.ExceedanceWarning, match="learnt from no guidance"):
        known_fit(NETWORK).forecast(NETWORK, DAYS[70], seed=1, guidance=GUIDANCE)


def test_a_backtest_does_not_call_guidance_absent_that_is_merely_unused():
    fit = known_fit(NETWORK[["pm10"]], period=(None, DAYS[76]))
    with held_warnings() as held:
        ex.backtest(fit, NETWORK, guidance=GUIDANCE, draws=8, seed=1, progress=False)
    assert [message[:36] for message, _ in held] == ["This fit has learnt from no guidance"]


class Uncorrelated(ex.SpaceTimeGP):
    def correlation(self, km, parameters):
        return np.exp(-km * 1e6) + 0 * parameters["range_km"]


def test_maps_follow_a_subclasss_correlation():
    fit = known_fit(NETWORK, Uncorrelated(pollutant="pm10", calendar=[]))
    paths = roots(fit.interpolate(NETWORK, PLACES, draws=2000, seed=1))
    assert float(abs(paths.mean(("chain", "draw")) - BETA["level"]).max()) < 0.06


def test_a_field_of_format_2_maps_forecasts_and_updates():
    fit, data = ex.load(SAVED / "format-2/field.nc"), daily_network(days=14, stations=4)
    assert not fit.training.seasonal_spread
    places = data.isel(station=[0]).drop_vars("pm10").assign_coords(station=["beside S1"])
    later = data.assign_coords(time=data.indexes["time"] + pd.Timedelta(days=14))
    with held_warnings():
        updated = fit.update(later)
        drawn = [
            fit.interpolate(data, places, seed=1),
            fit.marginals(data, places, seed=1),
            updated.forecast(later, at=places, seed=1),
        ]
    assert updated.period[1].startswith("2023-01-28")
    for each in drawn:
        assert float(each["pm10"].mean()) == pytest.approx(float(data["pm10"][:, 0].mean()), 0.4)
