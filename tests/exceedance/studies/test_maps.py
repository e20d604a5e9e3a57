"""Map studies on a simulated network, from a fit that needs no sampling."""

import html
import json
import re
import textwrap
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from commands import run_command, write_tidy_csv
from conftest import ROOT
from distributed import LocalCluster
from field_cases import daily_network, known_fit
from map_cases import box_km2, feature, ring, write_features
from pyproj import CRS, Geod, Transformer

import exceedance as ex
from exceedance.reporting.wording import chance
from exceedance.studies import running
from exceedance.studies.running import run_study

pytestmark = pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")

WEST, EAST = (15, 47, 15.5, 47.6), (15.5, 47, 17, 47.6)  # the stations end at 16° E
HOSTILE = "=<script>$\\x$"
GRID = 'boundaries = "areas.geojson"\nspacing_km = 15'
LAW = 'standard = "eu-2008"\ndraws = 40'
NETWORK = daily_network(days=365)
NETWORK = NETWORK.assign_coords(site_type=("station", ["urban"] * 4 + ["traffic"] * 2))
NETWORK["pm10"].values *= np.exp(1.5 * (47.3 - NETWORK["latitude"].values))  # a clear pattern
SHORT = NETWORK.isel(time=slice(40))


def study(folder, places=GRID, analysis=LAW, network=SHORT, covariates=(), head=None):
    """Writes a study with its files. Its fit is saved, unless `head` replaces that line."""
    write_tidy_csv(network.reset_coords(drop=True), folder / "data.csv")
    network.drop_dims("time").to_dataframe().to_csv(folder / "stations.csv")
    write_features(
        folder / "areas.geojson",
        feature(ring(*WEST), region="West", population=90_000),
        feature(ring(*EAST), region=HOSTILE, population=10_000),
    )
    if head is None:
        model = ex.SpaceTimeGP(pollutant="pm10", covariates=list(covariates))
        known_fit(network, model, chains=1, draws=2).save(folder / "saved.nc")
    (folder / "study.toml").write_text(
        f"""kind = "map"
        {'from_fit = "saved.nc"' if head is None else head}
        [data]
        files = "data.csv"
        stations = "stations.csv"
        [places]
        {places}
        [analysis]
        {analysis}"""
    )
    return folder / "study.toml"


def analysed(path):
    """The results, without the slow drawing of the page."""
    with mock.patch.object(running, "render", return_value=""):
        return run_study(path, path.parent / "out")


def opening(results):
    return " ".join(getattr(block, "text", "") for block in results.sections[0].blocks)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    folder = tmp_path_factory.mktemp("year")
    results = run_study(study(folder, network=NETWORK), folder / "out")
    places = results.tables["places"]
    at = places[["station", "latitude", "longitude"]]
    draws = [
        ex.load(folder / "out/fit.nc").interpolate(NETWORK, at, draws=40, seed=1, local=local)
        for local in (True, False)
    ]
    own = ex.load(folder / "out/fit.nc").marginals(NETWORK, at, threshold=50.5, seed=1).compute()
    return folder / "out", results, places, *(each["pm10"].values[0] for each in draws), own


def test_each_places_figures_are_those_of_its_draws(year):
    _, _, places, *_, marginals = year
    values = marginals["pm10"].values[0]
    ends = len(values) // 20 - 1, len(values) * 19 // 20 - 1
    days, means = (values >= 50.5).sum(axis=1), values.mean(axis=1)
    expected = {
        "level": means.mean(axis=0),
        "level_sd": means.std(axis=0, ddof=1),
        "level_lower": np.sort(means, axis=0)[ends[0]],
        "days": marginals["probability"].sum("time"),
        "days_upper": np.sort(days, axis=0)[ends[1]],
        "probability": (days > 0).mean(axis=0),
        "noncompliance_2023": ((days > 35) | (means >= 40.5)).mean(axis=0),
    }
    assert 0.05 < expected["noncompliance_2023"].mean() < 0.95
    for name, own in expected.items():
        np.testing.assert_allclose(places[name], own, rtol=1e-4, err_msg=name)


