"""The CSV tables of phases, maxima and exceedances, with observed values beside predicted ones."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.law.overview import ByScale, ExceedanceOverview, PhaseOverview
from exceedance.posterior.summaries import proportions, summarise


def phase_tables(
    predicted: PhaseOverview, seen: Mapping[str, PhaseOverview]
) -> dict[str, pd.DataFrame]:
    """Keys of `seen` become the names of the columns of observed values."""
    tables = {
        "phase_counts": _by_scale(predicted.counts, {n: o.counts for n, o in seen.items()}),
        "phase_probabilities": _by_scale(
            predicted.probabilities, {name: o.probabilities for name, o in seen.items()}
        ),
    }
    maxima = [
        _beside(values, {name: overview.maxima[key] for name, overview in seen.items()})
        .reset_index()
        .assign(pollutant=key[0], statistic=key[1], units=values.attrs["units"])
        for key, values in predicted.maxima.items()
    ]
    return tables | {"regional_maxima": pd.concat(maxima, ignore_index=True)}


def exceedance_tables(
    predicted: ExceedanceOverview, seen: Mapping[str, ExceedanceOverview]
) -> dict[str, pd.DataFrame]:
    def shares(overview: ExceedanceOverview) -> ByScale:
        return {scale: proportions(counts) for scale, counts in overview.counts.items()}

    tables = {
        "exceedance_counts": _by_scale(predicted.counts, {n: o.counts for n, o in seen.items()}),
        "exceedance_proportions": _by_scale(
            shares(predicted), {name: shares(overview) for name, overview in seen.items()}
        ),
        "exceedance_probabilities": _by_scale(
            predicted.probabilities, {name: o.probabilities for name, o in seen.items()}
        ),
    }
    for by, values in predicted.shares_by.items():
        table = _beside(values, {name: o.shares_by[by] for name, o in seen.items()})
        tables[f"exceedance_proportions_by_{by}"] = table.assign(per=values.attrs["per"])
    return tables


def _by_scale(predicted: ByScale, seen: Mapping[str, ByScale]) -> pd.DataFrame:
    """All scales in one table, whose column `place` holds the station, the region or "city"."""
    parts = []
    for (level, per), values in predicted.items():
        part = _beside(values, {name: results[level, per] for name, results in seen.items()})
        part = part.reset_index().rename(columns={level: "place"})
        place = part.pop("place") if level != "city" else "city"
        front = pd.DataFrame({"level": level, "place": place, "per": per}, index=part.index)
        parts.append(front.join(part))
    return pd.concat(parts, ignore_index=True)


def _beside(predicted: xr.DataArray, seen: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    sample = sample_dims(predicted)
    table = summarise(predicted) if sample else predicted.to_series().to_frame("probability")
    table.attrs = {}
    if "assessed" in predicted.coords:
        table["assessed"] = _column(predicted["assessed"].min(sample), table.index)
    for name, observed in seen.items():
        table[name] = _column(observed, table.index)
        if "assessed" in observed.coords:
            table[f"{name}_assessed"] = _column(observed["assessed"], table.index)
    return table


def _column(values: xr.DataArray, index: pd.Index) -> pd.Series:
    return values.transpose(*index.names).to_series().reindex(index)
