from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate._labels import years
from calibrate._report.calibration import _panels


@pytest.mark.parametrize(
    ("t", "label"), [(0, "0Y"), (7 / 365, "7D"), (0.25, "3M"), (1.5, "18M"), (8.5, "8Y6M"), (30.003, "30Y")]
)
def test_times_are_named_as_a_desk_says_them(t, label):
    assert years(t) == label


def swaptions(offsets_by_expiry):
    rows = [
        ("swaption", expiry, 5.0, 0.03 + 1e-4 * offset, offset, "fitted")
        for expiry, offsets in offsets_by_expiry.items()
        for offset in offsets
    ]
    return pd.DataFrame(rows, columns=["instrument", "expiry", "tenor", "strike", "offset", "status"])


def test_a_term_structure_includes_the_smiles_at_the_money_points():
    panels = {title: points for title, points, *_ in _panels(swaptions({1: [-50, 0, 50], 2: [0], 3: [0]}))}
    assert list(panels["swaption 1Y × 5Y"]["offset"]) == [-50, 0, 50]
    assert list(panels["swaptions on 5Y"]["expiry"]) == [1, 2, 3]


def test_a_market_of_smiles_alone_has_no_term_structure():
    panels = _panels(swaptions({1: [-50, 0, 50], 2: [-50, 0, 50]}))
    assert [title for title, *_ in panels] == ["swaption 1Y × 5Y", "swaption 2Y × 5Y"]


def test_a_fit_shows_its_errors_and_its_smiles_in_a_notebook():
    fit = calibrate.load(Path(__file__).parent / "fixtures/format_1")
    assert "RMSE 0.503 bp" in fit._repr_html_()
    assert "<td>swaption</td>" in fit._repr_html_()
    model, market, _ = fit.plot().axes[0].lines
    np.testing.assert_allclose(model.get_ydata(), market.get_ydata(), atol=3)
