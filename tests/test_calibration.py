import dataclasses

import jax
import numpy as np
import optax
import pytest
from fits import bumped, example_fit, market, repriced_bp, with_vols

import calibrate
import jaxlibor as jl


def test_the_example_converges_and_its_reported_errors_are_true():
    fit = example_fit()
    assert fit.converged
    assert not fit.warnings
    assert fit.rmse_bp < 1.0
    repriced = repriced_bp(fit.model, market())
    np.testing.assert_allclose(fit.table["model_vol_bp"], repriced, atol=1e-7)
    assert fit.rmse_bp == pytest.approx(np.sqrt(np.mean((repriced - 1e4 * market().quotes["vol"]) ** 2)))
    np.testing.assert_allclose(repriced, repriced_bp(fit.model, market(), jl.Fourier(nodes=80)), atol=0.01)


def test_calibration_is_deterministic_whatever_the_seed_and_passes_a_poorer_optimum():
    assert calibrate.fit(market(), seed=3, model="smile").table.equals(example_fit().table)
    assert example_fit().rmse_bp < calibrate.fit(market(), model="smile", max_steps=99).rmse_bp - 0.01


def known_model(M=((-0.02, 0.01), (0, -0.01)), speeds=(1, 0.7)):
    process = jl.Wishart(M, [[0.17, 0.03], [0, 0.12]], 1.8, [[0.9, 0.2], [0.2, 0.4]])
    loadings = jl.SmileLoadings(
        [0, 10], [[[0.022, 0.004], [0.004, -0.012]], [[0.016, -0.003], [-0.003, -0.016]]]
    )
    return jl.LiborModel(process, market().curve, 20.0, loadings=loadings, clock=jl.Clock([0, 5], speeds))


def test_a_fit_starts_exactly_at_the_users_model():
    # This M reverts although its symmetric part does not, and the clock does not start at 1.
    own = known_model(M=[[-0.02, 0.05], [0, -0.01]], speeds=[0.8, 0.6])
    unmoved = calibrate.fit(market(), start=own, max_steps=0)
    np.testing.assert_allclose(unmoved.table["model_vol_bp"], repriced_bp(own, market()), atol=1e-4)
    assert calibrate.fit(market(), start=example_fit().model).history.index[-1] < 5
    with pytest.raises(calibrate.InputError, match=r"M has an eigenvalue of 0\.01"):
        calibrate.fit(market(), start=known_model(M=[[0.01, 0], [0, -0.01]]))


@pytest.mark.slow
def test_the_users_loss_is_the_one_minimised_and_is_not_forgotten(tmp_path):
    def too_low_costs_more(errors):
        return errors**2 * (1 + 9 * jax.nn.sigmoid(-20 * errors))

    fit = calibrate.fit(market(), loss=too_low_costs_more, start=example_fit())
    assert fit.converged
    assert fit.table["error_bp"].mean() > example_fit().table["error_bp"].mean() + 0.2
    fit.save(tmp_path)
    risk = calibrate.risk(calibrate.load(tmp_path), [jl.Swaption(5, 5, 0.04)], vol_shifts_bp=[])
    assert risk.vega is None
    assert "own loss is not saved" in risk.warnings[0]


def test_quotes_made_by_a_known_model_are_recovered_through_a_save(tmp_path):
    vols = repriced_bp(known_model(), market())
    calibrate.fit(with_vols(market(), vols), model="smile").save(tmp_path)
    loaded = calibrate.load(tmp_path)
    np.testing.assert_allclose(repriced_bp(loaded.model, market()), vols, atol=0.05)
    np.testing.assert_allclose(
        repriced_bp(loaded.model, market()) - vols, loaded.table["error_bp"], atol=1e-7
    )


def test_one_wild_quote_does_not_drag_the_rest(tmp_path):
    vols = 1e4 * market().quotes["vol"].to_numpy()
    vols[100] = 900.0
    fit = calibrate.fit(with_vols(market(), vols), model="smile")
    assert fit.converged
    assert fit.table["status"][100] == "fitted"
    assert fit.table["error_bp"][100] < -700
    assert fit.table["error_bp"].drop(100).std() < example_fit().rmse_bp + 0.1
    fit.save(tmp_path)
    worst = (tmp_path / "report.html").read_text().split("Worst quotes")[1].split("<tr><td>")[1]
    assert worst.startswith(market().quotes["label"][100])


def test_a_warm_start_on_unchanged_quotes_changes_nothing():
    again = calibrate.fit(market(), start=example_fit())
    np.testing.assert_allclose(again.table["model_vol_bp"], example_fit().table["model_vol_bp"], atol=1e-3)


