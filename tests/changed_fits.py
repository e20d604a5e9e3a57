"""A small fit of every model to simulated data, with every setting changed from its default.

    PYTHONPATH=.:tests python -P tests/changed_fits.py NAME...

saves a new model's, or one whose layout has changed, in tests/saved_fits/ under today's version.
"""

import json
import sys
from pathlib import Path

import numpy as np
from daily_cases import simulated_days
from field_cases import daily_network
from rome_table import rome_counts
from trend_cases import years_of_days

import exceedance as ex
from exceedance.core.errors import held_warnings
from exceedance.inference.storage import FORMAT_VERSION

SAVED = Path(__file__).with_name("saved_fits")
CITY = ex.simulate_city(days=16, stations=2).assign_coords(station=["Tláhuac", "007"])
GUIDED_CITY = ex.simulate_city(days=34, stations=2)
GUIDANCE = (GUIDED_CITY["o3"] / 2 + 5).round().assign_attrs(GUIDED_CITY["o3"].attrs).to_dataset()
DAYS, COUNTS = simulated_days("gamma", 60), rome_counts(80)

FIELD_NETWORK = daily_network(days=14, stations=4)

_FIELD = ex.SpaceTimeGP(
    pollutant="pm10", statistic="daily mean", covariates=["altitude", "temperature"], lags=1,
    power=0.4, calendar=["sunday"], country="AT", issue_hour=20,
)  # fmt: skip
_TREND = ex.WeatherAdjustedTrend(
    pollutant="no2", statistic="daily mean", covariates=["wind_speed"], country="ES",
    interventions={"ban": {"start": "2015-05", "end": "2015-06", "controls": ["S1"]}},
    slope_years=5,
)  # fmt: skip
_NORMAL = ex.Prior("Normal", mu=0.1, sigma=2)
_DAILY = {
    "target": "pm10",
    "covariates": ["log(wind)", "temperature"],
    "units": "mg/m³",
    "statistic": "daily maximum",
    "priors": {"coefficient": _NORMAL},
}
_PLAIN = _DAILY | {"linear": False}
_SHORT = {"draws": 5, "tune": 30, "chains": 2}
_NUTS = _SHORT | {"target_accept": 0.7}
_SPACE_TIME = ex.SpaceTimeAR(
    pollutants={"pm10": "truncated", "o3": "log"},
    covariates=["temperature"],
    covariate_lag=2,
    lags={"o3": [2, 1], "pm10": [1]},
    variance="hour",
    priors={"gamma_mean": _NORMAL},
    spatial=False,
    decay=0.05,
    negative="zero",
)
_HMM = ex.ExceedanceHMM(
    states=3,
    covariates=["temperature"],
    transition_covariates=["pressure"],
    pollutants=["o3", "pm10"],
    emission="beta-binomial",
    memory=False,
    missing="skip",
    priors={"slope": _NORMAL},
)
# Each model with its data and the options of its fit.
CASES = {
    "space-time": (_SPACE_TIME, CITY, _SHORT | {"thin": 2, "impute": True, "imputed_draws": 2}),
    "forecaster": (
        ex.NetworkForecaster(["o3"], [], {"o3": 0.4}, priors={"nu": 9}, issue_hour=12),
        CITY,
        {"draws": 3, "chains": 1},
    ),
    "guided-forecaster": (
        ex.NetworkForecaster(["o3"], [], {"o3": 0.4}, priors={"nu": 9}, issue_hour=12),
        GUIDED_CITY,
        {"draws": 3, "chains": 1, "period": "2023-01", "guidance": GUIDANCE},
    ),
    "hmm": (_HMM, COUNTS, {"method": "em", "starts": 3, "bootstrap": 3, "penalised": True}),
    "gamma": (ex.GammaGLM(**_DAILY, zeros="half"), DAYS, _NUTS),
    "sqrt": (ex.SqrtRegression(**_DAILY), DAYS, {"method": "ml"}),
    "gaussian": (ex.GaussianRegression(**_PLAIN, hidden=2), DAYS, {"method": "map", "starts": 1}),
    "heteroscedastic": (ex.HeteroscedasticRegression(**_PLAIN, hidden=2), DAYS, _NUTS),
    "logistic": (ex.LogisticRegression(**_PLAIN, hidden=1, threshold=40), DAYS, _NUTS),
}
# With the models that release 0.1.0 did not have.
_TINY = {"draws": 3, "tune": 20, "chains": 1}
ALL_CASES = CASES | {
    "field": (_FIELD, FIELD_NETWORK, _TINY),
    "trend": (_TREND, years_of_days(days=350, stations=2), _TINY),
}


def fitted(name):
    model, data, options = ALL_CASES[name]
    with held_warnings():  # such short runs do not converge
        return ex.fit(model, data, seed=5, **options)


def contents(fit):
    """What a later release must still find: the settings, and the size of every array."""
    arrays = {
        f"{group}/{name}": float(np.nansum(np.abs(values.values.astype(float))))
        for group, node in fit.idata.children.items()
        for name, values in node.items()
    }
    return {"model": fit.model.model_dump(mode="json"), "notes": fit.notes, "arrays": arrays}


if __name__ == "__main__":
    folder = SAVED / f"format-{FORMAT_VERSION}"
    if stored := [name for name in sys.argv[1:] if (folder / f"{name}.nc").exists()]:
        sys.exit(f"{stored} exist. They stand for what users have stored, so they stay.")
    folder.mkdir(exist_ok=True)
    listed = folder / "contents.json"
    fits = {name: fitted(name) for name in sys.argv[1:]}
    for name, fit in fits.items():
        fit.save(folder / f"{name}.nc")
    described = json.loads(listed.read_text()) if listed.exists() else {}
    described |= {name: contents(fit) for name, fit in fits.items()}
    listed.write_text(json.dumps(described, indent=1) + "\n")
