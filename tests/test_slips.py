"""Slips are found, and stood in for, on synthetic residuals."""

import itertools

import numpy as np
import pandas as pd
import pytest

from calibrate._marks.corrections.slips import _candidates, find_slips

EXPIRIES, TENORS = (0.25, 0.5, 1, 2, 3, 5, 7, 10, 20), (1, 2, 5, 10, 20)
OFFSETS_BP = (-200, -100, -50, -25, 0, 25, 50, 100, 200)


def market(instrument, places):
    """A smile in the model, and smooth residuals of a bp or two with a little noise."""
    quotes = pd.DataFrame(list(places), columns=["expiry", "tenor", "offset"], dtype=float)
    x, y, k = np.log(quotes.expiry), np.log(quotes.tenor), quotes.offset / 100
    noise = np.random.default_rng(0).normal(0, 0.02, len(quotes))
    residual = np.sin(x) + 0.5 * np.cos(y) + 0.3 * k * (k - np.cos(x)) + noise
    vol = (100 + 3 * k * k - 4 * x + residual) / 1e4
    return quotes.assign(
        instrument=instrument, forward=0.04, strike=0.04 + k / 100, vol=vol, residual=residual
    )


def cube():
    lone = itertools.product(EXPIRIES, (3, 7, 30), [0])
    return market("swaption", [*itertools.product(EXPIRIES, TENORS, OFFSETS_BP), *lone])


def caps():
    return market("cap", [(T, T, k) for T in (*range(1, 11), 15, 20) for k in range(-200, 201, 50)])


def at(quotes, expiry, tenor, offset=None):
    found = (quotes.expiry == expiry) & (quotes.tenor == tenor)
    return (found if offset is None else found & (quotes.offset == offset)).to_numpy()


def moved(quotes, by_bp):
    return quotes.assign(vol=quotes.vol + by_bp / 1e4, residual=quotes.residual + by_bp)


def scaled(quotes, where, factor):
    return moved(quotes, where * (factor - 1) * quotes.vol * 1e4)


def found(quotes, follow=False, set_aside=False):
    masks = (np.broadcast_to(mask, len(quotes)) for mask in (follow, set_aside))
    return find_slips(quotes, quotes.residual.to_numpy(), *masks)


def stand_ins(quotes, slips):
    return np.bincount(slips.row, slips.weight * quotes.residual.to_numpy()[slips.neighbour], len(quotes))


def assert_mended(clean, slipped, where, within_bp=1.0):
    slips = found(slipped)
    np.testing.assert_array_equal(slips.set_aside, where)
    np.testing.assert_allclose(stand_ins(slipped, slips)[where], clean.residual[where], atol=within_bp)


def test_a_clean_market_has_no_slips_and_no_weights():
    slips = found(pd.concat([cube(), caps()]))
    assert not slips.set_aside.any()
    assert len(slips.row) == len(slips.neighbour) == len(slips.weight) == 0


@pytest.mark.parametrize("factor", [1.3, 1 / 1.3, 3, 1 / 3, 10, 0.1])
@pytest.mark.parametrize(
    ("make", "place"),
    [
        *(
            (cube, p)
            for p in [(5, 5, 0), (0.25, 1, -200), (0.25, 1, 100), (20, 20, 200), (2, 7, 0), (20, 30, 0)]
        ),
        *((caps, p) for p in [(1, 1, -200), (5, 5, 0), (20, 20, 200)]),
    ],
)
def test_one_slip_is_set_aside_alone_and_its_residual_recovered(make, place, factor):
    quotes = make()
    where = at(quotes, *place)
    assert_mended(quotes, scaled(quotes, where, factor), where)


def test_a_cap_is_judged_by_the_caplets_that_it_adds():
    """5 bp is 5% of a flat volatility, but a third of that of the tenth year's caplets."""
    quotes = caps()
    where = at(quotes, 10, 10, 0)
    assert_mended(quotes, moved(quotes, 5 * where), where, within_bp=0.1)
    assert not found(moved(quotes, 5 * at(quotes, 1, 1, 0))).set_aside.any()


def test_a_small_slip_beside_a_large_one_is_found_too():
    quotes = cube()
    large, small = at(quotes, 5, 5, 0), at(quotes, 5, 5, 25)
    assert_mended(quotes, scaled(scaled(quotes, large, 10), small, 1.3), large | small)


