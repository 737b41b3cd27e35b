import os
import subprocess
import sys
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jxva.numerics import programs
from jxva.numerics.program_store import FOLDER_VARIABLE
from jxva.numerics.programs import FilteredProgram, Program


@pytest.fixture
def traces():
    return []


@pytest.fixture
def fresh(tmp_path, monkeypatch, traces):
    """The same function as each new process would see it."""
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path / "cache"))

    def solve(matrix):
        traces.append(1)
        return {"x": jnp.linalg.solve(matrix, jnp.ones(2))}

    return lambda: Program(solve)(2 * np.eye(2))["x"].tolist()


def test_a_stored_program_is_not_traced_again(fresh, traces):
    assert fresh() == fresh() == [0.5, 0.5]
    assert len(traces) == 1


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:200] + b"?" + data[201:]]
)
def test_a_damaged_file_is_compiled_anew(fresh, traces, tmp_path, damage):
    fresh()
    (file,) = (tmp_path / "cache" / "programs").iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert fresh() == fresh() == [0.5, 0.5]
    assert len(traces) == 2


def test_a_cache_that_cannot_be_written_only_costs_time(fresh, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert fresh() == [0.5, 0.5]


def test_runs_at_once_leave_one_whole_file(fresh, traces, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: fresh(), range(4))) == [[0.5, 0.5]] * 4
    before = len(traces)
    assert fresh() == [0.5, 0.5]
    assert (len(traces), len(list((tmp_path / "cache" / "programs").iterdir()))) == (before, 1)


@pytest.mark.slow
def test_it_works_beside_jaxs_own_cache(tmp_path):
    script = "import jax.numpy as jnp, jxva.numerics.programs as p; print(p.Program(jnp.cumsum)(jnp.ones(3)))"
    caches = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for store in "", tmp_path / "store", tmp_path / "store":
        environment = os.environ | caches | {FOLDER_VARIABLE: str(store)}
        assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "[1. 2. 3.]\n"


def test_transformations_pass_through():
    assert jax.jit(jax.grad(Program(lambda x: x**3)))(2.0) == 12.0


def test_a_filtered_program_takes_and_gives_plain_values_and_functions_that_close_over_tracers():
    program = FilteredProgram(lambda function, x, times: (function(x) * len(times), times))
    assert program(jnp.square, np.array(3.0), "ab") == (18, "ab")
    assert jax.grad(lambda scale: program(lambda x: scale * x, np.array(3.0), "ab")[0])(1.0) == 6


def test_a_program_on_a_users_class_is_not_stored(tmp_path, monkeypatch):
    class Own(eqx.Module):
        x: np.ndarray

    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    assert Program(lambda own: own.x + 1)(Own(np.ones(()))) == 2
    assert not list(tmp_path.iterdir())


def test_only_so_many_programs_stay_loaded(monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, "")
    monkeypatch.setattr(programs, "_slots", OrderedDict())
    monkeypatch.setattr(programs, "MOST_LOADED", 2)
    traced = []
    program = Program(lambda x: traced.append(len(x)) or x.sum())
    assert [program(np.ones(size)) for size in (1, 2, 1, 3, 1, 2)] == [1, 2, 1, 3, 1, 2]
    assert traced == [1, 2, 3, 2]