def test_the_sums_and_maxima_are_those_of_the_draws(year):
    _, results, places, values, smooth, marginals = year
    above, west = values >= 50.5, (places["region"] == "West").to_numpy()
    failing = (above.sum(axis=1) > 35) | (values.mean(axis=1) >= 40.5)
    people = np.sort(failing @ (places["population"] * west))
    row = results.tables["exposure"].loc["not complying in 2023", "population", "West"]
    expected = places["noncompliance_2023"] @ (places["population"] * west)
    assert abs(expected - people.mean()) < 4 * people.std() / 40**0.5
    np.testing.assert_allclose(row, [expected, people[1], people[37], 90_000])
    by_day = results.tables["exposure_by_day"].loc["area_km2"].xs("(whole map)", level="region")
    np.testing.assert_allclose(
        by_day["mean"], marginals["probability"].values @ places["area_km2"], 1e-5
    )
    highest = smooth[..., west].max(axis=(1, 2)).mean()
    assert results.tables["maxima"].loc["West", "mean"] == pytest.approx(highest, rel=1e-4)
    likeliest = places["noncompliance_2023"][places["trusted"]].max()
    assert f"highest chance of that is {chance(likeliest)}," in opening(results)
    residents = places["days"] @ places["population"] / 100_000
    assert f"on about {residents:.3g} of the 365 days, where the average resident" in opening(
        results
    )


def test_places_far_from_any_station_are_marked_and_not_named_as_the_highest(year):
    _, results, places, *_ = year
    sites = NETWORK["longitude"].values, NETWORK["latitude"].values

    def km(longitude, latitude):
        return Geod(ellps="WGS84").inv(*np.broadcast_arrays(longitude, latitude, *sites))[2] / 1000

    reach = max(np.sort(km(*site))[1] for site in zip(*sites, strict=True))
    nearest = np.array([km(*spot).min() for spot in places[["longitude", "latitude"]].to_numpy()])
    clear = abs(nearest - reach) > 0.3
    assert set(places["trusted"]) == {True, False}
    assert (places["trusted"] == (nearest < reach))[clear].all()
    assert (
        f"expected number of such days is {places['days'][places['trusted']].max():.3g},"
        in opening(results)
    )


def test_the_geojson_covers_the_boundaries_with_the_tables_values(year):
    out, _, places, *_ = year
    features = json.loads((out / "map.geojson").read_bytes())["features"]
    shapes = [shapely.geometry.shape(each["geometry"]) for each in features]
    assert shapely.is_valid(shapes).all()
    assert shapely.contains_xy(shapes, places["longitude"], places["latitude"]).all()
    # Positive only if the rings run counterclockwise, as RFC 7946 asks.
    areas = [Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] / 1e6 for shape in shapes]
    assert sum(areas) == pytest.approx(box_km2(15, 47, 17, 47.6), rel=1e-4)
    written = pd.DataFrame([each["properties"] for each in features])
    pd.testing.assert_frame_equal(written, places, check_dtype=False, atol=1e-6)


def test_the_rasters_have_each_value_where_their_own_projection_puts_it(year):
    out, _, places, *_, marginals = year
    raster, days = (xr.load_dataset(out / name) for name in ("map.nc", "map_days.nc"))
    crs = CRS.from_cf({key: v for key, v in raster["crs"].attrs.items() if key != "crs_wkt"})
    whole = places[places["area_km2"] > 15**2 / 2]
    x, y = Transformer.from_crs(4326, crs).transform(whole["latitude"], whole["longitude"])
    spots = {"x": xr.DataArray(x), "y": xr.DataArray(y), "method": "nearest"}
    np.testing.assert_allclose(raster["days"].sel(**spots), whole["days"], rtol=1e-6)
    expected = marginals["probability"][:, whole.index]
    np.testing.assert_allclose(days["probability"].sel(**spots), expected, atol=1e-5)
    assert float(raster["population"].sum()) == pytest.approx(100_000)
    assert list(days.indexes["time"]) == list(NETWORK.indexes["time"])
    assert (raster.attrs["Conventions"], raster["level"].attrs["units"]) == ("CF-1.8", "ug m-3")


def test_the_report_is_whole_and_keeps_names_as_text(year):
    out, results, *_ = year
    page = (out / "report.html").read_text()
    assert "<script" not in page
    assert "http" not in page
    for said in (
        html.escape(HOSTILE),
        "inverse-distance weighting",
        "site_type: 4 urban, 2 traffic",
        "maxima are of the smooth field",
        "above 50 µg/m³ from 50.5 µg/m³ on",
    ):
        assert said in page
    assert f"'{HOSTILE}" in (out / "tables/exposure.csv").read_text()
    assert {"areas.geojson", "saved.nc"} <= set(
        json.loads((out / "run.json").read_text())["inputs"]
    )
    counted = results.tables["left_out_counts"]["observed"]
    assert list(counted) == list((NETWORK["pm10"] >= 50.5).sum("time").values)


