"""Where a fit will speak, and what it says of doubtful places and stations."""

import numpy as np
import pandas as pd
import pytest
from field_cases import daily_network, km_between, known_fit

import exceedance as ex
from exceedance.inference.graph import INTERPRETED

NETWORK = daily_network(days=20)
FIT = known_fit(NETWORK)
INSIDE = pd.DataFrame({"station": ["a", "b"], "latitude": [47.2, 47.4], "longitude": [15.4, 15.6]})


def refused(match):
    return pytest.raises(ex.ExceedanceError, match=match)


def with_covariates(*names, network=NETWORK):
    return known_fit(network, ex.SpaceTimeGP(pollutant="pm10", covariates=list(names)))


def test_swapped_latitude_and_longitude_are_called_that():
    turned = INSIDE.rename(columns={"latitude": "longitude", "longitude": "latitude"})
    with refused("Latitude and longitude are swapped"):
        FIT.interpolate(NETWORK, turned)


def test_places_on_the_other_side_of_greenwich_are_refused():
    with refused(r"km from any station.*their signs"):
        FIT.interpolate(NETWORK, INSIDE.assign(longitude=-INSIDE["longitude"]))


@pytest.mark.parametrize("latitude", [np.nan, "47°12'", 5_230_000, np.inf])
def test_a_place_needs_decimal_degrees(latitude):
    with refused(r"\bb\b"):
        FIT.interpolate(NETWORK, INSIDE.assign(latitude=[47.2, latitude]))


def test_a_far_place_is_marked_and_has_wider_paths():
    places = INSIDE.assign(latitude=[47.2, 49.5])
    with pytest.warns(ex.ExceedanceWarning, match="1 of the 2 places lie more than .*: b"):
        paths = FIT.interpolate(NETWORK, places, seed=1)
    both = {name: np.r_[places[name], NETWORK[name]] for name in ("latitude", "longitude")}
    km = km_between(both)
    np.testing.assert_allclose(paths["distance_km"], km[:2, 2:].min(axis=1))
    assert FIT.reach_km == pytest.approx(np.sort(km[2:, 2:])[:, 1].max())
    assert paths["trusted"].values.tolist() == [True, False]
    near, far = np.cbrt(paths["pm10"]).std(("chain", "draw")).mean("time")
    assert far > 1.3 * near


def test_a_covariate_of_the_place_is_never_guessed():
    fit = with_covariates("altitude")
    with refused("lack the fit's covariate altitude"):
        fit.interpolate(NETWORK, INSIDE)
    with refused("altitude is missing or unreadable at b"):
        fit.interpolate(NETWORK, INSIDE.assign(altitude=[300, np.nan]))
    with refused("altitude is missing at S2"):
        with_covariates(
            "altitude", network=NETWORK.assign_coords(altitude=unknown_at_s2("altitude"))
        )


def unknown_at_s2(name):
    return NETWORK[name].where(NETWORK["station"] != "S2").variable


def test_a_covariate_of_the_place_moves_it_by_its_coefficient():
    fit, sd = with_covariates("altitude"), float(NETWORK["altitude"].std())
    low, high = (
        np.cbrt(fit.interpolate(NETWORK, INSIDE.assign(altitude=metres), seed=1)["pm10"])
        for metres in (300, 300 + sd)
    )
    np.testing.assert_allclose(high - low, -0.15, atol=1e-4)


def test_a_kind_of_site_that_was_not_measured_is_refused():
    kinds = np.array(["traffic", "background"] * 3, object)
    network = NETWORK.assign_coords(kind=("station", kinds))
    with refused("No station has the kind industrial.*background"):
        with_covariates("kind", network=network).interpolate(
            network, INSIDE.assign(kind=["traffic", "industrial"])
        )


def test_a_daily_covariate_is_a_places_own_where_given_and_else_interpolated():
    fit, places = with_covariates("temperature"), NETWORK[["temperature"]].isel(station=[0, 1])
    places = places.assign_coords(station=["a", "b"])  # at the spots of S1 and S2
    own = fit.interpolate(NETWORK, places, seed=1)
    with pytest.warns(ex.ExceedanceWarning, match="temperature is missing on 100%"):
        guessed = fit.interpolate(NETWORK, places.drop_dims("time"), seed=1)
    np.testing.assert_allclose(guessed["pm10"], own["pm10"], rtol=1e-4)


@pytest.mark.usefixtures("interpreted")
def test_two_stations_at_one_spot_are_two_instruments():
    twins = NETWORK.assign_coords(
        {n: ("station", NETWORK[n].values[[0, 0, 2, 3, 4, 5]]) for n in ("latitude", "longitude")}
    )
    graph = ex.SpaceTimeGP(pollutant="pm10").build(twins)
    gradient = graph.compile_dlogp(mode=INTERPRETED)(graph.initial_point(1))
    assert np.isfinite(gradient).all()
    fit = known_fit(twins)
    filled = fit.interpolate(twins, seed=1)["pm10"]
    assert float(abs(filled - twins["pm10"]).max()) < 1e-4
    there = twins.isel(station=[0, 1]).drop_dims("time").assign_coords(station=["a", "b"])
    assert np.isfinite(fit.interpolate(twins, there, seed=1)["pm10"]).all()
    assert np.isfinite(fit.cross_validate(twins, seed=1).scores()["rmse"]).all()


