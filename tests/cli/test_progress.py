import itertools
import os
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from tests import books

pty = pytest.importorskip("pty")
termios = pytest.importorskip("termios")


def on_terminal(*arguments, columns=100):
    """The exit status, and all that Python with these arguments sends to a terminal."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, columns))
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        sent = b""
        with suppress(OSError):  # how Linux says that the other end has closed
            while chunk := os.read(ours, 65536):
                sent += chunk
    os.close(ours)
    return process.returncode, sent.decode()


def screen(sent):
    """The lines that are left to read."""
    lines = []
    for line in sent.split("\n"):
        left = ""
        for text in line.split("\r"):
            left = text + left[len(text) :]
        lines.append(left.rstrip())
    return lines


def phases(sent):
    return [name for name, _ in itertools.groupby(re.findall(r"\r\d+:\d\d  (\S+(?: \S+)*)", sent))]


def command(*lines):
    """A script that runs these lines as a command."""
    body = "".join(f"    {line}\n" for line in lines)
    imports = (
        "import sys, time\nfrom jxva.cli.progress import phase, phase_in_shares\nfrom jxva.cli.command import command\n"
    )
    return f"{imports}@command\ndef shown():\n{body}    return 'result'\nshown()"


def test_a_run_names_its_phases_and_leaves_only_its_results(tmp_path):
    book = books.write_book(tmp_path, [books.swap()])
    status, sent = on_terminal("-m", "jxva", "run", book, "--out", tmp_path / "out", "--paths", 2048)
    assert status == 0 and sent.startswith("\r0:00  Starting")
    assert [name for name in phases(sent) if name != "Finishing"] == [
        "Starting",
        "Reading the book",
        "Compiling or loading programs",
        "Simulating",
        "Writing the results",
    ]
    assert not any(re.match(r"\d+:\d\d", line) for line in screen(sent))
    assert screen(sent)[-2].startswith("Results are in")


def test_an_error_has_its_line_to_itself(tmp_path):
    status, sent = on_terminal("-m", "jxva", "run", tmp_path / "none.toml", "--out", tmp_path / "out")
    assert (status, [line[:6] for line in screen(sent)]) == (2, ["error:", ""])


def test_the_clock_runs_between_reports_and_no_share_shows_as_complete():
    script = command("report = phase_in_shares('Work')", "report(0.9999)", "time.sleep(1.5)", "report(1.0)")
    _, sent = on_terminal("-c", script)
    assert "0:01  Work  99% [" in sent and "100%" not in sent
    assert phases(sent) == ["Starting", "Work", "Finishing"]


def test_messages_stay_whole_and_the_line_fits_a_narrow_terminal():
    write = "print('warning:', end='', file=sys.stderr)", "phase('Other')", "print(' odd', file=sys.stderr)"
    _, sent = on_terminal("-c", command("phase('Work', 0.5)", *write, "phase('Last')"), columns=20)
    assert screen(sent) == ["warning: odd", "result", ""]
    assert max(map(len, re.split(r"[\r\n]", sent))) == 19


def test_nothing_shows_without_a_terminal():
    done = subprocess.run([sys.executable, "-c", command("phase('Work', 0.5)")], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("result\n", "")
