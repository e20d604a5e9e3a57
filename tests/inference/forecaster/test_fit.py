import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from forecaster_cases import CITY, MODEL, SAMPLES, START, forecast, usual_fit, width

import exceedance as ex
from exceedance.core.errors import held_warnings


@pytest.fixture(scope="module")
def city():
    return CITY


@pytest.fixture(scope="module")
def fit():
    return usual_fit()


def test_nothing_from_the_start_on_is_read(fit, city):
    known = city["time"] < pd.Timestamp(START)
    changed = city.where(known, 3 * city).assign_attrs(city.attrs)
    paths = forecast(fit, city)
    for other in (changed, city.isel(time=known.values)):
        xr.testing.assert_identical(forecast(fit, other), paths)
    changed["o3"].loc["2024-03-10 19:00"] += 30
    assert not forecast(fit, changed).equals(paths)


def test_a_seed_gives_the_same_paths_however_many_and_long(fit, city):
    fewer, more = forecast(fit, city, steps=10, draws=50), forecast(fit, city)
    xr.testing.assert_allclose(fewer, more.isel(draw=slice(50), time=slice(10)))
    assert forecast(fit, city, steps=None, until="2024-03-11").identical(more)


def test_an_update_is_close_to_a_full_refit(fit, city):
    updated = fit
    for month in ("2024-02", "2024-03"):
        updated = updated.update(city.sel(time=month))
    refit = ex.fit(MODEL, city, period=(None, "2024-03-31"), seed=1)
    assert updated.period == refit.period
    for name, draws in refit.posterior.items():
        # Only the weights of the earlier hours differ, which an update does not revise.
        assert (abs(updated.posterior[name] - draws) / draws.std(SAMPLES)).max() < 0.3, name
    ours, theirs = (forecast(each, city, start="2024-04-10 20:00") for each in (updated, refit))
    xr.testing.assert_allclose(ours.mean(SAMPLES), theirs.mean(SAMPLES), rtol=0.01, atol=0.1)


def test_one_step_draws_are_calibrated_and_correlated_like_the_errors(fit, city):
    draws = fit.predict(city, ("2024-02-01", "2024-03-31"), draws=200, seed=1).compute()
    for name in MODEL.pollutants:
        covered = ex.posterior.score_draws(draws[name], city[name])["covered"]
        assert float(covered.mean()) == pytest.approx(0.9, abs=0.025)
        roots = np.sqrt(draws[name]).isel(chain=0, station=[0, 1])
        errors = (np.sqrt(city[name]) - roots.mean("draw")).to_pandas().corr().iloc[0, 1]
        drawn = xr.corr(roots.isel(station=0), roots.isel(station=1), "draw").mean()
        assert float(drawn) == pytest.approx(errors, abs=0.1)


def test_arviz_prefers_it_to_the_papers_model():
    city, period = ex.simulate_city(days=50, stations=3, gaps=False), ("2023-01-03", None)
    rivals = {
        "paper": ex.SpaceTimeAR(pollutants={"o3": "sqrt"}, lags=[1, 2, 24]),
        "forecaster": ex.NetworkForecaster("o3"),
    }
    with held_warnings():
        fits = {name: ex.fit(m, city, period=period, seed=1) for name, m in rivals.items()}
        table = ex.compare(fits, city, period=("2023-02-10", None))
    assert list(table.index) == ["forecaster", "paper"]


def test_later_days_rank_forecasters_where_leaving_out_days_cannot(fit, city):
    blind = ex.fit(MODEL.replace(covariates=[]), city, period=("2023-12", "2024-01"), seed=1)
    later = ("2024-02-01", "2024-02-12")
    table = ex.compare({"short and blind": blind, "usual": fit}, city, period=later)
    assert list(table.index) == ["usual", "short and blind"]
    assert abs(table["elpd_diff"].iloc[1]) > 3 * table["dse"].iloc[1]
    # Hour by hour, the mean density over the draws lies a little above its mean logarithm.
    terms = fit.with_log_likelihood(city, later).idata["log_likelihood"]["concentration"]
    assert 0 < table["elpd"].iloc[0] - float(terms.mean(SAMPLES).sum()) < 0.2 * 24 * 12


def test_priors_can_be_changed(city):
    small, tight = city.isel(time=slice(24 * 40)), {"weekday": (1e-4, 1e-4, 0)}
    priors = {"city": tight, "day": {"weekday": 1e-4}}
    usual, changed = (
        ex.fit(ex.NetworkForecaster("pm10", [], priors=each), small, seed=1).posterior
        for each in ({}, priors)
    )
    for name in ("beta_city_pm10", "network_beta"):
        sunday = {usual[name].dims[-1]: "Sunday"}
        assert abs(changed[name].sel(sunday)).max() < 1e-3 < abs(usual[name].sel(sunday)).mean()
    for wrong in ({"city": {"weekdays": (1, 1, 1)}}, {"nu": 2}, {"station": {"city": (0, 1, 1)}}):
        with pytest.raises(ex.ExceedanceError, match="priors"):
            ex.NetworkForecaster("pm10", priors=wrong)


