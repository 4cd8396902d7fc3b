"""Bachelier and (shifted) Black prices and their inverses. Prices are undiscounted, per unit of annuity.

The formulas run in NumPy where they are given NumPy arrays, so that reading a market compiles nothing.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from jaxtyping import Array, Bool, Float

from .._checks import Numbers, as_float64, first_failure, inspect, namespace, poison, require, show
from .._numerics.roots import increasing_root

Values = Float[Array, "*shape"]
# (forward, strike, standard deviation to expiry) -> time value
TimeValue = Callable[[Values, Values, Values], Values]

_ROOT_2PI = math.sqrt(2 * math.pi)
# In NumPy a volatility is sought within this factor of its guess, which so many halvings resolve to 1e-14.
_BRACKET, _HALVINGS = 1e5, 51


def _tail(x: Values) -> Values:
    if namespace(x) is jnp:
        return erfc(x / math.sqrt(2)) / 2
    # Importing scipy.special would take longer than reading a whole market.
    return np.reshape(list(map(math.erfc, np.ravel(x / math.sqrt(2)).tolist())), np.shape(x)) / 2


def in_the_money(moneyness: Values) -> Bool[Array, "*shape"]:
    """Whether a call is, given `forward - strike` or the swap's value.

    Intrinsic and time value both have a kink, and must take the same side of it for their sum to have true
    derivatives. The switch is a hair off zero, where rounding cannot decide it for a strike at the money.
    """
    return moneyness > 1e-13


def intrinsic(
    moneyness: Values, call: Bool[Array, "*#shape"] | bool, delivered: Values | None = None
) -> Values:
    """`delivered` is what a call receives and a put pays, where that is not the moneyness itself."""
    xp, amount = namespace(moneyness, call), moneyness if delivered is None else delivered
    return xp.where(in_the_money(moneyness), amount * call, -amount * xp.logical_not(call))


def root_time(time: Values) -> Values:
    """The square root, with a finite derivative at zero."""
    xp = namespace(time)
    return xp.sqrt(xp.where(time > 0, time, 1.0)) * (time > 0)


def _in_deviations(distance: Values, deviation: Values) -> tuple[Bool[Array, "*shape"], Values]:
    """Whether a strike this far from the money can be reached at all, and how many deviations away it is."""
    alive = deviation > abs(distance) / 40
    return alive, distance / namespace(distance, deviation).where(alive, deviation, 1.0)


def _density(x: Values) -> Values:
    return namespace(x).exp(-x * x / 2) / _ROOT_2PI


def bachelier_time_value(forward: Values, strike: Values, deviation: Values) -> Values:
    distance = namespace(forward, strike).where(
        in_the_money(forward - strike), forward - strike, strike - forward
    )
    alive, x = _in_deviations(distance, deviation)
    return alive * (deviation * _density(x) - distance * _tail(x))


def bachelier_vega(forward: Values, strike: Values, deviation: Values) -> Values:
    """The derivative of the price in the deviation."""
    alive, x = _in_deviations(forward - strike, deviation)
    return alive * _density(x)


def digital_time_value(moneyness: Values, deviation: Values) -> Values:
    """Bachelier's probability that a call is exercised, less 1 if it is in the money."""
    sign = jnp.where(in_the_money(moneyness), -1.0, 1.0)
    alive, x = _in_deviations(-sign * moneyness, deviation)
    return alive * sign * _tail(x)


def black_time_value(forward: Values, strike: Values, deviation: Values) -> Values:
    xp, above = namespace(forward, strike), in_the_money(forward - strike)
    high, low = xp.where(above, forward, strike), xp.where(above, strike, forward)
    alive, x = _in_deviations(xp.log(high / low), deviation)
    return alive * (low * _tail(x - deviation / 2) - high * _tail(x + deviation / 2))


def deviation_guess(distance: Values, time_value: Values) -> Values:
    """Within a factor of two of the Bachelier deviation, from its limits at the money and in the wings."""
    xp = namespace(distance, time_value)
    return distance / xp.sqrt(2 * xp.log(3 + distance / time_value)) + _ROOT_2PI * time_value


def solve_volatility(time_value: Callable[[Values], Values], target: Values, guess: Values) -> Values:
    """Where an increasing `time_value` meets a positive `target`, or NaN. In logarithms, for the wings."""
    if namespace(target, guess) is jnp:
        return increasing_root(lambda vol: jnp.log(time_value(vol) / target), guess, lower=0.0, rtol=1e-9)
    vol, step = guess, _BRACKET
    for _ in range(_HALVINGS):
        step = math.sqrt(step)
        vol = vol * np.where(time_value(vol) < target, step, 1 / step)
    return vol * np.where(abs(np.log(vol / guess)) < 0.999 * math.log(_BRACKET), 1.0, np.nan)


