import os
import subprocess
import sys
import threading
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from queue import SimpleQueue

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jxva.numerics import cache_folder, preloading, program_store, programs
from jxva.numerics.cache_folder import FOLDER_VARIABLE
from jxva.numerics.programs import BriefProgram, FilteredProgram, Program, Static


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
    with pytest.warns(RuntimeWarning, match="damaged"):
        assert fresh() == fresh() == [0.5, 0.5]
    assert len(traces) == 2


def test_a_cache_that_cannot_be_written_only_costs_time(fresh, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    with pytest.warns(RuntimeWarning, match="cannot hold compiled programs") as caught:
        assert fresh() == fresh() == [0.5, 0.5]
    assert len(caught) == 1


def test_a_failure_to_save_or_load_is_reported(fresh, monkeypatch):
    def fail(*_):
        raise RuntimeError("no such luck")

    for step, action in ("serialize", "saved"), ("deserialize_and_load", "loaded"):
        with monkeypatch.context() as patch, pytest.warns(RuntimeWarning, match=f"{action}: no such luck"):
            patch.setattr(program_store.serialize_executable, step, fail)
            assert fresh() == [0.5, 0.5]
        fresh()


@pytest.mark.parametrize("opened", ["cache", "cache/programs", "cache/programs/*"])
def test_nothing_is_loaded_that_others_can_write_to(fresh, traces, tmp_path, opened):
    fresh()
    next(tmp_path.glob(opened)).chmod(0o777)
    with pytest.warns(RuntimeWarning, match="others own it or can write to it"):
        assert fresh() == [0.5, 0.5]
    assert len(traces) == 2


def test_eviction_removes_only_programs(fresh, tmp_path, monkeypatch):
    fresh()
    folder = tmp_path / "cache" / "programs"
    (old,) = folder.iterdir()
    (folder / "notes.txt").write_text("mine")
    (folder / "more").mkdir()
    for path in folder.iterdir():
        os.utime(path, (0, 0))
    monkeypatch.setattr(cache_folder, "MOST_BYTES", old.stat().st_size)
    Program(lambda x: -x)(np.ones(2))
    assert sorted(path.name.partition("-")[0] for path in folder.iterdir()) == ["<lambda>", "more", "notes.txt"]


@pytest.fixture
def loaders(monkeypatch):
    """The thread of each load."""
    found, load = SimpleQueue(), program_store.Stored.load

    def noted(stored, device):
        found.put(threading.current_thread())
        return load(stored, device)

    monkeypatch.setattr(program_store.Stored, "load", noted)
    return found


def test_a_jobs_programs_are_loaded_before_it_asks_for_them(fresh, traces, loaders):
    with preloading.preloading("a job"):
        fresh()
    with preloading.preloading("a job"):
        assert loaders.get(timeout=60) is not threading.current_thread()
        assert fresh() == [0.5, 0.5]
    assert (len(traces), loaders.qsize()) == (1, 0)
    with preloading.preloading("another job"):
        assert fresh() == [0.5, 0.5]
    assert loaders.get_nowait() is threading.current_thread()


def test_nothing_is_preloaded_for_another_machine(fresh, loaders, monkeypatch):
    with preloading.preloading("a job"):
        fresh()
    monkeypatch.setattr(preloading, "machine", lambda: "another processor")
    with preloading.preloading("a job"):
        fresh()
    assert [loaders.get_nowait(), loaders.qsize()] == [threading.current_thread(), 0]


@pytest.mark.parametrize(
    "spoil", [lambda listed, _: listed.write_bytes(b"\xff../x"), lambda _, program: program.unlink()]
)
def test_a_stale_list_of_programs_does_no_harm(fresh, tmp_path, spoil):
    with preloading.preloading("a job"):
        fresh()
    spoil(*tmp_path.glob("cache/jobs/*"), *tmp_path.glob("cache/programs/*"))
    with preloading.preloading("a job"):
        assert fresh() == [0.5, 0.5]


def test_a_default_device_may_be_a_name(fresh):
    with jax.default_device("cpu"):
        assert fresh() == [0.5, 0.5]


def test_jaxs_settings_are_part_of_the_key(tmp_path, monkeypatch):
    def draw(seed):
        return jax.random.normal(jax.random.key(seed), (4,))

    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    loaded = Program(draw)
    for partitionable in True, False:
        with jax.threefry_partitionable(partitionable):
            assert loaded(1).tolist() == Program(draw)(1).tolist() == pytest.approx(draw(1).tolist())
    assert len(list((tmp_path / "programs").iterdir())) == 2


def test_xlas_flags_are_part_of_the_key_unless_the_program_overrides_them(tmp_path, monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    jnp.ones(2).block_until_ready()  # XLA has read the true flags
    for level in 0, 3:
        monkeypatch.setenv("XLA_FLAGS", f"--xla_backend_optimization_level={level}")
        assert Program(jnp.cumsum)(np.ones(2))[1] == BriefProgram(jnp.cumprod)(np.full(1, 2.0))[0]
    assert sorted(x.name.partition("-")[0] for x in tmp_path.glob("programs/*")) == ["cumprod", "cumsum", "cumsum"]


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


class OwnModule(eqx.Module):
    x: np.ndarray


@dataclass(frozen=True)
class OwnCallable:
    scale: float = field(default=1.0, repr=False)

    def __call__(self, x):
        return self.scale * x


class OwnNumber(float):
    pass


@pytest.mark.parametrize(
    "own", [OwnModule(np.ones(())), *(Static([(1, x)]) for x in (OwnCallable(), OwnCallable, OwnNumber(1), abs))]
)
def test_a_program_on_anything_of_a_users_is_not_stored(tmp_path, monkeypatch, own):
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    assert Program(lambda _, x: x + 1)(own, np.ones(())) == 2
    assert not list(tmp_path.iterdir())


def test_only_so_many_programs_stay_loaded(monkeypatch):
    monkeypatch.setenv(FOLDER_VARIABLE, "")
    monkeypatch.setattr(programs, "_slots", OrderedDict())
    monkeypatch.setattr(programs, "MOST_LOADED", 2)
    traced = []
    program = Program(lambda x: traced.append(len(x)) or x.sum())
    assert [program(np.ones(size)) for size in (1, 2, 1, 3, 1, 2)] == [1, 2, 1, 3, 1, 2]
    assert traced == [1, 2, 3, 2]
