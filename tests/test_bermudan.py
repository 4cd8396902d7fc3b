"""Bermudans, against their bounds, a finite-difference grid and differences of their own prices."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import QuantLib as ql
from reference import assert_below
from test_extending import MODEL as USERS_MODEL
from test_simulation import RANK_ONE, assert_mean, smile_model

import jaxlibor as jl
from jaxlibor.extend import Right, price_jacobian, simulate_right

TERMS = {"float_period": 1.0}
BERMUDANS = {
    "payer": jl.BermudanSwaption(1.0, 5.0, 0.036, **TERMS),
    "short receiver": jl.BermudanSwaption(2.0, 3.0, 0.03, payer=False, notional=-3.0, **TERMS),
    "own dates": jl.BermudanSwaption(1.0, 5.0, 0.036, exercises=[0.9, 2.9], **TERMS),
    "from today": jl.BermudanSwaption(0.0, 4.0, 0.036, **TERMS),
    "exercised today": jl.BermudanSwaption(0.0, 4.0, -0.05, **TERMS),
    "far out": jl.BermudanSwaption(1.0, 3.0, 0.2, **TERMS),
    "one date": jl.BermudanSwaption(1.0, 5.0, 0.036, exercises=[1.0], **TERMS),
}
EUROPEANS = [european for trade in BERMUDANS.values() for european in trade.europeans()]
BOOK = jl.Book([*BERMUDANS.values(), *EUROPEANS])


@pytest.fixture(scope="module")
def values():
    return jl.value(smile_model(), BOOK)


def europeans_of(prices):
    counts = [len(trade.exercise_dates()) for trade in BERMUDANS.values()]
    return np.split(abs(np.asarray(prices[len(BERMUDANS) :])), np.cumsum(counts)[:-1])


def test_one_exercise_date_gives_the_european(values):
    index = list(BERMUDANS).index("one date")
    np.testing.assert_allclose(values.price[index], values.price[-1], rtol=1e-14)
    assert not values.stderr[index:].any()


def unbounded(name, values):
    """The simulation of one of `BERMUDANS`: the unbounded price, and its Europeans."""
    trade, index = BERMUDANS[name], list(BERMUDANS).index(name)
    found = simulate_right(smile_model(), Right.of(trade, two_curves=True), False)
    europeans = europeans_of(values.price)[index] / abs(trade.notional)
    return found, found.mean + found.weights @ europeans, europeans


@pytest.mark.parametrize(("index", "name"), list(enumerate(BERMUDANS))[:4])
def test_a_bermudan_lies_between_its_best_european_and_their_sum_before_it_is_held_there(values, index, name):
    (found, price, europeans), notional = unbounded(name, values), BERMUDANS[name].notional
    assert europeans.max() + 10 * found.stderr < price < europeans.sum() - 10 * found.stderr
    assert 0 < found.stderr < 0.003 * price
    np.testing.assert_allclose(price * notional, values.price[index], rtol=1e-10)
    np.testing.assert_allclose(found.stderr * abs(notional), values.stderr[index], rtol=1e-8)


def test_where_no_path_exercises_the_bounds_give_the_price_and_its_error(values):
    (found, price, europeans), index = unbounded("far out", values), list(BERMUDANS).index("far out")
    assert found.exercised == 0
    assert price < europeans.max() == values.price[index]
    np.testing.assert_allclose(values.stderr[index], (europeans.sum() - europeans.max()) / 2, rtol=1e-9)


def test_a_swap_deep_in_the_money_is_entered_at_once(values):
    index = list(BERMUDANS).index("exercised today")
    prices = values.price[index], unbounded("exercised today", values)[1]
    np.testing.assert_allclose(prices, values.annuity[index] * (values.forward[index] + 0.05), rtol=1e-9)


def test_the_same_seed_gives_the_same_price(values):
    np.testing.assert_array_equal(jl.price(smile_model(), BOOK), values.price)


def test_without_noise_a_bermudan_is_its_best_european():
    base = smile_model().process
    prices = jl.price(smile_model(jl.Wishart(base.M, 1e-8 * np.eye(2), 1.4, RANK_ONE)), BOOK)
    best = [europeans.max() for europeans in europeans_of(prices)]
    np.testing.assert_allclose(abs(prices[: len(best)]), best, atol=1e-9)


def quantlib_setting(rate):
    """A flat curve, the dates from year 0 to year 10, and an annual index."""
    today, days, calendar = ql.Date(15, 1, 2025), ql.SimpleDayCounter(), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days))
    index = ql.IborIndex(
        "annual", ql.Period("1Y"), 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, curve
    )
    return curve, [today + ql.Period(year, ql.Years) for year in range(11)], index, days


def hull_white_price(reversion, vol, rate, strike, payer):
    """A Bermudan into the years 1 to 10, on QuantLib's finite-difference grid."""
    curve, (_, *dates), index, days = quantlib_setting(rate)
    schedule, side = ql.Schedule(dates), ql.Swap.Payer if payer else ql.Swap.Receiver
    swap = ql.VanillaSwap(side, 1.0, schedule, strike, days, schedule, index, 0.0, days)
    swaption = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(ql.HullWhite(curve, reversion, vol), 400, 400))
    return swaption.NPV()


