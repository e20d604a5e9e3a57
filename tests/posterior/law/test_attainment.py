import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exceedance as ex

DAYS = pd.date_range("2027", "2030-12-31")
LIMIT = {"pollutant": "no2", "units": "µg/m³"}
ANNUAL = LIMIT | {"statistic": "annual mean", "level": 20}
DAILY = LIMIT | {"statistic": "daily mean", "level": 50, "allowed": 18}


def paths(values):
    attrs = {"units": "µg/m³", "statistic": "daily mean"}
    coords = {"time": DAYS, "station": list("ABC")}
    return xr.Dataset(
        {"no2": (("draw", "time", "station"), values, attrs)}, coords, {"kind": "paths"}
    )


@pytest.fixture(scope="module")
def values():
    rng = np.random.default_rng(1)
    levels = rng.lognormal(0, 0.15, (100, 1, 3)) * [5, 22, 60]
    falling = 0.85 ** np.asarray(DAYS.year - 2027)[:, None]
    return levels * falling * rng.lognormal(0, 0.7, (100, len(DAYS), 3))


def meets(values, year):
    days = values[:, DAYS.year == year]
    return (days.mean(axis=1) <= 20) & ((days > 50).sum(axis=1) <= 18)


@pytest.mark.parametrize("level", ["station", "city"])
def test_it_agrees_with_counting(values, level):
    def chance(values, year):
        met = meets(values, year)
        return met.mean(axis=0) if level == "station" else met.all(axis=1).mean(keepdims=True)

    table = ex.posterior.attainment(
        paths(values), standard={"limits": [ANNUAL, DAILY]}, level=level
    )
    np.testing.assert_allclose(table["probability"], chance(values, 2030))
    for number, row in enumerate(table.itertuples()):
        years = [year for year in range(2027, 2031) if chance(values, year)[number] >= 0.5]
        assert row.first_year == years[0] if years else pd.isna(row.first_year)
        assert chance(values * (1 - row.cut), 2030)[number] >= 0.9
        assert row.cut == 0 or chance(values * (1.002 - row.cut), 2030)[number] < 0.9
    assert table["cut"].max() > 0.5


def test_hourly_limits_are_left_out_and_named(values):
    table = ex.posterior.attainment(paths(values), standard="eu-2030", year=2029)
    assert table.loc["A", "probability"] == 1
    assert "NO₂ hourly mean > 200" in table.attrs["caveats"][0]


def test_a_year_that_has_begun_needs_its_measurements_and_no_cut_undoes_them(values):
    later, standard = paths(values).sel(time=slice("2030-07", None)), {"limits": [DAILY]}
    with pytest.raises(ex.ExceedanceError, match="`observed` must"):
        ex.posterior.attainment(later.sel(station=["A"]), standard=standard)
    observed = paths(values * [1, 1, 5]).isel(draw=0).drop_attrs(deep=False)
    table = ex.posterior.attainment(later, standard=standard, observed=observed)
    assert table["probability"].tolist()[::2] == [1, 0]
    assert np.isnan(table.loc["C", "cut"])


@pytest.mark.parametrize(
    ("options", "words"),
    [({"year": 2031}, "Unknown year"), ({"prob": 1}, "prob"), ({"level": "region"}, "level")],
)
def test_faulty_requests_are_refused(values, options, words):
    with pytest.raises(ex.ExceedanceError, match=words):
        ex.posterior.attainment(paths(values), standard="eu-2030", **options)


def test_the_cut_is_the_same_in_any_order_of_dimensions(values):
    usual, standard = paths(values).sel(time="2030"), {"limits": [ANNUAL]}
    expected = ex.posterior.attainment(usual, standard=standard)
    turned = ex.posterior.attainment(usual.transpose("station", ...), standard=standard)
    pd.testing.assert_frame_equal(turned, expected)
