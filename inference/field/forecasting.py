"""The days that a forecast of `SpaceTimeGP` rests on, and its paths at the stations."""

from collections import deque
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from exceedance.inference.field import known
from exceedance.inference.forecasting.request import ForecastRequest, require_room
from exceedance.models.draws import stream
from exceedance.models.field import kalman
from exceedance.models.field.analogues import LEAD_IN, Analogues
from exceedance.models.field.design import FieldDesign
from exceedance.models.field.model import SpaceTimeGP
from exceedance.models.field.parameters import FieldParameters
from exceedance.models.field.terms import network_means
from exceedance.models.field.training import FieldTraining
from exceedance.models.inputs.limits import Limits
from exceedance.monitoring.timeaxis import DAY, times_of

_KEPT_STATES = 4


def forecast_design(
    model: SpaceTimeGP,
    training: FieldTraining,
    kept: xr.Dataset,
    limits: dict[str, Limits],
    request: ForecastRequest,
) -> tuple[FieldDesign, Analogues]:
    days = request.known
    times = request.times
    guidance = request.archive
    now = request.issued_by
    start = times[0]
    first, last = times_of(kept)[[0, -1]]
    since = min(start, last + DAY)  # the fit carries the guidance of earlier days
    if (read := request.latest) < first:
        first = since = times_of(days)[0]
    # Days whose readings have yet to come are drawn too, since the next ones follow them.
    drawn = max(read + DAY, start - LEAD_IN * DAY)
    span = pd.date_range(min(first, drawn - LEAD_IN * DAY), times[-1], name="time", unit="ns")
    days = known.continued(model, training, days, kept.sel(time=slice(None, start - DAY)), span)
    days = known.with_guidance(model, training, days, guidance, days, limits, since, now, start)
    known.warn_of_missing_inputs(
        training,
        days.sel(time=slice(start - DAY, None)),
        "The paths take it from past days of the season, and are wider.",
    )
    means = network_means(training, days.sel(time=slice(drawn - LEAD_IN * DAY, None)))
    design = FieldDesign(training, model.pollutant, days, slice(span.get_loc(drawn), len(span)))
    return design, Analogues(training, means, network_means(training, kept))


class StationForecaster:
    """It caches the filter's last states, so that a backtest passes through its days only once."""

    def __init__(self, parameters: FieldParameters) -> None:
        self.parameters = parameters
        self.process = parameters.process(np.empty((0, 2)))
        self._states: deque[tuple[np.ndarray, kalman.State]] = deque(maxlen=_KEPT_STATES)

    def paths(self, design: FieldDesign, analogues: Analogues, draws: int, seed: int) -> np.ndarray:
        """On (chain, draw, time, station)."""
        shares = self.parameters.shares(draws)
        rng = stream(seed, "field forecast")
        terms = design.terms.during(design.rows)
        count = int(shares.max())
        require_room(draws * design.roots[design.rows].size)
        process = replace(self.process, spread=self.parameters.spread(design.season))
        state = self._state(design, process)
        simulated_ahead = kalman.simulated_ahead(process.during(design.rows), state, count, rng)
        days = zip(simulated_ahead, self.parameters.means(terms), strict=True)
        drawn = np.stack(
            [(own.mT + mean[:, None]).astype(np.float32) for own, mean in days], axis=2
        )
        for paths, beta in zip(drawn, self.parameters.values["beta"], strict=True):
            paths += analogues.additions(terms, beta, paths.mean(axis=2).T, rng).T[..., None]
        roots = drawn[np.arange(count) < shares.reshape(-1, 1)]
        return design.concentrations(roots).reshape(len(shares), -1, *roots.shape[1:])

    def _state(self, design: FieldDesign, process: kalman.Process) -> kalman.State:
        """Of the first day that is asked for."""
        past = slice(design.rows.start)
        roots = design.roots[past]
        terms = design.terms.during(past)
        # The cache's key: one draw's residuals change with any reading, term or season.
        fingerprint = (roots - terms.mean(self.parameters.values["beta"][0])) / process.spread[
            0, past, None
        ]
        done = 0
        state = process.start()
        for earlier, after in list(self._states):
            if done < len(earlier) and np.array_equal(
                earlier, fingerprint[: len(earlier)], equal_nan=True
            ):
                done = len(earlier)
                state = after
        if done < len(fingerprint):
            departures = roots[done:, None] - self.parameters.means(terms.during(slice(done, None)))
            days = kalman.filtered(process.during(slice(done, None)), departures[..., None], state)
            for number, day in enumerate(days, done + 1):
                state = day.after
                # The last days may yet change, as late readings come in.
                if len(fingerprint) - number < _KEPT_STATES:
                    self._states.append((fingerprint[:number], state))
        return state
