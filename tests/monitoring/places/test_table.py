import pytest
from map_cases import feature, ring, write_features

import exceedance as ex
from exceedance.monitoring.places.boundaries import read_boundaries
from exceedance.monitoring.places.table import read_places, table_layout


def read(tmp_path, text):
    (tmp_path / "places.csv").write_text(text, encoding="utf-8-sig")
    return read_places(tmp_path / "places.csv")


def test_a_spreadsheets_table_is_read(tmp_path):
    table = read(tmp_path, "Name;Lat;Lon;Population;Area (km²)\nSchule;47,1;15,25;300;0,5\n")
    assert table.iloc[0].to_dict() == {
        "station": "Schule",
        "latitude": 47.1,
        "longitude": 15.25,
        "population": 300,
        "area_km2": 0.5,
    }


@pytest.mark.parametrize("text", ["station,latitude\nb,47\n", "station,lat,lon\na,1,2\nb,47,\n"])
def test_a_place_without_coordinates_is_named(tmp_path, text):
    with pytest.raises(ex.ExceedanceError, match="no latitude and longitude for b"):
        read(tmp_path, text)


@pytest.mark.parametrize("cell", ["125.300", "125,300", "many"])
def test_a_population_that_could_be_misread_is_named(tmp_path, cell):
    with pytest.raises(ex.ExceedanceError, match=f"population of b is '{cell}'"):
        read(tmp_path, f"station;lat;lon;population\na;47,1;15,2;950\nb;47,2;15,3;{cell}\n")


def test_boundaries_assign_regions_and_leave_out_the_rest(tmp_path):
    west = feature(ring(14, 47, 15.5, 48), ring(15, 47.4, 15.2, 47.6), region="west")
    path = write_features(tmp_path / "b", west, feature(ring(15.5, 47, 16, 48), region="east"))
    rows = "a,47.1,15.1\nhole,47.5,15.1\nb,47.1,15.9\nborder,47.31,15.5\nedge,47,14.77\nfar,50,15"
    table = read(tmp_path, f"station,lat,lon\n{rows}\n")
    with pytest.warns(ex.ExceedanceWarning, match=r"2 of the 6 places \(hole, far\)"):
        places = table_layout(table, read_boundaries(path)).places
    regions = places.set_index("station")["region"].to_dict()
    assert regions == {"a": "west", "b": "east", "border": "west", "edge": "west"}
    turned = table.rename(columns={"latitude": "longitude", "longitude": "latitude"})
    with pytest.raises(ex.ExceedanceError, match="swapped"):
        table_layout(turned, read_boundaries(path))


def test_a_region_has_one_spelling(tmp_path):
    table = read(tmp_path, "station,lat,lon,region\na,47,15,Süd\nb,47,16,SÜD\nc,48,15,Süd\n")
    assert set(table["region"]) == {"Süd"}
    parts = (feature(ring(x, 47, x + 1, 48), region=r) for x, r in ((14, "Süd"), (15, "Su\u0308d")))
    assert set(read_boundaries(write_features(tmp_path / "b", *parts)).regions) == {"Süd"}
