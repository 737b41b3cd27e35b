"""Result files that appear whole or not at all.

Everything is written to a hidden folder beside its target, flushed to disk, and then renamed into place.
"""

import os
import re
import shutil
import signal
import socket
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from jxva.errors import Faults, InputError
from jxva.io.csv_text import csv_chunks


def write_csv(path: str | Path, columns: Mapping[str, Any]) -> None:
    """Write equally long columns, each a list or an array of text, numbers or dates, as UTF-8 CSV.

    Text is inert in a spreadsheet, floats read back exactly, and None or a masked entry is an empty cell. A NaN or
    an infinity raises `SolverError` and leaves no file.
    """
    write_csvs({Path(path): columns})


def write_csvs(tables: Mapping[Path, Mapping[str, Any]]) -> None:
    """Write several files as `write_csv` does, all or none."""
    _write({path: csv_chunks(columns, path.name) for path, columns in tables.items()})


def write_text(path: str | Path, text: str) -> None:
    """Write `text` as UTF-8."""
    _write({Path(path): [text]})


def check_outputs(paths: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """`check_output` for each of a command's optional files, which must also differ from each other."""
    faults, sources, seen = Faults(), list(filter(None, inputs)), set()
    for path in filter(None, paths):
        with faults.collecting():
            check_output(path, inputs=sources)
        if path.resolve() in seen:
            faults.add(f"{path}: is named for two outputs")
        seen.add(path.resolve())
    faults.raise_any()


def check_output(path: str | Path, *, folder: bool = False, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse, before any work is done, a target that cannot be written or that is one of the `inputs`."""
    path = Path(path)
    if path.exists() and path.is_dir() != folder:
        raise InputError(f"{path}: is a {'file, not a folder' if folder else 'folder, not a file'}")
    if path.is_file() and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise InputError(f"{path}: is an input of this command, and would be overwritten")
    if _is_stream(path):
        return
    target = path.resolve()
    home = _nearest_existing(target if folder else target.parent)
    if not home.is_dir():
        raise InputError(f"{path}: cannot be written, because {home} is not a folder")
    if not os.access(home, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot be written, because {home} is read-only")


@contextmanager
def output_folder(folder: str | Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder to write to. If the block succeeds, its files move into `folder` together.

    The files named in `stale` are then removed from `folder`, unless written anew. Other files there stay. If the
    block fails, `folder` is as it was.
    """
    check_output(folder, folder=True)
    target = Path(folder).resolve()
    with _workspace(_nearest_existing(target), folder) as workspace:
        new, old = workspace / "new", workspace / "old"
        new.mkdir()
        old.mkdir()
        yield new
        for file in new.rglob("*"):
            if file.is_file():
                _flush(file)
        with _signals_deferred():
            if target.exists():
                _swap(target, new, old, stale)
            else:
                target.parent.mkdir(parents=True, exist_ok=True)
                new.rename(target)


def _swap(target: Path, new: Path, old: Path, stale: Iterable[str]) -> None:
    """All earlier files leave before any new one arrives, so that not even a power cut can mix two runs."""
    names = sorted(path.name for path in new.iterdir())
    for name in names:
        if (target / name).is_dir():
            raise InputError(f"{target / name}: is a folder, not a file")
    moves = [(target / name, old / name) for name in dict.fromkeys([*names, *stale]) if (target / name).is_file()]
    moves += [(new / name, target / name) for name in names]
    done = []
    try:
        for source, destination in moves:
            source.replace(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise


def _write(contents: Mapping[Path, Iterable[str]]) -> None:
    """No file is replaced until every one is complete on disk."""
    moves = []
    with ExitStack() as stack:
        for path, chunks in contents.items():
            check_output(path)
            if path.as_posix() == "/dev/stdout":  # Opened anew, a redirected output would be written over.
                sys.stdout.write("".join(chunks))
                continue
            if _is_stream(path):
                with path.open("a", encoding="utf-8", errors="replace", newline="") as file:
                    file.write("".join(chunks))
                continue
            target = path.resolve()
            draft = stack.enter_context(_workspace(_nearest_existing(target.parent), path)) / "draft"
            with draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
                file.writelines(chunks)
            _flush(draft)
            if target.exists():
                shutil.copymode(target, draft)
            moves.append((draft, target))
        with _signals_deferred():
            for draft, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                draft.replace(target)


@contextmanager
def _workspace(home: Path, target: str | Path) -> Iterator[Path]:
    """A hidden folder in `home`, named after this process so that a later run can clear what a killed one left."""
    prefix = f".jxva-{zlib.crc32(socket.gethostname().encode()):08x}-"
    for left in home.glob(f"{prefix}*"):
        owner = re.match(r"\d{1,9}(?=-)", left.name.removeprefix(prefix))
        if owner and not _is_running(int(owner[0])):
            shutil.rmtree(left, ignore_errors=True)
    try:
        with tempfile.TemporaryDirectory(prefix=f"{prefix}{os.getpid()}-", dir=home) as workspace:
            yield Path(workspace)
    except OSError as error:
        if error.errno is None or (error.filename and prefix not in str(error.filename)):
            raise
        raise OSError(error.errno, error.strerror, str(target)) from error


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    handlers = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        for number in received:
            signal.raise_signal(number)


def _is_running(pid: int) -> bool:
    if os.name != "posix":  # On Windows, os.kill has no signal that only asks.
        return True
    try:
        with suppress(PermissionError):
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def _is_stream(path: Path) -> bool:
    """A pipe or a device is written in place: renaming over it would replace it with a file."""
    return path.as_posix() in ("/dev/stdout", "/dev/stderr") or (
        path.exists() and not path.is_file() and not path.is_dir()
    )


def _nearest_existing(path: Path) -> Path:
    return next(candidate for candidate in (path, *path.parents) if candidate.exists())


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
