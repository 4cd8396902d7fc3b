"""Compiled stages that JAX can differentiate, one after another in plain Python.

Under `jvp` or `vmap`, a jitted function is traced again in every process. A `stage` is instead a primitive
whose derivatives and batches are further stages, so each is a `Program`, and is loaded from the cache.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxlibor.extend import is_traced

from .programs import compiled

Function = TypeVar("Function", bound=Callable[..., Any])

# Directions come in multiples of this many, so that their number seldom makes a new program.
_DIRECTIONS = 512


def _merged(chosen: Sequence[bool], some: Iterable[Any], all_: Iterable[Any]) -> list[Any]:
    """`all_`, with the chosen items replaced."""
    new = iter(some)
    return [next(new) if is_chosen else old for is_chosen, old in zip(chosen, all_, strict=True)]


def _flat(function: Callable[..., Any], structure: Any, *leaves: Any) -> list[Any]:
    return jax.tree.leaves(function(*structure.unflatten(leaves)))


def _batched(inner: "_Call", axes: tuple, *leaves: Any) -> list[Any]:
    return jax.vmap(inner, axes)(*leaves)


def _tangent(inner: "_Call", moves: tuple[bool, ...], *leaves: Any) -> list[Any]:
    """The arguments, and then the tangents of those that move."""
    primals, tangents = leaves[: len(moves)], leaves[len(moves) :]
    moving = tuple(itertools.compress(primals, moves))
    return jax.jvp(lambda *some: inner(*_merged(moves, some, primals)), moving, tangents)[1]


@dataclasses.dataclass(frozen=True)
class _Call:
    """A function of arrays that its fields name, so that equal ones share their programs."""

    rule: Callable[..., list[Any]]
    inner: Any
    detail: Any

    def __call__(self, *leaves: Any) -> list[Any]:
        return self.rule(self.inner, self.detail, *leaves)

    @property
    def __name__(self) -> str:
        return self.inner.__name__

    def __str__(self) -> str:
        inner = (
            self.inner if isinstance(self.inner, _Call) else (self.inner.__module__, self.inner.__qualname__)
        )
        return f"{self.rule.__name__}({inner}, {self.detail})"


_stage_p = Primitive("stage")
_stage_p.multiple_results = True
mlir.register_lowering(_stage_p, mlir.lower_fun(lambda *leaves, call: call(*leaves)))


@_stage_p.def_impl
def _run(*leaves: Any, call: _Call) -> list[Any]:
    if call.rule is _flat:
        return jax.tree.leaves(compiled(call.inner)(*call.detail.unflatten(leaves)))
    return compiled(call)(*leaves)


@_stage_p.def_abstract_eval
def _shapes(*leaves: Any, call: _Call) -> list[Any]:
    return [jax.core.ShapedArray(leaf.shape, leaf.dtype) for leaf in jax.eval_shape(call, *leaves)]


def _jvp(primals: Sequence[Any], tangents: Sequence[Any], call: _Call) -> tuple[Any, Any]:
    moves = tuple(not isinstance(tangent, ad.Zero) for tangent in tangents)
    change = _stage_p.bind(*primals, *itertools.compress(tangents, moves), call=_Call(_tangent, call, moves))
    return _stage_p.bind(*primals, call=call), change


def _transpose(cotangents: Sequence[Any], *leaves: Any, call: _Call) -> list[Any]:
    """Reverse mode is the user's alone, so it is simply jitted."""
    linear = tuple(map(ad.is_undefined_primal, leaves))
    known = [jnp.zeros(x.aval.shape) if unknown else x for x, unknown in zip(leaves, linear, strict=True)]
    return _merged(
        linear,
        _pulled(call, linear, known, list(map(ad.instantiate_zeros, cotangents))),
        [None] * len(leaves),
    )


@jax.jit(static_argnums=(0, 1))
def _pulled(call: _Call, linear: tuple[bool, ...], leaves: list[Any], cotangents: list[Any]) -> Any:
    return jax.vjp(lambda *some: call(*_merged(linear, some, leaves)), *itertools.compress(leaves, linear))[
        1
    ](cotangents)


def _batch(leaves: Sequence[Any], axes: Sequence[Any], call: _Call) -> tuple[Any, list[int]]:
    results = _stage_p.bind(*leaves, call=_Call(_batched, call, tuple(axes)))
    return results, [0] * len(results)


ad.primitive_jvps[_stage_p], ad.primitive_transposes[_stage_p] = _jvp, _transpose
batching.primitive_batchers[_stage_p] = _batch


def stage(function: Function) -> Function:
    """For a function of pytrees of arrays whose results are all floating point."""

    @functools.wraps(function)
    def staged(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        if not is_traced(leaves):
            return compiled(function)(*args)
        results = _stage_p.bind(*leaves, call=_Call(_flat, function, structure))
        shapes = compiled(function).executable(structure, leaves).result
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return staged  # type: ignore[return-value]


@stage
def _times(jacobians: Sequence[Sequence[Any]], tangents: Sequence[Any]) -> list[Any]:
    return [
        sum(J @ t for J, t in zip(row, tangents, strict=True) if J is not None and t is not None)
        for row in jacobians
    ]


def with_jacobians(evaluate: Callable[..., tuple[Sequence[Any], Any]], *vectors: Any) -> Sequence[Any]:
    """Some vectors as a function of others, where that function is itself several programs.

    `evaluate(differentiate, *vectors)` gives the results, and if asked a row of Jacobians for each, with one
    for each argument. One that is zero may be None. So any number of tangents costs one matrix product.
    """

    def on_host(vectors: Sequence[Any]) -> list[Any]:
        return [vector if is_traced(vector) else np.asarray(vector) for vector in vectors]

    @jax.custom_jvp
    def results(*vectors: Any) -> list[Any]:
        return list(evaluate(False, *on_host(vectors))[0])

    @functools.partial(results.defjvp, symbolic_zeros=True)
    def results_jvp(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        values, jacobians = evaluate(True, *on_host(primals))
        moves = [None if isinstance(tangent, SymbolicZero) else tangent for tangent in tangents]
        live = [
            any(J is not None and t is not None for J, t in zip(row, moves, strict=True)) for row in jacobians
        ]
        zeros = jax.custom_derivatives.zero_from_primal(list(values), symbolic_zeros=True)
        return list(values), _merged(live, _times(list(itertools.compress(jacobians, live)), moves), zeros)

    return results(*vectors) if is_traced(vectors) else evaluate(False, *on_host(vectors))[0]


def pushed(function: Callable[[Any], Any], at: Any, directions: Any) -> Any:
    """The function's derivative along each of some directions, which are on the first axis, in NumPy."""
    count = len(jax.tree.leaves(directions)[0])
    more = -count % _DIRECTIONS if count > 1 else 0
    padded = jax.tree.map(lambda rows: np.pad(rows, ((0, more), (0, 0))), directions)
    slopes = jax.vmap(lambda move: jax.jvp(function, (at,), (move,))[1])(padded)
    return jax.tree.map(lambda rows: np.asarray(rows)[:count], slopes)
