"""Agencies validate their data afterwards. An update then gives the fit of the right data."""

import numpy as np
import pytest
import xarray as xr

import exceedance as ex

CITY = ex.simulate_city(days=50, stations=2)[["o3", "pm10"]]
MODEL, FRESH = ex.NetworkForecaster(["o3", "pm10"]), CITY.sel(time="2023-02")


@pytest.mark.parametrize("fault", [1000, np.nan], ids=["another unit", "missing"])
def test_a_corrected_file_replaces_what_was_learnt(fault):
    fit = ex.fit(MODEL, CITY, period="2023-01", seed=1)
    faulty = fit.update(
        FRESH.assign(pm10=(FRESH["pm10"] * fault).assign_attrs(FRESH["pm10"].attrs))
    )
    mended, right = faulty.update(FRESH), ex.fit(MODEL, CITY, seed=1)
    assert mended.period == right.period
    xr.testing.assert_allclose(mended.posterior, right.posterior, atol=2e-3)
    assert mended.update(FRESH).idata is mended.idata
    assert mended.update(FRESH.where(FRESH["time"].dt.hour > 5)).idata is mended.idata
