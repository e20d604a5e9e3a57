import numpy as np
import plain_rules as plain
import pytest
from commands import write_tidy_csv

import exceedance as ex
from exceedance.studies.running import run_study

STUDY = """
kind = "compliance"
data = { files = "town.csv", stamps = "start" }
analysis = { standard = "eu-2008" }
"""


@pytest.fixture
def town():
    """An east wind on alternate days pollutes the second station. The first has the only vane."""
    times = plain.hours("2021", 24 * 140)
    east = (times.day_of_year % 2 == 0)[:, None]
    return plain.network(
        times,
        {"mast": "A", "$x^$": "A"},
        units={"wind_speed": "m/s", "wind_direction": "°"},
        pm10=20 + east * [0, 60],
        wind_speed=np.tile([4, np.nan], (len(times), 1)),
        wind_direction=np.where(east, 90, 0) + np.array([0, np.nan]),
    )


def test_an_east_wind_is_drawn_to_the_right_and_a_sparse_cell_has_no_colour(town):
    town["wind_direction"][24:44, 0] = 270
    table = ex.posterior.exceedance_by_wind(town, "pm10", level=50)
    figure = ex.reporting.plot_exceedance_by_wind(table, "$x^$")
    grey, coloured = figure.axes[0].collections[:2]

    def middles(cells):
        return [np.round(p.vertices[:-1].mean(axis=0) / 3.5).tolist() for p in cells.get_paths()]

    assert middles(coloured) == [[0, 1], [1, 0]]
    assert coloured.get_array().tolist() == [0, 1]
    assert middles(grey) == [[-1, 0]]
    with pytest.raises(ex.ExceedanceError, match="Choose one of the table's stations"):
        ex.reporting.plot_exceedance_by_wind(table)
    with pytest.raises(ex.ExceedanceError, match="Pass the table"):
        ex.reporting.plot_cycles(town)


def test_a_single_day_is_drawn_without_colour_or_intervals(town):
    day = town.sel(time="2021-01-02")
    wind = ex.reporting.plot_exceedance_by_wind(
        ex.posterior.exceedance_by_wind(day, "pm10"), "mast"
    )
    cycles = ex.reporting.plot_cycles(ex.posterior.cycles(day, "pm10"), "mast")
    assert wind._repr_png_() != cycles._repr_png_()
    assert wind.axes[0].collections[1].get_paths() == []
    assert "too few weeks" in cycles.get_suptitle().replace("\n", " ")


@pytest.mark.parametrize("wind", [True, False])
def test_the_report_shows_the_worst_station_and_does_without_wind(town, tmp_path, wind):
    write_tidy_csv(town if wind else town[["pm10"]], tmp_path / "town.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    results = run_study(tmp_path / "study.toml", tmp_path / "out")
    (section,) = [each for each in results.sections if each.title == "When the air is worst"]
    text, pictures = section.blocks
    assert (pictures.caption, len(pictures.figures)) == ("PM10 at $x^$", 1 + wind)
    assert ("wind" in text.text) == ("exceedance_by_wind" in results.tables) == wind
    if wind:
        cells = results.tables["exceedance_by_wind"].query("count > 0")
        assert cells[["direction", "probability"]].values.tolist() == [[0, 0], [90, 1]]
        assert set(cells["event"]) == {"PM10 daily mean > 50 µg/m³ (eu-2008)"}


def test_monthly_means_have_no_cycles_and_still_give_a_report(tmp_path):
    months = "".join(f"2021-{month:02d},{30 + month}\n" for month in range(1, 13))
    (tmp_path / "town.csv").write_text("date,no2 (ug/m3)\n" + months)
    (tmp_path / "study.toml").write_text(
        STUDY.replace('stamps = "start"', 'statistic = "monthly mean"')
    )
    assert "cycles" not in run_study(tmp_path / "study.toml", tmp_path / "out").tables
    with pytest.raises(ex.ExceedanceError, match="monthly means"):
        ex.posterior.cycles(ex.read(tmp_path / "town.csv", statistic="monthly mean"), "no2")
