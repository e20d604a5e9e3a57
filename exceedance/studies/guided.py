"""The key `guidance` of a study: others' forecasts, for its model to learn from."""

from typing import Any, Literal

from pydantic import field_validator

from exceedance.core.errors import held_warnings
from exceedance.inference.record import StudySettings
from exceedance.models.inputs.guidance import MEASURED
from exceedance.studies.inputs import DataFiles
from exceedance.studies.study import Study


class GuidedStudy(Study):
    """A study whose model can take guidance."""

    guidance: DataFiles | Literal["measured"] | None = None

    @field_validator("guidance", mode="before")
    @classmethod
    def _files_alone(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, str | list) and given != MEASURED else given

    @field_validator("guidance")
    @classmethod
    def _beside_the_data(cls, files: Any) -> Any:
        if isinstance(files, DataFiles):
            files.require_no_folder("[guidance]")
        return files

    def remembered(self, data: Any) -> StudySettings:
        settings = super().remembered(data)
        if (files := self._guidance_files()) is None:
            return settings
        with held_warnings():  # the analysis has given them
            guidance, _ = self._read_guidance(data.attrs.get("timezone"))
        return settings.replace(guidance_reading=files.portable_options(guidance))

    def _guidance_files(self) -> DataFiles | None:
        files = self.guidance
        return files.replace(folder=self.data.folder) if isinstance(files, DataFiles) else None

    def _read_guidance(self, zone: str | None) -> tuple[Any, dict[str, str]]:
        if (files := self._guidance_files()) is None:
            return self.guidance, {}
        return files.read(guidance=True, timezone=zone)
