"""The level of a market's quotes: smiles given as spreads, and numbers in the wrong unit."""

import statistics

from ..._text import Findings, spell
from ..tables import Table
from .ore import ORE
from .terms import Quote

# Outside these a number has the wrong unit or type. Within them, an outlier is the fit's to find.
PLAUSIBLE = {"normal": (1e-4, 0.15), "black": (1e-3, 10.0), "premium": (0.0, 1.5)}
# The median of a file is held tighter: it is not 0.8% Black where 80 bp normal is meant.
_TYPICAL = {"normal": (3e-4, 0.15), "black": (0.0175, 4.0)}


def misfits(quotes: list[Quote]) -> dict[int, str]:
    """The complaint about each number that can only be in another unit, or of another type."""
    wrong: dict[int, str] = {}
    tables: dict[tuple[Table, str], list[tuple[float, int]]] = {}
    for i, quote in enumerate(quotes):
        if quote.value is None:
            continue
        low, high = PLAUSIBLE[quote.formula]
        if not low <= quote.value <= high:
            wrong[i] = _wrong_unit(quote, quote.value)
        elif quote.formula in _TYPICAL and quote.shift < 0.1:
            tables.setdefault((quote.table, quote.formula), []).append((quote.value, i))
    for (_, formula), group in tables.items():
        (low, high), (value, i) = _TYPICAL[formula], sorted(group)[len(group) // 2]
        if not low < value < high:
            wrong[i] = _wrong_unit(quotes[i], value)
    return wrong


def plausible(quotes: list[Quote], findings: Findings) -> list[Quote]:
    """Those that are no misfits. Many of one table share a cause, which is told of the first."""
    wrong = misfits(quotes)
    causes: dict[tuple[Table, str, bool], str] = {}
    for i, cause in wrong.items():
        kind = quotes[i].table, quotes[i].formula, (quotes[i].value or 0) > 0
        findings.fault(quotes[i].place, causes.setdefault(kind, cause))
    return [quote for i, quote in enumerate(quotes) if i not in wrong]


def _wrong_unit(quote: Quote, value: float) -> str:
    if value <= 0:
        advice = "leave the cell empty if there is no quote"
        if quote.strike.relative and quote.strike.value and quote.formula != "premium":
            advice = f"if the smile is given as spreads over ATM, {quote.settings.advice('smile', 'spread')}"
        return f"the {quote.type} quote must be positive, got {value:g}; {advice}"
    size, example = {
        "normal": (f"a volatility of {1e4 * value:,.6g} bp", "85 bp is 0.0085, 85bp or 0.85%"),
        "black": (f"a volatility of {100 * value:,.6g}%", "25% is 0.25 or 25%"),
        "premium": (f"{100 * value:,.6g}% of notional", "150 bp of notional is 0.015, 150bp or 1.5%"),
    }[quote.formula]
    advice = f"bare numbers are decimals, so {example}; or {quote.settings.advice('unit', 'bp', '%')}"
    return f"the {quote.type} quote {value:.10g} would be {size}. Check its type and units: {advice}"


def _with_value(quote: Quote, value: float | None) -> Quote:
    return quote._replace(value=value, row=quote.row | {"quote": "" if value is None else spell(value)})


def add_spreads(quotes: list[Quote], findings: Findings) -> list[Quote]:
    """Turn smiles that are given as spreads over the ATM volatility into volatilities."""
    vols = [(i, q, q.value) for i, q in enumerate(quotes) if q.value is not None and q.formula != "premium"]
    atm = {(q.terms, q.type): v for _, q, v in reversed(vols) if q.strike == (0, True) and v > 0}
    files: dict[int, list[tuple[int, Quote, float]]] = {}
    for i, quote, value in vols:
        if quote.strike.relative and (quote.strike.value != 0 or value == 0):
            files.setdefault(id(quote.settings), []).append((i, quote, value))
    quotes = list(quotes)
    for group in files.values():
        first = group[0][1]
        smile, is_ore = first.settings.smile, first.table.layout == ORE
        given = [(q, v) for _, q, v in group if q.strike.value and (v or not is_ore)]
        ratios = [v / atm[q.terms, q.type] for q, v in given if (q.terms, q.type) in atm]
        are_low = len(ratios) > 1 and statistics.median(ratios) < 0.4
        is_spread = smile == "spread" or (smile is None and are_low)
        if is_spread and smile is None and is_ore:
            findings.warnings.append(f"{first.place}: read this and the other smile keys as spreads over ATM")
        elif is_spread and smile is None:
            advice = first.settings.advice("smile", "spread", "absolute")
            cause = f"the smiles lie far below their ATM quotes, as spreads over them would; {advice}"
            findings.fault(first.place, cause)
        for i, quote, value in group:
            if is_ore and value == 0 and smile != "spread" and (quote.strike.value or not is_spread):
                quotes[i] = _with_value(quote, None)  # In ORE a zero marks a point that has no quote.
            elif is_spread and (quote.terms, quote.type) in atm:
                quotes[i] = _with_value(quote, round(value + atm[quote.terms, quote.type], 14))
            elif is_spread:
                quotes[i] = _with_value(quote, None)
                findings.fault(quote.place, "this spread has no ATM quote of the same type to be added to")
    return quotes
