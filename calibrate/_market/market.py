"""A market folder: market.json, a curve, and one or more files of quotes."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import jaxlibor as jl

from .._errors import InputError
from . import limits, tenors
from .bootstrap import CurveSource
from .cells import Style, at, key, listed, quoted
from .conventions import KEYS, Conventions
from .curves import curve_on, load_curve
from .levels import add_spreads, misfit
from .quotes import COLUMNS, load_quotes, quotes_on
from .schedules import schedules
from .settings import Settings, read_json, split_keys, text
from .valuation import value_quotes

PathLike = str | os.PathLike[str]
# A file of quotes, or an entry like those of "quotes" in market.json.
QuoteFile = PathLike | pd.DataFrame | Mapping[str, Any]

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
# Settings that market.json can give once for every file of quotes.
_SHARED = ("type", "unit", "strike_unit", "sheet", "shift", "smile", "strikes", "rows", "duplicates", "tag")


@dataclass(frozen=True, eq=False)
class Market:
    """One day's curve and quotes, checked and resolved into trades.

    Attributes:
        source: The inputs of `curve`, as a function that delta differentiates.
        rows: Every input quote in order, as text in the columns of a plain quotes.csv, then any others.
        quotes: For each row: `place`, `label`, `instrument`, `strike`, `forward`, `annuity`, `weight` and
            `status`; `vol`, the normal volatility as a decimal; `expiry` (a cap's is its maturity), `tenor`
            and `end` in years as quoted; and `maturity`, the time of the last payment.
        trades: For each row, the call of unit notional, or None if it cannot be priced.
    """

    name: str
    conventions: Conventions
    source: CurveSource = dataclasses.field(repr=False)
    curve: jl.Curve = dataclasses.field(repr=False)
    rows: pd.DataFrame = dataclasses.field(repr=False)
    quotes: pd.DataFrame = dataclasses.field(repr=False)
    trades: list[Any] = dataclasses.field(repr=False)
    warnings: tuple[str, ...] = ()


def _find(folder: Path, stem: str, suffixes: Sequence[str]) -> Path:
    """The usual file, or the only one that has its name in another case or format."""
    if (usual := folder / (stem + suffixes[0])).exists():
        return usual
    others = sorted(p for p in folder.iterdir() if p.stem.lower() == stem and p.suffix.lower() in suffixes)
    if len(others) > 1:
        raise InputError(
            f"{folder}: {listed([p.name for p in others])} could each be the {stem}; "
            f'name one as "{stem}" in market.json'
        )
    return others[0] if others else usual


def _entry(entry: Any, folder: Path, default: Path | None = None) -> tuple[Any, dict[str, Any]]:
    """A file and its own settings."""
    if isinstance(entry, pd.DataFrame | jl.Curve):
        return entry, {}
    if isinstance(entry, str | os.PathLike):
        return folder / entry, {}
    if not isinstance(entry, Mapping):
        raise ValueError(
            f'a file is a name, or an object such as {{"file": "caps.csv"}}; got {quoted(entry)}'
        )
    names = [value for name, value in entry.items() if key(name) in ("file", "path")]
    if not names and default is None:
        raise ValueError(f'the entry {quoted(entry)} has no "file"')
    settings = {name: value for name, value in entry.items() if key(name) not in ("file", "path")}
    name = names[0] if names else default
    if isinstance(name, pd.DataFrame):
        return name, settings
    return folder / (name if isinstance(name, os.PathLike) else text(name, "file")), settings


def _merged(*layers: Mapping[str, Any]) -> Settings:
    """Later layers win."""
    given = (vars(Settings.from_json(layer)).items() for layer in layers)
    return Settings(**{name: value for items in given for name, value in items if value not in (None, {})})


class MarketFiles:
    """A market's files, each read once. A history holds many dates, and `market` resolves one of them."""

    def __init__(
        self,
        path: PathLike | None,
        quotes: QuoteFile | Sequence[QuoteFile] | None = None,
        curve: Any = None,
        conventions: Mapping[str, Any] | None = None,
        **overrides: str | None,
    ):
        folder = Path(path or ".")
        if not folder.is_dir():
            problem = "this is a file" if folder.exists() else "no such folder"
            raise InputError(
                f"{folder}: {problem}; a market is a folder with market.json, a curve and quotes"
            )
        if path is None and (quotes is None or curve is None or conventions is None):
            raise InputError("a market needs a folder, or else its `quotes`, `curve` and `conventions`")
        self.name = "market" if path is None else Path(os.path.abspath(folder)).name
        self._place = "the conventions" if path is None else str(_find(folder, "market", (".json",)))
        data = ({} if path is None else read_json(Path(self._place))) | dict(conventions or {})
        with at(self._place):
            given, unknown = split_keys(data, (*KEYS, *_SHARED, "quotes", "quote_files", "curve"))
            self.conventions = Conventions.from_json({k: given[k] for k in KEYS if k in given}, self._place)
            self._warnings = [f"{self._place}: ignored the setting {quoted(name)}" for name in unknown]
            dates = {"day_first": self.conventions.day_first}
            shared = dates | {name: given[name] for name in _SHARED if name in given}
            entries = given.get("quotes", given.get("quote_files"))
            files = [_entry(entry, folder) for entry in _as_list(entries)]
            if quotes is not None and (chosen := _as_list(quotes)):
                files = [file for entry in chosen for file in _chosen(entry, folder, files)]
            elif not files:
                files = [(_find(folder, "quotes", _SUFFIXES), {})]
            curve = given.get("curve", {}) if curve is None else curve
            is_named = not isinstance(curve, Mapping) or any(key(name) in ("file", "path") for name in curve)
            file, own = _entry(
                curve, folder, None if is_named else Path(_find(folder, "curve", _SUFFIXES).name)
            )
            curve_settings, settings = _merged(dates, own), [_merged(shared, own) for _, own in files]
        with at("the options"):
            settings = [_merged(vars(layer), overrides) for layer in settings]
        self._curve = file if isinstance(file, jl.Curve) else load_curve(file, curve_settings)
        self._quotes = [load_quotes(file, layer) for (file, _), layer in zip(files, settings, strict=True)]

    @cached_property
    def dates(self) -> list[tenors.Date]:
        """Every date that has a quote, if the files carry dates."""
        return sorted({date for table in self._quotes for date in table.by_date})

    def market(self, date: tenors.Date | None = None) -> Market:
        conventions, warnings = self.conventions, list(self._warnings)
        if date is None and conventions.today and len(self.dates) > 1:
            warnings.append(
                f'{self._place}: its "date" picks one of the {len(self.dates)} dates quoted; without it, a '
                "batch fits them all"
            )
        date = date or conventions.today or (self.dates[0] if len(self.dates) == 1 else None)
        if date is not None:
            conventions = dataclasses.replace(conventions, date=date.isoformat())
        quotes = [quote for table in self._quotes for quote in quotes_on(table, conventions, warnings)]
        if not quotes or len(quotes) > limits.QUOTES:
            raise InputError(
                f"{self._place}: it needs 1 to {limits.QUOTES:,} quotes, and has {len(quotes):,}"
            )
        with at(self._place):
            schedules(conventions)
        source = (
            CurveSource.of(self._curve)
            if isinstance(self._curve, jl.Curve)
            else curve_on(self._curve, conventions)
        )
        if (
            date != self.conventions.today
            and len(self.dates) > 1
            and not isinstance(self._curve, jl.Curve)
            and not self._curve.by_date
        ):
            warnings.append(f"{self._curve.sheet.name}: it has no dates, so every date has this same curve")
        quotes = add_spreads(quotes, warnings)
        if complaint := misfit(quotes):
            raise InputError(complaint)
        curve = source.curve
        table, trades = value_quotes(quotes, conventions, curve, warnings)
        names = dict.fromkeys(name for quote in quotes for name in quote.row)
        order = dict.fromkeys([*COLUMNS, *(name for name in ("weight", "period") if name in names), *names])
        rows = pd.DataFrame({name: [quote.row.get(name, "") for quote in quotes] for name in order})
        return Market(
            self.name, conventions, source, curve, rows, table, trades, (*source.warnings, *warnings)
        )


def _as_list(entries: Any) -> list[Any]:
    return list(entries) if isinstance(entries, list | tuple) else [] if entries is None else [entries]


def _chosen(
    entry: QuoteFile, folder: Path, named: list[tuple[Path, dict[str, Any]]]
) -> list[tuple[Path, dict[str, Any]]]:
    """A file given apart: found here or in the market's folder, with what market.json says of it."""
    file, own = _entry(entry, Path())
    if isinstance(file, pd.DataFrame):
        return [(file, own)]
    file = folder / file if not file.exists() and (folder / file).exists() else file
    same = [
        (file, settings) for other, settings in named if os.path.realpath(other) == os.path.realpath(file)
    ]
    return same if same and not own else [(file, own)]


def read_market(
    path: PathLike | None = None,
    *,
    quotes: QuoteFile | Sequence[QuoteFile] | None = None,
    curve: QuoteFile | jl.Curve | None = None,
    conventions: Mapping[str, Any] | None = None,
    date: tenors.Date | str | None = None,
    quote_type: str | None = None,
    unit: str | None = None,
    sheet: str | None = None,
) -> Market:
    """Read and check a market folder. Anything wrong or ambiguous raises `InputError`, naming file and row.

    Args:
        quotes: One or more files to use in place of the market's own quotes. Each is a path, or a mapping
            like an entry of "quotes" in market.json.
        date: The date to take from a history, in place of the one in market.json.
        quote_type, unit, sheet: These settings of market.json, for every file of quotes that lacks them.
    """
    files = MarketFiles(path, quotes, curve, conventions, type=quote_type, unit=unit, sheet=sheet)
    with at("the options"):
        day = None if date is None else tenors.date(str(date), Style(day_first=files.conventions.day_first))
    return files.market(day)
