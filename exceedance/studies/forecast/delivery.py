"""Where the evening's forecast goes: the record, the terminal and the report."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from exceedance.core.errors import ExceedanceError
from exceedance.inference.forecasting.operation.issued import Issued
from exceedance.inference.record import StudySettings
from exceedance.reporting.public.notice import Audience
from exceedance.reporting.sections.printed import printed
from exceedance.studies.forecast.tomorrow import (
    PAGE,
    bulletin_of,
    document_of,
    risk_results,
    tested_lines,
    translated_summary,
)


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """A forecast with what it was made from. `study` is the fit's, under the command's flags."""

    issued: Issued
    study: StudySettings
    audience: Audience
    network: xr.Dataset
    inputs: dict[str, str]  # the files' checksums
    reading: dict[str, Any]
    seed: int

    def send(self, *, archive: Path | None, out: Path | None, as_json: bool, full: bool) -> None:
        """The record, the answer and the report each go on if another cannot be written."""
        issued = self.issued
        faults = []
        past_scores = tested_lines(issued, self.study.tested, self.study.tested_delay)
        try:
            past_scores = (self._keep(archive) if archive else []) + past_scores
        except ExceedanceError as error:
            faults.append(f"The forecast is not in the record. {error}")
        if as_json:
            print(json.dumps(document_of(issued, past_scores, self.audience), indent=2))
        else:
            if translated := translated_summary(issued, self.audience):
                print(f"{translated}\n")
            print(printed(bulletin_of(issued, past_scores), full))
        if out is not None:
            try:
                self._publish(out, past_scores)
                if not as_json:
                    print(f"\nReport: {out / 'report.html'}")
                if not as_json and issued.risk.index:
                    print(f"Public page: {out / PAGE}")
            except ExceedanceError as error:
                faults.append(str(error))
        if faults:
            raise ExceedanceError(" ".join(faults))

    def _keep(self, archive: Path) -> list[str]:
        """Add the forecast to the record, and say how the record's forecasts have fared."""
        from exceedance.inference.forecasting.archive import keep, track_record

        issued = self.issued
        keep(
            archive, issued.risk, issued.paths, issued.observed, facts=issued.facts,
            inputs=self.inputs, reading=self.reading,
        )  # fmt: skip
        so_far = track_record(archive, issued.risk)
        return so_far.lines if so_far else []

    def _publish(self, out: Path, past_scores: list[str]) -> None:
        from exceedance.studies.running import publish

        def contents() -> tuple[Any, xr.Dataset, dict[str, str]]:
            return risk_results(self.issued, past_scores, self.audience), self.network, self.inputs

        publish(
            contents,
            out, "evening",
            title=self.study.title or "Air-quality forecast", credit=self.study.credit,
            seed=self.seed, doubts=self.issued.doubts,
        )  # fmt: skip
