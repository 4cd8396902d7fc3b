"""A Bermudan's swaps along simulated paths.

At date k, values are in units of n_k = exp(-tr[w_k Σ]) / E exp(-tr[w_k Σ]), where w_k is the mean exposure
of that date's annuity, and the step to date k is tilted by w_k. So the numeraire rolls along with the
swap that is left, and the horizon does not enter the variance.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._model.model import LiborModel
from ..._numerics.linalg import Matrices, add, scale
from ..._processes.base import Law, Process, take
from ..._processes.sampling.chain import Chain, State
from ..method import Swaps
from ..rows import each, loop

PerPath = Float[Array, " paths"]


class Shared(NamedTuple):
    """All that a book's Bermudans need of the model. `elapsed` is the process's time at each expiry."""

    process: Process
    elapsed: Float[Array, " groups"]
    law: Law
    exposure: Matrices
    floating: Float[Array, " pairs"]
    annuity: Float[Array, " pairs"]

    @staticmethod
    def of(model: LiborModel, swaps: Swaps) -> "Shared":
        elapsed = model.process_time(jax.lax.stop_gradient(swaps.book.times))[swaps.book.group_time]
        return Shared(model.process, elapsed, swaps.law, swaps.exposure, swaps.floating, swaps.annuity)


class Schedule(NamedTuple):
    """Where a Bermudan's `length` dates and their bonds are in the book. Padding repeats the last."""

    length: Int[Array, "*rows"]
    position: Int[Array, "*rows dates"]
    group: Int[Array, "*rows dates"]
    strike: Float[Array, "*rows dates"]
    sign: Float[Array, "*rows dates"]
    pair: Int[Array, "*rows dates bonds"]
    real: Bool[Array, "*rows dates bonds"]

    @staticmethod
    def of(swaps: Swaps) -> "Schedule":
        """A row for each Bermudan of the book."""
        book, rights = swaps.book, swaps.book.bermudans
        assert rights is not None
        position = rights.first[:, None] + jnp.minimum(
            np.arange(rights.dates), rights.count[:, None] - 1
        ).clip(0)
        option = book.positions.option[position]
        group, sign = book.option_group[option], jnp.where(book.positions.call[position], 1.0, -1.0)
        pairs = swaps.layout.pairs_of(group, swaps.width(rights.bonds))
        return Schedule(rights.count, position, group, book.strike[option], sign, *pairs)

    def live(self) -> Bool[Array, "*rows dates"]:
        return jnp.arange(self.position.shape[-1]) < self.length[..., None]


class Exponentials(NamedTuple):
    """Σ → exp(level - tr[exposure Σ])."""

    level: Array
    exposure: Matrices

    def __call__(self, entries: Float[Array, "entries paths"]) -> Float[Array, "*batch paths"]:
        """The paths are the innermost axis, which makes this one vectorised loop."""
        exposure = self.exposure.reshape(*self.level.shape, -1, 1)
        return jnp.exp(
            self.level[..., None] - add(exposure[..., k, :] * row for k, row in enumerate(entries))
        )


class Contract(NamedTuple):
    """One Bermudan, with `length` real dates and `sizes` real bonds at each.

    Each bond has two columns: this date's swap, in units of n_k, and the next date's as it is expected from
    here under the next step's measure, in units of n_(k+1).

    Attributes:
        amounts: Today's value of what the holder's swap, and its annuity, has in each bond.
        bonds: Those bonds over today's value.
        carry: The value at this date of n_(k+1), in units of n_k.
    """

    process: Process
    chain: Chain
    length: Int[Array, ""]
    sizes: Int[Array, " dates"]
    amounts: Float[Array, "dates bonds 2 2"]
    bonds: Exponentials
    carry: Exponentials

    def draws(self, key: Array, paths: int, count: Array) -> tuple[Array, Any]:
        """The key that starts the paths, and the random numbers of `count` dates, for any contract."""
        numbers = each(
            lambda date: self.chain.draw(jax.random.fold_in(key, 1 + date), paths), count, len(self.sizes)
        )
        return jax.random.fold_in(key, 0), numbers


def _following(per_date: Array) -> Array:
    """Each date's successor, and zero after the last."""
    return jnp.concatenate([per_date[1:], jnp.zeros_like(per_date[:1])])


