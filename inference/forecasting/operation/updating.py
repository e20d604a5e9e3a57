"""Letting a saved fit learn from fresh files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from exceedance.core.errors import ExceedanceError, warn
from exceedance.inference.forecasting.corrections import differing
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.operation import clock, fresh
from exceedance.inference.record import ScreeningSettings, StudySettings
from exceedance.models.inputs.guidance import MEASURED, measured_weather
from exceedance.monitoring.network import NetworkLike, last_measured
from exceedance.monitoring.screening import Exclusion
from exceedance.monitoring.timeaxis import DAY, HOUR, instant, period_bounds, times_of


def require_updatable(fit: Any) -> None:
    if not (isinstance(fit, NetworkFit) and hasattr(fit, "update")):
        raise ExceedanceError(
            f"Only a fit that forecasts a network can be updated. Fit {type(fit.model).__name__} "
            "again."
        )


def updated(fit: Any, data: NetworkLike, screening: ScreeningSettings, guidance: Any = None) -> Any:
    """The fit after `update`, whose `idata` is the same object if the data hold nothing new."""
    require_updatable(fit)
    end = instant(fit.period[1])
    step = fit._step
    if end > clock.latest_possible(fit.training.timezone):
        raise ExceedanceError(
            f"The fit ends at {clock.shown(end, step)}, in the future, so it can learn from no "
            f"real {clock.unit(step)}. It has learnt from a misdated row: run its study again."
        )
    given = fresh.at_fit_stations(fit, data, dated=True)
    in_hours = fresh.by_the_hour(fit, given)
    network = given if in_hours else fresh.with_history(fit, given)
    last = last_measured(network, fit._pollutants)
    if last is not None and step == DAY:
        # Only finished days are fitted: finished by the clock, and in hourly files.
        over = min(last + (HOUR if in_hours else DAY), clock.now(fresh.zone_of(fit, given)))
        last = over.floor(DAY) - HOUR
    begin = instant(fit.period[0])
    if last is None or last < begin:
        return fit
    span = slice(begin - fresh.HISTORY, last)
    if not (network := network.sel(time=span)).sizes["time"]:
        return fit
    since = min(end + step, max(times_of(given)[0], end - fresh.HISTORY))
    network, _ = fresh.screened(network, screening, since)
    if in_hours:
        network = fresh.with_history(fit, network)
    if not screening.keep_suspect:
        fresh.require_fitted_scale(fit, network)
    if not fit._takes_guidance and guidance is not None:
        raise ExceedanceError(f"{type(fit.model).__name__} takes no guidance. Leave it out.")
    if guidance is None and fit._takes_guidance and fit.training.perfect:
        guidance = MEASURED  # as it has learnt so far
    if isinstance(guidance, str) and step == DAY and (weather := measured_weather(given)):
        # The days hold only what the fit reads as measured.
        guidance, _ = fresh.screened(weather.sel(time=span), screening, end + step)
    later = fit.update(network, **({} if guidance is None else {"guidance": guidance}))
    if later.period != fit.period and (skipped := (times_of(given)[0] - end) // step - 1) > 0:
        warn(
            f"The fit ends at {clock.shown(end, step)} and the data begin at "
            f"{clock.shown(times_of(given)[0], step)}. The {skipped:,} {clock.unit(step)}(s) "
            "between are a gap, until an update is given them."
        )
    return later if later.idata is fit.idata else _with_exclusions(later, screening.exclude)


def _with_exclusions(fit: Any, exclusions: Sequence[Exclusion]) -> Any:
    """With the exclusions stored, or the next update would take those values as late readings."""
    study = fit.record.study or StudySettings()
    end = instant(fit.period[1]) + fit._step - HOUR
    added = []
    for each in (each for each in exclusions if each not in study.screening.exclude):
        first, last = period_bounds((each.first, each.last))
        if first is None or first <= end:
            added.append(
                each if last and last <= end else each.replace(last=f"{end:%Y-%m-%d %H:%M}")
            )
    if not added:
        return fit
    screening = study.screening.replace(exclude=[*study.screening.exclude, *added])
    return replace(fit, record=fit.record.replace(study=study.replace(screening=screening)))


def corrected_readings(earlier: NetworkFit, later: NetworkFit) -> int:
    """How many of the readings that both fits carry are late or other ones in the later."""
    old = earlier._recent
    new = later._recent
    if old is None or new is None:
        return 0
    old, new = xr.align(old, new)
    pairs = ((new[name].values, old[name].values) for name in earlier._variables if name in old)
    return sum(int(differing(*pair).sum()) for pair in pairs)
