"""The coordinates in which long horizons are fitted."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from fits import bumped, market, repriced_bp

import calibrate
import jaxlibor as jl
from calibrate._problem.families.long_horizon import bent as bend

KNOTS = np.array([0.0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60])


@jax.jit
def both_loadings(size, horizon):
    process = jl.Wishart([[-0.01, 0.01], [0.0, -0.005]], 0.16 * np.eye(2), 1.4, np.eye(2))
    G = size * np.tile([[1.0, 0.2], [0.2, -1.0]], (len(KNOTS), 1, 1))
    plain = jl.LiborModel(process, jl.Curve([60.0], [0.1]), horizon, loadings=jl.SmileLoadings(KNOTS, G))
    return [model.bonds(jnp.ones(1), jnp.arange(0.0, 40, 3)) for model in (plain, bend(plain))]


@pytest.mark.parametrize("horizon", [60.0, 41.0])
def test_loadings_that_would_explode_are_bent_as_stated(horizon):
    plain, bent = both_loadings(0.02, horizon)
    assert bent.valid
    assert not plain.valid
    V = np.asarray(plain.terminal.V)
    for w, u in zip(np.asarray(plain.u), np.asarray(bent.u), strict=True):
        F = 2 * w @ V + scipy.linalg.sqrtm(np.eye(2) + 4 * w @ V @ w @ V)
        np.testing.assert_allclose(np.eye(2) + 2 * u @ V, F, rtol=0.02, atol=0.02)


def test_small_loadings_are_left_as_they_are():
    plain, bent = both_loadings(1e-7, 60.0)
    np.testing.assert_allclose(bent.u, plain.u, rtol=1e-3)


@pytest.mark.slow
def test_a_long_fit_converges_survives_a_save_and_has_the_vega_of_a_refit(tmp_path):
    calibrate.fit(market(), horizon=30.0, model="smile").save(tmp_path)
    fit = calibrate.load(tmp_path)
    assert fit._setup.parameterisation.long
    assert fit.converged
    assert fit.rmse_bp < 1.0
    np.testing.assert_allclose(repriced_bp(fit.model, market()), fit.table["model_vol_bp"], atol=1e-6)

    problem = calibrate.problem(market(), start=fit)
    np.testing.assert_allclose(problem.unknowns(fit.model), problem.x0, atol=1e-6)

    trades, move = [jl.Swaption(5.0, 20.0, 0.04)], 0.05 * (market().quotes["expiry"] == 5)
    vega = (
        calibrate.risk(fit, trades, marks=False, curve_shifts_bp=[], vol_shifts_bp=[]).vega.iloc[0].to_numpy()
    )
    up, down = (
        jl.price(calibrate.fit(bumped(market(), by), start=fit).model, jl.Book(trades))[0]
        for by in (move, -move)
    )
    assert vega @ move == pytest.approx(float(up - down) / 2, rel=0.02)
