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


def product(a: Inexact[Array, "..."], b: Inexact[Array, "..."], inner: int = 0) -> Inexact[Array, "..."]:
    """a @ b, for matrices that are followed by `inner` more axes of the batch."""
    rows = -2 - inner
    if a.shape[rows + 1] != b.shape[rows]:
        raise ValueError(f"cannot multiply matrices of shapes {a.shape} and {b.shape}")
    before = np.broadcast_shapes(a.shape[:rows], b.shape[:rows])
    after, dtype = np.broadcast_shapes(a.shape[rows:][2:], b.shape[rows:][2:]), jnp.result_type(a, b)
    a, b = (jnp.broadcast_to(jnp.asarray(x, dtype), before + x.shape[rows:][:2] + after) for x in (a, b))
    return _product_p.bind(a, b, rows=rows)


def _unrolled(a: Array, b: Array, *, rows: int) -> Array:
    terms = (
        jax.lax.index_in_dim(a, k, a.ndim + rows + 1) * jax.lax.index_in_dim(b, k, b.ndim + rows)
        for k in range(b.shape[rows])
    )
    return functools.reduce(operator.add, terms)


def _batched(factors: tuple[Array, Array], axes: tuple[Any, Any], *, rows: int) -> tuple[Array, int]:
    size = next(x.shape[axis] for x, axis in zip(factors, axes, strict=True) if axis is not None)
    a, b = (
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(factors, axes, strict=True)
    )
    return _product_p.bind(a, b, rows=rows), 0


_product_p.def_impl(jax.jit(_unrolled, static_argnames="rows"))
_product_p.def_abstract_eval(
    lambda a, b, *, rows: a.update(shape=a.shape[: rows + 1] + b.shape[rows + 1 :], weak_type=False)
)
mlir.register_lowering(_product_p, mlir.lower_fun(_unrolled, multiple_results=False))
ad.defbilinear(
    _product_p,
    lambda out, _, b, *, rows: _product_p.bind(out, b.swapaxes(rows, rows + 1), rows=rows),
    lambda out, a, _, *, rows: _product_p.bind(a.swapaxes(rows, rows + 1), out, rows=rows),
)
batching.primitive_batchers[_product_p] = _batched
