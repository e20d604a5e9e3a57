from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from forecaster_cases import CITY, START, TRAINING, WEATHER, forecast, with_errors

import exceedance as ex
from exceedance.core.errors import held_warnings

MODEL = ex.NetworkForecaster("o3", covariates=["temperature"])
DAYS = pd.date_range("2024-02-02", "2024-04-20", freq="2D")


def noise():
    rng = np.random.default_rng(4)
    blank = WEATHER.map(lambda v: v.copy(data=rng.normal(20, 1, v.shape)), keep_attrs=True)
    return with_errors(blank, temperature=2, humidity=2, wind_speed=2)


ARCHIVES = {
    "none": None,
    "perfect": WEATHER,
    "errors": with_errors(WEATHER, temperature=1, humidity=8, wind_speed=0.01),
    "noise": noise(),
    # A chemical model that is far too low, and right on average about the day's ups and downs.
    "chemical": with_errors(CITY[["o3"]].map(lambda v: 0.5 * v + 10, keep_attrs=True), o3=2),
}


@cache
def fitted(kind):
    return ex.fit(MODEL, CITY, period=TRAINING, seed=1, guidance=ARCHIVES[kind])


def peaks(fit, start=START, **changes):
    return (
        forecast(fit, start=start, **changes)["o3"][0, :, 4:]
        .max(["time", "station"])
        .values.astype(float)
    )


@cache
def usual_scores(kind):
    return scores(kind, ARCHIVES[kind] or xr.Dataset())


def scores(kind, archive=None):
    """The CRPS of tomorrow's peak, its bias, and the coverage of its 90% intervals."""
    if archive is None:
        return usual_scores(kind)
    given = {"guidance": archive or None, "draws": 200}
    with held_warnings():
        drawn = [peaks(fitted(kind), day - pd.Timedelta("4h"), **given) for day in DAYS]
    seen = CITY["o3"].max("station").resample(time="D").max().sel(time=DAYS)
    found = ex.posterior.score_draws(xr.DataArray(drawn, seen.coords, ("time", "draw")), seen)
    return {name: float(values.mean()) for name, values in found.items()}


def test_the_fit_learns_what_each_kind_of_guidance_is_worth():
    crps = {kind: scores(kind)["crps"] for kind in ARCHIVES}
    assert crps["perfect"] < crps["errors"] < crps["none"]
    assert crps["chemical"] < 0.75 * crps["perfect"]
    assert crps["perfect"] < 0.9 * crps["none"]
    assert crps["noise"] == pytest.approx(crps["none"], rel=0.04)
    assert fitted("noise").guidance_worth.max(axis=None) < 0.1
    assert fitted("errors").guidance_worth.loc["o3", "peak"] > 0.1
    assert all(scores(kind)["covered"] > 0.77 for kind in ARCHIVES)
    assert abs(scores("chemical")["error"]) < 3


def test_a_steady_bias_changes_nothing():
    archive = ARCHIVES["errors"]
    biased = archive.assign(temperature=(archive["temperature"] + 5).assign_attrs(units="°C"))
    fit = ex.fit(MODEL, CITY, period=TRAINING, seed=1, guidance=biased)
    expected = peaks(fitted("errors"), guidance=archive)
    assert peaks(fit, guidance=biased).mean() == pytest.approx(expected.mean(), rel=0.005)


def test_missing_guidance_widens_the_paths_and_is_named():
    fit, day = fitted("perfect"), "2024-03-11"
    whole = peaks(fit, guidance=WEATHER.sel(time=slice("2024-03", day)), draws=1000)
    with pytest.warns(ex.ExceedanceWarning, match=f"guidance of temperature, humidity is .* {day}"):
        partly = peaks(fit, guidance=WEATHER[["wind_speed"]], draws=1000)
    assert partly.std() > 1.03 * whole.std()
    plain = peaks(fitted("none"), draws=1000)
    for given in (None, WEATHER.sel(time=slice(START)), WEATHER.sel(time="2023-05")):
        with pytest.warns(ex.ExceedanceWarning, match=f"incomplete on {day}"):
            found = peaks(fit, guidance=given, draws=1000)
        assert found.mean() == pytest.approx(plain.mean(), abs=0.5 * plain.std())
        assert found.std() == pytest.approx(plain.std(), rel=0.1)
    assert scores("perfect", xr.Dataset())["crps"] < 1.04 * scores("none")["crps"]
    assert plain.std() > 1.2 * whole.std()


