"""What the marks are a function of."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxlibor.extend import is_traced

DAY = 1 / 365


class State(NamedTuple):
    """The market, as a pytree of arrays. Strikes stay where they are as it moves.

    Attributes:
        rates_bp: The curve's inputs. A discount factor is its continuously compounded zero rate.
        vols_bp: The fitted quotes' normal volatilities, in the order of `problem.quotes_bp`.
        correlations: Those of pairs of swap rates at some expiries.
        targets_bp: The prices of the fit's targets, in bp of their notionals, on today's curve and quotes.
        days: The time that has passed, with every forward held, and the volatility at each time to expiry.
    """

    rates_bp: Float[Any, " inputs"]
    vols_bp: Float[Any, " quotes"]
    correlations: Float[Any, " correlations"]
    targets_bp: Float[Any, " targets"]
    days: Float[Any, ""]


def grown(rows: Any, *shape: int, value: float = 0.0) -> Any:
    """Filled up to this length on each leading axis, so that a program's shapes seldom change."""
    room = [(0, size - length) for size, length in zip(shape, rows.shape, strict=False)]
    room += [(0, 0)] * (rows.ndim - len(shape))
    if not any(more for _, more in room):
        return rows
    return (jnp if is_traced(rows) else np).pad(rows, room, constant_values=value)


def room_for(count: int, least: int) -> int:
    """The least power of two times `least` that holds `count`."""
    return least << max(-(-int(count) // least) - 1, 0).bit_length()
