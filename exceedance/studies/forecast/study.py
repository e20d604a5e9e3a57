"""Tomorrow's risk of an hourly or daily network, with a backtest and the year's outlook."""

import math
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import pandas as pd
import xarray as xr
from pydantic import (
    Field,
    NonNegativeInt,
    PositiveInt,
    PrivateAttr,
    field_validator,
    model_validator,
)

from exceedance.core.errors import ExceedanceError, collecting_doubts, held_warnings, listing, warn
from exceedance.core.spec import Spec
from exceedance.inference.field.fit import FieldFit
from exceedance.inference.fitting import fit
from exceedance.inference.forecasting.backtest.run import backtest
from exceedance.inference.forecasting.backtest.schedule import Schedule
from exceedance.inference.forecasting.operation.clock import MAX_AGE, shown, unit, without_misdated
from exceedance.inference.forecasting.operation.fresh import in_one_unit
from exceedance.inference.forecasting.operation.issue import issue_forecast
from exceedance.inference.forecasting.operation.issued import ForecastSettings
from exceedance.inference.outlook import year_outlook
from exceedance.inference.record import PublicSettings, StudySettings
from exceedance.models.base import Model
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.forecaster.model import NetworkForecaster
from exceedance.models.inputs.guidance import measured_weather
from exceedance.monitoring.indices import Index
from exceedance.monitoring.network import last_measured, step_of_network
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import (
    DAY,
    HOUR,
    instant,
    period_bounds,
    require_within_reach,
    times_of,
    within,
)
from exceedance.posterior.draw_arrays import is_hourly
from exceedance.posterior.law.alerts import usable_rules
from exceedance.posterior.law.index import usable_scales
from exceedance.posterior.law.limits import applicable_limits
from exceedance.posterior.law.probability_alerts import ProbabilityAlert
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.source import Source
from exceedance.reporting.document import Bullets, Section
from exceedance.reporting.public.catalogue import own_text
from exceedance.reporting.sections.backtest.section import backtest_section, band_blocks
from exceedance.reporting.sections.backtest.stations import losses, skill_lines
from exceedance.reporting.sections.bulletin import backtest_lines
from exceedance.reporting.sections.left_out import left_out_section, left_out_tables
from exceedance.reporting.sections.outlook import outlook_section
from exceedance.studies.forecast.model import model_for, named_model, pollutants_on_own_step
from exceedance.studies.forecast.public import audience_of, usual_index
from exceedance.studies.forecast.tomorrow import risk_results, tested_lines, translated_summary
from exceedance.studies.guided import GuidedStudy
from exceedance.studies.inputs import own_files
from exceedance.studies.study import FitSettings, LawAnalysis, Results, StudyPeriod

# By default the last fifth of the days is backtested, if that is between these numbers of days.
_TESTED_SHARE = 0.2
_LEAST_TESTED = 10
_MOST_TESTED = 365
_MOST_POSTERIOR_DRAWS = 10_000
_SAMPLER = {"tune", "target_accept"}


class ForecastAnalysis(LawAnalysis):
    """The `[analysis]` table."""

    alerts: list[str] = Field(default_factory=list)
    start: Any = None
    days: PositiveInt = 1
    draws: Annotated[int, Field(ge=2)] = 1000
    outlook: str | None = None  # a standard with annual limits
    index: str | None = None

    def loaded_index(self) -> Index | None:
        return Index.load(self.index) if self.index else None


class BacktestSettings(Spec):
    """The `[backtest]` table."""

    skip: bool = False
    period: StudyPeriod = None
    issue_hour: Annotated[int, Field(ge=0, le=23)] = 20
    statistic: Literal["maximum", "mean"] = "maximum"
    thresholds: dict[str, float | list[float]] | None = None
    every: PositiveInt = 1
    update: bool = False
    delay: Annotated[NonNegativeInt, Field(le=14)] | None = None  # by default the forecast's own


