"""Means over chunks of paths, in constant memory and across devices."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array

Tree = TypeVar("Tree")

# Chunks of this many paths stay in a CPU's cache.
CHUNK = 2048
# A price takes so many by default.
PATHS = 32_768


def as_key(key: Any, owner: str) -> Array:
    """A JAX key from a key, a seed, or None for the fixed seed."""
    if key is None or isinstance(key, numbers.Integral):
        return jax.random.key(int(key or 0))
    if isinstance(key, jax.Array):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return key
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(key)
    raise ValueError(f"{owner}: key must be one JAX random key or a whole number, got {key!r}")


def as_count(count: Any, least: int, name: str) -> int:
    whole = isinstance(count, numbers.Real) and math.isfinite(count) and count == math.floor(count)
    if not whole or count < least:
        raise ValueError(f"{name} must be a whole number, at least {least}; got {count!r}")
    return int(count)


def as_devices(devices: Sequence[Any] | None, owner: str) -> tuple[Any, ...]:
    if devices is None:
        return ()
    if not isinstance(devices, Sequence) or not all(isinstance(device, jax.Device) for device in devices):
        raise ValueError(f"{owner}: devices must be a list such as jax.devices(), got {devices!r}")
    return tuple(devices)


@dataclasses.dataclass(frozen=True)
class Plan:
    """At least `wanted` paths, in chunks of at most `limit` that `devices` share equally."""

    wanted: int
    devices: tuple[Any, ...] = ()
    limit: int = CHUNK

    @property
    def chunks(self) -> int:
        shards = max(len(self.devices), 1)
        return shards * math.ceil(self.wanted / (self.limit * shards))

    @property
    def size(self) -> int:
        return math.ceil(self.wanted / self.chunks)

    @property
    def paths(self) -> int:
        return self.chunks * self.size

    def mean(self, chunk: Callable[[Any, Array], Tree], inputs: Any, key: Array) -> Tree:
        """The mean of `chunk(inputs, key)`. A chunk's key depends on its number, not on its device."""
        count = self.chunks // max(len(self.devices), 1)

        def total(inputs: Any, key: Array, first: Array | int) -> Tree:
            # Recomputing a chunk in reverse mode keeps the memory of a gradient constant too.
            @jax.checkpoint
            def one(number: Array) -> Tree:
                return chunk(inputs, jax.random.fold_in(key, first + number))

            def add(sums: Tree, number: Array) -> tuple[Tree, None]:
                return jax.tree.map(lambda a, b: a + b / self.chunks, sums, one(number)), None

            zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(one, jnp.zeros((), int)))
            return jax.lax.scan(add, zeros, jnp.arange(count))[0]

        if not self.devices:
            return total(inputs, key, 0)

        def shard(inputs: Any, key: Array) -> Tree:
            return jax.lax.psum(total(inputs, key, count * jax.lax.axis_index("paths")), "paths")

        mesh, whole = Mesh(np.array(self.devices), ("paths",)), PartitionSpec()
        return jax.shard_map(shard, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)(inputs, key)


def standard_error(variance: Array, count: int) -> Array:
    """That of a mean of `count` samples. It carries no gradient."""
    return jnp.sqrt(jnp.maximum(jax.lax.stop_gradient(variance), 0.0) / (count - 1))
