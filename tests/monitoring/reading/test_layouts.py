"""Small files in the shape of publishers' exports. The numbers are made up."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import exceedance as ex


def first_time(network):
    return f"{network.indexes['time'][0]:%Y-%m-%d %H}"


def assert_values(network, name, expected):
    np.testing.assert_allclose(network[name].transpose(..., "time").values.squeeze(), expected)


def test_simat_takes_the_quantity_from_the_name_or_asks(write):
    text = "FECHA,HORA,MER,PED,Remarks\n31/01/2020,1,10,-99,ok\n31/01/2020,2,11,12,ok\n"
    network = ex.read(write(text, "2020CO.csv"))
    assert_values(network, "co", [[10, 11], [np.nan, 12]])
    assert (first_time(network), network["co"].units) == ("2020-01-31 00", "ppm")
    with pytest.raises(ex.ExceedanceError, match="quantity="):
        ex.read(write(text, "copy.csv"))
    assert ex.read(write(text, "copy.csv"), quantity="o3")["o3"].units == "ppb"


def test_newer_epa_spellings_and_verified_rows_win(write):
    path = write("""
        Date,Source,Site ID,POC,Daily Mean PM10 Concentration,Units,Daily AQI Value,Local Site Name
        01/02/2024,AirNow,010000001,1,99,ug/m3 SC,1,Elm
        01/02/2024,AQS,010000001,1,21,ug/m3 SC,1,Elm
        01/03/2024,AQS,010000001,1,25,ug/m3 SC,1,Elm
    """)
    network = ex.read(path)
    assert list(network) == ["pm10"]
    assert_values(network, "pm10", [21, 25])
    assert (network["station"].item(), network["name"].item()) == ("010000001", "Elm")
    assert first_time(network) == "2024-01-02 00"


def test_epa_hourly_is_in_standard_time(write):
    path = write("""
        State Code,County Code,Site Num,POC,Parameter Name,Date Local,Time Local,Date GMT,Time GMT,\
Sample Measurement,Units of Measure
        01,003,0010,1,Ozone,2023-07-01,00:00,2023-07-01,06:00,0.04,Parts per million
    """)
    network = ex.read(path, timezone="America/Chicago")
    assert (first_time(network), network["station"].item()) == ("2023-07-01 00", "01-003-0010")
    assert network["o3"].units == "ppm"


def test_eea_flags_codes_and_zone(tmp_path):
    start = pd.date_range("2020-07-01 01:00", periods=4, freq="h")
    frame = pd.DataFrame(
        {
            "Samplingpoint": "PT/SPO-PT00001_00007_100",
            "Pollutant": 7,
            "Start": start,
            "End": start + pd.Timedelta(hours=1),
            "Value": [50.0, 51, 52, 53],
            "Unit": "ug.m-3",
            "AggType": "hour",
            "Validity": [1, -1, 2, -99],
            "Verification": 1,
        }
    )
    frame.to_parquet(tmp_path / "a.parquet")
    network = ex.read(tmp_path / "a.parquet")
    assert_values(network, "o3", [50, np.nan, 52, np.nan])
    assert (first_time(network), network.attrs["timezone"]) == ("2020-07-01 00", "Europe/Lisbon")
    assert network["station"].item() == "PT00001"


def test_means_over_a_week_are_not_taken_for_hours(write):
    path = write("""
        station,start,end,pm10
        A,2020-01-01 00:00,2020-01-01 01:00,1
        B,2020-01-01 00:00,2020-01-08 00:00,2
    """)
    with pytest.warns(ex.ExceedanceWarning, match="periods other than"):
        assert ex.read(path)["pm10"].sum() == 1


def test_uk_air_with_several_sites(write):
    path = write("""
        All Data GMT hour ending
        Site Name,,Elm Road,,,,Oak Park,
        Latitude,,51.5,,,,52.5,
        Date,Time,Ozone,Status,PM<sub>10</sub> particulate matter (Hourly measured),Status,\
