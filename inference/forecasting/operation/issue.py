"""A network's forecast from a fit and fresh data."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, collecting_doubts, held_warnings, listing, warn
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.operation import clock, fresh
from exceedance.inference.forecasting.operation.issued import ForecastSettings, Issued, doubts_of
from exceedance.inference.forecasting.operation.measurements import calls_of_the_evening
from exceedance.inference.forecasting.operation.timing import Timing
from exceedance.inference.options import require_within_limits
from exceedance.models.inputs.guidance import measured_weather, optional_guidance
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, last_measured, station_values
from exceedance.monitoring.quantities import UNKNOWN_UNITS, label
from exceedance.monitoring.screening import Screening
from exceedance.monitoring.timeaxis import DAY, HOUR, instant, require_within_reach, times_of
from exceedance.posterior.law.risk.forecast import ForecastRisk, forecast_risk
from exceedance.posterior.law.risk.measured import Call

# Judging the paths takes several copies of them.
_MOST_VALUES = 100_000_000
_RECENT = 7 * DAY  # older faults are named when the fit is updated
RECHECKED = 3 * DAY  # believing older ones is not worth a second forecast
_SILENT_HOURS = 3
_ANOTHER_ANSWER = 0.25


def issue_forecast(fit: NetworkFit, data: NetworkLike, settings: ForecastSettings) -> Issued:
    """Forecast from the settings' start, or else from the last reading that is not suspect."""
    require_within_limits({"draws": settings.draws})
    doubts = doubts_of(data, settings.guidance)
    pollutants, start, step = fit._pollutants, settings.start, fit._step
    with collecting_doubts(doubts):
        if fit._caveat:
            warn(fit._caveat)
        fit.warn_unless_converged("Do not rely on this forecast.")
        files = measured_only(as_network(data))
        files = fresh.in_one_unit(fit, files, settings.laws)
        given = fresh.at_fit_stations(fit, files, dated=start is None)
        require_within_reach(start, given)
        in_hours = fresh.by_the_hour(fit, given)
        network = given if in_hours else fresh.with_history(fit, given)
        own = HOUR if in_hours else step
        raw = network if start is None else network.sel(time=slice(None, start.floor(own) - HOUR))
        end = _last_time(raw, pollutants, start)
        # A field's lasting parts learn from every day since the fit's last.
        since = min(end, instant(fit.period[1])) if step == DAY else end
        raw = raw.sel(time=slice(since - fresh.HISTORY, start or end))
        usable, screening = fresh.screened(raw, settings.screening, end - _RECENT, most=4)
        # Readings that were set aside have passed all the same.
        timing = Timing.of(settings, step, end, own, fresh.zone_of(fit, network))

        def before_the_paths(values: xr.Dataset) -> xr.Dataset:
            values = fresh.with_history(fit, values) if in_hours else values
            return values.sel(time=slice(None, timing.first - step))

        known = before_the_paths(usable)
        _last_time(known, pollutants, start)
        if not settings.screening.keep_suspect:
            fresh.require_fitted_scale(fit, known.sel(time=slice(None, end)))
        if timing.first <= instant(fit.period[1]):
            seen = f"the {clock.unit(step)}s until {clock.shown(fit.period[1], step)}"
            warn(f"The fit has seen {seen}, so this is no test of its skill.")
        later = None
        if start is not None:
            later = (fit._conformed(given) if in_hours else network).sel(
                time=slice(timing.first, None)
            )
        guidance = _guidance(fit, network if step == HOUR else given, settings, timing.first)
        settings = replace(settings, guidance=guidance)
        calls = []
        if settings.rules is not None:
            window = timing.first - DAY, start or max(timing.now, end + own)
            calls = calls_of_the_evening(
                fit, files, screening, settings.rules, settings.screening, window
            )
        risk, paths = _risk(fit, known, later, settings, timing, calls)
        silent = _silent_monitors(known, paths, timing)
        _warn_of_unforecast(files, pollutants, settings)
    findings = screening.findings[screening.findings["last"] >= end - _RECENT]

    def again(values: xr.Dataset) -> ForecastRisk:
        sure = [replace(call, suspect=False) for call in calls]
        held = sure if values is screening.believed else calls
        return _risk(fit, before_the_paths(values), None, settings, timing, held, fans=False)[0]

    believed, distrusted = other_answers(risk, again, screening, settings, end)
    last = {name: last_measured(known, [name]) for name in pollutants}
    return Issued(
        risk=risk,
        issued_at=timing.now,
        timezone=fresh.zone_of(fit, network),
        last_readings=last,
        stale=clock.staleness(last, timing.now, timing.max_age, step),
        doubts=doubts,
        findings=findings,
        observed=known,
        paths=paths,
        silent=silent,
        believed=believed,
        distrusted=distrusted,
    )


