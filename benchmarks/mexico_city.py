"""Time, memory and accuracy of the Mexico City analysis on the full 2017 data.

    python benchmarks/mexico_city.py           the paper's analysis
    python benchmarks/mexico_city.py errors    Student-t and correlated errors beside the paper's

Each stage runs in its own process, so that its peak memory is its own.
"""

import sys
import tempfile
import time
import timeit
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measure import Scorecard, data_folder, in_fresh_process, timed

import exceedance as ex

# The paper's figures, and the code that reproduces them, are shared with the tests. The root
# goes with them, or tests/exceedance would shadow the package in new processes.
sys.path += [str(Path(__file__).resolve().parents[1] / folder) for folder in (".", "tests")]
import mexico_city_tables as paper


def read() -> xr.Dataset:
    with warnings.catch_warnings(action="ignore", category=ex.ExceedanceWarning):
        return paper.read_filled(data_folder())


def default_fit(path: Path) -> tuple[float, float, float]:
    filled = read()
    fit, seconds = timed(lambda: ex.fit(paper.MODEL, filled, period=paper.YEAR, seed=1))
    fit.save(path)
    table = fit.record.convergence.table()
    return seconds, table["r_hat"].max(), table["ess_bulk"].min()


def gradient_seconds(likelihood: str) -> float:
    """The best time of one log-density and gradient, compiled as for sampling."""
    import pytensor
    from pymc.blocking import DictToArrayBijection

    model = paper.MODEL.build(read(), paper.YEAR, likelihood=likelihood)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        start = model.initial_point(random_seed=1)
    gradient = model.logp_dlogp_function(ravel_inputs=True, initial_point=start, mode="NUMBA")
    gradient.set_extra_values({})
    point = DictToArrayBijection.map(start).data
    if not np.isfinite(gradient(point)[1]).all():
        raise RuntimeError(f"The gradient of the {likelihood} form is not finite.")
    return min(timeit.repeat(lambda: gradient(point), number=20, repeat=10)) / 20


def table_4(path: Path) -> tuple[float, float]:
    filled, fit = read(), ex.load(path)
    ours, seconds = timed(lambda: paper.table_4(fit, filled, draws=10_000))
    gaps = [ours.loc[key].loc[paper.PLACES, "mean"] - row for key, row in paper.TABLE_4.items()]
    return seconds, np.abs(gaps).max()


def tables_5_and_6() -> tuple[float, float]:
    filled = read()
    ours, seconds = timed(lambda: paper.tables_5_and_6(filled, draws=1000))
    printed = paper.TABLES_5_AND_6.items()
    gaps = [ours.loc[key].loc[paper.PLACES, "mean"] - rows[0] for key, rows in printed]
    return seconds, np.abs(gaps).max()


def arviz_groups(path: Path) -> float:
    filled, fit = read(), ex.load(path)
    return timed(lambda: fit.with_log_likelihood(filled).with_posterior_predictive(filled))[1]


ERRORS = {
    "the paper's": {},
    "Student-t": {"errors": "student-t"},
    "correlated": {"correlated": True},
    "both": {"errors": "student-t", "correlated": True},
}


def held_out(filled: xr.Dataset, name: str) -> dict[str, float]:
    """October to December from a fit to the months before, and the share of ozone days."""
    model, later = paper.MODEL.replace(**ERRORS[name]), ("2017-10", "2017-12")
    short = {"draws": 50, "tune": 60, "chains": 2, "thin": 1}
    with warnings.catch_warnings(action="ignore", category=ex.ConvergenceWarning):
        fit = ex.fit(model, filled, period=("2017-01", "2017-09"), seed=1, **short)
        ahead = ex.predict_prospectively(
            model,
            filled,
            ("2017-02", "2017-12"),
            train_from="2017",
            draws=100,
            seed=1,
            fit_options=short,
        ).compute()
    terms = fit.with_log_likelihood(filled, later).idata["log_likelihood"]["concentration"]
    found = {"log density a day": float(terms.mean())}
    measured = ex.measured_only(filled).sel(time=ahead["time"])
    for p in model.pollutants:
        found[f"CRPS of {p}"] = float(ex.posterior.crps(ahead[p], measured[p]).mean())
    days = {"standard": "mexico-2014", "per": "day", "level": "city"}
    shares = ex.posterior.exceedance_proportions(ahead, observed=filled, **days)
    seen = ex.posterior.exceedance_proportions(filled.sel(time=ahead["time"]), **days)
    for p in model.pollutants:
        found[f"{p} days"] = float(shares.sel(pollutant=p).mean())
        found[f"{p} days, observed"] = float(seen.sel(pollutant=p))
    return found


def errors() -> None:
    card, filled = Scorecard(), read()
    table = pd.DataFrame({name: held_out(filled, name) for name in ERRORS})
    print(table.round(3))
    gains = table.loc["log density a day"] - table.loc["log density a day", "the paper's"]
    for name in list(ERRORS)[1:]:
        card.add(f"Errors {name}: held-out gain a day", gains[name], at_least=0)
        start = time.process_time()
        fit = ex.fit(paper.MODEL.replace(**ERRORS[name]), filled, period=paper.YEAR, seed=1)
        card.add(f"Errors {name}: processor time", time.process_time() - start, "s", at_most=30)
        r_hat = fit.record.convergence.table()["r_hat"].max()
        card.add(f"Errors {name}: largest R-hat", r_hat, at_most=1.01)
    card.exit()


def main() -> None:
    card = Scorecard()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fit.nc"
        (seconds, r_hat, ess), peak = in_fresh_process(default_fit, path)
        card.add("Default fit", seconds, "s", at_most=2)
        card.add("Default fit: largest R-hat", r_hat, at_most=1.01)
        card.add("Default fit: fewest effective draws", ess, at_least=400)
        card.add("Default fit: peak memory", peak, "GB", at_most=2)

        (seconds, gap), peak = in_fresh_process(table_4, path)
        card.add("Table 4 from 10,000 draws", seconds, "s", at_most=10)
        card.add("Table 4: largest gap to the paper's means", gap, at_most=1.5)
        card.add("Table 4: peak memory", peak, "GB", at_most=2)

        seconds, peak = in_fresh_process(arviz_groups, path)
        card.add("Log-likelihood and posterior predictive groups", seconds, "s")
        card.add("Those groups: peak memory", peak, "GB", at_most=2)

    (seconds, gap), peak = in_fresh_process(tables_5_and_6)
    card.add("Tables 5 and 6 from 1,000 draws, with 11 refits", seconds, "s", at_most=90)
    card.add("Tables 5 and 6: largest gap to the paper's means", gap, at_most=0.035)
    card.add("Tables 5 and 6: peak memory", peak, "GB", at_most=2)

    # Compiling takes minutes and timing a moment, so the two forms compile side by side.
    with ThreadPoolExecutor(2) as pool:
        forms = pool.map(in_fresh_process, [gradient_seconds] * 2, ["rows", "sufficient"])
        (rows, sufficient), peaks = zip(*forms, strict=True)
    card.add("Gradient, row by row", rows * 1e6, "µs")
    card.add("Gradient, from sufficient statistics", sufficient * 1e6, "µs")
    card.add("Gradient: times cheaper", rows / sufficient, at_least=20)
    card.add("Gradients: peak memory", max(peaks), "GB", at_most=2)
    card.exit()


if __name__ == "__main__":
    errors() if sys.argv[1:] == ["errors"] else main()
