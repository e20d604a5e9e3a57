"""Each public plot is drawn from what its docstring says that it takes."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from trend_cases import fit_at, years_of_days

import exceedance as ex
from exceedance.core.errors import held_warnings

LAW = {"rules": "mexico-city-2016", "standard": "mexico-2014"}


def of_a_network():
    city = ex.simulate_city(days=70, stations=3, gaps=False)
    fit = ex.fit(ex.NetworkForecaster(["o3"], []), city, period=(None, "2023-02"), seed=1)
    paths = fit.forecast(city, "2023-03-05 20:00", steps=28, draws=20, seed=1)
    draws = fit.predict(city, "2023-03", draws=20, seed=1).compute()
    past = ex.backtest(fit, city, draws=20, seed=1)
    phases = ex.posterior.phases(draws, observed=city, rules=LAW["rules"])
    shares = ex.posterior.exceedance_proportions(
        draws, observed=city, standard=LAW["standard"], by="hour"
    )
    windy = city.isel(station=[0]).assign(wind_direction=city["time"].dt.hour * 15)
    return {
        "plot_cycles": (ex.posterior.cycles(windy, "o3"),),
        "plot_exceedance_by_wind": (ex.posterior.exceedance_by_wind(windy, "o3"),),
        "plot_stations": (city,),
        "plot_regional_levels": (city, "o3"),
        "plot_rank_correlations": (city, ["o3", "humidity"]),
        "plot_residual_seasonality": (city, "o3", ["humidity"]),
        "plot_variance_against_mean": (city, "o3", ["humidity"], [1]),
        "plot_maxima": (ex.posterior.regional_maxima(draws, "o3", per="day"),),
        "plot_phase_probabilities": (ex.posterior.phase_probabilities(phases, per="day"),),
        "plot_exceedance_shares": (shares, None, "o3"),
        "plot_fan": (ex.posterior.forecast_risk(paths, observed=city, **LAW), "o3"),
        "plot_backtest": (past.daily, "o3"),
        "plot_horizons": (past.by_horizon(), "o3"),
        "plot_pit": ({"o3": ex.posterior.pit(draws["o3"], city["o3"])},),
    }


def of_counts():
    counts = ex.daily_counts(ex.simulate_city(days=150, stations=4), pollutants=["pm10"])
    fit = ex.fit(ex.ExceedanceHMM(covariates=["wind_speed"]), counts, method="em", starts=3, seed=1)
    fitted = fit.exceedance_probabilities(using="smoothed")["station"]
    return {
        "plot_counts": (counts,),
        "plot_weather": (counts, ["wind_speed"]),
        "plot_fitted_shares": (counts, fitted, fit.viterbi()),
        "plot_log_odds": (fit.estimates["beta"],),
        "plot_linear_predictors": (fit.log_odds(),),
        "plot_state_probabilities": (fit.state_probabilities(),),
        "plot_pseudo_residuals": (fit.pseudo_residuals(seed=1),),
    }


def of_an_evaluation():
    lag = {"pm10_lag": {"variable": "pm10", "hours": (13, 12), "delay": 1}}
    days = ex.daily_features(ex.simulate_city(days=730, stations=1), "pm10", inputs=lag).dropna()
    terms = {"target": "pm10", "covariates": ["pm10_lag"]}
    models = {"gamma": ex.GammaGLM(**terms), "sqrt": ex.SqrtRegression(**terms)}
    tested = ex.evaluate(models, days, threshold=50, method="ml", seed=1)
    bins = ex.posterior.reliability(tested.probabilities["gamma"], tested.occurred)
    return {
        "plot_predictive": (tested.draws("gamma")["pm10"].isel(time=0), 50),
        "plot_forecasts": (tested, list(models)),
        "plot_roc": (tested,),
        "plot_differences": (tested.differences("crps"), "CRPS"),
        "plot_quality": (tested, *models),
        "plot_season_counts": (tested.season_counts("gamma"), 35),
        "plot_reliability": ({"gamma": bins},),
    }


def of_a_trend():
    town = years_of_days(days=800, stations=1)
    fit = fit_at(ex.WeatherAdjustedTrend("no2", covariates=["wind_speed"]), town)
    paths = fit.forecast(town, until="2018", draws=8, seed=1)
    return {
        "plot_trend": (fit.trend(),),
        "plot_weather_effects": (fit.weather_effects(),),
        "plot_projection": (paths["no2"], town, {"limit": 40}),
    }


@pytest.fixture(scope="module")
def arguments():
    with held_warnings():
        return of_a_network() | of_counts() | of_an_evaluation() | of_a_trend()


@pytest.mark.parametrize("name", ex.reporting.__all__)
def test_it_draws_data_within_its_edges(arguments, name):
    figure = getattr(ex.reporting, name)(*arguments[name])
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    assert any(ax.has_data() and np.isfinite(ax.dataLim.extents).all() for ax in figure.axes)
    drawn = figure.get_tightbbox(canvas.get_renderer())
    assert (drawn.min > -0.02).all()
    assert (drawn.max < figure.get_size_inches() + 0.02).all()


def test_a_projection_shows_every_limit(arguments):
    paths, town, _ = arguments["plot_projection"]
    limits = {f"limit {level}": level for level in range(10, 70, 10)}
    (legend,) = ex.reporting.plot_projection(paths, town, limits).legends
    assert set(limits) <= {text.get_text() for text in legend.get_texts()}
