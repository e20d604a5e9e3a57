import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import exceedance as ex
from exceedance.studies.output import place, staging_folder


def write(out, files, kind="forecast", inputs=()):
    with staging_folder(out) as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)
        place(staging, kind, inputs)


def contents(out):
    files = (path for path in out.rglob("*") if path.is_file() and path.name[0] != ".")
    return {path.relative_to(out).as_posix(): path.read_text() for path in files}


FIRST = {"report.html": "first", "tables/a.csv": "first", "tables/b.csv": "first"}
SECOND = {"report.html": "second", "tables/a.csv": "second", "tables/c.csv": "second"}


def test_a_second_run_removes_its_stale_files_and_keeps_the_users(tmp_path):
    write(tmp_path, FIRST)
    (tmp_path / "tables/mine.csv").write_text("mine")
    write(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND | {"tables/mine.csv": "mine"}


@pytest.mark.parametrize("step", range(4))
@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (KeyboardInterrupt(), KeyboardInterrupt),
        (OSError(errno.ENOSPC, "No space left on device"), ex.ExceedanceError),
    ],
)
def test_a_failure_at_any_move_leaves_the_earlier_run_whole(
    tmp_path, monkeypatch, step, fault, raised
):
    write(tmp_path, FIRST)
    rename, calls = Path.replace, iter(range(100))

    def failing(source, target):
        if next(calls) == step:
            raise fault
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(raised):
        write(tmp_path, SECOND)
    assert contents(tmp_path) == FIRST


