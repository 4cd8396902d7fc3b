"""A fit as model.json, which holds all of it."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxlibor as jl
from jaxlibor.extend import padded_curve, require_float64

from .._errors import InputError
from .._market import Conventions, CurveSource, Market
from .._market.instruments import INSTRUMENTS
from .aims import Aims
from .correlations import COLUMNS
from .result import Calibration
from .review import Record
from .setup import Setup

FORMAT_VERSION = 3
_MAX_BYTES = 500_000_000
_TYPES = {
    kind.__name__: kind
    for kind in (
        *(jl.Wishart, jl.JumpOU, jl.WishartJumps, jl.Clock),
        *(jl.Blocks, jl.VaryingWishart, jl.KernelLoadings),
        *(jl.PaperLoadings, jl.ShiftedLoadings, jl.SmileLoadings),
        *(jl.Caplet, jl.Floorlet, jl.Period),
        *(instrument.kind for instrument in INSTRUMENTS.values()),
    )
}
_TEXT = ("place", "label", "instrument", "status")
_NUMBERS = ("expiry", "tenor", "end", "maturity", "strike", "forward", "annuity", "vol", "weight")


def _encode(value: Any) -> Any:
    """Plain JSON for a part of a model, a trade or an array. NaN becomes null."""
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | {k: _encode(v) for k, v in fields.items() if v is not None}
    if isinstance(value, tuple | list):
        return [_encode(item) for item in value]
    if hasattr(value, "shape"):
        array = np.asarray(value)
        return np.where(np.isfinite(array), array.astype(object), None).tolist()  # type: ignore[call-overload]
    return value


def _decode(data: Any) -> Any:
    if isinstance(data, dict):
        if data.get("type") not in _TYPES:
            raise ValueError(f"unknown type {data.get('type')!r}")
        return _TYPES[data["type"]](**{k: _decode(v) for k, v in data.items() if k != "type"})
    return [_decode(item) for item in data] if isinstance(data, list) else data


def _encode_market(market: Market) -> dict[str, Any]:
    """Quotes are kept as resolved trades, so a fit needs neither the market's files nor a calendar."""
    terms: dict[Any, int] = {}
    index = [
        None if trade is None else terms.setdefault(dataclasses.replace(trade, strike=0.0), len(terms))
        for trade in market.trades
    ]
    columns = {name: market.quotes[name].tolist() for name in _TEXT}
    columns |= {name: _encode(market.quotes[name].to_numpy(dtype=float)) for name in _NUMBERS}
    return {
        "name": market.name,
        "warnings": list(market.warnings),
        "rows": market.rows.to_dict("list"),
        "quotes": columns,
        "terms": [_encode(trade) for trade in terms],
        "quote_terms": index,
    }


def _decode_market(
    data: dict[str, Any], conventions: Conventions, source: CurveSource, curve: jl.Curve
) -> Market:
    columns = {name: [str(cell) for cell in data["quotes"][name]] for name in _TEXT}
    quotes = pd.DataFrame(columns | {name: np.array(data["quotes"][name], dtype=float) for name in _NUMBERS})
    terms, rows = _decode(data["terms"]), pd.DataFrame(data["rows"])
    trades = [
        None if index is None else dataclasses.replace(terms[index], strike=strike)
        for index, strike in zip(data["quote_terms"], quotes["strike"], strict=True)
    ]
    if len(rows) != len(quotes) or not (quotes["status"] == "fitted").any():
        raise ValueError("the rows and the quotes do not match")
    return Market(
        str(data["name"]), conventions, source, curve, rows, quotes, trades, tuple(data["warnings"])
    )


def _to_json(fit: Calibration) -> dict[str, Any]:
    model, aims = fit.model, fit._setup.aims
    return {
        "format_version": FORMAT_VERSION,
        "converged": fit.converged,
        "message": fit.message,
        "rmse_bp": fit.rmse_bp,
        "parameters": {
            name: _encode(getattr(model, name)) for name in ("process", "loadings", "clock", "horizon")
        },
        "curves": {
            name: _encode(getattr(model.curve, name)) for name in ("times", "discounts", "projection")
        },
        "curve_inputs": fit.market.source.to_json(),
        "conventions": fit.market.conventions.to_json(),
        "settings": fit._settings,
        "objective": fit._setup.to_json(),
        "targets": aims and {name: _encode(value) for name, value in vars(aims).items()},
        "review": {name: _encode(value) for name, value in fit._record._asdict().items()},
        "history": _encode(fit._history),
        "market": _encode_market(fit.market),
    }


