"""The report of a hidden Markov study, from the tables and arrays of a fit."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from exceedance.monitoring.quantities import label
from exceedance.reporting.document import Block, Headlines, Pictures, Section, Table, Text, cell
from exceedance.reporting.plots import hmm as hmm_plots

OVERDISPERSED = 0.01  # the p-value below which the report says so
_MODE_COLUMNS = {
    "log_likelihood": ("log-likelihood", ".3f"),
    "below_best": ("below the best", ".3f"),
    "runs": ("runs", "d"),
    "days_changed": ("days in another state", ".1%"),
    "share_of_draws": ("share of the draws", ".0%"),
}


def state_table(days: xr.Dataset) -> pd.DataFrame:
    """Each state's share of days, mean spell, and the chance that a station exceeds on its days.

    `days` holds `smoothed`, `viterbi`, `log_odds` and `sequence`.
    """
    weights = days["smoothed"]
    path = days["viterbi"].values
    begins = np.r_[True, (np.diff(path) != 0) | (np.diff(days["sequence"].values) != 0)]
    spells = pd.Series(begins).groupby(path).mean()
    chance = (weights * expit(days["log_odds"])).sum("time") / weights.sum("time")
    table = chance.transpose("state", "pollutant").to_pandas().rename_axis(columns=None)
    table.insert(0, "share_of_days", weights.mean("time").values)
    table.insert(1, "mean_spell_days", 1 / spells)
    return table


def _spells(states: pd.DataFrame) -> list[Block]:
    """The two states that lie furthest apart, for the pollutant in which they do."""
    chances = states.drop(columns=["share_of_days", "mean_spell_days"])
    if len(states) < 2 or chances.isna().all(axis=None):
        return []
    pollutant = (chances.max() - chances.min()).idxmax()
    bad, good = (states.loc[each] for each in chances[pollutant].agg(["idxmax", "idxmin"]))
    text = (
        f"{bad['share_of_days']:.0%} of the days fall in spells of high {label(pollutant)}.\n"
        f"In those (state {bad.name}), a station is above its threshold on {bad[pollutant]:.0%} of "
        f"the days, against {good[pollutant]:.0%} in the cleanest (state {good.name}). They last "
        f"{cell(bad['mean_spell_days'], '.1f')} days on average."
    )
    return [Text(text, "open")]


def answer_section(
    days: xr.Dataset, expected: pd.DataFrame, yearly: pd.DataFrame, thresholds: str
) -> Section:
    """`expected` and `yearly` are a fit's `expected_days`, in all and by a period."""
    headlines = [
        (
            f"{cell(row.observed, ',.0f')} of {row.assessed:,} days",
            f"had {label(row.Index)} above its threshold at some station",
            f"The model expects {row.mean:,.0f} (95% interval {row.lower:,.0f} to "
            f"{row.upper:,.0f})",
        )
        for row in expected.itertuples()
    ]
    times = days.indexes["time"]
    states = state_table(days)
    opening = _spells(states)
    names = {"share_of_days": "share of days", "mean_spell_days": "mean spell (days)"}
    states.columns = [names.get(name) or label(name) for name in states]
    blocks: list[Block] = [
        *opening,
        Headlines(headlines),
        Text(
            f"From {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}. What is expected rests on each "
            "day's weather and stations, and on none of the counts. "
            + (f"Thresholds: {thresholds}." if thresholds else "")
        ),
        Table(
            states,
            "The states of the air, and the chance that a station exceeds on a day in each",
            dict.fromkeys(states, ".1%") | {"mean spell (days)": ".1f"},
        ),
    ]
    if len(states) > 1:
        index = hmm_plots.plot_state_probabilities(days["smoothed"])
        blocks.append(Pictures([index], "The air-quality index: each state's probability, by day"))
    shown = yearly.rename(index=label, level="pollutant").rename(columns={"mean": "expected"})
    caption = "Days with an exceedance at some station, with 95% intervals"
    blocks.append(Table(shown, caption, dict.fromkeys(shown, ".0f"), folded=len(shown) > 15))
    return Section("The answer", blocks)


def paper_table(summary: pd.DataFrame) -> pd.DataFrame:
    """The paper's Table 1: "estimate (standard error)", a column for each response."""
    summary = summary[summary.index.get_level_values("response") != "added"]  # by a subclass
    texts = pd.Series(
        [f"{row.estimate:.2f} ({row.se:.2f})".replace("-", "−") for row in summary.itertuples()],
        summary.index,
    )
    rows = summary.index.droplevel("response").unique()
    table = texts.unstack("response").reindex(rows, columns=summary.index.unique("response"))
    return table.rename(index=label, level="term").rename(columns=label)


