"""A binary file that appears whole or not at all."""

import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO


@contextmanager
def whole_file(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Yields a draft, which replaces `path` if the block succeeds."""
    draft = path.with_name(f"{_prefix(path)}{uuid.uuid4().hex}.draft")
    try:
        with open(draft, "wb", opener=partial(os.open, mode=mode)) as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Those that a killed writer of `path` left."""
    for draft in path.parent.glob(f"{glob.escape(_prefix(path))}*.draft"):
        draft.unlink(missing_ok=True)


def _prefix(path: Path) -> str:
    return f".{path.name[:50]}."
