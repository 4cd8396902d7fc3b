"""Values on paths: against the model in each state, and as martingales."""

import functools

import numpy as np
import pytest
from fits import cube_fit, example_fit

import jaxlibor as jl

ANNUAL = {"float_period": 1.0}
TRADES = {
    "swap": jl.Swap(2.0, 4.0, 0.038, **ANNUAL),
    "payer": jl.Swaption(3.0, 3.0, 0.038, **ANNUAL),
    "receiver": jl.Swaption(2.0, 4.0, 0.035, False, **ANNUAL),
    "cap": jl.Cap(2.0, 5.0, 0.04, 1.0),
    "compounded floorlet": jl.Floorlet(2.0, 3.5, 0.04, backward_looking=True),
    "digital": jl.DigitalFloor(2.0, 5.0, 0.035, 1.0),
    "bermudan": jl.BermudanSwaption(2.0, 4.0, 0.038, **ANNUAL),
    "cancellable": jl.CancellableSwap(2.0, 4.0, 0.038, **ANNUAL),
    "cms spread": jl.CmsCap(2.0, 5.0, 0.002, 1.0, less_tenor=2.0),
    "callable bond": jl.CallableBond(
        3.0, 3.0, 0.04, fixed_leg=[jl.Period(t, t + 1.0) for t in (2.0, 3.0, 4.0, 5.0)]
    ),
}
BOOK, DATES = jl.Book(TRADES.values()), [1.0, 2.0, 2.75, 3.0, 4.0]


def model():
    return cube_fit().model


@functools.cache
def simulated():
    paths = jl.simulate(model(), jl.path_times(BOOK, DATES), paths=10_000)
    values = dict(zip(TRADES, np.moveaxis(paths.price(BOOK), -1, 0), strict=True))
    return paths, values, list(np.asarray(paths.times).round(9)).index


def assert_mean(samples, expected):
    assert samples.mean() == pytest.approx(
        float(expected), abs=float(4 * samples.std() / np.sqrt(len(samples)) + 1e-9)
    )


@pytest.mark.slow
@pytest.mark.parametrize("fit", [cube_fit, example_fit])
def test_a_later_model_has_the_paths_bonds_and_prices_that_average_to_todays(fit):
    paths, maturities = jl.simulate(fit().model, [1.5], paths=200), np.array([2.0, 4.3, 11.0])
    later = fit().model.given(1.5, paths.state[0, 0])
    np.testing.assert_allclose(
        later.curve.discount(maturities - 1.5), paths.bond(maturities)[0, 0], rtol=1e-6
    )
    book, aged = (jl.Book([jl.Swaption(3.0 - t, 3.0, 0.04), jl.Swap(3.0 - t, 3.0, 0.04)]) for t in (0.0, 1.5))
    prices = np.array([jl.price(fit().model.given(1.5, sigma), aged) for sigma in paths.state[:, 0]])
    (option, swap), (payer, forward) = (
        prices.T * np.asarray(paths.discount[:, 0]),
        jl.price(fit().model, book),
    )
    assert_mean(option - 0.45 * swap, payer - 0.45 * forward)


@pytest.mark.slow
def test_an_options_value_on_a_path_is_its_price_in_that_state():
    (paths, values, at), aged = simulated(), jl.Book([jl.Swaption(2.0, 3.0, 0.038), jl.Swap(1.0, 4.0, 0.038)])
    for path in np.argsort(values["swap"][:, 0])[[100, 2000, 5000, 8000, 9900]]:
        expected = jl.price(model().given(1.0, paths.state[path, at(1.0)]), aged)
        np.testing.assert_allclose(
            [values[name][path, 0] for name in ("payer", "swap")], expected, rtol=0.01, atol=2e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", TRADES)
def test_the_discounted_value_before_any_payment_averages_to_todays_price(name):
    (paths, values, at), price = simulated(), jl.price(model(), BOOK)[list(TRADES).index(name)]
    # A regressed value is smoother than the payments that it was fitted to, and has their sampling error.
    error = max((paths.discount * values[name])[:, at(2.75)].std() / 100, 1.5e-2 * price * ("cms" in name))
    for t in (1.0, 2.0, 2.75):
        assert float((paths.discount * values[name])[:, at(t)].mean()) == pytest.approx(
            float(price), abs=4 * float(error)
        )


@pytest.mark.slow
def test_each_payment_leaves_the_value_when_it_is_made():
    paths, values, at = simulated()
    rate = np.asarray(paths.forward(2.0, 3.0))[:, at(2.0)]
    spread = np.subtract(*(np.asarray(paths.swap_rate(2.0, tenor))[:, at(2.0)] for tenor in (10.0, 2.0)))
    is_exercised = np.asarray(paths.swap_rate(2.0, 4.0))[:, at(2.0)] < 0.035
    cash = {
        "swap": rate - 0.038,
        "receiver": is_exercised * (0.035 - rate),
        "cap": (rate - 0.04).clip(0),
        "digital": 1.0 * (rate <= 0.035),
        "cancellable": rate - 0.038,
        "cms spread": (spread - 0.002).clip(0),
    }
    discount = np.asarray(paths.discount)
    for name, paid in cash.items():
        before, after = (
            discount[:, at(t)] * (values[name][:, at(t)] + x) for t, x in ((2.75, 0.0), (3.0, paid))
        )
        assert_mean(after - before, 0.0)


@pytest.mark.slow
def test_a_swaps_positive_exposure_on_a_coupon_date_is_the_swaption_on_what_is_left():
    paths, values, at = simulated()
    prices = jl.price(model(), jl.Book([jl.Swaption(t, 6.0 - t, 0.038, **ANNUAL) for t in (2.0, 3.0, 4.0)]))
    for t, price in zip((2.0, 3.0, 4.0), prices, strict=True):
        assert_mean(np.asarray(paths.discount * values["swap"].clip(0))[:, at(t)], price)


def test_a_date_that_the_paths_lack_is_named():
    paths = jl.simulate(example_fit().model, [1.0, 2.6], paths=400)
    with pytest.raises(ValueError, match=r"Add the times 1\.5, 2\.5;"):
        paths.price(jl.Book([jl.Swaption(1.5, 3.0, 0.04)]))
    with pytest.raises(ValueError, match="trade 1 runs to 25 years"):
        paths.price(jl.Book([jl.Swap(3.0, 1.0, 0.04), jl.Swap(0.0, 25.0, 0.04)]))