def gaussian_model(reversion, vol, rate, q=1e-3):
    process = jl.Wishart([[-reversion / 2]], [[q]], reversion / q**2, [[1.0]])
    curve = jl.Curve([10.0], [np.exp(-10 * rate)])
    return jl.LiborModel(process, curve, loadings=jl.SmileLoadings([0.0], [[[vol / (2 * q)]]]))


@pytest.mark.parametrize(
    ("reversion", "vol", "rate", "strike", "payer", "q"),
    [
        (0.05, 0.01, 0.03, 0.03, True, 1e-3),
        (0.1, 0.008, 0.04, 0.035, False, 1e-3),
        (0.03, 0.012, -0.005, 0.01, True, 1e-4),
        (0.1, 0.01, 0.03, 0.04, False, 1e-4),
    ],
)
def test_the_gaussian_limit_is_hull_white(reversion, vol, rate, strike, payer, q):
    book = jl.Book([jl.BermudanSwaption(1.0, 9.0, strike, payer, **TERMS)])
    price = jl.price(gaussian_model(reversion, vol, rate, q), book)[0]
    np.testing.assert_allclose(price, hull_white_price(reversion, vol, rate, strike, payer), rtol=0.005)


@pytest.mark.parametrize("notionals", [np.linspace(1.0, 0.2, 9), np.linspace(1.0, 2.0, 9)])
def test_an_amortising_bermudan_in_the_gaussian_limit_is_quantlib_s(notionals):
    curve, (_, *dates), index, days = quantlib_setting(0.03)
    schedule, sizes, ones = ql.Schedule(dates), notionals.tolist(), np.ones(9)
    swap = ql.NonstandardSwap(
        ql.Swap.Payer, sizes, sizes, schedule, 0.032 * ones, days, schedule, index, ones, 0 * ones, days
    )
    swaption = ql.NonstandardSwaption(swap, ql.BermudanExercise(dates[:-1]))
    vol, reversion = ([ql.QuoteHandle(ql.SimpleQuote(x))] for x in (0.01, 0.05))
    swaption.setPricingEngine(
        ql.Gaussian1dNonstandardSwaptionEngine(ql.Gsr(curve, [], vol, reversion, 10.0), 128)
    )
    trade = jl.BermudanSwaption(1.0, 9.0, 0.032, notionals=notionals, **TERMS)
    price = jl.price(gaussian_model(0.05, 0.01, 0.03, 1e-4), jl.Book([trade]))
    np.testing.assert_allclose(price, swaption.NPV(), rtol=0.005)


