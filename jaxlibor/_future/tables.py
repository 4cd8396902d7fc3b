"""A book as tables for valuing it on paths. They are made on the host, since they depend only on dates."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from .._instruments.book import Book
from .._instruments.padding import filled, rounded_up
from .._instruments.tables import Layout
from .._model.curve import SAME_TIME

# Half the width of the call spread that stands for a digital before it fixes.
SPREAD = 2.5e-4
# Each date has so many bonds. If its flows need more, they are interpolated between these in maturity.
_BONDS, _LEAST_ROWS, _LEAST_DATES = 96, 32, 16


class Dated(NamedTuple):
    """For each date on which the book is valued, on the first axis.

    Attributes:
        time: Its index among the paths' times.
        bonds, first, weights: Each flow is a sum of four neighbouring `bonds`, from the `first` on.
        fixed: For each group, its flows whose rate is set but not paid. Padding is no flow of weight.
    """

    time: Int[Any, " dates"]
    bonds: Float[Any, "dates bonds"]
    first: Int[Any, "dates flows"]
    weights: Float[Any, "dates flows 4"]
    fixed: Int[Any, "dates groups most"]
    is_fixed: Bool[Any, "dates groups most"]
    bond: Float[Any, "dates groups most"]


class Tables(NamedTuple):
    """The `book`, with what its values on those dates need.

    Attributes:
        group, start, set_at: For each flow: its group, its period's start, and the path time that sets it.
        seen: For each group, the path time at which it is observed.
        spread: For each digital option, the plain ones just below and above its strike. Any other has itself.
        rights, coupons: The dates that each right of exercise has, and the CMS coupons that each trade has.
    """

    book: Book
    dated: Dated
    group: Int[Any, " flows"]
    start: Float[Any, " flows"]
    set_at: Int[Any, " flows"]
    seen: Int[Any, " groups"]
    spread: Int[Any, "options 2"]
    notes_seen: tuple[Int[Any, " periods"], ...]
    rights: Bool[Any, "rights dates"]
    coupons: Bool[Any, "owners coupons"]


class _Flows(NamedTuple):
    group: Any
    paid: np.ndarray
    start: np.ndarray
    end: np.ndarray
    fixes: np.ndarray

    @staticmethod
    def of(book: Book, layout: Layout) -> "_Flows":
        """Each moves with the bond of its period's `end`. One that is known `fixes` before today."""
        flows = layout.flows
        group, (paid, start, end) = (
            layout.pair_group[flows.pair],
            flows.dates[[flows.paid, flows.start, flows.end]],
        )
        is_real, is_index = (flows.amount != 0) | (flows.accrual != 0), end > start
        ends = dict(zip(paid[is_index], end[is_index], strict=True))
        end = np.where(is_index, end, [ends.get(time, time) for time in paid])
        observed = book.times[book.group_time[group]]
        fixes = np.where(is_index, np.where(book.is_caplet[group], observed, start), -1.0)
        return _Flows(group * is_real, paid * is_real, start, end, fixes)


def _index(times: np.ndarray, dates: Any) -> np.ndarray:
    """Of the last of `times` that is not after each date. The paths' first time is today."""
    return np.searchsorted(times, np.asarray(dates) + 10 * SAME_TIME, "right").clip(1) - 1


def _in_use(book: Book) -> np.ndarray:
    """Whether each group is observed for any trade but a note, which is valued by its own paths."""
    held, used = book.positions, np.zeros(len(book.group_time), bool)
    is_plain = ~np.isin(np.arange(len(book.notionals)), [row for row, _ in book.note_trades]) & (
        book.notionals != 0
    )
    used[book.option_group[held.option[is_plain[held.trade]]]] = True
    if (own := book.coupons) is not None:
        used[np.c_[own.payment, own.swaps][is_plain[own.trade]]] = True
    return used


def needed_times(book: Book, dates: Any) -> np.ndarray:
    """When anything is set or exercised that a concrete book's values on those `dates` depend on."""
    book, dates = book.on_host(), np.asarray(dates)
    flows, used = _Flows.of(book, book.two_curves), _in_use(book)
    observed = book.times[book.group_time]
    is_coupon = np.isin(np.arange(len(used)), () if book.coupons is None else book.coupons.swaps)
    # A swap is needed once it is delivered, and a rate from when it is set until it is paid.
    after = dates[np.searchsorted(dates, flows.fixes - SAME_TIME).clip(max=len(dates) - 1)]
    matters = (
        used[flows.group]
        & ~is_coupon[flows.group]
        & (flows.fixes <= after + SAME_TIME)
        & (after < flows.paid - SAME_TIME)
    )
    found = [flows.fixes[matters], observed[used & ~book.is_caplet & (observed <= dates[-1])]]
    # A later choice, or a later CMS rate, is regressed on.
    if (rights := book.bermudans) is not None:
        for first, count in zip(rights.first, rights.count, strict=True):
            found.append(observed[book.option_group[book.positions.option[first : first + count]]])
    found += [observed[is_coupon & used], *(note.start for note in book.notes)]
    times = np.unique(np.concatenate(found).round(9))
    return times[times > SAME_TIME]