Ozone,Status
        2024-06-01,23:00:00,15,V ugm-3,3,V ugm-3 (FIDAS),4,V ugm-3
        2024-06-01,24:00:00,16,S ugm-3,No data,V ugm-3,5,P ugm-3

        End
    """)
    network = ex.read(path, provisional=False)
    assert_values(network, "o3", [[15, np.nan], [4, np.nan]])
    assert_values(network, "pm10", [[3, np.nan], [np.nan, np.nan]])
    assert network["latitude"].to_series().to_dict() == {"Elm Road": 51.5, "Oak Park": 52.5}
    assert first_time(network) == "2024-06-01 22"


def test_a_column_for_each_hour(read):
    header = "ESTACION;MAGNITUD;ANO;MES;DIA;" + ";".join(f"H{h:02};V{h:02}" for h in range(1, 25))
    cells = ";".join(f"{hour};{'N' if hour == 2 else 'V'}" for hour in range(1, 25))
    network = read(f"{header}\n4;8;2023;01;05;{cells}\n", columns={"8": "no2"})
    assert_values(network, "no2", [1, np.nan, *range(3, 25)])
    assert first_time(network) == "2023-01-05 00"


@pytest.mark.parametrize(
    "text",
    [
        "Date Time,A,,B,\n,O3,PM10,O3,PM10\n,ppb,µg/m³,ppb,µg/m³\n2020-01-13 01:00,1,2,3,4\n",
        ",A,,B,\ntime,O3,PM10,O3,PM10\n2020-01-13 01:00,1,2,3,4\n",
        "Station;A;A;B;B\nMesskomponente;Ozon;PM10;Ozon;PM10\n13.01.2020 01:00;1;2;3;4\n",
        "time,A_O3,A_PM10,B_O3,B_PM10\n2020-01-13 01:00,1,2,3,4\n",
        "time,O3 (A),PM10 (A),O3 (B),PM10 (B)\n2020-01-13 01:00,1,2,3,4\n",
        "date,hour,type,A,B\n20200113,1,O3,1,3\n20200113,1,PM10,2,4\n",
        "Päivä;Kello;Asema;O3;PM10\n13.1.2020;1:00;A;1;2\n13.1.2020;1:00;B;3;4\n"
        "13.1.2020;2:00;A;;\n13.1.2020;2:00;B;;\n",
        "date        time   site o3  pm10\n2020-01-13  01:00  A 1   2\n2020-01-13  01:00  B 3  4\n",
        "Date de début;code site;Polluant;valeur;validité\n2020/01/13 01:00;A;O3;1;1\n"
        "2020/01/13 01:00;A;PM10;2;1\n2020/01/13 01:00;B;O3;3;1\n2020/01/13 01:00;B;PM10;4;1\n",
    ],
)
def test_shapes_that_no_layout_describes(read, text):
    network = read(text).sel(time="2020-01-13 01:00", station=["A", "B"])
    assert [list(network[name].values) for name in ("o3", "pm10")] == [[1, 3], [2, 4]]


@pytest.mark.parametrize("turned", [False, True])
def test_columns_can_be_named_either_way_round(read, turned):
    columns = {"w": "time", "x": "station", "y": "pm10"}
    columns = {meaning: header for header, meaning in columns.items()} if turned else columns
    network = read("w,x,y\n2020-01-01 00:00,7,5\n", columns=columns)
    assert (network["pm10"].item(), network["station"].item()) == (5, "7")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"pm01": "pm25"}}, "'pm01', which no file has"),
        ({"units": {"trafic": "1/h"}}, "'trafic', which no file has"),
        ({"per_file": {"other.csv": {}}}, "matches none"),
        ({"stamp": "end"}, "Did you mean 'stamps'"),
        ({"timezone": "Berlin"}, "Unknown time zone"),
        ({"statistic": "daily average"}, "unknown statistic"),
        ({"layout": "epaa"}, "Unknown layout"),
        ({"encoding": "utf-9"}, "encoding="),
    ],
)
def test_mistyped_options_are_refused(read, options, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        read("time,pm10\n2020-01-01 00:00,5\n", **options)


def test_a_layout_of_ones_own(write):
    layout = write('stamps = "end"\ncolumns = { y = "o3" }\nunits = { o3 = "ppb" }', "ours.toml")
    network = ex.read(write("time,y\n2020-01-01 01:00,5\n"), layout=str(layout))
    assert (first_time(network), network["o3"].units) == ("2020-01-01 00", "ppb")


def test_a_layout_of_ones_own_says_what_the_values_are_and_how_they_are_written(write, quietly):
    options = 'quantity = "pm10"\nstatistic = "daily maximum"\nencoding = "cp850"\n'
    layout = str(write(options + 'unreadable = "missing"', "ours.toml"))
    path = write("date,Töölö\n2024-01-01,3\n2024-01-02,4x4\n2024-01-03,5\n", "no2.csv", "cp850")
    values = quietly(path, layout=layout)["pm10"].sel(station="Töölö")
    assert values.attrs["statistic"] == "daily maximum"
    np.testing.assert_array_equal(values, [3, np.nan, 5])
    assert list(quietly(path, layout=layout, quantity="o3")) == ["o3"]


def test_a_workbook_with_titles_typed_cells_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["These data are provisional."])
    for name, scale in (("Elm", 1), ("Oak", 10)):
        sheet = book.create_sheet(name)
        for row in (
            ["Report", dt.date(2021, 1, 1)],
            [],
            ["Date", "Time", "PM10"],
            ["", "", "µg/m³"],
        ):
            sheet.append(row)
        sheet.append([dt.date(2020, 1, 2), dt.time(22, 59, 59, 999000), 1.234 * scale])
        sheet.append([None, dt.timedelta(hours=24), f"{2 * scale},5"])
    book.save(tmp_path / "a.xlsx")
    network = ex.read(tmp_path / "a.xlsx", station="{sheet}")
    assert_values(network, "pm10", [[1.234, 2.5], [12.34, 20.5]])
    assert first_time(network) == "2020-01-02 22"
    assert_values(ex.read(tmp_path / "a.xlsx", sheet="oak"), "pm10", [12.34, 20.5])
    with pytest.raises(ex.ExceedanceError, match=r"\{sheet\}"):
        ex.read(tmp_path / "a.xlsx")


def test_an_archive_of_several_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in "AB":
            archive.writestr(f"x/{name}.csv", f"date,station,pm10\n2020-01-01,{name},1\n")
        archive.writestr("x/stations.csv", "station,lat,lon\nA,1.5,2\nB,3.5,4\n")
        archive.writestr("__MACOSX/x/._A.csv", b"\x00\x05")
        archive.writestr("terms.pdf", b"%PDF")
    network = ex.read(tmp_path / "a.zip")
    assert list(network["latitude"].values) == [1.5, 3.5]
    assert "terms.pdf: not read" in network.attrs["notes"]


@pytest.mark.parametrize(("encoding", "name"), [("utf-16-be", "Центральная"), ("utf-16-le", "Süd")])
def test_encodings_without_a_mark(write, encoding, name):
    text = f"date;station;pm10\n2020-01-01;{name};1\n2020-01-02;{name};2\n"
    assert ex.read(write(text, encoding=encoding))["station"].item() == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("time,pm10\n", "no table"),
        ("<html><body>Not found</body></html>", "no table"),
        ("2020-01-01,1\n2020-01-02,2\n", "no table"),
        ("date,pm10,o3\n2020-01-01,1,5,2\n", "line 2 has more cells"),
        ('date,site,pm10\n2020-01-01,A,1\n2020-01-02,"A,2\n2020-01-03,A,3\n', "line 3.*quotation"),
        ("date,pm10,o3\n2020-01-01,1,2\ndate,o3,pm10\n2020-01-02,2,1\n", "line 3.*second table"),
        ("date,site,pm10\n2020-01-01,A,1\n2020-01-02,A,1\n2020-01-03,,2\n", "line 4.*under site"),
        ("date,site,parameter,a,b\n2020-01-01,A,o3,1,2\n", "which of a, b holds the values"),
    ],
)
def test_files_that_cannot_be_read_say_why(read, text, message):
    with pytest.raises(ex.ExceedanceError, match=message):
        read(text)


def test_repeated_headers_totals_and_short_rows(write):
    header = "FECHA,HORA,MER,PED\n"
    text = f"{header}2020-01-01,1,1,2\n{header}2020-01-01,2,3\nTotal,303,4,2\n"
    with pytest.warns(ex.ExceedanceWarning) as caught:
        network = ex.read(write(text, "O3.csv"))
    assert_values(network, "o3", [[1, 3], [2, np.nan]])
    assert ["fewer cells" in str(w.message) or "Total" in str(w.message) for w in caught] == [1, 1]
