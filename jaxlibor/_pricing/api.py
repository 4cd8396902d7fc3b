"""`price` and `value`: one compiled program for a whole book."""

from typing import Any, NamedTuple, NoReturn

import equinox as eqx
import jax
import numpy as np

from .._checks import first_failure, is_traced, poison, require_float64
from .._instruments.book import Book
from .._instruments.padding import padded_curve
from .._instruments.tables import Layout
from .._model.curve import SAME_TIME
from .._model.model import LiborModel
from .dense.method import default_transform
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
    forward, annuity = book.at_the_money(*book.underlyings(model.curve))
    results = price * book.notional, stderr * abs(book.notional), forward, annuity
    return Valuation(*(poison(result, resolved.valid) for result in results))


def unchecked_value(model: LiborModel, book: Book, method: Method) -> Valuation:
    """`value`, with NaN where it would raise. Concrete inputs are padded and the result cut on the host."""
    count, book = len(book), book.padded()
    if not is_traced(book):
        book = book.trimmed() if method.costly or model.process.costly else book
        if not is_traced(model):
            model = eqx.tree_at(lambda m: m.curve, model, padded_curve(model.curve))
    result = _value(model, book, method)
    if is_traced(result) or len(result.price.devices()) > 1:
        return Valuation(*(column[:count] for column in result))
    return Valuation(*jax.device_put([np.asarray(column)[:count] for column in result]))


def _last_dates(book: Book, layout: Layout, per_pair: Any) -> np.ndarray:
    """Each trade's latest of some dates, which are given for each pair."""
    by_group, last = np.zeros(len(book.vol_time)), np.zeros(len(book.notionals))
    np.maximum.at(by_group, layout.pair_group, per_pair)
    np.maximum.at(last, book.positions.trade, by_group[book.option_group[book.positions.option]])
    if (coupons := book.coupons) is not None:
        np.maximum.at(last, coupons.trade, by_group[np.c_[coupons.payment, coupons.swaps]].max(axis=1))
    for number, claim in book.payoffs.claims if book.payoffs else ():
        last[number] = claim.times[-1]
    return last


def _check_dates(model: LiborModel, book: Book) -> None:
    """Name the first trade that the model or the curve does not reach. Traced dates give NaN instead."""
    if is_traced(model.horizon, model.curve.times, book):
        return
    horizon, end = float(model.horizon), float(np.asarray(model.curve.times)[-1])
    layout = book.layout(model.curve)
    if (
        np.max(np.asarray(layout.maturities)) <= horizon + SAME_TIME
        and np.max(np.asarray(layout.flows.dates)) <= end + SAME_TIME
        and book.payoffs is None
    ):
        return
    book = book.on_host()
    layout = book.layout(model.curve)
    flows, paid = layout.flows, np.zeros(len(layout.pair_group))
    np.maximum.at(paid, flows.pair, flows.dates[np.maximum(flows.paid, flows.end)])
    for dates, limit, name in [
        (layout.maturities[layout.pair_bond], horizon, "the model's horizon"),
        (paid, end, "the end of the curve"),
    ]:
        last = _last_dates(book, layout, dates)
        if last[late := first_failure(last <= limit + SAME_TIME)] > limit + SAME_TIME:
            raise ValueError(f"trade {late} runs to {last[late]:g} years, past {name}, {limit:g}")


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
    method.explain(model, book if is_traced(book) else book.trimmed())
    name = "the default method" if isinstance(method, Automatic) else type(method).__name__
    raise ValueError(f"{name} gives no finite price for trade {trade}")


def value(model: LiborModel, book: Book, *, method: Method | None = None) -> Valuation:
    """Price every trade of `book`. Works under `jit`, `grad`, `jacfwd`, `hessian` and `vmap`.

    Without `method`, Bermudans, callable bonds and payoffs are simulated with a fixed seed, and the rest go
    to `DenseFourier()` where that suits the model, or else to `Fourier()`. An invalid model raises
    `ValueError` if it is concrete, and gives NaN prices and gradients if it is traced. Second derivatives of
    a simulated price are NaN: take differences of its gradient.
    """
    check_inputs(model, book)
    if method is None:
        method = Automatic(default_transform(model)) if book.is_simulated else default_transform(model)
    if not isinstance(method, Method):
        raise ValueError(f"method must be a pricing method such as Fourier(), got {method!r}")
    method.check(book)
    result = unchecked_value(model, book, method)
    if not is_traced(result) and not np.all(finite := np.isfinite(result.price)):
        explain_failure(model, book, method, first_failure(finite))
    return result


def price(model: LiborModel, book: Book, *, method: Method | None = None) -> PerTrade:
    """The present value of each trade: shorthand for `value(...).price`."""
    return value(model, book, method=method).price
