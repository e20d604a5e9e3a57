"""Simulation-based calibration of the samplers, with a report."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from exceedance.core.errors import require_choice
from exceedance.inference.validation.calibration import ranks as sbc
from exceedance.reporting.sections.calibration import calibration_sections
from exceedance.studies.running import publish
from exceedance.studies.study import Results


def run_calibration(names: Sequence[str], trials: int, seed: int, out: Path) -> pd.DataFrame:
    """Run the named cases, or all of them, and return their verdicts."""
    cases = sbc.all_cases()
    for name in names:
        require_choice("case", name, cases)

    def analysis() -> tuple[Results, Any, dict[str, str]]:
        ranks = {name: sbc.ranks(name, cases[name], trials, seed, None) for name in names or cases}
        verdicts = sbc.verdicts(ranks)
        tests = pd.concat({n: sbc.quantity_tests(r) for n, r in ranks.items()}, names=["case"])
        long = pd.concat({name: r.stack() for name, r in ranks.items()}, names=["case"])
        tables = {"cases": verdicts, "quantities": tests, "ranks": long.to_frame("rank")}
        sections = calibration_sections(verdicts, tests, ranks, sbc.FALSE_ALARM)
        return Results(sections, tables), None, {}

    title = "Calibration of the samplers"
    credit = "Simulated data, from each model's own priors."
    return publish(analysis, out, "sbc", title=title, credit=credit, seed=seed).tables["cases"]