@pytest.mark.parametrize(("spread", "call_price"), [(0.0, 1.0), (0.012, 1.01)])
def test_a_callable_bond_in_the_gaussian_limit_is_quantlib_s(spread, call_price):
    """The call is held to the tolerance by itself, as well as the bond."""
    curve, dates, _, days = quantlib_setting(0.03 + spread)
    at = ql.BondPrice(100 * call_price, ql.BondPrice.Clean)

    def tree(call_dates):
        calls = ql.CallabilitySchedule([ql.Callability(at, ql.Callability.Call, date) for date in call_dates])
        bond = ql.CallableFixedRateBond(
            0, 100.0, ql.Schedule(dates), [0.04], days, ql.Unadjusted, 100.0, dates[0], calls
        )
        bond.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(curve, 0.05, 0.01), 600))
        return bond.NPV() / 100

    bonds = [
        jl.CallableBond(2.0, 8.0, 0.04, spread=spread, call_price=call_price, exercises=x) for x in (None, [])
    ]
    callable_, straight = np.asarray(jl.price(gaussian_model(0.05, 0.01, 0.03, 1e-4), jl.Book(bonds)))
    peer, peer_straight = tree(dates[2:-1]), tree([])
    np.testing.assert_allclose(straight, peer_straight, rtol=1e-10)
    np.testing.assert_allclose(straight - callable_, peer_straight - peer, rtol=0.005)


def test_a_price_does_not_depend_on_the_rest_of_the_book(values):
    others = [jl.BermudanSwaption(0.5, 15.0, 0.03, **TERMS), BERMUDANS["short receiver"], EUROPEANS[0]]
    np.testing.assert_allclose(jl.price(smile_model(), jl.Book(others))[1], values.price[1], rtol=1e-9)


@pytest.mark.slow
def test_the_bounds_hold_the_true_price_and_probabilities_add_up():
    """So few paths give a rule that is poor enough for the gap to matter."""
    model, trade = gaussian_model(0.05, 0.01, 0.03, 1e-4), jl.BermudanSwaption(1.0, 9.0, 0.03, **TERMS)
    method = jl.MonteCarlo(paths=4096)
    reports = [
        jl.exercise_report(model, trade, method=eqx.tree_at(lambda m: m.key, method, key), upper_bound=True)
        for key in jax.random.split(jax.random.key(0), 16)
    ]
    report, exact = (
        jax.tree.map(lambda *x: np.array(x), *reports),
        hull_white_price(0.05, 0.01, 0.03, 0.03, True),
    )
    error = report.stderr.mean() / 4
    assert report.price.mean() - 3 * error < exact < (report.price + report.gap).mean() + 3 * error
    assert 0 < report.gap.mean() < 0.01 * exact
    np.testing.assert_allclose(report.price.std(), report.stderr.mean(), rtol=0.5)
    np.testing.assert_array_equal(report.dates[0], np.arange(1, 10))
    assert (report.probabilities > 0).all()
    assert (report.probabilities.sum(axis=1) < 1).all()


@pytest.mark.optimised
@pytest.mark.slow
def test_delta_and_vega_match_differences_with_common_random_numbers():
    bond = jl.CallableBond(1.0, 3.0, 0.045, spread=0.01, notionals=[3, 3, 2, 1])
    base, book = smile_model(), jl.Book([BERMUDANS["payer"], bond])

    def build(x):
        """Bumps to the curve, the loadings, Q, κ, M and Σ0, which starts at rank one."""
        shift, p = jnp.exp(-0.1 * x[0] * base.curve.times), base.process
        curve = jl.Curve(base.curve.times, base.curve.discounts * shift, base.curve.projection * shift)
        start = jnp.array([1.0, 0.6 + x[5]])
        process = jl.Wishart(
            p.M + x[4] * np.eye(2) / 10, p.Q * (1 + x[2]), p.kappa + x[3], jnp.outer(start, start)
        )
        loadings = jl.SmileLoadings(base.loadings.knots, base.loadings.G * (1 + x[1]))
        return jl.LiborModel(process, curve, loadings=loadings, clock=base.clock)

    @jax.jit
    def both(x, key):
        price, _, jacobian = price_jacobian(build, x, book, jl.MonteCarlo(key=key, paths=8192))
        return price, jacobian.T

    steps = np.array([0.005, 0.05, 0.05, 0.1, 0.05, 0.05])
    slopes, differences = np.zeros((2, 8, 6, len(book)))
    for row, key in enumerate(jax.random.split(jax.random.key(0), 8)):
        _, centre = both(np.zeros(6), key)
        for k, bump in enumerate(np.diag(steps)):
            (up, above), (down, below) = both(bump, key), both(-bump, key)
            # A difference is the mean slope over the bump, which Simpson's rule gives.
            slopes[row, k] = (above[k] + 4 * centre[k] + below[k]) / 6
            differences[row, k] = (up - down) / (2 * steps[k])
    stderr = assert_mean(slopes - differences, 0.0)
    assert_below(stderr[:3], 0.01 * abs(np.mean(slopes, axis=0))[:3])


