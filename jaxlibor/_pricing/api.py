"""`price` and `value`: one compiled program for a whole book."""

from typing import NamedTuple, NoReturn

import jax
import numpy as np

from .._checks import first_failure, inspect, is_traced, poison, require, require_float64
from .._instruments.book import Book
from .._model.curve import SAME_TIME
from .._model.model import LiborModel
from .flat import strips
from .fourier.integral import Fourier
from .method import Method, PerTrade, swaps
from .montecarlo import Automatic


class Valuation(NamedTuple):
    """One entry per trade.

    Attributes:
        price: The present value, notional included.
        stderr: Its standard error; zero unless simulated.
        forward: The at-the-money strike: the forward rate, or for a cap its annuity-weighted mean.
        annuity: The value of receiving 1 a year on the trade's periods, per unit of notional.
    """

    price: PerTrade
    stderr: PerTrade
    forward: PerTrade
    annuity: PerTrade


@jax.jit
def _value(model: LiborModel, book: Book, method: Method) -> Valuation:
    resolved = swaps(model, book)
    price, stderr = method.price(model, resolved)
    strip = strips(model.curve, book)
    results = price * book.notional, stderr * abs(book.notional), strip.forward(), strip.annuity
    return Valuation(*(poison(result, resolved.valid) for result in results))


def _check_dates(model: LiborModel, book: Book) -> None:
    """Name the first trade that the model does not reach. Traced dates are left to `LiborModel.bonds`."""
    layout = book.layout(model.curve)
    if (
        is_traced(model.horizon, layout)
        or np.max(np.asarray(layout.maturities)) <= float(model.horizon) + SAME_TIME
    ):
        return
    _, maturities, bond, group, option_group, held, trade = inspect(
        layout.maturities,
        layout.pair_bond,
        layout.pair_group,
        book.option_group,
        book.positions.option,
        book.positions.trade,
    )
    last = np.zeros(len(book.vol_time))
    np.maximum.at(last, group, maturities[bond])
    last = last[option_group[held]]
    inside = last <= float(model.horizon) + SAME_TIME
    late = trade[first_failure(inside)]
    require(
        inside,
        lambda: (
            f"trade {late} runs to {last[trade == late].max():g} years, past the model's horizon, "
            f"{float(model.horizon):g}"
        ),
    )


def check_inputs(model: LiborModel, book: Book) -> None:
    require_float64()
    if not isinstance(model, LiborModel) or not isinstance(book, Book):
        raise ValueError(
            f"expected a LiborModel and a Book, got {type(model).__name__} and {type(book).__name__}"
        )
    _check_dates(model, book)


def explain_failure(model: LiborModel, book: Book, method: Method, trade: int) -> NoReturn:
    """Outside `jit` the checks that gave a NaN price raise, and quote the cause."""
    swaps(model, book)
    method.explain(model, book)
    name = "the default method" if isinstance(method, Automatic) else type(method).__name__
    raise ValueError(f"{name} gives no finite price for trade {trade}")


def value(model: LiborModel, book: Book, *, method: Method | None = None) -> Valuation:
    """Price every trade of `book`. Works under `jit`, `grad`, `jacfwd`, `hessian` and `vmap`.

    Without `method`, Europeans go to `Fourier()` and Bermudans to simulation with a fixed seed. An invalid
    model raises `ValueError` if it is concrete, and gives NaN prices and gradients if it is traced. Second
    derivatives of a simulated price are NaN: take differences of its gradient instead.
    """
    check_inputs(model, book)
    if method is None:
        method = Automatic() if book.bermudans else Fourier()
    if not isinstance(method, Method):
        raise ValueError(f"method must be a pricing method such as Fourier(), got {method!r}")
    result = _value(model, book, method)
    if not is_traced(result) and not np.all(finite := np.isfinite(result.price)):
        explain_failure(model, book, method, first_failure(finite))
    return result


def price(model: LiborModel, book: Book, *, method: Method | None = None) -> PerTrade:
    """The present value of each trade: shorthand for `value(...).price`."""
    return value(model, book, method=method).price
