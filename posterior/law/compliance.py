"""Compliance with a standard, for every station, year and limit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings, listing, require_choice
from exceedance.monitoring.deductions.amounts import Amounts, read_amounts
from exceedance.monitoring.network import NetworkLike
from exceedance.monitoring.screening.result import Exclusions
from exceedance.monitoring.standards import Standard, StandardLike
from exceedance.monitoring.timeaxis import times_of
from exceedance.posterior.draw_arrays import sample_dims
from exceedance.posterior.law import left_out
from exceedance.posterior.law.caveats import (
    caveats,
    change,
    changes,
    with_sensitivity_checks,
    with_shared_units,
)
from exceedance.posterior.law.deductions import deducted, measurements, remarks
from exceedance.posterior.law.doubts import changed, doubts, outcome, without_suspects
from exceedance.posterior.law.limit_check import (
    MET,
    NOT_ASSESSED,
    OPEN,
    Checked,
    check_limits,
    limit_totals,
    verdicts,
)
from exceedance.posterior.law.limit_values import load_standard
from exceedance.posterior.law.unfinished import ToCome, still_to_come
from exceedance.posterior.law.years.figures import Parts
from exceedance.posterior.source import Source


@dataclass(frozen=True, repr=False)
class Compliance:
    """The compliance table and its overall verdicts.

    An overall verdict is "exceeded" if any limit is, "met" if all are, "undecided" if the rest
    of an unfinished year will decide, and else "not assessed". An optional limit that is not
    assessed withholds no pass. For paths every table also has `probability`, the share of draws
    that do not comply, and `undecided`, the share that cannot be judged; the verdict is
    "uncertain" where draws differ.

    Attributes
    ----------
    standard : Standard
        The limits that were applied.
    table : pandas.DataFrame
        A row for each station, year and limit, with the legal figure (`value`), the most that is
        `allowed`, the year's `exceedances` and `capture`, the `verdict` and a `note`. Where the
        verdict depends on suspect values, `doubt` names them and gives the verdict without them.
        `caveat` has a line for each assumption that decides the verdict, and for what the data and
        the standard say of themselves. In an unfinished year, `allowance_left` is how many more
        days or hours may exceed.
    by_station : pandas.DataFrame
        The overall verdict for each station and year.
    by_year : pandas.DataFrame
        The overall verdict for the network in each year.
    verdict : str
        The overall verdict for everything.
    probability : float or None
        For paths, the probability that anything is exceeded.
    without_suspects : Compliance or None
        The same with the suspect values blank, if any row has a `doubt`.
    caveats : list of str
        The column `caveat`, summed up in a few sentences.
    with_excluded : Compliance or None
        The same with the excluded values counted, if any were excluded. The three tables then have
        its verdicts as `verdict_with_excluded`, and `table` its figures as `value_with_excluded`.
    after_deductions : Compliance or None
        The same after the deductions, if any were given. The three tables then have its verdicts as
        `verdict_after_deductions`, and `table` its figures as `value_after_deductions`.
    deductions : pandas.DataFrame or None
        Each `amount` that was given, and how much of it was `deducted`.
    """

    standard: Standard
    table: pd.DataFrame
    by_station: pd.DataFrame
    by_year: pd.DataFrame
    verdict: str
    probability: float | None
    without_suspects: "Compliance | None" = None
    caveats: list[str] = field(default_factory=list)
    with_excluded: "Compliance | None" = None
    after_deductions: "Compliance | None" = None
    deductions: pd.DataFrame | None = None

    def _heading(self) -> str:
        heading = f"{self.standard.name}: {self.verdict}"
        if self.after_deductions:
            heading += f" as measured, {self.after_deductions.verdict} after deductions"
        if self.with_excluded and self.with_excluded.verdict != self.verdict:
            heading += f" ({self.with_excluded.verdict} with the excluded values)"
        if (other := self.without_suspects) is None:
            return heading
        if other.verdict != self.verdict:
            return f"{heading}, but {other.verdict} without suspect values (see `doubt`)"
        return f"{heading}. Some rows depend on suspect values (see `doubt`)"

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *self.caveats, str(self.by_year)])

    def _repr_html_(self) -> str:
        lines = [f"<strong>{escape(self._heading())}</strong>", *map(escape, self.caveats)]
        own = row_caveats(self).str.replace("\n", " ")
        table = self.table.assign(caveat=own).to_html(max_rows=40, index=False)
        return "".join(f"<p>{line}</p>" for line in lines) + table


def row_caveats(result: Compliance) -> pd.Series:
    """The column `caveat`, without the standard's own, which is the same in every row."""
    return result.table["caveat"].str.removesuffix(result.standard.caveat).str.strip()