@pytest.fixture(autouse=True, scope="module")
def few_paths():
    with mock.patch("exceedance.inference.field.marginals._PATHS", (200, 400)):
        yield


def test_two_seeds_give_one_map(tmp_path):
    path, maps = study(tmp_path), []
    for seed in (1, 2):
        (tmp_path / "seeded.toml").write_text(f"seed = {seed}\n{path.read_text()}")
        maps.append(analysed(tmp_path / "seeded.toml").tables["places"])
    assert not maps[0].equals(maps[1])
    for name in ("level", "days"):
        assert maps[0][name].corr(maps[1][name]) > 0.999


def test_without_a_pattern_no_place_is_named_and_the_colours_stay_wide(tmp_path):
    alike = SHORT.copy(deep=True)
    alike["pm10"] = SHORT["pm10"].copy(
        data=SHORT["pm10"].mean("station").values[:, None] + np.arange(6) / 3
    )
    results = analysed(study(tmp_path, network=alike))
    assert "No pattern between the places can be told" in opening(results)
    assert "° N" not in opening(results)
    levels, figure = results.tables["places"], results.sections[1].blocks[0].figures[0]
    colours = figure.axes[0].collections[0].norm
    assert np.ptp(levels["level"]) < 3
    assert colours.vmax - colours.vmin > 3 * levels["level_sd"].median() > 10


@pytest.mark.parametrize("threshold", [0.01, 5000])
def test_a_sure_figure_gets_no_card(tmp_path, threshold):
    results = analysed(study(tmp_path, analysis=f"threshold = {threshold}\ndraws = 40"))
    (card,) = results.headlines
    places = results.tables["places"]
    mean = np.average(places["level"], weights=places["population"])
    assert card.startswith(f"{mean:.3g} µg/m³ daily mean of PM10 on average")
    assert "100,000 to 100,000" not in results.sections[2].blocks[0].frame.to_string()


def test_limits_that_are_still_to_come_are_not_said_to_be_broken(tmp_path):
    places, law = GRID.replace("15", "50"), LAW.replace("2008", "2030")
    results = analysed(study(tmp_path, places, law, NETWORK))
    assert "above the limits of 2030 (eu-2030), which did not apply yet" in opening(results)
    assert "complied" not in opening(results) + "".join(results.headlines)


def test_the_geojson_is_cut_at_the_antimeridian(tmp_path):
    east = (SHORT["longitude"] + 164.5 + 180) % 360 - 180
    path = study(tmp_path, network=SHORT.assign_coords(longitude=east))
    parts = [ring(179.4, 47, 180, 47.6)], [ring(-180, 47, -179.6, 47.6)]
    write_features(tmp_path / "areas.geojson", feature(*parts, kind="MultiPolygon"))
    features = json.loads(analysed(path).files["map.geojson"])["features"]
    shapes = shapely.get_parts([shapely.geometry.shape(each["geometry"]) for each in features])
    west, _, east, _ = shapely.bounds(shapes).T
    assert (west.min(), east.max()) == (-180, 180)
    assert (east - west).max() < 0.3
    assert max(abs(each["properties"]["longitude"]) for each in features) <= 180
    areas = [Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] / 1e6 for shape in shapes]
    assert sum(areas) == pytest.approx(box_km2(0, 47, 1, 47.6), rel=1e-4)


