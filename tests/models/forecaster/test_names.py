import exceedance as ex


def test_a_pollutant_with_a_space_in_its_name_has_the_same_summary():
    city = ex.simulate_city(days=20, stations=2)[["o3"]]
    plain, spaced = (
        ex.fit(ex.NetworkForecaster(pollutants=[name]), city.rename(o3=name), seed=1).summary()
        for name in ("black_carbon", "black carbon")
    )
    assert spaced.to_numpy().tolist() == plain.to_numpy().tolist()
