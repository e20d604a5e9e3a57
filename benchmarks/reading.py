"""Reading the twelve Beijing files against pandas, and ten times as much. Also quick refusals.

python benchmarks/reading.py
"""

import gzip
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Scorecard, data_folder, in_fresh_process, peak_gb, timed

import exceedance as ex

REPEATS = 5
PROPORTIONATE = 12  # ten times the data, and a fifth to spare


def read(files: list[Path]) -> None:
    ex.read(files, stamps="start")


def both_times(task: Callable[[], object]) -> tuple[float, float]:
    """Seconds of wall time and of processor time."""
    wall = time.perf_counter()
    processor = time.process_time()
    task()
    return time.perf_counter() - wall, time.process_time() - processor


def against_pandas(files: list[Path]) -> np.ndarray:
    """The best (wall, processor) times of pandas and of the reader, taken in turns."""
    tasks = (lambda: [pd.read_csv(file) for file in files], lambda: read(files))
    return np.min([[both_times(task) for task in tasks] for _ in range(REPEATS)], axis=0)


def cost(files: list[Path], small: Path) -> tuple[float, float, float]:
    """The best seconds of three reads, and the peak memory before and after the first.

    A small file loads the code first. On a virtual machine, fresh memory makes one time erratic.
    """
    read([small])
    before = peak_gb()
    first, after = timed(lambda: read(files))[1], peak_gb()
    return min(first, *(timed(lambda: read(files))[1] for _ in range(2))), before, after


def copies(files: list[Path], folder: Path) -> list[Path]:
    """Ten copies of each file, each as a station of its own."""
    written = []
    for file in files:
        station, content = file.name.split("_")[2], file.read_bytes()
        for number in range(10):
            written.append(folder / f"{station}{number}.csv")
            written[-1].write_bytes(
                content.replace(station.encode(), f"{station}{number}".encode())
            )
    return written


def joined(files: list[Path], path: Path) -> list[Path]:
    """The files as one."""
    with path.open("wb") as out:
        for number, file in enumerate(files):
            content = file.read_bytes()
            out.write(content.partition(b"\n")[2] if number else content)
    return [path]


def refusal_seconds(path: Path) -> float:
    def attempt() -> None:
        try:
            read([path])
        except ex.ExceedanceError:
            return
        raise AssertionError(f"{path.name} was not refused")

    return timed(attempt)[1]


def wide_seconds(path: Path, small: Path, options: dict[str, str]) -> tuple[float, float]:
    """The processor's seconds and the peak memory for one read."""
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    read([small])
    start = time.process_time()
    ex.read(path, stamps="start", **options)
    return time.process_time() - start, peak_gb()


def wide(path: Path, title: str) -> Path:
    """A day's hours in 20,000 columns."""
    rng = np.random.default_rng(0)
    names = [title.format(number) for number in range(19_999)]
    times = pd.date_range("2021-01-01", periods=24, freq="h", name="time")
    pd.DataFrame(rng.uniform(0, 90, (24, len(names))).round(1), times, names).to_csv(path)
    return path


def main() -> None:
    warnings.simplefilter("ignore", ex.ExceedanceWarning)
    files = sorted((data_folder() / "beijing").glob("PRSA*.csv"))
    card = Scorecard()
    for clock, (theirs, ours) in zip(("wall", "processor"), against_pandas(files).T, strict=True):
        card.add(f"Twelve Beijing files, pandas' read_csv: {clock} time", theirs, "s")
        card.add(f"Twelve Beijing files, ex.read: {clock} time", ours, "s")
        card.add(f"ex.read over read_csv: {clock} time", ours / theirs, "×", at_most=1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small = folder / "small.csv"
        small.write_text("".join(files[0].read_text().splitlines(keepends=True)[:50]))
        many = copies(files, folder)
        for shape, one, ten in (
            ("120 files", files, many),
            ("one file", joined(files, folder / "one.txt"), joined(many, folder / "ten.txt")),
        ):
            (time_one, before_one, peak_one), _ = in_fresh_process(cost, one, small)
            (time_ten, before_ten, peak_ten), _ = in_fresh_process(cost, ten, small)
            growth = (peak_ten - before_ten) / (peak_one - before_one)
            title = f"Ten times the data in {shape}"
            card.add(f"{title}: time", time_ten, "s")
            card.add(f"{title}: peak memory", peak_ten, "GB")
            card.add(f"{title}: growth in time", time_ten / time_one, "×", at_most=PROPORTIONATE)
            card.add(f"{title}: growth in memory", growth, "×", at_most=PROPORTIONATE)
        mistyped = folder / "mistyped.csv"
        mistyped.write_bytes(files[0].read_bytes().replace(b"\n500,2013,", b"\n500,2913,"))
        card.add("Refusing a mistyped year", refusal_seconds(mistyped), "s", at_most=2)
        rows = [f"2024-01-01 0{h}:00,S{s},1" for s in range(250) for h in range(3)]
        mistyped.write_text("\n".join(["time,station,pm10", *rows, "1934-01-01 03:00,S0,1"]))
        card.add("Refusing 1934 among 250 stations", refusal_seconds(mistyped), "s", at_most=2)
        for kind, header, options in (
            ("stations", "S{}", {"quantity": "pm10"}),
            ("variables", "sensor{} (ppb)", {}),
        ):
            path = wide(folder / "wide.csv", header)
            (seconds, peak), _ = in_fresh_process(wide_seconds, path, small, options)
            card.add(f"20,000 columns of {kind}: processor time", seconds, "s", at_most=10)
            card.add(f"20,000 columns of {kind}: peak memory", peak, "GB", at_most=2)
        endless = folder / "endless.csv.gz"
        endless.write_bytes(gzip.compress(b"0" * 2**24) * 600)
        card.add("Refusing a gzip of 10 GB", refusal_seconds(endless), "s", at_most=2)
    card.exit()


if __name__ == "__main__":
    main()