def test_a_forecast_reads_nothing_from_its_start_on(tmp_path):
    ahead = 'threshold = 35\ndraws = 40\ndays = 2\nstart = "2023-02-10"'
    longer = analysed(study(tmp_path, analysis=ahead, network=NETWORK.isel(time=slice(45))))
    assert "has seen days from the start on" in (tmp_path / "out/run.json").read_text()
    # Without a start, it follows the last reading.
    ended = analysed(study(tmp_path, analysis=ahead.rpartition("\n")[0]))
    assert "On Friday 10 February 2023 the daily mean of PM10 is expected" in opening(ended)
    assert not any("days ahead" in alert for alert in ended.alerts)
    places = ended.tables["places"]
    pd.testing.assert_frame_equal(longer.tables["places"], places, rtol=1e-3)
    at = places[["station", "latitude", "longitude"]]
    paths = ended.fits["fit"].forecast(SHORT, steps=2, at=at, draws=4000, seed=1)["pm10"]
    shares = (paths[0, :, 1] > 35).mean("draw")  # with a standard error of 0.008
    np.testing.assert_allclose(places["probability_20230211"], shares, atol=0.035)
    assert "A forecast's errors are larger" in ended.sections[3].blocks[0].text


def test_a_forecast_from_old_readings_says_so_at_the_top(tmp_path):
    results = analysed(study(tmp_path, analysis=f'{LAW}\nstart = "2023-02-14"'))
    assert "value is 2023-02-09, so the forecast starts 5 days ahead" in results.alerts[0]


def test_a_forecast_follows_its_guidance(tmp_path):
    def quick(model, data, period, seed, method, guidance):
        return known_fit(data, model, period, guidance, chains=1, draws=2)

    head = 'guidance = "ahead.csv"\n[model]\npollutant = "pm10"'
    path, levels = study(tmp_path, analysis=f"{LAW}\ndays = 1", head=head), []
    weather = NETWORK["temperature"][:41].mean("station").to_pandas().rename("temperature (°C)")
    for tomorrow in (0, 20):
        weather.iloc[-1] = tomorrow
        weather.to_csv(tmp_path / "ahead.csv")
        with mock.patch("exceedance.studies.maps.study.fit", quick):
            levels.append(analysed(path).tables["places"]["level"])
    assert (levels[0] > 1.5 * levels[1]).all()


def test_a_table_brings_its_own_covariates(tmp_path):
    (tmp_path / "places.csv").write_text(
        "station,lat,lon,altitude\nlow,47.3,15.4,250\nhigh,47.3,15.4,2000\nwarm,47.3,15.4,250\n"
    )
    weather = SHORT["temperature"].mean("station").to_pandas()
    rows = pd.concat({"warm": weather + 10, "low": weather, "high": weather}, names=["station"])
    rows.rename("temperature (°C)").to_csv(tmp_path / "weather.csv")
    places = 'table = "places.csv"\ndaily = "weather.csv"\nassume = { site_type = "urban" }'
    path = study(tmp_path, places, covariates=["altitude", "temperature", "site_type"])
    saved = ex.load(tmp_path / "saved.nc")
    saved.idata["posterior"]["beta"].loc[{"term": "temperature, local departure"}] = -0.4
    saved.save(tmp_path / "saved.nc")
    results = run_study(path, tmp_path / "out")
    levels = results.tables["places"].set_index("station")["level"]
    assert levels["low"] > 1.5 * max(levels["high"], levels["warm"])
    assert "as if its site_type were urban" in opening(results)
    assert "altitude is beyond the stations' range" in (tmp_path / "out/run.json").read_text()
    points = xr.load_dataset(tmp_path / "out/map.nc")
    assert dict(zip(points["name"].values, points["level"].values, strict=True)) == pytest.approx(
        dict(levels)
    )
    daily = xr.load_dataset(tmp_path / "out/map_days.nc").to_dataframe()
    assert dict(daily.groupby("name")["level"].mean()) == pytest.approx(dict(levels), rel=1e-5)
    assert list(daily["time"][daily["name"] == "high"]) == list(SHORT.indexes["time"])
    first = json.loads((tmp_path / "out/map.geojson").read_bytes())["features"][0]
    assert first["geometry"] == {"type": "Point", "coordinates": [15.4, 47.3]}


def test_days_without_readings_and_a_period_beyond_the_data_are_said(tmp_path):
    gappy = SHORT.copy(deep=True)
    gappy["pm10"][10:12] = np.nan
    results = analysed(study(tmp_path, analysis=f"{LAW}\nperiod = 2023", network=gappy))
    assert "No station has a value on 2 of the 40 days" in results.alerts[0]
    assert "reaches beyond the data" in (tmp_path / "out/run.json").read_text()
    assert "compliance" not in results.tables


