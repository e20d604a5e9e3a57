"""Build the manual as a site in build/site. Any warning, such as a broken link, is an error.

The pages keep their places in the repository, so that one link serves both. The reference is
written from the public names, and from the classes of what those return.
"""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import exceedance as ex

ROOT = Path(__file__).parents[1]
PAGES, SOURCE = ROOT / "build" / "manual", ROOT / "build" / "source"
RESULTS = (
    "inference.fit.Fit",
    "inference.forecaster.fit.ForecasterFit",
    "inference.field.fit.FieldFit",
    "inference.trend.fit.TrendFit",
    "inference.space_time.fit.SpaceTimeFit",
    "inference.hmm.fit.HMMFit",
    "inference.regression.fit.RegressionFit",
    "inference.regression.selection.Selection",
    "inference.validation.prior_check.PriorCheck",
    "inference.record.Record",
    "inference.diagnostics.Convergence",
    "inference.forecasting.backtest.result.Backtest",
    "inference.field.left_out.LeftOutStations",
    "posterior.verification.evaluation.Evaluation",
    "posterior.law.compliance.Compliance",
    "posterior.law.risk.result.ForecastRisk",
    "monitoring.inspection.Inspection",
    "monitoring.screening.result.Screening",
    "monitoring.limit_rules.Limit",
    "monitoring.triggers.Trigger",
)


def gather() -> None:
    for folder in (PAGES, SOURCE):
        shutil.rmtree(folder, ignore_errors=True)
    caches = shutil.ignore_patterns("__pycache__", ".ipynb_checkpoints")
    for name in ("docs", "examples", "notebooks"):
        shutil.copytree(ROOT / name, PAGES / name, ignore=caches)
    for name in ("README.md", "CHANGELOG.md"):
        shutil.copy(ROOT / name, PAGES)
    # mkdocstrings does not follow setuptools' package-dir mapping.
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    for package, folder in settings["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / folder, SOURCE.joinpath(*package.split(".")), ignore=caches)


def write_reference() -> None:
    pages = {"results": ("Fits and results", [f"exceedance.{name}" for name in RESULTS])}
    for module in (ex, ex.datasets, ex.posterior, ex.reporting):
        names = [name for name in module.__all__ if callable(getattr(module, name))]
        title = module.__name__
        pages[title.rpartition(".")[2]] = f"`{title}`", [f"{title}.{name}" for name in names]
    (PAGES / "reference").mkdir()
    for file, (title, names) in pages.items():
        text = "\n\n".join([f"# {title}", *(f"::: {name}" for name in names)])
        (PAGES / "reference" / f"{file}.md").write_text(text + "\n", "utf-8")


if __name__ == "__main__":
    gather()
    write_reference()
    sys.exit(subprocess.call([sys.executable, "-m", "mkdocs", "build", "--strict"], cwd=ROOT))
