"""The dense kernel as a pricing method."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..._checks import is_traced
from ..._instruments.book import Book
from ..._model.kernel import KernelLoadings
from ..._model.loadings import SmileLoadings
from ..._model.model import LiborModel
from ..._processes.base import take
from ..._processes.varying import Driftless, VaryingWishart
from ..fourier.integral import Fourier
from ..method import PerOption, PerTrade, Swaps
from .kernel import Numbers, Terms, time_values
from .tables import Tables, for_options

# So many options at a time stay in a CPU's cache.
TILE = 256
# The kernel is written out entry by entry, so its size grows with the cube of a block's.
LARGEST_BLOCK = 2


def in_tiles(kernel: Callable[[Numbers, Terms], Any], numbers: Numbers, book: Book, *fixed: Any) -> Any:
    """The kernel's results for all of a book's options, from their groups' numbers, in one traced loop."""

    def tile(options: Any) -> Any:
        group, strike, digital = take((book.option_group, book.strike, book.digital), options)
        return kernel(for_options(numbers, group), Terms(strike, digital, *fixed))

    count = len(book.strike)
    tiles = -(-count // TILE)
    options = np.minimum(np.arange(tiles * -(-count // tiles)), count - 1).reshape(tiles, -1)
    results = jax.lax.map(tile, options)
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1)[..., :count], results)


def _is_small(model: LiborModel) -> bool:
    blocks = getattr(model.process, "blocks", [model.process])
    return model.process.is_wishart and max(block.dim for block in blocks) <= LARGEST_BLOCK


class DenseFourier(Fourier):
    """The default for the smile and cube models: `Fourier`'s integral, on a few legs for each swap.

    It takes Wishart processes whose blocks are of size 1 or 2. CMS coupons are priced as by `Fourier`.
    """

    def price(self, model: LiborModel, swaps: Swaps) -> tuple[PerTrade, PerTrade]:
        if not _is_small(model):
            raise ValueError("DenseFourier needs Wishart blocks of size 1 or 2. Leave the method out")
        return super().price(model, swaps)

    def time_value(self, swaps: Swaps) -> PerOption:
        assert swaps.bonds is not None
        tables = Tables.of(swaps.bonds)
        numbers = tables.by_group(swaps.book, swaps.layout, (swaps.floating, swaps.annuity))
        return in_tiles(time_values, numbers, swaps.book, self.nodes, tables.sizes)


def default_transform(model: LiborModel, nodes: int = Fourier().nodes) -> Fourier:
    """The paper's loadings, a user's own, jumps and large blocks take the exact route."""
    is_dense = _is_small(model) and type(model.loadings) in (SmileLoadings, KernelLoadings)
    return (DenseFourier if is_dense else Fourier)(nodes=nodes)


def driftless(model: LiborModel) -> LiborModel:
    """With `Driftless` blocks, if all are `VaryingWishart` and none is known to have an M."""
    blocks = getattr(model.process, "blocks", ())
    if not blocks or any(
        type(b) is not VaryingWishart or (not is_traced(b.M) and np.asarray(b.M).any()) for b in blocks
    ):
        return model
    return eqx.tree_at(lambda model: model.process.blocks, model, tuple(map(Driftless.of, blocks)))
