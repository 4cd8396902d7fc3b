"""A synthetic market. Its smiles come from SABR, never from the model that is fitted to them."""

import datetime
import itertools
import json
import math
import os
import random
from pathlib import Path
from statistics import NormalDist
from typing import Any

from .._folder import set_aside

_CONVENTIONS: dict[str, Any] = {
    "description": "Synthetic: generated from SABR smiles. These are not market prices.",
    "date": "2025-01-15",
    "currency": "XXX",
    "index": "SYNTHETIC",
    "period": "3M",
    "swap_fixed_period": "1Y",
    "backward_looking": False,
}
_PERIOD, _LAST = 0.25, 20
_PILLARS = (0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30)
_EXPIRIES, _TENORS, _OFFSETS_BP = (1, 2, 3, 5, 7, 10, 15), (1, 2, 5, 10), (-150, -75, -25, 0, 25, 75, 150)
_CAPS, _CAP_STRIKES = (2, 3, 5, 7, 10, 15, 20), (0.025, 0.03, 0.035, 0.045, 0.055)
_NORMAL = NormalDist()


def _log_discount(t: float) -> float:
    """A Nelson-Siegel curve that rises from 3% to 4%, sampled at the pillars."""

    def exact(t: float) -> float:
        return -0.04 * t + 0.04 * (1 - math.exp(-t / 4))

    low = max((p for p in _PILLARS if p < t), default=0.0)
    high = min(p for p in _PILLARS if p >= t)
    return exact(low) + (exact(high) - exact(low)) * (t - low) / (high - low)


def _sabr(expiry: float, tenor: float, offset: float) -> float:
    """Hagan's normal volatility at β = 0, with a humped level, and a smile that flattens with expiry."""
    middle = expiry + tenor / 2
    level = 0.0072 + (0.0024 + 0.0007 * middle) * math.exp(-0.17 * middle)
    nu, rho = 0.42 / (1 + 0.5 * expiry) ** 0.4, 0.25 - 0.008 * tenor
    z = -nu * offset / level
    x = math.log((math.sqrt(1 - 2 * rho * z + z * z) + z - rho) / (1 - rho))
    return level * (z / x if abs(z) > 1e-8 else 1.0)


def _flat_vol(maturity: int, strike: float) -> float:
    """The one volatility that gives the sum of the caplets' SABR prices."""
    caplets = []
    for start in (k * _PERIOD for k in range(1, round(maturity / _PERIOD))):
        begin, end = _log_discount(start), _log_discount(start + _PERIOD)
        caplets.append((math.exp(end), start, strike - math.expm1(begin - end) / _PERIOD))

    def value(vols: list[float]) -> tuple[float, float]:
        price = vega = 0.0
        for (discount, expiry, offset), vol in zip(caplets, vols, strict=True):
            x = abs(offset) / (vol * math.sqrt(expiry))
            slope = discount * math.sqrt(expiry) * _NORMAL.pdf(x)
            price, vega = price + vol * slope - discount * abs(offset) * _NORMAL.cdf(-x), vega + slope
        return price, vega

    smiles = [_sabr(expiry, _PERIOD, offset) for _, expiry, offset in caplets]
    target, vol = value(smiles)[0], max(smiles)
    for _ in range(5):  # The price is convex in the volatility, so Newton's method descends to the root.
        price, vega = value([vol] * len(caplets))
        vol -= (price - target) / vega
    return vol


def example_files() -> dict[str, str]:
    """The text of each file of the market folder."""
    curve = ["time,discount", "0,1", *(f"{t:g},{math.exp(_log_discount(t)):.10f}" for t in _PILLARS)]
    quotes = ["instrument,expiry,tenor,strike,quote_type,quote,shift"]
    quotes += [f"cap,,{t}Y,{k:g},normal,{_flat_vol(t, k):.6f}," for t in _CAPS for k in _CAP_STRIKES]
    quotes += [
        f"swaption,{e}Y,{t}Y,ATM{f'{bp:+d}bp' if bp else ''},normal,{_sabr(e, t, bp * 1e-4):.6f},"
        for e in _EXPIRIES
        for t in _TENORS
        if e + t <= _LAST
        for bp in _OFFSETS_BP
    ]
    return {
        "market.json": json.dumps(_CONVENTIONS, indent=2) + "\n",
        "curve.csv": "\n".join(curve) + "\n",
        "quotes.csv": "\n".join(quotes) + "\n",
    }


def history_files(days: int) -> dict[str, str]:
    """That market on its date, and on weekdays before it, when rates and volatilities were others."""
    files, draw, today = (
        example_files(),
        random.Random(0).gauss,
        datetime.date.fromisoformat(_CONVENTIONS["date"]),
    )
    (_, _, *pillars), (header, *quotes) = (files[name].splitlines() for name in ("curve.csv", "quotes.csv"))
    curve, vols, level, slope, short, long = ["date,time,discount"], [f"date,{header}"], 0.0, 0.0, 0.0, 0.0
    weekdays = (day for back in itertools.count() if (day := today - datetime.timedelta(back)).weekday() < 5)
    for date in itertools.islice(weekdays, days):
        for t, (_, factor) in zip(_PILLARS, (row.split(",") for row in pillars), strict=True):
            curve.append(
                f"{date},{t:g},{float(factor) * math.exp(-t * (level + slope * math.exp(-t / 5))):.10f}"
            )
        for kind, expiry, tenor, strike, quote_type, vol, _ in (row.split(",") for row in quotes):
            move = long + short / math.sqrt(float((expiry or tenor)[:-1]))
            vols.append(
                f"{date},{kind},{expiry},{tenor},{strike},{quote_type},{float(vol) * math.exp(move):.6f},"
            )
        level, slope = level + draw(0, 5e-4), slope + draw(0, 3e-4)
        short, long = short + draw(0, 0.01), long + draw(0, 0.005)
    settings = json.dumps({name: value for name, value in _CONVENTIONS.items() if name != "date"}, indent=2)
    return {
        "market.json": settings + "\n",
        "curve.csv": "\n".join(curve) + "\n",
        "quotes.csv": "\n".join(vols) + "\n",
    }


def write_example(folder: str | os.PathLike[str], days: int = 1) -> Path:
    """Write the synthetic market as a template for your own files. Files in its way are set aside.

    With several `days` it is a history that ends on that market's date, for `var` and `backtest`.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        folder / name: text.encode()
        for name, text in (example_files() if days == 1 else history_files(days)).items()
    }
    new = {path: data for path, data in files.items() if not (path.is_file() and path.read_bytes() == data)}
    set_aside(folder, [path.name for path in new if os.path.lexists(path)])
    for path, data in new.items():
        path.write_bytes(data)
    return folder
