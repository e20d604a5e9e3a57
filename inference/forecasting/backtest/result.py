"""What a backtest returns."""

from dataclasses import dataclass, field

import pandas as pd
import xarray as xr

from exceedance.posterior.verification import backtest as backtest_scores
from exceedance.posterior.verification.bands import COLUMNS as BAND_COLUMNS
from exceedance.posterior.verification.bands import band_reliability, band_scores
from exceedance.posterior.verification.warning_scores import COLUMNS, warning_scores


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts of past days by a model, by persistence and by climatology, and what happened.

    Attributes
    ----------
    daily : xarray.Dataset
        `draws` of each day's statistic on (forecaster, pollutant, draw, time), and `observed`.
    hourly : xarray.Dataset
        The scores of each step's highest value, on (forecaster, pollutant, time, lead).
    stations : xarray.Dataset
        The scores of each station's own statistic and `event`, on (pollutant, time, station).
    limits : xarray.Dataset
        Its scores of each limit's statistic at the highest station, on (limit, time).
    cases : pandas.DataFrame
        A row for each day, region, and event or alert: its `probability`, whether it was `warned`
        of, and whether it `occurred`.
    bands : pandas.DataFrame
        With an `index`, a row for each day, station and `band`: its `probability`, its
        `persistence_probability`, and whether it `occurred`.
    """

    daily: xr.Dataset
    hourly: xr.Dataset
    stations: xr.Dataset = field(default_factory=xr.Dataset)
    limits: xr.Dataset = field(default_factory=xr.Dataset)
    cases: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    bands: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=BAND_COLUMNS))

    def summary(self) -> pd.DataFrame:
        """The scores of the daily forecasts, on the days that all forecasters have.

        Returns
        -------
        pandas.DataFrame
            For each pollutant and forecaster: `days`, `crps`, `bias`, `rmse` and the `coverage` of
            90% intervals. In a baseline's row, `difference` is the model's CRPS minus that
            baseline's, with a 95% block-bootstrap interval from `lower` to `upper`, and `model is`
            says what the interval shows.
        """
        return backtest_scores.summary(self.daily)

    def events(self) -> pd.DataFrame:
        """The scores of the probabilities of exceeding each threshold.

        Returns
        -------
        pandas.DataFrame
            For each pollutant, threshold and forecaster: the days above it that `occurred` and were
            `expected`, the `brier` score, `skill` (1 − brier / climatology's), and paired
            differences of Brier scores as in `summary`. Empty without thresholds.
        """
        return backtest_scores.events(self.daily)

    def by_horizon(self) -> pd.DataFrame:
        """The scores of each step's highest value, by lead.

        Returns
        -------
        pandas.DataFrame
            The columns of `summary`, for each pollutant, lead and forecaster. Lead 1 is the
            forecast's first step.
        """
        return backtest_scores.by_horizon(self.hourly)

    def by_station(self) -> pd.DataFrame:
        """The scores of each station's own highest value, or mean, beside its persistence.

        Returns
        -------
        pandas.DataFrame
            For each pollutant and station that measures it: `days`, `crps`, `bias`, `rmse` and
            `coverage`, over the days with 75% of its readings. `fairmode` is FAIRMODE's forecast
            indicator, which should be at most 1; it judges a series of its own, and is NaN for
            other pollutants than O₃, NO₂, PM10 and PM2.5, and for unknown units.

            `persistence_crps` is the station's CRPS under persistence, and `crps_skill` the share
            of it that the model saves. `occurred`, `brier`, `persistence_brier` and `brier_skill`
            score the days on which the station breaks a limit of the `standard`, or for a pollutant
            without such a limit the days above the lowest of its `thresholds`.
        """
        return backtest_scores.by_station(self.stations)

    def fairmode(self) -> pd.DataFrame:
        """Whether the model meets FAIRMODE's objective for forecasts.

        Returns
        -------
        pandas.DataFrame
            For each pollutant that has the indicator: the `stations` that measured 75% of the days,
            those `within` an indicator of 1, and whether the objective is `met`, by 90% of them.
        """
        return backtest_scores.fairmode_objective(self.stations)

    def by_limit(self) -> pd.DataFrame:
        """The model's scores of each limit's own statistic, at the day's highest station.

        Returns
        -------
        pandas.DataFrame
            For each hourly or daily limit of the `standard`: `days`, `crps`, `bias`, `rmse` and
            `coverage`, in the limit's units. Empty without a standard.
        """
        return backtest_scores.by_limit(self.limits)

    def warnings(self) -> pd.DataFrame:
        """The model's hits, misses and false alarms.

        Returns
        -------
        pandas.DataFrame
            For each `kind`, `event` and `region`. An "alert" is one of `alerts`. An "event" is a
            phase, an exceedance or one of `thresholds`, and is warned of from a probability of
            50%. The columns are the `days` scored, those left `undecided` by gaps, those on which
            it `occurred` and was `expected`, `hits`, `misses`, `false_alarms`, the `brier` score,
            and `skill`, the share saved of the score of a constant forecast that knew the rate.
        """
        return warning_scores(self.cases, ["kind", "event", "region"])

    def band_scores(self) -> pd.DataFrame:
        """The scores of the `index`'s bands, beside persistence with its past errors.

        Returns
        -------
        pandas.DataFrame
            For "All stations" and then for each: the `cases`, the ranked probability score `rps`,
            `persistence_rps`, the share of that which is saved, `rps_skill`, and the `hit_rate` of
            the likeliest band. Empty without an index.
        """
        pooled = self.bands.assign(station="All stations")
        return pd.concat([band_scores(cases, ["station"]) for cases in (pooled, self.bands)])

    def band_reliability(self) -> pd.DataFrame:
        """How often the bands occurred, by bin of their probability.

        Returns
        -------
        pandas.DataFrame
            As from `ex.posterior.reliability`, for all bands and stations together.
        """
        return band_reliability(self.bands)

    def __repr__(self) -> str:
        return f"{backtest_scores.description(self.daily)}\n{self.summary().round(2)}"

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.3g}".format, na_rep="")
