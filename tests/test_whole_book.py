"""One file with every instrument, through `price` and `risk`, against repricing and refitting."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
from fits import bumped, example_fit, market

import calibrate
import jaxlibor as jl

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("column", ["price", "mark"])]

BOOK = pd.read_csv(
    io.StringIO("""instrument,expiry,tenor,strike,notional,cms_tenor,spread
caplet,2Y,3M,4%,10m,,
floorlet,2Y,3M,3%,10m,,
cap,1Y,1Y,4%,40m;30m;20m;10m,,
floor,,4Y,3%,10m,,
collar,,5Y,2%;4.5%,-10m,,
digital_cap,1Y,2Y,5%,1m,,
digital_floor,1Y,2Y,2%,1m,,
payer,4Y,3Y,4%,30m;20m;10m,,
receiver,2Y,5Y,3.5%,10m,,
straddle,3Y,5Y,3%,10m,,
strangle,3Y,5Y,2.5%;4%,10m,,
bermudan_payer,1Y,4Y,3.8%,40m;30m;20m;10m,,
bermudan_receiver,2Y,5Y,3.5%,10m,,
payer_swap,,7Y,3.6%,10m,,
receiver_swap,1Y,3Y,3.1%,30m;20m;10m,,
cms_swaplet,3Y,3M,3%,10m,10Y,
cms_cap,1Y,1Y,4.5%,10m,10Y,
cms_floor,1Y,1Y,3.5%,10m,5Y,
cms_spread_cap,1Y,1Y,0.25%,10m,10Y-2Y,
cms_spread_floor,1Y,1Y,0.25%,10m,10Y-2Y,
callable_bond,2Y,5Y,4.5%,10m,,0.5%
"""),
    dtype=str,
).assign(id=lambda table: table["instrument"])


@functools.cache
def risk(column):
    options = {"marks": column == "mark", "curve_shifts_bp": [], "vol_shifts_bp": []}
    return calibrate.risk(example_fit(), BOOK, **options).trades


def values(column, fit, **options):
    """A spread option's mark also moves with its hedge ratios, which its Greeks hold."""
    found = calibrate.price(fit, BOOK, marks=column == "mark", **options).set_index("id")[column]
    return found.drop(["cms_spread_cap", "cms_spread_floor"] if column == "mark" else [])


def test_every_instrument_has_every_greek_and_one_value(column):
    assert np.isfinite(risk(column)[["delta", "delta_quotes_held", "gamma", "vega", "theta"]]).all(axis=None)
    priced = calibrate.price(example_fit(), BOOK)[column]
    np.testing.assert_allclose(risk(column)["price"], priced, rtol=1e-9)


def test_delta_is_that_of_a_repricing(column):
    times, discounts = market().curve.times, market().curve.discounts
    up, down = (
        values(column, example_fit(), curve=jl.Curve(times, discounts * np.exp(-move * times)))
        for move in (3e-4, -3e-4)
    )
    np.testing.assert_allclose(risk(column)["delta"][up.index], (up - down) / 6, rtol=0.01)


def test_vega_is_that_of_a_refit(column):
    up, down = (values(column, calibrate.fit(bumped(market(), by), start=example_fit())) for by in (1, -1))
    np.testing.assert_allclose(risk(column)["vega"][up.index], (up - down) / 2, rtol=0.02, atol=1e-6)
