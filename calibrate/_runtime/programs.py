"""`jax.jit`, tuned for how soon a fresh process can run its first price.

JAX's cache spares compiling but not tracing, which takes longer than a whole fit. So where that cache is on,
each executable is kept beside it, indexed by a digest of the source, and a later run traces nothing.
"""

import contextlib
import contextvars
import functools
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

from . import cache

Result = TypeVar("Result")
# Called with how many programs have been compiled, and how many have been asked for.
Watcher = Callable[[int, int], None]

# LLVM's first level of optimisation takes a quarter less time, and these programs run as fast.
_ON_A_CPU: dict[str, Any] = {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512}
# XLA's older code generator compiles in half the time again, but does not vectorise an inner loop.
_BRIEF: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_KEPT_IN_MEMORY = 16
# One run of a program keeps little more than one core busy, and has working memory of its own.
_AT_ONCE = min(os.cpu_count() or 1, 4)

_tracing = threading.RLock()
_compilers = ThreadPoolExecutor(_AT_ONCE)
_watchers: list[tuple[Watcher, list[Future]]] = []
_is_rehearsal = contextvars.ContextVar("is_rehearsal", default=False)


class _Executable(NamedTuple):
    """One that may still be compiling, and the shapes of its result."""

    ready: Future[jax.stages.Compiled]
    result: Any


def _is_ours(code: Any) -> bool:
    """Whether the digest of our source fixes what this class or function does. A closure has more to it."""
    package = code.__module__.partition(".")[0]
    return package in ("builtins", "jaxlibor", "calibrate") and not getattr(code, "__closure__", None)


def _holds_only_ours(structure: Any) -> bool:
    kind, static = structure.node_data() or (tuple, None)
    return (
        _is_ours(kind)
        and not any(map(callable, jax.tree.leaves(static)))
        and all(map(_holds_only_ours, structure.children()))
    )


def _device() -> Any:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _report() -> None:
    for watcher, begun in _watchers:
        if begun:
            watcher(sum(future.done() for future in begun), len(begun))


def _compile(lowered: jax.stages.Lowered, options: dict[str, Any], file: Path | None) -> jax.stages.Compiled:
    executable = lowered.compile(options)
    if file is not None:
        cache.write(file, pickle.dumps(serialize_executable.serialize(executable)))
    return executable


def _loaded(file: Path | None, device: Any) -> Future | None:
    """Loading takes a tenth as long as compiling, so it too goes on while a rehearsal does."""
    if file is None or (content := cache.read(file)) is None:
        return None
    (code, inputs, outputs), load = pickle.loads(content), serialize_executable.deserialize_and_load
    return _compilers.submit(load, code, inputs, outputs, device.client, [device])


class Program(Generic[Result]):
    """A function of pytrees of arrays. On concrete ones it gives NumPy arrays. On tracers it is jitted."""

    def __init__(self, function: Callable[..., Result]):
        self._function, self._jitted = function, jax.jit(function)
        self._executables: dict[Hashable, _Executable] = {}

    def __call__(self, *args: Any) -> Result:
        leaves, structure = jax.tree.flatten(args)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._jitted(*args)
        ready, result = self.executable(structure, leaves := list(map(np.asarray, leaves)))
        if _is_rehearsal.get():
            return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), result)
        return jax.tree.unflatten(jax.tree.structure(result), map(np.asarray, ready.result()(*leaves)))

    def executable(self, structure: Any, leaves: list[Any]) -> _Executable:
        device, shapes = _device(), tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        if found := self._executables.get(key := (device, structure, shapes)):
            return found
        with _tracing:
            if (found := self._executables.get(key)) is None:
                found = self._found(*key)
                self._executables = dict([*list(self._executables.items())[-_KEPT_IN_MEMORY:], (key, found)])
        return found

    def _found(self, device: Any, structure: Any, shapes: tuple) -> _Executable:
        """From the cache if the source is unchanged, or else if the traced program is, or else compiled."""
        function, results = self._function, []
        name = f"{function.__module__} {getattr(function, '__qualname__', function)} {structure} {shapes}"
        index = cache.index_file(name, device) if _is_ours(function) and _holds_only_ours(structure) else None
        if index is not None and (content := cache.read(index)) is not None:
            file, result = pickle.loads(content)
            if ready := _loaded(index.with_name(file), device):
                return _Executable(ready, result)

        def flat(*leaves: Any) -> list[Any]:
            result = function(*structure.unflatten(leaves))
            results.append(jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), x.dtype), result))
            return jax.tree.leaves(result)

        # What JAX has read from its own cache cannot be serialised again, and a new name keeps it from that.
        flat.__name__ = f"jaxlibor_{function.__name__.strip('_')}_{(unique := uuid.uuid4().hex)}"
        lowered = jax.jit(flat).lower(*(jax.ShapeDtypeStruct(*shape) for shape in shapes))
        options = (
            _ON_A_CPU | ({} if hasattr(function, "runs_long") else _BRIEF) if device.platform == "cpu" else {}
        )
        file = cache.program_file(f"{options} {shapes} {lowered.as_text().replace(unique, '')}", device)
        if index is not None and file is not None:
            cache.write(index, pickle.dumps((file.name, results[0])))
        return _Executable(_loaded(file, device) or _started(lowered, options, file), results[0])


def _started(lowered: jax.stages.Lowered, options: dict[str, Any], file: Path | None) -> Future:
    ready = _compilers.submit(_compile, lowered, options, file)
    for _, begun in _watchers:
        begun.append(ready)
    _report()
    ready.add_done_callback(lambda _: _report())
    return ready


@functools.cache
def compiled(function: Callable[..., Result]) -> Program[Result]:
    """The one `Program` of a function."""
    return Program(function)


def rehearse(call: Callable[[], Any]) -> None:
    """Start compiling every program that `call` uses, so that they overlap. Each gives it only zeros."""
    token = _is_rehearsal.set(True)
    try:
        with np.errstate(all="ignore"):
            call()
    finally:
        _is_rehearsal.reset(token)


@contextlib.contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Tell `watcher` whenever a program begins or ends compiling."""
    entry: tuple[Watcher, list[Future]] = watcher, []
    _watchers.append(entry)
    try:
        yield
    finally:
        _watchers.remove(entry)


def together(function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """`map` on several threads, for a function that spends its time in compiled programs."""
    device = jax.config.values["jax_default_device"]

    def run(item: Any) -> Result:
        with jax.enable_x64(True), jax.default_device(device):  # The caller's may hold on its thread alone.
            return function(item)

    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        return list(pool.map(run, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