@pytest.mark.parametrize(
    "form",
    [
        lambda w: w.mean("station", keep_attrs=True),
        lambda w: w.assign_coords(station=["cell 1", "cell 2", "cell 3", "cell 4"]),
        lambda w: w.isel(time=slice(None, None, 3)),
        lambda w: w.assign(temperature=(w["temperature"] + 273.15).assign_attrs(units="K")),
    ],
    ids=["for the city", "at other places", "every third hour", "in kelvin"],
)
def test_the_same_forecast_in_another_form_gives_the_same_answer(form):
    fit = fitted("errors")
    ours, theirs = (peaks(fit, guidance=g) for g in (form(ARCHIVES["errors"]), ARCHIVES["errors"]))
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.5 * theirs.std())


def test_nothing_issued_too_late_is_read():
    archive = ARCHIVES["errors"].mean("station", keep_attrs=True)
    midnight = archive.indexes["time"].normalize()
    runs = [
        (given.assign_coords(issued=("time", midnight + pd.Timedelta(hours=hours))))
        for given, hours in ((archive, -12), (WEATHER.mean("station", keep_attrs=True), -3))
    ]
    both = xr.concat(runs, "time")
    fit, early = (
        ex.fit(MODEL, CITY, period=("2023-10", "2024-01"), seed=1, guidance=given)
        for given in (both, archive)
    )
    xr.testing.assert_allclose(*(f.posterior.sel(horizon=[4]) for f in (fit, early)))
    np.testing.assert_allclose(peaks(fit, guidance=both), peaks(fit, guidance=archive))
    later = "2024-03-10 22:00"
    assert not np.allclose(*(peaks(fit, later, steps=26, guidance=g) for g in (both, archive)))


def test_measured_weather_is_labelled_and_measured_pollutants_are_left_out():
    small = CITY.isel(time=slice(24 * 40))
    word, whole = (ex.fit(MODEL, small, seed=1, guidance=given) for given in ("measured", small))
    assert word.training.perfect
    assert "perfect weather forecast" in word.notes[-1]
    assert set(whole.training.guidance) == set(word.training.guidance) == set(WEATHER)
    assert any("o3 is not used: it is the measurement itself" in note for note in whole.notes)
    assert not fitted("errors").training.perfect
    # Humidity and wind are no covariates of this model, and are still found.
    updated = word.update(CITY.isel(time=slice(24 * 42)), guidance="measured")
    assert updated.idata["guidance"]["network"][:, -2:].notnull().all()


@pytest.mark.parametrize("value", [0, -1, -32767, 9.97e36, "ppm", "a thousand times"])
def test_faulty_guidance_is_named_and_counts_as_none(value):
    fit, archive, day = fitted("chemical"), ARCHIVES["chemical"].copy(deep=True), "2024-03-11"
    factor = {"ppm": 1e-3, "a thousand times": 1e3}.get(value)
    archive["o3"].loc[day] = value if factor is None else factor * archive["o3"].loc[day]
    with pytest.warns(ex.ExceedanceWarning) as caught:
        found = peaks(fit, guidance=archive)
    assert f"guidance of o3 on {day}" in str(caught[0].message)
    archive["o3"].loc[day] = np.nan
    with pytest.warns(ex.ExceedanceWarning, match="missing or incomplete"):
        np.testing.assert_array_equal(found, peaks(fit, guidance=archive))


def test_a_forecast_episode_survives_and_codes_in_the_archive_do_not():
    fit, archive = fitted("chemical"), ARCHIVES["chemical"].copy(deep=True)
    usual = peaks(fit, guidance=archive)
    archive["o3"].loc["2024-03-11"] *= 3
    assert peaks(fit, guidance=archive).mean() > 1.7 * usual.mean()
    archive["o3"].loc["2023-06-01":"2023-06-12"] = -32767
    archive["o3"].loc["2023-08-01"] = 9.97e36
    with pytest.warns(ex.ExceedanceWarning, match="Set aside: .* 2023-06-01"):
        spoilt = ex.fit(MODEL, CITY, period=TRAINING, seed=1, guidance=archive)
    found = peaks(spoilt, guidance=ARCHIVES["chemical"])
    assert found.mean() == pytest.approx(usual.mean(), abs=0.3 * usual.std())


