"""What guidance is worth to `NetworkForecaster`, with direct learners from the same run.

    python benchmarks/guidance.py mexico-city | beijing | friuli [development] [KIND...]

The cities' tasks are those of forecaster.py. A KIND of guidance is "perfect", the weather as
measured; "errors", that with one error a day for the whole city; or "noise". In Friuli each
station's highest hour is forecast with the agency's chemical model, and the fit is updated monthly.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from direct_forecasters import guided_draws, station_scores
from forecaster import MODEL, SPLITS, read_city
from measure import Scorecard, data_folder

import exceedance as ex

DRAWS = 400
WEATHER = (
    "temperature",
    "humidity",
    "dew_point",
    "pressure",
    "precipitation",
    "wind_speed",
    "wind_direction",
)
KINDS = {"mexico-city": ("perfect", "errors", "noise"), "beijing": ("perfect", "noise")}
# The direct learners' published figures, which those of this run must be within 2% of, or below.
REFERENCE = {
    ("mexico-city", "perfect"): {"o3": 7.78, "pm10": 24.9},
    ("mexico-city", "errors"): {"o3": 8.98, "pm10": 25.2},
    ("beijing", "perfect"): {"o3": 23.2, "pm10": 55.3},
    ("friuli", "agency"): {"o3": 7.55, "no2": 7.50},
}
# Those of commit d700755, for the network's highest hour.
RELEASED = {("mexico-city", "errors"): {"o3": 8.61, "pm10": 24.99}}
FRIULI = {
    "test": ("2016-12-30", ("2017-01-01", "2017-06-13")),
    "development": ("2016-08-30", ("2016-09-01", "2016-12-31")),
}


def guidance_of(network: xr.Dataset, kind: str) -> xr.Dataset:
    weather = network[[name for name in WEATHER if name in network]].copy(deep=True)
    rng, day = np.random.default_rng(1), pd.factorize(network.indexes["time"].normalize())[0]

    def daily() -> np.ndarray:
        return rng.standard_normal(day[-1] + 1)[day, None]

    if kind == "errors":
        weather["temperature"].values += 1.5 * daily()
        weather["humidity"].values += 10 * daily()
        weather["wind_speed"].values *= np.maximum(1 + 0.25 * daily(), 0)
    if kind == "noise":
        for values in weather.values():
            values.values = np.abs(5 + daily() + rng.standard_normal(values.shape))
    return weather


def city(name: str, split: str, kinds: list[str], card: Scorecard) -> None:
    network, (training, days) = read_city(name), SPLITS[name][split]
    for kind in kinds or KINDS[name]:
        guidance = guidance_of(network, kind)
        fit = ex.fit(MODEL, network, period=training, seed=1, guidance=guidance)
        if kind == "noise":
            plain = ex.fit(MODEL, network, period=training, seed=1)
            blind = ex.backtest(plain, network, days, draws=DRAWS, seed=1).summary()
        tested = ex.backtest(fit, network, days, guidance=guidance, draws=DRAWS, seed=1)
        for pollutant in MODEL.pollutants:
            own, task = tested.summary().loc[pollutant].iloc[0], f"{kind}, {pollutant}"
            seen = tested.daily["observed"].sel(pollutant=pollutant)
            if kind == "noise":
                bound = 1.01 * blind.loc[pollutant, "crps"].iloc[0]
            else:
                direct = guided_draws(network, guidance, pollutant, training, seen.indexes["time"])
                bound = float(ex.posterior.crps(direct, seen).mean())
                known = REFERENCE[name, kind][pollutant] * 1.02 if split == "test" else None
                card.add(f"{task}: CRPS of the direct learner", bound, at_most=known)
                bound = RELEASED.get((name, kind), {}).get(pollutant, bound) if known else bound
            card.add(f"{task}: CRPS", own["crps"], at_most=bound)
            card.add(f"{task}: 90% coverage", 100 * own["coverage"], "%", at_least=86, at_most=94)
            card.add(f"{task}: bias", own["bias"])


def friuli(split: str, kinds: list[str], card: Scorecard) -> None:
    folder, (last, days) = data_folder() / "friuli", FRIULI[split]
    network, agency = (
        ex.read(folder / f"{name}_hourly.csv.gz", timezone="Europe/Rome", stamps="start")
        for name in ("measured", "forecast")
    )
    model = ex.NetworkForecaster(pollutants=["o3", "no2"])
    for kind in kinds or ("agency", "none"):
        given = {"guidance": agency[model.pollutants]} if kind == "agency" else {}
        fit = ex.fit(model, network, period=(None, last), seed=1, **given)
        table = ex.backtest(
            fit, network, days, update=True, draws=DRAWS, seed=1, **given
        ).by_station()
        for name in model.pollutants:
            own = table.loc[name].dropna(subset="crps")
            crps, coverage = (
                np.average(own[key], weights=own["days"]) for key in ("crps", "coverage")
            )
            target = REFERENCE["friuli", kind][name] if given and split == "test" else None
            if given:
                direct = station_scores(network[name], agency[name], pd.date_range(*days))
                card.add(
                    f"{name}: CRPS of the direct learner", direct, at_most=target and 1.02 * target
                )
                target = direct
            card.add(f"{kind}, {name}: CRPS", crps, at_most=target)
            card.add(f"{kind}, {name}: 90% coverage", 100 * coverage, "%", at_least=86, at_most=94)


if __name__ == "__main__":
    if not sys.argv[1:] or sys.argv[1] not in (*SPLITS, "friuli"):
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    place, *rest = sys.argv[1:]
    years, scorecard = "development" if "development" in rest else "test", Scorecard()
    chosen = [word for word in rest if word != "development"]
    if place == "friuli":
        friuli(years, chosen, scorecard)
    else:
        city(place, years, chosen, scorecard)
    scorecard.exit()
