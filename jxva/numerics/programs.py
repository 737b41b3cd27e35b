"""Compiled functions that a later process neither traces nor compiles, and that can be got ready ahead of their use."""

from __future__ import annotations

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any, Generic, ParamSpec, Self, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jxva.numerics import preloading, program_store
from jxva.numerics.memory import release_memory
from jxva.numerics.program_key import settings

P = ParamSpec("P")
R = TypeVar("R")

# A program takes some hundreds of memory maps, and XLA aborts the process at Linux's limit of 65,530. So past the first
# of these numbers, programs stay loaded only while there is room.
ALWAYS_LOADED, MOST_LOADED, _MOST_MAPS = 128, 512, 40_000
_slots: OrderedDict[Hashable, _Slot] = OrderedDict()  # the latest to be used comes last
_SLOTS_LOCK = threading.Lock()
_UNKNOWN = object()
_WIDE = "xla_cpu_prefer_vector_width", 512  # bits, where the processor has them
# Tasks already fill the cores. Splitting their loops, or running those side by side, only moves arrays between caches.
_ONE_CORE = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
)
_ARRAYS = np.ndarray, jax.Array
_listeners: list[tuple[Callable[[], Any], bool]] = []


class _Rehearsal(threading.local):
    compiler: Callable[[Callable[[], Any]], Any] | None = None


_rehearsal = _Rehearsal()

with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def transforming() -> bool:
    """Whether this call lies under `jit`, `grad`, `vmap` or the like."""
    return get_opaque_trace_state() != _UNTRANSFORMED


@jax.tree_util.register_static
class Static(tuple):
    """Plain values that a program is specialised on, among its arguments."""


