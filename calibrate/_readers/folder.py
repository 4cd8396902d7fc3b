"""A market folder: market.json, a curve, and one or more files of quotes."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

import jaxlibor as jl

from .._errors import InputError
from .._market import Market
from .._market.bootstrap import CurveSource
from .._market.conventions import KEYS, Conventions
from .._market.schedules import schedules
from .._text import tenors
from .._text.cells import Style, at, listed, quoted
from .._text.findings import Findings
from .._text.values import split_keys
from . import limits
from .curves.files import load_curve
from .curves.source import curve_on
from .entries import IN_MARKET_JSON, Entry, Files, given_entries, listed_entries, names_a_file
from .quotes.files import load_quotes
from .quotes.levels import add_spreads, plausible
from .quotes.quote import Quote
from .quotes.rows import COLUMNS, quotes_on
from .quotes.valuation import value_quotes
from .settings import FILE_KEYS, Settings, parse_settings, read_json
from .tables.schema import is_label, words
from .tables.table import Table

PathLike = str | os.PathLike[str]

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")
# Settings that market.json can give once, for every file of quotes or for every curve.
_FOR_QUOTES = (
    *("type", "unit", "strike_unit", "sheet", "shift", "smile", "strikes", "rows", "duplicates", "tag"),
    *("side", "days_per_year", "titles"),
)
_FOR_CURVES = ("interpolation", "extrapolation", "compounding", "futures_vol", "side", "titles")
_WEIGHTY = re.compile(
    r"\b(units?|type|shift\w*|displace\w*|freq\w*|period|strikes?|offsets?|scal\w+|multipl\w+|lag|count|"
    r"compound\w*|\w+polat\w+|looking|annuali\w+|daily)\b"
)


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


def _settings(data: Any, place: str, warnings: list[str]) -> dict[str, Any]:
    """Those of market.json. One that is not known is refused if it could change a value."""
    if not isinstance(data, Mapping):
        raise ValueError('it must hold one JSON object, such as {"period": "3M", ...}')
    given, unknown = split_keys(data, {*KEYS, *FILE_KEYS, "quotes"})
    if own := sorted(given.keys() & set(FILE_KEYS) - {*KEYS, *_FOR_QUOTES, *_FOR_CURVES, "curve"}):
        raise ValueError(
            f'"{own[0]}" is a setting of one file: {{"quotes": [{{"file": "quotes.csv", "{own[0]}": ...}}]}}'
        )
    for name in unknown:
        if _WEIGHTY.search(words(name)) and not is_label(name):
            raise ValueError(
                f"{quoted(name)} is not a setting, and could change a value; remove or correct it"
            )
        warnings += [f"{place}: ignored the setting {quoted(name)}"] * (not is_label(name))
    return given


def _given_apart(files: Files, name: str, folder: Path, named: list[Entry]) -> list[Entry]:
    """Files found here or in the market's folder, each with what market.json says of it."""
    entries = []
    for source, own in given_entries(files, name):
        same = []
        if isinstance(source, Path):
            source = folder / source if not source.exists() and (folder / source).exists() else source
            paths = [os.path.realpath(e.source) if isinstance(e.source, Path) else "" for e in named]
            same = [
                Entry(source, e.own)
                for e, path in zip(named, paths, strict=True)
                if path == os.path.realpath(source)
            ]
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
            raise InputError(
                f"{folder}: {problem}; a market is a folder with market.json, a curve and quotes"
            )
        if path is None and (quotes is None or curve is None or conventions is None):
            raise InputError("a market needs a folder, or else its `quotes`, `curve` and `conventions`")
        self.name = "market" if path is None else Path(os.path.abspath(folder)).name
        self._place = "the conventions" if path is None else str(_find(folder, "market", (".json",)))
        self._warnings: list[str] = []
        given: dict[str, Any] = {}
        with at(self._place):
            for data in (
                {} if path is None else read_json(Path(self._place)),
                {} if conventions is None else conventions,
            ):
                given |= _settings(data, self._place, self._warnings)
            self.conventions = Conventions.from_json({k: given[k] for k in KEYS if k in given}, self._place)
            quote_files = listed_entries(given.get("quotes"), folder)
            if quotes is not None and not (isinstance(quotes, list | tuple) and not quotes):
                quote_files = _given_apart(quotes, "the quotes", folder, quote_files)
            quote_files = quote_files or [Entry(_find(folder, "quotes", _SUFFIXES), {})]
            if not names_a_file(named := given.get("curve") or {}):
                named = {"file": _find(folder, "curve", _SUFFIXES).name, **named}
            curve_files = listed_entries(named, folder)
            if curve is not None:
                curve_files = (
                    []
                    if isinstance(curve, jl.Curve)
                    else _given_apart(curve, "the curve", folder, curve_files)
                )
        with at("the options"):
            options = parse_settings(overrides)

        def settings(entry: Entry, shared: Sequence[str]) -> Settings:
            defaults = {name: given[name] for name in (*shared, "day_first") if name in given}
            if not isinstance(entry.source, Path):
                return entry.apart(defaults)
            with at(self._place):
                return Settings.of(entry.own, defaults, IN_MARKET_JSON)

        findings = Findings()
        self._bare_curve = curve if isinstance(curve, jl.Curve) else None
        self.curve_tables: list[Table] = []
        self.quote_tables: list[Table] = []
        for entry in curve_files:
            with findings.at():
                self.curve_tables += load_curve(entry.source, settings(entry, _FOR_CURVES))
        for entry in quote_files:
            with findings.at():
                own = settings(entry, _FOR_QUOTES)
                own = dataclasses.replace(own, **options, own=own.own - options.keys())
                self.quote_tables += load_quotes(entry.source, own)
        findings.check()

    @cached_property
    def dates(self) -> list[tenors.Date]:
        """Every date that has a quote, if the files carry dates."""
        return sorted({date for table in self.quote_tables for date in table.by_date})

    def _quotes(self, conventions: Conventions, findings: Findings) -> list[Quote]:
        quotes: list[Quote] = []
        for table in self.quote_tables:
            with findings.at():
                quotes += quotes_on(table, conventions, findings)
            findings.add(table.findings)
        if len(quotes) > limits.QUOTES or not (quotes or findings.faults):
            raise InputError(
                f"{self._place}: it needs 1 to {limits.QUOTES:,} quotes, and has {len(quotes):,}"
            )
        return plausible(add_spreads(quotes, findings), findings)

    def market(self, date: tenors.Date | None = None) -> Market:
        conventions, findings = self.conventions, Findings(warnings=list(self._warnings))
        if date is None and conventions.today and len(self.dates) > 1:
            findings.warnings.append(
                f'{self._place}: its "date" picks one of the {len(self.dates)} dates quoted; without it, a '
                "batch fits them all"
            )
        date = date or conventions.today or (self.dates[0] if len(self.dates) == 1 else None)
        if date is not None:
            conventions = dataclasses.replace(conventions, date=date.isoformat())
        if date is not None or not self.dates:
            with at(self._place):
                schedules(conventions)
        quotes, source = self._quotes(conventions, findings), None
        if date is not None or not self.dates:
            with findings.at():
                bare = self._bare_curve
                source = curve_on(self.curve_tables, conventions) if bare is None else CurveSource.of(bare)
        if source is None or not quotes:
            findings.check()
        assert source is not None
        if date != self.conventions.today and len(self.dates) > 1:
            undated = [table.name for table in self.curve_tables if not table.by_date]
            findings.warnings += [
                f"{name}: it has no dates, so every date has this same curve" for name in undated
            ]
        curve = source.curve
        table, trades = value_quotes(quotes, conventions, curve, findings)
        names = dict.fromkeys(name for quote in quotes for name in quote.row)
        order = dict.fromkeys([*COLUMNS, *(name for name in ("weight", "period") if name in names), *names])
        rows = pd.DataFrame({name: [quote.row.get(name, "") for quote in quotes] for name in order})
        warnings = tuple(dict.fromkeys([*source.warnings, *findings.warnings]))
        return Market(self.name, conventions, source, curve, rows, table, trades, warnings)

    def market_on(self, date: tenors.Date | str | None) -> Market:
        """`market`, of a date as the user writes it."""
        with at("the options"):
            style = Style(day_first=self.conventions.day_first)
            day = None if date is None else tenors.date(str(date), style)
        return self.market(day)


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
    return MarketFiles(path, quotes, curve, conventions, type=quote_type, unit=unit, sheet=sheet).market_on(
        date
    )
