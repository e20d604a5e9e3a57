"""A network's forecast from a fit and fresh data."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, collecting_doubts, listing, warn
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.operation import clock, fresh
from exceedance.inference.forecasting.operation.issued import ForecastSettings, Issued, doubts_of
from exceedance.inference.forecasting.operation.measurements import calls_in_files
from exceedance.inference.forecasting.operation.paths import risk_and_paths, usable_guidance
from exceedance.inference.forecasting.operation.sensitivity import other_answers
from exceedance.inference.forecasting.operation.silent import silent_monitors
from exceedance.inference.forecasting.operation.timing import Timing
from exceedance.inference.options import require_within_limits
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, last_measured
from exceedance.monitoring.quantities import label
from exceedance.monitoring.timeaxis import DAY, HOUR, instant, require_within_reach
from exceedance.posterior.law.risk.result import ForecastRisk

_RECENT = 7 * DAY  # older faults are named when the fit is updated


def issue_forecast(fit: NetworkFit, data: NetworkLike, settings: ForecastSettings) -> Issued:
    """Forecast from the settings' start, or else from the last reading that is not suspect."""
    require_within_limits({"draws": settings.draws})
    doubts = doubts_of(data, settings.guidance)
    pollutants = fit._pollutants
    start = settings.start
    step = fit._step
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
        data_step = HOUR if in_hours else step
        raw = (
            network
            if start is None
            else network.sel(time=slice(None, start.floor(data_step) - HOUR))
        )
        end = _last_time(raw, pollutants, start)
        # A daily fit's slow components need every day since the fit's last.
        since = min(end, instant(fit.period[1])) if step == DAY else end
        raw = raw.sel(time=slice(since - fresh.HISTORY, start or end))
        usable, screening = fresh.screened(raw, settings.screening, end - _RECENT, most=4)
        # The paths start after the last reported hour, even if screening set its readings aside.
        timing = Timing.of(settings, step, end, data_step, fresh.zone_of(fit, network))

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
        guidance = usable_guidance(fit, network if step == HOUR else given, settings, timing.first)
        settings = replace(settings, guidance=guidance)
        calls = []
        if settings.rules is not None:
            window = timing.first - DAY, start or max(timing.now, end + data_step)
            calls = calls_in_files(
                fit, files, screening, settings.rules, settings.screening, window
            )
        risk, paths = risk_and_paths(fit, known, later, settings, timing, calls)
        silent = silent_monitors(known, paths, timing)
        _warn_of_unforecast(files, pollutants, settings)
    findings = screening.findings[screening.findings["last"] >= end - _RECENT]

    def risk_from(values: xr.Dataset) -> ForecastRisk:
        measured = calls
        if values is screening.believed:
            measured = [replace(call, suspect=False) for call in calls]
        other = before_the_paths(values)
        return risk_and_paths(fit, other, None, settings, timing, measured, fans=False)[0]

    believed, distrusted = other_answers(risk, risk_from, screening, settings, end)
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
