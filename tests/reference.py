"""Third-party reference values and markets, read from a folder beside the checkout when it is there."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxlibor as jl

SHARED = Path(__file__).resolve().parents[2] / "shared"
MARKETS = ["usd_2024_sofr", "eur_2012_black", "eur_2016_normal"]
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data, ../shared, is absent")


def golden(driver, *kinds, named=""):
    """The reference cases as pytest parameters; one skipped parameter if there are none."""
    if not SHARED.is_dir():
        return [pytest.param(None, marks=needs_shared)]
    cases = json.loads((SHARED / "reference/golden.json").read_text())["cases"]
    return [
        pytest.param(c, id=c["id"])
        for c in cases
        if c["driver"]["type"] == driver and c["kind"] in kinds and named in c["id"]
    ]


def complex_of(value):
    return np.array(value["re"]) + 1j * np.array(value["im"])


def wishart_of(case):
    return jl.Wishart(**{name: case["driver"][name] for name in ("M", "Q", "kappa", "sigma0")})


def model_of(case, process):
    discounts = case["curve"]["discount_factors"]
    return jl.LiborModel(process, jl.Curve(case["curve"]["period"] * np.arange(len(discounts)), discounts))


def book_of(case):
    period, inputs = case["curve"]["period"], case["inputs"]
    if case["kind"] == "caplet":
        return jl.Book(
            [jl.Caplet(inputs["k"] * period, (inputs["k"] + 1) * period, k) for k in inputs["strikes"]]
        )
    expiry, end = inputs["expiry_index"] * period, inputs["end_index"] * period
    return jl.Book([jl.Swaption(expiry, end - expiry, k, False, period, period) for k in inputs["strikes"]])


def assert_below(values, limits):
    """NumPy's own check passes a NaN whose limit is NaN, as a standard error would then be."""
    assert np.isfinite(values).all()
    np.testing.assert_array_less(values, limits)
