"""A market folder: market.json, a curve, and one or more files of quotes."""

import dataclasses
import os
import tempfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import jaxlibor as jl

from .._errors import InputError
from .._example import write_example
from .._market import Conventions, CurveSource, Market
from .._market.conventions import KEYS
from .._market.schedules import schedules
from .._text import Findings, Style, at, listed, quoted, tenors
from .._text.values import split_keys
from .curves.files import load_curve
from .curves.futures import short_rate_vol
from .curves.source import curve_on
from .quotes.files import load_quotes
from .quotes.rows import as_rows, quotes_on
from .quotes.valuation import value_quotes
from .tables import Files, Table
from .tables.entries import Entry, given_entries, listed_entries, names_a_file
from .tables.labels import is_label
from .tables.settings import FILE_KEYS, parse_settings
from .tables.text import read_json

PathLike = str | os.PathLike[str]

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
# Settings that market.json can give once, for every file of quotes or for every curve.
_FOR_BOTH = ("side", "titles", "hidden", "day_first")
_FOR_QUOTES = "type unit strike_unit sheet shift smile strikes rows duplicates tag days_per_year".split()
_FOR_CURVES = ("interpolation", "extrapolation", "compounding", "futures_vol")


def _find(folder: Path, stem: str, suffixes: Sequence[str]) -> Path:
    """The usual file, or the only one that has its name in another case or format."""
    if (usual := folder / (stem + suffixes[0])).exists():
        return usual
    others = sorted(p for p in folder.iterdir() if p.stem.lower() == stem and p.suffix.lower() in suffixes)
    if len(others) > 1:
        names = listed([path.name for path in others])
        raise InputError(f'{folder}: {names} could each be the {stem}; name one as "{stem}" in market.json')
    return others[0] if others else usual


def _settings(data: Any) -> dict[str, Any]:
    """Those of market.json. Any other key must be a label."""
    if not isinstance(data, Mapping):
        raise ValueError('it must hold one JSON object, such as {"period": "3M", ...}')
    data = {name: value for name, value in data.items() if not str(name).startswith(("_", "#", "$", "//"))}
    given, others = split_keys(data, {*KEYS, *FILE_KEYS, "quotes"})
    if own := sorted(given.keys() - {*KEYS, *_FOR_BOTH, *_FOR_QUOTES, *_FOR_CURVES, "curve", "quotes"}):
        example = f'{{"quotes": [{{"file": "quotes.csv", "{own[0]}": ...}}]}}'
        raise ValueError(f'"{own[0]}" is a setting of one file: {example}')
    if unknown := [name for name in others if not is_label(name, "author title url licence license market")]:
        names = " or ".join(map(quoted, unknown))
        raise ValueError(f'no setting is called {names}; start a label with _, as in "_{unknown[0]:.40}"')
    return given


def _is_same_file(*sources: Any) -> bool:
    return all(isinstance(path, Path) for path in sources) and len(set(map(os.path.realpath, sources))) == 1


def _given_apart(files: Files, name: str, folder: Path, named: list[Entry]) -> list[Entry]:
    """Files found here or in the market's folder, each with what market.json says of it."""
    entries = []
    for source, own in given_entries(files, name):
        if isinstance(source, Path) and not source.exists() and (folder / source).exists():
            source = folder / source
        same = [Entry(source, entry.own) for entry in named if _is_same_file(entry.source, source)]
        entries += same if same and not own else [Entry(source, own)]
    return entries