def test_an_output_path_that_is_a_file_is_refused_before_the_work(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(ex.ExceedanceError, match="Cannot write"), staging_folder(tmp_path / "out"):
        pytest.fail("the work began")
    assert contents(tmp_path) == {"out": "mine"}


def test_a_manifest_cannot_remove_files_outside_the_folder(tmp_path):
    write(tmp_path / "out", FIRST)
    (tmp_path / "mine.txt").write_text("mine")
    (tmp_path / "out/.exceedance-files").write_text("\n".join(["../mine.txt", *FIRST]))
    write(tmp_path / "out", SECOND)
    assert (tmp_path / "mine.txt").read_text() == "mine"


def test_a_report_that_no_run_wrote_is_kept_and_refused_before_the_work(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(ex.ExceedanceError, match="not written by"), staging_folder(tmp_path):
        pytest.fail("the work began")
    assert contents(tmp_path) == {"report.html": "mine"}


def kept_aside(out, refusal):
    (aside,) = out.glob("finished-*")
    assert str(aside) in str(refusal.value)
    assert contents(aside) == SECOND
    return {name: text for name, text in contents(out).items() if aside.name not in name}


def test_a_users_file_in_the_way_costs_neither_it_nor_the_run(tmp_path):
    write(tmp_path, FIRST)
    (tmp_path / "tables/c.csv").write_text("mine")
    with pytest.raises(ex.ExceedanceError, match=r"c\.csv was not written by") as refusal:
        write(tmp_path, SECOND)
    assert kept_aside(tmp_path, refusal) == FIRST | {"tables/c.csv": "mine"}


def test_a_file_that_is_open_in_excel_does_not_cost_the_run(tmp_path, monkeypatch):
    write(tmp_path, FIRST)
    rename = Path.replace

    def as_on_windows(source, target):
        if target == tmp_path / "tables/a.csv":
            raise PermissionError(errno.EACCES, "It is used by another process", str(target))
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(ex.ExceedanceError, match=r"a\.csv.*close it") as refusal:
        write(tmp_path, SECOND)
    assert kept_aside(tmp_path, refusal) == FIRST


def test_an_output_file_that_became_a_link_stays_one(tmp_path):
    write(tmp_path / "out", {"fit.nc": "first"})
    (tmp_path / "out/fit.nc").rename(tmp_path / "shared.nc")
    (tmp_path / "out/fit.nc").symlink_to(tmp_path / "shared.nc")
    write(tmp_path / "out", {"fit.nc": "second"})
    assert (tmp_path / "out/fit.nc").is_symlink()
    assert (tmp_path / "shared.nc").read_text() == "second"


FITTED = FIRST | {"fit.nc": "first"}


def test_an_input_that_an_earlier_run_wrote_outlives_this_run_and_the_next(tmp_path):
    write(tmp_path, FIRST)
    write(tmp_path, SECOND, inputs=[tmp_path / "tables/../tables/b.csv"])
    write(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND | {"tables/b.csv": "first"}
    write(tmp_path, FIRST)  # the same content costs nothing
    assert contents(tmp_path) == FIRST


def test_a_run_does_not_write_over_its_input(tmp_path):
    write(tmp_path, FIRST)
    with pytest.raises(ex.ExceedanceError, match=r"a\.csv is an input") as refusal:
        write(tmp_path, SECOND, inputs=[tmp_path / "tables/a.csv"])
    assert kept_aside(tmp_path, refusal) == FIRST


def test_a_map_from_the_folders_own_fit_leaves_that_fit(tmp_path):
    write(tmp_path, FITTED)
    write(tmp_path, SECOND | {"fit.nc": "saved again"}, "map", [tmp_path / "fit.nc"])
    assert contents(tmp_path) == SECOND | {"fit.nc": "first"}


@pytest.mark.parametrize("state", ["first", "updated"])
def test_another_kind_of_study_leaves_the_fit(tmp_path, state):
    write(tmp_path, FITTED)
    (tmp_path / "fit.nc").write_text(state)
    for _ in range(2):
        with pytest.warns(ex.ExceedanceWarning, match=r"no part of this run: fit\.nc"):
            write(tmp_path, SECOND, "compliance")
    assert contents(tmp_path) == SECOND | {"fit.nc": state}


def test_another_kind_of_study_does_not_replace_an_updated_fit(tmp_path):
    write(tmp_path, FITTED)
    (tmp_path / "fit.nc").write_text("updated")
    with pytest.raises(ex.ExceedanceError, match="updated since"):
        write(tmp_path, SECOND | {"fit.nc": "second"}, "trend")
    assert (tmp_path / "fit.nc").read_text() == "updated"


@pytest.mark.parametrize("names_alone", [False, True])
def test_a_study_that_is_run_again_keeps_what_has_changed_since(tmp_path, names_alone):
    write(tmp_path, FITTED)
    if names_alone:
        (tmp_path / ".exceedance-files").write_text("\n".join(FITTED))
    for name in ("fit.nc", "tables/a.csv", "tables/b.csv"):
        (tmp_path / name).write_text("changed")
        os.utime(tmp_path / name, (2**32, 2**32))
    with pytest.warns(ex.ExceedanceWarning, match="and so kept in|no part of this run"):
        write(tmp_path, SECOND | {"fit.nc": "second"})
    (kept,) = tmp_path.glob("replaced-*")
    changed = [f"{kept.name}/fit.nc", f"{kept.name}/tables/a.csv", "tables/b.csv"]
    assert contents(tmp_path) == SECOND | {"fit.nc": "second"} | dict.fromkeys(changed, "changed")


_SIGNALLED = """
import os, sys
from pathlib import Path
from exceedance.studies.output import place, staging_folder

out, number, step = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
moves = iter(range(100))
sys.addaudithook(
    lambda event, _: event == "os.rename" and next(moves) == step and os.kill(os.getpid(), number)
)
with staging_folder(out) as staging:
    for name in ("fit.nc", "report.html"):
        (staging / name).write_text("second")
    place(staging, "forecast")
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.filterwarnings("ignore::exceedance.ExceedanceWarning")
@pytest.mark.parametrize("step", range(3))
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_signal_at_any_move_leaves_a_fit_in_its_place(tmp_path, name, step):
    write(tmp_path, FITTED)
    number = getattr(signal, name)
    command = [sys.executable, "-P", "-c", _SIGNALLED, tmp_path, str(int(number)), str(step)]
    assert subprocess.run(command).returncode == -number
    assert (tmp_path / "fit.nc").read_text() in ("first", "second")
    if name == "SIGTERM":
        assert contents(tmp_path) == {"fit.nc": "second", "report.html": "second"}
    write(tmp_path, SECOND)
    assert (tmp_path / "report.html").read_text() == "second"