class Program(Generic[P, R]):
    """Like `jax.jit`, for a function whose arguments are trees of arrays. It runs on the default device."""

    # The older emitters compile a third sooner, and their code is mostly as fast.
    _options: tuple[tuple[str, Any], ...] = (_WIDE, ("xla_cpu_use_fusion_emitters", False))
    _in_place = False

    def __init__(self, function: Callable[P, R]) -> None:
        self.__doc__ = function.__doc__
        self._function = function
        self._traced = jax.jit(function)
        self._twins: dict[tuple, Any] = {}

    def brief_if(self, brief: bool) -> Self:
        """For a few short calls, a twin that compiles four times as fast, and runs as much slower."""
        return self._twin(BriefProgram._options) if brief else self

    def _twin(self, options: tuple[tuple[str, Any], ...]) -> Self:
        if options not in self._twins:
            twin = copy(self)
            twin._options = options
            self._twins.setdefault(options, twin)
        return self._twins[options]

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        leaves, tree = jax.tree.flatten((args, kwargs))
        if self._must_trace(leaves):
            return self._traced(*args, **kwargs)
        leaves, device = [leaf if isinstance(leaf, _ARRAYS) else np.asarray(leaf) for leaf in leaves], _device()
        slot = self._for(tree, leaves, device)
        if _rehearsal.compiler is not None:
            return jax.tree.map(lambda each: np.zeros(each.shape, each.dtype), slot.outputs)
        results = slot.compiled()(*(leaves if _one_device() else (_on(device, leaf) for leaf in leaves)))
        return slot.structure.unflatten(results)

    def get_ready(self, *args: Any) -> None:
        """Load or compile the program for arguments of these shapes, without running it."""
        leaves, tree = jax.tree.flatten((args, {}))
        self._for(tree, [leaf if hasattr(leaf, "shape") else np.asarray(leaf) for leaf in leaves], _device()).compiled()

    def _must_trace(self, leaves: list[Any]) -> bool:
        return transforming() and any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)

    def _for(self, tree: Any, leaves: list[Any], device: Any) -> _Slot:
        key = (tree, tuple([(leaf.shape, leaf.dtype) for leaf in leaves]), device)
        name = self, key, settings()
        with _SLOTS_LOCK:
            slot = _slots.get(name) or _slots.setdefault(name, _Slot())
            _slots.move_to_end(name)
        if slot.outputs is _UNKNOWN:
            with slot.tracing:
                if slot.outputs is _UNKNOWN:
                    self._fetch(slot, *key)
        return slot

    def _fetch(self, slot: _Slot, tree: Any, shapes: tuple, device: Any) -> None:
        """Finds the shapes of the results, in the store or by tracing, and leaves the slot to load or compile."""
        file = program_store.file_for(self._function, self._options, tree, shapes, device)
        ready = None if file is None else preloading.preloaded(file, wait=False)
        stored = ready.stored if ready else None if file is None else program_store.read(file)
        lower = partial(self._lower, tree, shapes, file is not None)
        if not ready:
            _tell_listeners(loading=stored is not None)
        if file is None or stored is None:
            lowered, outputs = lower()
            slot.expect(outputs, partial(self._compile, lowered, outputs, file))
        else:

            def load() -> jax.stages.Compiled:
                _make_room()
                if stored.needs_lapack:
                    program_store.start_lapack()
                early = ready or preloading.preloaded(file, wait=True)
                return early.compiled if early else stored.load(device) or self._compile(*lower(), file)

            slot.expect(stored.outputs(), load)
        if file is not None:
            preloading.note_use(file)
        if _rehearsal.compiler is not None:
            _rehearsal.compiler(slot.compiled)

    def _lower(self, tree: Any, shapes: tuple, to_store: bool) -> tuple[jax.stages.Lowered, Any]:
        """As a function of lists of arrays; and the shapes of its results, in their tree."""
        structures = []

        def flat(*leaves: Any) -> list[Any]:
            args, kwargs = jax.tree.unflatten(tree, leaves)
            results, structure = jax.tree.flatten(self._function(*args, **kwargs))
            structures.append(structure)
            return results

        # A program that comes from JAX's own cache is stored without its code. A new name keeps it from there.
        flat.__name__ = self._function.__name__.strip("_") + f"_{uuid.uuid4().hex[:12]}" * to_store
        donated = range(tree.children()[0].children()[0].num_leaves) if self._in_place else ()
        lowered = jax.jit(flat, donate_argnums=donated, keep_unused=self._in_place).lower(
            *(jax.ShapeDtypeStruct(*shape) for shape in shapes)
        )
        return lowered, jax.tree.unflatten(structures[0], lowered.out_info)

    def _compile(self, lowered: jax.stages.Lowered, outputs: Any, file: Path | None) -> jax.stages.Compiled:
        _make_room()
        try:
            compiled = lowered.compile(dict(self._options))
        except jax.errors.JaxRuntimeError:
            compiled = lowered.compile({name: value for name, value in self._options if _is_accepted(name, value)})
        if file:
            program_store.save(file, outputs, compiled)
        release_memory()
        return compiled


class ChunkProgram(Program[P, R]):
    """A long one of small arrays, which runs as fast with light optimisation, and then compiles a third sooner."""

    _options = (*Program._options, *_ONE_CORE, ("xla_backend_optimization_level", 1))


class InPlaceProgram(Program[P, R]):
    """One for a task, whose results reuse the memory of its first argument, which the caller gives up."""

    _options = (*Program._options, *_ONE_CORE)
    _in_place = True


class PathProgram(InPlaceProgram[P, R]):
    """A short one for every block of paths. XLA's newer emitters compile more slowly, but their loops are faster."""

    _options = (_WIDE, *_ONE_CORE)

    def older_if(self, older: bool) -> Self:
        """A twin from the older emitters, for arguments on which those were measured to do as well."""
        return self._twin(InPlaceProgram._options) if older else self


@contextmanager
def rehearsal(compiler: Callable[[Callable[[], Any]], Any]) -> Iterator[None]:
    """In this thread, programs give zeros instead of running, and hand their loading or compiling to the `compiler`.

    Going through a job in that way readies its programs side by side, ahead of the threads that need them.
    """
    _rehearsal.compiler = compiler
    try:
        yield
    finally:
        _rehearsal.compiler = None