class MarketFiles:
    """A market's files, each read once. A history holds many dates, and `market` resolves one of them."""

    def __init__(
        self,
        path: PathLike | None,
        quotes: Files | None = None,
        curve: Files | jl.Curve | None = None,
        conventions: Mapping[str, Any] | None = None,
        **overrides: str | None,
    ):
        folder = Path(path or ".")
        if not folder.is_dir():
            problem = "this is a file" if folder.exists() else "no such folder"
            raise InputError(f"{folder}: {problem}; a market is a folder of market.json, a curve and quotes")
        if path is None and (quotes is None or curve is None or conventions is None):
            raise InputError("a market needs a folder, or else its `quotes`, `curve` and `conventions`")
        self.name = "market" if path is None else Path(os.path.abspath(folder)).name
        file = None if path is None else _find(folder, "market", (".json",))
        self._place = str(file or "the conventions")
        self._bare_curve = CurveSource.of(curve) if isinstance(curve, jl.Curve) else None
        with at(self._place):
            given = _settings(read_json(file) if file else {}) | _settings(conventions or {})
            self.conventions = Conventions.from_json({k: given[k] for k in KEYS if k in given}, self._place)
            quote_files = listed_entries(given.get("quotes"), folder)
            if quotes is not None and not (isinstance(quotes, list | tuple) and not quotes):
                quote_files = _given_apart(quotes, "the quotes", folder, quote_files)
            quote_files = quote_files or [Entry(_find(folder, "quotes", _SUFFIXES), {})]
            if isinstance(named := given.get("curve") or {}, Mapping) and not names_a_file(named):
                named = {"file": _find(folder, "curve", _SUFFIXES).name, **named}
            curve_files = listed_entries(named, folder)
            if curve is not None and not isinstance(curve, jl.Curve):
                curve_files = _given_apart(curve, "the curve", folder, curve_files)
        with at("the options"):
            options = parse_settings(overrides)
        for_curves = {name: given.get(name) for name in (*_FOR_BOTH, *_FOR_CURVES)}
        for_quotes = {name: given.get(name) for name in (*_FOR_BOTH, *_FOR_QUOTES)}
        findings = Findings()
        self.curve_tables: list[Table] = []
        self.quote_tables: list[Table] = []
        for entry in () if self._bare_curve else curve_files:
            with findings.at():
                self.curve_tables += load_curve(entry.source, entry.settings(for_curves, file))
        for entry in quote_files:
            with findings.at():
                own = entry.settings(for_quotes, file)
                own = dataclasses.replace(own, **options, own=own.own - options.keys())
                self.quote_tables += load_quotes(entry.source, own)
        findings.check()

    @cached_property
    def dates(self) -> list[tenors.Date]:
        """Every date that has a quote, if the files carry dates."""
        return sorted({date for table in self.quote_tables for date in table.by_date})

    def market(self, day: tenors.Date | str | None = None) -> Market:
        conventions, findings = self.conventions, Findings()
        with at("the options"):
            date = None if day is None else tenors.date(str(day), Style(told_day_first=conventions.day_first))
        if date is None and conventions.today and len(self.dates) > 1:
            picks = f'its "date" picks one of the {len(self.dates)} dates quoted'
            findings.warn(self._place, f"{picks}; without it, a batch fits them all")
        date = date or conventions.today or (self.dates[0] if len(self.dates) == 1 else None)
        if date is not None:
            conventions = dataclasses.replace(conventions, date=date.isoformat())
        source = None
        if is_dated := date is not None or not self.dates:
            with at(self._place):
                schedules(conventions)
        quotes = quotes_on(self.quote_tables, conventions, findings)
        if is_dated:
            with findings.at():
                source = self._bare_curve or curve_on(self.curve_tables, conventions)
        if source is None or not quotes:
            findings.check()
            raise InputError(f"{self._place}: the market has no quotes")
        if date != self.conventions.today and len(self.dates) > 1:
            for undated in (table for table in self.curve_tables if not table.by_date):
                findings.warn(undated.name, "it has no dates, so every date has this same curve")
        if any(item.label.split()[1] == "future" for item in source.inputs):
            # The convexity of futures needs a volatility, and a volatility the forwards of a first curve.
            first, _ = value_quotes(quotes, conventions, source.curve, Findings(list(findings.faults)))
            source = curve_on(self.curve_tables, conventions, short_rate_vol(first))
        curve = source.curve
        table, trades = value_quotes(quotes, conventions, curve, findings)
        warnings = tuple(dict.fromkeys([*source.warnings, *findings.warnings]))
        return Market(self.name, conventions, source, curve, as_rows(quotes), table, trades, warnings)


def read_market(
    path: PathLike | None = None,
    *,
    quotes: Files | None = None,
    curve: Files | jl.Curve | None = None,
    conventions: Mapping[str, Any] | None = None,
    date: tenors.Date | str | None = None,
    quote_type: str | None = None,
    unit: str | None = None,
    sheet: str | None = None,
) -> Market:
    """Read and check a market. Anything wrong or ambiguous raises `InputError`, naming each file and row.

    Args:
        path: A market folder. It can be left out if the next three are given.
        quotes, curve: One or more files to use in place of the market's own. Each is a path, a data frame,
            or a mapping like an entry in market.json. The curve can also be a `jaxlibor.Curve`.
        conventions: Settings of market.json, which override the folder's.
        date: The date to take from a history, in place of the one in market.json.
        quote_type, unit, sheet: These settings of market.json, for every file of quotes that lacks them.
    """
    files = MarketFiles(path, quotes, curve, conventions, type=quote_type, unit=unit, sheet=sheet)
    return files.market(date)


def example_market() -> Market:
    """A synthetic market of caps and swaptions out to 20 years, made from SABR smiles."""
    with tempfile.TemporaryDirectory() as folder:
        market = read_market(write_example(folder))
    quotes = market.quotes.assign(place=market.quotes["place"].str.removeprefix(folder + os.sep))
    return dataclasses.replace(market, name="synthetic example", quotes=quotes)
