"""Processor time and peak memory of every feature: in Python, as a command and as a study.

    python benchmarks/speed.py [--release FOLDER] [--cold] [--size small|large] [JOB...]

Each job runs in a process of its own, on a small and a large simulated city. A Python step's time
includes the imports that it causes, and a command's is that of its whole process. `--cold` also
runs each on the small city with nothing compiled. `--release` names a folder that holds an earlier
commit's package, which is then timed too, and stopped at twice today's time. Jobs are chosen by the
start of their names. Needs Linux or macOS.
"""

import argparse
import compileall
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import speed_jobs

SIZES = {"small": (4, 450), "large": (24, 760)}  # stations, days
MOST_SLOWER, MOST_EVENING = 1.2, 5
_BYTES = 1 if sys.platform == "darwin" else 1024  # in the unit of ru_maxrss


@dataclass(frozen=True)
class Run:
    steps: dict[str, float]  # processor time; empty if the job failed or was stopped
    processor: float
    wall: float
    peak_gb: float


def _stop_after(seconds: float) -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (round(seconds), round(seconds)))


def run(job: str, folder: Path, environment: dict[str, str], limit: float | None = None) -> Run:
    command = [speed_jobs.__file__, job]
    if job in speed_jobs.COMMANDS:
        command = ["-m", "exceedance", *speed_jobs.COMMANDS[job].split()]
    with tempfile.TemporaryFile("w+") as out, open(folder / "errors.txt", "w") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-P", *command], cwd=folder, env=os.environ | environment, stdout=out,
            stderr=errors,
            preexec_fn=partial(_stop_after, limit) if limit else None,
        )  # fmt: skip
        _, status, usage = os.wait4(process.pid, 0)
        wall, processor = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
        out.seek(0)
        if status:
            steps = {}
        else:
            steps = (
                {f"`exceedance` {job}": processor} if job in speed_jobs.COMMANDS else json.load(out)
            )
    return Run(steps, processor, wall, usage.ru_maxrss * _BYTES / 1e9)


def rows(job: str, size: str, folder: Path, options: argparse.Namespace) -> tuple[list[str], bool]:
    """The job's rows of the table, and whether it meets its targets."""
    now = run(job, folder / "now", {})
    if not now.steps:
        sys.exit(f"{job} failed:\n{(folder / 'now' / 'errors.txt').read_text()}")
    cold = before = Run({}, 0, 0, 0)
    if options.cold and size == "small":
        with tempfile.TemporaryDirectory() as cache:
            empty = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": cache}
            cold = run(job, folder / "cold", empty)
    limit = 2 * now.processor + 10
    if options.release:
        path = {"PYTHONPATH": str(options.release.resolve())}
        before = run(job, folder / "before", path, limit)
    stopped = f"over {limit:.0f} for the job" if before.processor > limit - 1 else ""
    lines, met = [], job != "forecast, with the public page" or now.wall <= MOST_EVENING
    for step, seconds in now.steps.items():
        met &= seconds <= MOST_SLOWER * before.steps.get(step, seconds)
        others = [
            f"{each.steps[step]:.2f}" if step in each.steps else "" for each in (cold, before)
        ]
        wall = f"{now.wall:.1f}" if job in speed_jobs.COMMANDS else ""
        cells = [step, size, f"{seconds:.2f}", wall, others[0], others[1] or stopped]
        lines.append(f"| {' | '.join(cells)} | {now.peak_gb:.2f} |")
    return lines, met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=[""])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--size", choices=SIZES)
    options = parser.parse_args()
    jobs = [
        j for j in (*speed_jobs.PYTHON, *speed_jobs.COMMANDS) if j.startswith(tuple(options.jobs))
    ]
    # An installed package has its bytecode, which PYTHONDONTWRITEBYTECODE would deny a checkout.
    root = Path(__file__).resolve().parents[1]
    packages = [each.parent for each in root.glob("*/__init__.py")]
    for package in filter(None, [*packages, options.release]):
        compileall.compile_dir(package, quiet=1)
    print("| Job | City | Seconds | On the clock | Cold | Release | GB |\n" + "|---" * 7 + "|")
    missed = []
    for size in [options.size] if options.size else SIZES:
        with tempfile.TemporaryDirectory() as name:
            (inputs := Path(name, "now")).mkdir()
            # In a process of its own, since a child's peak memory starts from its parent's.
            script = f"import speed_jobs; speed_jobs.write_inputs{SIZES[size]}"
            path = {"PYTHONPATH": str(Path(__file__).resolve().parent)}
            subprocess.run(
                [sys.executable, "-P", "-c", script], cwd=inputs, env=os.environ | path, check=True
            )
            for other in ("cold", "before"):
                shutil.copytree(inputs, Path(name, other))
            for job in jobs:
                lines, met = rows(job, size, Path(name), options)
                print("\n".join(lines), flush=True)
                missed += [] if met else [f"{job} ({size})"]
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
