"""`exceedance forecast`: the evening's work with a saved fit."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exceedance.cli import daily
from exceedance.cli.flags import Files, option, with_read_flags
from exceedance.cli.own_model import ModelFlag, model_class, model_file
from exceedance.core.errors import ExceedanceError, collecting_doubts
from exceedance.core.files import checksum

if TYPE_CHECKING:
    pass
from exceedance.cli.forecast.fits import forecast_values, is_of_network, issue
from exceedance.cli.forecast.laws import regulations

STALE_STATUS = 3


@with_read_flags
def forecast(
    fit: daily.FitFile,
    files: Files,
    *,
    reading: dict[str, Any],
    out: Annotated[Path | None, option("DIR", "Also write a report, JSON and tables.")] = None,
    archive: Annotated[Path | None, option("DIR", "Also keep the forecast, for verify.")] = None,
    rules: Annotated[str | None, option("NAME", "Alert rules: a preset or TOML file.")] = None,
    standard: Annotated[str | None, option("NAME", "A standard: a preset or TOML file.")] = None,
    index: Annotated[str | None, option("NAME", "eu, us, china, india or a TOML file.")] = None,
    threshold: Annotated[float | None, option("LEVEL", "For a next-day regression.")] = None,
    alert: Annotated[
        list[str] | None, option("RULE", "As phase1=0.3 or today:o3@SW=80%. Repeatable.")
    ] = None,
    title: Annotated[str | None, option("TEXT", "The report's heading.")] = None,
    language: Annotated[
        str | None, option("CODE", "Of the summary and public page: as es, or a .po file.")
    ] = None,
    agency: Annotated[str | None, option("TEXT", "Who issues the public page.")] = None,
    advice: Annotated[Path | None, option("FILE.toml", "Your own health advice, by band.")] = None,
    start: Annotated[str | None, option("TIME", "Forecast as if it were this hour.")] = None,
    hours: Annotated[int | None, option("N", "By default, to the end of tomorrow.", min=1)] = None,
    days: Annotated[int | None, option("N", "Whole days, from tomorrow on.", min=1)] = None,
    max_age: Annotated[float, option("HOURS", "Older input is stale.", min=0)] = 6,
    guidance: daily.Guidance = None,
    weather: Annotated[list[str] | None, option("FILE", "For a next-day regression.")] = None,
    exclude: daily.Exclude = None,
    keep_suspect: daily.KeepSuspect = None,
    afresh: daily.Afresh = False,
    model: ModelFlag = None,
    draws: Annotated[int, option("N", "How many paths.", min=1)] = 1000,
    seed: Annotated[int, option("N", "Seeds the paths.", min=0)] = 1,
    full: Annotated[
        bool, typer.Option("--full", help="Print every station, day and hour.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
) -> None:
    """Tomorrow's probabilities, and the coming hours' or days', from a saved fit and fresh files.

    A fit from a study remembers its settings, and flags override them. If the files are stale the
    forecast is still given, marked as stale, and the exit status is 3.
    """
    from exceedance.inference.options import require_within_limits

    require_within_limits({"draws": draws})
    if not max_age < 1e6:
        raise ExceedanceError(f"--max-age must be below a million hours, not {max_age}.")
    if hours is not None and days is not None:
        raise ExceedanceError("Give either --hours or --days.")
    if out is not None:
        _require_own_folder(out)

    from exceedance.inference.fitting import load
    from exceedance.inference.forecasting.operation.fresh import zone_of
    from exceedance.inference.forecasting.operation.issued import ForecastSettings
    from exceedance.inference.record import PublicSettings
    from exceedance.monitoring.timeaxis import instant
    from exceedance.studies.forecast.delivery import Delivery
    from exceedance.studies.forecast.public import audience_of, under_flags, usual_index
    from exceedance.studies.inputs import checksums, own_files

    fitted = load(fit, model=model_class(model))
    inputs: dict[str, str] = {fit.name: checksum(fit)} | model_file(model)
    study = daily.remembered(fitted, afresh)
    of_network = is_of_network(fitted, threshold, archive, weather)
    study = study.replace(title=title or study.title)
    if rules or standard or threshold is not None:
        study = study.replace(tested=[])  # its backtest says nothing of other limits
    moment = None if start is None else instant(start)
    doubts: list[str] = []
    with collecting_doubts(doubts):
        study = under_flags(study, index, language, agency, advice)
        network, options = daily.read_fresh(fitted, study, files, reading)
        zone = zone_of(fitted, network) if of_network else network.attrs.get("timezone")
        laws, level = regulations(fitted, study, rules, standard, threshold, of_network)
        if study.index is None and study.public != PublicSettings():
            values = forecast_values(fitted, network, of_network)
            study = study.replace(index=usual_index(laws["standard"], values))
        audience = audience_of(study.public, study.catalogue, study.index)
        forecasts = daily.guidance_or_none(guidance, study, zone)
        exact = daily.read_forecasts(weather, study, zone, guidance=False) if weather else None
        settings = ForecastSettings(
            **laws, alerts=alert or (), standing_alerts=() if alert else study.alerts,
            start=moment, hours=hours, max_age=max_age, days=days or study.days, live=True,
            draws=draws, seed=seed, weather=exact, guidance=forecasts,
            index=study.index,
            screening=daily.screening_settings(fitted, study, network, exclude, keep_suspect),
        )  # fmt: skip
        issued = issue(fitted, network, settings, level, of_network)
    issued = replace(issued, doubts=doubts)
    for data in (network, forecasts, exact):
        if not isinstance(data, str | None):
            inputs.update(checksums(data))
    inputs.update(own_files([rules, standard, index, language, str(advice) if advice else None]))

    Delivery(
        issued=issued, study=study, audience=audience, network=network, inputs=inputs,
        reading=options, seed=seed,
    ).send(archive=archive, out=out, as_json=as_json, full=full or hours is not None)  # fmt: skip
    if stale := issued.stale:
        print(f"{stale} Give newer files, or --start to replay a past hour.", file=sys.stderr)
        raise typer.Exit(STALE_STATUS)


def _require_own_folder(out: Path) -> None:
    """A run replaces the earlier run's files, which here would be a study's report."""
    from exceedance.studies.manifest import earlier_files, is_fit

    if any(is_fit(name) and (out / name).exists() for name in earlier_files(out)):
        raise ExceedanceError(
            f"{out} holds a study's fit, whose report the forecast would replace. Choose "
            f"another --out, such as {out / 'forecast'}."
        )
