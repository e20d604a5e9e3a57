"""Preparing fresh files: on the fit's stations, joined to its last weeks, and screened."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.core.errors import ExceedanceError, listing, warn
from exceedance.inference.forecasting.corrections import without_cut_day
from exceedance.inference.forecasting.fit import NetworkFit
from exceedance.inference.forecasting.operation.clock import without_misdated
from exceedance.inference.record import ScreeningSettings
from exceedance.monitoring.gaps import measured_only
from exceedance.monitoring.network import NetworkLike, as_network, station_values
from exceedance.monitoring.quantities import GASES, UNKNOWN_UNITS, label
from exceedance.monitoring.screening import Exclusion, Screening, screen
from exceedance.monitoring.screening.findings import DOUBTED
from exceedance.monitoring.standards import AlertRules, Standard
from exceedance.monitoring.timeaxis import DAY, HOUR, instant, regular_grid, times_of
from exceedance.posterior.draw_arrays import is_hourly

# Screening judges a reading by the eight weeks before it.
HISTORY = 70 * DAY
# No season moves a whole network's upper decile by this factor, and a wrong prefix does.
_OTHER_UNITS = 100


def zone_of(fit: Any, network: xr.Dataset) -> str | None:
    return network.attrs.get("timezone") or fit.training.timezone


def at_fit_stations(fit: NetworkFit, data: NetworkLike, *, dated: bool) -> xr.Dataset:
    """The measured values at the stations that the fit knows. Agencies' files often hold more.

    If `dated`, the last reading sets the forecast's start, so misdated rows are left out.
    """
    network = measured_only(as_network(data))
    present = list(network["station"].values)
    kept = [name for name in present if name in fit.stations]
    if not kept:
        raise ExceedanceError(
            f"The data are from {listing(present)}, but the fit is for {listing(fit.stations)}."
        )
    used = [network[name] for name in fit._variables if name in network]
    reporting = {
        str(s) for v in used if v.ndim == 2 for s in v.dropna("station", how="all").station.values
    }
    if others := [name for name in present if name not in kept and name in reporting]:
        warn(f"Left out, because the fit does not know them: the station(s) {listing(others)}.")
    network = network.sel(station=kept)
    if not dated:
        return network
    pollutants = fit._pollutants
    end = instant(fit.period[1])
    if by_the_hour(fit, network):
        end += DAY - HOUR
    return without_misdated(network, pollutants, zone_of(fit, network), end)


def fitted_units(fit: Any) -> dict[str, str]:
    """The units of the fit's gases, which cannot be inferred from the values."""
    training = fit.training
    if isinstance(units := getattr(training, "units", None), str):
        units = {getattr(fit.model, "target", None) or fit.model.pollutant: units}
    elif units is None:
        described = getattr(training, "signals", None) or training.pollutants
        units = {name: each.units for name, each in described.items()}
    return {name: unit for name, unit in units.items() if name in GASES and unit != UNKNOWN_UNITS}


def legal_units(laws: Sequence[AlertRules | Standard | None]) -> dict[str, str]:
    """For each gas, the unit of the first limit or trigger on it."""
    levels = [
        level
        for law in laws
        if law is not None
        for level in (law.triggers if isinstance(law, AlertRules) else law.limits)
    ]
    return {level.pollutant: level.units for level in reversed(levels) if level.pollutant in GASES}


def in_one_unit(
    fit: NetworkFit, network: xr.Dataset, laws: Sequence[AlertRules | Standard | None]
) -> xr.Dataset:
    """A gas without a unit takes the fit's, or else the first law's, so that all laws agree."""
    fitted = fitted_units(fit)
    for name, unit in (legal_units(laws) | fitted).items():
        if name in network and network[name].attrs["units"] == UNKNOWN_UNITS:
            network = network.assign({name: network[name].assign_attrs(units=unit)})
            whose = "the fit's" if name in fitted else "the law's"
            warn(f"The unit of {label(name)} is not stated, and is taken to be {whose}: {unit}.")
    return network