def contract(shared: Shared, schedule: Schedule, tilts: Matrices | None = None) -> Contract:
    """`tilts` replaces each date's w."""
    pair, live = schedule.pair, schedule.live()
    D, annuity = shared.exposure[pair], shared.annuity[pair] * schedule.real
    swap = schedule.sign[:, None] * (shared.floating[pair] - schedule.strike[:, None] * annuity)
    used = schedule.real & live[:, None]
    amounts, sizes = jnp.stack([swap, annuity], axis=-1) * used[..., None], used.sum(axis=-1)
    w = scale(annuity / annuity.sum(axis=-1, keepdims=True), D).sum(axis=1) if tilts is None else tilts

    end = shared.elapsed[schedule.group]
    start = jnp.append(0.0, end[:-1])
    steps, u = shared.process.transition(start, end), jnp.concatenate([w[:, None], D], axis=1)
    levels = take(shared.law, schedule.group[:, None]).log_laplace(u)
    spread = take(steps, np.s_[:, None])
    phi, psi = spread.phi(u), spread.psi(u)

    now = levels[:, :1] - levels[:, 1:], u[:, 1:] - u[:, :1]
    ahead = now[0] + phi[:, :1] - phi[:, 1:], psi[:, 1:] - psi[:, :1]
    amounts, *bonds = (
        jnp.stack([a, _following(b)], axis=2) for a, b in [(amounts, amounts), *zip(now, ahead, strict=True)]
    )
    more = _following(live)
    carry = Exponentials(
        more * (levels[:, 0] - _following(levels[:, 0] + phi[:, 0])), scale(more, _following(psi[:, 0]) - w)
    )
    chain, sizes = shared.process.chain(steps, end - start, w), jnp.maximum(sizes, _following(sizes))
    return Contract(shared.process, chain, schedule.length, sizes, amounts, Exponentials(*bonds), carry)


def _bond(amounts: Array, bond: Exponentials, entries: Array) -> Float[Array, "2 2 paths"]:
    return amounts[..., None] * bond(entries)[:, None]


@jax.custom_vjp
def _portfolios(
    amounts: Array, bonds: Exponentials, entries: Array, count: Array
) -> Float[Array, "2 2 paths"]:
    """The sum over the first `count` bonds. Reverse mode needs its own rule for a loop of that length."""

    def step(k: Array, values: Array) -> Array:
        return values + _bond(amounts[k], take(bonds, k), entries)

    return jax.lax.fori_loop(0, count, step, jnp.zeros((2, 2, entries.shape[1])))


def _portfolios_backward(inputs: tuple, cotangent: Array) -> tuple:
    amounts, bonds, entries, count = inputs

    def step(by_entries: Array, k: Array) -> tuple[Array, tuple[Array, Exponentials]]:
        # As products of small matrices, since XLA's sums along the paths are slow.
        bond = take(bonds, k)
        value = bond(entries)
        by_log = value * add(amounts[k, :, n, None] * cotangent[:, n] for n in range(2))
        rows = jnp.concatenate([(value[:, None] * cotangent).reshape(4, -1), by_log])
        sums = rows @ jnp.concatenate([jnp.ones_like(entries[:1]), entries]).T
        exposure = bond.exposure.reshape(2, -1, 1)
        by_bond = Exponentials(sums[4:, 0], -sums[4:, 1:].reshape(bond.exposure.shape))
        return by_entries - exposure[0] * by_log[0] - exposure[1] * by_log[1], (
            sums[:4, 0].reshape(2, 2),
            by_bond,
        )

    by_entries, (by_amounts, by_bonds) = loop(step, jnp.zeros_like(entries), count, len(amounts))
    return by_amounts, by_bonds, by_entries, None


_portfolios.defvjp(lambda *inputs: (_portfolios(*inputs), inputs), _portfolios_backward)


class Node(NamedTuple):
    """The paths at one date. `now` is the swap and its annuity, and `ahead` the next date's as expected here.

    `weight` is that of the step to this date.
    """

    coordinates: Float[Array, "entries paths"]
    now: Float[Array, "2 paths"]
    ahead: Float[Array, "2 paths"]
    carry: PerPath
    weight: PerPath

    @property
    def swap(self) -> PerPath:
        return self.now[0]

    @property
    def next_swap(self) -> PerPath:
        return self.ahead[0]

    @property
    def next_annuity(self) -> PerPath:
        return jnp.maximum(self.ahead[1], 1e-100)


def visit(contract: Contract, date: Array, drawn: Any, state: State) -> tuple[Node, State]:
    """From the state at the date before, with one date's random numbers."""
    state, weight = contract.chain.move(drawn, date, state)
    entries = state.sigma.reshape(len(weight), -1).T
    amounts, bonds, carry = take((contract.amounts, contract.bonds, contract.carry), date)
    now, ahead = _portfolios(amounts, bonds, entries, contract.sizes[date])
    return Node(contract.process.coordinates(state.sigma), now, ahead, carry(entries), weight), state