def test_a_long_horizon_keeps_to_the_citys_range(fit, city):
    with pytest.warns(ex.ExceedanceWarning, match="From 2024-03-15 on, .* the season's usual"):
        paths = forecast(fit, city, steps=24 * 45, draws=200)["o3"]
    peaks = paths.max("station").resample(time="D").max()
    seen = city["o3"].max("station").resample(time="D").max().sel(time=peaks["time"][-10:])
    assert float(peaks[..., -11:-1].median()) == pytest.approx(float(seen.median()), rel=0.2)


def test_gaps_widen_the_first_hours_and_leave_no_holes(fit, city):
    gappy = city.copy(deep=True)
    gappy["pm10"].loc["2024-03-09":, "CE1"] = np.nan
    gappy["temperature"].loc["2024-03-10":] = np.nan
    whole, patchy = (np.log(forecast(fit, data)["pm10"].isel(time=0)) for data in (city, gappy))
    assert patchy.notnull().all()
    assert width(patchy.sel(station="CE1")) > 1.15 * width(whole.sel(station="CE1"))
    with pytest.warns(ex.ExceedanceWarning, match="hours before the start"):
        stale = forecast(fit, city.sel(time=slice("2024-03-06")))
    assert width(np.log(stale["pm10"].isel(time=0))) > 1.2 * width(whole)


def test_a_later_start_is_sharper_for_the_same_day(fit, city):
    starts = "03-08 20:00", "03-10 09:00", "03-10 20:00", "03-11 00:00"
    widths = []
    for start in starts:
        paths = forecast(fit, city, start=f"2024-{start}", steps=None, until="2024-03-11")["pm10"]
        widths.append(width(np.log(paths.sel(time="2024-03-11").mean("time"))))
    assert widths == sorted(widths, reverse=True)


def test_forecasts_scale_with_the_units(city):
    small = city.isel(time=slice(24 * 60))
    in_ppm = small.assign(o3=(small["o3"] / 1000).assign_attrs(units="ppm"))
    first, second = (
        ex.fit(MODEL, data, seed=1).forecast(data, steps=24, draws=200, seed=1)["o3"]
        for data in (small, in_ppm)
    )
    np.testing.assert_allclose(first.mean(SAMPLES), 1000 * second.mean(SAMPLES), rtol=0.01)


def test_one_station_without_weather_is_enough(city):
    alone = city[["pm10"]].isel(station=[0], time=slice(24 * 90))
    paths = ex.fit(ex.NetworkForecaster("pm10"), alone, seed=1).forecast(alone, seed=1)
    recent = float(alone["pm10"].isel(time=slice(-24 * 14, None)).mean())
    assert float(paths["pm10"].mean(skipna=False)) == pytest.approx(recent, rel=0.3)


def test_what_cannot_be_forecast_says_why(fit, city):
    daily = city.resample(time="D").mean().drop_attrs()
    attempts = {
        "at least 240 are needed": lambda: ex.fit(MODEL, city.isel(time=slice(200))),
        "the fit was made for the hourly mean": lambda: forecast(fit, daily),
        "beginning of an hour": lambda: forecast(fit, city, start="2024-03-10 20:30"),
        "no reading of o3, pm10 before": lambda: forecast(fit, city, start="2020-01-01"),
        "at most 17,568 steps": lambda: forecast(fit, city, steps=10**9),
        "does not know the station": lambda: forecast(fit, city.assign_coords(station=[*"ABCD"])),
        "o3 is in ppm": lambda: forecast(fit, city.assign(o3=city["o3"].assign_attrs(units="ppm"))),
    }
    for message, attempt in attempts.items():
        with pytest.raises(ex.ExceedanceError, match=message):
            attempt()


class Cautious(ex.NetworkForecaster):
    def hours(self, data):
        super().hours(data)
        weekdays = pm.modelcontext(None)["beta_city_o3"][1:5]
        pm.Potential("small weekday effects", -(weekdays**2).sum())


@pytest.mark.usefixtures("interpreted")
def test_changed_hours_predict_score_and_are_saved(city, tmp_path):
    small, period = city.isel(station=[0, 1], time=slice(24 * 14)), "2023-01-13"
    usual = ex.fit(ex.NetworkForecaster("o3", ["humidity"]), small, seed=1)
    draws = xr.DataTree.from_dict({"posterior": usual.posterior.isel(draw=slice(4)).astype(float)})
    with held_warnings():
        ex.from_pymc(Cautious("o3", ["humidity"]), small, draws).save(tmp_path / "fit.nc")
    changed = ex.load(tmp_path / "fit.nc", model=Cautious)
    assert not hasattr(changed, "forecast")
    ours = changed.idata["log_likelihood"]["concentration"]
    theirs = usual.with_log_likelihood(small).idata["log_likelihood"]["concentration"]
    np.testing.assert_allclose(ours, theirs.isel(draw=slice(4)), rtol=1e-5)
    drawn = changed.predict(small, period, draws=8, seed=1)["o3"]
    assert float(drawn.mean()) == pytest.approx(float(small["o3"].sel(time=period).mean()), rel=0.1)
