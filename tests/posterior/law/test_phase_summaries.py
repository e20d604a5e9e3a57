import exceedance as ex


def test_a_table_of_counts_is_by_region_and_then_by_phase():
    city = ex.simulate_city(days=3, stations=5, gaps=False)[["o3", "pm10"]]
    paths = city.expand_dims(chain=1, draw=3).assign_attrs(kind="paths")
    counts = ex.posterior.phase_counts(ex.posterior.phases(paths, rules="mexico-city-2016"))
    assert ex.posterior.summarise(counts).index.names == ["region", "phase"]
