"""Local interpolation over expiry, tenor and strike. The tables are made on the host, and read in JAX.

A value is a level plus a smile. Levels are linear between all expiries and tenors; smiles are linear between
those that have several strikes, and cubic in the strike. So a dense at-the-money grid and a sparse cube of
smiles combine as they do on a desk. Outside the points, the values fade.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxlibor.extend import stored

from ..state import grown, room_for

# Values fall by a factor of e at twice or half the last expiry or tenor, and this far past the last strike.
_FADE_RATIO, _FADE_STRIKE = 2.0, 0.02
# The share of Catmull and Rom's slope at a knot. Less keeps more of the weight on the two nearest strikes,
# and more bends the smile less between them.
_SLOPE = 0.7
# A smile that spans fewer deviations than the first says nothing of its wings, and past the second, all.
_NARROW, _WIDE = 0.2, 0.6
# Coordinates are equal if they agree to this many decimals.
_DECIMALS = 8
_LEAST_ROWS = 32

PerKnot = Float[Any, " knots"]


class Points(NamedTuple):
    expiry: Any
    tenor: Any
    moneyness: Any

    def rounded(self) -> "Points":
        return Points(*np.round(self, _DECIMALS))


def _fade(x: Array, ends: Array) -> Array:
    x = jnp.maximum(x, 1e-9)
    return jnp.exp(-((jnp.log(x / jnp.clip(x, ends[..., 0], ends[..., 1])) / np.log(_FADE_RATIO)) ** 2))


class Weights(NamedTuple):
    """A sparse matrix: on the last axis, the columns of each row and their weights."""

    column: Int[Array, "*rows entries"]
    weight: Float[Array, "*rows entries"]

    def __call__(self, values: Float[Array, " columns"]) -> Float[Array, "*rows"]:
        return sum(jnp.unstack(self.weight * stored(values)[self.column], axis=-1), jnp.zeros(()))

    def dense(self, width: int) -> Float[Array, "rows columns"]:
        rows = np.arange(len(self.column))[:, None]
        return jnp.zeros((len(rows), width)).at[rows, self.column].add(self.weight)


@jax.custom_jvp
def product(matrix: Weights, values: Float[Array, " columns"]) -> Float[Array, " rows"]:
    """It has a derivative in the values alone: where a point stands does not move with the market."""
    return matrix(values)


@product.defjvp
def _product_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """For hundreds of tangents at once, a dense product is many times as fast as indexing."""
    return product(*primals), primals[0].dense(len(primals[1])) @ tangents[1]


class _Axes(NamedTuple):
    """Rows of increasing coordinates, each with the item that stands there. Padding repeats the last item."""

    at: Float[Any, "rows width"]
    item: Int[Any, "rows width"]
    ends: Float[Any, "rows 2"]

    @staticmethod
    def of(row: np.ndarray, at: np.ndarray, item: np.ndarray, rows: int) -> "_Axes":
        """From columns that are sorted by `row` and `at`. A row that has nothing repeats the last."""
        sizes = np.bincount(row)
        own = np.minimum(np.arange(rows), len(sizes) - 1)
        first, last = (np.cumsum(sizes) - sizes)[own, None], np.cumsum(sizes)[own, None] - 1
        index = first + np.arange(room_for(sizes.max() + 1, _LEAST_ROWS))
        real = np.minimum(index, last)
        return _Axes(at[real] + index - real, item[real], at[np.hstack([first, last])])

    def around(self, row: Array, x: Array) -> tuple[Array, Array]:
        """On a new last axis: the items either side of x, and their weights, which are flat past the ends."""
        x = jnp.clip(x, self.ends[row, 0], self.ends[row, 1])[..., None]
        sides = jnp.sum(self.at[row] <= x, axis=-1, keepdims=True) + np.array([-1, 0])
        left, right = jnp.unstack(self.at[row[..., None], sides], axis=-1)
        share = (x[..., 0] - left) / (right - left)
        return self.item[row[..., None], sides], jnp.stack([1 - share, share], axis=-1)


class _Nodes(NamedTuple):
    """Some pairs of an expiry and a tenor."""

    expiries: _Axes
    tenors: _Axes

    @staticmethod
    def of(nodes: np.ndarray, chosen: np.ndarray) -> "_Nodes":
        expiries, row = np.unique(nodes[chosen, 0], return_inverse=True)
        rows = np.arange(len(expiries))
        tenors = _Axes.of(row, nodes[chosen, 1], chosen, room_for(len(rows), _LEAST_ROWS))
        return _Nodes(_Axes.of(0 * rows, expiries, rows, 1), tenors)

    def around(self, at: Points) -> tuple[Int[Array, "points 4"], Float[Array, "points 4"]]:
        """Linear in the tenor at each expiry, and then in the expiry."""
        row, by_expiry = self.expiries.around(jnp.zeros(len(at.expiry), int), at.expiry)
        node, by_tenor = self.tenors.around(row, at.tenor[:, None])
        weights = (by_expiry * _fade(at.tenor[:, None], self.tenors.ends[row]))[..., None] * by_tenor
        return node.reshape(-1, 4), weights.reshape(-1, 4)


class Grid(NamedTuple):
    """The distinct points, or knots. Those of one expiry and tenor are a node, and are sorted by strike.

    Attributes:
        first: Each node's first knot, where it stands.
        beside: The knots below and above each in its node, or itself at an end.
        expiries: The range outside which values fade.
        slope: The share of Catmull and Rom's slope that a smile has at a knot.
    """

    knots: Points
    first: Int[Any, " nodes"]
    has_smile: Bool[Any, " nodes"]
    beside: Int[Any, "2 knots"]
    nodes: _Nodes
    smiles: _Nodes
    strikes: _Axes
    expiries: Float[Any, " 2"]
    slope: Float[Any, ""]

    @staticmethod
    def of(points: Points, expiries: tuple[float, float], size: int) -> tuple["Grid", np.ndarray, np.ndarray]:
        """With room for `size` knots; and each point's knot and node."""
        knots, knot = np.unique(np.transpose(points.rounded()), axis=0, return_inverse=True)
        nodes, first, node = np.unique(knots[:, :2], axis=0, return_index=True, return_inverse=True)
        sizes, each, count = np.bincount(node), np.arange(len(knots)), room_for(len(nodes), 2 * _LEAST_ROWS)
        beside = np.array(
            [np.maximum(each - 1, first[node]), np.minimum(each + 1, (first + sizes - 1)[node])]
        )
        smiles = np.flatnonzero(sizes > 1) if sizes.max() > 1 else np.zeros(1, int)
        grid = Grid(
            Points(*np.pad(knots, ((0, size - len(knots)), (0, 0)), "edge").T),
            grown(first, count),
            grown(sizes > 1, count),
            grown(beside, 2, size),
            _Nodes.of(nodes, np.arange(len(nodes))),
            _Nodes.of(nodes, smiles),
            _Axes.of(node, knots[:, 2], each, count),
            np.array(expiries),
            np.array(_SLOPE),
        )
        return grid, knot, node[knot]

    def _along(self, node: Array, moneyness: Array) -> Weights:
        """Hermite's cubic. Past either end the slope dies out over the width of the last interval."""
        strikes, (below, above) = self.knots.moneyness, self.beside
        slopes = self.slope / jnp.where(above > below, strikes[above] - strikes[below], 1.0)
        right = self.strikes.around(node, moneyness)[0][..., 1]
        left = below[right]
        inside = jnp.clip(moneyness, strikes[left], strikes[right])
        width, beyond = jnp.where(right > left, strikes[right] - strikes[left], 1.0), moneyness - inside
        t, outside = (inside - strikes[left]) / width, beyond * jnp.exp(-abs(beyond) / width)
        rise, bend = t * t * (3 - 2 * t), width * t * (1 - t)
        a, b = (1 - t) * (outside + bend) * slopes[left], t * (outside - bend) * slopes[right]
        knots, weights = [below[left], left, right, above[right]], [-a, 1 - rise - b, rise + a, b]
        return Weights(jnp.stack(knots, axis=-1), jnp.stack(weights, axis=-1))

    def shares(self, at: Points) -> Weights:
        """Of the levels of the nodes around each point."""
        node, weights = self.nodes.around(at)
        return Weights(node, weights * _fade(at.expiry, self.expiries)[:, None])

    def shape(self, vols: PerKnot, at: Points) -> tuple[Float[Array, " strikes"], Float[Array, ""]]:
        """For one expiry and tenor: the smiles around it, each over its level, weighted; and their weight.

        Past a smile's ends the variance is linear in the strike, as it is for any law with exponential tails.
        Its slope is that of the parabola through the ends and the middle.
        """
        (node,), (weights,) = self.smiles.around(Points(at.expiry[None], at.tenor[None], None))
        low, high = jnp.unstack(self.strikes.ends[node], axis=-1)
        places = jnp.vstack([low, (low + high) / 2, high, 0 * low, at.moneyness[:, None] + 0 * low])
        inside = jnp.clip(places, low, high)
        edge = self._along(jnp.broadcast_to(node, inside.shape), inside)(vols)
        (left, middle, right), beyond = edge[:3] ** 2, (places - inside) / (high - low + 1e-6)
        rise = ((right - left) * beyond + 2 * (left - 2 * middle + right) * abs(beyond)) / edge**2
        found = edge * jnp.sqrt(1 + jax.nn.elu(jnp.maximum(rise, -10.0)))

        span = (high - low) * jax.lax.rsqrt(middle * jnp.maximum(at.expiry, 1e-9))
        t = jnp.clip((span - _NARROW) / (_WIDE - _NARROW), 0.0, 1.0)
        weights *= t * t * (3 - 2 * t) * _fade(at.expiry, self.smiles.expiries.ends[0])
        return found[4:] / found[3] @ weights, weights.sum()

    def _smiles(self, at: Points) -> Weights:
        """Of the knots' values, and then of the nodes' values at the money."""
        node, weights = self.smiles.around(at)
        knot, along = self._along(node, at.moneyness[:, None])
        columns = jnp.dstack([knot, len(self.knots.expiry) + node])
        shares = jnp.dstack([weights[..., None] * along, -weights])
        return Weights(*(x.reshape(len(node), -1) for x in (columns, shares)))

    def __call__(self, values: PerKnot, at: Points) -> Float[Array, " points"]:
        nodes = jnp.arange(len(self.first))
        known = jnp.append(values, at_the_money := self._along(nodes, 0.0 * nodes)(values))
        # A lone quote's level is what is left once the smile around it is taken out.
        own = self._smiles(jax.tree.map(lambda x: x[self.first], self.knots))
        levels = at_the_money - ~self.has_smile * product(own, known)
        beyond = at.moneyness - jnp.clip(at.moneyness, self.knots.moneyness.min(), self.knots.moneyness.max())
        smiles = _fade(at.expiry, self.expiries) * product(self._smiles(at), known)
        return jnp.exp(-((beyond / _FADE_STRIKE) ** 2)) * (product(self.shares(at), levels) + smiles)
