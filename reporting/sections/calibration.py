"""The report of a simulation-based calibration."""

from collections.abc import Mapping

import pandas as pd

from exceedance.reporting.document import Block, Headlines, Pictures, Section, Table, Text
from exceedance.reporting.plots.checks import plot_ranks

_FORMATS = {"coverage_50": ".1%", "coverage_90": ".1%", "power": ".0%"}


def calibration_sections(
    verdicts: pd.DataFrame, tests: pd.DataFrame, ranks: Mapping[str, pd.DataFrame], level: float
) -> list[Section]:
    passed = f"{verdicts['passed'].sum()} of {len(verdicts)}"
    rule = (
        f"A case fails when p is below {level:g}. A sampler that is right fails at most that often "
        "by chance, so run a single failure again with another seed and more trials. A pass says "
        "little where the power is low: that is how often the case would fail if the posterior of "
        "one of its quantities were 25% too narrow."
    )
    answer: list[Block] = [
        Headlines([(passed, "models and samplers pass", "")]),
        Table(verdicts, "How often the 50% and 90% intervals held the true value", _FORMATS),
        Text(rule, "note"),
    ]
    details: list[Block] = [
        Pictures(
            [plot_ranks(ranked, name) for name, ranked in ranks.items()],
            "Share of trials up to each rank, minus the uniform share. At each rank, a right "
            "sampler stays in the grey band 99 times in 100.",
        ),
        Table(tests, "Each quantity", _FORMATS, folded=True),
    ]
    return [Section("The answer", answer), Section("Ranks", details)]
