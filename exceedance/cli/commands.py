"""The command line. Commands import what they need when they run, so that --help is quick."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import exceedance
from exceedance.cli.flags import Files, option, with_read_flags
from exceedance.cli.forecast.command import forecast
from exceedance.cli.own_model import ModelFlag, model_class, model_file
from exceedance.cli.update import update
from exceedance.cli.verify import verify
from exceedance.core.errors import ExceedanceError, ExceedanceWarning

if TYPE_CHECKING:
    from exceedance.studies.study import Results

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Out = Annotated[Path, option("DIR", "Where the report, fit and tables go.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Work on this Dask cluster.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"exceedance {exceedance.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """How likely it is that an air-quality limit is broken or an alert is called."""


@app.command()
def demo(
    out: Out = Path("out/demo"),
    seed: Annotated[int, typer.Option(min=0, help="Seeds the city and the fit.")] = 1,
) -> None:
    """Analyse a simulated city."""
    from exceedance.studies.demo import run_demo

    _announce(run_demo(out, seed), out)


@app.command()
def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    out: Out,
    data: Annotated[Path | None, option("DIR", "Look for the data files here instead.")] = None,
    model: ModelFlag = None,
    scheduler: Scheduler = None,
) -> None:
    """Analyse your own files, as a study file describes."""
    from exceedance.inference.parallel import cluster
    from exceedance.studies.running import run_study

    with cluster(scheduler):
        _announce(run_study(study, out, data, model_class(model), model_file(model)), out)


@app.command()
@with_read_flags
def inspect(files: Files, reading: dict[str, Any]) -> None:
    """Show what files hold: stations, period, units, capture, dropped and suspect values."""
    from exceedance.monitoring import inspection

    print(inspection.inspect(files, **reading))


app.command()(forecast)
app.command()(update)
app.command()(verify)


@app.command()
def catalogue(
    language: Annotated[str, typer.Argument(metavar="CODE", help="A language, as pt or pt-BR.")],
) -> None:
    """Write CODE.po, the public page's messages, to translate or to reword."""
    from exceedance.reporting.public.catalogue import template

    content = template(language)
    path = Path(f"{language}.po")
    try:
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise ExceedanceError(f"Cannot write {path}: {error.strerror}.") from None
    print(f"Fill in each msgstr of {path}, then give it as --language {path}.")


@app.command()
def sbc(
    cases: Annotated[
        list[str] | None, typer.Argument(metavar="[CASE]...", help="By default, all of them.")
    ] = None,
    out: Out = Path("out/sbc"),
    trials: Annotated[int, typer.Option(help="Simulated data sets for each case.")] = 200,
    seed: Annotated[int, typer.Option(min=0, help="Seeds the data and the fits.")] = 1,
    scheduler: Scheduler = None,
) -> None:
    """Check the samplers by simulation-based calibration. Exits with 1 if one fails."""
    from exceedance.inference.parallel import cluster
    from exceedance.studies.calibration import run_calibration

    with cluster(scheduler):
        verdicts = run_calibration(cases or [], trials, seed, out)
    print(verdicts.to_string(float_format="{:.3f}".format))
    print(f"Report: {out / 'report.html'}")
    raise typer.Exit(0 if verdicts["passed"].all() else 1)


def _announce(results: "Results", out: Path) -> None:
    for line in filter(None, [results.verdict, *results.headlines]):
        print(line)
    print(f"Report: {out / 'report.html'}")
    if "public.html" in results.files:
        print(f"Public page: {out / 'public.html'}")


@contextmanager
def _infrequent_gc() -> Iterator[None]:
    """Garbage collection of the libraries' many objects would add a second to each command."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def main() -> None:
    """Run a command. A user's error is printed without a traceback, with exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a scheduled job's output may have no O₃ or µ
    standard = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, ExceedanceWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            standard(message, category, *rest)

    with warnings.catch_warnings(), _infrequent_gc():
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            app(prog_name="exceedance")
        except ExceedanceError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
