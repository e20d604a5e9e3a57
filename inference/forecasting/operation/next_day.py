"""One station's forecast of the next day, from a saved regression and fresh data."""

from contextlib import nullcontext
from typing import Any

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, collecting_doubts, held_warnings, listing, warn
from exceedance.inference.forecasting.operation import clock, fresh
from exceedance.inference.forecasting.operation.issued import ForecastSettings, Issued, doubts_of
from exceedance.inference.forecasting.operation.paths import with_standing_alerts
from exceedance.inference.forecasting.operation.sensitivity import RECHECKED, other_answers
from exceedance.models.inputs.guidance import optional_guidance
from exceedance.models.regression.terms import columns_of
from exceedance.monitoring.daily.days import as_days
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.guidance.archive import as_archive, known_guidance
from exceedance.monitoring.network import NetworkLike, as_network, last_measured, require_variables
from exceedance.monitoring.quantities import label
from exceedance.monitoring.standards import Standard
from exceedance.monitoring.timeaxis import DAY, HOUR, hours_between, instant, require_within_reach
from exceedance.posterior.law.risk.meanings import meanings
from exceedance.posterior.law.risk.one_day import one_day_risk
from exceedance.posterior.law.risk.result import ForecastRisk
from exceedance.posterior.source import unit_change


def issue_next_day(
    fit: Any, data: NetworkLike, settings: ForecastSettings, threshold: float | None
) -> Issued:
    """Forecast the day after the last reading, against `threshold` or else a standard."""
    if fit.training.features is None:
        raise ExceedanceError(
            "This regression's days did not come from ex.daily_features, so it is not known how to "
            "make its inputs from files. Call fit.probability on a table of days."
        )
    if settings.rules is not None or settings.hours is not None or settings.days != 1:
        raise ExceedanceError(
            "A next-day regression forecasts one daily value, so --rules and --hours do not apply, "
            "nor does --days."
        )
    doubts = doubts_of(data, settings.guidance, settings.weather)
    target = fit.model.target
    start = settings.start
    with collecting_doubts(doubts):
        fit.warn_unless_converged("Do not rely on this forecast.")
        raw = measured_only(as_network(data))
        require_variables(raw, [target], "pollutant")
        require_within_reach(start, raw)
        step = DAY if raw[target].attrs["statistic"].startswith("daily") else HOUR
        if start is None:
            raw = clock.without_misdated(raw, [target], raw.attrs.get("timezone"))
        else:
            raw = raw.sel(time=slice(None, start.floor(step) - HOUR))
        end = _last_hour(fit, raw, step)
        known, screening = fresh.screened(raw, settings.screening, end - RECHECKED, most=4)
        last = _last_hour(fit, known, step)
        max_age = clock.accepted_age(settings.max_age, step)
        moment = start or (clock.now(raw.attrs.get("timezone")) if settings.live else end + HOUR)
        day = end.normalize() + DAY
        risk = _risk(fit, known, settings, threshold, day)
        if fit.training.period and day <= instant(fit.training.period[1]):
            warn(f"The fit has seen {day:%Y-%m-%d}, so this is no test of its skill.")
    findings = screening.findings[screening.findings["last"] >= end - RECHECKED]
    believed, distrusted = other_answers(
        risk, lambda values: _risk(fit, values, settings, threshold, day), screening, settings, end
    )
    return Issued(
        risk=risk,
        issued_at=moment,
        timezone=raw.attrs.get("timezone"),
        last_readings={target: last},
        stale=clock.staleness({target: last}, moment, max_age),
        doubts=doubts,
        findings=findings,
        observed=known,
        believed=believed,
        distrusted=distrusted,
    )


def _last_hour(fit: Any, network: xr.Dataset, step: pd.Timedelta) -> pd.Timestamp:
    """The start of the last hour that the station's readings cover."""
    station = fit.training.station
    target = fit.model.target
    if station not in (stations := network["station"].values):
        raise ExceedanceError(
            f"The data are from {listing(stations)}, but the fit is for {station}."
        )
    if (last := last_measured(network.sel(station=[station]), [target])) is None:
        raise ExceedanceError(f"The data have no {label(target)} at {station} to start from.")
    return last.floor(step) + step - HOUR