def model_section(days: xr.Dataset, summary: pd.DataFrame, beta: xr.DataArray | None) -> Section:
    """The paper's Table 1 and Figures 4 to 6. `days` also holds the counts and `fitted`.

    Without `beta`, as for a subclass with other equations, there is no Figure 5.
    """
    intervals = summary.rename(index=label, level="response").rename(index=label, level="term")
    blocks: list[Block] = [
        Text(
            "Coefficients are log-odds, per standard deviation of a covariate. “stay” is the "
            "log-odds of remaining in the state, and “weight” that of being in it. Standard "
            f"errors come from the {summary.attrs['uncertainty']}."
        ),
        Table(paper_table(summary), "Estimates and standard errors (the paper's Table 1)"),
        Table(intervals, "Estimates with 95% intervals", {"r_hat": ".3f"}, folded=True),
        Pictures(
            [hmm_plots.plot_fitted_shares(days, days["fitted"], days["viterbi"])],
            "Observed shares of stations, and the fitted probability given all counts (Figure 4)",
        ),
    ]
    if beta is not None and beta.sizes["term"] > 1:
        blocks += [
            Pictures(
                [hmm_plots.plot_log_odds(beta)],
                "Log-odds of an exceedance as one covariate moves, the others at their means "
                "(Figure 5)",
            )
        ]
    if beta is None or beta.sizes["term"] > 1:
        blocks += [
            Pictures(
                [hmm_plots.plot_linear_predictors(days["log_odds"])],
                "Log-odds of an exceedance under each day's weather, shown within ±15 (Figure 6)",
            ),
        ]
    return Section("The model", blocks)


def counts_section(counts: xr.Dataset, covariates: list[str]) -> Section:
    """The paper's Figures 1 and 2."""
    blocks = [
        Pictures([hmm_plots.plot_counts(counts)], "Stations exceeding and operating (Figure 1)")
    ]
    if covariates:
        weather = hmm_plots.plot_weather(counts, covariates)
        blocks.append(Pictures([weather], "The covariates, standardised (Figure 2)"))
    return Section("The data", blocks)


def dispersion_alerts(dispersion: pd.DataFrame, emission: str) -> list[str]:
    failed = dispersion.index[dispersion["p_value"] < OVERDISPERSED]
    if failed.empty:
        return []
    remedy = 'emission = "beta-binomial"' if emission == "binomial" else "more states or covariates"
    return [
        f"For {', '.join(map(label, failed))}, stations exceed together more than the model "
        "allows. So its intervals are too narrow, it misjudges how often some station exceeds, "
        f"and extra states look better than they are. Try {remedy}."
    ]


def checks_section(
    residuals: xr.DataArray, tables: dict[str, pd.DataFrame], opening: list[Block]
) -> Section:
    """`tables` holds `dispersion`, and may hold `modes` and `comparison`."""
    dispersion = tables["dispersion"].rename(index=label)
    dispersion.columns = ["variance ratio", "p-value", "all or none exceed", "the same, expected"]
    blocks = [
        *opening,
        Table(
            dispersion,
            "Dispersion within states: a ratio above 1 means that stations exceed together",
            dict(zip(dispersion, (".2f", ".3f", ".0%", ".0%"), strict=True)),
        ),
        Pictures(
            [hmm_plots.plot_pseudo_residuals(residuals)],
            "One-step pseudo-residuals. Under the model they follow the dashed line, and their "
            "autocorrelations stay in the band",
        ),
    ]
    if "comparison" in tables:
        comparison = tables["comparison"].rename(columns={"log_likelihood": "log-likelihood"})
        caption = "This model and its neighbours, each by EM. Lower AIC and BIC are better"
        blocks.append(Table(comparison, caption, dict.fromkeys(comparison.columns[1:], ".1f")))
    if "modes" in tables:
        headings, formats = zip(*(_MODE_COLUMNS[name] for name in tables["modes"]), strict=True)
        modes = tables["modes"].set_axis(headings, axis=1)
        shown = dict(zip(headings, formats, strict=True))
        blocks.append(Table(modes, "The best modes of the search", shown, folded=True))
    return Section("Diagnostics", blocks)
