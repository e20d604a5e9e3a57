"""The Rome paper's analysis, for any network or table of counts."""

from contextlib import chdir
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr
from pydantic import PositiveInt

from exceedance.core.errors import ExceedanceError, held_warnings, listing
from exceedance.core.files import checksum, shown_path
from exceedance.core.spec import Spec
from exceedance.inference.fitting import fit
from exceedance.inference.hmm.fit import HMMFit
from exceedance.models.hmm.model import ExceedanceHMM
from exceedance.monitoring.daily.counts import as_counts
from exceedance.monitoring.reading.count_files import read_counts
from exceedance.monitoring.reading.files.sources import expand
from exceedance.posterior.law.station_counts import daily_counts
from exceedance.reporting.document import Block, Bullets, Pictures, Text
from exceedance.reporting.plots.checks import plot_traces
from exceedance.reporting.sections import hmm as hmm_sections
from exceedance.studies.inputs import own_files
from exceedance.studies.study import FitSettings, Results, Study

_REPLICATES = 500


class HMMAnalysis(Spec):
    """The `[analysis]` table."""

    standard: str | None = None  # what a network's stations are held against
    draws: PositiveInt = 1000
    by: Literal["month", "year", "winter"] = "year"
    compare: bool = True  # also fit the baselines and the other emission


