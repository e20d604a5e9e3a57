"""The Mexico City paper's analysis, for any network."""

from dataclasses import dataclass, field

import pandas as pd
import xarray as xr
from pydantic import PositiveInt

from exceedance.core.errors import ExceedanceError
from exceedance.inference.fitting import fit
from exceedance.inference.space_time.fit import SpaceTimeFit
from exceedance.inference.space_time.prospective import predict_prospectively
from exceedance.models.space_time.model import SpaceTimeAR
from exceedance.monitoring.gaps import fill_from_neighbours, measured_only
from exceedance.monitoring.network import require_variables
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import instant, times_of
from exceedance.posterior.law.overview import exceedance_overview, phase_overview
from exceedance.reporting.document import Block, Section
from exceedance.reporting.sections.network import network_section
from exceedance.reporting.sections.risk import answer
from exceedance.reporting.sections.risk import sections as risk_sections
from exceedance.reporting.sections.risk import tables as risk_tables
from exceedance.reporting.wording import anywhere
from exceedance.studies.inputs import own_files
from exceedance.studies.space_time.checks import diagnostics_section, residuals_section
from exceedance.studies.study import FitSettings, LawAnalysis, Results, Study

_LEAST_TRAINING = pd.Timedelta(days=14)
# Row labels in the report, and column names in the CSV tables.
_COLUMNS = {"Observed": "observed", "Observed, filled": "observed", "Measured only": "measured"}


class SpaceTimeAnalysis(LawAnalysis):
    """The `[analysis]` table."""

    draws: PositiveInt = 1000
    fill: bool = False  # fill gaps from neighbours, as the paper does
    prospective: bool = True  # judge the standard from month-by-month refits


@dataclass
class _Findings:
    headlines: list[answer.Finding] = field(default_factory=list)
    riskiest: list[Block] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


class SpaceTimeStudy(Study):
    """A study of `kind = "space-time"`."""

    model: SpaceTimeAR
    fit: FitSettings = FitSettings()
    analysis: SpaceTimeAnalysis

    def analyse(self, data: xr.Dataset) -> Results:
        model = self.model
        analysis = self.analysis
        rules, standard = analysis.laws()
        require_variables(data, model.pollutants, "pollutant")
        require_variables(data, model.covariates, "covariate")
        names = list(dict.fromkeys([*model.pollutants, *model.covariates]))
        network = fill_from_neighbours(data[names]) if analysis.fill else data[names]
        fitted = fit(model, network, period=self.fit.period, seed=self.seed, **self.fit.options)
        period = (str(_first_predictable(fitted, network)), fitted.period[1])
        draws = fitted.predict(network, period, draws=analysis.draws, seed=self.seed)

        found = _Findings()
        if rules:
            self._add_phases(found, draws, network, rules)
        if standard:
            self._add_exceedances(found, fitted, draws, network, standard)
        in_period = network.sel(time=slice(*fitted.period))
        diagnostics, diagnostic_tables = diagnostics_section(fitted, network, self.seed)
        sections = [
            answer.answer_section(found.headlines, found.riskiest),
            *found.sections,
            network_section(in_period, list(model.pollutants), model.covariates),
            residuals_section(model, in_period),
            diagnostics,
        ]
        inputs = own_files([analysis.rules, analysis.standard])
        return Results(sections, found.tables | diagnostic_tables, {"fit": fitted}, inputs=inputs)

    def _observations(self, network: xr.Dataset) -> dict[str, xr.Dataset]:
        """The networks to judge beside the draws, by row label."""
        network = network[list(self.model.pollutants)]
        if not self.analysis.fill:
            return {"Observed": network}
        return {"Observed, filled": network, "Measured only": measured_only(network)}

    def _add_phases(
        self, found: _Findings, draws: xr.Dataset, network: xr.Dataset, rules: AlertRules
    ) -> None:
        times = times_of(draws)
        observations = self._observations(network)
        seen = {name: phase_overview(o, rules, o, times) for name, o in observations.items()}
        predicted = phase_overview(draws, rules, network, times)
        basis = f"{_span(draws)}, from the fit to that whole period."
        found.headlines.append(answer.alert_finding(predicted, seen, _where(draws), _span(draws)))
        found.riskiest += risk_sections.riskiest_days(predicted, next(iter(seen.values())))
        found.sections.append(risk_sections.phase_section(predicted, seen, rules, basis))
        found.tables |= risk_tables.phase_tables(predicted, _by_column(seen))

    def _add_exceedances(
        self,
        found: _Findings,
        fitted: SpaceTimeFit,
        draws: xr.Dataset,
        network: xr.Dataset,
        standard: Standard,
    ) -> None:
        source = "from the fit to that whole period"
        if self.analysis.prospective:
            draws = self._prospective_draws(fitted, network)
            source = "each month predicted from a fit to the months before it"
        times = times_of(draws)
        observations = self._observations(network)
        seen = {
            name: exceedance_overview(o, standard, o, times) for name, o in observations.items()
        }
        predicted = exceedance_overview(draws, standard, network, times)
        basis = f"{_span(draws)}, {source}."
        found.headlines += answer.exceedance_findings(predicted, seen, _where(draws), _span(draws))
        found.sections.append(risk_sections.exceedance_section(predicted, seen, standard, basis))
        found.tables |= risk_tables.exceedance_tables(predicted, _by_column(seen))

    def _prospective_draws(self, fitted: SpaceTimeFit, network: xr.Dataset) -> xr.Dataset:
        first, last = fitted.period
        trained_until = _first_predictable(fitted, network) + _LEAST_TRAINING
        start = (trained_until.to_period("M") + 1).start_time
        if start > instant(last):
            raise ExceedanceError(
                f"The data end on {last}, before {start:%B %Y}, the first month that could be "
                "predicted from earlier ones. Set prospective = false under [analysis]."
            )
        return predict_prospectively(
            self.model,
            network,
            (str(start), last),
            train_from=first,
            draws=self.analysis.draws,
            seed=self.seed,
            fit_options=self.fit.options,
        )


def _first_predictable(fitted: SpaceTimeFit, network: xr.Dataset) -> pd.Timestamp:
    """The first time of the fit's period whose lags lie within the data."""
    return max(instant(fitted.period[0]), times_of(network)[fitted.model.longest_lag])


def _by_column[T](seen: dict[str, T]) -> dict[str, T]:
    return {_COLUMNS[name]: overview for name, overview in seen.items()}


def _where(draws: xr.Dataset) -> str:
    return anywhere(list(draws["station"].values))


def _span(draws: xr.Dataset) -> str:
    times = times_of(draws)
    return f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}"
