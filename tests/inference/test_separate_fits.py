import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex
from exceedance.inference.parallel import map_tasks

MODEL = ex.SqrtRegression(target="pm10", covariates=["wind"])
SLOPES = {"north": -0.5, "south": 0.8}


@pytest.fixture
def days():
    rng, times = np.random.default_rng(1), pd.date_range("2023-01-01", periods=200, name="time")
    tables = {}
    for station, slope in SLOPES.items():
        wind = rng.uniform(0, 4, len(times))
        root = rng.normal(7 + slope * wind, 0.3)
        tables[station] = pd.DataFrame({"pm10": root**2, "wind": wind}, times)
    return pd.concat(tables, names=["station"])


@pytest.mark.parametrize("form", ["level", "column", "mapping"])
def test_each_station_gets_its_own_least_squares(days, form):
    mapping = {name: days.loc[name] for name in SLOPES}
    data = {"level": days, "column": days.reset_index("station"), "mapping": mapping}[form]
    fits = ex.fit_each(MODEL, data, method="ml")
    assert list(fits) == list(SLOPES)
    for name, own in mapping.items():
        slope = np.polyfit(own["wind"], np.sqrt(own["pm10"]), 1)[0]
        assert fits[name].summary().loc["wind", "estimate"] == pytest.approx(slope)


@pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
def test_a_stations_fit_does_not_depend_on_the_others():
    city = ex.simulate_city(days=20, stations=3)
    model = ex.SpaceTimeAR(pollutants={"o3": "sqrt"}, lags=[1])
    options = {"seed": 1, "draws": 20, "tune": 10}
    all_three = ex.fit_each(model, city, **options)
    alone = ex.fit_each(model, city.sel(station=["SW1"]), **options)
    xr.testing.assert_identical(alone["SW1"].posterior, all_three["SW1"].posterior)
    assert all_three["CE1"].record.seed != all_three["SW1"].record.seed


def test_an_error_names_its_station(days):
    days.loc["south", "pm10"] = np.nan
    with pytest.raises(ex.ExceedanceError, match="In the fit for south"):
        ex.fit_each(MODEL, days, method="ml")


def test_rows_without_a_station_are_refused(days):
    with pytest.raises(ex.ExceedanceError, match="station column"):
        ex.fit_each(MODEL, days.loc["north"], method="ml")
    unnamed = days.reset_index("station").replace({"south": None})
    with pytest.raises(ex.ExceedanceError, match="name no station"):
        ex.fit_each(MODEL, unnamed, method="ml")


def test_a_library_that_silences_warnings_in_two_threads_leaves_the_filters():
    entered, left = [threading.Event(), threading.Event()], threading.Event()

    def task(number):
        """The second enters after the first and leaves after it, restoring the first's filter."""
        assert not number or entered[0].wait(10)
        with warnings.catch_warnings(action="ignore"):
            entered[number].set()
            assert (left if number else entered[1]).wait(10)
        left.set()

    before = list(warnings.filters)
    map_tasks(task, [0, 1], threads=2)
    assert warnings.filters == before


def test_fits_in_the_users_own_threads_silence_no_later_warning(days):
    model = ex.GammaGLM(target="pm10", covariates=["wind"])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: ex.fit(model, days.loc["north"], method="ml"), range(40)))
    with pytest.raises(ex.ExceedanceWarning):  # as the tests' own filter has it
        warnings.warn("heard", ex.ExceedanceWarning, stacklevel=1)


@pytest.mark.filterwarnings("ignore")
def test_each_fit_carries_its_doubts_though_no_warning_is_shown():
    model = ex.SpaceTimeAR(pollutants={"o3": "sqrt"}, lags=[1])
    fits = ex.fit_each(model, ex.simulate_city(days=20, stations=2), seed=1, draws=20, tune=10)
    for fit in fits.values():
        assert sum("has not converged" in doubt for doubt in fit.record.doubts) == 1
