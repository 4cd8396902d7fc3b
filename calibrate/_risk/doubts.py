"""Where marks are in doubt: at a negative butterfly, or near a quote that they do not match."""

from typing import Any

import equinox as eqx
import numpy as np
import pandas as pd

from jaxlibor.extend import total

from .._marks import pricing
from .._marks.corrections.grid import Grid
from .._marks.corrections.options import Surface, marked
from .._marks.desk import open_desk
from .._marks.parts import Part
from .._marks.pricing import Model
from .._marks.valuation import Marks
from .._problem.objective import BP
from .._runtime import compiled

# The distance between a butterfly's strikes, and the least negative value that counts, per unit of annuity.
_WING, _NEGATIVE = 10 * BP, -1e-4 * BP
# A quote counts as matched within this.
_MATCHED = 1e-3 * BP
# An option is near a quote that supplies more than this share of its correction.
_NEAR = 0.1


def _holds(part: Part, chosen: np.ndarray) -> np.ndarray:
    """The rows of the trades that hold any of these options, outright or as a date of exercise."""
    held = part.held
    is_held = (held.weight != 0) | np.isin(np.arange(len(held.weight)), held.dates[held.is_date])
    return part.rows[
        total(1.0 * (is_held & chosen[held.option]), held.trade, len(held.notional))[: len(part.rows)] > 0
    ]


def _negative_butterflies(part: Part, model: Model, surface: Surface) -> np.ndarray:
    places, now = part.places, np.zeros(())

    def calls(shift: float) -> np.ndarray:
        moves = shift * ~np.isin(
            np.arange(len(places.strike)), places.money[~places.is_caplet & (places.money > 0)]
        )
        book = eqx.tree_at(
            lambda book: book.strike, part.book, part.book.strike + np.resize(moves, len(part.book.strike))
        )
        moved = places._replace(
            strike=places.strike + moves, at=places.at._replace(moneyness=places.at.moneyness + moves)
        )
        options = pricing.options(model, book, part.method, len(moves))
        payoff = np.maximum(options.floating - moved.strike * options.annuity, 0.0)
        value = marked(moved, options, surface, now).time_value + payoff
        return value / np.maximum(options.annuity, 1e-300)

    return (calls(-_WING) - 2 * calls(0.0) + calls(_WING) < _NEGATIVE) & ~places.digital


def _unmatched(marks: Marks, surface: Surface) -> dict[str, np.ndarray]:
    """For each fitted quote."""
    assert marks.quoted is not None
    missed = np.zeros(len(marks.quoted.table), bool)
    for family, own in zip(("swaption", "cap"), surface, strict=True):
        if own is not None:
            rows = marks.quoted.kinds[family].rows
            missed[rows] = abs(own.misses[: len(rows)]) > _MATCHED
    return {"set aside": marks.quoted.slips.set_aside, "not matched": missed}


def doubts(marks: Marks, model: Model, surface: Surface) -> list[list[str]]:
    """Notes for each trade."""
    assert marks.quoted is not None
    found: list[list[str]] = [[] for _ in marks.trades]
    for part in (part for part in marks.parts if isinstance(part, Part)):
        notes: dict[str, Any] = {
            "the marks admit a butterfly arbitrage here": _negative_butterflies(part, model, surface)
        }
        for doubt, chosen in _unmatched(marks, surface).items():
            near = notes[f"the mark is near a quote that is {doubt}"] = np.zeros(
                len(part.places.strike), bool
            )
            # Also where none is chosen, or the first morning with a slip would have to compile.
            for quotes in marks.quoted.kinds.values():
                flags = 1.0 * np.isin(
                    np.arange(len(quotes.tables.row)),
                    quotes.tables.knot[: len(quotes.rows)][chosen[quotes.rows]],
                )
                shares = compiled(Grid.__call__)(quotes.tables.grid, flags, part.places.at)
                near |= (abs(shares) > _NEAR) & (part.places.is_caplet == quotes.is_caps)
        for note, options in notes.items():
            for row in _holds(part, options):
                found[row].append(note)
    return found


def doubtful_quotes(marks: Marks) -> pd.DataFrame:
    """The fitted quotes at which the marks are in doubt, and why."""
    quoted = marks.quoted
    assert quoted is not None
    own = Marks(open_desk(quoted.fit), quoted.trades, quoted, corrections=True)
    surface: Any = own.surface(own.model, own.state)
    rows = np.concatenate(
        [_holds(part, _negative_butterflies(part, own.model, surface)) for part in own.parts]
    )
    found = {"negative butterfly": np.isin(np.arange(len(own.trades)), rows)} | _unmatched(own, surface)
    table = pd.DataFrame({"quote": quoted.table["label"], "error_bp": quoted.fit._fitted["error_bp"]})
    return pd.concat([table[rows].assign(doubt=doubt) for doubt, rows in found.items()], ignore_index=True)
