"""All that a compiled program depends on, as text that is equal from one process to the next.

JAX's own cache is keyed by the traced program, and tracing costs more than a run's arithmetic. The key here is the
function's name, its arguments' structure and shapes, the package's source, JAX's settings, and the versions and
processor. So it stands only for arguments that are wholly of plain values and of this package's classes.
"""

from __future__ import annotations

import dataclasses
import datetime
import enum
import hashlib
import os
import platform
import sys
from collections.abc import Callable, Container
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
import numpy as np

_COMPILED_PACKAGES = (
    "numerics",
    "bsde",
    "smiles",
    "market",
    "models",
    "products",
    "regulation",
    "book",
    "engine",
    "deal",
    "desk",
)
_PLAIN = type(None), bool, int, float, complex, str, bytes, range, datetime.date
_CONTAINERS = tuple, list, dict, frozenset
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_random_seed_offset",
    "jax_optimization_level",
)


class _ForeignError(Exception):
    """A value whose code or contents the key would lack."""


def key_of(function: Callable[..., Any], options: tuple, tree: Any, shapes: tuple, device: Any) -> str | None:
    """None if the arguments hold anything of a user's, such as a function or an instance of their class."""
    try:
        arguments = _described(tree)
    except _ForeignError:
        return None
    backend = device, device.device_kind, device.client.platform_version
    how = options, xla_flags(but=dict(options)), backend, settings(), environment()
    parts = function.__module__, function.__qualname__, arguments, shapes, how
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def settings() -> tuple[Any, ...]:
    """Those of JAX that change a program, as they stand in this thread."""
    return tuple([getattr(jax.config, name, None) for name in _SETTINGS])


@cache
def source_digest() -> str:
    """Of all the code and data that results depend on."""
    source, package = hashlib.sha256(), Path(__file__).parents[1]
    for part in _COMPILED_PACKAGES:
        for folder, _, names in sorted(os.walk(package / part)):  # a third of the time of `Path.rglob`
            for name in sorted(name for name in names if name.endswith((".py", ".toml"))):
                source.update(Path(folder, name).read_bytes().replace(b"\r\n", b"\n"))
    return source.hexdigest()


@cache
def environment() -> str:
    """The source, the processor and the libraries."""
    import equinox  # here, since programs start to load before it is imported

    return f"{source_digest()} {machine()} {equinox.__version__}"


@cache
def machine() -> str:
    """All that decides whether a program can be loaded: the processor, and the libraries below it."""
    processor = platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        processor += next(line for line in lines if line.startswith(("flags", "Features")))
    versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__
    return f"{processor} {versions}"


def xla_flags(but: Container[str] = ()) -> list[str]:
    """The user's, without those that a program's own options of these names override."""
    flags = os.environ.get("XLA_FLAGS", "").split()
    return [flag for flag in flags if flag.removeprefix("--").partition("=")[0] not in but]


def is_equinox_sentinel(value: Any) -> bool:
    """It marks the structure of every module."""
    return type(value).__name__ == "_Missing" and type(value).__module__.startswith("equinox")


def _described(value: Any) -> str:
    """By its contents, since a class's own `repr` may leave some out."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.dtype | np.number | np.bool_ | np.str_):
        return repr(value)
    if is_equinox_sentinel(value):
        return "missing"
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _described((value.node_data(), value.children()))
    if isinstance(value, type):
        return _name(value)
    name = _name(kind)
    if isinstance(value, enum.Enum):
        return f"{name}.{value.name}"
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if not isinstance(value, _CONTAINERS):
        raise _ForeignError
    parts = list(map(_described, value.items() if isinstance(value, dict) else value))
    return f"{name}({','.join(sorted(parts) if isinstance(value, frozenset) else parts)})"


def _name(kind: type) -> str:
    package, _, rest = kind.__module__.partition(".")
    if kind in _PLAIN + _CONTAINERS or (package == "jxva" and rest.partition(".")[0] in _COMPILED_PACKAGES):
        return f"{kind.__module__}.{kind.__qualname__}"
    raise _ForeignError
