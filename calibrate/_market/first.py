"""Markets and trades in the canonical layout."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxlibor as jl

from .strips import Strips


def _years(text: str) -> float:
    return float(text[:-1]) / {"Y": 1, "M": 12}[text[-1]] if text[-1] in "YM" else float(text)


@dataclass(frozen=True)
class Conventions:
    date: str | None = None
    currency: str = ""
    index: str = ""
    description: str = ""
    period: str = "3M"
    swap_fixed_period: str = "1Y"
    backward_looking: bool = False

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Conventions":
        return cls(**data)

    def describe(self) -> str:
        return (
            f"{self.currency} {self.index} on {self.date}; no calendar, so 3M is exactly a quarter of a year"
        )


@dataclass(frozen=True)
class CurveSource:
    table: dict[str, list[float]]

    def _names(self) -> list[str]:
        return [name for name in self.table if name != "time"]

    @property
    def times(self) -> np.ndarray:
        return np.tile(self.table["time"], len(self._names()))

    @property
    def rates(self) -> np.ndarray:
        return -np.log(np.concatenate([self.table[name] for name in self._names()])) / self.times

    @property
    def labels(self) -> list[str]:
        return [f"{name} {time:g}Y" for name in self._names() for time in self.table["time"]]

    @property
    def curve(self) -> jl.Curve:
        return jl.Curve(*self.table.values())

    def build(self, rates: Any) -> jl.Curve:
        return jl.Curve(self.table["time"], *jnp.exp(-rates * self.times).reshape(len(self._names()), -1))

    def to_json(self) -> dict[str, Any]:
        return self.table

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "CurveSource":
        return cls(data)


def read_curve(path: Any, conventions: Conventions) -> CurveSource:
    return CurveSource(pd.read_csv(path).query("time > 0").to_dict("list"))


@dataclass(frozen=True)
class Market:
    name: str
    conventions: Conventions
    source: CurveSource
    curve: jl.Curve
    rows: pd.DataFrame
    quotes: pd.DataFrame
    trades: list
    warnings: tuple[str, ...] = ()


def _template(kind: str, expiry: str, tenor: str, conventions: Conventions) -> Any:
    start, length, period = _years(expiry or "0"), _years(tenor), _years(conventions.period)
    if kind in ("cap", "floor"):
        strip = jl.Cap if kind == "cap" else jl.Floor
        return strip(start, start + length, 0.0, period, backward_looking=conventions.backward_looking)
    if kind in ("caplet", "floorlet"):
        option = jl.Caplet if kind == "caplet" else jl.Floorlet
        return option(start, start + length, 0.0, backward_looking=conventions.backward_looking)
    swaption = jl.BermudanSwaption if kind.startswith("bermudan") else jl.Swaption
    return swaption(
        start, length, 0.0, not kind.endswith("receiver"), _years(conventions.swap_fixed_period), period
    )


def _resolve(rows: pd.DataFrame, conventions: Conventions, curve: jl.Curve) -> tuple[list, Strips]:
    keys = list(zip(rows.instrument, rows.expiry, rows.tenor, strict=True))
    number = {key: i for i, key in enumerate(dict.fromkeys(keys))}
    templates = [_template(*key, conventions) for key in number]
    strips = Strips.of(templates, curve).take(np.array([number[key] for key in keys]))
    return [
        dataclasses.replace(
            templates[number[key]],
            strike=atm + float(text[3:-2] or 0) * 1e-4 if text.startswith("ATM") else float(text),
        )
        for key, text, atm in zip(keys, rows.strike, strips.forward(), strict=True)
    ], strips


def assemble(name: str, conventions: Conventions, source: CurveSource, rows: pd.DataFrame) -> Market:
    curve = source.curve
    trades, strips = _resolve(rows, conventions, curve)
    strike, vol = np.array([t.strike for t in trades]), rows.quote.to_numpy(float, copy=True)
    if len(black := np.flatnonzero(rows.quote_type != "normal")):
        part, shift = strips.take(black), rows["shift"].replace("", "0").to_numpy(float)[black]
        value = np.maximum(part.black_time_value(strike[black], vol[black], shift), 1e-100)
        vol[black] = part.normal_vol(strike[black], value)
    tenor = rows.tenor.map(_years)
    maturity = rows.expiry.replace("", "0").map(_years) + tenor
    status = np.where(
        strips.vega(strike, vol) < 0.0025 * strips.vega(strips.forward(), vol), "no_vega", "fitted"
    )
    quotes = pd.DataFrame(
        {
            "place": [f"quotes.csv, row {i + 2}" for i in rows.index],
            "label": [
                " ".join(filter(None, row))
                for row in rows[["instrument", "expiry", "tenor", "strike"]].to_numpy()
            ],
            "instrument": rows.instrument,
            "expiry": np.where(rows.instrument == "cap", maturity, maturity - tenor),
            "tenor": tenor,
            "maturity": maturity,
            "strike": strike,
            "forward": strips.forward(),
            "annuity": strips.annuity(),
            "vol": vol,
            "weight": 1.0,
            "status": status,
        }
    )
    return Market(name, conventions, source, curve, rows, quotes, trades)


def read_market(path: Any, *, quotes: Any = None) -> Market:
    folder = Path(path)
    conventions = Conventions.from_json(json.loads((folder / "market.json").read_text()))
    files = [quotes] if isinstance(quotes, str | Path) else quotes or [folder / "quotes.csv"]
    rows = pd.concat([pd.read_csv(f, dtype=str, keep_default_na=False) for f in files], ignore_index=True)
    return assemble(folder.name, conventions, read_curve(folder / "curve.csv", conventions), rows)


@dataclass(frozen=True)
class Portfolio:
    ids: list[str]
    trades: list
    places: list[str]
    instruments: list[str]


def read_trades(path: Any, conventions: Conventions, curve: jl.Curve, *, fixings: Any = None) -> Portfolio:
    rows = (path if isinstance(path, pd.DataFrame) else pd.read_csv(path, dtype=str)).fillna("").astype(str)
    trades = _resolve(rows, conventions, curve)[0]
    trades = [dataclasses.replace(t, notional=float(n)) for t, n in zip(trades, rows.notional, strict=True)]
    return Portfolio(
        list(rows.id), trades, [f"trades, row {i + 2}" for i in range(len(rows))], list(rows.instrument)
    )
