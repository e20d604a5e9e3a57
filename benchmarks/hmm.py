"""Speed and reliability of the hidden Markov model.

    python benchmarks/hmm.py [em | gradient | bootstrap | nuts | beijing-nuts | recovery]

"em" prints its own figures, and then needs R with depmixS4 (conda-forge's r-depmixs4): Rscript on
PATH, or named by EXCEEDANCE_RSCRIPT. "em" and "beijing-nuts" need the real data.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from measure import Scorecard, data_folder, in_fresh_process, timed

import exceedance as ex

# The simulation is shared with the tests. The root goes with them, or tests/exceedance would
# shadow the package in new processes.
sys.path += [str(Path(__file__).resolve().parents[1] / folder) for folder in (".", "tests")]
from rome_table import PAPER_DAYS, TRUTH, WEATHER, rome_counts

warnings.simplefilter("ignore", ex.ExceedanceWarning)

BEIJING_WEATHER = ["temperature", "pressure", "dew_point", "wind_speed"]
BEST, DEPMIX_BEST, TOLERANCE = -6253.558, -6254.334, 0.01
SEEDS, SEEDS_NEEDED = 50, 45
DEPMIX_STARTS = 100


def beijing_table() -> Path:
    return data_folder().parent / "reference" / "beijing_daily_counts.csv"


def em_runs(seeds: range) -> tuple[pd.DataFrame, xr.Dataset]:
    """The default EM from each seed, and the last one's estimates."""
    table, rows = pd.read_csv(beijing_table()), []
    for seed in seeds:
        clock, processor = time.perf_counter(), time.process_time()
        model = ex.ExceedanceHMM(states=2, covariates=BEIJING_WEATHER)
        fit = ex.fit(model, table, method="em", seed=seed)
        seconds = time.perf_counter() - clock, time.process_time() - processor
        listed = (fit.modes["log_likelihood"] - DEPMIX_BEST).abs().min() <= TOLERANCE
        rows.append((fit.log_likelihood, *seconds, listed))
    return pd.DataFrame(rows, columns=["reached", "clock", "processor", "listed"]), fit.estimates


def depmix(*arguments: object) -> np.ndarray:
    rscript = shutil.which(os.environ.get("EXCEEDANCE_RSCRIPT", "Rscript"))
    if rscript is None:
        sys.exit("There is no Rscript. Install r-depmixs4, and set PATH or EXCEEDANCE_RSCRIPT.")
    command = [rscript, Path(__file__).with_name("hmm_depmix.R"), beijing_table(), *arguments]
    done = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True)
    return np.genfromtxt(done.stdout.splitlines(), ndmin=2)


def depmix_log_likelihood(estimates: xr.Dataset) -> float:
    """depmixS4 takes logits against the first state, term by term."""
    staying = estimates["gamma"].values[:, 0]
    to_second = np.array([-staying[0], staying[1]])
    transitions = np.stack([np.zeros_like(to_second), to_second], axis=-1)
    parts = estimates["initial"].values, transitions.ravel(), estimates["beta"].values.ravel()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(values := Path(folder) / "values.txt", np.concatenate(parts))
        return depmix("at", values).item()


def em(card: Scorecard) -> None:
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        (first, _), _ = in_fresh_process(em_runs, range(1))
        (runs, estimates), _ = in_fresh_process(em_runs, range(1, SEEDS + 1))
    reached, seeds = runs["reached"], f"Seeds of {SEEDS}"
    successes = (reached >= DEPMIX_BEST - TOLERANCE).sum()
    card.add(f"{seeds} that reach {DEPMIX_BEST} or higher", successes, at_least=SEEDS_NEEDED)
    highest = max(reached.max(), BEST)
    alike = (reached >= highest - TOLERANCE).sum()
    card.add(f"{seeds} that reach the highest, {highest:.3f}", alike, at_least=SEEDS_NEEDED)
    card.add(f"{seeds} with {DEPMIX_BEST} among fit.modes", runs["listed"].sum())
    card.add("EM, first run with compiling", first["clock"].item(), "s")
    card.add("EM, mean with compiled code cached", runs["clock"].mean(), "s")

    confirmed = depmix_log_likelihood(estimates)
    gap = abs(confirmed - reached.iloc[-1])
    card.add(f"Gap to depmixS4's {confirmed:.3f} at our estimates", gap, at_most=TOLERANCE)
    theirs = pd.DataFrame(depmix("starts", DEPMIX_STARTS, 1), columns=runs.columns[:3])
    their_successes = (theirs["reached"] >= DEPMIX_BEST - TOLERANCE).sum()
    best = theirs["reached"].max()
    card.add(f"depmixS4: successes in {DEPMIX_STARTS} starts (best {best:.3f})", their_successes)
    # Without a success, the time for all of its starts is a lower bound.
    needs = theirs[["clock", "processor"]].sum() / max(their_successes, 1)
    ratios = needs / (runs[["clock", "processor"]].sum() / successes)
    card.add("depmixS4: time for a success", needs["clock"], "s")
    card.add("Times faster than depmixS4", ratios["clock"], at_least=10)
    card.add("The same in processor time, summed over cores", ratios["processor"])


