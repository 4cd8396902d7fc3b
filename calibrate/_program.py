"""`jax.jit` for the few large programs, tuned for how soon a fresh process can run them.

JAX's compilation cache spares compiling but not tracing, which takes longer than a whole fit. So where that
cache is on, the traced program is kept beside it. Compiling happens on a thread, so programs can overlap.
"""

import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, TypeVar

import jax

from . import _cache

Result = TypeVar("Result")

# XLA's older CPU code generator compiles these programs in half the time, and they run as fast.
_QUICK: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}
_KEPT_IN_MEMORY = 16
# One run of a program keeps little more than one core busy, and has working memory of its own.
_AT_ONCE = min(os.cpu_count() or 1, 4)
_preparing = threading.RLock()


class Prepared(NamedTuple):
    """A program that may still be compiling, and the shapes of its result."""

    compiled: Future[jax.stages.Compiled]
    result: Any
    structure: Any


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    if jax.default_backend() == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # Not every version of XLA has the option.
            return lowered.compile(_QUICK)
    return lowered.compile()


def together(*calls: Callable[[], Result]) -> list[Result]:
    """The results of calls that spend their time in compiled programs, made on several threads."""
    device = jax.config.values["jax_default_device"]

    def run(call: Callable[[], Result]) -> Result:
        with jax.enable_x64(True), jax.default_device(device):  # The caller's may hold on its thread alone.
            return call()

    pool = ThreadPoolExecutor(_AT_ONCE)
    try:
        return list(pool.map(run, calls))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _is_ours(structure: Any) -> bool:
    """Whether a tree holds no class or function of the user's, whose source may change unnoticed."""
    kind, static = structure.node_data() or (tuple, None)
    return (
        kind.__module__.partition(".")[0] in ("builtins", "jaxlibor", "calibrate")
        and not any(map(callable, jax.tree.leaves(static)))
        and all(map(_is_ours, structure.children()))
    )


class Program(Generic[Result]):
    """A function of pytrees whose result is arrays in tuples. With traced arguments it is just jitted."""

    def __init__(self, function: Callable[..., Result]):
        self.function, self._jitted = function, jax.jit(function)
        self._prepared: dict[Hashable, Prepared] = {}
        functools.update_wrapper(self, function, updated=())

    def __call__(self, *args: Any) -> Result:
        leaves = jax.tree.leaves(args)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return self._jitted(*args)
        prepared = self.prepare(*args)
        return prepared.structure.unflatten(prepared.compiled.result()(*leaves))

    def prepare(self, *args: Any) -> Prepared:
        """Start compiling for arguments of these shapes."""
        leaves, structure = jax.tree.flatten(args)
        key = structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        with _preparing:
            if (prepared := self._prepared.get(key)) is None:
                lowered, result = self._lowered(structure, [jax.ShapeDtypeStruct(*shape) for shape in key[1]])
                pool = ThreadPoolExecutor(1)
                outputs = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in lowered.out_info]
                prepared = Prepared(pool.submit(_compile, lowered), result.unflatten(outputs), result)
                pool.shutdown(wait=False)
                self._prepared = dict([*list(self._prepared.items())[-_KEPT_IN_MEMORY:], (key, prepared)])
        return prepared

    def _lowered(self, structure: Any, shapes: list[jax.ShapeDtypeStruct]) -> tuple[jax.stages.Lowered, Any]:
        def lower() -> tuple[jax.stages.Lowered, Any]:
            flat, result = self._traced(structure, shapes)
            return flat.lower(*shapes), result

        # While another thread compiles, jaxlib 0.10 can very rarely reject its own context with a TypeError.
        # Lowering is pure, so it is tried again, and an error in the function itself is raised then.
        with contextlib.suppress(TypeError):
            return lower()
        return lower()

    def _traced(self, structure: Any, shapes: list[jax.ShapeDtypeStruct]) -> tuple[Any, Any]:
        """The function on flat lists and the structure of its result, read from the cache if it has them."""
        name = self.function.__name__.strip("_")

        def named(function: Callable) -> Any:
            def call(*leaves: Any) -> list[Any]:
                return jax.tree.leaves(function(*leaves))

            call.__name__ = f"jaxlibor_{name}"
            return jax.jit(call)

        signature = f"{self.function.__module__} {self.function.__qualname__} {structure} {shapes}"
        file = _cache.trace_file(signature) if _is_ours(structure) else None
        if file is None or (content := _cache.read(file)) is None:
            result = jax.tree.structure(jax.eval_shape(self._jitted, *structure.unflatten(shapes)))
            flat = named(lambda *leaves: self._jitted(*structure.unflatten(leaves)))
            if file is None:
                return flat, result
            exported = jax.export.export(flat)(*shapes)
            content = pickle.dumps((exported.serialize(), result, "lapack_" in exported.mlir_module()))
            _cache.write(file, content)
        blob, result, uses_lapack = pickle.loads(content)
        if uses_lapack:
            # JAX loads those routines only when it lowers one.
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), float))
        return named(jax.export.deserialize(blob).call), result
