"""The folder of compiled programs. Loading one runs its code, so nobody else may be able to write there."""

from __future__ import annotations

import os
import re
import stat
import warnings
from contextlib import suppress
from pathlib import Path

FOLDER_VARIABLE = "JXVA_CACHE_DIR"  # unset or empty: nothing is kept on disk
MOST_BYTES = 2**30  # in each part

_reported: set[str] = set()


def cache_folder(part: str) -> Path | None:
    """Made if it is missing. None if there is to be none, and with a warning if it cannot be used."""
    if not (name := os.environ.get(FOLDER_VARIABLE)):
        return None
    try:
        for folder in Path(name), Path(name, part):
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            if not is_private(folder.stat()):
                report(f"{folder} is not used for compiled programs, since others own it or can write to it")
                return None
    except OSError as error:
        report(f"{name} cannot hold compiled programs: {error.strerror}")
        return None
    return folder


def is_private(status: os.stat_result) -> bool:
    """Whether only this user, or root, can change a file or folder. Windows' permissions are not looked at."""
    if os.name != "posix":
        return True
    shared = status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and not _is_own_group(status.st_gid))
    return status.st_uid in (0, os.geteuid()) and not shared


def evict(folder: Path, names: str, most_bytes: int | None = None) -> None:
    """Among the files whose whole `names` match this pattern, removes the oldest past so many bytes."""
    files, total = [], 0
    for path in filter(lambda path: re.fullmatch(names, path.name), folder.iterdir()):
        with suppress(FileNotFoundError):  # another run removed it
            files.append((path.lstat(), path))
    for status, path in sorted(files, key=lambda pair: -pair[0].st_mtime):
        total += status.st_size
        if total > (most_bytes or MOST_BYTES):
            path.unlink(missing_ok=True)


def report(fault: str) -> None:
    """Warns once of each fault. None of them stops a run."""
    if fault not in _reported:
        _reported.add(fault)
        warnings.warn(f"{fault}; that only costs the time to compile (see {FOLDER_VARIABLE})", RuntimeWarning, 2)


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group of their own, and let it write to all their files."""
    import grp
    import pwd

    with suppress(KeyError):
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid())
        return group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}
    return False
