"""The demonstrator of Dorling et al. (Section 5): warnings that follow a slider of costs."""

import pandas as pd

from exceedance.posterior.verification.decisions import cost_threshold
from exceedance.posterior.verification.evaluation import Evaluation
from exceedance.reporting.document import Widget
from exceedance.reporting.wording import with_units

# How many times as costly the dearer mistake is.
_STOPS = (1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 100)


def cost_slider(
    evaluation: Evaluation, first: str, *, false_alarm: float = 1, miss: float = 1
) -> Widget:
    """It opens on the model `first` and these costs. The page needs no network."""
    pairs = [(1, 1), *((1, s) for s in _STOPS), *((s, 1) for s in _STOPS), (false_alarm, miss)]
    stops = {cost_threshold(false_alarm=a, miss=b): (a, b) for a, b in pairs}
    levels = sorted(stops, reverse=True)
    forecasts = evaluation.forecasts
    observed = evaluation.observed
    models = []
    for name in evaluation.names:
        own = forecasts.sel(model=name)
        # Probabilities keep every digit, so that the page and the tables decide alike.
        model = {"name": name, "probability": own["probability"].values.tolist()}
        if name in evaluation.concentration_names:
            model["mean"] = _short(own["draws"].mean("draw").to_series())
            model["sd"] = _short(own["draws"].std("draw").to_series())
        models.append(model)
    data = {
        "models": models,
        "first": evaluation.names.index(first),
        "stops": [
            {"level": level, "falseAlarm": stops[level][0], "miss": stops[level][1]}
            for level in levels
        ],
        "start": levels.index(cost_threshold(false_alarm=false_alarm, miss=miss)),
        "days": observed.index.strftime("%Y-%m-%d").tolist(),
        "folds": forecasts["fold"].values.tolist(),
        "observed": _short(observed),
        "occurred": evaluation.occurred.astype(int).tolist(),
        "threshold": evaluation.threshold,
        "label": with_units(forecasts.attrs["target"], forecasts.attrs["units"]),
    }
    return Widget("cost_slider.html", data)


def _short(values: pd.Series) -> list[float]:
    return [float(f"{value:.4g}") for value in values]