@pytest.mark.slow
def test_forward_mode_works_in_a_mixed_book_and_a_second_derivative_is_nan():
    base, trade = gaussian_model(0.05, 0.01, 0.03), jl.BermudanSwaption(1.0, 9.0, 0.03, **TERMS)
    book = jl.Book([trade, *trade.europeans()])

    def prices(x):
        """In the rate, and in the logarithm of the volatility."""
        changed = jnp.exp(-10 * x[:1]), base.loadings.G * jnp.exp(x[1])
        return jl.price(eqx.tree_at(lambda m: (m.curve.discounts, m.loadings.G), base, changed), book)

    greeks, second = jax.jit(lambda x: jax.jvp(jax.jacfwd(prices), (x,), (np.eye(2)[0],)))(
        np.array([0.03, 0])
    )
    up, down = (hull_white_price(0.05, 0.01, 0.03 + bump, 0.03, True) for bump in (5e-4, -5e-4))
    np.testing.assert_allclose(greeks[0, 0], (up - down) / 1e-3, rtol=0.01)
    up, down = (hull_white_price(0.05, 0.01 * np.exp(bump), 0.03, 0.03, True) for bump in (0.02, -0.02))
    np.testing.assert_allclose(greeks[0, 1], (up - down) / 0.04, rtol=0.01)
    assert np.isnan(second[0, 0])
    assert second[1, 0] > 0

    found = simulate_right(base, Right.of(trade, two_curves=False), True)
    slopes = (
        -10 * found.gradient.curve.discounts @ base.curve.discounts,
        (found.gradient.loadings.G * base.loadings.G).sum(),
    )
    np.testing.assert_allclose(np.array(slopes) + found.weights @ greeks[1:], greeks[0], rtol=1e-7)


def test_an_aged_right_is_that_of_the_aged_book():
    """Waiting makes the first date today. The bond's call is the trade less the bond with no call."""
    terms = {"spread": 0.01, "notionals": [3, 3, 2, 1]}
    bond, model = jl.CallableBond(1.0, 3.0, 0.045, **terms), smile_model()
    each = [jl.CallableBond(1.0, 3.0, 0.045, exercises=x, **terms) for x in ([], [1], [2], [3])]
    callable_, straight, *single = np.asarray(jl.price(model, jl.Book([bond, *each]).aged(1.0)))
    found = simulate_right(model, Right.of(bond, two_curves=True).aged(1.0), False)
    np.testing.assert_allclose(
        found.mean + found.weights @ (straight - single), straight - callable_, rtol=1e-9
    )


def test_every_trade_and_state_shares_five_programs_that_a_dry_run_finds():
    base, programs = smile_model(), {}

    def dry(function):
        def call(*arguments):
            shapes = jax.jit(function).eval_shape(*arguments)
            programs[function] = jax.tree.map(np.shape, arguments)
            return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)

        return call

    @functools.cache
    def checked(function):
        def call(*arguments):
            assert jax.tree.map(np.shape, arguments) == programs[function]
            return jax.jit(function)(*arguments)

        return call

    # It has more dates than any so far, so it draws. The dry run's zeros must not stand in for those draws.
    longest = Right.of(jl.BermudanSwaption(0.5, 15.0, 0.035, True, 0.5), two_curves=True)
    assert simulate_right(base, longest, False, dry).mean == 0
    assert len(programs) == 5
    assert simulate_right(base, longest, False, checked).stderr > 1e-6
    moved = eqx.tree_at(lambda m: m.process.kappa, base, jnp.array(2.0, float))
    assert (
        simulate_right(moved, Right.of(jl.CallableBond(2.0, 8.0, 0.04), True), False, checked).stderr > 1e-6
    )


