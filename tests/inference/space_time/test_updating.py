from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from commands import run_command
from space_time_cases import model_of, simulate

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
NETWORK = simulate(stations=3, hours=24 * 12).network
SHORT = {"draws": 10, "tune": 10, "chains": 2, "seed": 1}
FIRST, END = "2021-01-26", "2021-02-01"
LATER = NETWORK.sel(time=slice("2021-02-02", None))


def fit_to(network, last=None, **settings):
    return ex.fit(model_of(**settings), network, period=(FIRST, last), **SHORT)


@pytest.fixture(scope="module")
def fit():
    return fit_to(NETWORK, END)


def assert_same(first, second):
    xr.testing.assert_allclose(first.posterior, second.posterior)
    assert (first.period, first.notes) == (second.period, second.notes)


@pytest.mark.parametrize("settings", [{}, {"errors": "student-t", "correlated": True}])
def test_an_update_of_a_saved_fit_with_the_new_hours_is_the_fit_to_all(settings, tmp_path):
    (earlier := fit_to(NETWORK, END, **settings)).save(tmp_path / "fit.nc")
    loaded = ex.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.training) == (earlier.model, earlier.training)
    bare = LATER.drop_vars(["latitude", "longitude", "region"])
    later = loaded.update(bare)
    assert_same(later, fit_to(NETWORK, **settings))
    assert later.training.regions == earlier.training.regions


def test_corrections_replace_readings_and_gaps_do_not(fit):
    assert (
        fit.update(NETWORK.sel(time=END).where(lambda n: n["station"] == "S0")).idata is fit.idata
    )
    corrected = NETWORK.copy(deep=True)
    corrected["o3"].loc[END, "S1"] = 60
    assert_same(fit.update(corrected.sel(time=END, station=["S1"])), fit_to(corrected, END))


def test_filled_values_give_way_to_late_readings_and_never_replace_readings(fit):
    gappy = NETWORK.copy(deep=True)
    gappy["o3"].loc[END, "S1"] = np.nan
    filled = ex.fill_from_neighbours(gappy)
    kept = fit.update(filled.sel(time=END))._recent
    xr.testing.assert_equal(kept["o3"], fit._recent["o3"])
    late = fit_to(filled, END).update(NETWORK.sel(time=END))
    np.testing.assert_array_equal(late._recent["o3"], fit._recent["o3"])
    assert not late.rows["left_out"].any()


def test_a_fit_that_carries_no_data_needs_them_once(fit):
    old = replace(fit, idata=fit.idata.drop_nodes("history"))
    with pytest.raises(ex.ExceedanceError, match="give the network from 2021-01-26"):
        old.update(LATER)
    assert_same(old.update(NETWORK), fit_to(NETWORK))


def test_other_data_are_refused(fit):
    with pytest.raises(ex.ExceedanceError, match="o3 is in ppm"):
        fit.update(LATER.assign(o3=LATER["o3"].assign_attrs(units="ppm")))
    with pytest.raises(ex.ExceedanceError, match="does not know the station"):
        fit.update(LATER.assign_coords(station=["S0", "S1", "new"]))


def test_the_command_updates_the_file(fit, tmp_path, capsys):
    fit.save(path := tmp_path / "fit.nc")
    LATER.reset_coords(drop=True).to_dataframe().to_csv(fresh := tmp_path / "fresh.csv")
    outcome = run_command(capsys, "update", path, fresh, "--keep-suspect")
    assert outcome.status == 0, outcome.err
    assert_same(ex.load(path), fit_to(NETWORK))
