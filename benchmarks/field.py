"""Skill and speed of `SpaceTimeGP` at places without a monitor.

    python benchmarks/field.py new-york | germany | mexico-city | scaling | seeds | first-study
    python benchmarks/field.py release FOLDER

`release` sets the fits' processor times beside those of an earlier release, which is installed in
FOLDER. `seeds` runs the map examples with five seeds, and `first-study` one with nothing compiled.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path
from time import process_time
from typing import Any

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr
from forecaster import read_city
from measure import Scorecard, data_folder, in_fresh_process, timed
from release import compare

import exceedance as ex
from exceedance.monitoring.geography import chords_km, inverse_distance_weights
from exceedance.studies.running import run_study

LEFT_OUT = [f"NY{number:02}" for number in (8, 11, 12, 14, 18, 21, 24, 28)]
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
EIGHT_HOURS = "daily maximum 8-hour mean"


def read_daily(folder: str, file: str, **options: Any) -> xr.Dataset:
    place = data_folder() / folder
    return ex.read(place / file, stations=place / "stations.csv", **options)


def fitted(card: Scorecard, name: str, model: Any, data: Any) -> Any:
    fit, taken = timed(lambda: ex.fit(model, data, seed=1), process_time)
    found = fit.record.convergence
    card.add(f"{name}: fit", taken, "s")
    card.add(f"{name}: largest R-hat", found.table()["r_hat"].max(), at_most=1.01)
    card.add(f"{name}: fewest effective draws", found.table()["ess_bulk"].min(), at_least=400)
    return fit


def converged_predictions(card: Scorecard, name: str, paths: xr.DataArray) -> None:
    """Of each place's mean over the days, which feels the parameters more than a day does."""
    means = paths.mean("time").to_dataset()
    card.add(
        f"{name}: largest R-hat of predictions",
        float(arviz_stats.rhat(means)[paths.name].max()),
        at_most=1.01,
    )
    card.add(
        f"{name}: their fewest effective draws",
        float(arviz_stats.ess(means)[paths.name].min()),
        at_least=400,
    )


def new_york(card: Scorecard) -> None:
    network = read_daily("new-york", "ozone.csv", statistic={"o3": EIGHT_HOURS})
    known, places = network.drop_sel(station=LEFT_OUT), network.sel(station=LEFT_OUT)
    model = ex.SpaceTimeGP(pollutant="o3", covariates=["xmaxtemp", "xwdsp", "xrh"])
    fit = fitted(card, "New York", model, known)
    drawn, seen = (
        fit.interpolate(known, places.drop_vars("o3"), draws=2000, seed=1)["o3"],
        places["o3"],
    )
    converged_predictions(card, "New York", drawn)
    weights = inverse_distance_weights(chords_km(known, places))
    plain = known["o3"].fillna(0).values @ weights / (known["o3"].notnull().values @ weights)
    lower, upper = np.quantile(drawn, [0.05, 0.95], axis=(0, 1))
    inside = ((lower <= seen) & (seen <= upper)).sum() / seen.count()
    card.add("values", int(seen.count()))
    card.add(
        "RMSE", float(((drawn.mean(("chain", "draw")) - seen) ** 2).mean() ** 0.5), at_most=6.36
    )
    card.add("RMSE of inverse distance", float(((plain - seen) ** 2).mean() ** 0.5))
    card.add("CRPS", float(ex.posterior.crps(drawn, seen).mean()))
    card.add("90% coverage", 100 * float(inside), "%", at_least=86, at_most=94)
    counts = ((drawn > 70) & seen.notnull()).sum("time")
    lower, upper = np.quantile(counts, [0.05, 0.95], axis=(0, 1), method="inverted_cdf")
    true = (seen > 70).sum("time").values
    card.add(
        "counts above 70 covered",
        100 * np.mean((lower <= true) & (true <= upper)),
        "%",
        at_least=80,
    )


def each_in_turn(
    card: Scorecard, name: str, fit: Any, data: Any, levels: list[float], rmse: float | None = None
) -> None:
    tested, taken = timed(lambda: fit.cross_validate(data, draws=400, seed=1))
    own, plain = (row for _, row in tested.scores().iterrows())
    card.add(f"{name}: leaving out each station", taken, "s")
    card.add(f"{name}: RMSE of inverse distance", plain["rmse"])
    card.add(f"{name}: RMSE", own["rmse"], at_most=rmse or round(0.91 * plain["rmse"], 3))
    card.add(f"{name}: CRPS", own["crps"])
    card.add(f"{name}: 90% coverage", 100 * own["coverage"], "%", at_least=86, at_most=94)
    for level in levels:
        covered = 100 * tested.counts(level)["covered"].mean()
        card.add(f"{name}: counts above {level} covered", covered, "%", at_least=80)


def exceedance_days(file: Path) -> float:
    """The seconds for a year's exceedance days at 2,500 places, in a process of its own."""
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    fit, network = ex.load(file), read_daily("germany", "pm10.csv")
    north, east = np.meshgrid(np.linspace(47.5, 54.5, 50), np.linspace(6.5, 14.5, 50))
    places = pd.DataFrame({"latitude": north.ravel(), "longitude": east.ravel()})

    def count() -> Any:
        paths = fit.interpolate(network, places, draws=200, seed=1)
        return ex.posterior.exceedance_counts(paths, standard="eu-2008", level="station").compute()

    return timed(count)[1]


