"""Encodings, and kinds of file that are not read."""

import gzip

import pytest
from commands import run_command

import exceedance as ex


def table(header, name, rows):
    return header + "\n" + "".join(f"2022-05-{13 + n % 9};{name};7\n" for n in range(rows))


@pytest.mark.parametrize("rows", [2, 1500])
@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("cp1252", "date;station;PM10 (µg/m³)", "Nord"),
        ("cp1252", "Fecha;Estación;PM10", "São João"),
        ("cp1252", "date;station;PM10", "Tromsø"),
        ("cp1252", "date;station;PM10", "Töölö"),
        ("cp1252", "date;station;PM10", "Peñón"),
        ("cp1252", "————————\ndate;station;PM10", "Coyoacán"),
        ("cp1252", "date;station;PM10 (µg/m3);T (°C)", "Nord"),
        ("utf-8", "Data;Stacja;PM10", "Łódź Gdańska"),
        ("utf-8", "date;station;PM10", "Töölö"),
        ("utf-16-be", "date;station;PM10", "Süd"),
        ("utf-16-le", "date;station;PM10", "Nord"),
        ("utf-32", "日期;站点;PM10", "万寿西宫"),
    ],
)
def test_unicode_and_western_text_need_no_option(write, quietly, encoding, header, name, rows):
    network = quietly(write(table(header, name, rows), encoding=encoding))
    assert network["pm10"].sel(station=name)[0] == 7
    assert ("read as" in network.attrs["notes"]) == (not encoding.startswith("utf"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("padding", [1, 8])
def test_padding_with_nuls_is_not_taken_for_binary_data(write, quietly, encoding, padding):
    text = table("date;station;PM10", "Süd" + "\0" * padding, 200) + "\0" * 500
    assert quietly(write(text, encoding=encoding))["station"].item() == "Süd"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late(write, quietly, encoding):
    text = table("date;station;PM10", "Nord", 20_000) + "2022-05-13;Peñón;9\n"
    assert quietly(write(text, encoding=encoding))["pm10"].sel(station="Peñón")[0] == 9


@pytest.mark.parametrize("rows", [2, 1500])
@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("cp1251", "Дата;Станция;PM10", "Останкино"),
        ("cp1253", "Ημερομηνία;Σταθμός;PM10", "Πατησίων"),
        ("cp866", "Дата;Станция;PM10", "Шаболовка"),
        ("iso8859_5", "Дата;Станция;PM10", "Шаболовка"),
        ("mac_cyrillic", "Дата;Станция;PM10", "Шаболовка"),
        ("koi8_r", "date;station;PM10", "Шаболовка"),
        ("euc_jp", "日付;測定局;PM10", "さいたま市役所"),
        ("gbk", "日期;站点;PM10", "万寿西宫"),
        ("cp932", "日付;測定局;PM10", "新宿"),
        ("cp949", "측정일시;측정소명;미세먼지농도", "종로구"),
        ("cp949", "date;station;PM10", "중구"),
    ],
)
def test_other_scripts_are_refused_until_their_encoding_is_given(
    write, quietly, encoding, header, name, rows
):
    path = write(table(header, name, rows), encoding=encoding)
    with pytest.raises(ex.ExceedanceError, match="Give its encoding="):
        ex.read(path)
    assert quietly(path, encoding=encoding)["pm10"].sel(station=name)[0] == 7


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (gzip.compress(b"X\n\x00\x00\x00\x03\x00\x04\x03\x01"), "R data file.*write.csv"),
        (gzip.compress(b"RDX3\nX\n\x00\x00\x00\x03"), "R data file"),
        (b"\x89HDF\r\n\x1a\n\x00", "netCDF"),
        (b'[{"date": "2022-05-13", "pm10": 4}]', "JSON"),
        (b"%PDF-1.7\n", "PDF"),
        (b"SQLite format 3\x00", "SQLite"),
    ],
    # Named, because gzip stamps the time into its bytes and every worker must see the same ids.
    ids=["rds", "rdata", "netcdf", "json", "pdf", "sqlite"],
)
def test_other_kinds_of_file_are_called_by_name(tmp_path, content, kind):
    (tmp_path / "a.dat").write_bytes(content)
    with pytest.raises(ex.ExceedanceError, match=kind):
        ex.read(tmp_path / "a.dat")


def test_other_files_in_a_folder_are_named(write, tmp_path):
    write("x", "old.rds")
    with pytest.raises(ex.ExceedanceError, match=r"only old\.rds"):
        ex.read(tmp_path)
    write("date,pm10\n2022-05-13,1\n")
    assert "old.rds" in ex.read(tmp_path).attrs["notes"]


def test_the_commands_take_an_encoding(write, capsys):
    path = write(table("日期;站点;PM10", "万寿西宫", 9), encoding="gbk")
    assert "万寿西宫" in run_command(capsys, "inspect", path, "--encoding", "gbk").out