def _last_time(
    network: xr.Dataset, pollutants: list[str], start: pd.Timestamp | None
) -> pd.Timestamp:
    if (last := last_measured(network, pollutants)) is None:
        before = "" if start is None else f" before {start}"
        raise ExceedanceError(f"The data have no {listing(pollutants)}{before} to start from.")
    return last


def _warn_of_unforecast(
    files: xr.Dataset, pollutants: list[str], settings: ForecastSettings
) -> None:
    named = settings.index.pollutants if settings.index else []
    if others := [label(name) for name in named if name in files and name not in pollutants]:
        warn(f"The bands leave out {listing(others)}, which the files hold but the fit does not.")


def _guidance(
    fit: NetworkFit, network: xr.Dataset, settings: ForecastSettings, first: pd.Timestamp
) -> Any:
    if settings.guidance is None:
        return None
    if not fit._takes_guidance:
        warn(f"{type(fit.model).__name__} takes no guidance, so it is not used.")
        return None
    if not isinstance(settings.guidance, str):
        return settings.guidance
    weather = measured_weather(network)
    if not any(values.sel(time=slice(first, None)).count() for values in weather.values()):
        return None
    warn("The weather that was measured later guides this forecast, as a perfect forecast would.")
    return weather


def _paths(
    fit: NetworkFit, known: xr.Dataset, settings: ForecastSettings, timing: Timing, steps: int
) -> xr.Dataset:
    options = {
        "start": timing.first,
        "steps": steps,
        "draws": settings.draws,
        "seed": settings.seed,
    }
    if settings.guidance is not None:
        with optional_guidance():  # an error with another cause is raised again below
            paths = fit._forecast_at(timing.issued, known, guidance=settings.guidance, **options)
            return paths.compute()
    return fit._forecast_at(timing.issued, known, **options).compute()


def _risk(
    fit: NetworkFit,
    known: xr.Dataset,
    later: xr.Dataset | None,
    settings: ForecastSettings,
    timing: Timing,
    calls: list[Call],
    fans: bool = True,
) -> tuple[ForecastRisk, xr.Dataset]:
    """The probabilities, and the paths behind them."""
    per_day, unit = DAY // timing.step, clock.unit(timing.step)
    # The missing hours are drawn with a day of each path, however few hours are asked for.
    steps = max(timing.steps, per_day)
    values = settings.draws * (steps + 2 * per_day) * len(fit.stations) * len(fit._pollutants)
    if values > _MOST_VALUES:
        raise ExceedanceError(
            f"{settings.draws:,} paths of {timing.steps:,} {unit}s at {len(fit.stations)} stations "
            f"take {values:,} values, above the limit of {_MOST_VALUES:,}. Ask for fewer draws or "
            f"{unit}s."
        )
    paths = _paths(fit, known, settings, timing, steps)
    observed = known[list(paths.data_vars)]
    for name, drawn in paths.items():
        if drawn.attrs["units"] == UNKNOWN_UNITS:
            paths[name] = drawn.assign_attrs(units=observed[name].attrs["units"])
    if later is not None and later.sizes["time"]:  # for the fan's dots; no probability reads them
        observed = xr.concat([observed, later[list(observed.data_vars)]], "time")
    risk = forecast_risk(
        paths, observed=observed, rules=settings.rules, standard=settings.standard,
        tomorrow=timing.tomorrow, gaps="drawn", seed=settings.seed, fans=fans,
        index=settings.index if fans else None, hours=timing.steps if timing.step == HOUR else None,
    )  # fmt: skip
    risk = risk._with_calls(calls).with_alerts(settings.alerts)
    return with_standing_alerts(risk, settings), paths.isel(time=slice(timing.steps))