@pytest.mark.parametrize(
    ("network", "why"),
    [
        (NETWORK.isel(station=[0]), "1 spot"),
        (NETWORK.isel(station=[0, 1, 2]), "3 spot.*needs 4"),
        (NETWORK.drop_vars(["latitude", "longitude"]), "the stations lack"),
        (NETWORK.assign_coords(latitude=unknown_at_s2("latitude")), "S2 lack"),
    ],
)
def test_a_network_that_cannot_be_mapped_is_still_forecast(network, why):
    fit = known_fit(network)
    assert "share one field" in fit.notes[0]
    paths = fit.forecast(network, draws=400, seed=1)["pm10"]
    assert paths.shape == (2, 200, 2, network.sizes["station"])
    if network.sizes["station"] > 1:
        assert np.corrcoef(paths.values[:, :, 1, :2].reshape(-1, 2).T)[0, 1] > 0.5
    for use in (
        lambda: fit.interpolate(network, INSIDE),
        lambda: fit.forecast(network, at=INSIDE),
        lambda: fit.cross_validate(network),
    ):
        with refused(f"cannot map: .*{why}"):
            use()


def test_the_ceilings_are_stated():
    with refused("10,001 places, above the limit of 10,000"):
        FIT.interpolate(NETWORK, INSIDE.drop(columns="station").iloc[[0] * 10_001].reset_index())
    with refused("301 stations, above the limit of 300"):
        known_fit(daily_network(days=10, stations=301, gaps=0))


def test_two_places_need_two_names():
    with refused("a"):
        FIT.interpolate(NETWORK, INSIDE.assign(station="a"))


def test_places_feed_the_law_with_their_regions():
    paths = FIT.interpolate(NETWORK, INSIDE.assign(region=["east", "west"]), seed=1)
    counts = ex.posterior.exceedance_counts(
        paths, standard="eu-2008", level="station", rounding=False
    )
    np.testing.assert_array_equal(
        np.squeeze(counts).transpose("chain", "draw", "station"), (paths["pm10"] > 50).sum("time")
    )
    highest = ex.posterior.regional_maxima(paths, "pm10", per="day")
    np.testing.assert_allclose(highest.sel(region="west"), paths["pm10"].sel(station="b"), 1e-6)


def moved(name, value, network=NETWORK):
    return network.assign_coords(
        {name: network[name].where(network["station"] != "S2", value).variable}
    )


@pytest.mark.parametrize(("latitude", "longitude"), [(0, 0), (47.3, -15.5), (-47.3, 15.5)])
def test_a_fit_with_a_misplaced_station_does_not_map(latitude, longitude):
    network = moved("latitude", latitude, moved("longitude", longitude))
    fit = known_fit(network)
    with refused("cannot map: S2 lies .* km from the middle"):
        fit.interpolate(network, INSIDE)


def test_a_remote_station_does_not_widen_the_reach():
    network = moved("latitude", 52)
    fit = known_fit(network)
    assert fit.reach_km < 1.5 * FIT.reach_km
    with pytest.warns(ex.ExceedanceWarning, match="not trusted"):
        paths = fit.interpolate(network, INSIDE.assign(latitude=[47.2, 49.5]), seed=1)
    assert paths["trusted"].values.tolist() == [True, False]


@pytest.mark.parametrize(("name", "value"), [("longitude", 15.9), ("altitude", 1234)])
def test_a_map_does_not_ignore_a_corrected_station(name, value):
    fit, places = with_covariates("altitude"), INSIDE.assign(altitude=300)
    for draw in (fit.interpolate, fit.forecast):
        with refused(f"the {name} of S2 from .* to {value}.*fit again"):
            draw(moved(name, value), at=places)
    rounded = NETWORK.assign_coords(latitude=NETWORK["latitude"].round(3))
    for network in (rounded, NETWORK.drop_vars(["latitude", "longitude", "altitude"])):
        assert fit.interpolate(network, places, seed=1).equals(
            fit.interpolate(NETWORK, places, seed=1)
        )


@pytest.mark.parametrize("cell", ["1.200,", "2300 ft", "high", ""])
def test_a_spoiled_number_does_not_turn_a_covariate_into_kinds(cell):
    texts = NETWORK.assign_coords(
        altitude=NETWORK["altitude"].astype(int).astype(str).astype(object)
    )
    with refused("altitude (of S2 is .*no plain number|is missing at S2)"):
        with_covariates("altitude", network=moved("altitude", cell, texts))