def _decode_aims(data: dict[str, Any], model: jl.LiborModel) -> Aims:
    lists: dict[str, Any] = {
        name: _decode(data[name]) for name in ("ids", "places", "instruments", "trades", "hedges")
    }
    lists |= {name: np.array(data[name], float) for name in data.keys() - lists.keys()}
    aims = Aims(**lists)
    count, columns = len(aims.trades), 1 + len(padded_curve(model.curve).factors())
    shapes = (aims.price + aims.pull).shape, aims.ratios.shape, aims.remainder.shape
    if shapes != ((count,), (count, len(aims.hedges)), (count, columns)) or len(aims.ids) != count:
        raise ValueError("the targets' tables do not match")
    return aims


def _from_json(data: dict[str, Any]) -> Calibration:
    curve = jl.Curve(**data["curves"])
    parts = {name: _decode(data["parameters"][name]) for name in ("process", "loadings", "clock", "horizon")}
    model = jl.LiborModel(curve=curve, **parts)
    conventions, source = (
        Conventions.from_json(data["conventions"]),
        CurveSource.from_json(data["curve_inputs"]),
    )
    market = _decode_market(data["market"], conventions, source, curve)
    vol_bp, gap, starts, correlation, pairs = (
        np.array(data["review"][name], dtype=float) for name in Record._fields
    )
    if vol_bp.shape != (len(market.rows),) or correlation.shape != starts.shape * 2:
        raise ValueError("the review does not match the quotes")
    if not isinstance(data["converged"], bool):
        raise ValueError(f"converged must be true or false, got {data['converged']!r}")
    record = Record(vol_bp, float(gap), starts, correlation, pairs.reshape(-1, len(COLUMNS)))
    history = np.array(data["history"], dtype=float)
    setup, settings = Setup.from_json(data["objective"]), dict(data["settings"])
    setup = dataclasses.replace(setup, aims=data["targets"] and _decode_aims(data["targets"], model))
    return Calibration(
        model,
        market,
        data["converged"],
        str(data["message"]),
        setup,
        record,
        settings,
        history.reshape(-1, 2),
    )


def _readable(data: Any, depth: int = 0) -> str:
    """Indented JSON that keeps each array on one line."""
    if not isinstance(data, dict) or not data:
        return json.dumps(data, allow_nan=False, ensure_ascii=False)
    lines = (
        f"{'  ' * (depth + 1)}{json.dumps(key)}: {_readable(value, depth + 1)}" for key, value in data.items()
    )
    return "{\n" + ",\n".join(lines) + f"\n{'  ' * depth}}}"


def text(fit: Calibration) -> str:
    return _readable(_to_json(fit)) + "\n"


def _from_format_2(data: dict[str, Any]) -> dict[str, Any]:
    """Format 2 had no targets and no penalty."""
    return data | {"targets": None, "objective": data["objective"] | {"had_penalty": False}}


def _from_format_1(data: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had one family of unknowns, whose loadings were in a fixed unit, and one loss.

    It recorded no correlations of swap rates, and its curves had one shape and no settings.
    """
    objective = data["objective"]
    family = objective["chart"] | {"level": 1.0, "flat_start": 0.0}
    shape = {"interpolation": "log-linear", "extrapolation": "none", "files": []}
    return data | {
        "curve_inputs": data["curve_inputs"] | shape,
        "objective": objective | {"parameterisation": family, "had_loss": False},
        "review": data["review"] | {"swap_correlations": []},
    }


def from_text(content: str | bytes, place: object) -> Calibration:
    try:
        data = json.loads(content)
        version = data.get("format_version") if isinstance(data, dict) else None
        if type(version) is not int or version < 1:
            raise ValueError(f"its format_version is {version!r}")
        if version <= FORMAT_VERSION:
            for migrate in (_from_format_1, _from_format_2)[version - 1 :]:
                data = migrate(data)
            return _from_json(data)
    except KeyError as error:
        raise InputError(f"{place}: damaged, or not a fit: the entry {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{place}: damaged, or not a fit: {str(error)[:300]}") from None
    raise InputError(
        f"{place}: its format_version is {version}, newer than the {FORMAT_VERSION} that this jaxlibor "
        "reads; upgrade jaxlibor"
    )


def read(folder: str | os.PathLike[str]) -> Calibration:
    """Open a saved fit, given its folder or its model.json."""
    require_float64()
    path = Path(folder)
    path = path if path.is_file() else path / "model.json"
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path}: damaged, or not a fit: it is over {_MAX_BYTES // 10**6} MB")
        return from_text(path.read_bytes(), path)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; a fit is a folder written by `jaxlibor calibrate`"
        ) from None
