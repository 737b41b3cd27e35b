import datetime
import errno
import itertools
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from jxva.errors import Faults, InputError, SolverError
from jxva.io.header import Layout
from jxva.io.output import check_outputs, output_folder, write_csv, write_csvs, write_text
from jxva.io.table import read_table

EARLIER = {"a.csv": "old a", "b.csv": "old b", "stale.csv": "old", "notes.txt": "mine"}
LATER = {"a.csv": "new a", "b.csv": "new b", "notes.txt": "mine"}


def contents(folder):
    return {path.name: path.read_text() if path.is_file() else None for path in folder.iterdir()}


def filled(folder):
    folder.mkdir(exist_ok=True)
    for name, text in EARLIER.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def folder(tmp_path):
    return filled(tmp_path)


def write_results(folder):
    with output_folder(folder, stale=["stale.csv", "a.csv", "absent.csv"]) as draft:
        write_text(draft / "a.csv", "new a")
        write_text(draft / "b.csv", "new b")


def test_cells(tmp_path):
    columns = {
        "name": ["=1+1", "-x", 'a,"b"', "@a"],
        "value": np.array([-0.0, 0.1 + 0.2, -1e-300, 3]),
        "date": np.array(["2026-01-05"] * 4, "datetime64[D]"),
        "mixed": [None, 2, -2.5, datetime.date(2030, 1, 1)],
    }
    write_csv(tmp_path / "new" / "t.csv", columns)
    assert (tmp_path / "new" / "t.csv").read_text().splitlines() == [
        "name,value,date,mixed",
        "'=1+1,0.0,2026-01-05,",
        "'-x,0.30000000000000004,2026-01-05,2",
        '"a,""b""",-1e-300,2026-01-05,-2.5',
        "'@a,3.0,2026-01-05,2030-01-01",
    ]


def test_names_and_numbers_read_back_exactly(tmp_path):
    draw = random.Random(1)
    names = ["".join(draw.choices("''=+-@\",; \t\n\rxé", k=draw.randint(1, 6))).strip() for _ in range(3000)]
    values = np.random.default_rng(1).normal(size=3000) * 10.0 ** np.linspace(-200, 200, 3000)
    write_csv(tmp_path / "t.csv", {"name": names, "value": values})
    table = read_table(tmp_path / "t.csv", Layout(["name", "value"]), faults=Faults())
    assert table.text("name") == names
    assert table.numbers("value").tolist() == values.tolist()


@pytest.mark.parametrize("column", [np.array([1, np.nan]), [1.0, float("inf")], [None, np.float32("nan")]])
def test_a_result_that_is_not_finite_leaves_every_earlier_file(folder, column):
    with pytest.raises(SolverError, match=r"b\.csv, value"):
        write_csvs({folder / "a.csv": {"value": [1.0]}, folder / "b.csv": {"value": column}})
    assert contents(folder) == EARLIER


def test_success_replaces_results_and_keeps_other_files(folder):
    write_results(folder)
    assert contents(folder) == LATER


def test_an_interrupted_run_changes_nothing(folder):
    for target in (folder, folder / "new" / "deeper"):
        with pytest.raises(KeyboardInterrupt), output_folder(target, stale=["stale.csv"]) as draft:
            write_text(draft / "a.csv", "new a")
            raise KeyboardInterrupt
        assert contents(folder) == EARLIER


def test_a_full_disk_changes_nothing_and_names_the_target(folder, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space") as error:
        write_results(folder)
    assert error.value.filename == str(folder)
    assert contents(folder) == EARLIER


def results(folder):
    """What a reader of the folder finds."""
    return {name: text for name, text in contents(folder).items() if text is not None}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("fault", ["error", "ctrl-c"])
def test_a_fault_at_any_rename_leaves_one_whole_set(tmp_path, monkeypatch, fault, links):
    replace, outcomes = Path.replace, []

    def faulty(source, target):
        if next(renames) == 0:
            if fault == "error":
                raise OSError(errno.EIO, "Input/output error")
            signal.raise_signal(signal.SIGINT)
        return replace(source, target)

    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(Path, "replace", faulty)
    if not links:
        monkeypatch.setattr(Path, "symlink_to", refuse)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    for step in range(7):
        folder, renames = filled(tmp_path / str(step)), itertools.count(-step)
        with pytest.raises(OSError if fault == "error" else KeyboardInterrupt):
            write_results(folder)
        outcomes.append(contents(folder))
    signal.signal(signal.SIGINT, handler)
    assert EARLIER in outcomes and all(each in (EARLIER, LATER) for each in outcomes)


KILLED = """
import itertools, os, sys
from jxva.io.output import output_folder

def killing(call):
    return lambda *args, **named: os.kill(os.getpid(), 9) if next(calls) == 0 else call(*args, **named)

for step, folder in enumerate(sys.argv[1:]):
    if not os.fork():
        with output_folder(folder, stale=["stale.csv"]) as draft:
            for name in "abc":
                (draft / f"{name}.csv").write_text(f"new {name}")
            calls = itertools.count(-step)
            os.replace, os.link, os.symlink, os.unlink = map(killing, (os.replace, os.link, os.symlink, os.unlink))
        os._exit(0)
    print(os.wait()[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_kill_at_any_step_leaves_the_old_results_or_the_new(tmp_path):
    folders, new = [filled(tmp_path / str(step)) for step in range(26)], LATER | {"c.csv": "new c"}
    statuses = subprocess.check_output([sys.executable, "-c", KILLED, *folders], text=True).split()
    assert (statuses[0], statuses[-1]) == ("9", "0")
    found = list(map(results, folders))
    assert found == [EARLIER] * found.count(EARLIER) + [new] * found.count(new)
    for folder, before in zip(folders, found, strict=True):  # and the next write makes plain files of them
        write_text(folder / "other.txt", "more")
        assert contents(folder) == before | {"other.txt": "more"}
        assert not any(path.is_symlink() for path in folder.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_changes_nothing_and_the_next_clears_its_draft(folder):
    code = (
        "import os, sys; from jxva.io.output import output_folder\n"
        "with output_folder(sys.argv[1]) as draft: (draft / 'a.csv').write_text('half'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code, folder]).returncode == -9
    assert {name: text for name, text in contents(folder).items() if not name.startswith(".")} == EARLIER
    write_results(folder)
    assert contents(folder) == LATER


def test_bad_targets_are_refused_together(folder):
    targets = [folder, folder / "a.csv", folder / "b.csv" / "x", folder / "c.csv", folder / "c.csv", None]
    with pytest.raises(InputError) as error:
        check_outputs(targets, inputs=[folder / "a.csv", None])
    causes = ["is a folder", "is an input", "is not a folder", "two outputs"]
    assert all(cause in fault for cause, fault in zip(causes, error.value.faults, strict=True))
