"""A book's padding: that it keeps shapes apart from the data, and changes no result."""

import contextlib
import json
import shutil
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from models import TIMES, curve, mixed_trades, smile

import calibrate
import jaxlibor as jl
from jaxlibor._instruments.padding import padded_size
from jaxlibor.extend import host_strips, padded_curve

CUBES = Path(__file__).resolve().parents[2] / "shared" / "cubes"


def signature(book):
    leaves, structure = jax.tree.flatten(book.padded())
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


@contextlib.contextmanager
def compilations():
    """The programs that are compiled, or read from the cache, within the block."""
    seen = []

    def listen(event, seconds, **more):
        if event.endswith("backend_compile_duration"):
            seen.append(more.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_new_trades_and_pillars_compile_nothing_and_keep_their_prices():
    trades, model = mixed_trades(), smile()
    before = jl.price(model, jl.Book(trades))
    times = np.sort(np.r_[TIMES, 4.0, 8.5])
    finer = smile(on=jl.Curve(times, model.curve.discount(times)))
    with compilations() as seen:
        after = jl.price(finer, jl.Book([jl.Cap(1.0, 9.0, 0.04), *trades[::-1], jl.Swap(0.0, 10.0, 0.03)]))
    assert seen == []
    np.testing.assert_allclose(np.asarray(after)[-2:0:-1], before, rtol=1e-9)
    with compilations() as seen:
        jax.jit(lambda x: x + 1)(np.zeros(3))
    assert seen


def test_the_number_order_and_dates_of_bermudans_are_not_static():
    few = [jl.Swaption(1.0, 5.0, 0.03), jl.BermudanSwaption(1.0, 4.0, 0.03)]
    more = [
        jl.BermudanSwaption(5.0, 15.0, 0.04),
        *few,
        jl.Swaption(2.0, 20.0, 0.03),
        jl.CallableBond(2.0, 8.0, 0.04),
    ]
    assert signature(jl.Book(few)) == signature(jl.Book(more))


def test_padding_adds_trades_with_no_notional_and_a_finite_volatility():
    model, book = smile(), jl.Book(mixed_trades())
    padded, count = book.padded(), len(book)
    prices = np.asarray(jl.price(model, padded))
    assert len(prices) == padded_size(count)
    np.testing.assert_array_equal(prices, np.pad(jl.price(model, book), (0, len(prices) - count)))

    sized = eqx.tree_at(lambda book: book.notionals, padded, jax.device_put(np.ones(len(padded))))
    strip = host_strips(model.curve, sized)
    assert (strip.implied(np.asarray(jl.price(model, sized)) - strip.intrinsic()) > 0).all()


def test_a_padded_curve_is_the_same_curve_and_reaches_no_further():
    short, at = curve(0.002), np.array([0.1, 4.0, 10.0])
    padded = padded_curve(short)
    np.testing.assert_array_equal(padded.project(at), short.project(at))
    np.testing.assert_array_equal(jax.jit(padded_curve)(short).times, padded.times)
    with pytest.raises(ValueError, match=r"trade 1 runs to 10\.5 years, past the end of the curve, 10"):
        jl.price(smile(), jl.Book([jl.Swap(0.0, 5.0, 0.03), jl.Swap(0.5, 10.0, 0.03)]))


def test_numpy_strips_invert_the_library_s_flat_prices_and_compile_nothing():
    on, trades = curve(0.002), mixed_trades()
    book, vol, shift = jl.Book(trades), np.linspace(0.002, 0.02, len(trades)), np.full(len(trades), 0.01)
    normal, black = (
        np.array(x / book.notional)
        for x in (jl.flat_price(on, book, vol), jl.flat_price(on, book, 20 * vol, shift=shift))
    )
    with compilations() as seen:
        strip = host_strips(on, jl.Book(trades))
        np.testing.assert_allclose(strip.implied(normal - strip.intrinsic()), vol, rtol=1e-8)
        np.testing.assert_allclose(strip.implied(black - strip.intrinsic(), shift), 20 * vol, rtol=1e-8)
        slope = (strip.time_value(vol + 1e-7) - strip.time_value(vol - 1e-7)) / 2e-7
        np.testing.assert_allclose(strip.vega(vol), slope, rtol=1e-5)
    assert seen == []


def test_an_aged_book_has_today_s_forwards_and_less_time():
    model, wait = eqx.tree_at(lambda m: m.curve.discounts, smile(), np.exp(-0.03 * TIMES)), 0.1
    today, nearer = (jl.value(model, jl.Book([jl.Swaption(2.0 - t, 5.0, 0.03)])) for t in (0.0, wait))
    aged = jl.value(model, jl.Book([jl.Swaption(2.0, 5.0, 0.03)]).aged(wait))
    np.testing.assert_array_equal(aged.annuity, today.annuity)
    np.testing.assert_allclose(aged.price, nearer.price * np.exp(-0.03 * wait), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.skipif(not CUBES.is_dir(), reason="../shared is absent")
def test_the_days_of_a_cube_share_one_signature(tmp_path):
    """The last two days have the most distinct bonds, and the fewest, of any in four weeks."""
    shutil.copytree(CUBES / "usd_2025-12-09", tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    settings, signatures = json.loads((tmp_path / "market.json").read_text()), set()
    for day in ["2025-12-08", "2025-12-09", "2025-12-10", "2025-12-22"]:
        (tmp_path / "market.json").write_text(json.dumps(settings | {"date": day}))
        signatures.add(signature(jl.Book(calibrate.read_market(tmp_path).trades)))
    assert len(signatures) == 1