@pytest.mark.parametrize(("level", "slope"), [(30, 0), (0, -0.3)])
def test_a_smooth_but_corrupt_smile_is_set_aside_without_its_neighbours(level, slope):
    quotes = cube()
    where = at(quotes, 0.5, 1)
    assert_mended(quotes, moved(quotes, where * (level + slope * quotes.offset)), where, within_bp=2)


def test_a_region_where_the_model_is_poor_is_followed():
    quotes = cube()
    assert not found(moved(quotes, 25 * np.exp(-quotes.expiry - quotes.tenor / 10))).set_aside.any()


def test_first_caps_that_the_model_misses_are_followed():
    quotes = caps()
    assert not found(moved(quotes, -17 * at(quotes, 1, 1))).set_aside.any()


def test_a_miss_that_is_usual_in_a_rough_market_is_a_slip_in_a_smooth_one():
    quotes = cube()
    where = at(quotes, 5, 5, 0)
    noise = np.resize([2, -2], len(quotes)) * ~where
    assert found(moved(quotes, 10 * where)).set_aside[where].all()
    assert not found(moved(quotes, 10 * where + noise)).set_aside[where].any()


@pytest.mark.parametrize(
    "places", [[(5, 5, k) for k in OFFSETS_BP], list(itertools.product(EXPIRIES, TENORS, [0]))]
)
def test_one_smile_or_an_at_the_money_grid_is_enough_to_judge(places):
    quotes = market("swaption", places)
    where = at(quotes, 5, 5, 0)
    assert not found(quotes).set_aside.any()
    assert_mended(quotes, scaled(quotes, where, 1.3), where)


@pytest.mark.parametrize("copies", [1, 4])
@pytest.mark.parametrize("count", [0, 1, 2, 3, 4])
def test_too_few_options_overrule_nothing(count, copies):
    quotes = market("swaption", [(5, 5, 25 * k) for k in range(count)] * copies)
    assert not found(scaled(quotes, at(quotes, 5, 5, 0), 10)).set_aside.any()


def test_a_duplicate_stands_in_for_its_slipped_twin_but_cannot_vouch_for_it():
    quotes = cube()
    quotes = pd.concat([quotes, quotes[at(quotes, 2, 7)]], ignore_index=True)
    both, last = at(quotes, 2, 7), quotes.index == quotes.index[-1]
    assert_mended(quotes, scaled(quotes, last, 3), last, within_bp=1e-4)
    assert_mended(quotes, scaled(quotes, both, 3), both)


def test_a_followed_slip_stays_and_its_neighbours_are_not_blamed():
    quotes = cube()
    where = at(quotes, 5, 5, 0)
    assert not found(scaled(quotes, where, 3), follow=where, set_aside=where).set_aside.any()


def test_stand_ins_use_kept_quotes_of_their_kind_with_weights_that_ignore_the_residuals():
    quotes = pd.concat([cube(), caps()]).sample(frac=1, random_state=0)
    chosen = at(quotes, 5, 5, 0) | at(quotes, 5, 5, 50)
    slips, other = found(quotes, set_aside=chosen), found(scaled(quotes, True, 1.01), set_aside=chosen)
    kind = quotes.instrument.to_numpy()
    np.testing.assert_array_equal(slips.set_aside, chosen)
    np.testing.assert_array_equal(np.unique(slips.row), np.flatnonzero(chosen))
    np.testing.assert_array_equal(kind[slips.row], kind[slips.neighbour])
    np.testing.assert_array_equal(slips.weight, other.weight)
    assert not chosen[slips.neighbour].any()
    assert (np.diff(slips.row) >= 0).all()
    assert np.bincount(slips.row).max() <= 24


def test_with_everything_set_aside_the_model_stands_in():
    slips = found(caps(), set_aside=True)
    assert slips.set_aside.all()
    assert len(slips.row) == 0


def test_the_tiled_search_finds_the_nearest_points():
    points = np.random.default_rng(0).uniform(size=(1500, 3))
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)
    np.testing.assert_array_equal(_candidates(points)[:, :17], nearest[:, :17])