def gradient_seconds(likelihood: str, days: int) -> float:
    """One value and gradient of the whole PyMC density, as NUTS asks for it."""
    model = ex.ExceedanceHMM(covariates=WEATHER).build(rome_counts(days), likelihood=likelihood)
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    size = sum(value.size for value in model.initial_point().values())
    point, calls = np.random.default_rng(1).normal(size=size), max(1, 30_000 // days)
    function(point)
    times = timeit.repeat(lambda: function(point), timer=time.thread_time, number=calls, repeat=9)
    return min(times) / calls


def gradient(card: Scorecard) -> None:
    lengths = [PAPER_DAYS, 1_000, 3_000, 10_000, 30_000]
    seconds = {by: [gradient_seconds(by, n) for n in lengths] for by in ("scan", "compiled")}
    for days, scan, compiled in zip(lengths, *seconds.values(), strict=True):
        both = f"{scan * 1e6:,.0f} against {compiled * 1e6:,.0f} µs"
        card.add(f"Scan over compiled, {days:,} days ({both})", scan / compiled, at_least=5)
    for by, values in seconds.items():
        power = np.polyfit(np.log(lengths[1:]), np.log(values[1:]), 1)[0]
        card.add(f"Power of the days in the time, {by}", power, at_least=0.8, at_most=1.2)


def bootstrap(card: Scorecard) -> None:
    fit = ex.fit(ex.ExceedanceHMM(covariates=WEATHER), rome_counts(), method="em", seed=1)
    _, seconds = timed(lambda: fit.with_bootstrap(500, seed=1))
    card.add(f"500 bootstrap replicates, {PAPER_DAYS} days", seconds, "s", at_most=30)


def nuts_run(
    counts: xr.Dataset | pd.DataFrame, settings: dict, seed: int = 1
) -> tuple[float, pd.DataFrame, int]:
    fit, seconds = timed(lambda: ex.fit(ex.ExceedanceHMM(**settings), counts, seed=seed))
    return seconds, fit.record.convergence.table(), fit.record.convergence.divergences


def add_nuts(card: Scorecard, name: str, *arguments: object, limit: float | None = None) -> None:
    (seconds, table, divergences), _ = in_fresh_process(nuts_run, *arguments)
    card.add(f"{name}: four chains, with the search", seconds, "s", at_most=limit)
    card.add(f"{name}: largest R-hat", table["r_hat"].max(), at_most=1.01)
    card.add(f"{name}: fewest effective draws", table["ess_bulk"].min(), at_least=400)
    card.add(f"{name}: divergences", divergences, at_most=0)


def nuts(card: Scorecard) -> None:
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        with mock.patch.dict(os.environ, empty):
            for name in ("NUTS, empty caches", "NUTS, cached"):
                add_nuts(card, name, rome_counts(), {"covariates": WEATHER}, limit=90)


def beijing_nuts(card: Scorecard) -> None:
    for emission, seed in [("binomial", 1), ("binomial", 2), ("binomial", 3), ("beta-binomial", 1)]:
        settings = {"covariates": BEIJING_WEATHER, "emission": emission}
        add_nuts(
            card, f"Beijing, {emission}, seed {seed}", pd.read_csv(beijing_table()), settings, seed
        )


def recovery(card: Scorecard) -> None:
    """How often 95% intervals hold the 40 values of Table 1, in counts simulated from it."""
    model = ex.ExceedanceHMM(covariates=WEATHER)
    methods = {
        "EM with 200 bootstrap replicates": (30, {"method": "em", "bootstrap": 200}),
        "NUTS": (15, {"draws": 500, "tune": 500, "chains": 2, "thin": 1}),
    }
    for days in (PAPER_DAYS, 1500):
        for name, (sets, options) in methods.items():
            fits = (ex.fit(model, rome_counts(days, i), seed=i, **options) for i in range(sets))
            tables = (fit.summary().loc[TRUTH.index] for fit in fits)
            covered = 100 * np.mean([TRUTH.between(t["lower"], t["upper"]) for t in tables])
            figure = f"Coverage, {name}, {sets} sets of {days:,} days"
            card.add(figure, covered, "%", at_least=90, at_most=99)


def main() -> None:
    parts = {
        part.__name__.replace("_", "-"): part
        for part in (em, gradient, bootstrap, nuts, beijing_nuts, recovery)
    }
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    card = Scorecard()
    for name in sys.argv[1:] or parts:
        parts[name](card)
    card.exit()


if __name__ == "__main__":
    main()
