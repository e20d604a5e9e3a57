"""Tables of stations: the column that names them, their numbers and their coordinates."""

import numpy as np
import pandas as pd
import pytest

import exceedance as ex
from exceedance.monitoring.geography import misplaced_stations
from exceedance.studies.inputs import DataFiles

DATA = "date,station,pm10\n" + "".join(
    f"2021-01-0{day},X{number},{number}\n" for day in (1, 2) for number in (1, 2, 3)
)
ROWS = "1,Elm,X1,52.1,5.1\n2,Oak,X2,52.2,5.2\n3,Oak,X3,52.3,5.3\n"


def latitudes(network):
    return network["latitude"].to_series().to_dict()


@pytest.mark.parametrize(
    "header", ["No,Name,EUCode,Lat,Lon", "station,Name,Other,Lat,Lon", "a,b,c,Lat,Lon"]
)
def test_the_column_that_matches_the_data_names_the_stations(write, quietly, tmp_path, header):
    table = write(f"{header}\n{ROWS}", "stations.csv")
    right = {"X1": 52.1, "X2": 52.2, "X3": 52.3}
    assert latitudes(quietly(write(DATA), stations=table)) == right
    assert latitudes(quietly(write(DATA), stations=pd.read_csv(table))) == right
    study = DataFiles(files=["data.csv"], folder=str(tmp_path), stations="stations.csv")
    assert latitudes(quietly(write(DATA), **study.portable_options())) == right


def test_a_table_among_the_files_is_matched_too(write, quietly):
    network = quietly([write(DATA), write(f"Id,Name,EUCode,Lat,Lon\n{ROWS}", "list.csv")])
    assert network["name"].values.tolist() == ["Elm", "Oak", "Oak"]


@pytest.mark.parametrize("per_file", [False, True])
def test_the_columns_can_be_named(write, quietly, tmp_path, per_file):
    rows = "X2,X1,52.1,5.1\nX1,X2,52.2,5.2\n"
    table = write(f"station,new,Y,X\n{rows}", "stations.csv")
    options = {"columns": {"new": "station", "Y": "latitude", "X": "longitude"}}
    options = {"per_file": {"stations.csv": options}} if per_file else options
    assert latitudes(quietly(write(DATA), stations=table, **options)) == {"X1": 52.1, "X2": 52.2}
    study = DataFiles(files=["data.csv"], folder=str(tmp_path), stations=table.name, **options)
    assert study.portable_options()["stations"]["X1"]["longitude"] == 5.1


def test_the_rows_numbers_do_not_pass_for_stations(write, quietly):
    table = write("row no,station,lat,lon\n1,3,52.3,5\n2,2,52.2,5\n3,9,52.9,5\n", "stations.csv")
    assert latitudes(quietly(write(DATA.replace("X", "")), stations=table)) == {
        "3": 52.3,
        "2": 52.2,
    }


def with_altitudes(write, quietly, cells, title="altitude"):
    rows = "".join(f'X{n},52.{n},5.{n},"{cell}"\n' for n, cell in enumerate(cells, 1))
    return quietly(write(DATA), stations=write(f"station,lat,lon,{title}\n{rows}", "s.csv"))[title]


@pytest.mark.parametrize(
    "cell", ["1,200", "1200 m", "1200m", "1 200", "1,200 m a.s.l.", "1200 m ü. NN", "1200,0"]
)
def test_one_altitude_written_otherwise_is_a_number(write, quietly, cell):
    assert with_altitudes(write, quietly, [30, cell, 700]).values.tolist() == [30, 1200, 700]


def test_altitudes_in_another_unit_stay_text_and_codes_are_missing(write, quietly):
    assert with_altitudes(write, quietly, [30, "900 ft", 7]).dtype == object
    assert with_altitudes(write, quietly, [30, "900 m", 7], "height (ft)").dtype == object
    np.testing.assert_array_equal(with_altitudes(write, quietly, [30, -999, "n/a"])[1:], np.nan)


@pytest.mark.parametrize(
    ("place", "says"),
    [
        ("0,0", "0 seems to stand for a missing"),
        ("40.4,0", "0 seems to stand for a missing"),
        ("40.4,3.7", "longitude seems to have the wrong sign"),
        ("-40.4,-3.7", "latitude seems to have the wrong sign"),
        ("-3.7,40.4", "swapped"),
    ],
)
def test_a_misplaced_station_is_named(write, place, says):
    table = write(f"station,lat,lon\nX1,40.3,-3.6\nX2,{place}\nX3,40.5,-3.8\n", "s.csv")
    with pytest.warns(ex.ExceedanceWarning, match=f"Station X2 lies .*{says}"):
        ex.read(write(DATA), stations=table)


def test_no_real_station_is_taken_for_misplaced(real_data):
    paths = sorted(real_data.glob("*/stations.csv"))
    assert len(paths) > 5
    for path in paths:
        stations = pd.read_csv(path, index_col="station").to_xarray()
        stations = stations.set_coords(list(stations))
        assert misplaced_stations(stations) == {}


def test_a_kind_of_site_has_one_spelling(write, quietly):
    kinds = with_altitudes(write, quietly, ["traffic", "TRAFFIC", "traffic."], "site_type")
    assert kinds.values.tolist() == ["traffic"] * 3


@pytest.mark.parametrize("separator", ",;\t")
def test_no_header_needs_to_be_known(write, quietly, separator):
    table = write("Kennung,Typ\nX1,1a\nX2,2b\n".replace(",", separator), "s.csv")
    network = quietly(write(DATA), stations=table)
    assert network["Typ"].to_series().to_dict() == {"X1": "1a", "X2": "2b"}
    assert "no plain number" not in network.notes