def test_a_right_past_the_horizon_is_nan_and_one_with_a_single_date_is_refused():
    late = Right.of(jl.BermudanSwaption(1.0, 5.0, 0.03), two_curves=True)
    model = eqx.tree_at(lambda m: m.horizon, smile_model(), jnp.array(5.0, float))
    assert np.isnan(simulate_right(model, late, False).mean)
    with pytest.raises(ValueError, match="two exercise dates or more, but this trade has 1"):
        Right.of(BERMUDANS["one date"], two_curves=True)


def blocks_model():
    blocks = [jl.VaryingWishart([[-0.05]], [0.0, 3.0], [[[q]], [[2 * q]]], 0.8, [[1.0]]) for q in (0.1, 0.15)]
    G = [[[0.02, -0.015]], [[0.012, -0.012]]]
    return jl.LiborModel(jl.Blocks(blocks), USERS_MODEL.curve, 5.0, loadings=jl.KernelLoadings([0.0, 5.0], G))


def jump_model():
    process = jl.JumpOU([[-0.2]], [[1.0]], 0.8, jl.WishartJumps(2.0, [[0.2]]))
    return jl.LiborModel(process, USERS_MODEL.curve, 5.0)


@pytest.mark.slow
@pytest.mark.parametrize("build", [blocks_model, jump_model, lambda: USERS_MODEL])
def test_two_dates_are_worth_the_better_of_the_swap_and_the_last_european(build):
    """The check takes risk-neutral paths and their bonds, with no hedge and no control variate.

    Its rule sorts the paths by the first swap's value, and exercises in each bin if that pays on average.
    """
    model, trade = build(), jl.BermudanSwaption(2.0, 2.0, 0.036, **TERMS)
    found = simulate_right(model, Right.of(trade, two_curves=False), False)
    price = found.mean + found.weights @ jl.price(model, jl.Book(trade.europeans()))
    paths = jl.simulate(model, [2.0, 3.0], paths=400_000)
    three, four = (np.asarray(paths.bond(maturity)) for maturity in (3.0, 4.0))
    swap, discount = 1 - 0.036 * three[:, 0] - 1.036 * four[:, 0], np.asarray(paths.discount)
    now, later = discount[:, 0] * swap, discount[:, 1] * np.maximum(1 - 1.036 * four[:, 1], 0.0)
    now, later = (x[np.argsort(swap)].reshape(100, -1) for x in (now, later))
    paid = np.where((now - later).mean(axis=1, keepdims=True) > 0, now, later)
    assert max(np.maximum(now, 0).mean(), later.mean()) < 0.97 * price
    np.testing.assert_allclose(price, paid.mean(), rtol=0.01)


def test_dates_out_of_reach_are_named():
    with pytest.raises(ValueError, match="exercise date 7 leaves no swap"):
        jl.BermudanSwaption(1.0, 5.0, 0.03, exercises=[1.0, 7.0])
    late = jl.BermudanSwaption(15.0, 10.0, 0.03)
    for call in (lambda m: jl.price(m, jl.Book([late])), lambda m: jl.exercise_report(m, late)):
        with pytest.raises(ValueError, match="trade 0 runs to 25 years, past the model's horizon, 20"):
            call(smile_model())


def test_only_simulation_prices_a_bermudan():
    with pytest.raises(ValueError, match="trade 0 is a Bermudan"):
        jl.price(smile_model(), BOOK, method=jl.Fourier())
    with pytest.raises(ValueError, match="needs MonteCarlo, got Fourier"):
        jl.exercise_report(smile_model(), BERMUDANS["payer"], method=jl.Fourier())
    with pytest.raises(ValueError, match="one BermudanSwaption, got Swaption"):
        jl.exercise_report(smile_model(), EUROPEANS[0])