def test_a_fit_to_measured_weather_learns_a_real_forecasts_errors():
    real = with_errors(WEATHER, temperature=3, humidity=20, wind_speed=0.01)
    real["temperature"] += 4
    found = scores("perfect", real)
    assert found["covered"] > 0.8
    assert scores("perfect")["crps"] < found["crps"] < 1.03 * scores("none")["crps"]
    exact = peaks(fitted("perfect"), guidance=WEATHER)
    with pytest.warns(ex.ExceedanceWarning, match="only 0 earlier day"):
        unproven = peaks(fitted("perfect"), guidance=WEATHER.sel(time=slice(START, None)))
    assert unproven.std() > 1.05 * exact.std()


def test_each_horizon_learns_from_the_runs_that_it_will_have():
    """Only tomorrow's run is any good, so it cannot sharpen the day after."""
    good, bad = (
        each.mean("station", keep_attrs=True) for each in (WEATHER, WEATHER.roll(time=24 * 9))
    )
    midnight = good.indexes["time"].normalize()
    runs = [
        given.assign_coords(issued=("time", midnight - pd.Timedelta(hours=hours)))
        for given, hours in ((good, 12), (bad, 120))
    ]
    fit = ex.fit(MODEL, CITY, period=TRAINING, seed=1, guidance=xr.concat(runs, "time"))
    beta = fit.posterior["network_beta"].mean(["chain", "draw"]).sel(summary="highest")
    guided = beta.sel(network_term=beta["network_term"].str.startswith("guidance"))
    size = (guided**2).sum("network_term").squeeze()
    assert size.sel(horizon=4) > 3 * size.sel(horizon=[15, 28, 52]).max()


@pytest.mark.filterwarnings("ignore:The guidance of")
@pytest.mark.parametrize("kind", ["errors", "chemical"])
def test_a_guided_fit_is_saved_updated_and_predicts_like_its_paths(kind, tmp_path):
    archive, start = ARCHIVES[kind], "2024-04-10 19:00"
    fitted(kind).save(tmp_path / "fit.nc")
    fit = ex.load(tmp_path / "fit.nc").update(CITY.sel(time="2024-02"), guidance=archive)
    refit = ex.fit(MODEL, CITY, period=(None, "2024-02"), seed=1, guidance=archive)
    ours, theirs = (peaks(each, guidance=archive) for each in (fit, refit))
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.1 * theirs.std())
    given = {"draws": 4000, "guidance": archive}
    first = forecast(fit, start=start, steps=1, **given)["o3"]
    step = fit.predict(CITY, (start, start), seed=2, **given)["o3"].compute()
    assert (abs(first.mean("draw") - step.mean("draw")) < 0.1 * step.std("draw")).all()


def test_what_cannot_serve_as_guidance_says_why():
    small, fit = CITY.isel(time=slice(24 * 40)), fitted("perfect")
    paper = ex.SpaceTimeAR(pollutants={"o3": "sqrt"})
    attempts = {
        "covers only 5 days": lambda: ex.fit(MODEL, small, guidance=WEATHER.isel(time=slice(120))),
        "has no values in the period": lambda: ex.fit(
            MODEL, small, guidance=WEATHER.sel(time="2024")
        ),
        "needs weather": lambda: ex.fit(
            MODEL.replace(covariates=[]), small[["o3"]], guidance="measured"
        ),
        "Read files with": lambda: ex.fit(MODEL, small, guidance="forecast.csv"),
        "learns from no guidance": lambda: ex.fit(paper, small, guidance=WEATHER),
        "has no weather to take": lambda: forecast(fit, guidance="measured"),
    }
    for message, attempt in attempts.items():
        with pytest.raises(ex.ExceedanceError, match=message):
            attempt()
    with pytest.warns(ex.ExceedanceWarning, match="needs a refit"):
        np.testing.assert_array_equal(
            peaks(fitted("none"), guidance=WEATHER), peaks(fitted("none"))
        )
