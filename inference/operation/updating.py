"""Letting a saved fit learn from fresh files."""

from typing import Any

from exceedance.core.errors import ExceedanceError, warn
from exceedance.inference.network_fit import NetworkFit
from exceedance.inference.operation import clock, fresh
from exceedance.inference.record import ScreeningSettings
from exceedance.models.guidance import MEASURED, measured_weather
from exceedance.monitoring.network import NetworkLike, last_measured
from exceedance.monitoring.timeaxis import DAY, HOUR, instant, times_of


def require_updatable(fit: Any) -> None:
    if not (isinstance(fit, NetworkFit) and fit._learns_on):
        raise ExceedanceError(
            "Only a NetworkForecaster or a SpaceTimeGP can be updated. Fit "
            f"{type(fit.model).__name__} again."
        )


def updated(fit: Any, data: NetworkLike, screening: ScreeningSettings, guidance: Any = None) -> Any:
    """The fit after `update`, with a warning if steps between it and the data are lost to it."""
    require_updatable(fit)
    end, step = instant(fit.period[1]), fit._step
    if end > clock.latest_possible(fit.training.timezone):
        raise ExceedanceError(
            f"The fit ends at {clock.shown(end, step)}, in the future, so it can learn from no "
            f"real {clock.unit(step)}. It has learnt from a misdated row: run its study again."
        )
    given = fresh.at_fit_stations(fit, data, dated=True)
    in_hours = fresh.by_the_hour(fit, given)
    network = given if in_hours else fresh.with_history(fit, given)
    last = last_measured(network, fit.model.pollutants)
    if last is not None and step == DAY:
        # What is learnt stays, so a day must be over, by the clock and in hourly files.
        over = min(last + (HOUR if in_hours else DAY), clock.now(fresh.zone_of(fit, given)))
        last = over.floor(DAY) - HOUR
    if last is None or last < end + step:
        return fit
    span = slice(end - fresh.HISTORY, last)
    if not (network := network.sel(time=span)).sizes["time"]:
        return fit
    network, _ = fresh.screened(network, screening, end + step)
    if in_hours:
        network = fresh.with_history(fit, network)
    if not screening.keep_suspect:
        fresh.require_fitted_scale(fit, network)
    if guidance is None and fit.training.perfect:
        guidance = MEASURED  # as it has learnt so far
    if isinstance(guidance, str) and step == DAY and (weather := measured_weather(given)):
        # The days hold only what the fit reads as measured.
        guidance, _ = fresh.screened(weather.sel(time=span), screening, end + step)
    later = fit.update(network, guidance=guidance)
    if later.period != fit.period and (skipped := (times_of(given)[0] - end) // step - 1) > 0:
        warn(
            f"The fit ends at {clock.shown(end, step)} and the data begin at "
            f"{clock.shown(times_of(given)[0], step)}. The {skipped:,} {clock.unit(step)}(s) "
            "between are a gap, which later updates do not fill."
        )
    return later
