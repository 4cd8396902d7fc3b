"""Where marks are in doubt: at a negative butterfly, or near a quote that they do not match."""

import equinox as eqx
import numpy as np
import pandas as pd

from jaxlibor.extend import total

from .._marks import pricing
from .._marks.corrections.grid import Grid
from .._marks.corrections.options import marked
from .._marks.corrections.quotes import Quotes
from .._marks.marks import Marks
from .._marks.parts import Inputs, OptionPart
from .._problem.objective import BP
from .._runtime import compiled

# The distance between a butterfly's strikes, and the least negative value that counts, per unit of annuity.
_WING, _NEGATIVE = 10 * BP, -1e-4 * BP
# A quote counts as matched within this.
_MATCHED = 1e-3 * BP
# An option is near a quote that supplies more than this share of its correction.
_NEAR = 0.1


def _holds(part: OptionPart, chosen: np.ndarray) -> np.ndarray:
    """The rows of the trades that hold any of these options, outright or as a date of exercise."""
    held = part.held
    is_held = (held.weight != 0) | np.isin(np.arange(len(held.weight)), held.dates[held.is_date])
    return part.rows[
        total(1.0 * (is_held & chosen[held.option]), held.trade, len(held.notional))[: len(part.rows)] > 0
    ]


def _negative_butterflies(part: OptionPart, today: Inputs) -> np.ndarray:
    places = part.places
    # The options at the money stay there.
    slides = ~np.isin(np.arange(len(places.strike)), places.money[~places.is_caplet & (places.money > 0)])

    def calls(shift: float) -> np.ndarray:
        moves, strikes = shift * slides, part.book.strike
        book = eqx.tree_at(lambda book: book.strike, part.book, strikes + np.resize(moves, len(strikes)))
        at = places.at._replace(moneyness=places.at.moneyness + moves)
        moved = places._replace(strike=places.strike + moves, at=at)
        options = pricing.options(today.model, book, part.method, len(moves))
        payoff = np.maximum(options.floating - moved.strike * options.annuity, 0.0)
        value = marked(moved, options, today.surface, today.wait).time_value + payoff
        return value / np.maximum(options.annuity, 1e-300)

    return (calls(-_WING) - 2 * calls(0.0) + calls(_WING) < _NEGATIVE) & ~places.digital


def _unmatched(marks: Marks, today: Inputs) -> dict[str, np.ndarray]:
    """For each fitted quote."""
    missed = np.zeros(len(marks.quoted.table), bool)
    for family, own in zip(("swaption", "cap"), today.surface, strict=True):
        if own is not None:
            rows = marks.quoted.kinds[family].rows
            missed[rows] = abs(own.misses[: len(rows)]) > _MATCHED
    return {"set aside": marks.quoted.slips.set_aside, "not matched": missed}


def _near(part: OptionPart, quotes: Quotes, chosen: np.ndarray) -> np.ndarray:
    """Also worked out where no quote is chosen, or the first morning with a slip would have to compile."""
    knots = quotes.tables.knot[: len(quotes.rows)][chosen[quotes.rows]]
    flags = 1.0 * np.isin(np.arange(len(quotes.tables.row)), knots)
    shares = compiled(Grid.__call__)(quotes.tables.grid, flags, part.places.at)
    return (abs(shares) > _NEAR) & (part.places.is_caplet == quotes.is_caps)


def doubts(marks: Marks, today: Inputs) -> list[list[str]]:
    """Notes for each trade."""
    found: list[list[str]] = [[] for _ in marks.trades]
    for part in marks.option_parts:
        notes = {"the marks admit a butterfly arbitrage here": _negative_butterflies(part, today)}
        for doubt, chosen in _unmatched(marks, today).items():
            near = [_near(part, quotes, chosen) for quotes in marks.quoted.kinds.values()]
            notes[f"the mark is near a quote that is {doubt}"] = np.any(near, axis=0)
        for note, options in notes.items():
            for row in _holds(part, options):
                found[row].append(note)
    return found


def doubtful_quotes(marks: Marks) -> pd.DataFrame:
    """The fitted quotes at which the marks are in doubt, and why."""
    own = Marks(marks.desk.as_fitted(), (quoted := marks.quoted).trades)
    today = own.inputs(own.state, own.model)
    rows = np.concatenate([_holds(part, _negative_butterflies(part, today)) for part in own.option_parts])
    found = {"negative butterfly": np.isin(np.arange(len(own.trades)), rows)} | _unmatched(own, today)
    table = pd.DataFrame({"quote": quoted.table["label"], "error_bp": quoted.fit._fitted["error_bp"]})
    return pd.concat([table[rows].assign(doubt=doubt) for doubt, rows in found.items()], ignore_index=True)
