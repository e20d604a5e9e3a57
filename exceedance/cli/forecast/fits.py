"""The two kinds of fit that the command takes: a network's, and a next-day regression's."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from exceedance.core.errors import ExceedanceError

if TYPE_CHECKING:
    from exceedance.inference.forecasting.operation.issued import Issued


def is_of_network(
    fit: Any, threshold: float | None, archive: Path | None, weather: list[str] | None
) -> bool:
    """Whether the fit forecasts a network's paths, and not one station's next day."""
    from exceedance.inference.forecasting.fit import NetworkFit

    if isinstance(fit, NetworkFit):
        if threshold is not None:
            raise ExceedanceError("--threshold is for a next-day regression. Use --standard.")
        if weather:
            raise ExceedanceError(
                "--weather is for a next-day regression, since a network's forecast must allow "
                "for the errors of a weather forecast. Fit with guidance (the key guidance of a "
                'study of kind = "forecast"), and give the file as --guidance.'
            )
        return True
    from exceedance.inference.regression.fit import RegressionFit  # slow, with scipy.stats

    if not isinstance(fit, RegressionFit):
        raise ExceedanceError(
            f"A fit of {type(fit.model).__name__} does not forecast from files. Use the fit.nc of "
            'a study of kind = "forecast" or "next-day".'
        )
    if archive is not None:
        raise ExceedanceError("--archive keeps a network's forecasts, not a regression's.")
    return False


def forecast_values(fit: Any, network: Any, of_network: bool) -> Any:
    """The files' pollutants that the fit forecasts, in the statistic that it forecasts."""
    from exceedance.monitoring.daily.statistic import network_of_days
    from exceedance.monitoring.timeaxis import HOUR

    if of_network:
        statistics = dict.fromkeys(fit._pollutants, getattr(fit.model, "statistic", None))
    else:
        statistics = {fit.model.target: fit.training.statistic}
    values = network[[name for name in statistics if name in network]]
    return values if of_network and fit._step == HOUR else network_of_days(values, statistics)


def issue(fit: Any, network: Any, settings: Any, level: float | None, of_network: bool) -> "Issued":
    if of_network:
        from exceedance.inference.forecasting.operation.issue import issue_forecast

        return issue_forecast(fit, network, settings)
    from exceedance.inference.forecasting.operation.next_day import issue_next_day

    return issue_next_day(fit, network, settings, level)
