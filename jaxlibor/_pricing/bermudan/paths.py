"""A Bermudan's swaps along simulated paths.

At date k, values are in units of n_k = exp(-tr[w_k Σ]) / E exp(-tr[w_k Σ]), where w_k is the mean exposure
of that date's annuity, and the step to date k is tilted by w_k. So the numeraire rolls along with the
swap that is left, and the horizon does not enter the variance. In these units the annuity moves only to
second order, which makes it a hedge for gamma.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._checks import poison
from ..._model.model import LiborModel
from ..._numerics.linalg import add, scale
from ..._processes.base import Law, Process, take
from ..._processes.sampling.chain import Chain, State
from ..rows import each, loop
from .right import Amounts, Schedule

PerPath = Float[Array, " paths"]
Entries = Float[Array, "d d paths"]

# The loop over bonds takes this many at a time.
_BATCH = 4


class Portfolios(NamedTuple):
    """Bonds over their value today, exp(level - tr[exposure Σ]), and how much of them five portfolios have.

    Those are the date's swap and its annuity, the next date's swap and annuity, and n_(k+1).
    """

    exponents: Float[Array, "*dates batches bonds 1+entries"]
    amounts: Float[Array, "*dates batches bonds 5"]


class Contract(NamedTuple):
    """One Bermudan under one model, with `length` real dates and `batches` of real bonds at each."""

    process: Process
    chain: Chain
    length: Int[Array, ""]
    batches: Int[Array, " dates"]
    portfolios: Portfolios
    swap_values: Float[Array, " dates"]


class Draws(eqx.Module):
    """The random numbers of `count` dates, for any contract of one shape. `start` is the data of a key."""

    start: Array
    numbers: Any
    count: Int[Array, ""]
    paths: int = eqx.field(static=True)

    @staticmethod
    def of(own: Contract, key: Array, paths: int, count: Array) -> "Draws":
        numbers = each(
            lambda k: own.chain.draw(jax.random.fold_in(key, 1 + k), paths), count, len(own.batches)
        )
        return Draws(jax.random.key_data(jax.random.fold_in(key, 0)), numbers, count, paths)

    def today(self, chain: Chain) -> State:
        return chain.needed(chain.start(jax.random.wrap_key_data(self.start), self.paths))


def _following(per_date: Array) -> Array:
    """Each date's successor, and zero after the last."""
    return jnp.concatenate([per_date[1:], jnp.zeros_like(per_date[:1])])


def stepper(model: LiborModel, times: Float[Array, " dates"], law: Law) -> tuple[Law, Float[Array, " dates"]]:
    """The transition to each date from the one before, and its length. `law` is that of the dates."""
    elapsed = model.process_time(jax.lax.stop_gradient(times))
    return model.process.steps(elapsed, law), jnp.diff(elapsed, prepend=0.0)


def contract(model: LiborModel, schedule: Schedule, amounts: Amounts) -> Contract:
    bonds, (dates, count, _) = model.bonds(schedule.times, schedule.maturities), amounts.shape
    steps, intervals = stepper(model, schedule.times, bonds.law)
    # A bond that has matured has no exposure that could be computed.
    sizes = jnp.maximum(schedule.sizes, _following(schedule.sizes))
    D = take(bonds.remaining, np.s_[:, None]).psi(
        scale(jnp.arange(count) < sizes[:, None], poison(bonds.u, bonds.valid))
    )
    # Any numeraire gives the same price, so its weights need no derivative.
    annuity = jax.lax.stop_gradient(amounts[..., 1])
    w = jnp.einsum("kb,kbij->kij", annuity / (annuity.sum(axis=1, keepdims=True) + 1e-100), D)

    # n_(k+1) comes first among the bonds, and a last batch is filled up.
    spare = -(1 + count) % _BATCH
    D = jnp.concatenate([w[:, None], _following(steps.psi(w))[:, None], D, 0 * D[:, :spare]], axis=1)
    logs = jnp.dstack([take(bonds.law, np.s_[:, None]).log_laplace(D), D.reshape(*D.shape[:2], -1)])
    held = jnp.pad(jnp.dstack([amounts, _following(amounts)]), ((0, 0), (1, spare), (0, 1)))
    tables = logs[:, :1] - logs[:, 1:], held.at[:, 0, -1].set(1.0)
    portfolios = Portfolios(*(x.reshape(dates, -1, _BATCH, x.shape[-1]) for x in tables))
    chain, values = model.process.chain(steps, intervals, w), amounts[..., 0].sum(axis=1)
    return Contract(model.process, chain, schedule.length, sizes // _BATCH + 1, portfolios, values)


def _combine(weights: Float[Array, "m n"], rows: Float[Array, "n paths"]) -> Float[Array, "m paths"]:
    """A product of matrices, written out so that XLA fuses it into one vectorised loop."""
    return add(weights[:, k, None] * row for k, row in enumerate(rows))


def _bonds(exponents: Array, entries: Entries) -> Float[Array, "bonds paths"]:
    return jnp.exp(exponents[:, :1] + _combine(exponents[:, 1:], entries.reshape(-1, entries.shape[-1])))


@jax.custom_vjp
def _values(held: Portfolios, entries: Entries, batches: Array) -> Float[Array, "5 paths"]:
    """The sum over the first `batches`. Reverse mode needs its own rule for a loop of that length."""

    def step(k: Array, values: Array) -> Array:
        return values + _combine(held.amounts[k].T, _bonds(held.exponents[k], entries))

    return jax.lax.fori_loop(0, batches, step, jnp.zeros((held.amounts.shape[-1], entries.shape[-1])))


def _values_backward(inputs: tuple, cotangent: Array) -> tuple:
    held, entries, batches = inputs
    with_one = jnp.pad(entries.reshape(-1, entries.shape[-1]), ((1, 0), (0, 0)), constant_values=1.0)

    def step(by_entries: Array, k: Array) -> tuple[Array, Portfolios]:
        exponents, amounts = take(held, k)
        bonds = _bonds(exponents, entries)
        by_logs = bonds * _combine(amounts, cotangent)
        by_batch = Portfolios(by_logs @ with_one.T, bonds @ cotangent.T)
        return by_entries + _combine(exponents[:, 1:].T, by_logs).reshape(entries.shape), by_batch

    by_entries, by_held = loop(step, jnp.zeros_like(entries), batches, len(held.amounts))
    return by_held, by_entries, None


_values.defvjp(lambda *inputs: (_values(*inputs), inputs), _values_backward)


class Node(NamedTuple):
    """The paths at one date, the `values` there of its `Portfolios`, and the `weight` of the step to it."""

    coordinates: Float[Array, "coordinates paths"]
    values: Float[Array, "5 paths"]
    weight: PerPath

    @property
    def swap(self) -> PerPath:
        return self.values[0]

    @property
    def next_swap(self) -> PerPath:
        return self.values[2]

    @property
    def next_annuity(self) -> PerPath:
        return jnp.maximum(self.values[3], 1e-100)

    @property
    def carry(self) -> PerPath:
        return self.values[4]


def visit(own: Contract, held: Portfolios, date: Array, drawn: Any, state: State) -> tuple[Node, State]:
    """From the state at the date before, with this date's portfolios and random numbers."""
    state, weight = own.chain.move(drawn, date, state)
    entries = jnp.moveaxis(state.sigma, 0, -1)
    values = _values(held, entries, own.batches[date])
    return Node(own.process.coordinates(state.sigma), values, weight), own.chain.needed(state)