def test_an_anchor_keeps_the_parameters_near_yesterdays():
    today = bumped(market(), np.random.default_rng(1).normal(size=len(market().trades)))
    anchored, free = calibrate.fit(today, anchor=example_fit()), calibrate.fit(today, model="smile")
    near, far = (
        np.linalg.norm(fit._setup.unknowns - example_fit()._setup.unknowns) for fit in (anchored, free)
    )
    assert near < far / 3
    assert anchored.rmse_bp < free.rmse_bp + 0.05


def test_frozen_parameters_stay_and_the_rest_move():
    before = example_fit().model.process
    after = calibrate.fit(bumped(market(), 5.0), start=example_fit(), freeze=["kappa", "M"]).model.process
    assert after.kappa == before.kappa
    np.testing.assert_array_equal(after.M, before.M)
    assert not np.allclose(after.Q, before.Q, atol=1e-5)


def test_a_heavier_quote_is_fitted_closer():
    worst = example_fit().table["error_bp"].abs().idxmax()
    weights = np.where(np.arange(len(market().trades)) == worst, 10.0, 1.0)
    heavy = calibrate.fit(market(), weights=weights, start=example_fit())
    assert abs(heavy.table["error_bp"][worst]) < 0.8 * abs(example_fit().table["error_bp"][worst])


def test_levenberg_marquardt_reaches_the_same_fit():
    fit = calibrate.fit(market(), optimizer="lm", model="smile", max_steps=200)
    assert fit.rmse_bp == pytest.approx(example_fit().rmse_bp, abs=0.05)


@pytest.mark.parametrize("optimizer", ["adam", optax.adam(1e-2)], ids=["named", "optax"])
def test_an_unfinished_fit_says_so(optimizer):
    fit = calibrate.fit(market(), optimizer=optimizer, max_steps=80, model="smile")
    assert fit.rmse_bp < fit.history["rmse_bp"][0] / 2
    assert not fit.converged
    assert "limit of 80 steps" in fit.warnings[0]


@pytest.mark.slow
def test_an_optax_optimiser_can_use_its_own_line_search():
    fit = calibrate.fit(market(), optimizer=optax.lbfgs(), max_steps=60, model="smile")
    assert fit.rmse_bp < fit.history["rmse_bp"][0] / 4


@pytest.mark.slow
def test_several_starts_do_no_worse_than_one():
    fit = calibrate.fit(market(), starts=3, model="smile")
    assert fit.converged
    assert fit.rmse_bp < example_fit().rmse_bp + 0.02


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"model": "shifted"}, {"model": "paper"}, {"driver": "jumps"}], ids=str)
def test_the_other_models_calibrate_and_filtered_quotes_stay_in_the_table(options, tmp_path):
    fit = calibrate.fit(market(), **options, min_expiry=1.0, max_maturity=10.0, max_offset=0.01, max_steps=40)
    assert fit.rmse_bp < 10
    assert set(fit.table["status"]) >= {"fitted", "outside_max_maturity", "outside_max_offset"}
    assert len(fit.table) == len(market().trades)
    assert fit.model.horizon == 10.0
    fit.save(tmp_path)
    assert calibrate.load(tmp_path).table.equals(fit.table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sabr"}, "model must be one of smile, shifted, paper"),
        ({"dim": 40}, "dim must be a whole number from 1 to 6"),
        ({"horizon": 500.0}, "within the curve"),
        ({"min_expiry": 90.0}, "no quote is left to fit"),
        ({"freeze": ["rho"]}, "has no 'rho'"),
        ({"weights": [1.0]}, "one entry for each"),
        ({"loss": lambda errors: errors[:3]}, "one number, or one for each"),
        ({"start": 3}, "start must be a fit, its folder or a LiborModel"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.fit(market(), **options)


def test_the_paper_model_is_refused_on_negative_forwards():
    negative = dataclasses.replace(market(), curve=jl.Curve([1.0, 30.0], np.exp([0.005, 0.15])))
    with pytest.raises(calibrate.InputError, match=r"from 0 to 1 years is -0\.5000%.*shifted or smile"):
        calibrate.fit(negative, model="paper")


def test_a_start_of_another_kind_is_refused():
    with pytest.raises(calibrate.InputError, match="that fit has dim 2"):
        calibrate.fit(market(), dim=3, start=example_fit())


@pytest.mark.slow
def test_swaptions_before_the_first_quoted_one_are_extrapolated_sensibly():
    quotes = market().quotes
    unseen = (quotes["instrument"] == "swaption") & (quotes["expiry"] < 3)
    fit = calibrate.fit(market(), weights=1.0 * ~unseen, model="smile")
    assert fit.rmse_bp < 1.0
    assert np.sqrt(np.mean(fit.table["error_bp"][unseen] ** 2)) < 5.0
