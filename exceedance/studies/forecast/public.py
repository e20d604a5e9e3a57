"""From the settings for the public to the audience of a forecast."""

from pathlib import Path

import xarray as xr

from exceedance.core.errors import ExceedanceError, held_warnings, warn
from exceedance.core.spec import read_toml
from exceedance.inference.record import PublicSettings, StudySettings
from exceedance.monitoring.indices import Index
from exceedance.monitoring.standards import Standard
from exceedance.posterior.law.index import usable_scales
from exceedance.posterior.source import Source
from exceedance.reporting.public.catalogue import own_text
from exceedance.reporting.public.language import Language
from exceedance.reporting.public.levels import levels_of
from exceedance.reporting.public.notice import Audience


def under_flags(
    study: StudySettings,
    index: str | None,
    language: str | None,
    agency: str | None,
    advice: Path | None,
) -> StudySettings:
    """The study's settings for the public, with those of the flags in their place."""
    public = study.public if agency is None else study.public.replace(agency=agency)
    if index:
        earlier = study.index
        study = study.replace(index=Index.load(index))
        if public.advice and advice is None and earlier and _names(earlier) != _names(study.index):
            warn(f"The study's advice is for the bands of {earlier.name}, so it is not used.")
            public = public.replace(advice={})
    if language is not None:
        public = public.replace(language=language)
        study = study.replace(catalogue=own_text(language))
    if advice is not None:
        given = read_toml(advice)
        own = PublicSettings.from_mapping({"advice": given.get("advice", given)}, str(advice))
        public = public.replace(advice=own.advice)
    return study.replace(public=public)


def _names(index: Index | None) -> list[str]:
    return [band.name for band in index.bands] if index else []


def usual_index(standard: Standard | None, values: xr.Dataset) -> Index | None:
    """The index that goes with a standard, if it can judge such values as are forecast."""
    country = standard.name.partition("-")[0] if standard else ""
    index = Index.load(country if country in ("us", "china", "india") else "eu")
    try:
        with held_warnings():  # the forecast gives them
            usable_scales(Source(values), index)
    except ExceedanceError as error:
        warn(f"There is no public page, since no index is named and the usual one fails. {error}")
        return None
    warn(f"No index is named, so the public page uses the index {index.name}.")
    return index


def audience_of(public: PublicSettings, catalogue: str | None, index: Index | None) -> Audience:
    """It refuses an unknown language, a broken catalogue, and advice for no band."""
    language = Language.load("en" if public.language is None else public.language, catalogue)
    levels = levels_of(index, language, public.advice) if index else []
    return Audience(language, public.agency, levels)
