"""A hidden folder of drafts, and the step in which they all replace the files of the folder around it.

No file system renames several files at once. So each name first becomes a link that leads, by way of the link
`current`, to its old content. One rename turns `current` to the drafts, and then the links give way to the files that
they lead to. Whenever the process dies, all the names show the old contents or all show the new.
"""

import os
import re
import shutil
import signal
import socket
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jxva.errors import InputError


@contextmanager
def drafts_for(folder: Path, shown_as: str | Path) -> Iterator[Path]:
    """An empty folder, for `publish`. It is named after this process, so that a later one can clear it after a kill."""
    home, prefix = nearest_existing(folder), f".jxva-{zlib.crc32(socket.gethostname().encode()):08x}-"
    for left in home.glob(f"{prefix}*"):
        owner = re.match(r"\d{1,9}(?=-)", left.name.removeprefix(prefix))
        if owner and not _is_running(int(owner[0])):
            with suppress(OSError):
                _clear(left)
    try:
        workspace = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=home))
        try:
            (workspace / "new").mkdir()
            yield workspace / "new"
        finally:
            with signals_deferred():
                _clear(workspace)
    except OSError as error:
        if error.errno is None or (error.filename and prefix not in str(error.filename)):
            raise
        raise OSError(error.errno, error.strerror, str(shown_as)) from error


def publish(drafts: Path, folder: Path, stale: Iterable[str] = ()) -> None:
    """Move the drafts into `folder` and remove its files named in `stale`, all in one step."""
    written = sorted(path.name for path in drafts.iterdir())
    for name in written:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: is a folder, not a file")
        with (drafts / name).open("rb" if os.name == "posix" else "rb+") as file:
            os.fsync(file.fileno())
    gone = (name for name in stale if (folder / name).is_file() or (folder / name).is_symlink())
    names = list(dict.fromkeys([*written, *gone]))
    with signals_deferred():
        if not folder.exists():
            folder.parent.mkdir(parents=True, exist_ok=True)
            drafts.rename(folder)
        elif len(names) == len(written) == 1:
            (drafts / names[0]).replace(folder / names[0])
        elif _linked(drafts.parent, folder):
            _switch(drafts.parent, folder, names)
        else:
            _move(drafts.parent, folder, names)


def nearest_existing(path: Path) -> Path:
    """`path`, or the nearest folder around it that exists."""
    return next(candidate for candidate in (path, *path.parents) if candidate.exists())


@contextmanager
def signals_deferred() -> Iterator[None]:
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


def _linked(workspace: Path, folder: Path) -> bool:
    """Makes `old`, and leads `current` to it if the file system has links that can be replaced."""
    (workspace / "old").mkdir()
    if os.name != "posix" or workspace.parent != folder:
        return False
    try:
        (workspace / "current").symlink_to("old")
        shutil.copymode(folder, workspace)  # whoever reads the folder must be able to follow the links
    except OSError:
        return False
    return True


def _switch(workspace: Path, folder: Path, names: list[str]) -> None:
    def link(path: Path, target: Path) -> None:
        (workspace / "link").symlink_to(target)
        (workspace / "link").replace(path)

    for name in names:
        if (folder / name).exists():
            try:
                (workspace / "old" / name).hardlink_to((folder / name).resolve())
            except OSError:
                shutil.copy2(folder / name, workspace / "old" / name)
        link(folder / name, Path(workspace.name, "current", name))
    link(workspace / "current", Path("new"))
    _settle(workspace)


def _move(workspace: Path, folder: Path, names: list[str]) -> None:
    """Without links: all old files leave before any new one arrives, so a kill can shorten a set but not mix two."""
    moves = [(folder / name, workspace / "old" / name) for name in names]
    moves += [(workspace / "new" / name, folder / name) for name in names]
    done = []
    try:
        for source, destination in moves:
            if source.exists():
                source.replace(destination)
                done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.replace(source)
        raise


def _settle(workspace: Path) -> None:
    """Each link into the workspace gives way to the file that it leads to, if there is one."""
    if (workspace / "current").is_symlink():
        for path in sorted(workspace.parent.iterdir()):
            if path.is_symlink() and path.readlink() == Path(workspace.name, "current", path.name):
                if path.exists():
                    path.resolve().replace(path)
                else:
                    path.unlink()


def _clear(workspace: Path) -> None:
    """If the links cannot be settled the workspace stays, since they lead into it."""
    _settle(workspace)
    shutil.rmtree(workspace, ignore_errors=True)


def _is_running(pid: int) -> bool:
    if os.name != "posix":  # On Windows, os.kill has no signal that only asks.
        return True
    try:
        with suppress(PermissionError):
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True