def _arrays(**named: Numbers) -> list[Values]:
    return jnp.broadcast_arrays(*(as_float64(value, name) for name, value in named.items()))


def _check(test: Callable[..., Array], message: str, *values: Values) -> Array:
    """Test each element. `message` is formatted with the values of the first that fails."""
    _, *values = inspect(*values)  # type: ignore[assignment]
    ok = test(*values)
    require(ok, lambda: message.format(*(show(value.ravel()[first_failure(ok)]) for value in values)))
    return ok


def _check_deviation(time: Values, vol: Values) -> Array:
    return _check(
        lambda t, v: (t >= 0) & (v >= 0), "time {} and volatility {} must be zero or more", time, vol
    )


def _check_lognormal(forward: Values, strike: Values, shift: Values) -> Array:
    message = "Black's formula needs forward {} and strike {} above minus the shift, {}; use a larger shift"
    return _check(lambda f, k, s: (f + s > 0) & (k + s > 0), message, forward, strike, shift)


def bachelier_price(
    forward: Numbers, strike: Numbers, time: Numbers, vol: Numbers, *, call: Numbers = True
) -> Values:
    """The price of a call (caplet, payer) or put at the normal volatility `vol`; 0.01 is 100 bp."""
    forward, strike, time, vol = _arrays(forward=forward, strike=strike, time=time, vol=vol)
    time_value = bachelier_time_value(forward, strike, vol * root_time(time))
    return poison(intrinsic(forward - strike, jnp.asarray(call)) + time_value, _check_deviation(time, vol))


def black_price(
    forward: Numbers,
    strike: Numbers,
    time: Numbers,
    vol: Numbers,
    *,
    call: Numbers = True,
    shift: Numbers = 0.0,
) -> Values:
    """The price of a call or put when `forward + shift` is lognormal with volatility `vol`."""
    forward, strike, time, vol, shift = _arrays(
        forward=forward, strike=strike, time=time, vol=vol, shift=shift
    )
    valid = _check_deviation(time, vol) & _check_lognormal(forward, strike, shift)
    time_value = black_time_value(forward + shift, strike + shift, vol * root_time(time))
    return poison(intrinsic(forward - strike, jnp.asarray(call)) + time_value, valid)


def _time_value(price: Values, forward: Values, strike: Values, time: Values, call: Numbers) -> Values:
    payoff = intrinsic(forward - strike, jnp.asarray(call))
    price, payoff, size = jnp.broadcast_arrays(price, payoff, jnp.abs(forward) + jnp.abs(strike))
    valid = _check(lambda t: t > 0, "no implied volatility: time must be positive, got {}", time) & _check(
        lambda p, i, s: p >= i - 1e-15 * s,
        "no implied volatility: the price {} is below the intrinsic value {}",
        price,
        payoff,
        size,
    )
    return poison(price - payoff, valid)


@jax.jit(static_argnums=0)
def _invert(formula: TimeValue, target: Values, forward: Values, strike: Values, level: Values) -> Values:
    """The deviation at which `formula` gives `target`. `level` turns a normal deviation into its units."""
    worthless = target <= 0
    target = jnp.where(worthless, 1e-3 * level, target)
    guess = deviation_guess(jnp.abs(forward - strike), target) / level
    return ~worthless * solve_volatility(lambda deviation: formula(forward, strike, deviation), target, guess)


def bachelier_vol(
    price: Numbers, forward: Numbers, strike: Numbers, time: Numbers, *, call: Numbers = True
) -> Values:
    """The normal volatility that gives `price`. One below intrinsic value raises, or is NaN under `jit`."""
    price, forward, strike, time = _arrays(price=price, forward=forward, strike=strike, time=time)
    target = _time_value(price, forward, strike, time, call)
    return _invert(bachelier_time_value, target, forward, strike, 1.0) / jnp.sqrt(time)


def black_vol(
    price: Numbers,
    forward: Numbers,
    strike: Numbers,
    time: Numbers,
    *,
    call: Numbers = True,
    shift: Numbers = 0.0,
) -> Values:
    """The (shifted) Black volatility that gives `price`. It raises, or is NaN under `jit`, if none does."""
    price, forward, strike, time, shift = _arrays(
        price=price, forward=forward, strike=strike, time=time, shift=shift
    )
    valid = _check_lognormal(forward, strike, shift)
    target = _time_value(price, forward, strike, time, call)
    forward, strike = forward + shift, strike + shift
    message = "no Black volatility: the time value {} is not below {}, its limit; use a larger shift"
    valid &= _check(
        lambda v, top: v < top, message, *jnp.broadcast_arrays(target, jnp.minimum(forward, strike))
    )
    deviation = _invert(black_time_value, poison(target, valid), forward, strike, jnp.sqrt(forward * strike))
    return deviation / jnp.sqrt(time)
