"""Forecasters that earlier releases saved."""

import json

import numpy as np
import pytest
import xarray as xr
from changed_fits import CITY, GUIDANCE, GUIDED_CITY, SAVED

import exceedance as ex
from exceedance.core.errors import held_warnings


def test_a_format_1_forecaster_forecasts_updates_and_is_saved_again(tmp_path):
    later = ex.simulate_city(days=40, stations=2).assign_coords(station=CITY["station"].values)
    fit = ex.load(SAVED / "format-1" / "forecaster.nc")
    with pytest.warns(ex.ExceedanceWarning, match="Guidance needs a refit"):
        assert np.isfinite(fit.forecast(CITY, seed=1, guidance=later[["temperature"]])["o3"]).all()
    updated = fit.update(later)
    assert updated.idata["history"].sizes["time"] == later.sizes["time"]
    for each in (fit, updated):
        each.save(tmp_path / "fit.nc")
        first, second = (f.forecast(later, seed=1) for f in (each, ex.load(tmp_path / "fit.nc")))
        xr.testing.assert_identical(first, second)
    seen = later["o3"].isel(time=slice(-24 * 7, None))
    assert float(first["o3"].mean()) == pytest.approx(float(seen.mean()), rel=0.2)


@pytest.mark.parametrize(("version", "tolerance"), [(2, 0.15), (3, 0.02)])
def test_a_stored_guided_forecaster_forecasts_what_it_did(version, tolerance):
    folder = SAVED / f"format-{version}"
    fit = ex.load(folder / "guided-forecaster.nc")
    assert fit.guidance_worth.loc["o3", "level"] > 0.2
    paths = fit.forecast(GUIDED_CITY, "2023-02-01 20:00", steps=28, seed=1, guidance=GUIDANCE)["o3"]
    expected = json.loads((folder / "forecast.json").read_text())
    assert float(paths.mean()) == pytest.approx(expected["mean"], rel=tolerance)
    peak = float(paths.max(["time", "station"]).mean())
    assert peak == pytest.approx(expected["peak"], rel=tolerance)


# The CRPS of each station's daily mean and highest hour, as commit d700755 scored the same days.
RELEASED = json.loads((SAVED / "released-scores.json").read_text())


def mean_scores(fit, network, period):
    given = {"guidance": network[["temperature"]]} if fit.training.guidance else {}
    tested = (
        ex.backtest(fit, network, period, statistic=each, every=2, draws=200, seed=1, **given)
        for each in ("mean", "maximum")
    )
    return [v for each in tested for v in each.by_station()["crps"].groupby("pollutant").mean()]


def test_the_releases_fits_of_real_data_keep_their_arrays_and_their_skill(real_data):
    network = ex.read(str(real_data / "mexico-city" / "2017*.csv"))
    network, ratios = network.sel(station=["MER", "HGM", "TLA"]), []
    for name, then in RELEASED.items():
        path = real_data.parent / "released" / name
        fit = ex.load(path)
        for group, stored in xr.load_datatree(path, engine="h5netcdf").children.items():
            for key, values in stored.items():
                np.testing.assert_array_equal(fit.idata[group][key], values)
        assert "refit" in fit.notes[-1]
        with held_warnings():
            ratios += list(np.divide(mean_scores(fit, network, ("2017-05-02", "2017-07-31")), then))
            updated = fit.update(network.sel(time="2017-05"))
        assert updated.period[1] == "2017-05-31 23:00:00"
    assert np.mean(ratios) < 1.01, ratios
