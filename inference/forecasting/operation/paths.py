"""A forecast's paths with their guidance, and the probabilities that they give."""

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, warn
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.operation import clock
from exceedance.inference.forecasting.operation.issued import ForecastSettings
from exceedance.inference.forecasting.operation.timing import Timing
from exceedance.models.inputs.guidance import measured_weather, optional_guidance
from exceedance.monitoring.quantities import UNKNOWN_UNITS
from exceedance.monitoring.timeaxis import DAY, HOUR
from exceedance.posterior.law.risk.forecast import forecast_risk
from exceedance.posterior.law.risk.measured import Call
from exceedance.posterior.law.risk.result import ForecastRisk

# Judging the paths takes several copies of them.
_MOST_VALUES = 100_000_000


def usable_guidance(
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


def risk_and_paths(
    fit: NetworkFit,
    known: xr.Dataset,
    later: xr.Dataset | None,
    settings: ForecastSettings,
    timing: Timing,
    calls: list[Call],
    fans: bool = True,
) -> tuple[ForecastRisk, xr.Dataset]:
    """The probabilities, and the paths behind them."""
    per_day = DAY // timing.step
    unit = clock.unit(timing.step)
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
    if later is not None and later.sizes["time"]:  # only for plotting; no probability uses them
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
