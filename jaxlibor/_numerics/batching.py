"""Conditions that stay conditions under `vmap`, where a batched `cond` would run both of its branches."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool


@jax.custom_batching.custom_vmap
def anywhere(flags: Bool[Array, "*shape"]) -> Bool[Array, "*shape"]:
    """The flags, or under `vmap` those that are set in any member."""
    return flags


anywhere.def_vmap(lambda size, batched, flags: (anywhere(jnp.any(flags, axis=0)), False))