def _risk(
    fit: Any,
    network: xr.Dataset,
    settings: ForecastSettings,
    threshold: float | None,
    day: pd.Timestamp,
) -> ForecastRisk:
    target = fit.model.target
    training = fit.training
    level, standard, meaning = _level(fit, settings.standard, threshold)
    row = _inputs(fit, network, settings, day)
    chance = float(fit.probability(row, level).iloc[0])
    drawn = fit.predict(row, draws=settings.draws, seed=settings.seed)
    risk = one_day_risk(
        day, training.station, target, chance, standard, meaning, drawn, settings.index
    )
    return with_standing_alerts(risk.with_alerts(settings.alerts), settings)


def _level(
    fit: Any, standard: Standard | None, threshold: float | None
) -> tuple[float, Standard | None, str]:
    """What exceeds, in the fit's units; the standard that says so; and that in words."""
    target = fit.model.target
    statistic = fit.training.statistic
    units = fit.training.units
    if standard is None:
        assert threshold is not None
        return threshold, None, f"{label(target)} {statistic} above {threshold:g} {units}"
    limits = [
        limit
        for limit in standard.short_term
        if (limit.pollutant, limit.statistic) == (target, statistic)
    ]
    if not limits:
        raise ExceedanceError(
            f"{standard.name} has no limit on the {statistic} of {label(target)}, which is what "
            "this fit forecasts. Name another standard, or give --threshold."
        )
    levels = []
    for limit in limits:
        factor, offset = unit_change(units, limit, standard)
        # A logistic model knows only its own threshold, which is a limit's level before rounding.
        level = limit.level if fit.model.likelihood == "bernoulli" else limit.cutoff[0]
        levels.append((level - offset) / factor)
    standard = standard.replace(limits=limits)
    (meaning,) = meanings(None, standard, {target: units}).values()
    return min(levels), standard, meaning


def _inputs(
    fit: Any, network: xr.Dataset, settings: ForecastSettings, day: pd.Timestamp
) -> pd.DataFrame:
    """The day's row. Where no weather forecast reaches, the latest weather is used."""

    def row(forecasts: Any, weather: str) -> pd.DataFrame:
        days = fit.features(network, forecasts=forecasts, weather=weather)
        if day not in days.index:
            raise ExceedanceError(
                f"There is no forecast of {day:%Y-%m-%d}: it lies outside the fit's season, or "
                f"the day before has no usable {label(fit.model.target)}."
            )
        return days.loc[[day]]

    def lacking(days: pd.DataFrame) -> list[str]:
        held = days.dropna(axis=1)
        return [term for term in fit.model.covariates if not _has(held, term)]

    forecasts = (
        settings.weather if settings.guidance is None else _known_guidance(settings, network, day)
    )
    with held_warnings():
        row(None, "missing")
    given = None
    with nullcontext() if settings.guidance is None else optional_guidance():
        given = row(forecasts, "missing")
    if given is None:
        forecasts = None
        given = row(None, "missing")
    if not (absent := lacking(given)):
        return given
    if still := lacking(given := row(forecasts, "latest")):
        raise ExceedanceError(
            f"The forecast of {day:%Y-%m-%d} needs {listing(still)}, for which the files have too "
            "few readings. Give the last three days, up to the fit's issue hour."
        )
    if fit.training.features.get("weather") != "latest":
        warn(
            f"There is no forecast of {listing(absent)} for {day:%Y-%m-%d}, so the latest weather "
            "stands in. The fit learnt from better inputs, so its probability is too sure. Give "
            "--weather or --guidance."
        )
    return given


def _has(days: pd.DataFrame, term: str) -> bool:
    try:
        return all(name in days for name in columns_of(as_days(days), [term]))
    except ExceedanceError:
        return False


def _known_guidance(
    settings: ForecastSettings, network: xr.Dataset, day: pd.Timestamp
) -> xr.Dataset:
    if isinstance(settings.guidance, str):
        raise ExceedanceError("A regression takes files of forecasts, not the word measured.")
    zone = network.attrs.get("timezone")
    hours = hours_between(day - DAY, day + 23 * HOUR)
    issued_by = settings.start or clock.now(zone)
    return known_guidance(as_archive(settings.guidance, zone), hours, 24, issued_by)
