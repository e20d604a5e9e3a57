import errno
import json
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from space_time_cases import simulate

import exceedance as ex


@pytest.fixture(scope="module")
def network():
    return simulate(stations=3).network.assign_coords(station=["Tláhuac", "007", "a/b"])


@pytest.fixture(scope="module")
def fit(network):
    model = ex.SpaceTimeAR(
        pollutants={"pm10": "log", "no2": "identity", "o3": "sqrt"},
        covariates=["temperature"],
        lags={"o3": [2, 1], "pm10": [1], "no2": [1, 24]},
        covariate_lag=2,
        variance="hour",
        priors=ex.SpaceTimePriors(
            sigma2=ex.Prior("InverseGamma", alpha=3, beta=0.5), persistence=0.1, standardised=False
        ),
        decay=0.05,
        negative="missing",
    )
    options = {"draws": np.int64(50), "tune": 30, "chains": 2, "thin": np.int64(2)}
    with pytest.warns(ex.ConvergenceWarning):
        fit = ex.fit(model, network, period=("2021-01-26", "2021-02-03"), seed=5, **options)
    fit = fit.with_log_likelihood(network, by="station-day")
    return fit.with_posterior_predictive(network, draws=4, seed=1)


@pytest.fixture(scope="module")
def content(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    fit.save(path)
    return path.read_bytes()


@pytest.fixture
def path(content, tmp_path):
    (tmp_path / "fit.nc").write_bytes(content)
    return tmp_path / "fit.nc"


def test_a_loaded_fit_is_the_saved_one(fit, network, path):
    loaded = ex.load(path)
    assert (loaded.model, loaded.training, loaded.record) == (fit.model, fit.training, fit.record)
    assert list(loaded.model.pollutants) == ["pm10", "no2", "o3"]
    assert loaded.problems == fit.problems != []
    xr.testing.assert_identical(loaded.idata, fit.idata)
    a, b = (each.predict(network, draws=10, seed=1).compute() for each in (fit, loaded))
    xr.testing.assert_identical(a, b)
    loaded.save(path)
    xr.testing.assert_identical(ex.load(path).idata, fit.idata)


def test_the_file_is_plain_netcdf_with_json(path):
    tree = xr.load_datatree(path)
    assert tree.attrs["format_version"] == 3
    assert json.loads(tree.attrs["specification"])["lags"]["no2"] == [1, 24]


def test_a_newer_file_asks_for_an_upgrade(path):
    with h5netcdf.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(ex.ExceedanceError, match=r"format version 4.*Upgrade"):
        ex.load(path)


@pytest.mark.parametrize("damage", ["empty", "cut short", "a draw", "a setting"])
def test_a_damaged_file_is_refused(fit, path, content, damage):
    draw = fit.posterior["sigma2_o3"].values[0, 0, 0].tobytes()
    damaged = {
        "empty": b"",
        "cut short": content[: len(content) // 2],
        "a draw": content.replace(draw, np.float64(1).tobytes()),
        "a setting": content.replace(b'"covariate_lag": 2', b'"covariate_lag": 3'),
    }
    path.write_bytes(damaged[damage])
    with pytest.raises(ex.ExceedanceError, match=r"fit\.nc is damaged"):
        ex.load(path)


def test_other_files_are_refused(network, tmp_path):
    with pytest.raises(ex.ExceedanceError, match="no fit file"):
        ex.load(tmp_path / "network.nc")
    network.to_netcdf(tmp_path / "network.nc", engine="h5netcdf")
    with pytest.raises(ex.ExceedanceError, match="not a fit"):
        ex.load(tmp_path / "network.nc")


def test_a_failed_write_leaves_the_old_file_whole(fit, path, content, monkeypatch):
    def fill_the_disk(self, data):
        with self.open("wb") as file:
            file.write(data[:1000])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(ex.ExceedanceError, match=r"Cannot write.*No space"):
        fit.save(path)
    assert path.read_bytes() == content
    assert list(path.parent.iterdir()) == [path]
