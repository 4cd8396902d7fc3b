"""What can be seen of a file of quotes only once their forwards are known."""

import numpy as np

from ..._market.conventions import Conventions
from ..._market.terms import Terms
from ..._text import UNITS, Findings, Tenor, listed
from ..tables import Table
from .ore import ORE
from .terms import Quote

# A stated forward may differ from the curve's by this much.
_FORWARD_SLACK = 3e-4
# Strikes around zero are offsets in disguise if every forward lies this far above them all.
_OFF_THE_SMILE = 0.005


def _by_table(quotes: list[Quote], forwards: np.ndarray) -> dict[Table, list[tuple[Quote, float]]]:
    tables: dict[Table, list[tuple[Quote, float]]] = {}
    for quote, forward in zip(quotes, forwards.tolist(), strict=True):
        tables.setdefault(quote.table, []).append((quote, forward))
    return tables


def _looks_relative(smile: list[Quote], forward: float) -> bool:
    """Whether the strikes of one option lie around zero, and that is not where its forward is."""
    strikes = [quote.strike.value for quote in smile if not quote.strike.relative]
    has_atm = len(strikes) < len(smile)
    if not strikes or min(strikes) >= 0 or not (has_atm or max(strikes) >= 0):
        return False
    is_symmetric = has_atm and max(strikes) == -min(strikes) and 0 not in strikes
    return max(strikes) + _OFF_THE_SMILE < forward or (is_symmetric and smile[0].terms.expiry is not None)


def check_offsets(quotes: list[Quote], forwards: np.ndarray, findings: Findings) -> None:
    for table, rows in _by_table(quotes, forwards).items():
        if rows[0][0].settings.strikes or "strikes" in table.headers or table.layout == ORE:
            continue
        smiles: dict[tuple[Terms, float], list[Quote]] = {}
        for quote, forward in rows:
            smiles.setdefault((quote.terms, forward), []).append(quote)
        for smile in [smile for (_, forward), smile in smiles.items() if _looks_relative(smile, forward)][:1]:
            strikes = listed([quote.row["strike"] for quote in smile])
            advice = table.settings.advice("strikes", "offset", "absolute")
            cause = f"the strikes {strikes} lie around zero, as offsets from the money would; {advice}"
            findings.fault(smile[0].place, cause)


def check_forwards(quotes: list[Quote], forwards: np.ndarray, findings: Findings) -> None:
    """A file's own forwards, in whichever unit brings them nearest, should be the curve's."""
    for table, rows in _by_table(quotes, forwards).items():
        if not (stated := [(quote, quote.forward, ours) for quote, ours in rows if quote.forward]):
            continue
        units = [unit] if (unit := UNITS.get(table.units.get("forward", ""))) else ["decimal", "%", "bp"]
        gaps = np.array([[theirs.value(unit) - ours for _, theirs, ours in stated] for unit in units])
        gap = gaps[np.abs(gaps).sum(axis=1).argmin()]
        if count := int((np.abs(gap) > _FORWARD_SLACK).sum()):
            quote, _, ours = stated[worst := int(np.abs(gap).argmax())]
            problem = f"the file's forward is {1e4 * abs(gap[worst]):.0f} bp from the curve's, {ours:.3%}"
            findings.warn(quote.place, f"{problem} ({count} such quotes); check the curve and conventions")


def on_3m_euribor(quotes: list[Quote], conventions: Conventions, findings: Findings) -> list[int]:
    """The euro market quotes 1Y swaps, and caps to 2Y, on 3M Euribor, for which a 6M market has no curve.

    Returns those whose strike would be off the money by the basis. An offset from the money stays one.
    """
    longest = {"cap": 24, "floor": 24, "caplet": 0, "floorlet": 0}

    def is_on_3m(terms: Terms) -> bool:
        is_short = isinstance(terms.end, Tenor) and terms.end.months <= longest.get(terms.instrument, 12)
        return conventions.preset == "Euribor6M" and is_short and terms.period in (None, Tenor(3))

    if relative := [quote for quote in quotes if quote.strike.relative and is_on_3m(quote.terms)]:
        doubt = f"with only a 6M curve, the forwards of these {len(relative)} quotes are off by the basis"
        findings.warn(relative[0].place, f"1Y swaps, and caps to 2Y, are quoted on 3M Euribor; {doubt}")
    return [i for i, quote in enumerate(quotes) if not quote.strike.relative and is_on_3m(quote.terms)]
