"""What a fit is with no options, and what `freeze` holds."""

from pathlib import Path

import numpy as np
import pytest
from fits import example_fit, market

import calibrate
import jaxlibor as jl
from calibrate._cli.app import run
from calibrate._fit.options import define

FIXTURES = Path(__file__).parent / "fixtures"


def kind(**options):
    return define(market(), **options).setup.parameterisation.options()


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, "cube"),
        ({"blocks": "2+1"}, "cube"),
        ({"freeze": "kappa"}, "cube"),
        ({"dim": 3}, "smile"),
        ({"driver": "jumps"}, "smile"),
        ({"freeze": ["M"]}, "smile"),
        ({"start": FIXTURES / "format_1"}, "smile"),
        ({"anchor": FIXTURES / "format_1"}, "smile"),
        ({"model": "paper", "dim": 3}, "paper"),
    ],
)
def test_the_model_is_the_cube_unless_an_option_implies_another(options, model):
    assert kind(**options)["model"] == model


@pytest.mark.parametrize(
    "kept",
    [
        "instrument == 'swaption' and expiry == 5 and tenor == 5",
        "instrument == 'cap'",
        "instrument == 'swaption' and abs(strike - forward) < 1e-6",
    ],
    ids=["one smile", "caps", "at the money"],
)
def test_the_default_fits_a_small_market_and_keeps_swap_rates_apart(kept):
    # Quotes of no weight keep the example's shapes, so that the three fits share their programs.
    fit = calibrate.fit(market(), weights=1.0 * market().quotes.eval(kept))
    assert fit.converged
    assert fit.rmse_bp < 0.5
    assert fit.warnings == ()
    (row,) = (row for row in fit._record.swap_correlations if list(row[:4]) == [5, 2, 10, 0.85])
    assert 0.75 < row[-1] < 0.96


@pytest.mark.slow
def test_a_spread_option_has_a_note_unless_the_model_is_the_cube():
    trades = [jl.CmsFloor(5.0, 5.25, 0.0, cms_tenor=10.0, less_tenor=2.0)]
    smile, cube = (
        calibrate.price(fit, trades, marks=False).iloc[0]
        for fit in (example_fit(), calibrate.load(FIXTURES / "format_2"))
    )
    assert "price a spread on the cube model" in smile["note"]
    assert "cube model" not in cube["note"]


@pytest.mark.slow
def test_a_parameter_frozen_at_a_value_ends_at_it():
    M, sigma0 = [[-0.02, 0.01], [0, -0.01]], [[0.5, 0.5], [0.5, 0.5]]
    Q = np.array([[0.15, 0.02], [0.03, 0.1]])
    values = {"kappa": 2.0, "M": M, "Q": Q, "sigma0": sigma0, "clock": None}
    fit = calibrate.fit(market(), start=example_fit(), freeze=values, max_steps=20)
    process = fit.model.process
    assert fit.rmse_bp < fit.history["rmse_bp"][0] / 2
    assert float(process.kappa) == pytest.approx(2.0, abs=1e-12)
    for found, wanted in ((process.M, M), (process.Q.T @ process.Q, Q.T @ Q), (process.sigma0, sigma0)):
        np.testing.assert_allclose(found, wanted, atol=1e-12)
    np.testing.assert_array_equal(fit.model.clock.speeds, example_fit().model.clock.speeds)


def test_one_value_serves_every_block_and_knot_unless_a_block_has_its_own():
    problem = calibrate.problem(market(), freeze={"block 2 kappa": 0.5, "κ": 2.0, "Q": 0.1, "sigma0": 0})
    blocks = problem.model(problem.x0 + 1).process.blocks
    np.testing.assert_allclose([block.kappa for block in blocks], [2.0, 0.5, 2.0])
    for block in blocks:
        np.testing.assert_allclose(
            block.Q, np.broadcast_to(0.1 * np.eye(block.dim), block.Q.shape), atol=1e-15
        )
        assert not np.any(block.sigma0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freeze": {"kappa": 0.9}}, "block 1 kappa must be above 1; got 0.9"),
        ({"freeze": {"kappa": np.nan}}, "must be above 1; got nan"),
        ({"freeze": {"kappa": "high"}}, "must be a number"),
        ({"freeze": {"sigma0": np.eye(2)}}, r"block 2 sigma0 has the shape \(1, 1\); got \(2, 2\)"),
        ({"freeze": {"loadings": 0.02}}, "takes no value"),
        ({"freeze": [("kappa", 2.0)]}, "a dict of names and values"),
        ({"freeze": {"M": 0.01}}, "negative semidefinite"),
        ({"freeze": {"M": [[-0.02, 0.01], [0, -0.01]]}, "driver": "jumps"}, "symmetric if the driver"),
        ({"freeze": {"Q": 0}, "dim": 2}, "invertible"),
        ({"freeze": {"sigma0": [[1, 2], [2, 1]]}, "dim": 2}, "positive semidefinite"),
    ],
)
def test_an_invalid_frozen_value_is_refused(options, message):
    with pytest.raises(calibrate.InputError, match=f"freeze.*{message}"):
        calibrate.problem(market(), **options)


def test_the_command_freezes_a_value(tmp_path):
    assert run(["calibrate", "--dim=2", "--freeze", "kappa=2.5", "--max-steps=3", f"--out={tmp_path}"]) == 0
    assert float(calibrate.load(tmp_path).model.process.kappa) == pytest.approx(2.5)
