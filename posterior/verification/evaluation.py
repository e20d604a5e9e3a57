"""Several forecasters' forecasts of the same held-out days, and every table made from them."""

import html
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy  # which loads its slow `stats` only on use
import xarray as xr

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.monitoring.daily.days import season_labels
from exceedance.posterior.law.allowance import allowance_risk, days_above
from exceedance.posterior.verification import decisions, scores
from exceedance.posterior.verification.differences import score_differences
from exceedance.posterior.verification.quality import quality

SUMMER = (4, 5, 6, 7, 8, 9)
# The scores whose higher values are the better.
_GAINS = ("log_occurrence", "log_concentration", "roc_area", "quality")
_LOSSES = ("brier", "crps", "mse", "mae", "loss")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The result of `ex.evaluate`: several forecasters' forecasts of the same held-out days.

    Attributes
    ----------
    forecasts : xarray.Dataset
        `observed` and `fold` on time; `draws` on (model, draw, time); and on (model, time) the
        `probability` above the threshold, the `point` forecast, the `log_density` of what was
        observed, and the `constant_sd` of the training errors. It can be kept with `to_netcdf`.
    """

    forecasts: xr.Dataset

    @property
    def threshold(self) -> float:
        """The concentration above which a day exceeds."""
        return float(self.forecasts.attrs["threshold"])

    @property
    def names(self) -> list[str]:
        """The forecasters: the models and the baselines."""
        return [str(name) for name in self.forecasts["model"].values]

    @property
    def concentration_names(self) -> list[str]:
        """The forecasters that give concentrations, as logistic models do not."""
        given = self.forecasts["point"].notnull().any("time").values
        return [name for name, gives in zip(self.names, given, strict=True) if gives]

    @property
    def notes(self) -> list[str]:
        """What was left out or assumed."""
        return self.forecasts.attrs["notes"].splitlines()

    @property
    def problems(self) -> list[str]:
        """The fits that did not converge."""
        return self.forecasts.attrs["problems"].splitlines()

    @property
    def observed(self) -> pd.Series:
        """The target's value on each held-out day."""
        return self.forecasts["observed"].to_series()

    @property
    def occurred(self) -> pd.Series:
        """Whether each held-out day was above the threshold."""
        return self.observed > self.threshold

    @property
    def probabilities(self) -> pd.DataFrame:
        """Of exceeding the threshold: a row for each day, a column for each forecaster."""
        return self.forecasts["probability"].to_pandas().T

    def draws(self, name: str) -> xr.Dataset:
        """A forecaster's held-out draws, as `ex.posterior` takes them.

        Parameters
        ----------
        name : str
            One of `names`.

        Returns
        -------
        xarray.Dataset
            One-step draws on (chain, draw, time, station). A logistic model's are 1 or 0.
        """
        require_choice("model", name, self.names)
        own = self.forecasts.sel(model=name)
        attrs = self.forecasts.attrs
        values = own["draws"].reset_coords(drop=True).expand_dims("chain")
        values = values.expand_dims(station=[attrs["station"]], axis=-1)
        values.attrs = {key: attrs[key] for key in ("units", "statistic")}
        values.attrs |= {} if name in self.concentration_names else {"threshold": self.threshold}
        return xr.Dataset({attrs["target"]: values}, attrs={"kind": "one-step"})

    @cached_property
    def daily_scores(self) -> xr.Dataset:
        """Each score on (model, time). A logistic model has none for the concentration."""
        f = self.forecasts
        threshold = self.threshold
        y = f["observed"]
        point = f["point"]
        sd = f["constant_sd"]
        occurred = (y > threshold).broadcast_like(point)
        observed = y.broadcast_like(point).reset_coords(drop=True)
        of_draws = scores.score_draws(f["draws"], observed).where(point.notnull())
        margin = (2 * occurred - 1) * (point - threshold) / sd
        found = {
            "brier": scores.brier_score(f["probability"], occurred),
            "log_occurrence": -scores.log_score(f["probability"], occurred),
            "log_concentration": f["log_density"],
            "log_occurrence_constant": xr.apply_ufunc(scipy.stats.norm.logcdf, margin),
            "log_concentration_constant": xr.apply_ufunc(
                scipy.stats.norm.logpdf, observed, point, sd
            ),
            "crps": of_draws["crps"],
            "bias": of_draws["error"],
            "mse": of_draws["error"] ** 2,
            "mae": abs(of_draws["error"]),
            "coverage": of_draws["covered"],
            "quality": quality(point, observed, threshold=threshold)
            if threshold > 0
            else point * np.nan,
        }
        bare = {name: values.reset_coords(drop=True) for name, values in found.items()}
        return xr.Dataset(bare).drop_attrs().transpose("model", "time")

    def table(self, by: str | None = None) -> pd.DataFrame:
        """Every score of every forecaster.

        Parameters
        ----------
        by : {"fold", "season"}, optional
            Splits the days. The seasons are April to September and October to March.

        Returns
        -------
        pandas.DataFrame
            A row for each forecaster, within each group: `roc_area`, `brier`, the log-likelihoods
            of occurrence and of concentration (also with constant variance), `crps`, `bias`,
            `rmse`, `mae`, `coverage`, `quality`, and the numbers of `days` and `exceedances`.
            Log-likelihoods are sums, and the other scores means. `coverage` is that of 90%
            intervals. `roc_area` is NaN for a group in which no day exceeds, or every day.
        """
        require_choice("grouping", by, (None, "fold", "season"))
        if by is None:
            return self._table(np.ones(len(self.observed), bool))
        if by == "season" and not self.forecasts.attrs["dated"]:
            raise ExceedanceError("Seasons need dates, in the index or in a column named 'date'.")
        summer = self.observed.index.month.isin(SUMMER)
        seasons = np.where(summer, "Apr–Sep", "Oct–Mar")
        labels = self.forecasts["fold"].values if by == "fold" else seasons
        return pd.concat({str(g): self._table(labels == g) for g in np.unique(labels)}, names=[by])

    def _table(self, rows: np.ndarray) -> pd.DataFrame:
        daily = self.daily_scores.isel(time=rows)
        occurred = self.occurred[rows]
        table = daily.mean("time", skipna=False).to_dataframe()
        sums = [name for name in table.columns if name.startswith("log_")]
        table[sums] *= len(occurred)
        table["mse"] **= 0.5
        areas = [
            scores.roc_area(chance, occurred) for _, chance in self.probabilities[rows].items()
        ]
        table.insert(0, "roc_area", areas)
        return table.rename(columns={"mse": "rmse"}).assign(
            days=len(occurred), exceedances=occurred.sum()
        )

    def differences(
        self,
        score: str = "brier",
        reference: str | None = None,
        *,
        false_alarm: float = 1,
        miss: float = 1,
        block: int | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Each forecaster's mean score minus the best's, with a block-bootstrap interval.

        Parameters
        ----------
        score : str, default "brier"
            "brier", "log_occurrence", "roc_area", "loss", "log_concentration", "crps", "mse", "mae"
            or "quality".
        reference : str, optional
            The forecaster to compare with, instead of the best.
        false_alarm, miss : float, default 1
            The costs of a false alarm and of a miss, for "loss".
        block : int, optional
            How many consecutive days are resampled together; by default twice the cube root of
            their number.
        prob : float, default 0.95
            The interval's probability.

        Returns
        -------
        pandas.DataFrame
            The table of `ex.posterior.score_differences`, best first.
        """
        require_choice("score", score, (*_LOSSES, *_GAINS))
        if score == "loss":
            level = decisions.cost_threshold(false_alarm=false_alarm, miss=miss)
            errors = (self.probabilities >= level).ne(self.occurred, axis=0)
            values = errors.mul(np.where(self.occurred, miss, false_alarm), axis=0).astype(float)
        elif score == "roc_area":
            values = _area_terms(self.probabilities, self.occurred)
        else:
            values = self.daily_scores[score].dropna("model", how="all").to_pandas().T
        gain = score in _GAINS
        table = score_differences(-values if gain else values, reference, block=block, prob=prob)
        if gain:
            flipped = 0 - table[["mean", "difference", "upper", "lower"]].to_numpy()
            table[["mean", "difference", "lower", "upper"]] = flipped
        return table.sort_values("mean", ascending=not gain, kind="stable")

    def verdict(self, score: str = "brier") -> str:
        """Which forecaster is best by a score, or that there is no clear winner.

        Parameters
        ----------
        score : str, default "brier"
            As in `differences`.

        Returns
        -------
        str
            A sentence, by the 95% intervals of `differences`.
        """
        table = self.differences(score)
        best = table.index[0]
        close = table.index[table["verdict"] == "no clear difference"]
        if close.empty:
            return f"{best} is clearly the best."
        return f"No clear winner: {best} leads, but not clearly ahead of {', '.join(close)}."

    def warnings(self, *, false_alarm: float = 1, miss: float = 1) -> pd.DataFrame:
        """Each forecaster's hits, misses, false alarms and loss.

        Parameters
        ----------
        false_alarm, miss : float, default 1
            The costs c_fp of a false alarm and c_fn of a miss, above zero.

        Returns
        -------
        pandas.DataFrame
            A row of `ex.posterior.warning_summary` for each forecaster.
        """
        costs = {"false_alarm": false_alarm, "miss": miss}
        table = self.probabilities.apply(
            decisions.warning_summary, args=(self.occurred,), **costs
        ).T
        return table.astype(dict.fromkeys(table.columns[:6], int))

    def mcnemar(self, *, false_alarm: float = 1, miss: float = 1) -> pd.DataFrame:
        """McNemar's test for each pair of forecasters.

        Parameters
        ----------
        false_alarm, miss : float, default 1
            The costs that set the probability from which each warns.

        Returns
        -------
        pandas.DataFrame
            The table of `ex.posterior.mcnemar`.
        """
        costs = {"false_alarm": false_alarm, "miss": miss}
        return decisions.mcnemar(self.probabilities, self.occurred, **costs)

    def season_counts(
        self, name: str, by: str = "year", allowed: int | None = None
    ) -> pd.DataFrame:
        """A forecaster's exceedance days in each season, beside those observed.

        Parameters
        ----------
        name : str
            One of `names`.
        by : {"year", "winter"}, default "year"
            The season. A winter runs from July to June.
        allowed : int, optional
            The number of days that are allowed.

        Returns
        -------
        pandas.DataFrame
            For each season the count's `mean`, its 90% interval from `lower` to `upper`, the days
            `assessed` and the count `observed`. With `allowed` also `over_allowance`, the share of
            draws above it.
        """
        require_choice("season", by, ("year", "winter"))
        counts = days_above(self.draws(name), self.threshold, by=by).squeeze("station", drop=True)
        seen = self.occurred.groupby(season_labels(self.observed.index, by)).sum()
        table = allowance_risk(counts, allowed or 0).rename(index=str).assign(observed=seen)
        return table.drop(columns="over_allowance") if allowed is None else table

    def _heading(self) -> str:
        attrs = self.forecasts.attrs
        head = (
            f"{attrs['scheme']}: {len(self.observed)} days, {self.occurred.sum()} with "
            f"{attrs['target']} above {self.threshold:g}"
        )
        return "\n  ".join([head, *self.notes, *self.problems])

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.table().to_string(float_format='{:.5g}'.format)}"

    def _repr_html_(self) -> str:
        table = self.table().to_html(float_format="{:.5g}".format, na_rep="–")
        return f'<pre style="white-space: pre-wrap">{html.escape(self._heading())}</pre>{table}'


def _area_terms(probabilities: pd.DataFrame, occurred: pd.Series) -> pd.DataFrame:
    """A term for each day whose mean is the area under the ROC curve, and varies as that does.

    They are DeLong's placements: the share of the other class that a day is ranked rightly with.
    """
    rate = occurred.mean()
    if rate in (0, 1):
        raise ExceedanceError("The area under the ROC curve needs days that exceed and others.")
    others_below = probabilities.rank() - probabilities.groupby(occurred).rank()
    above = others_below / (~occurred).sum()
    placements = above.where(occurred, 1 - others_below / occurred.sum(), axis=0)
    area = above[occurred].mean()
    return area + (placements - area).div(np.where(occurred, rate, 1 - rate), axis=0)