class ForecastStudy(GuidedStudy):
    """A study of `kind = "forecast"`."""

    model: SpaceTimeGP | NetworkForecaster | Model
    fit: FitSettings = FitSettings()
    analysis: ForecastAnalysis
    backtest: BacktestSettings = BacktestSettings()
    public: PublicSettings = PublicSettings()
    # What the model forecasts. For a user's own model this depends on the data.
    _pollutants: list[str] = PrivateAttr(default_factory=list)
    _step: pd.Timedelta = PrivateAttr(HOUR)

    @field_validator("model", mode="plain")
    @classmethod
    def _either_model(cls, given: Any) -> Any:
        return named_model(given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = self.fit.model_extra or {}
        counts = [given[name] for name in ("draws", "chains") if isinstance(given.get(name), int)]
        if (count := math.prod(counts)) > _MOST_POSTERIOR_DRAWS:
            raise ValueError(
                f"[fit] asks for {count:,} draws, above the limit of {_MOST_POSTERIOR_DRAWS:,} for "
                "a forecast study, whose fit can have thousands of parameters."
            )
        return self

    def read(self) -> tuple[xr.Dataset, dict[str, str]]:
        """Unscreened, since the forecast gives both answers where suspect values matter."""
        return self.data.read()

    def remembered(self, data: Any) -> StudySettings:
        own = {"public": self.public, "catalogue": own_text(self.public.language)}
        index = self.analysis.loaded_index()
        return super().remembered(data).replace(days=self.analysis.days, index=index, **own)

    def analyse(self, data: xr.Dataset) -> Results:
        model = model_for(self.model, data, self.backtest.issue_hour)
        with held_warnings():  # the fit gives them
            own = pollutants_on_own_step(model, data)
        names = list(map(str, own))
        step = step_of_network(own)
        if index := self.analysis.loaded_index():
            with held_warnings():  # the forecast gives them
                usable_scales(Source(own), index)
        elif self.public != PublicSettings():
            index = usual_index(self.analysis.laws()[1], own)
        if step == DAY:
            _require_judged(own, *self.analysis.laws())
        elif self.backtest.delay:
            raise ExceedanceError(
                "[backtest] delay is for daily values. For hours, move issue_hour."
            )
        study = self.replace(model=model)
        study._pollutants = names
        study._step = step
        return study._analysed(data, index)

    def _analysed(self, data: xr.Dataset, index: Index | None) -> Results:
        analysis = self.analysis
        # Whatever can be mistyped is read before the slow work starts.
        rules, standard = analysis.laws()
        annual = Standard.load(analysis.outlook) if analysis.outlook else None
        for alert in analysis.alerts:
            ProbabilityAlert.parse(alert)
        audience = audience_of(self.public, own_text(self.public.language), index)

        start = None if analysis.start is None else instant(analysis.start)
        require_within_reach(start, data)
        for period in (self.fit.period, None if self.backtest.skip else self.backtest.period):
            within(times_of(data), period)
        doubts: list[str] = []
        if start is None:
            with collecting_doubts(doubts):
                data = without_misdated(data, self._pollutants, data.attrs.get("timezone"))
        usable = self.screened(data)
        with collecting_doubts(doubts):
            guidance, inputs = self._read_guidance(data.attrs.get("timezone"))
            fitted = self._fitted_before(start or self._unfinished(usable), usable, guidance)
        settings = ForecastSettings(
            rules=rules, standard=standard, alerts=analysis.alerts, start=start, max_age=MAX_AGE,
            live=False, draws=analysis.draws, seed=self.seed, screening=self.screening,
            guidance=guidance, days=analysis.days, index=index,
        )  # fmt: skip
        issued = issue_forecast(fitted, data, settings)
        issued = replace(issued, doubts=list(dict.fromkeys([*doubts, *issued.doubts])))
        if issued.stale:
            warn(issued.stale)
        past = Results([])
        delay = self.backtest.delay
        if delay is None:
            # Today's values are unknown in the evening, so a fair test goes without them too.
            delay = int(fitted._step == DAY and issued.risk.start < issued.risk.tomorrow)
        if period := self._tested_period(usable):
            past = self._backtested(
                in_one_unit(fitted, usable, settings.laws), period, settings, delay
            )
        results = risk_results(issued, tested_lines(issued, past.tested, delay), audience)
        results.tested_delay = delay
        results.fits["fit"] = fitted
        results.tested = past.tested
        results.inputs = inputs | own_files(
            [
                analysis.rules,
                analysis.standard,
                analysis.outlook,
                analysis.index,
                self.public.language,
            ]
        )
        results.alerts += past.alerts
        texts = [translated_summary(issued, audience), results.verdict, *past.alerts]
        results.verdict = "\n".join(filter(None, texts))
        results.sections += past.sections
        results.tables |= past.tables | {"parameters": fitted.summary().rename_axis("parameter")}
        if isinstance(fitted, FieldFit) and not fitted.training.unmapped:
            left_out = self._left_out(fitted, usable, issued.risk)
            results.sections += left_out.sections
            results.tables |= left_out.tables
        if annual:
            names = [name for name in annual.pollutants if name in data]
            outlook = year_outlook(
                usable, standard=annual, start=issued.risk.start, pollutants=names or None,
                draws=min(analysis.draws, 500), seed=self.seed,
            )  # fmt: skip
            results.sections.append(outlook_section(outlook, issued.risk.start))
            results.tables["outlook"] = outlook.table
        if fitted.notes:
            results.sections.append(Section("Notes on the fit", [Bullets(fitted.notes)]))
        return results

    def _unfinished(self, data: xr.Dataset) -> pd.Timestamp | None:
        """Where hourly data end, for a daily model, which must not learn from part of a day."""
        if self._step == HOUR or not is_hourly(data[self._pollutants[0]]):
            return None
        last = last_measured(data, self._pollutants)
        return None if last is None else last + HOUR

    def _left_out(self, fitted: FieldFit, data: xr.Dataset, risk: ForecastRisk) -> Results:
        """The stations left out in turn, over the fit's last year."""
        first, last = map(instant, fitted.period)
        period = f"{max(first, last - (_MOST_TESTED - 1) * DAY):%Y-%m-%d}", f"{last:%Y-%m-%d}"
        tested = fitted.cross_validate(data, period, seed=self.seed)
        level = min(risk.fans[0].levels.get(0, ()), default=None)
        return Results([left_out_section(tested, level)], left_out_tables(tested, level))

    def _fitted_before(self, end: pd.Timestamp | None, data: xr.Dataset, guidance: Any) -> Any:
        first, last = period_bounds(self.fit.period)
        step = self._step
        if end is not None:
            end = end.floor(DAY) if step == DAY else end
            if end <= (begin := max(times_of(data)[0], first or times_of(data)[0])):
                raise ExceedanceError(
                    f"The model needs {unit(step)}s before {shown(end, step)} to learn "
                    f"from, and they begin at {shown(begin, step)}."
                )
            last = min(end - HOUR, last or end)
        period = tuple(None if time is None else str(time.floor(HOUR)) for time in (first, last))
        options = self.fit.options
        direct = isinstance(self.model, NetworkForecaster) and self.model._accelerated
        sampled = not direct or options.get("method") == "nuts"
        if not sampled and (unused := sorted(_SAMPLER & options.keys())):
            warn(f"[fit] {listing(unused)} is not used, since this fit needs no sampler.")
            options = {name: value for name, value in options.items() if name not in unused}
        return fit(self.model, data, period=period, seed=self.seed, guidance=guidance, **options)

    def _tested_period(self, data: xr.Dataset) -> tuple[pd.Timestamp, Any] | None:
        """The first day to backtest, and the last."""
        if self.backtest.skip:
            return None
        first, last = period_bounds(self.backtest.period)
        end = last or last_measured(data, self._pollutants)
        if first is None:
            days = min(int(_TESTED_SHARE * ((end - times_of(data)[0]) / DAY)), _MOST_TESTED)
            if days < _LEAST_TESTED:
                least = _LEAST_TESTED / _TESTED_SHARE
                warn(f"There is no backtest, which needs {least:.0f} days of data.")
                return None
            first = end - (days - 1) * DAY
        return first.normalize(), f"{end:%Y-%m-%d}"

    def _backtested(
        self,
        data: xr.Dataset,
        period: tuple[pd.Timestamp, Any],
        settings: ForecastSettings,
        delay: int,
    ) -> Results:
        """Scored on what the forecast states: the study's own limits, phases and alerts."""
        wanted = self.backtest
        first, last = period
        guidance = settings.guidance
        schedule = Schedule(self._step, wanted.issue_hour, 1, wanted.statistic, delay)
        earlier = self._fitted_before(first - schedule.notice, data, guidance)
        tested = backtest(
            earlier, data, (str(first), last), standard=settings.standard, rules=settings.rules,
            alerts=settings.alerts, draws=settings.draws, seed=self.seed, delay=delay,
            index=settings.index,
            guidance=measured_weather(data) if isinstance(guidance, str) else guidance,
            **wanted.model_dump(exclude={"skip", "period", "delay"}),
        )  # fmt: skip
        section = backtest_section(
            tested.daily, tested.hourly, tested.stations, tested.limits, tested.cases
        )
        tables = {
            "backtest": tested.summary(),
            "backtest_by_horizon": tested.by_horizon(),
            "backtest_by_station": tested.by_station(),
            "backtest_events": tested.events(),
            "backtest_fairmode": tested.fairmode(),
            "backtest_warnings": tested.warnings(),
        } | ({"backtest_by_limit": tested.by_limit()} if settings.standard else {})
        if len(tested.bands):
            tables["backtest_bands"] = tested.band_scores()
            more = band_blocks(tables["backtest_bands"], tested.band_reliability())
            section = replace(section, blocks=[*section.blocks, *more])
        lost = losses(tested.daily, tested.stations)
        warned = backtest_lines(tables["backtest_warnings"], tested.daily)
        return Results(
            [section],
            {name: table for name, table in tables.items() if len(table)},
            alerts=lost,
            tested=[*lost, *warned, *skill_lines(tested.stations)],
        )


def _require_judged(days: xr.Dataset, rules: AlertRules | None, standard: Standard | None) -> None:
    """Refuse a law that daily values cannot judge at all. The forecast names what it leaves out."""
    with held_warnings():
        if rules:
            usable_rules(Source(days), rules)
        if standard:
            applicable_limits(Source(days), standard)
