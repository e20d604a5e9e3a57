"""A default fit's processor time, beside that of an earlier release in the same run."""

import os
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from time import process_time
from typing import Any

from measure import Scorecard, timed

import exceedance as ex


def fit_seconds(model: Any, data: Any, limit: float = 0) -> float:
    """Once the code is compiled. After a `limit` of processor time, SIGPROF ends the process."""
    ex.fit(model, data, seed=1, tune=5, draws=5, chains=1)
    signal.setitimer(signal.ITIMER_PROF, limit)
    _, seconds = timed(lambda: ex.fit(model, data, seed=1), process_time)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return seconds


def compare(
    card: Scorecard, folder: str, case: Callable[[str], tuple[Any, Any]], place: str, times: int
) -> None:
    """`case` gives a place's model and data. The release is stopped at `times` this fit's time."""
    if not Path(folder, "exceedance").is_dir():  # or this code would be compared with itself
        sys.exit(f"No release of exceedance is installed in {folder}.")
    card.add(f"{place}: fit", now := fit_seconds(*case(place)), "s")
    script, limit = Path(case.__code__.co_filename).stem, times * now
    finished = subprocess.run(
        [sys.executable, __file__, script, case.__name__, place, str(limit)],
        env=os.environ | {"PYTHONPATH": folder},
        stdout=subprocess.PIPE,
    )
    if stopped := finished.returncode == -signal.SIGPROF:
        before = limit
    else:
        finished.check_returncode()
        before = float(finished.stdout)
    card.add(f"{place}: the release's fit{', stopped after' if stopped else ''}", before, "s")
    card.add(f"{place}: their ratio{', at most' if stopped else ''}", now / before, at_most=0.25)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    module, function, name, most = sys.argv[1:]
    print(fit_seconds(*getattr(import_module(module), function)(name), float(most)))
