"""A user's function of paths as a trade, against the digitals that it can be written with."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models import smile
from test_instruments import bumped

import jaxlibor as jl
from jaxlibor.extend import price_jacobian

FIXINGS, LOW, HIGH = np.array([0.5, 1.0, 1.5]), 0.025, 0.035
DIGITALS = jl.Book(
    jl.DigitalCap(0.5, 2.0, strike, 0.5, notional=sign) for strike, sign in [(LOW, 2), (HIGH, -2)]
)


def range_accrual(step):
    def cash_flows(paths):
        rate = paths.forward(FIXINGS, FIXINGS + 0.5)
        inside = step(rate - LOW) - step(rate - HIGH)
        return jnp.sum(paths.discount * paths.bond(FIXINGS + 0.5) * 0.5 * inside, axis=1)

    return cash_flows


STEPS = jl.Payoff(FIXINGS, range_accrual(lambda x: 1.0 * (x > 0)), notional=2.0)
RAMPS = jl.Payoff(
    FIXINGS, range_accrual(lambda x: jnp.clip(0.5 + x / 0.001, 0, 1)), continuous=True, notional=2.0
)


def test_a_range_accrual_is_two_digitals():
    value = jl.value(smile(), jl.Book([jl.Swap(0.0, 2.0, 0.03), STEPS]))
    exact = jl.price(smile(), DIGITALS, method=jl.Fourier(nodes=64)).sum()
    assert abs(value.price[1] - exact) < 3 * value.stderr[1] < 0.02 * exact
    assert value.stderr[0] == 0


@pytest.mark.slow
def test_ramps_have_the_greeks_of_their_differences_and_steps_have_none():
    book, step = jl.Book([RAMPS, STEPS, jl.Swap(0.0, 2.0, 0.03)]), 1e-4
    both = jax.jit(lambda x: price_jacobian(bumped, x, book))
    jacobian = np.asarray(both(np.zeros(5))[2])
    assert np.isnan(jacobian[1]).all()
    assert np.isfinite(jacobian[2]).all()
    assert (RAMPS.has_greeks, STEPS.has_greeks) == (True, False)
    # The curve and the loadings move the payoff of each draw smoothly.
    for k in (0, 1, 4):
        bump = step * np.eye(5)[k]
        np.testing.assert_allclose(
            jacobian[0, k], (both(bump)[0] - both(-bump)[0])[0] / (2 * step), rtol=0.02
        )
    # κ and Q change the draws themselves, so theirs are held to differences of the exact price.
    for k in (2, 3):
        up, down = (
            jl.price(bumped(x * np.eye(5)[k]), DIGITALS, method=jl.Fourier(nodes=64)).sum()
            for x in (0.01, -0.01)
        )
        np.testing.assert_allclose(jacobian[0, k], (up - down) / 0.02, rtol=0.1)


def test_each_book_traces_the_function_afresh():
    first, second = (jax.tree.structure(jl.Book([STEPS])) for _ in range(2))
    assert first != second


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(ValueError, match="trade 0 is a Payoff, which Fourier cannot price"):
        jl.price(smile(), jl.Book([STEPS]), method=jl.Fourier())
    with pytest.raises(ValueError, match="trade 1 runs to 11 years, past the model's horizon"):
        jl.price(smile(), jl.Book([STEPS, jl.Payoff([1.0, 11.0], STEPS.function)]))
    with pytest.raises(ValueError, match="Payoff: times must increase"):
        jl.Payoff([2.0, 1.0], STEPS.function)
