"""The commands and studies run hundreds of times here, and need not repeat what none looks at."""

import hashlib
from pathlib import Path
from unittest import mock

import pytest
import xarray as xr

from exceedance.reporting import document, style


@pytest.fixture(scope="module", autouse=True)
def _small_pictures():
    """Each figure is still drawn. tests/reporting and test_docs.py lay them out in full."""

    def small(figure, dpi):
        figure.set_layout_engine("none")
        return style.picture(figure, dpi=30)

    with mock.patch.object(document, "picture", small):
        yield


@pytest.fixture(scope="module", autouse=True)
def _fit_files_parsed_once():
    """A file whose bytes are new, by so much as one, is parsed."""
    load, trees = xr.load_datatree, {}

    def parsed(path, **options):
        key = hashlib.sha256(Path(path).read_bytes()).digest(), str(options)
        if key not in trees:
            trees[key] = load(path, **options)
        return trees[key].copy(deep=True)

    with mock.patch.object(xr, "load_datatree", parsed):
        yield
