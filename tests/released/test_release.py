"""What a release offered is still there, and its fits predict what they did."""

import json
import re

import pandas as pd
import pytest
from changed_fits import CASES
from released.interface import RELEASES, interface, predictions

import exceedance as ex

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")

FOLDERS = sorted(path.parent for path in RELEASES.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", FOLDERS, ids=lambda folder: folder.name)
# `ex.fit` takes these as further keywords, so no signature shows them.
_SAMPLER = ["draws", "tune", "chains", "target_accept"]
FIT_OPTIONS = {
    "space-time": [*_SAMPLER, "thin", "diagnose", "impute", "imputed_draws"],
    "forecaster": ["draws", "chains"],
    "hmm": [*_SAMPLER, "starts", "bootstrap", "penalised", "thin", "likelihood"],
    "gamma": [*_SAMPLER, "backend", "starts", "log_likelihood"],
}


# CHANGELOG.md has the upgrade steps.
BREAKS = {
    "ForecasterFit.forecast": ["weather is gone"],
    "SpaceTimeFit.forecast": ["weather is gone"],
}


@pytest.fixture(scope="module")
def today():
    return interface()


def breaks(then, now):
    """Why a call that suited the arguments `then` could fail, or mean something else, `now`."""
    defaults = {name: default for name, _, default in now}
    places = [name for name, positional, _ in now if positional]
    old_names = [name for name, *_ in then]
    faults = []
    for place, (name, positional, default) in enumerate(then):
        if name not in defaults:
            faults.append(f"{name} is gone")
            continue
        # An argument may give its place to a new name, if it stays as a keyword.
        heir = places[place] if positional and place < len(places) else name
        if positional and (place >= len(places) or (heir != name and heir in old_names)):
            faults.append(f"{name} has moved")
        elif heir != name and name in places:
            faults.append(f"{heir} stands before {name}")
        elif default is not None and default not in (defaults[name], defaults[heir]):
            renamed = defaults[name] == "None" and default in (
                value for key, value in defaults.items() if key not in old_names
            )
            faults += [] if renamed else [f"{name} has another default"]
    new = [name for name in defaults if name not in (*old_names, "*", "**")]
    return faults + [f"{name} is required" for name in new if defaults[name] is None]


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        ([["a", True, None]], "b is gone"),
        ([["b", True, "1"], ["a", True, None]], "a has moved"),
        ([["a", True, None], ["b", False, "1"]], "b has moved"),
        ([["a", True, None], ["c", True, "2"], ["b", True, "1"]], "c stands before b"),
        ([["a", True, None], ["b", True, "2"]], "b has another default"),
        ([["a", True, None], ["b", True, "1"], ["c", False, None]], "c is required"),
    ],
)
def test_each_kind_of_break_is_seen(now, fault):
    assert fault in breaks([["a", True, None], ["b", True, "1"]], now)


@each_release
def test_every_released_call_still_binds(release, today):
    then, now = json.loads((release / "interface.json").read_text()), today["signatures"]
    faults = {
        name: breaks(arguments, now[name]) if name in now else ["gone"]
        for name, arguments in then["signatures"].items()
    }
    assert {name: found for name, found in faults.items() if found} == BREAKS


@each_release
@pytest.mark.parametrize("part", ["flags", "keys"])
def test_flags_and_study_keys_keep_their_names_and_defaults(release, today, part):
    then = json.loads((release / "interface.json").read_text())[part]
    # A regression's two main priors now depend on its link and on how many inputs it has.
    own = r"\w+(GLM|Regression): priors\.(intercept|coefficient)"
    then = {key: "None" if re.fullmatch(own, key) else value for key, value in then.items()}
    assert {key: today[part].get(key, "gone") for key in then} == then


@pytest.mark.parametrize("name", FIT_OPTIONS)
def test_fit_knows_every_released_option(name):
    model, data, _ = CASES[name]
    with pytest.raises(ex.ExceedanceError, match="Choose from") as refusal:
        ex.fit(model, data, no_such_option=1)
    offered = str(refusal.value).partition("Choose from: ")[2].rstrip(".").split(", ")
    assert set(FIT_OPTIONS[name]) <= set(offered)


@each_release
@pytest.mark.parametrize("name", [name for name in CASES if "forecaster" not in name])
def test_stored_fits_predict_what_they_did(release, name):
    then, now = json.loads((release / "predictions.json").read_text())[name], predictions(name)
    for key, figures in then.items():
        assert now[key] == pytest.approx(figures, rel=1e-4, abs=1e-7), key


@each_release
def test_a_stored_forecaster_predicts_nearly_what_it_did(release):
    """Its paths were no draws of its model, which has been mended, so the numbers differ."""
    then = json.loads((release / "predictions.json").read_text())["forecaster"]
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
