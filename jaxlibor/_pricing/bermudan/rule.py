"""The exercise rule, by least squares (Longstaff and Schwartz, 2001).

Each date's regression also fits a hedge in the next swap and its annuity. Taking the hedge's gains out of
the cash flows changes no mean, and leaves far less noise for the earlier dates and for the price.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Bool, Float

from .paths import Nodes, PerNode, following, scan_live

Features = Float[Array, "features paths"]

# In deviations of the next swap's rate from its strike, counted into the money.
_KNOTS = np.array([-1.5, -0.8, -0.3, 0.1, 0.5, 1.0, 1.7, 2.8])[:, None]
_BUMPS = np.array([-0.7, 0.2, 1.2])[:, None]


def ridge(
    columns: Features, target: Float[Array, " paths"], penalty: Array | float
) -> Float[Array, " features"]:
    gram = columns @ columns.T
    gram += jnp.diag(penalty + 1e-11 * jnp.diag(gram) + 1e-200)
    return cho_solve((jnp.linalg.cholesky(gram), True), columns @ target)


def _squash(x: Array) -> Array:
    return x * jax.lax.rsqrt(1 + x**2)


class Axes(NamedTuple):
    """Standard coordinates at one date: the next swap's moneyness, then what the state adds to it."""

    centre: Float[Array, " axes"]
    whiten: Float[Array, "axes axes"]

    @staticmethod
    def _raw(nodes: Nodes) -> Float[Array, "axes paths"]:
        rate = nodes.next_swap / jnp.maximum(nodes.next_annuity, 1e-100)
        return jnp.vstack([rate, nodes.coordinates.T])

    @staticmethod
    def of(nodes: Nodes) -> "Axes":
        raw = Axes._raw(nodes)
        centre = raw.mean(axis=1)
        # Where nothing moves, as on a date that is today, rounding must not become a coordinate.
        deviation = raw.std(axis=1) + 1e-9 * abs(centre) + 1e-12
        standard, one = (raw - centre[:, None]) / deviation[:, None], np.eye(len(raw))
        factor = jnp.linalg.cholesky(standard @ standard.T / raw.shape[1] + 1e-6 * one)
        return Axes(centre, solve_triangular(factor, one, lower=True) / deviation)

    def features(self, nodes: Nodes) -> tuple[Features, Features, Float[Array, " paths"]]:
        """Bases for the value of waiting and for a hedge ratio, and a weight that tames the tails."""
        raw = self._raw(nodes)
        standard = self.whiten @ (raw - self.centre[:, None])
        money, others = raw[0] * self.whiten[0, 0], 3 * _squash(standard[1:] / 3)
        one, bumps = jnp.ones_like(standard[:1]), 1 / (1 + (money - _BUMPS) ** 2)
        hinges = jnp.sqrt((money - _KNOTS) ** 2 + 0.1) + money - _KNOTS
        i, j = np.triu_indices(len(others))
        crossed = (bumps[:, None] * others).reshape(-1, len(money))
        value = [one, standard[:1], hinges / 2, others, crossed, bumps[1] * others[i] * others[j]]
        hedge = [one, _squash(2 * (money - _KNOTS[1::2])), bumps, bumps[1] * others]
        weight = 1 / (1 + (money - 0.5) ** 2 / 8 + jnp.mean(standard[1:] ** 2, axis=0) / 4)
        return jnp.concatenate(value), jnp.concatenate(hedge), weight


class Rule(NamedTuple):
    """Coefficients on `axes.features`, of the value of waiting per unit of annuity and of the hedge."""

    axes: Axes
    value: Float[Array, "*dates features"]
    hedge: Float[Array, "*dates 2 ratios"]

    def _decide(self, nodes: Nodes, value: Features, hedge: Features) -> "Decisions":
        # Waiting is worth at least nothing, and at least the next swap.
        waiting = jnp.maximum(nodes.next_annuity * (self.value @ value), jnp.maximum(nodes.next_swap, 0.0))
        return Decisions(nodes.swap > nodes.carry * waiting, self.hedge @ hedge)

    def decide(self, nodes: Nodes, live: Bool[Array, " dates"]) -> "Decisions":
        """At every live date, with no gradient: at the boundary both choices are worth the same."""

        def at_date(_: None, row: tuple[Rule, Nodes]) -> tuple[None, Decisions]:
            rule, nodes = row
            return None, rule._decide(nodes, *rule.axes.features(nodes)[:2])

        return scan_live(at_date, None, live, jax.lax.stop_gradient((self, nodes)))[1]


class Decisions(NamedTuple):
    """Whether a holder who gets to each node exercises, and the hedge to hold from there."""

    exercise: Bool[Array, "*dates paths"]
    ratios: Float[Array, "*dates 2 paths"]

    def stops(self) -> tuple[Bool[Array, "dates paths"], Bool[Array, "dates paths"]]:
        """Where each path is exercised, and where it is still held after the date."""
        count = jnp.cumsum(self.exercise, axis=0)
        return self.exercise & (count == 1), count == 0

    def cash_flows(self, nodes: Nodes) -> tuple[PerNode, PerNode]:
        """In today's money, per date: what exercise pays, and the gain of the hedge up to the next date."""
        stop, held = self.stops()
        gain = nodes.carry * jnp.sum(self.ratios * nodes.surprises(), axis=1)
        return stop * nodes.deflator * nodes.swap, held * nodes.deflator * gain


def fit_rule(nodes: Nodes, live: Bool[Array, " dates"]) -> tuple[Rule, Decisions]:
    """By backward induction, with the decisions that it makes on these same paths."""

    def at_date(later: Array, row: tuple[Nodes, Array, Array]) -> tuple[Array, tuple[Rule, Decisions]]:
        nodes, surprises, step_weight = row
        axes, later = Axes.of(nodes), later * step_weight
        value, hedge, weight = axes.features(nodes)
        annuity = jnp.maximum(nodes.next_annuity, 1e-100)
        size = jnp.sqrt(jnp.mean((surprises / annuity) ** 2, axis=1, keepdims=True)) + 1e-10
        gains = ((surprises / annuity / size)[:, None] * hedge).reshape(-1, len(weight))
        fitted = ridge(
            jnp.concatenate([value, gains]) * weight, later / annuity * weight, 1e-2 * jnp.mean(weight**2)
        )
        rule = Rule(axes, fitted[: len(value)], fitted[len(value) :].reshape(2, -1) / size)
        decided = rule._decide(nodes, value, hedge)
        waiting = nodes.carry * (later - jnp.sum(decided.ratios * surprises, axis=0))
        return jnp.where(decided.exercise, nodes.swap, waiting), (rule, decided)

    rows = nodes, nodes.surprises(), following(nodes.weight)
    return scan_live(at_date, jnp.zeros(nodes.swap.shape[1]), live, rows, reverse=True)[1]