def compliance(
    data: NetworkLike,
    *,
    standard: StandardLike,
    observed: NetworkLike | None = None,
    years: int | Iterable[int] | None = None,
    pollutants: str | Sequence[str] | None = None,
    rounding: bool = True,
    use_filled: bool = False,
    exclude: Exclusions = None,
    deductions: Amounts | None = None,
) -> Compliance:
    """Judge every station, calendar year and limit of a standard.

    A limit is met only if its capture rules are, and by paths only if they reach the year's end. It
    is exceeded on too little data if the values present already break it. It is undecided while
    the rest of an unfinished year could change the verdict. Impossible values are left out and
    named. Suspect values count like any others, and the table says where a verdict depends on
    them, on an exclusion or on an assumption.

    Parameters
    ----------
    data : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        Observations, or joint paths, which give the probability of non-compliance.
    standard : str, Path, dict or Standard
        A preset's name, a TOML file, or the standard itself.
    observed : xarray.Dataset, optional
        What was measured before `data` start. Nothing later is used.
    years : int or iterable of int, optional
        The years to report; by default all that `data` touch. Earlier years still enter multi-year
        statistics.
    pollutants : str or sequence of str, optional
        Judge only these of the standard's pollutants.
    rounding : bool, default True
        Whether to round as the standard says.
    use_filled : bool, default False
        Whether filled values count, in `data` and in `observed`.
    exclude : str, dict or list of them, optional
        Measurements to leave out, as for `screen`. The result has the verdicts both ways.
    deductions : pandas.DataFrame, str or Path, optional
        Amounts to subtract from the measurements, such as natural dust or road salt, in the columns
        `time`, `station`, `pollutant` and `amount`. A date stands for the day, and "*" for every
        station. `verdict` stays the measured one, and `verdict_after_deductions` follows it.

    Returns
    -------
    Compliance
        The `table`, and the overall verdicts.

    Examples
    --------
    >>> import exceedance as ex
    >>> city = ex.simulate_city(days=365, stations=2)
    >>> result = ex.posterior.compliance(city, standard="eu-2008", pollutants="pm10")
    >>> result.table[["station", "statistic", "allowed", "verdict"]]
      station    statistic  allowed   verdict
    0     CE1   daily mean     35.0  exceeded
    1     CE1  annual mean     40.0  exceeded
    2     NE1   daily mean     35.0  exceeded
    3     NE1  annual mean     40.0  exceeded
    """
    case = ComplianceCase.of(data, standard, observed, years, pollutants, rounding, use_filled)
    source, excluded = left_out.without_excluded(case.source, exclude)
    if deductions is None:
        return _with_exclusions(case, source, excluded)
    amounts = read_amounts(deductions, next(iter(measurements(case.source).values())))
    # A standing table may also have amounts of pollutants that are not judged here.
    _, applied_amounts = deducted(
        source, amounts[amounts["pollutant"].isin(case.standard.pollutants)]
    )
    result = _with_exclusions(case, source, excluded)
    with held_warnings():  # they repeat those of the first pass
        after = _with_exclusions(replace(case, amounts=applied_amounts), source, excluded)
    result, cases = _with_variant(result, after, "after_deductions", "After deductions")
    summary = [f"The verdicts are as measured. After deductions, {changes(cases)}"] if cases else []
    summary += remarks(applied_amounts, case.standard)
    return replace(result, caveats=[*summary, *result.caveats], deductions=applied_amounts)


def _with_exclusions(case: "ComplianceCase", kept: Source, excluded: pd.DataFrame) -> Compliance:
    """The result on the values that are kept, beside the one in which the excluded ones count."""
    result = _with_doubts(replace(case, source=kept))
    if excluded.empty:
        return result
    with held_warnings():  # they repeat those of the first pass
        counted, _ = case.judged()
    limits = {limit.description: limit for limit in case.standard.limits}

    def causes(row: pd.Series) -> list[str]:
        return left_out.sentences(left_out.findings_for_row(excluded, row, limits[row["limit"]]))

    result, cases = _with_variant(
        result, counted, "with_excluded", "With the excluded values", causes
    )
    summary = [f"Values are excluded as asked. With them, {changes(cases)}"] if cases else []
    return replace(result, caveats=[*summary, *result.caveats])


