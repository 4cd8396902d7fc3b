"""Where marks are in doubt: at a negative butterfly, or near a quote that the fit takes for an outlier."""

import dataclasses

import equinox as eqx
import numpy as np
import pandas as pd
from scipy import sparse

import jaxlibor as jl

from .._problem.misfit import StudentT
from .._problem.objective import BP
from .._program import Program
from .books import Part
from .marks import Marks
from .surface import MATCHED_BP, Surface, holdings

# The distance between a butterfly's strikes, and the least negative value that counts, per unit of annuity.
_WING, _NEGATIVE = 10 * BP, -1e-4 * BP
# An outlier is a quote to which the misfit gives less than this share of the usual weight.
_OUTLIER_WEIGHT = 0.5
# A trade follows a quote that supplies more than this share of its correction.
_FOLLOWS = 0.1

ARBITRAGE = "the marks admit a butterfly arbitrage here"

_stiffness = Program(StudentT.stiffness)


def relative_weights(surface: Surface) -> np.ndarray:
    """The weight that the misfit gives each fitted quote's error, as a share of a small error's."""
    errors = surface.fit._fitted["error_bp"].to_numpy()
    padding = 0, len(surface.part.book.padded()) - len(errors)
    weight = np.asarray(
        _stiffness(StudentT(), np.pad(errors, padding), np.pad(np.ones(len(errors)), padding))
    )
    return weight[: len(errors)] / weight.max()


def _outliers(surface: Surface) -> np.ndarray:
    return relative_weights(surface) < _OUTLIER_WEIGHT


def _has_negative_butterfly(
    surface: Surface, part: Part, model: jl.LiborModel, values: np.ndarray, levels: np.ndarray | float = 0.0
) -> np.ndarray:
    """For each trade, whether the butterfly around any of its options' strikes has a negative mark."""

    def calls(shift: float) -> np.ndarray:
        book = eqx.tree_at(lambda book: book.strike, part.book, np.asarray(part.book.strike) + shift)
        correction = surface.weights(part, strike_shift=shift) @ values + levels
        return dataclasses.replace(part, book=book).vanillas(model, correction=correction).call_per_annuity

    return abs(holdings(part)) @ (calls(-_WING) - 2 * calls(0.0) + calls(_WING) < _NEGATIVE) > 0


def notes(marks: Marks) -> list[list[str]]:
    """For each trade. One that is marked through its hedges has theirs."""
    found: list[list[str]] = [[] for _ in marks.trades]
    if (part := marks.books.vanilla) is None:
        return found
    surface, labels = marks.surface, marks.surface.quotes["label"].to_numpy()
    levels = marks.correction() - marks.weights() @ marks.values
    owner = np.append(np.arange(len(found)), marks.owner)[part.rows]
    for row in np.unique(owner[_has_negative_butterfly(surface, part, marks.model, marks.values, levels)]):
        found[row].append(ARBITRAGE)
    held = abs(holdings(part))
    shares = sparse.diags_array(1 / np.maximum(held.sum(axis=1), 1e-300)) @ held @ abs(marks.weights())
    doubts = {"follows {}, which the fit treats as an outlier": _outliers(surface)}
    if marks.uses_caps:
        doubts["cannot match {}"] = np.abs(marks.corrections.misses_bp) > MATCHED_BP
    for doubt, quotes in doubts.items():
        trades, which = (shares[:, surface.knot[quotes]] > _FOLLOWS).nonzero()
        for row, label in dict(zip(owner[trades], labels[quotes][which], strict=True)).items():
            found[row].append(f"the mark {doubt.format(f'the quote {label}')}")
    return found


def doubtful_quotes(marks: Marks) -> pd.DataFrame:
    """The fitted quotes at which the marks are in doubt, and why."""
    surface, corrections = marks.surface, marks.corrections
    doubts = {
        "negative butterfly": _has_negative_butterfly(
            surface, surface.part, surface.model, corrections.values
        ),
        "outlier": _outliers(surface),
        "not matched": np.abs(corrections.misses_bp) > MATCHED_BP,
    }
    table = pd.DataFrame({"quote": surface.quotes["label"], "error_bp": surface.fit._fitted["error_bp"]})
    return pd.concat([table[rows].assign(doubt=doubt) for doubt, rows in doubts.items()], ignore_index=True)
