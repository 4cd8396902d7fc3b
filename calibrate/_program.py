"""`jax.jit` for the few large programs, tuned for how soon a fresh process can run them.

JAX's compilation cache spares compiling but not tracing, which takes as long as a whole fit. So where that
cache is on, the traced program is kept beside it. Compiling happens on a thread, so programs can overlap.
"""

import contextlib
import functools
import hashlib
import os
import uuid
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import threadpoolctl
from jaxtyping import Array

import jaxlibor

# XLA's older CPU code generator compiles these programs in half the time, and they run as fast.
_QUICK: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}
_KEPT_IN_MEMORY = 16


@functools.cache
def _source_digest() -> bytes:
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.__version__} {eqx.__version__}".encode())
    for package in (Path(jaxlibor.__file__).parent, Path(__file__).parent):
        for file in sorted(package.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.digest()


@functools.cache
def _thread_pools() -> Any:
    return threadpoolctl.ThreadpoolController()


def alternating() -> contextlib.AbstractContextManager[Any]:
    """For loops that alternate a program with small NumPy algebra, whose idle threads would starve XLA's."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    if jax.default_backend() == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):  # Not every version of XLA has the option.
            return lowered.compile(_QUICK)
    return lowered.compile()


class Program:
    """A function of pytrees that returns a tuple of arrays. Call it with concrete arguments only."""

    def __init__(self, function: Callable[..., tuple[Any, ...]]):
        self.function = function
        self._compiled: dict[Hashable, Future[jax.stages.Compiled]] = {}

    def __call__(self, *args: Any) -> tuple[Array, ...]:
        return self.prepare(*args).result()(*jax.tree.leaves(args))

    def prepare(self, *args: Any) -> Future[jax.stages.Compiled]:
        """Start compiling for arguments of these shapes."""
        leaves, structure = jax.tree.flatten(args)
        key = structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        if (compiled := self._compiled.get(key)) is None:
            flat = jax.jit(lambda *leaves: self.function(*jax.tree.unflatten(structure, leaves)))
            shapes = [jax.ShapeDtypeStruct(*shape) for shape in key[1]]
            lowered = self._kept(flat, shapes, repr(key)).lower(*shapes)
            pool = ThreadPoolExecutor(1)
            compiled = pool.submit(_compile, lowered)
            pool.shutdown(wait=False)
            self._compiled = dict([*list(self._compiled.items())[-_KEPT_IN_MEMORY:], (key, compiled)])
        return compiled

    def _kept(self, flat: Any, shapes: list[jax.ShapeDtypeStruct], signature: str) -> Any:
        """The same function, read from the cache folder if it was traced before."""
        folder = jax.config.values["jax_compilation_cache_dir"]
        if not (folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]):
            return flat
        name = f"{self.function.__qualname__} {jax.default_backend()} {signature}"
        file = Path(folder, f"traced-{hashlib.sha256(_source_digest() + name.encode()).hexdigest()}")
        try:
            content = file.read_bytes()
        except OSError:
            content = b""
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            exported = jax.export.export(flat)(*shapes)
            if "lapack_" in exported.mlir_module():
                return flat  # Only tracing loads those routines.
            blob = bytes(exported.serialize())
            content = hashlib.sha256(blob).digest() + blob
            with contextlib.suppress(OSError):
                file.parent.mkdir(parents=True, exist_ok=True)
                (partial := file.with_suffix(f".{uuid.uuid4().hex}")).write_bytes(content)
                os.replace(partial, file)
        return jax.jit(jax.export.deserialize(bytearray(content[32:])).call)
