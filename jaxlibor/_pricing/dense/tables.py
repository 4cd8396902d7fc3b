"""From a model to the kernel's numbers: a few columns by date, which are then averaged into legs."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._checks import poison
from ..._instruments.book import Book
from ..._instruments.tables import Layout
from ..._model.bonds import Bonds
from ..._numerics.linalg import congruence
from ..._numerics.sparse import total
from ..._processes.base import Law, take
from ..._processes.blocks import BlockLaw
from .kernel import Numbers


def _blocks(law: Law) -> list[Any]:
    if not isinstance(law, BlockLaw):
        return [law]
    stacks = zip(law.stacks, law.shapes, strict=True)
    return [take(stack, np.s_[:, k]) for stack, (count, _, _) in stacks for k in range(count)]


def _upper(matrices: Any) -> list[Any]:
    return [matrices[:, row, row:] for row in range(matrices.shape[-1])]


class Tables(eqx.Module):
    """Block by block, with a symmetric matrix as its upper triangle. An invalid model's loadings are NaN.

    Attributes:
        laws: For each time, the state's κ, V and Θ, and then the V and E of the law that remains.
        u: For each maturity, the loadings.
    """

    laws: Float[Any, "times columns"]
    u: Float[Any, "bonds entries"]
    sizes: tuple[int, ...] = eqx.field(static=True)

    @staticmethod
    def of(bonds: Bonds) -> "Tables":
        laws, loadings, sizes, rest = [], [], [], bonds.u.reshape(len(bonds.u), -1)
        for law, later in zip(_blocks(bonds.law), _blocks(bonds.remaining), strict=True):
            sizes.append(d := law.V.shape[-1])
            symmetric = law.V, congruence(law.E, law.sigma0), later.V
            laws += [
                law.kappa[:, None],
                *(x for m in symmetric for x in _upper(m)),
                later.E.reshape(-1, d * d),
            ]
            loadings += _upper(rest[:, : d * d].reshape(-1, d, d))
            rest = rest[:, d * d :]
        return Tables(jnp.hstack(laws), poison(jnp.hstack(loadings), bonds.valid), tuple(sizes))

    def by_group(self, book: Book, layout: Layout, present_values: Any) -> Numbers:
        """With a row for each group on the first axis. `for_options` makes the kernel's of these."""
        (spread, average), count = layout.dense, len(book.group_time)
        u = self.u[layout.pair_bond][..., None] * average[:, None]
        legs = (
            total(x, layout.pair_group, count) for x in (u, *(x[:, None] * spread for x in present_values))
        )
        return Numbers(self.laws[book.group_time], *legs)


def for_options(by_group: Numbers, group: Any) -> Numbers:
    return Numbers._make(x[group].transpose(*range(1, x.ndim), 0) for x in by_group)
