from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from daily_cases import INPUTS, simulated_days
from scipy import stats
from sklearn.metrics import brier_score_loss, log_loss, roc_auc_score

import exceedance as ex
from exceedance.inference.diagnostics import Convergence

SHARED = {"target": "pm10", "covariates": INPUTS}
MODELS = {
    "linear": ex.GaussianRegression(**SHARED),
    "twin": ex.GaussianRegression(target="pm10", covariates=[*INPUTS, "noise"]),
    "logistic": ex.LogisticRegression(**SHARED, threshold=95),
}


@pytest.fixture(scope="module")
def days():
    return simulated_days("gaussian", 1096)


@pytest.fixture(scope="module")
def result(days):
    return ex.evaluate(MODELS, days, method="ml", seed=1)


def test_each_year_is_forecast_from_the_others(result, days):
    held = days.index.year == 2020
    x = sm.add_constant(days[INPUTS])
    theirs = sm.OLS(days["pm10"][~held], x[~held]).fit()
    given = stats.norm(theirs.predict(x[held]), np.sqrt(theirs.scale))
    np.testing.assert_allclose(result.probabilities["linear"][held], given.sf(95), atol=1e-9)
    row = result.table("fold").loc["2020", "linear"]
    assert row["log_concentration"] == pytest.approx(given.logpdf(days["pm10"][held]).sum())
    assert row["rmse"] == pytest.approx(
        np.sqrt(((given.mean() - days["pm10"][held]) ** 2).mean()), rel=0.01
    )


def test_scores_are_scikit_learns_and_the_baselines_are_there(result):
    table = result.table()
    assert list(table.index) == [*MODELS, "persistence", "climatology"]
    for name, chance in result.probabilities.items():
        assert table.loc[name, "brier"] == pytest.approx(brier_score_loss(result.occurred, chance))
        assert table.loc[name, "roc_area"] == pytest.approx(roc_auc_score(result.occurred, chance))
        loss = log_loss(result.occurred, chance, normalize=False)
        assert table.loc[name, "log_occurrence"] == pytest.approx(-loss)
    # The days are independent, so both baselines are calibrated, and persistence is the worse.
    np.testing.assert_allclose(table["coverage"].dropna(), 0.9, atol=0.03)
    assert table["crps"]["linear"] < table["crps"]["climatology"] < table["crps"]["persistence"]
    assert table.loc["linear", "crps"] == pytest.approx(8 / np.sqrt(np.pi), rel=0.06)


def test_no_clear_winner_is_an_answer(result):
    verdicts = result.differences("crps", "linear")["verdict"]
    assert verdicts["twin"] == "no clear difference"
    assert verdicts["climatology"] == "worse"
    assert result.verdict("crps").startswith("No clear winner")
    areas = result.differences("roc_area")["mean"]
    np.testing.assert_allclose(areas, result.table()["roc_area"][areas.index])


def test_a_test_period_teaches_the_models_nothing(days):
    split = {"test": ("2021-01-01", None), "threshold": 95, "method": "ml", "seed": 1}
    changed = days.assign(pm10=days["pm10"].where(days.index.year < 2021, days["pm10"] + 30))
    first, second = (ex.evaluate(MODELS, table, **split).probabilities for table in (days, changed))
    pd.testing.assert_frame_equal(*(p.drop(columns="persistence") for p in (first, second)))
    with pytest.raises(ex.ExceedanceError, match="overlap"):
        ex.evaluate(MODELS, days, train=(None, "2021-01-01"), **split)


def test_a_fold_without_an_exceedance_has_no_roc_area_but_counts(days):
    calm = days.assign(
        pm10=days["pm10"].where(days.index.year != 2020, days["pm10"].clip(upper=94))
    )
    result = ex.evaluate(MODELS, calm, method="ml", seed=1)
    by_fold = result.table("fold")
    assert by_fold.loc["2020", "roc_area"].isna().all()
    assert by_fold.loc["2020", "brier"].notna().all()
    assert "in 2020: no ROC area" in " ".join(result.notes)


def test_a_fold_that_cannot_be_fitted_is_named(days):
    rare = days.assign(
        pm10=days["pm10"].where(days.index.year == 2020, days["pm10"].clip(upper=94))
    )
    with pytest.raises(ex.ExceedanceError, match="logistic, without 2020: No training day exceeds"):
        ex.evaluate(MODELS, rare, method="ml", seed=1)


def test_each_fold_that_has_not_converged_is_listed(days, result, monkeypatch):
    def diverging(*arguments, **options):
        fit = ex.fit(*arguments, **options)
        convergence = Convergence(r_hat={"beta": 1}, ess={"beta": 1000}, divergences=3)
        return replace(fit, record=fit.record.replace(convergence=convergence))

    monkeypatch.setattr(import_module(ex.evaluate.__module__), "fit", diverging)
    found = ex.evaluate({"linear": MODELS["linear"]}, days, threshold=95, method="ml", seed=1)
    assert found.problems == [
        f"linear, without {year}: The fit has not converged: 3 transitions diverged."
        for year in days.index.year.unique()
    ]
    assert result.problems == []
