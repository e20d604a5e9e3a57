"""What a release offered is still there, and its fits predict what they did."""

import json
import re

import pandas as pd
import pytest
from changed_fits import CASES
from released.interface import RELEASES, interface, predictions

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")

RELEASED = json.loads((RELEASES / "d700755" / "interface.json").read_text())
PREDICTED = json.loads((RELEASES / "8ed01f5" / "predictions.json").read_text())
# `ex.fit` takes these as further keywords, so no signature shows them.
_SAMPLER = ["draws", "tune", "chains", "target_accept"]
FIT_OPTIONS = {
    "space-time": [*_SAMPLER, "thin", "diagnose", "impute", "imputed_draws"],
    "forecaster": ["draws", "chains"],
    "hmm": [*_SAMPLER, "starts", "bootstrap", "penalised", "thin", "likelihood"],
    "gamma": [*_SAMPLER, "backend", "starts", "log_likelihood"],
}


# CHANGELOG.md has the upgrade steps.
_FOR_DATA = {
    "network": [
        "RegressionFit.features", "daily_counts", "fill_from_neighbours", "filled_counts",
        "measured_only", "reporting.plot_stations",
    ],
    "paths": ["read", "posterior.forecast_risk"],
    "counts": ["ExceedanceHMM.build"],
}  # fmt: skip
BREAKS = {
    name: ["data is required", f"{old} is gone"]
    for old, names in _FOR_DATA.items()
    for name in names
} | {
    "FieldFit.forecast": ["weather is gone"],
    "ForecasterFit.forecast": ["weather is gone"],
    "SpaceTimeFit.forecast": ["weather is gone"],
    "ForecasterPriors": ["day has another default"],
    "daily_features": ["data is required", "target is required", "network is gone"],
    "posterior.quality": ["limit is gone"],
    "posterior.scenario_table": [
        *(f"{name} is required" for name in ("data", "target", "splits")),
        *("days is gone", "limit is gone"),
    ],
    "reporting.plot_rank_correlations": [
        *("data is required", "variables is required", "network is gone", "names is gone")
    ],
    "reporting.plot_regional_levels": [
        *("data is required", "variable is required", "network is gone", "name is gone")
    ],
    "select_terms": ["level is gone"],
}
# The defaults of these priors have changed too.
OTHER_PRIORS = (
    r"\w+(GLM|Regression): priors\.(intercept|coefficient)|.*Forecast.*(priors\.|Priors: )day"
)


@pytest.fixture(scope="module")
def today():
    return interface()


def breaks(then, now):
    """Why a call that suited the arguments `then` could fail, or mean something else, `now`."""
    defaults = {name: default for name, _, default in now}
    places = [name for name, positional, _ in now if positional]
    faults = []
    for place, (name, positional, default) in enumerate(then):
        if name not in defaults:
            faults.append(f"{name} is gone")
        elif positional and places[place : place + 1] != [name]:
            faults.append(f"{name} has moved")
        elif default is not None and defaults[name] != default:
            faults.append(f"{name} {'has another default' if defaults[name] else 'is required'}")
    known = {"*", "**", *(name for name, *_ in then)}
    new = [name for name, default in defaults.items() if name not in known and default is None]
    return faults + [f"{name} is required" for name in new]


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ([["a", True, None]], "b is gone"),
        ([["b", True, "1"], ["a", True, None]], "a has moved"),
        ([["a", True, None], ["b", False, "1"]], "b has moved"),
        ([["a", True, None], ["c", True, "2"], ["b", True, "1"]], "b has moved"),
        ([["a", True, None], ["b", True, "2"]], "b has another default"),
        ([["a", True, None], ["b", True, "1"], ["c", False, None]], "c is required"),
    ],
)
def test_each_kind_of_break_is_seen(now, fault):
    assert fault in breaks([["a", True, None], ["b", True, "1"]], now)


