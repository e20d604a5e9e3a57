"""Backward selection by Wald test (Stadlober et al., Section 3.2)."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from exceedance.core.errors import ExceedanceError, require_choice
from exceedance.inference.fitting import fit
from exceedance.inference.regression.fit import RegressionFit
from exceedance.models.regression.predictor import Regression
from exceedance.models.regression.terms import contains, input_matrix
from exceedance.monitoring.daily.days import DaysLike, as_days
from exceedance.monitoring.timeaxis import Period


@dataclass(frozen=True, eq=False)
class Selection:
    """The result of `select_terms`.

    Attributes
    ----------
    fit, full : RegressionFit
        The reduced fit and the full one, both by maximum likelihood on the same days.
    steps : pandas.DataFrame
        The test that dropped each group.
    test : pandas.Series
        The Wald test, in the full model, of all that was dropped. The reduced model is
        sufficient unless it rejects.
    """

    fit: RegressionFit
    full: RegressionFit
    steps: pd.DataFrame
    test: pd.Series

    @property
    def model(self) -> Regression:
        """The reduced model."""
        return self.fit.model


def select_terms(
    model: Regression,
    data: DaysLike,
    *,
    period: Period = None,
    alpha: float = 0.05,
    together: Sequence[Sequence[str]] | None = None,
    needs: Mapping[str, str] | None = None,
    keep: Sequence[str] = (),
) -> Selection:
    """Drop the least significant group of covariates, until all are significant at `alpha`.

    Parameters
    ----------
    model : Model
        A linear regression, with all the candidate covariates.
    data : pandas.DataFrame
        A table with a row a day.
    period : str or (first, last), optional
        The days to fit.
    alpha : float, default 0.05
        The significance level.
    together : list of list of str, optional
        Groups that enter or leave as one. By default, each pair NAME_sin and NAME_cos.
    needs : mapping, optional
        Covariates that leave when another does. By default, `sunday` with `weekend`. An
        interaction always leaves with any of its factors.
    keep : list of str
        Covariates that are never dropped.

    Returns
    -------
    Selection
    """
    if not isinstance(model, Regression) or model.hidden_units:
        raise ExceedanceError(
            'Selection is for linear daily models. A network prunes itself with method="map".'
        )
    if not 0 < alpha < 1:
        raise ExceedanceError(f"The level alpha must lie between 0 and 1, not {alpha!r}.")
    terms = model.covariates
    keep = [keep] if isinstance(keep, str) else keep
    if together is None:
        cosines = {term: re.sub(r"_sin(?=:|$)", "_cos", term) for term in terms}
        together = [(term, cos) for term, cos in cosines.items() if cos != term and cos in terms]
    if needs is None:
        needs = {"sunday": "weekend"} if {"sunday", "weekend"} <= set(terms) else {}
    for name in (*keep, *needs, *needs.values(), *(term for group in together for term in group)):
        require_choice("covariate", name, terms)
    # Dropping a covariate must not bring back the days on which it was missing.
    days = as_days(data).during(period)
    full = current = fit(model, days, method="ml", seed=0)
    days = days[pd.DataFrame(input_matrix(days, terms)).notna().all(axis=1).to_numpy()]
    pairs = [(term, other) for term in terms for other in terms if contains(days, term, other)]
    pairs += needs.items()
    steps = {}
    while True:
        left = current.model.covariates
        groups = dict.fromkeys(_leaving_with(term, left, together, pairs) for term in left)
        tests = {group: current.wald_test(group) for group in groups if not set(group) & set(keep)}
        weakest = max(tests, key=lambda group: tests[group]["p_value"], default=None)
        if weakest is None or tests[weakest]["p_value"] <= alpha:
            break
        steps[", ".join(weakest)] = tests[weakest]
        reduced = model._keeping([term for term in left if term not in weakest])
        current = fit(reduced, days, method="ml", seed=0)
    test = full.wald_test([term for term in terms if term not in left])
    table = pd.DataFrame(list(steps.values()), pd.Index(steps, name="dropped"), test.index)
    return Selection(current, full, table, test)


def _leaving_with(
    term: str, left: list[str], together: Sequence[Sequence[str]], needs: list[tuple[str, str]]
) -> tuple[str, ...]:
    leaving = {term}
    for _ in left:
        leaving |= {other for group in together if leaving & set(group) for other in group}
        leaving |= {other for other, needed in needs if needed in leaving}
    return tuple(name for name in left if name in leaving)
