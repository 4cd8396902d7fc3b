"""The level of a market's quotes: smiles given as spreads, and numbers in the wrong unit."""

import statistics

from .._errors import InputError
from .cells import spell
from .quote import Quote

# Outside these a number has the wrong unit or type. Within them, an outlier is the fit's to find.
PLAUSIBLE = {"normal": (1e-4, 0.15), "black": (1e-3, 10.0), "premium": (0.0, 1.5)}
# The median of a file is held tighter: it is not 0.8% Black where 80 bp normal is meant.
_TYPICAL = {"normal": (3e-4, 0.15), "black": (0.0175, 4.0)}


def misfit(quotes: list[Quote]) -> str | None:
    """The complaint about the first number that can only be in another unit, or of another type."""
    files: dict[tuple[str, str], list[tuple[float, int]]] = {}
    for i, quote in enumerate(quotes):
        if quote.value is None:
            continue
        low, high = PLAUSIBLE[quote.formula]
        if not low <= quote.value <= high:
            return f"{quote.place}: {_wrong_unit(quote, quote.value)}"
        if quote.formula in _TYPICAL and quote.shift < 0.1:
            files.setdefault((quote.table.sheet.name, quote.formula), []).append((quote.value, i))
    for (_, formula), group in files.items():
        (low, high), (value, i) = _TYPICAL[formula], sorted(group)[len(group) // 2]
        if not low < value < high:
            return f"{quotes[i].place}: {_wrong_unit(quotes[i], value)}"
    return None


def _wrong_unit(quote: Quote, value: float) -> str:
    if value <= 0:
        advice = "leave the cell empty if there is no quote"
        if quote.strike.relative and quote.strike.value and quote.formula != "premium":
            advice = 'if the smile is given as spreads over ATM, set "smile" to "spread" in market.json'
        return f"the {quote.type} quote must be positive, got {value:g}; {advice}"
    size, example = {
        "normal": (f"a volatility of {1e4 * value:,.6g} bp", "85 bp is 0.0085, 85bp or 0.85%"),
        "black": (f"a volatility of {100 * value:,.6g}%", "25% is 0.25 or 25%"),
        "premium": (f"{100 * value:,.6g}% of notional", "150 bp of notional is 0.015, 150bp or 1.5%"),
    }[quote.formula]
    return (
        f"the {quote.type} quote {value:.10g} would be {size}. Check its type and units: bare numbers are "
        f'decimals, so {example}; or set "unit" to "bp" or "%" for this file in market.json'
    )


def add_spreads(quotes: list[Quote], warnings: list[str]) -> list[Quote]:
    """Turn smiles that are given as spreads over the ATM volatility into volatilities."""

    def is_spread(quote: Quote) -> bool:
        return quote.strike.relative and (quote.strike.value != 0 or quote.value == 0)

    vols = [(i, q, q.value) for i, q in enumerate(quotes) if q.value is not None and q.formula != "premium"]
    atm = {(q.terms, q.type): v for _, q, v in reversed(vols) if q.strike == (0, True) and v > 0}
    files: dict[str, list[tuple[int, Quote, float]]] = {}
    for item in vols:
        if is_spread(item[1]):
            files.setdefault(item[1].table.sheet.name, []).append(item)
    quotes = list(quotes)
    for group in files.values():
        first = group[0][1]
        ratios = [
            v / atm[q.terms, q.type] for _, q, v in group if (q.terms, q.type) in atm and q.strike.value
        ]
        if first.settings.smile is None and len(ratios) > 1 and statistics.median(ratios) < 0.4:
            if first.table.layout != "ore":
                raise InputError(
                    f"{first.place}: the smiles lie far below their ATM quotes, as spreads over them would; "
                    'set "smile" to "spread" or "absolute" for this file in market.json'
                )
            warnings.append(f"{first.place}: read this and the other smile keys as spreads over ATM")
        elif first.settings.smile != "spread":
            continue
        for i, quote, value in group:
            if (quote.terms, quote.type) not in atm:
                raise InputError(
                    f"{quote.place}: this spread has no ATM quote of the same type to be added to"
                )
            value = round(value + atm[quote.terms, quote.type], 14)
            quotes[i] = quote._replace(value=value, row=quote.row | {"quote": spell(value)})
    return quotes
