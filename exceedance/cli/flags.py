"""The flags of every command that reads files."""

import functools
from collections.abc import Callable
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from exceedance.core.errors import ExceedanceError

Files = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="Files, folders or patterns to read.")
]


def option(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, **more)


def read_options(
    stations: Annotated[str | None, option("FILE", "The table of stations to keep.")] = None,
    units: Annotated[list[str] | None, option("NAME=UNIT", "As o3=ppb. Repeatable.")] = None,
    timezone: Annotated[str | None, option("ZONE", "The stations' zone, as Europe/Berlin.")] = None,
    clock: Annotated[str | None, option("CLOCK", "Of the stamps: standard, local, UTC.")] = None,
    stamps: Annotated[str | None, option("start|end", "The end that a stamp marks.")] = None,
    columns: Annotated[list[str] | None, option("HEADER=MEANING", "Repeatable.")] = None,
    quantity: Annotated[str | None, option("NAME", "What a column a station holds.")] = None,
    station: Annotated[str | None, option("NAME", "For files that name none.")] = None,
    statistic: Annotated[list[str] | None, option("[NAME=]TEXT", "As 'pm10=daily mean'.")] = None,
    date_order: Annotated[str | None, option("dmy|mdy|ymd", "For dates like 01/02/2024.")] = None,
    decimal: Annotated[str | None, option(".|,", "For numbers like 1,234.")] = None,
    missing: Annotated[list[str] | None, option("CODE", "A missing code. Repeatable.")] = None,
    valid_flags: Annotated[list[str] | None, option("FLAG", "A valid flag. Repeatable.")] = None,
    duplicates: Annotated[
        str | None, option("RULE", "mean, max, first, last, missing or separate.")
    ] = None,
    resolution: Annotated[str | None, option("hourly|daily", "Where files differ.")] = None,
    reference: Annotated[str | None, option("STANDARD", "For ppb to µg/m³ and back.")] = None,
    encoding: Annotated[str | None, option("NAME", "As gbk, if not Unicode or Western.")] = None,
    sheet: Annotated[str | None, option("NAME", "The one sheet to read.")] = None,
    options: Annotated[Path | None, option("FILE.toml", "Any read options. Flags win.")] = None,
) -> dict[str, Any]:
    """The flags, whose definitions are these parameters, as keywords for `ex.read`."""
    given = {name: value for name, value in locals().items() if value and name != "options"}
    from exceedance.core.spec import read_toml

    stored = read_toml(options) if options else {}
    if options and isinstance(stored.get("stations"), str):
        stored["stations"] = str(options.parent / stored["stations"])
    if statistic:
        given["statistic"] = [text if "=" in text else f"*={text}" for text in statistic]
    for name in given.keys() & {"units", "columns", "statistic"}:
        earlier = stored.get(name)
        given[name] = (earlier if isinstance(earlier, dict) else {}) | _pairs(name, given[name])
    return stored | given


def _pairs(flag: str, texts: list[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise ExceedanceError(f"--{flag} takes NAME=VALUE, not {text!r}.")
        pairs[name] = value
    return pairs


def with_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the read flags. It gets them, as a dict, in its parameter `reading`."""
    flags = signature(read_options).parameters
    own = [p for name, p in signature(command).parameters.items() if name != "reading"]
    parameters = [p.replace(kind=Parameter.KEYWORD_ONLY) for p in (*own, *flags.values())]

    @functools.wraps(command)
    def with_flags(*arguments: Any, **given: Any) -> None:
        reading = read_options(**{name: given.pop(name) for name in flags if name in given})
        command(*arguments, **given, reading=reading)

    with_flags.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags
