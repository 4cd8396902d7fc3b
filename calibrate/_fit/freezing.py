"""`freeze`: which parameters a fit holds, and at what unknowns."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._problem.families.blocks import Block
from .._problem.families.parameterisation import Parameterisation

# Names, or the value of each name. One with no value, or None, stays where the fit starts.
Freeze = str | Iterable[str] | Mapping[str, Any]

# The blocks whose value is the model's own parameter, and what it must be. `bound` is the block's.
_DOMAINS = {
    "M": "a matrix with M + M' negative semidefinite, and symmetric if the driver is jumps",
    "Q": "an invertible matrix",
    "sigma0": "a symmetric positive semidefinite matrix",
    "clock": "positive speeds, of which the first is 1",
    **dict.fromkeys(("kappa", "dof", "intensity", "shift"), "above {bound:g}"),
}


def wishes(freeze: Freeze) -> dict[str, Any]:
    """The value of each name."""
    names = list(freeze) if isinstance(freeze, Iterable) and not isinstance(freeze, str) else [freeze]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"freeze takes names, or a dict of names and values; got {freeze!r}")
    return dict(freeze) if isinstance(freeze, Mapping) else dict.fromkeys(map(str, names))


def by_block(family: Parameterisation, wished: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each frozen block, in the family's order. A block's own name overrides a wider one."""
    blocks = list(family.blocks())
    known = {alias.lower(): set(names) & set(blocks) for alias, names in family.aliases.items()}
    known |= {name.lower(): {name} for name in blocks}
    for name in wished:
        if not known.get(name.lower()):
            raise InputError(f"freeze: the {family.family} model has no {name!r}; it has {', '.join(blocks)}")
    widest_first = sorted(wished, key=lambda name: -len(known[name.lower()]))
    chosen = {block: wished[name] for name in widest_first for block in known[name.lower()]}
    if len(chosen) == len(blocks):
        raise InputError("freeze: every parameter is frozen, so there is nothing to fit")
    return {name: chosen[name] for name in blocks if name in chosen}


def holding(family: Parameterisation, unknowns: np.ndarray, values: Mapping[str, Any]) -> np.ndarray:
    """The unknowns, with those of each block that has a value replaced by that value's."""
    held, blocks, where = np.array(unknowns), family.blocks(), family.slices()
    for name, value in values.items():
        if value is not None:
            held[where[name]] = _unknowns(name, blocks[name], value, family.options()["driver"])
    return held


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One matrix serves every knot, and a number stands for that multiple of the identity."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"freeze: {name} must be a number or an array of them; got {value!r}") from None
    if array.shape not in ((), shape[-2:], shape):
        raise InputError(f"freeze: {name} has the shape {shape}; got {array.shape}")
    is_multiple = len(shape) > 1 and not array.shape
    return np.broadcast_to(np.diag([array] * shape[-1]) if is_multiple else array, shape)


def _unknowns(name: str, block: Block, value: Any, driver: str) -> np.ndarray:
    """A block has the nearest unknowns to any value, so one is valid only if they lead back to it."""
    if (parameter := name.split()[-1]) not in _DOMAINS:
        raise InputError(f"freeze: {name} takes no value. Start from a model that has it, and give its name")
    wanted = _shaped(name, value, block.value(jnp.asarray(block.anchor())).shape)
    x = block.unknowns(jnp.asarray(wanted))
    found = np.asarray(block.value(x))
    if parameter == "Q":  # Only Q'Q matters, and the model keeps its triangular root.
        wanted, found = wanted.mT @ wanted, found.mT @ found
    if parameter == "M" and driver == "jumps":
        found = (found + found.T) / 2
    if not (np.isfinite(x).all() and np.abs(found - wanted).max() <= 1e-10 * np.abs(wanted).max()):
        raise InputError(f"freeze: {name} must be {_DOMAINS[parameter].format(**vars(block))}; got {value!r}")
    return np.asarray(x)