def by_the_hour(fit: NetworkFit, network: xr.Dataset) -> bool:
    """Whether a daily fit is given its pollutant's hours, which are screened as hours."""
    held = [network[name] for name in fit._pollutants if name in network]
    return fit._step == DAY and any(map(is_hourly, held))


def with_history(fit: NetworkFit, network: xr.Dataset) -> xr.Dataset:
    """On the fit's step and all its stations, and with the measurements that it carries."""
    given = network
    attrs = network.attrs
    network = fit._conformed(given)
    if fit._step == DAY:
        network = without_cut_day(network, given, instant(fit.period[1]))
    if (recent := fit._recent) is None:
        return network
    joined = network.copy()
    # Far apart, the two would only add years of empty hours.
    if times_of(network)[0] - times_of(recent)[-1] < HISTORY:
        times = times_of(network).union(times_of(recent))
        joined = network.reindex(time=regular_grid(times, fit._step))
        for name in set(joined.data_vars) & set(recent.data_vars):
            earlier = recent[name].reset_coords(drop=True).reindex(time=joined["time"])
            joined[name] = joined[name].fillna(earlier).assign_attrs(network[name].attrs)
    zone = {"timezone": fit.training.timezone} if fit.training.timezone else {}
    return joined.assign_attrs(zone | attrs | network.attrs)


def screened(
    network: xr.Dataset, settings: ScreeningSettings, since: pd.Timestamp | None, most: int = 10
) -> tuple[xr.Dataset, Screening]:
    """The network to use, and its screening. What was found from `since` on is warned of."""
    found = screen(network, exclude=_applicable(settings.exclude, network))
    suspect = found.findings["kind"] != "excluded"
    treated = "Kept as asked, though suspect" if settings.keep_suspect else "Set aside"
    for findings, verdict in (
        (found.findings[suspect], treated),
        (found.doubts, DOUBTED),
        (found.findings[~suspect], "Left out"),
    ):
        for sentence in replace(found, findings=findings).sentences(since, most):
            warn(f"{verdict}: {sentence}")
    return found.believed if settings.keep_suspect else found.network, found


def _applicable(exclusions: Sequence[Exclusion], network: xr.Dataset) -> list[Exclusion]:
    """A standing exclusion may name what today's files lack, or what the fit does not use."""
    stations = {"*", *network["station"].values}
    variables = {None, *network.data_vars}
    return [each for each in exclusions if each.station in stations and each.variable in variables]


def require_fitted_scale(fit: NetworkFit, network: xr.Dataset) -> None:
    """Refuse files that are in other units throughout, which screening cannot detect."""
    if (recent := fit._recent) is None:
        return
    recent = recent.sel(time=slice(times_of(recent)[-1] - HISTORY, None))
    last_week = network.sel(time=slice(times_of(network)[-1] - 7 * DAY, None))
    for name in fit._pollutants:
        pair = station_values(last_week, name), recent[name].values
        if min(np.isfinite(values).sum() for values in pair) < (3 if fit._step == DAY else 24):
            continue
        new, old = (float(np.nanquantile(values, 0.9)) for values in pair)
        # The fit's last days may be the ones in the wrong unit, and these files their correction.
        parts = (part for part in np.array_split(pair[1], 10) if np.isfinite(part).any())
        levels = old, float(np.median([np.nanquantile(part, 0.9) for part in parts]))
        if old > 0 and not any(at / _OTHER_UNITS < new < at * _OTHER_UNITS for at in levels):
            raise ExceedanceError(
                f"{label(name)} is on another scale than in the fit: a tenth of the last week's "
                f"readings are above {new:.3g} {network[name].attrs['units']}, against {old:.3g} "
                "in the fit's last weeks. Check the files' units, or give --keep-suspect."
            )