def _with_variant(
    result: Compliance,
    other: Compliance,
    name: str,
    condition: str,
    causes: Callable[[pd.Series], list[str]] = lambda _: [],
) -> tuple[Compliance, list[str]]:
    """The result with another as its attribute `name` and in its tables, and what differs."""

    def both(own: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
        shared = [column for column in ("verdict", "value", "probability") if column in own]
        return own.join(others[shared].add_suffix(f"_{name}"))

    table = both(result.table, other.table)
    cases = []
    for at in np.flatnonzero(changed(table, other.table)):
        row = table.iloc[at]
        instead = outcome(other.table.iloc[at])
        line = " ".join([f"{condition} the verdict is {instead}.", *causes(row)])
        table.loc[at, "caveat"] = f"{line}\n{row['caveat']}".strip()
        cases.append(change(row, instead))
    parts: dict[str, Any] = {
        "table": table,
        "by_station": both(result.by_station, other.by_station),
        "by_year": both(result.by_year, other.by_year),
        name: other,
    }
    return replace(result, **parts), cases


def _with_doubts(case: "ComplianceCase") -> Compliance:
    result, _ = case.judged()
    if suspect := without_suspects(case.source, case.standard.pollutants):
        with held_warnings():  # they repeat those of the first pass
            other, _ = replace(case, source=suspect[0]).judged()
        if any(texts := doubts(result.table, other.table, suspect[1], case.standard)):
            return replace(result, table=result.table.assign(doubt=texts), without_suspects=other)
    return result


@dataclass(frozen=True)
class ComplianceCase:
    """The checked arguments of `compliance`."""

    source: Source
    standard: Standard
    years: list[int]
    impossible: pd.DataFrame  # the findings on what `source` no longer holds
    to_come: ToCome
    amounts: pd.DataFrame | None = None  # deducted last, so that only measurements are screened

    @classmethod
    def of(
        cls,
        data: NetworkLike,
        standard: StandardLike,
        observed: NetworkLike | None = None,
        years: int | Iterable[int] | None = None,
        pollutants: str | Sequence[str] | None = None,
        rounding: bool = True,
        use_filled: bool = False,
    ) -> "ComplianceCase":
        source = Source(data, observed)
        source.require_joint("Compliance")
        source = source if use_filled else source.without_filled()
        standard = load_standard(standard, rounding).only(pollutants)
        if not any(source.has(name) for name in standard.pollutants):
            raise ExceedanceError(
                f"{standard.name} limits {listing(standard.pollutants)}; the data hold "
                f"{listing(source.data.data_vars)}."
            )
        standard = _in_verdict(standard, source, named=pollutants is not None)
        source = with_shared_units(source, standard.pollutants)
        source, impossible = left_out.without_impossible(source, standard.pollutants)
        years = _reported_years(times_of(source.data), years)
        return cls(source, standard, years, impossible, still_to_come(source, standard.pollutants))

    def totals(self) -> list[Parts]:
        """Lazy, for a caller that computes other summaries in the same pass over the draws."""
        return limit_totals(self.source, self.standard)

    def checked(self, totals: list[Parts] | None = None) -> list[Checked]:
        """Each limit's results. This is the pass over the values."""
        source = self.source
        standard = self.standard
        years = self.years
        if self.amounts is not None:
            source, _ = deducted(source, self.amounts)
        results = check_limits(source, standard, years, totals, self.to_come)
        return with_sensitivity_checks(results, source, standard, years, self.to_come)

    def judged(self, totals: list[Parts] | None = None) -> tuple[Compliance, xr.DataArray]:
        """The result, and whether each draw fails, on (..., year, pollutant, station)."""
        return self.summed_up(self.checked(totals))

    def summed_up(self, results: list[Checked]) -> tuple[Compliance, xr.DataArray]:
        """The same from `checked`."""
        source = self.source
        standard = self.standard
        years = self.years
        columns, summary = caveats(results, source, standard, self.impossible)
        table = pd.concat(
            [each.rows.assign(caveat=text) for each, text in zip(results, columns, strict=True)],
            ignore_index=True,
        )
        # An optional limit that cannot be judged counts neither way.
        states = [np.nan_to_num(x.states) if x.limit.optional else x.states for x in results]
        result = _assembled(source, standard, years, table, np.stack(states))
        summary += filter(None, [_unassessed_note(results, result.by_station), standard.caveat])
        failing = self._by_pollutant(results).assign_attrs(caveat="\n".join(summary))
        return replace(result, caveats=summary), failing

    def _by_pollutant(self, results: list[Checked]) -> xr.DataArray:
        data = self.source.data
        named = self.standard.pollutants
        held = [name for name in named if self.source.has(name)]
        states = []
        for name in held:
            own = [each for each in results if each.limit.pollutant == name]
            # Here an optional limit gives way only to a required one of the same pollutant.
            required = not all(each.limit.optional for each in own)
            parts = [
                np.nan_to_num(x.states) if x.limit.optional and required else x.states for x in own
            ]
            states.append(worst(np.stack(parts), 0))
        dims = [*sample_dims(data), "year", "pollutant", "station"]
        coords = {dim: data[dim].values for dim in dims if dim in data.coords and dim in data.dims}
        attrs = {
            "kind": self.source.kind,
            "standard": self.standard.name,
            "per": "year",
            "not_assessed": ", ".join(name for name in named if name not in held),
        }
        coords |= {"year": np.array(self.years), "pollutant": np.array(held)}
        failing = np.stack(states, axis=-2)
        failing[failing == OPEN] = np.nan
        return xr.DataArray(failing, coords, dims, "exceeded", attrs)


def worst(states: np.ndarray, axis: int) -> np.ndarray:
    """Exceeded if any is. Else not assessed if any is, then undecided, and only then met."""
    return np.where((states == 1).any(axis), 1, states.max(axis))


def _in_verdict(standard: Standard, source: Source, named: bool) -> Standard:
    """The limits that the table lists. An optional one is required if nothing else was asked."""
    limits = [limit for limit in standard.limits if limit.in_verdict != "never"]
    if not limits:
        raise ExceedanceError(
            f"{standard.name} judges no year on its levels of {listing(standard.pollutants)}. "
            "Use exceedances or episodes."
        )
    required = {limit.pollutant for limit in limits if not limit.optional}
    limits = [
        limit.replace(in_verdict="always")
        if (named and limit.pollutant not in required) or not required
        else limit
        for limit in limits
    ]
    held = {*source.data.data_vars, *(source.observed or ())}
    return standard.replace(limits=[x for x in limits if not x.optional or x.pollutant in held])


def _unassessed_note(results: list[Checked], by_station: pd.DataFrame) -> str:
    """Which optional limits have values and no verdict at a station that passes."""
    passes = by_station.index[by_station["verdict"] == MET]
    names = []
    for result in (each for each in results if each.limit.optional):
        rows = result.rows.set_index(["station", "year"]).loc[passes]
        if ((rows["verdict"] == NOT_ASSESSED) & (rows["note"] != "not measured")).any():
            names.append(result.limit)
    text = f"A station's overall pass leaves out what could not be assessed: {listing(names)}."
    return text if names else ""


def _reported_years(times: pd.DatetimeIndex, years: int | Iterable[int] | None) -> list[int]:
    touched = list(range(times[0].year, times[-1].year + 1))
    if years is None:
        return touched
    wanted = list(years) if isinstance(years, Iterable) and not isinstance(years, str) else [years]
    if not wanted:
        raise ExceedanceError("years is empty. Leave it out to report every year.")
    for year in wanted:
        require_choice("year", year, touched)
    return [year for year in touched if year in wanted]


def _assembled(
    source: Source,
    standard: Standard,
    years: list[int],
    table: pd.DataFrame,
    states: np.ndarray,
) -> Compliance:
    """The result, from states on (limit, ..., year, station)."""

    def overall(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(verdicts(values.reshape(-1, len(index)), source.kind), index)

    stations = source.data["station"].values
    pairs = pd.MultiIndex.from_product([stations, years], names=["station", "year"])
    order = pairs.get_indexer(pd.MultiIndex.from_frame(table[["station", "year"]]))
    at_stations = worst(states, 0)
    in_years = worst(at_stations, -1)
    everything = overall(worst(in_years, -1), pd.Index(["all"])).iloc[0]
    return Compliance(
        standard=standard,
        table=table.iloc[np.argsort(order, kind="stable")].reset_index(drop=True),
        by_station=overall(at_stations.swapaxes(-1, -2), pairs),
        by_year=overall(in_years, pd.Index(years, name="year")),
        verdict=str(everything["verdict"]),
        probability=None if source.kind == "observed" else float(everything["probability"]),
    )
