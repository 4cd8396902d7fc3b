"""From the claims of trades to the rows of a book's tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .padding import filled, rounded_up
from .tables import Bermudans, Coupons, Positions, distinct, indices, lay_out
from .trade import Claims, Option, Trade
from .underlying import Flow, Underlying, settled

# The least sizes of the tables of Bermudans and of CMS coupons. Their padding is skipped when pricing.
_BERMUDANS, _DATES, _BONDS, _COUPONS = 16, 32, 64, 256
# A book always has an option, for its padding to hold.
_NO_OPTION = Option(settled([Flow(0.0, 0.0, accrual=1.0)]), 0.0, True, 0.0, 0.0)
BY_GROUP = "group_time", "vol_time", "tenor", "is_caplet"


def resolve(number: int, trade: Trade) -> Claims:
    if not isinstance(trade, Trade):
        raise ValueError(f"trade {number} is not a jaxlibor trade, such as a Cap or a Swaption: {trade!r}")
    try:
        claims = trade.resolve()
    except ValueError as error:
        raise ValueError(f"trade {number} ({type(trade).__name__}): {error}") from None
    if len(claims.exercises) == 1:
        return claims._replace(options=[*claims.options, *claims.exercises], exercises=())
    return claims


def tabulate(claims: Sequence[Claims]) -> dict[str, Any]:
    """The tables that depend on the claims. Only those of Bermudans and coupons are padded yet."""
    groups: dict[Underlying, int] = {}

    def group_of(underlying: Underlying) -> int:
        return groups.setdefault(underlying, len(groups))

    held: list[tuple[int, Option]] = []
    rights, coupons = [], []
    for number, (options, exercises, periods, *_) in enumerate(claims):
        held += [(number, option) for option in options]
        if exercises:
            rights.append((number, exercises[0].weight, len(held), len(exercises)))
            held += [(number, option._replace(weight=0.0)) for option in exercises]
        for payment, swaps, *terms in periods:
            coupons.append((number, *map(group_of, (payment, swaps[0], swaps[-1])), len(swaps), *terms))
    rows = [
        (number, group_of(option.underlying), *option[1:]) for number, option in held or [(0, _NO_OPTION)]
    ]
    trade, group, strike, call, weight, quoted, digital = np.array(rows, dtype=float).T

    # A complex number sorts by group and then by strike, far faster than the rows of a table do.
    keys, option = np.unique(2 * group + digital + 1j * strike, return_inverse=True)
    option_group, is_digital = np.divmod(keys.real.astype(np.int32), np.int32(2))
    times, group_time = distinct([underlying.time for underlying in groups])
    layouts = [lay_out(groups, option_group, two_curves) for two_curves in (False, True)]
    alive = times[group_time[option_group[option]]] > 0

    def widths(groups: Any) -> Any:
        return tuple(rounded_up(np.bincount(x.pair_group)[groups].max(), _BONDS) for x in layouts)

    tables = {
        "positions": Positions(*indices(trade, option), call > 0, weight, quoted),  # type: ignore[call-arg]
        "option_group": option_group,
        "strike": keys.imag,
        "digital": is_digital > 0 if is_digital.any() else None,
        "group_time": group_time,
        **{name: np.array([getattr(u, name) for u in groups]) for name in BY_GROUP[1:]},
        "times": times,
        "one_curve": layouts[0],
        "two_curves": layouts[1],
        "has_options": bool(alive.any()),
        "holds_options": bool(weight[alive].any()),
        "bermudans": None,
        "coupons": None,
    }
    if rights:
        owner, size, first, count = filled(np.array(rights), rounded_up(len(rights), _BERMUDANS)).T
        real = np.arange(len(owner)) < len(rights)
        owner, first, count = indices(owner, first, count * real)
        delivered = np.concatenate(
            [option_group[option[k : k + n]] for k, n in zip(first, count, strict=True)]
        )
        dates = rounded_up(count.max(), _DATES)
        tables["bermudans"] = Bermudans(owner, size * real, first, count, dates, widths(delivered))
    if coupons:
        columns = filled(np.array(coupons, dtype=float), rounded_up(len(coupons), _COUPONS)).T
        owner, payment, swaps = indices(columns[0], columns[1], columns[2:4].T)
        sign: Any = np.stack([np.ones(len(owner)), 1 - columns[4]], axis=-1)
        calls, puts = columns[6:] * (np.arange(len(owner)) < len(coupons))
        tables["coupons"] = Coupons(owner, payment, swaps, sign, columns[5], calls, puts, widths(swaps))
    return tables
