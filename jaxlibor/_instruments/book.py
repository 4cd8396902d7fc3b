"""Trades resolved, once and on the host, into the padded tables that every pricing method works on."""

import dataclasses
import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._checks import namespace, require_float64, unchecked
from .._model.curve import Curve
from .coupons import Note
from .padding import LayoutSizes, Sizes, counted, filled, resized, rounded_up
from .resolution import BY_GROUP, resolve, tabulate
from .tables import Bermudans, Coupons, Layout, Positions, indices, rows_of, total
from .trade import PathClaim, Trade

# An added option is one that the book has if their strikes agree to this many decimals.
_STRIKE_DECIMALS = 12


class PathTrades(NamedTuple):
    """The trades that are functions of paths. The `token` makes each book trace those functions afresh."""

    claims: tuple[tuple[int, PathClaim], ...]
    token: str


class Book(eqx.Module):
    """A list of trades in the form that `price` takes. It is a pytree of arrays.

    Its tables are padded to a few sizes, so that most changes of trades or dates keep the compiled program.
    Only the number of trades is static, and which kinds of claim they have.
    """

    notionals: Float[Array, " trades"]
    is_vanilla: Bool[Array, " trades"]
    positions: Positions
    option_group: Int[Array, " options"]
    strike: Float[Array, " options"]
    digital: Bool[Array, " options"] | None
    group_time: Int[Array, " groups"]
    vol_time: Float[Array, " groups"]
    tenor: Float[Array, " groups"]
    is_caplet: Bool[Array, " groups"]
    times: Float[Array, " times"]
    one_curve: Layout
    two_curves: Layout
    bermudans: Bermudans | None
    coupons: Coupons | None
    notes: tuple[Note, ...]
    # The leaves of the `Sizes` that the tables had before padding.
    used: Int[Array, " tables"]
    count: int = eqx.field(static=True)
    # Whether any option has time to run, and whether one is held outright, not just as an exercise date.
    has_options: bool = eqx.field(static=True)
    holds_options: bool = eqx.field(static=True)
    payoffs: PathTrades | None = eqx.field(static=True)
    # For each of the `notes`: its trade, and whether any of its price is simulated.
    note_trades: tuple[tuple[int, bool], ...] = eqx.field(static=True)

    def __init__(self, trades: Iterable[Trade]):
        require_float64()
        trades = [trades] if isinstance(trades, Trade) else list(trades)
        if not trades:
            raise ValueError("a Book needs at least one trade")
        claims = [resolve(number, trade) for number, trade in enumerate(trades)]
        self.count = len(trades)
        self.notionals = np.array([trade.notional for trade in trades])  # type: ignore[assignment]
        self.is_vanilla = np.array([trade.is_vanilla for trade in trades])  # type: ignore[assignment]
        paths = tuple((number, claim.path) for number, claim in enumerate(claims) if claim.path)
        self.payoffs = PathTrades(paths, uuid.uuid4().hex) if paths else None
        notes = [(number, *claim.note) for number, claim in enumerate(claims) if claim.note]
        self.notes, self.note_trades = tuple(note for _, note, _ in notes), tuple(row[::2] for row in notes)
        for name, table in tabulate(claims).items():
            setattr(self, name, table)
        self.used = np.zeros(0)  # type: ignore[assignment]
        for name, table in jax.device_put(self._padded()).items():
            setattr(self, name, table)

    def __len__(self) -> int:
        return self.count

    @property
    def notional(self) -> Float[Array, " trades"]:
        return self.notionals[..., : len(self)]

    @property
    def option_count(self) -> int:
        """How many of a concrete book's options are not padding."""
        return self._used().options

    @property
    def group_count(self) -> int:
        return self._used().groups

    @property
    def is_simulated(self) -> bool:
        """Whether any trade is priced by simulation, whatever the method."""
        return self.bermudans is not None or self.payoffs is not None or any(x for _, x in self.note_trades)

    def padded(self) -> "Book":
        """The same book with its padding counted as trades: options that it already has, with no notional.

        Books of different lengths then have one signature as the argument of a compiled function.
        """
        return self._with(count=self.notionals.shape[-1])

    def trimmed(self) -> "Book":
        """A concrete book without padding options, for the methods to which each one costs a great deal."""
        host, used = self.on_host(), self._used()
        to = used._replace(trades=len(host.notionals), positions=len(host.positions.trade))
        return self._with(**host._resized(used, to))

    def snug(self, least: int) -> "Book":
        """A concrete book with room for few more options, groups and times, to be priced in many states."""
        host, used = self.on_host(), self._used()
        host, usual = host._with(**host._resized(used, used)), used.padded(False)
        rows: Any = {
            name: min(rounded_up(getattr(used, name) + 1, least), getattr(usual, name))
            for name in ("options", "groups", "times")
        }
        return host._with(**host._resized(used, usual._replace(**rows)))

    def with_more(self, group: np.ndarray, strike: np.ndarray) -> tuple["Book", np.ndarray]:
        """A concrete book that also has these options on its groups, in no trade; and which they are."""
        host, used = self.on_host(), self._used()
        book = host._with(**host._resized(used, used))
        digital = np.zeros(used.options, bool) if book.digital is None else book.digital
        keys = np.append(2 * book.option_group + digital + 1j * book.strike, 2 * group + 1j * strike)
        _, first, same = np.unique(keys.round(_STRIKE_DECIMALS), return_index=True, return_inverse=True)
        kept = np.union1d(np.arange(used.options), first)
        (groups,) = indices(np.append(book.option_group, group)[kept])

        def with_legs(layout: Layout) -> Layout:
            option, pair = indices(*rows_of(layout.pair_group, groups))
            return dataclasses.replace(layout, leg_option=option, leg_pair=pair)

        book = book._with(
            option_group=groups,
            strike=keys.imag[kept],
            digital=None if book.digital is None else filled(digital, len(kept), False),
            one_curve=with_legs(book.one_curve),
            two_curves=with_legs(book.two_curves),
        )
        return book._with(**book._padded()), np.searchsorted(kept, first[same[used.options :]])

    def aged(self, wait: Any) -> "Book":
        """A book whose dates are all `wait` years nearer to the model, but not on the curve.

        Forwards and present values stay today's. A `Payoff` has no flows to hold, so its times just move.
        A note's table is left to `Note.aged`.
        """

        def nearer(times: Array) -> Array:
            return (times - wait).clip(min=0.0)

        def layout(old: Layout) -> Layout:
            return dataclasses.replace(old, maturities=nearer(old.maturities))

        def path(claim: PathClaim) -> PathClaim:
            return claim._replace(times=tuple(max(t - wait, k * 1e-6) for k, t in enumerate(claim.times)))

        payoffs = self.payoffs
        return self._with(
            times=nearer(self.times),
            vol_time=nearer(self.vol_time),
            one_curve=layout(self.one_curve),
            two_curves=layout(self.two_curves),
            payoffs=payoffs and payoffs._replace(claims=tuple((k, path(c)) for k, c in payoffs.claims)),
        )

    def with_options(self, strike: Array, vol_time: Array, digital: Array | None = None) -> "Book":
        """For a pricing kernel alone: other options, each in a group of its own."""
        return self._with(
            option_group=jnp.arange(len(strike)), strike=strike, digital=digital, vol_time=vol_time
        )

    def on_host(self) -> "Book":
        """A concrete book in NumPy arrays. With a curve in NumPy arrays too, its methods compile nothing."""
        return jax.tree.map(np.asarray, self)

    def layout(self, curve: Curve) -> Layout:
        return self.one_curve if curve.projection is None else self.two_curves

    def by_trade(self, per_option: Array) -> Array:
        """Each trade's weighted sum of its options' rows."""
        return self.sum_positions(per_option[self.positions.option])

    def sum_positions(self, per_position: Array) -> Array:
        """Each trade's weighted sum of its positions' rows."""
        held = self.positions
        weight = held.weight.reshape(-1, *[1] * (per_position.ndim - 1))
        # A position with no weight must not pass on a NaN.
        rows = namespace(per_position, weight).where(weight == 0, 0.0, weight * per_position)
        return total(rows, held.trade, len(self.notionals))[: len(self)]

    def underlyings(self, curve: Curve) -> tuple[Float[Array, " groups"], Float[Array, " groups"]]:
        """Each group's forward rate and annuity."""
        layout = self.layout(curve)
        floating, annuity = (
            total(x, layout.pair_group, len(self.vol_time)) for x in layout.present_values(curve)
        )
        return floating / annuity, annuity

    def at_the_money(self, rate: Array, annuity: Array) -> tuple[Array, Array]:
        """Each trade's forward and annuity, from those of the groups. A `Payoff` has no forward."""
        held, size = self.positions, len(self.notionals)
        group = self.option_group[held.option]
        parts = [(held.trade, held.quoted * annuity[group], rate[group])]
        if (coupons := self.coupons) is not None:
            xp = namespace(rate, coupons.calls)
            weight = xp.maximum(coupons.calls, coupons.puts) * annuity[coupons.payment]
            parts.append((coupons.trade, weight, (coupons.sign * rate[coupons.swaps]).sum(axis=-1)))
        floating = sum(total(weight * rate, trade, size) for trade, weight, rate in parts)
        level = sum(total(weight, trade, size) for trade, weight, _ in parts)
        xp = namespace(level)
        forward = xp.where(level > 0, floating / xp.where(level > 0, level, 1.0), np.nan)
        return forward[: len(self)], level[: len(self)]  # type: ignore[index]

    def _with(self, **changes: Any) -> "Book":
        return unchecked(Book, self, **changes)

    def _sizes(self) -> Sizes:
        columns = self.notionals, self.positions.trade, self.strike, self.vol_time, self.times
        return Sizes._make([*map(len, columns), *map(LayoutSizes.of, (self.one_curve, self.two_curves))])

    def _used(self) -> Sizes:
        return jax.tree.unflatten(jax.tree.structure(self._sizes()), np.asarray(self.used).tolist())

    def _padded(self) -> dict[str, Any]:
        """The tables of a book that has no padding yet."""
        used = self._sizes()
        tables = self._resized(used, used.padded(self.bermudans is not None))
        return tables | {"used": np.array(jax.tree.leaves(used), np.int32)}

    def _resized(self, used: Sizes, to: Sizes) -> dict[str, Any]:
        """Every table, filled up or cut to its new size."""
        held = self.positions
        # An added trade holds an option that has an implied volatility, if the book has one.
        alive = self.vol_time[self.option_group] > 0
        model = held.option[
            np.argmax((alive if self.digital is None else alive & ~self.digital)[held.option])
        ]
        added = np.arange(to.positions - len(held.trade)) < to.trades - len(self.notionals)
        options, groups = range(used.options, to.options), range(used.groups, to.groups)
        return {
            "notionals": filled(self.notionals, to.trades, 0.0),
            "is_vanilla": filled(self.is_vanilla, to.trades, True),
            "positions": Positions(
                counted(held.trade, to.positions, used.trades, to.trades),
                filled(held.option, to.positions, model),
                filled(held.call, to.positions, True),
                filled(held.weight, to.positions, added),
                filled(held.quoted, to.positions, added),
            ),
            "option_group": filled(self.option_group, to.options, used.groups),
            "strike": filled(self.strike, to.options, 0.0),
            "digital": None if self.digital is None else filled(self.digital, to.options, False),
            **{name: filled(getattr(self, name), to.groups, 0) for name in BY_GROUP},
            "times": filled(self.times, to.times),
            "one_curve": resized(self.one_curve, to.one_curve, options, groups),
            "two_curves": resized(self.two_curves, to.two_curves, options, groups),
            **{name: getattr(self, name) for name in ("bermudans", "coupons", "notes", "used")},
        }
