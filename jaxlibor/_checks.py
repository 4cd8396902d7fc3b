"""Validation that raises on concrete inputs and poisons the result with NaN on traced ones."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

# An array, or anything that converts to one, nested lists included.
Numbers = Any
Valid = bool | Bool[Array, ""]
Copy = TypeVar("Copy")


def require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise ValueError(
            "jaxlibor needs float64: option prices are small differences of bond prices. "
            'Run jax.config.update("jax_enable_x64", True) before making any array.'
        )


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def namespace(*values: Any) -> Any:
    """`jax.numpy` if any value is a JAX array, and otherwise NumPy, which compiles nothing."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def unchecked(kind: type[Copy], module: Any, /, **changes: Any) -> Copy:
    """A module's fields, some of them changed. Equinox would keep what `copy.copy` makes alive for ever."""
    made = object.__new__(kind)
    vars(made).update(vars(module), **changes)
    return made


def as_float64(value: Numbers, name: str) -> Array:
    require_float64()
    if is_traced(value):
        return jnp.asarray(value, dtype=jnp.float64)
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        host = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be made of real numbers, got {value!r}") from None
    return jax.device_put(host)


def inspect(*values: Any) -> tuple[Any, ...]:
    """An array module and the values to check with it: NumPy where they are concrete, so nothing compiles."""
    if is_traced(*values):
        return (jnp, *(jax.lax.stop_gradient(jnp.asarray(value)) for value in values))
    return (np, *(np.asarray(value) for value in values))


def require(ok: Any, message: Callable[[], str]) -> Valid:
    """Whether `ok` holds everywhere. Where that is known now and is false, raise instead."""
    if is_traced(ok):
        return jnp.all(ok)
    if not np.all(np.asarray(ok)):
        raise ValueError(message())
    return True


def show(value: Any) -> str:
    """A value as an error message quotes it."""
    if is_traced(value):
        return "a traced value"
    return np.array2string(np.asarray(value), separator=", ", precision=10).replace("\n", "")


def first_failure(ok: Any) -> int:
    return int(np.argmin(np.asarray(ok)))


def poison(value: Float[Array, "*shape"], valid: Any) -> Float[Array, "*shape"]:
    """NaN where not valid. A product, because `where` would leave a plausible zero in the gradient."""
    return value * jnp.where(valid, 1.0, jnp.nan)


def require_shape(value: Array, shape: tuple[int, ...], name: str) -> None:
    if value.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {value.shape}")


def as_square(value: Numbers, name: str, dim: int | None = None) -> Float[Array, "d d"]:
    matrix = as_float64(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    if dim is not None:
        require_shape(matrix, (dim, dim), name)
    return matrix


def as_scalar(value: Numbers, name: str) -> Float[Array, ""]:
    scalar = as_float64(value, name)
    require_shape(scalar, (), name)
    return scalar


def check_finite(value: Array, name: str) -> Valid:
    xp, value = inspect(value)
    return require(xp.isfinite(value), lambda: f"{name} must be finite, got {show(value)}")


def check_above(value: Array, bound: float, name: str) -> Valid:
    xp, value = inspect(value)
    ok = xp.isfinite(value) & (value > bound)
    return require(ok, lambda: f"{name} must be finite and above {bound:g}, got {show(value)}")


def check_times(times: Array, name: str) -> Valid:
    if times.ndim != 1 or times.size == 0:
        raise ValueError(f"{name} must be a list of at least one time, got shape {times.shape}")
    xp, times = inspect(times)
    ok = xp.isfinite(times) & xp.concatenate([times[:1] >= 0, times[1:] > times[:-1]])
    return require(
        ok,
        lambda: (
            f"{name} must increase from zero or later, got {show(times[first_failure(ok)])} "
            f"at index {first_failure(ok)}"
        ),
    )


def check_symmetric(matrix: Array, name: str) -> Valid:
    """Only the symmetric part is ever used. The slack lets a finite difference bump a single entry."""
    xp, matrix = inspect(matrix)
    slack = 1e-3 * xp.max(xp.abs(matrix)) + 1e-12
    ok = xp.abs(matrix - xp.swapaxes(matrix, -1, -2)) <= slack
    return require(ok, lambda: f"{name} must be finite and symmetric, got {show(matrix)}")


def check_positive(matrix: Float[Array, "d d"], name: str, *, definite: bool) -> Valid:
    """Symmetric and positive (semi)definite, by the pivots of Gaussian elimination."""
    ok = check_symmetric(matrix, name)
    xp, matrix = inspect(matrix)
    slack = 0.0 if definite else 1e-10 * xp.max(xp.abs(matrix)) + 1e-100
    rest = (matrix + matrix.T) / 2 + slack * xp.eye(len(matrix))
    kind = "definite" if definite else "semidefinite"
    while rest.size:
        ok &= require(rest[0, 0] > 0, lambda: f"{name} must be positive {kind}, got {show(matrix)}")
        rest = rest[1:, 1:] - xp.outer(rest[1:, 0], rest[0, 1:] / rest[0, 0])
    return ok