def with_standing_alerts(risk: ForecastRisk, settings: ForecastSettings) -> ForecastRisk:
    """With those of the study's alerts judged that this forecast reaches."""
    judged = list(settings.alerts)
    for alert in settings.standing_alerts:
        try:
            risk = risk.with_alerts([*judged, alert])
            judged.append(alert)
        except ExceedanceError as error:
            warn(f"The study's alert {alert} is not judged. {error}")
            risk = replace(risk, unjudged=[*risk.unjudged, alert])
    return risk


def other_answers(
    risk: ForecastRisk,
    forecast: Callable[[xr.Dataset], ForecastRisk],
    screening: Screening,
    settings: ForecastSettings,
    end: pd.Timestamp,
) -> tuple[ForecastRisk | None, ForecastRisk | None]:
    """The forecast if the suspect readings are right, and if the doubted ones are faulty.

    Each is None unless the last days have such readings, and it is another answer.
    """

    def tried(findings: pd.DataFrame, network: xr.Dataset) -> ForecastRisk | None:
        recent = (findings["kind"] != "excluded") & (findings["last"] >= end - RECHECKED)
        if settings.screening.keep_suspect or not recent.any():
            return None
        with held_warnings():
            other = forecast(network)
        return other if _is_another_answer(risk, other) else None

    believed = tried(screening.findings, screening.believed)
    return believed, tried(screening.doubts, screening.distrusted)


def _is_another_answer(risk: ForecastRisk, other: ForecastRisk) -> bool:
    """Whether an alert has another state, or a day's probability for the city is far off."""
    days = [
        each.table.query("per == 'day' and region.isna()").set_index(["time", "event"])
        for each in (risk, other)
    ]
    far = (days[0]["probability"] - days[1]["probability"]).abs() >= _ANOTHER_ANSWER
    return bool(far.any()) or list(risk.alerts["state"]) != list(other.alerts["state"])


def _silent_monitors(known: xr.Dataset, paths: xr.Dataset, timing: Timing) -> list[dict[str, Any]]:
    """Name the monitors that are forecast, but have given nothing usable of late."""
    times, records, daily = times_of(known), [], timing.step == DAY
    since = timing.first - (DAY if daily else _SILENT_HOURS * HOUR)
    stamp, drawn = ("%d %b", "days") if daily else ("%d %b %H:%M", "hours")
    for name in map(str, paths.data_vars):
        has_paths = paths[name].isel(chain=0, draw=0).notnull().any("time").values
        read = ~np.isnan(station_values(known, name))
        ends = {
            str(station): times[read[:, column]].max()
            for column, station in enumerate(known["station"].values)
            if has_paths[column]
        }
        silent = {s: end for s, end in ends.items() if not end >= since}
        if not silent:
            continue
        named = [
            f"{station} ({'for weeks' if pd.isna(end) else f'since {end + timing.step:{stamp}}'})"
            for station, end in silent.items()
        ]
        warn(
            f"No {label(name)} from {listing(named, 30)}. The missing {drawn} are drawn from the "
            "other stations and their own past, and they are forecast too, less sharply."
        )
        records += [
            {"pollutant": name, "station": s, "last": None if pd.isna(end) else end.isoformat()}
            for s, end in silent.items()
        ]
    return records
