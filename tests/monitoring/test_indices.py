import re
import textwrap

import pytest
from conftest import ROOT

import exceedance as ex
from exceedance.monitoring.indices import Index

BANDS = [{"name": name} for name in ("low", "middle", "high")]
SCALE = {"pollutant": "PM2.5", "units": "ug/m3", "upper": [10, 20]}


def test_presets_say_where_they_come_from_and_survive_storage():
    assert Index.presets() == ["china", "eu", "india", "us"]
    for index in map(Index.load, Index.presets()):
        assert index.source
        assert f"index {index.name} was not checked" in index.caveat
        assert len({band.colour for band in index.bands} - {None}) == 6
        advice = [band.advice for band in index.bands]
        assert advice == sorted(advice)
        assert advice[0] == 1
        assert Index.model_validate_json(index.model_dump_json()) == index


def test_the_manuals_file_loads_with_pollutants_as_people_write_them(tmp_path):
    page = (ROOT / "docs" / "indices.md").read_text()
    text = textwrap.dedent(re.search(r"^    title = .*\n(?:(?:    .*)?\n)+", page, re.MULTILINE)[0])
    (tmp_path / "town.toml").write_text(text)
    index = Index.load(tmp_path / "town.toml")
    assert (index.name, index.pollutants) == ("town", ["pm25", "no2"])
    assert index.needs == [["pm25"], ["no2"]]


@pytest.mark.parametrize(
    ("scale", "top_level", "message"),
    [
        ({"upper": [20, 10]}, {}, "scales.0: upper must rise"),
        ({"upper": []}, {}, "upper is required"),
        ({"top": 20}, {}, "under top"),
        ({"upper": [10, 20, 30]}, {}, "PM2.5 reaches band 4, but there are 3"),
        ({"above": 5}, {}, "go together"),
        ({"first_band": 2, "upper": [20]}, {}, "go together"),
        ({"first_band": 2, "above": 5, "upper": [20]}, {}, "PM2.5 needs a scale that begins"),
        ({"statistic": "annual mean"}, {}, "unknown statistic"),
        ({"statistic": "daily mean", "first_hour": 7}, {}, "do not apply to a daily"),
        ({"units": "furlongs"}, {}, "unknown unit"),
        ({"round_values": -1}, {}, "round_values"),
        ({"uper": [1]}, {}, "unknown key.*upper"),
        ({}, {"needs": [["NO₂"]]}, "needs names no2, which has no scale"),
        ({}, {"least_pollutants": 2}, "least_pollutants is more"),
        ({}, {"scales": [SCALE, SCALE]}, "same pollutant and statistic"),
        ({}, {"bands": [BANDS[0]] * 3}, "same name"),
        ({}, {"bands": [{"name": "x", "colour": "red;"}, *BANDS]}, "bands.0.colour"),
        ({}, {"bands": [{"name": "x", "advice": 7}, *BANDS]}, "bands.0.advice"),
    ],
)
def test_a_faulty_index_is_refused_with_the_cause(scale, top_level, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        Index.load({"bands": BANDS, "scales": [SCALE | scale]} | top_level)


def test_errors_name_the_file_or_the_presets(tmp_path):
    (tmp_path / "own.toml").write_text("title = 'Own'")
    with pytest.raises(ex.ExceedanceError, match=r"own\.toml: bands: is required"):
        Index.load(tmp_path / "own.toml")
    with pytest.raises(ex.ExceedanceError, match=r"Unknown Index 'eu-2008'.*india"):
        Index.load("eu-2008")
