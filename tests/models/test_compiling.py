import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from conftest import ROOT

WALK = """
import numpy as np
from exceedance.models.hmm.forward_backward import walk
assert walk(np.tile([[0.0, 1.0], [1.0, 0.0]], (3, 1, 1)), np.full(3, 0.5)).tolist() == [1, 0, 1]
"""
IMPORT_ALL = """
import importlib, pkgutil, exceedance
for module in pkgutil.walk_packages(exceedance.__path__, "exceedance."):
    if module.name != "exceedance.__main__":
        importlib.import_module(module.name)
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, laid out as in site-packages."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    for package, folder in settings["package-dir"].items():
        target = tmp_path.joinpath(*package.split("."))
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def run_without_home(script, installed):
    # Permissions do not bind root, but nobody can make a folder where a file stands.
    (home := installed / "home").touch()
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("NUMBA_", "PYTENSOR", "XDG_", "MPL"))
    } | {"HOME": str(home), "PYTHONPATH": str(installed)}
    # PyTensor, unlike Numba, cannot do without a folder of its own.
    environment["PYTENSOR_FLAGS"] = f"base_compiledir={installed / 'pytensor'}"
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=installed, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("script", [WALK, IMPORT_ALL], ids=["a kernel", "every module"])
def test_a_read_only_install_needs_no_home(installed, script):
    for module in list(installed.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    run_without_home(script, installed)


def test_kernels_are_cached_where_they_can_be(installed):
    run_without_home(WALK, installed)
    assert list(installed.rglob("forward_backward.walk-*.nbi"))
