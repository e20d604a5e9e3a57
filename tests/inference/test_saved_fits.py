import json

import graph_fits
import pandas as pd
import pytest
import xarray as xr
from changed_fits import ALL_CASES, DAYS, SAVED, contents, fitted

import exceedance as ex
from exceedance.inference.registry import MODELS
from exceedance.inference.storage import FORMAT_VERSION

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
STORED = [
    (version, name)
    for version in range(1, FORMAT_VERSION + 1)
    for name in json.loads((SAVED / f"format-{version}" / "contents.json").read_text())
]
# Their stored fits are saved again. test_contract.py saves a fresh fit of each of these models.
SLOW_TO_COMPILE = {
    "heteroscedastic": "format-1/heteroscedastic.nc",
    "logistic": "format-1/logistic.nc",
    "field": "format-2/field.nc",
    "trend": "format-2/trend.nc",
}


# These came after the stored fits. space_time/test_updating.py saves the first two.
SAVED_ELSEWHERE = [
    (ex.SpaceTimeAR, "errors"),
    (ex.SpaceTimeAR, "correlated"),
    (ex.WeatherAdjustedTrend, "usual_slope"),
]


def test_a_trends_usual_slope_is_saved_with_its_fit(tmp_path):
    city = ex.simulate_city(days=400, stations=1)
    fit = ex.fit(ex.WeatherAdjustedTrend(pollutant="no2", usual_slope=0.05), city, seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = ex.load(tmp_path / "fit.nc")
    assert loaded.model == fit.model
    paths = (each.forecast(city, steps=400, draws=20, seed=1)["no2"] for each in (fit, loaded))
    assert next(paths).equals(next(paths))


def test_every_model_has_a_stored_fit_and_the_papers_have_every_setting_changed():
    models = [model for model, *_ in ALL_CASES.values()]
    assert {type(model).__name__ for model in (*models, *graph_fits.MODELS.values())} >= set(MODELS)
    for model in models:
        for name, field in type(model).model_fields.items():
            if (type(model), name) not in SAVED_ELSEWHERE:
                assert getattr(model, name) != field.get_default(call_default_factory=True), name


@pytest.mark.parametrize("name", ALL_CASES)
def test_a_fit_survives_saving_and_loading(name, tmp_path):
    fit = ex.load(SAVED / SLOW_TO_COMPILE[name]) if name in SLOW_TO_COMPILE else fitted(name)
    data = ALL_CASES[name][1]
    fit.save(tmp_path / "fit.nc")
    loaded = ex.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.training, loaded.record) == (fit.model, fit.training, fit.record)
    xr.testing.assert_identical(loaded.idata, fit.idata)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    first, second = (each.predict(data, draws=4, seed=1).compute() for each in (fit, loaded))
    xr.testing.assert_identical(first, second)
    assert type(fit.model).__name__ in loaded._repr_html_()


@pytest.mark.parametrize(("version", "name"), STORED)
def test_fits_of_every_format_version_open_whole(version, name):
    folder = SAVED / f"format-{version}"
    fit = ex.load(folder / f"{name}.nc")
    then, now = json.loads((folder / "contents.json").read_text())[name], contents(fit)
    migrated = "forecaster" in name and version < 3  # its days have other priors now
    for key, prior in then["model"].pop("priors", {}).items():
        assert (migrated and key == "day") or prior == now["model"]["priors"][key]
    assert then["model"].items() <= now["model"].items()
    assert then["notes"] == now["notes"][: len(now["notes"]) - migrated]
    assert {key: now["arrays"][key] for key in then["arrays"]} == pytest.approx(then["arrays"])


@pytest.mark.parametrize("name", graph_fits.MODELS)
def test_stored_fits_that_have_only_a_graph_score_as_they_did(name):
    model = graph_fits.MODELS[name]
    fit = ex.load(SAVED / "format-1" / f"{name}.nc", model=type(model))
    assert fit.model == model
    again = fit.with_log_likelihood(DAYS)
    xr.testing.assert_allclose(*(each.idata["log_likelihood"]["pm10"] for each in (fit, again)))
