import gc
import os
import shutil
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")

ROOT = Path(__file__).parents[1]
# These take minutes. Started last, one would keep its worker busy while the other idles.
LONGEST = (
    "test_changed",
    "test_contract",
    "test_docs",
    "test_from_pymc",
    "test_mexico_city_paper",
    "test_nuts",
    "test_own_models",
)

# Even an interpreted graph has the steps of a scan built by g++, which takes seconds for each.
# Noting where each variable was made takes a tenth of PyTensor's time.
os.environ["PYTENSOR_FLAGS"] = f"cxx=,traceback__limit=0,{os.environ.get('PYTENSOR_FLAGS', '')}"
# Compiled graphs leave millions of objects, which the collector would keep visiting.
gc.set_threshold(100_000, 50, 50)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if {"browser", "real_data"} & set(item.fixturenames):
            item.add_marker("slow")
    items.sort(key=lambda item: item.path.stem not in LONGEST)


@pytest.fixture
def interpreted():
    """For a graph that is evaluated a few times: NumPy does that sooner than Numba compiles it."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        reason = "there is no chromium on the PATH"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real measurements, which are not part of the project."""
    folder = Path(os.environ.get("EXCEEDANCE_DATA", ROOT.parent / "shared" / "data")).resolve()
    if not (folder / "mexico-city").is_dir():
        reason = f"no real data in {folder}; set EXCEEDANCE_DATA"
        pytest.fail(reason) if os.environ.get("CI") else pytest.skip(reason)
    return folder