def test_every_released_call_still_binds(today):
    now = today["signatures"]
    faults = {
        name.removeprefix("exceedance."): breaks(arguments, now[name]) if name in now else ["gone"]
        for name, arguments in RELEASED["signatures"].items()
    }
    assert {name: found for name, found in faults.items() if found} == BREAKS


@pytest.mark.parametrize("part", ["flags", "keys"])
def test_flags_and_study_keys_keep_their_names_and_defaults(today, part):
    assert RELEASED[part].keys() <= today[part].keys()
    then = {
        key: value for key, value in RELEASED[part].items() if not re.fullmatch(OTHER_PRIORS, key)
    }
    assert {key: today[part][key] for key in then} == then


@pytest.mark.parametrize("name", FIT_OPTIONS)
def test_fit_knows_every_released_option(name):
    model, data, _ = CASES[name]
    with pytest.raises(ex.ExceedanceError, match="Choose from") as refusal:
        ex.fit(model, data, no_such_option=1)
    offered = str(refusal.value).partition("Choose from: ")[2].rstrip(".").split(", ")
    assert set(FIT_OPTIONS[name]) <= set(offered)


@pytest.mark.parametrize("name", [name for name in CASES if "forecaster" not in name])
def test_stored_fits_predict_what_they_did(name):
    then, now = PREDICTED[name], predictions(name)
    for key, figures in then.items():
        assert now[key] == pytest.approx(figures, rel=1e-4, abs=1e-7), key


def test_a_stored_forecaster_predicts_nearly_what_it_did():
    """Its paths were no draws of its model, which has been mended, so the numbers differ."""
    then = PREDICTED["forecaster"]
    now = predictions("forecaster")
    assert now["summary"] == pytest.approx(then["summary"], rel=1e-4)
    assert {key: v[:-4] for key, v in now.items()} == {key: v[:-4] for key, v in then.items()}
    assert now["predict o3"][-4:-2] == pytest.approx(then["predict o3"][-4:-2], rel=0.08)
    assert now["forecast o3"][-4] == pytest.approx(then["forecast o3"][-4], rel=0.15)


@pytest.mark.parametrize("commit", ["8ed01f5", "d700755"])
def test_fits_that_the_release_saved_from_real_data_open_and_predict(real_data, commit):
    folder = real_data.parent / "released" / commit
    expected = json.loads((folder / "record.json").read_text())["predicted"]
    fits = {path.stem: ex.load(path) for path in folder.glob("*.nc")}
    assert set(fits) == set(expected)
    fits = {name: fit for name, fit in fits.items() if name not in ("field", "trend")}
    days = pd.read_csv(real_data.parent / "reference" / "dongsi_cold_season.csv").iloc[:200]
    city = real_data / "mexico-city"
    network = ex.read(str(city / "2017*.csv"), stations=city / "stations.csv")
    network = network.sel(station=fits["space-time"].stations, time=slice("2017-03", "2017-04"))
    data = {"gamma": days, "network": days, "hmm": None}
    for name, fit in fits.items():
        for key, values in fit.predict(data.get(name, network), draws=400, seed=1).items():
            found = [float(values.mean()), float(values.std())]
            assert found == pytest.approx(expected[name][key], rel=0.01), name


def test_the_stored_trend_predicts_as_it_did_and_projects(real_data):
    folder = real_data.parent / "released" / "d700755"
    fit = ex.load(folder / "trend.nc")
    file = real_data / "london" / "marylebone_2000_2016.csv.gz"
    network = ex.read(file, stamps="start", units={"no2": "ug/m3"}).sel(time=slice(*fit.period))
    values = fit.predict(network, draws=400, seed=1)["no2"]
    expected = json.loads((folder / "record.json").read_text())["predicted"]["trend"]["no2"]
    assert [float(values.mean()), float(values.std())] == pytest.approx(expected, rel=0.01)
    paths = fit.forecast(network, steps=365, draws=100, seed=1)["no2"]
    assert float(paths.mean()) == pytest.approx(float(network["no2"][-8760:].mean()), rel=0.1)
