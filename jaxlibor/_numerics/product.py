"""The product of batches of small matrices, as a JAX primitive that lowers to a few elementwise operations.

XLA fuses those, where a batched `@` or `sum` over 2×2 blocks is a library call that costs ten times more.
Writing them out is not enough: reverse mode would turn each broadcast back into a sum. As a primitive the
product has products for derivatives, and is one line to trace instead of a dozen.
"""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Inexact

_product_p = Primitive("small_product")


def product(
    a: Inexact[Array, "*#batch m k"], b: Inexact[Array, "*#batch k n"]
) -> Inexact[Array, "*batch m n"]:
    """a @ b."""
    if a.shape[-1] != b.shape[-2]:
        raise ValueError(f"cannot multiply matrices of shapes {a.shape} and {b.shape}")
    batch, dtype = np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), jnp.result_type(a, b)
    return _product_p.bind(*(jnp.broadcast_to(jnp.asarray(x, dtype), batch + x.shape[-2:]) for x in (a, b)))


def _unrolled(a: Array, b: Array) -> Array:
    return functools.reduce(
        operator.add, (a[..., :, k : k + 1] * b[..., k : k + 1, :] for k in range(a.shape[-1]))
    )


def _batched(factors: tuple[Array, Array], axes: tuple[Any, Any]) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(factors, axes, strict=True) if axis is not None)
    a, b = (
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(factors, axes, strict=True)
    )
    return _product_p.bind(a, b), 0


_product_p.def_impl(jax.jit(_unrolled))
_product_p.def_abstract_eval(lambda a, b: a.update(shape=(*a.shape[:-1], b.shape[-1]), weak_type=False))
mlir.register_lowering(_product_p, mlir.lower_fun(_unrolled, multiple_results=False))
ad.defbilinear(
    _product_p, lambda out, _, b: _product_p.bind(out, b.mT), lambda out, a, _: _product_p.bind(a.mT, out)
)
batching.primitive_batchers[_product_p] = _batched
