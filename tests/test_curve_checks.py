"""A curve with a slip in one number is refused by its row, and the oddest real curves are not."""

import numpy as np
import pandas as pd
import pytest

from calibrate._errors import InputError
from calibrate._market import Conventions
from calibrate._readers import read_curve

SOFR = Conventions.from_json({"date": "2024-11-12", "preset": "SOFR"})
TENORS = ["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y"]
USUAL = [4.6, 4.55, 4.4, 4.25, 4.1, 4.05, 3.95, 3.92, 3.9, 3.93, 3.9, 3.7]
LOW = [0.9, 0.9, 0.95, 1.0, 1.1, 1.2, 1.35, 1.5, 1.65, 1.8, 1.85, 1.8]


def swaps(percents, tenors=TENORS):
    rates = [f"{rate:.6f}%" for rate in percents]
    return read_curve(pd.DataFrame({"instrument": "swap", "tenor": tenors, "rate": rates}), SOFR)


def with_forwards(days, percents):
    factors = np.exp(-np.cumsum(np.diff(days, prepend=0) / 365 * np.array(percents) / 100))
    return pd.DataFrame({"time": np.array(days) / 365, "discount": factors})


@pytest.mark.parametrize("slip", [0.1, 10, 0.01, -1, 0])
@pytest.mark.parametrize(("rates", "rows"), [(USUAL, range(12)), (LOW, range(1, 12))])
def test_a_slipped_par_rate_is_refused_by_its_row(rates, rows, slip):
    for row in rows:
        with pytest.raises(InputError, match=rf"^curve points, row {row + 1}: no curve has .*{TENORS[row]}"):
            swaps([rate * (slip if i == row else 1) for i, rate in enumerate(rates)])


def test_an_index_curves_first_rate_is_judged_by_the_discount_curve():
    def with_first(rate):
        rows = [["swap", tenor, 0.025, "discount"] for tenor in ("6M", "1Y", "2Y", "5Y")]
        rows += [["deposit", "6M", rate, "projection"]]
        rows += [["swap", tenor, 0.027, "projection"] for tenor in ("2Y", "5Y")]
        return read_curve(pd.DataFrame(rows, columns=["instrument", "tenor", "rate", "curve"]), SOFR)

    assert not with_first(0.0265).warnings
    with pytest.raises(InputError, match=r"row 5: no curve has an index rate of 0\.265% beside 2\.500%"):
        with_first(0.00265)


def test_digits_in_the_wrong_order_are_refused_in_a_rate_and_in_a_factor():
    with pytest.raises(InputError, match="row 7: no curve has a forward"):
        swaps([*USUAL[:6], 5.93, *USUAL[7:]])
    assert "row 6: few curves have a forward" in swaps([*USUAL[:5], 5.04, *USUAL[6:]]).warnings[0]
    table = with_forwards(365 * np.arange(1, 11), [4] * 10)
    table.loc[4, "discount"] = 0.8817
    with pytest.raises(InputError, match="row 5: no curve has a forward"):
        read_curve(table, SOFR)


@pytest.mark.parametrize(
    "percents",
    [
        USUAL,
        [5.3, 5.4, 5.5, 5.4, 4.8, 4.4, 3.9, 3.6, 3.4, 3.2, 2.9, 2.3],
        [-0.75, -0.8, -0.9, -1.0, -1.1, -1.1, -1.0, -0.85, -0.65, -0.45, -0.4, -0.5],
        [0.08, 0.1, 0.15, 0.25, 0.7, 1.3, 2.3, 3.0, 3.6, 4.1, 4.3, 4.4],
        [-0.5, -0.1, 0.4, 1.0, 1.7, 1.95, 2.2, 2.3, 2.5, 2.6, 2.4, 2.0],
        [1.5, 1.0, 0.5, 0.2, 0.1, 0.12, 0.25, 0.4, 0.5, 0.6, 0.62, 0.55],
        [11, 11.6, 12.5, 13.8, 14.9, 15, 14.7, 14.4, 14.1, 13.9, 13.8, 13.7],
    ],
    ids=["usual", "inverted", "negative", "steep", "before rises", "before cuts", "humped"],
)
def test_real_shapes_pass_in_silence_however_few_their_points(percents):
    for step in range(1, 6):
        assert not swaps(percents[::step], TENORS[::step]).warnings


def test_high_inflation_passes():
    assert swaps([48, 49, 50, 47, 41, 37.5, 33.5, 31.5, 30], TENORS[:9]).curve.discounts[-1] < 0.15
    assert swaps([110, 115, 120, 105, 85], TENORS[:5]).curve.discounts[-1] < 0.4


@pytest.mark.parametrize("turn", [-9, 0.1, 12])
@pytest.mark.parametrize("first", [0, 2, 45])
def test_turns_at_each_quarter_end_pass_in_silence(turn, first):
    days = np.cumsum([first, 4, 86, 3, 88, 3, 180, 4, 1500])[not first :]
    percents = [3, turn] * 4 + [3]
    assert not read_curve(with_forwards(days, percents[not first :]), SOFR).warnings


def test_a_lone_rate_that_is_short_enough_to_be_a_turn_gets_a_warning():
    (warning,) = swaps([4.6, 0.46, 4.6, 4.5], ["1D", "1W", "2W", "1Y"]).warnings
    assert warning.startswith("curve points, row 2: few curves have a rate of 0.460%")
