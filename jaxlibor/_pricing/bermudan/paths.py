"""A Bermudan's swaps along simulated paths.

At date k, values are in units of n_k = exp(-tr[w_k Σ]) / E exp(-tr[w_k Σ]), where w_k is the mean exposure
of that date's annuity, and the step to date k is tilted by w_k. So the numeraire rolls along with the
swap that is left, and the horizon does not enter the variance.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._instruments.tables import Bermudans
from ..._model.model import LiborModel
from ..._numerics.linalg import Matrices, inner, scale
from ..._processes.base import Law, Process, take
from ..._processes.sampling.chain import Chain, State
from ..method import Swaps

PerNode = Float[Array, "*dates paths"]


class Exponentials(NamedTuple):
    """Σ → exp(level - tr[exposure Σ])."""

    level: Array
    exposure: Matrices

    def __call__(self, sigma: Matrices) -> Array:
        return jnp.exp(self.level[..., None] - inner(self.exposure[..., None, :, :], sigma))


class Contract(NamedTuple):
    """One Bermudan, padded to the most dates and bonds in its book, so that all share one program.

    Attributes:
        live: Whether each date is real.
        amounts: Today's value of what the holder's swap, and its annuity, has in each bond.
        bonds: Those bonds at their date, over today's value and in units of n_k.
        ahead: The next date's `bonds`, as expected from this date under the next step's measure.
        carry: The value at this date of n_(k+1), in units of n_k.
    """

    process: Process
    chain: Chain
    live: Bool[Array, " dates"]
    amounts: Float[Array, "dates 2 bonds"]
    bonds: Exponentials
    ahead: Exponentials
    carry: Exponentials


class Nodes(NamedTuple):
    """The paths at a Bermudan's dates. `swap` and `annuity` are in units of n_k, the next ones of n_(k+1).

    A value at a node, times its `deflator`, has today's price as its mean. `weight` is the last step's.
    """

    coordinates: Float[Array, "*dates paths entries"]
    swap: PerNode
    annuity: PerNode
    next_swap: PerNode
    next_annuity: PerNode
    carry: PerNode
    weight: PerNode
    deflator: PerNode

    def surprises(self) -> Float[Array, "dates 2 paths"]:
        """The next swap's and annuity's values less what was expected of them: martingale increments."""
        swap, annuity = following(self.weight * self.swap), following(self.weight * self.annuity)
        return jnp.stack([swap - self.next_swap, annuity - self.next_annuity], axis=1)


def following(per_date: Array) -> Array:
    """Each date's successor, and zero after the last."""
    return jnp.concatenate([per_date[1:], jnp.zeros_like(per_date[:1])])


def schedules(rights: Bermudans) -> tuple[Int[Array, "bermudans dates"], Bool[Array, "bermudans dates"]]:
    """Each date's position in the book, and whether it is real. Padding repeats the last position."""
    date, count = np.arange(rights.dates), rights.count[:, None]
    return rights.first[:, None] + jnp.minimum(date, count - 1).clip(0), date < count


def contracts(model: LiborModel, swaps: Swaps, rights: Bermudans, tilts: Matrices | None = None) -> Contract:
    """A batch of contracts. `tilts` replaces each date's w."""
    book, (position, live) = swaps.book, schedules(rights)
    option = book.positions.option[position]
    group = book.option_group[option]
    pair, real = swaps.layout.pairs_of(group, rights.bonds[model.curve.projection is not None])
    used = real & live[..., None]

    D, annuity = swaps.exposure[pair], swaps.annuity[pair] * real
    sign = jnp.where(book.positions.call[position], 1.0, -1.0)[..., None]
    swap = sign * (swaps.floating[pair] - book.strike[option][..., None] * annuity)
    amounts = jnp.stack([swap * used, annuity * used], axis=-2)
    if tilts is None:
        tilts = scale(annuity / annuity.sum(axis=-1, keepdims=True), D).sum(axis=-3)

    elapsed = model.process_time(jax.lax.stop_gradient(book.times))[book.group_time[group]]
    intervals = jnp.diff(elapsed, prepend=0.0)
    u = jnp.concatenate([tilts[..., None, :, :], D], axis=-3)
    levels = take(swaps.law, group[..., None]).log_laplace(u)

    def contract(
        live: Array, amounts: Array, u: Matrices, levels: Array, steps: Law, intervals: Array
    ) -> Contract:
        spread = take(steps, np.s_[:, None])
        phi, psi, w = spread.phi(u), spread.psi(u), u[:, 0]
        bonds = Exponentials(levels[:, :1] - levels[:, 1:], u[:, 1:] - u[:, :1])
        ahead = bonds.level + phi[:, :1] - phi[:, 1:], psi[:, 1:] - psi[:, :1]
        carry = levels[:, 0] - following(levels[:, 0] + phi[:, 0]), following(psi[:, 0]) - w
        more = following(live)
        carry = carry[0] * more, scale(more, carry[1])
        sampler = model.process.chain(steps, intervals, w)
        return Contract(
            model.process,
            sampler,
            live,
            amounts,
            bonds,
            Exponentials(*map(following, ahead)),
            Exponentials(*carry),
        )

    return jax.vmap(contract)(
        live,
        amounts,
        u,
        levels,
        model.process.transition(elapsed - intervals, elapsed),
        intervals,
    )


def scan_live(
    step: Callable, carry: Any, live: Array, inputs: Any, *, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan` that skips the dates that are not `live`, and gives zeros there."""
    step = jax.jit(step)
    shapes = jax.eval_shape(step, carry, take(inputs, 0))[1]

    def skip(carry: Any, _: Any) -> tuple[Any, Any]:
        return carry, jax.tree.map(jnp.zeros_like, shapes)

    return jax.lax.scan(
        lambda carry, row: jax.lax.cond(row[0], step, skip, carry, row[1]),
        carry,
        (live, inputs),
        reverse=reverse,
    )


def walk_from(contract: Contract, keys: Array, state: State, live: Array) -> tuple[Nodes, State]:
    """The nodes and states of the dates that are `live`, from `state` at the date before them."""

    def advance(carried: tuple[State, Array], row: tuple) -> tuple[tuple[State, Array], tuple[Nodes, State]]:
        (state, deflator), (key, step, amounts, next_amounts, bonds, ahead, carry) = carried, row
        state, weight = contract.chain.advance(key, step, state)
        sigma, deflator = state.sigma, deflator * weight
        (swap, annuity), (next_swap, next_annuity) = amounts @ bonds(sigma), next_amounts @ ahead(sigma)
        nodes = Nodes(
            contract.process.coordinates(sigma).T,
            swap,
            annuity,
            next_swap,
            next_annuity,
            carry(sigma),
            weight,
            deflator,
        )
        return (state, deflator * nodes.carry), (nodes, state)

    _, _, _, amounts, *exponentials = contract
    rows = keys, jnp.arange(len(live)), amounts, following(amounts), *exponentials
    return scan_live(advance, (state, jnp.ones(len(state.sigma))), live, rows)[1]


def walk(contract: Contract, key: Array, paths: int) -> tuple[Nodes, State]:
    keys = jax.random.split(key, len(contract.live) + 1)
    return walk_from(contract, keys[1:], contract.chain.start(keys[0], paths), contract.live)
