"""The terms of the days' regressions, and the groups whose coefficients share a scale."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from exceedance.models.forecaster.days import runs
from exceedance.models.forecaster.days.past import HISTORY, Past, spans_of
from exceedance.models.forecaster.days.series import station_summaries
from exceedance.models.forecaster.hours.terms import SEASON, season
from exceedance.models.forecaster.inputs import ForecasterTraining

WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
BASIS_FUNCTIONS = 100
NETWORK_DEPARTURE = "network's departure"

type Groups = dict[str, str | None]  # by term; None if it is no term of the mean
type Combinations = dict[str, dict[str, float]]  # by name, the weights of some inputs


@dataclass(frozen=True)
class Terms:
    """*Inputs* are measured, or imputed. The terms are the inputs and functions of them."""

    training: ForecasterTraining

    @cached_property
    def _spans(self) -> list[str]:
        if self.training.daily:
            return ["last day"]
        return [f"hours {near}-{far} before" for near, far in spans_of(False)]

    @cached_property
    def _history(self) -> list[str]:
        return [f"{kind} {term}" for kind in station_summaries(self.training) for term in HISTORY]

    @cached_property
    def inputs(self) -> Groups:
        """The network's: the calendar, `Past.network` and `GuidanceTerms.network`."""
        training = self.training
        kinds = station_summaries(self.training)
        # With less than a year, a level or a season would be learnt as a trend.
        yearly = training.seasonal
        found: Groups = {"intercept": "intercept"}
        found |= dict.fromkeys(SEASON, "season" if yearly else None)
        found |= dict.fromkeys(WEEK, "weekday")
        found |= dict.fromkeys(self._history, "last days")
        found["latest"] = "last hour"
        found |= {f"usual {kind}": "level" if yearly else None for kind in kinds}
        found |= dict.fromkeys(("volatility", "stations' volatility"))
        for name in training.signals:
            kind = "pollutants" if name in training.pollutants else "covariates"
            found |= {f"{name} {span}": f"past: {kind}, {span}" for span in self._spans}
        for name in training.guidance:
            found |= {f"guidance {name} {t}": f"guidance: {name}" for t in runs.NETWORK_TERMS}
        return found

    @cached_property
    def pollutant_inputs(self) -> np.ndarray:
        """Which inputs are of the pollutants themselves."""
        groups = ["last days", "last hour", *(f"guidance: {p}" for p in self.training.pollutants)]
        return np.array([group in groups for group in self.inputs.values()])

    @cached_property
    def station_inputs(self) -> Groups:
        """`Past.stations` and `GuidanceTerms.stations`."""
        found: Groups = dict.fromkeys(self._history, "last days")
        found |= dict.fromkeys(self._spans, "last hour")
        found |= dict.fromkeys(["offset", "range"][: 2 - self.training.daily], "level")
        found |= dict.fromkeys(("volatility", "gaps"))
        if self.training.guided_pollutants:
            found |= {f"guidance {term}": "guidance" for term in runs.STATION_TERMS}
        return found

    def stacked(
        self, days: pd.DatetimeIndex, past: Past, guidance: runs.GuidanceTerms | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The inputs on (pollutant, day, input) and on (pollutant, day, station, input)."""
        weekdays = days.day_of_week.values[:, None] == np.arange(7)
        calendar = np.c_[np.ones(len(days)), season(days), weekdays]
        network = [calendar[:, None], past.network]
        stations = [past.stations]
        if guidance is not None:
            network.append(guidance.network[:, None])
            stations += [guidance.stations] if self.training.guided_pollutants else []
        network = [np.broadcast_to(v, (*past.level.shape[:2], v.shape[-1])) for v in network]
        return np.dstack(network).swapaxes(0, 1), np.concatenate(stations, -1).swapaxes(0, 1)

    # Sums of the inputs, from which the other terms are made.

    def _identity(self, *names: str) -> Combinations:
        return {name: {name: 1} for name in names}

    @cached_property
    def _year(self) -> Combinations:
        return self._identity(*SEASON[:2]) if self.training.seasonal else {}

    @cached_property
    def _level(self) -> Combinations:
        return self._identity(f"usual {station_summaries(self.training)[0]}")

    @cached_property
    def _latest(self) -> Combinations:
        return self._identity("latest", self._history[0])

    @cached_property
    def _recent(self) -> Combinations:
        spans = self._spans[:2]
        return {
            f"recent {name}": {f"{name} {span}": 1 / len(spans) for span in spans}
            for name in self.training.signals
        }

    def _guided(self, label: str, weights: np.ndarray) -> Combinations:
        return {
            f"guidance {name} {label}": {
                f"guidance {name} {part}": weight
                for part, weight in zip(runs.PARTS, weights, strict=True)
            }
            for name in self.training.guidance
        }

    @cached_property
    def _guided_means(self) -> Combinations:
        return self._guided("mean", np.full(8, 1 / 8))

    @cached_property
    def _interacting(self) -> Combinations:
        """Their effects change with the season."""
        return self._latest | (self._guided_means if self.training.seasonal_guidance else {})

    @cached_property
    def _kernel_inputs(self) -> Combinations:
        """The inputs of the basis functions. A variable's many parts are weighted down."""
        found = self._year | self._latest
        found |= self._identity(*(f"usual {kind}" for kind in station_summaries(self.training)))
        if self.training.seasonal_guidance:
            parts = runs.NETWORK_TERMS[:10]
            names = [f"guidance {n} {part}" for n in self.training.guidance for part in parts]
            many = self._recent | self._identity(*names)
        else:
            spans = self._spans[:3]
            many = self._identity(*(f"{n} {span}" for n in self.training.signals for span in spans))
        return found | {n: {k: 0.6 * w for k, w in v.items()} for n, v in many.items()}

    @cached_property
    def _spread(self) -> Combinations:
        return self._year | self._level | self._guided_means

    @cached_property
    def _local(self) -> dict[str, Combinations]:
        """By group, the terms in which each station has a coefficient of its own."""
        courses = self._guided("course", np.repeat([-0.5, 0, 0, 0.5], 2))
        return {
            "intercept": self._identity("intercept"),
            "season": self._year | (self._level if self.training.seasonal else {}),
            "weekday": self._identity("Saturday", "Sunday"),
            "past": self._latest | self._recent,
            "guidance": self._guided_means | courses,
        }

    @cached_property
    def matrices(self) -> dict[str, np.ndarray]:
        """From the inputs to each set of sums, on (input, sum)."""
        sets = {
            "linear": self._identity(*(name for name, group in self.inputs.items() if group)),
            "year": self._year,
            "interacting": self._interacting,
            "curved": self._kernel_inputs,
            "spread": self._identity("volatility", "latest") | self._spread,
            "station spread": self._identity("stations' volatility") | self._spread,
            "local": {n: v for group in self._local.values() for n, v in group.items()},
        }
        return {
            key: np.array([[v.get(name, 0) for v in sums.values()] for name in self.inputs], float)
            for key, sums in sets.items()
        }

    # The terms of each part of the model, as `scaling.Design` holds them.

    @cached_property
    def network(self) -> dict[str, str]:
        found = {name: group for name, group in self.inputs.items() if group}
        found |= {f"{a} × {b}": "interactions" for a in self._year for b in self._interacting}
        count = BASIS_FUNCTIONS if self.training.seasonal else 0
        return found | {f"basis function {k + 1}": "curves" for k in range(count)}

    @cached_property
    def pooled(self) -> dict[str, str]:
        """The last is made of the network's departure on the day itself, and is not in `Design`."""
        found = {name: group for name, group in self.station_inputs.items() if group}
        # Stations with a like offset, such as those at roads, respond alike.
        found |= {f"offset × {name}": "interactions" for name in list(self.local)[1:-1]}
        return found | {f"offset × {NETWORK_DEPARTURE}": "network"}

    @cached_property
    def local(self) -> dict[str, str]:
        """Each station's own terms. The last is made in the graph, as for `pooled`."""
        found = {name: group for group, sums in self._local.items() for name in sums}
        return found | {NETWORK_DEPARTURE: "network"}

    @cached_property
    def network_spread(self) -> list[str]:
        return ["volatility", "latest", *self._spread, "imputed guidance"]

    @cached_property
    def station_spread(self) -> list[str]:
        """The terms of a station's log scale. The last is made in the graph."""
        own = ["offset", "volatility", "gaps"]
        return [*own, "stations' volatility", *self._spread, NETWORK_DEPARTURE]


def group_numbers(groups: dict[str, str]) -> tuple[np.ndarray, list[str]]:
    """Each term's group as a position among the groups' names."""
    numbers, names = pd.factorize(np.array(list(groups.values())))
    return numbers, names.tolist()