def rehearsing() -> bool:
    return _rehearsal.compiler is not None


@contextmanager
def on_compiling(listener: Callable[[], Any], or_loading: bool = False) -> Iterator[None]:
    """Calls the `listener` whenever a program is neither loaded nor stored; or else whenever one is not loaded."""
    _listeners.append((listener, or_loading))
    try:
        yield
    finally:
        _listeners.remove((listener, or_loading))


def _tell_listeners(loading: bool) -> None:
    for listener, or_loading in list(_listeners):
        if or_loading or not loading:
            listener()


class FilteredProgram(Program[P, R]):
    """Like `eqx.filter_jit`: whatever is no array among the arguments and results is static."""

    def __init__(self, function: Callable[P, R]) -> None:
        @wraps(function)
        def of_arrays(*args: Any, **kwargs: Any) -> Any:
            args, kwargs = revealed((args, kwargs))
            return hidden(function(*args, **kwargs))

        super().__init__(of_arrays)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return revealed(super().__call__(*hidden(args), **hidden(kwargs)))

    def get_ready(self, *args: Any) -> None:
        super().get_ready(*hidden(args))

    def _must_trace(self, leaves: list[Any]) -> bool:
        return transforming()  # a function among the arguments may close over a tracer


class BriefProgram(FilteredProgram[P, R]):
    """For one that runs for milliseconds. Without optimisation it compiles four times as fast."""

    _options = (*Program._options, ("xla_backend_optimization_level", 0))


class _Slot:
    def __init__(self) -> None:
        self.tracing, self._compiling = threading.Lock(), threading.Lock()
        self.outputs: Any = _UNKNOWN  # their shapes
        self.structure: Any = None  # their tree
        self.make: Any = None
        self.executable: Any = None

    def expect(self, outputs: Any, make: Callable[[], Any]) -> None:
        self.make, self.structure = make, jax.tree.structure(outputs)
        self.outputs = outputs  # last, since other threads go on once it is known

    def compiled(self) -> Any:
        if self.executable is None:
            with self._compiling:
                if self.executable is None:
                    self.executable, self.make = self.make(), None
        return self.executable


def _make_room() -> None:
    """Unloads the programs that were used longest ago."""
    most, maps = MOST_LOADED, Path("/proc/self/maps")
    with suppress(OSError):
        if len(_slots) > ALWAYS_LOADED and maps.read_bytes().count(b"\n") > _MOST_MAPS:
            most = max(ALWAYS_LOADED, 3 * len(_slots) // 4)
    with _SLOTS_LOCK:
        while len(_slots) > most:
            _slots.popitem(last=False)


def hidden(tree: Any) -> Any:
    """With whatever is no array made static, until it is `revealed`."""

    def hide(leaf: Any) -> Any:
        return leaf if eqx.is_array(leaf) or isinstance(leaf, jax.ShapeDtypeStruct) else Static([leaf])

    return jax.tree.map(hide, tree)


def revealed(tree: Any) -> Any:
    def is_hidden(node: Any) -> bool:
        return type(node) is Static

    return jax.tree.map(lambda node: node[0] if is_hidden(node) else node, tree, is_leaf=is_hidden)


def _device() -> Any:
    device = jax.default_device.value
    return jax.local_devices(backend=device)[0] if device is None or isinstance(device, str) else device


@cache
def _is_accepted(option: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    with suppress(jax.errors.JaxRuntimeError):
        return bool(jax.jit(lambda: 0).lower().compile({option: value}))
    return False


@cache
def _one_device() -> bool:
    return jax.local_device_count() == 1


def _on(device: Any, leaf: Any) -> Any:
    return jax.device_put(leaf, device) if isinstance(leaf, jax.Array) and leaf.device != device else leaf
