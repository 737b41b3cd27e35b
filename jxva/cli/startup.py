"""What a command sets up before it computes."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jxva.numerics.cache_folder import FOLDER_VARIABLE, cache_folder, evict

_JAX_CACHE_NAMES = r"jit_.*-[0-9a-f]{64}-(cache|atime)"
_LOG_LEVEL_VARIABLE = "TF_CPP_MIN_LOG_LEVEL"


def silence_xla() -> None:
    """Keep XLA's own log off standard error, short of fatal errors. It must be called before JAX is imported.

    XLA logs a slow compilation as an error, while real failures also arrive as Python exceptions. A level of 0 asks
    for the whole log and is kept. Any other may only be the default that JAX set in a parent process.
    """
    if os.environ.get(_LOG_LEVEL_VARIABLE) != "0":
        os.environ[_LOG_LEVEL_VARIABLE] = "3"


@contextmanager
def importing() -> Iterator[None]:
    """Imports make a million objects and no garbage, so the collector never looks at those of this block."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def start_jax(*, jax_cache: bool = True) -> None:
    """Import JAX, and turn on 64-bit floats and the caches of compiled programs.

    A command that runs only stored programs does without JAX's own cache, which would hold them a second time.
    """
    with importing():
        import jax

    gc.set_threshold(100_000)  # Tracing makes little garbage.
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # Handing each program to another core loses its cache.
    jax.config.update("jax_traceback_in_locations_limit", 0)  # Lines of source in each program only slow compiling.
    sys.setswitchinterval(2e-4)  # A thread whose program has ended should not wait long to start the next.
    os.environ.setdefault(FOLDER_VARIABLE, _default_folder())
    if jax_cache and (folder := cache_folder("jax")):
        _use_jax_cache(folder)


def _use_jax_cache(folder: Path) -> None:
    import jax

    with suppress(OSError):  # a folder that is only read
        evict(folder, _JAX_CACHE_NAMES)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def _default_folder() -> str:
    with suppress(RuntimeError):  # no home folder
        usual = {"darwin": "Library/Caches", "win32": "AppData/Local"}.get(sys.platform, ".cache")
        return str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual) / "jxva")
    return ""
