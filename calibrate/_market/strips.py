"""Forwards, annuities and quote conversions in NumPy, so that reading a market compiles nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import host_strips

_ROOT_2PI = math.sqrt(2 * math.pi)


def _tail(x: np.ndarray) -> np.ndarray:
    # Importing scipy.special would take longer than reading a whole market.
    return np.fromiter(map(math.erfc, (x / math.sqrt(2)).tolist()), float, len(x)) / 2


class Strips(NamedTuple):
    """Each of `count` trades as options on forward rates: one for a swaption, one per period for a cap."""

    size: int
    trade: np.ndarray
    weight: np.ndarray
    rate: np.ndarray
    root_time: np.ndarray

    @classmethod
    def of(cls, trades: Sequence, curve: jl.Curve) -> "Strips":
        strip = host_strips(curve, jl.Book([trade.europeans()[0] for trade in trades]))
        return cls(len(trades), strip.trade, strip.weight, strip.rate, strip.root_time)

    def take(self, trades: np.ndarray) -> "Strips":
        """The strips of the given trades, which may repeat."""
        sizes = np.bincount(self.trade, minlength=self.size)
        counts = sizes[trades]
        trade = np.repeat(np.arange(len(trades)), counts)
        at = np.arange(len(trade)) + ((np.cumsum(sizes) - sizes)[trades] - np.cumsum(counts) + counts)[trade]
        return Strips(len(trades), trade, self.weight[at], self.rate[at], self.root_time[at])

    def sum(self, per_annuity: np.ndarray | float) -> np.ndarray:
        return np.bincount(self.trade, self.weight * per_annuity, self.size)

    def annuity(self) -> np.ndarray:
        return self.sum(1.0)

    def forward(self) -> np.ndarray:
        """The at-the-money strike: there a cap and a floor, or a payer and a receiver, are worth the same."""
        return self.sum(self.rate) / self.annuity()

    def lowest_rate(self) -> np.ndarray:
        lowest = np.full(self.size, np.inf)
        np.minimum.at(lowest, self.trade, self.rate)
        return lowest

    def intrinsic(self, strike: np.ndarray, call: np.ndarray) -> np.ndarray:
        moneyness = (self.rate - strike[self.trade]) * np.where(call, 1.0, -1.0)[self.trade]
        return self.sum(np.maximum(moneyness, 0.0))

    def _deviation(self, vol: np.ndarray) -> np.ndarray:
        return np.maximum(vol[self.trade] * self.root_time, 1e-100)

    def normal_time_value(self, strike: np.ndarray, vol: np.ndarray) -> np.ndarray:
        distance, deviation = np.abs(self.rate - strike[self.trade]), self._deviation(vol)
        x = distance / deviation
        return self.sum(deviation * np.exp(-x * x / 2) / _ROOT_2PI - distance * _tail(x))

    def black_time_value(self, strike: np.ndarray, vol: np.ndarray, shift: np.ndarray) -> np.ndarray:
        pair = np.stack([self.rate, strike[self.trade]]) + shift[self.trade]
        low, high, deviation = pair.min(0), pair.max(0), self._deviation(vol)
        x = np.log(high / low) / deviation
        return self.sum(low * _tail(x - deviation / 2) - high * _tail(x + deviation / 2))

    def vega(self, strike: np.ndarray, vol: np.ndarray) -> np.ndarray:
        x = (self.rate - strike[self.trade]) / self._deviation(vol)
        return self.sum(self.root_time * np.exp(-x * x / 2) / _ROOT_2PI)

    def normal_vol(self, strike: np.ndarray, time_value: np.ndarray) -> np.ndarray:
        """The flat normal volatility of a positive time value, by bracketed Newton on its logarithm."""
        exposure, distance = self.sum(self.root_time), self.sum(np.abs(self.rate - strike[self.trade]))
        # No option has more time value than one at the money, or loses more than its distance from there.
        low = _ROOT_2PI * time_value / exposure
        high = _ROOT_2PI * (time_value + distance) / exposure
        vol = low + distance / np.sqrt(2 * np.log(3 + distance / time_value)) / exposure
        for _ in range(200):
            value = np.maximum(self.normal_time_value(strike, vol), 1e-300)
            error = np.log(value / time_value)
            low, high = np.where(error < 0, vol, low), np.where(error > 0, vol, high)
            newton = vol - error * value / np.maximum(self.vega(strike, vol), 1e-300)
            close = (np.abs(newton - vol) <= 1e-10 * vol) & (value > 1e-300)
            vol = np.where(close | ((newton > low) & (newton < high)), newton, np.sqrt(low * high))
            if np.all(close | (high - low <= 1e-13 * vol)):
                break
        return vol
