"""Calibrating the cube model. The tests start from the saved fit of the example, which is its optimum."""

import dataclasses
import functools
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from fits import bumped, example_fit, market, repriced_bp

import calibrate
import jaxlibor as jl
from calibrate._fit import correlations

DATES = np.array([1.0, 5.0, 10.0])


@functools.cache
def saved():
    return calibrate.load(Path(__file__).parent / "fixtures/format_2")


def views(correlation, expiry=DATES):
    return pd.DataFrame({"expiry": expiry, "tenor1": "2Y", "tenor2": "10Y", "correlation": correlation})


def test_the_model_reaches_the_end_of_the_curve_and_fits_better_than_smile():
    assert float(saved().model.horizon) == 30.0
    assert saved().rmse_bp < example_fit().rmse_bp
    assert saved().warnings == ()


@pytest.mark.parametrize("fit", [example_fit, saved])
def test_unquoted_short_caplets_are_near_the_one_year_cap(fit):
    model, starts = fit().model, np.arange(1, 13) / 12
    forwards = 4 * np.asarray(model.curve.discount(starts) / model.curve.discount(starts + 0.25) - 1)
    caplets = [jl.Caplet(start, start + 0.25, strike) for start, strike in zip(starts, forwards, strict=True)]
    book = jl.Book([jl.Cap(0.0, 1.0, forwards[5]), *caplets])
    cap, *vols = jl.flat_vol(model.curve, book, jl.price(model, book))
    np.testing.assert_allclose(vols, cap, rtol=0.2)


def test_the_report_draws_the_correlations_and_warns_of_a_collapse(tmp_path):
    saved().save(tmp_path / "cube")
    example_fit().save(tmp_path / "smile")
    cube, smile = ((tmp_path / name / "report.html").read_text() for name in ("cube", "smile"))
    assert "Correlations of swap rates by expiry" in cube
    assert "block 2 kappa" in cube
    assert "Implausible" not in cube
    assert "Implausible: the 2Y and 10Y swap rates correlate at" in smile


def test_a_missed_target_is_a_doubt():
    (doubt,) = correlations.doubts(np.array([[5.0, 2.0, 30.0, 0.3, 0.6], [5.0, 2.0, 10.0, np.nan, 0.85]]))
    assert "2Y and 30Y swap rates correlate at 0.60 in 5Y, not at the target of 0.30" in doubt


def test_the_simulated_correction_is_shown_only_for_the_pairs_that_have_targets():
    cube = saved()._setup.parameterisation.aiming_at(np.array([[5, 10, 2, 0.7], [1, 2, 10, 0.7]]))
    cube = dataclasses.replace(cube, nonlinearity=np.array([-0.04, 0.02, 0, 0, 0, 0]))
    rows = np.array([[0.25, 2, 10], [3, 2, 10], [20, 2, 10], [3, 1, 5]])
    np.testing.assert_allclose(correlations.nonlinearity(cube, rows), [0.02, -0.01, -0.04, 0])


@pytest.mark.slow
def test_a_cold_start_converges_and_its_errors_are_true():
    fit = calibrate.fit(market(), model="cube")
    assert fit.converged
    assert fit.rmse_bp < example_fit().rmse_bp
    np.testing.assert_allclose(repriced_bp(fit.model, market()), fit.table["model_vol_bp"], atol=1e-6)


@pytest.mark.slow
def test_simulated_correlations_follow_the_users_targets(tmp_path):
    views(0.7).to_csv(tmp_path / "views.csv", index=False)
    fit = calibrate.fit(market(), start=saved(), correlations=tmp_path / "views.csv")
    paths = jl.simulate(fit.model, DATES, key=99, paths=100_000)
    short, long = (np.asarray(paths.swap_rate(paths.times, tenor)).T for tenor in (2.0, 10.0))
    simulated = [np.corrcoef(*pair)[0, 1] for pair in zip(short, long, strict=True)]
    np.testing.assert_allclose(simulated, 0.7, atol=0.025)

    fit.save(tmp_path / "fit")
    again = calibrate.fit(market(), start=tmp_path / "fit", correlations=tmp_path / "views.csv")
    assert again.message == "converged in 0 steps"
    assert again._setup.parameterisation.nonlinearity.any()


@pytest.mark.slow
def test_a_fit_starts_exactly_at_the_users_model():
    again = calibrate.fit(market(), start=saved().model, max_steps=0)
    for ours, theirs in zip(*map(jax.tree.leaves, (again.model, saved().model)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.slow
def test_vega_matches_a_refit_and_every_parameter_has_a_greek():
    trade = jl.Swaption(4.0, 7.0, 0.045)
    greeks = calibrate.risk(saved(), [trade], curve_shifts_bp=[], vol_shifts_bp=[]).greeks
    up, down = (calibrate.fit(bumped(market(), bp), start=saved()).model for bp in (0.2, -0.2))
    difference = float((jl.price(up, jl.Book([trade])) - jl.price(down, jl.Book([trade])))[0]) / 0.4
    assert greeks.query("measure == 'vega'")["value"].sum() == pytest.approx(difference, rel=0.02)
    assert {"block 1 M[21]", "block 2 Q[11] 5Y", "block 3 G[11] 10Y"} <= set(greeks["bucket"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "cube", "blocks": "2x1"}, r"blocks must be .* as in 2\+1\+1; got '2x1'"),
        ({"model": "cube", "blocks": "2+0"}, "sizes from 1 to 4"),
        ({"model": "cube", "dim": 3}, "takes no dim"),
        ({"model": "smile", "blocks": "2+1"}, "only the cube model"),
        ({"dim": 2, "correlations": views(0.8)}, "only the cube model"),
        ({"model": "cube", "correlations": views(0.8, [25.0])}, "in 25Y run past the curve's 30 years"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.fit(market(), **options)


def test_a_start_with_other_blocks_is_refused():
    with pytest.raises(calibrate.InputError, match=r"has blocks 2\+1\+1, but this one is to have 2\+1$"):
        calibrate.fit(market(), start=saved(), blocks=[1, 2])
