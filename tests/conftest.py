import gc
import os
from importlib.metadata import version
from pathlib import Path

# Compiling takes most of the tests' time, and their arrays are small. An empty XLA_FLAGS compiles as users do.
# XLA ends the process at a flag that it does not know, and later releases have dropped the one on fusion emitters.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
    + (" --xla_cpu_use_fusion_emitters=false" if version("jaxlib").startswith("0.10.") else ""),
)

import jax
import pytest

from tests import sharing

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000)  # tracing makes millions of objects, and little garbage
sharing.keep_programs()
if "--xla_backend_optimization_level=0" in os.environ["XLA_FLAGS"].split():
    sharing.unoptimise_chunks()


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """The tests, and the commands that they start, share compiled programs with each other but not with the user."""
    root = tmp_path_factory.getbasetemp()
    shared = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    os.environ.pop("LD_PRELOAD", None)  # an allocator that speeds up this process is not for the commands
    os.environ.setdefault("JXVA_CACHE_DIR", str(shared / "cache"))


@pytest.fixture(scope="module", autouse=True)
def unloaded_programs():
    """JAX keeps every program of a test's own `jit`, and a process can hold only some hundreds."""
    yield
    if Path("/proc/self/maps").exists() and Path("/proc/self/maps").read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
