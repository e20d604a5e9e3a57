"""The report's section on stations left out in turn, beside inverse-distance weighting."""

from typing import Protocol

import pandas as pd
import xarray as xr

from exceedance.monitoring.quantities import UNKNOWN_UNITS
from exceedance.reporting.document import Block, Headlines, Pictures, Section, Table, Text, cell
from exceedance.reporting.plots.left_out import plot_left_out_counts, plot_left_out_days

MODEL = "SpaceTimeGP"
BASELINE = "inverse distance"
# Of 90% intervals. Below these shares they are plainly too narrow.
_LEAST_COVERED_DAYS = 0.85
_LEAST_COVERED_COUNTS = 0.75
_LEVEL = 0.01  # errors that differ by less are called the same
_HEADINGS = {"rmse": "RMSE", "mae": "MAE", "crps": "CRPS", "values": "days"}
_FORMATS = {"coverage": ".0%", "days": ",.0f"}


class LeftOut(Protocol):
    """What a fit's `cross_validate` returns."""

    @property
    def draws(self) -> xr.Dataset: ...
    @property
    def observed(self) -> xr.DataArray: ...
    @property
    def inverse_distance(self) -> xr.DataArray: ...
    def scores(self) -> pd.DataFrame: ...
    def by_station(self) -> pd.DataFrame: ...
    def counts(self, threshold: float) -> pd.DataFrame: ...


def left_out_tables(tested: LeftOut, threshold: float | None = None) -> dict[str, pd.DataFrame]:
    """The section's numbers, by the names of their CSV files."""
    tables = {
        "left_out": tested.scores().rename_axis("method"),
        "left_out_by_station": tested.by_station(),
    }
    return tables if threshold is None else tables | {"left_out_counts": tested.counts(threshold)}


def left_out_section(tested: LeftOut, threshold: float | None = None) -> Section:
    """How well the model does without a monitor. `threshold` is in the units of the data."""
    tables = left_out_tables(tested, threshold)
    observed = tested.observed
    scores = tables["left_out"]
    counts = tables.get("left_out_counts")
    units = observed.attrs.get("units", UNKNOWN_UNITS)
    unit = "" if units == UNKNOWN_UNITS else f" {units}"
    own = scores.loc[MODEL]
    other = scores.loc[BASELINE]
    headlines = [
        (
            f"{cell(own['rmse'])}{unit}",
            "typical error of a day's value where there is no monitor (RMSE)",
            f"{_compared(own['rmse'], other['rmse'])} inverse-distance weighting's "
            f"{cell(other['rmse'])}{unit}",
        ),
        (
            f"{own['coverage']:.0%}",
            "of left-out days lie within their 90% interval",
            f"{own['values']:,.0f} days at {int(observed.notnull().any('time').sum())} stations",
        ),
    ]
    means = tested.draws[observed.name].mean(["chain", "draw"])
    figures = [plot_left_out_days(observed, {MODEL: means, BASELINE: tested.inverse_distance})]
    details = [Table(_shown(tables["left_out_by_station"]), "By station", _FORMATS, folded=True)]
    if counts is not None and len(counts):
        above = f"days above {threshold:.4g}{unit}"
        headlines.append(
            (
                f"{counts['covered'].mean():.0%}",
                f"of the stations' yearly counts of {above} lie within their 90% interval",
                f"{counts['covered'].sum():,} of {len(counts):,}",
            )
        )
        figures.append(plot_left_out_counts(counts))
        caption = f"Measured and predicted {above}, by station and year"
        details.append(Table(counts, caption, folded=True))
    blocks: list[Block] = [
        Headlines(headlines),
        *(Text(sentence, "warning") for sentence in left_out_doubts(tables)),
        Text(
            "Each station was left out in turn, and its days were predicted from the other "
            "stations' readings. The covariance parameters come from the one fit to all stations, "
            "which flatters the model a little. Inverse-distance weighting averages the other "
            "stations' values of the same day, by inverse squared distance. The test speaks only "
            "for places like the stations, and as near to a monitor as they are."
        ),
        Table(_shown(scores), f"Errors at left-out stations{unit and f' ({units})'}", _FORMATS),
        Pictures(figures, "Predicted without the station, against what it measured"),
        *details,
    ]
    return Section("How good is it where there is no monitor?", blocks)


def left_out_doubts(tables: dict[str, pd.DataFrame]) -> list[str]:
    """What the test found against the model, from `left_out_tables`."""
    own, other = (tables["left_out"].loc[name] for name in (MODEL, BASELINE))
    found = []
    if own["rmse"] > (1 + _LEVEL) * other["rmse"]:
        found.append(
            "At left-out stations the model's errors are "
            f"{own['rmse'] / other['rmse'] - 1:.0%} above those of inverse-distance weighting."
        )
    if own["coverage"] < _LEAST_COVERED_DAYS:
        found.append(
            f"The 90% intervals hold only {own['coverage']:.0%} of left-out days, so probabilities "
            "between the monitors are too confident."
        )
    counts = tables.get("left_out_counts")
    if counts is not None and (covered := counts["covered"].mean()) < _LEAST_COVERED_COUNTS:
        found.append(
            f"The 90% intervals hold only {covered:.0%} of left-out stations' counts of days, so "
            "those for the days at other places are too narrow."
        )
    return found


def _compared(own: float, other: float) -> str:
    if abs(own - other) <= _LEVEL * other or not other:
        return "beside"
    return f"{abs(own / other - 1):.0%} {'below' if own < other else 'above'}"


def _shown(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.rename(columns=lambda name: _HEADINGS.get(name, str(name).replace("_", " ")))