def test_a_cluster_gives_the_same_maps(tmp_path, capsys):
    path = study(tmp_path)
    expected = analysed(path).files["map.geojson"]
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        mock.patch("exceedance.inference.field.interpolation._EAGER_VALUES", 0),
        mock.patch.object(running, "render", return_value=""),
    ):
        address = cluster.scheduler_address
        outcome = run_command(
            capsys, "run", path, "--out", tmp_path / "far", "--scheduler", address
        )
        assert outcome.status == 0, outcome.err
        # Dask joins the names of tasks that it fuses.
        assert {"run", "paths"} <= set("-".join(cluster.scheduler.task_prefixes).split("-"))
    local, remote = (
        pd.DataFrame([each["properties"] for each in json.loads(text)["features"]])
        for text in (expected, (tmp_path / "far/map.geojson").read_bytes())
    )
    pd.testing.assert_frame_equal(local, remote)
    assert ex.load(tmp_path / "far/fit.nc").stations == ex.load(tmp_path / "saved.nc").stations


def model(*lines):
    return {"head": "\n".join(["[model]", 'pollutant = "pm10"', *lines])}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (model('covariates = ["altitude"]'), "altitude, which a grid cannot know"),
        (model() | {"places": GRID + "\nassume = { altitud = 3 }"}, "none of the model's"),
        (
            model('covariates = ["site_type"]')
            | {"places": GRID + '\nassume = { site_type = "x" }'},
            "No station has the site_type x",
        ),
        (model() | {"places": 'boundaries = "swapped.geojson"'}, "are swapped"),
        (model() | {"places": 'table = "absent.csv"'}, "no table of places"),
        (model() | {"places": 'table = "negative.csv"'}, "population of a is missing, negative"),
        (
            model('covariates = ["altitude"]') | {"places": 'table = "german.csv"'},
            "altitude of b is '1.610'",
        ),
        (model() | {"places": ""}, "name boundaries"),
        (model() | {"network": SHORT.isel(station=slice(3))}, "cannot map"),
        (model('statistic = "daily maximum"'), "no daily limit on that"),
        (model() | {"analysis": f'{LAW}\nperiod = "2020"'}, "outside the data"),
        (model() | {"analysis": f'{LAW}\nperiod = "2023"\ndays = 1'}, "period for the past"),
        (model() | {"analysis": f'{LAW}\nstart = "2023-02-01 20:00"'}, "without an hour"),
        (model() | {"analysis": f'{LAW}\nstart = "2022-02-01"'}, "no PM10 before"),
        (model() | {"analysis": ""}, "a standard, a threshold"),
        ({"head": ""}, "from_fit"),
    ],
)
def test_faults_are_explained_before_any_sampling(tmp_path, changes, message):
    write_features(tmp_path / "swapped.geojson", feature(ring(47, 15, 47.6, 16)))
    (tmp_path / "negative.csv").write_text("station,lat,lon,population\na,47.3,15.4,-1\n")
    (tmp_path / "german.csv").write_text("station;lat;lon;altitude\na;47;15;520\nb;47;16;1.610\n")
    with (
        mock.patch("exceedance.studies.maps.study.fit", side_effect=AssertionError),
        pytest.raises(ex.ExceedanceError, match=message),
    ):
        analysed(study(tmp_path, **changes))


def test_the_manuals_study_is_fitted_to_the_days_before_a_forecast(tmp_path):
    def quick(model, data, period, seed, method, draws):
        assert (seed, draws) == (1, 7)
        return known_fit(data, model, period, chains=1, draws=2)

    (shown,) = re.findall(r"^ {4}kind.*?(?=^\S)", (ROOT / "docs/maps.md").read_text(), re.S | re.M)
    path = study(tmp_path, head="")
    path.write_text(textwrap.dedent(shown) + 'start = "2023-02-01"\n[fit]\ndraws = 7')
    with mock.patch("exceedance.studies.maps.study.fit", quick):
        analysed(path)
    assert ex.load(tmp_path / "out/fit.nc").training.last.startswith("2023-01-31")


def test_a_saved_fit_does_not_ignore_corrected_coordinates(tmp_path):
    path = study(tmp_path)
    stations = pd.read_csv(tmp_path / "stations.csv", index_col="station")
    stations.loc["S2", "longitude"] += 0.2
    stations.to_csv(tmp_path / "stations.csv")
    with pytest.raises(ex.ExceedanceError, match=r"the longitude of S2 from .* fit again"):
        analysed(path)