def _interpolation(bond: np.ndarray, alive: np.ndarray, t: float) -> tuple[np.ndarray, ...]:
    """Lagrange's cubic. Each bond over its value today is a martingale, and so is any such mean of them."""
    nodes = np.unique(np.append(bond[alive].round(10), t))
    if len(nodes) <= _BONDS - 3:
        first = np.searchsorted(nodes, bond.round(10)).clip(max=len(nodes) - 1)
        return filled(nodes, _BONDS), first, np.outer(alive, [1.0, 0, 0, 0])
    nodes = t + np.expm1(np.linspace(0, np.log1p(nodes[-1] - t), _BONDS))
    first = (np.searchsorted(nodes, bond) - 2).clip(0, _BONDS - 4)
    own, others = nodes[first[:, None] + np.arange(4)], ~np.eye(4, dtype=bool)
    ratios = (bond[:, None, None] - own[:, None]) / np.where(others, own[..., None] - own[:, None], 1.0)
    return nodes, first, alive[:, None] * np.where(others, ratios, 1.0).prod(axis=-1)


def _dated(flows: _Flows, times: np.ndarray, at: np.ndarray, groups: int) -> Dated:
    rows, pending = [], []
    for t in times[at]:
        is_due, is_set = flows.paid <= t + SAME_TIME, (flows.fixes >= 0) & (flows.fixes <= t + SAME_TIME)
        bond = np.where(flows.end > t, flows.end, flows.paid).clip(min=t)
        moves_with = np.where((flows.fixes >= 0) & ~is_set, flows.start, bond)
        rows.append(_interpolation(moves_with, ~is_due & ~is_set, t))
        own = np.flatnonzero(is_set & ~is_due)
        pending.append(
            (own, np.arange(len(own)) - np.searchsorted(flows.group[own], flows.group[own]), bond[own])
        )
    shape = len(at), groups, rounded_up(max(slot.max(initial=0) for _, slot, _ in pending) + 1, 2)
    fixed, is_fixed, bonds = (
        np.zeros(shape, int),
        np.zeros(shape, bool),
        np.zeros(shape) + times[at, None, None],
    )
    for date, (own, slot, bond) in enumerate(pending):
        place = date, flows.group[own], slot
        fixed[place], is_fixed[place], bonds[place] = own, True, bond
    nodes, first, weights = map(np.array, zip(*rows, strict=True))
    return Dated(at, nodes, first, weights, fixed, is_fixed, bonds)


def _owners(book: Book) -> tuple[np.ndarray, np.ndarray]:
    """Cut to less padding than the book's own, since here each row costs as much as a trade."""
    dates = coupons = np.zeros((0, 0), bool)
    if (rights := book.bermudans) is not None:
        counts = rights.count[: rounded_up(int(np.count_nonzero(rights.count)), 2)]
        dates = np.arange(rounded_up(int(counts.max()), _LEAST_DATES)) < counts[:, None]
    if (own := book.coupons) is not None:
        is_real = (own.calls != 0) | (own.puts != 0)
        trades = np.unique(own.trade[is_real])
        coupons = (filled(trades, rounded_up(len(trades), 2), -1)[:, None] == own.trade) & is_real
        coupons = coupons[:, : rounded_up(np.flatnonzero(is_real).max(initial=0) + 1, _LEAST_ROWS)]
    return dates, coupons


def tabulate(book: Book, times: np.ndarray, at: np.ndarray) -> Tables:
    """For values at `times[at]`. Whatever happens between two times is taken to happen at the first."""
    book = book.on_host()
    digital = np.flatnonzero(() if book.digital is None else book.digital)
    strikes = np.add.outer(book.strike[digital], [-SPREAD, SPREAD])
    book, added = book.with_more(np.repeat(book.option_group[digital], 2), strikes.ravel())
    book = book.snug(_LEAST_ROWS)
    spread = np.repeat(np.arange(len(book.strike))[:, None], 2, axis=1)
    spread[digital] = added.reshape(-1, 2)
    flows = _Flows.of(book, book.two_curves)
    is_used = _in_use(book)[flows.group] & (flows.group < book.group_count)
    flows = flows._replace(group=flows.group * is_used, paid=flows.paid * is_used)
    seen = _index(times, book.times[book.group_time])
    notes = tuple(_index(times, note.start) for note in book.notes)
    dated = _dated(flows, times, at, len(seen))
    by_flow = flows.group, flows.start, _index(times, flows.fixes)
    return Tables(book.padded(), dated, *by_flow, seen, spread, notes, *_owners(book))