def germany(card: Scorecard) -> None:
    network = read_daily("germany", "pm10.csv")
    for name, covariates, rmse in (("with altitude", ["altitude"], 5.6), ("Germany", [], 6.05)):
        model = ex.SpaceTimeGP(pollutant="pm10", covariates=covariates)
        fit = fitted(card, name, model, network)
        each_in_turn(card, name, fit, network, [50], rmse)
    places = network.isel(station=slice(None, None, 5)).drop_vars("pm10")
    places = places.assign_coords(latitude=places["latitude"] + 0.2)
    paths = fit.interpolate(network, places, draws=2000, seed=1)
    converged_predictions(card, "Germany", paths["pm10"])
    with tempfile.TemporaryDirectory() as folder:
        fit.save(file := Path(folder) / "fit.nc")
        taken, peak = in_fresh_process(exceedance_days, file)
    card.add("a year's exceedance days at 2,500 places", taken, "s", at_most=120)
    card.add("its peak memory", peak, "GB", at_most=2)


def mexico_city(card: Scorecard) -> None:
    year = read_city("mexico-city").sel(time="2017")
    for name, statistic, levels in (
        ("o3", "daily maximum", [95]),
        ("pm10", "daily mean", [75, 50]),
    ):
        fit = fitted(card, name, ex.SpaceTimeGP(pollutant=name, statistic=statistic), year)
        each_in_turn(card, name, fit, year, levels)


def scaling(card: Scorecard) -> None:
    """Beijing's PM10 for 140 days and for 1,400, in processor time and without compiling."""
    network, model, seconds = (
        read_city("beijing"),
        ex.SpaceTimeGP(pollutant="pm10", calendar=[]),
        [],
    )
    places = network.isel(time=0, drop=True)[[]].assign_coords(latitude=network["latitude"] + 0.02)
    for days in (140, 1400):
        data = network.isel(time=slice(-24 * days, None))
        ex.fit(model, data, seed=1, tune=5, draws=5, chains=1)
        fit, fitting = timed(lambda data=data: ex.fit(model, data, seed=1), process_time)
        _, mapping = timed(
            lambda fit=fit, data=data: fit.interpolate(data, places, seed=1), process_time
        )
        card.add(f"{days} days: fit", fitting, "s")
        card.add(f"{days} days: interpolation", mapping, "s")
        seconds.append((fitting, mapping))
    for name, short, long in zip(("fit", "interpolation"), *seconds, strict=True):
        card.add(f"ten times the days: {name}", long / short, "times", at_most=15)


def timed_case(place: str) -> tuple[Any, xr.Dataset]:
    if place == "Germany":
        return ex.SpaceTimeGP(pollutant="pm10"), read_daily("germany", "pm10.csv")
    model = ex.SpaceTimeGP(pollutant="o3", covariates=["xmaxtemp", "xwdsp", "xrh"])
    network = read_daily("new-york", "ozone.csv", statistic={"o3": EIGHT_HOURS})
    return model, network.drop_sel(station=LEFT_OUT)


def release(card: Scorecard, folder: str) -> None:
    compare(card, folder, timed_case, "New York", times=10)
    compare(card, folder, timed_case, "Germany", times=4)


def example(name: str, seed: int) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        for outline in EXAMPLES.glob("*.geojson"):
            Path(folder, outline.name).write_bytes(outline.read_bytes())
        text = (EXAMPLES / f"{name}-map.toml").read_text().replace("seed = 1", f"seed = {seed}")
        (study := Path(folder, "study.toml")).write_text(text)
        return run_study(study, Path(folder, "out"), data_folder())


def seeds(card: Scorecard) -> None:
    for name in ("new-york", "mexico-city", "germany"):
        runs = [example(name, seed) for seed in range(1, 6)]
        card.add(f"{name}: converged", sum(run.fits["fit"].converged for run in runs), at_least=5)
        for column in ("level", "days", "probability"):
            maps = [run.tables["places"][column] for run in runs]
            card.add(
                f"{name}: least correlation of {column}", np.corrcoef(maps).min(), at_least=0.99
            )


def study_seconds(name: str) -> float:
    example(name, 1)
    return process_time()


def first_study(card: Scorecard) -> None:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["NUMBA_CACHE_DIR"] = empty
        seconds, peak = in_fresh_process(study_seconds, "new-york")
    card.add("a first study of New York, in processor time", seconds, "s", at_most=60)
    card.add("its peak memory", peak, "GB", at_most=2)


if __name__ == "__main__":
    stages: dict[str, Any] = {
        "new-york": new_york,
        "germany": germany,
        "mexico-city": mexico_city,
        "scaling": scaling,
        "seeds": seeds,
        "first-study": first_study,
        "release": release,
    }
    if len(sys.argv) != 2 + ("release" in sys.argv) or sys.argv[1] not in stages:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    stages[sys.argv[1]](scorecard := Scorecard(), *sys.argv[2:])
    scorecard.exit()