class HMMStudy(Study):
    """A study of `kind = "hmm"`."""

    model: ExceedanceHMM
    fit: FitSettings = FitSettings()
    analysis: HMMAnalysis = HMMAnalysis()

    def read(self) -> tuple[xr.Dataset, dict[str, str]]:
        """Counts: from ready tables, or else made from the network."""
        with chdir(self.data.folder):
            found = {path: read_counts(path) for path in expand(self.data.files)}
            if any(table is not None for table in found.values()):
                return self._joined(found), {shown_path(p): checksum(p) for p in found}
        network, inputs = super().read()
        # A direction enters a model as its sine and cosine.
        parts = dict.fromkeys(("wind_direction_sin", "wind_direction_cos"), "wind_direction")
        names = [n if n in network else parts.get(n, n) for n in self.model.all_covariates]
        counts = daily_counts(
            network, standard=self.analysis.standard, pollutants=self.model.pollutants,
            covariates=names,
        )  # fmt: skip
        return counts, inputs | own_files([self.analysis.standard])

    def _joined(self, found: dict[Path, Any]) -> xr.Dataset:
        paths = list(found)
        tables = list(found.values())
        if others := [path for path, table in found.items() if table is None]:
            raise ExceedanceError(
                f"{others[0]} holds no counts, but other files do. Give counts or measurements."
            )
        standard = ["standard"] if self.analysis.standard else []
        excluding = ["exclude"] if self.screening.exclude else []
        if keys := [*(self.data.model_extra or {}), *standard, *excluding]:
            raise ExceedanceError(f"{paths[0]} holds counts already. Leave out {listing(keys)}.")
        for path, table in zip(paths, tables, strict=True):
            if set(table) != set(tables[0]):
                raise ExceedanceError(f"{path} and {paths[0]} must have the same columns.")
        try:
            return as_counts(pd.concat(tables, ignore_index=True))
        except ExceedanceError as error:
            raise ExceedanceError(f"{listing(paths)}: {error}") from None

    def analyse(self, data: xr.Dataset) -> Results:
        options = self.fit.options
        seed = self.seed
        if options["method"] == "em":
            options.setdefault("bootstrap", _REPLICATES)
        fitted: HMMFit = fit(self.model, data, period=self.fit.period, seed=seed, **options)
        days = _daily_results(fitted, seed)
        draws = self.analysis.draws
        tables = {
            "parameters": fitted.summary(),
            "states": hmm_sections.state_table(days),
            "expected-days": fitted.expected_days(draws=draws, seed=seed),
            "expected-days-by-period": fitted.expected_days(
                by=self.analysis.by, draws=draws, seed=seed
            ),
            "dispersion": fitted.dispersion(seed=seed),
            "counts": _wide(fitted.counts),
            "days": _wide(days[["viterbi", "smoothed", "filtered", "fitted", "pseudo_residual"]]),
            "one-step-probabilities": _wide(fitted.exceedance_probabilities()),
        }
        # The search, EM and the curves of `beta` are of the paper's equations.
        beta = fitted.estimates["beta"] if self.model._accelerated else None
        if beta is not None:
            tables["modes"] = fitted.modes
        if beta is not None and self.analysis.compare:
            tables["comparison"] = self._comparison(fitted)
        sections = [
            hmm_sections.answer_section(
                days, tables["expected-days"], tables["expected-days-by-period"],
                fitted.training.thresholds,
            ),
            hmm_sections.model_section(days, tables["parameters"], beta),
            hmm_sections.counts_section(fitted.counts, self.model.all_covariates),
            hmm_sections.checks_section(days["pseudo_residual"], tables, _how_fitted(fitted)),
        ]  # fmt: skip
        overdispersion = hmm_sections.dispersion_alerts(tables["dispersion"], self.model.emission)
        return Results(sections, tables, {"fit": fitted}, alerts=fitted.cautions + overdispersion)

    def _comparison(self, fitted: HMMFit) -> pd.DataFrame:
        model = self.model
        other = "beta-binomial" if model.emission == "binomial" else "binomial"
        alternatives = {"This model": model, f"With {other} counts": model.replace(emission=other)}
        if model.states > 1:
            alternatives["One state"] = model.replace(states=1)
            alternatives["No memory"] = model.replace(memory=False)
        rows = {}
        for name, alternative in alternatives.items():
            if name == "No memory" and not model.memory:
                continue
            own = alternative is model and fitted.record.options.get("penalised") is False
            # An alternative's separation or competing modes do not spoil its maximum.
            with held_warnings():
                found = fitted if own else self._by_em(alternative, fitted)
            rows[name] = {
                "parameters": found.parameter_count,
                "log_likelihood": found.log_likelihood,
                "AIC": found.aic,
                "BIC": found.bic,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def _by_em(self, model: ExceedanceHMM, like: HMMFit) -> HMMFit:
        starts = like.record.options["starts"]
        return fit(model, like.counts, method="em", starts=starts, seed=self.seed)


def _daily_results(fitted: HMMFit, seed: int) -> xr.Dataset:
    return fitted.counts[["exceeding", "operating"]].assign(
        viterbi=fitted.viterbi(),
        smoothed=fitted.state_probabilities(),
        filtered=fitted.state_probabilities(using="filtered"),
        fitted=fitted.exceedance_probabilities(using="smoothed")["station"],
        log_odds=fitted.log_odds(),
        pseudo_residual=fitted.pseudo_residuals(seed=seed),
    )


def _wide(days: xr.Dataset) -> pd.DataFrame:
    """A row a day. Counts come out as a table that can be read back in."""
    columns = {}
    for name, values in days.reset_coords().items():
        if values.ndim == 1:
            columns[name] = values.to_pandas()
        else:
            prefix = "state_" if "state" in values.dims else ""
            table = values.transpose("time", ...).to_pandas()
            columns |= {f"{prefix}{key}_{name}": column for key, column in table.items()}
    return pd.DataFrame(columns).rename_axis("date")


def _how_fitted(fitted: HMMFit) -> list[Block]:
    options = fitted.record.options
    search = f"The best of {options['runs']} run(s) of EM"
    notes = Bullets([note for note in fitted.notes if note not in fitted.cautions])
    if fitted.record.convergence is None:
        replicates = options["bootstrap"]
        errors = f" The bootstrap has {replicates} replicates." if replicates else ""
        return [Text(f"{search} has log-likelihood {fitted.log_likelihood:.3f}.{errors}"), notes]
    table = fitted.record.convergence.table()
    text = Text(
        f"{search} started {options['chains']} NUTS chain(s) of {options['draws']:,} draws. R-hat "
        f"is at most {table['r_hat'].max():.3f}, and the fewest effective draws are "
        f"{table['ess_bulk'].min():,.0f}."
    )
    intercepts = fitted.posterior["beta"].isel(pollutant=0, term=0)
    traces = {"Log posterior density": fitted.idata["sample_stats"]["lp"].reset_coords(drop=True)}
    for state in range(fitted.model.states):
        name = f"Intercept of {fitted.training.pollutants[0]} in state {state}"
        traces[name] = intercepts.sel(state=state)
    return [text, notes, Pictures([plot_traces(traces)], "The chains")]
