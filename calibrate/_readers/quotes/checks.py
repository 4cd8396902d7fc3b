"""What can be seen of a file of quotes only once their forwards are known."""

import numpy as np

from ..._market.conventions import Conventions
from ..._market.instruments import Terms
from ..._text.cells import UNITS, listed
from ..._text.findings import Findings
from ..._text.tenors import Tenor
from ..tables.table import Table
from .ore import ORE
from .quote import Quote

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
            cause = (
                f"the strikes {listed([quote.row['strike'] for quote in smile])} lie around zero, as offsets "
                f"from the money would; {smile[0].settings.advice('strikes', 'offset', 'absolute')}"
            )
            findings.faults.append((smile[0].place, cause))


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
            findings.warnings.append(
                f"{quote.place}: the file's forward, {ours + gap[worst]:.3%}, is "
                f"{1e4 * abs(gap[worst]):.0f} bp from the curve's, {ours:.3%}, so the smile is off centre "
                f"({count} such quotes); check the curve and the conventions"
            )


def check_euribor_tenors(quotes: list[Quote], conventions: Conventions, findings: Findings) -> None:
    """The euro market quotes its shortest swaps and caps on 3M Euribor, and the rest on 6M."""
    longest = {"cap": 24, "floor": 24, "caplet": 0, "floorlet": 0}
    on_3m = [
        quote
        for quote in quotes
        if isinstance(end := quote.terms.end, Tenor)
        and end.months <= longest.get(quote.terms.instrument, 12)
        and str(quote.terms.period or "3M") == "3M"
    ]
    if on_3m and conventions.preset == "Euribor6M":
        findings.warnings.append(
            f"{on_3m[0].place}: EUR swaptions on 1Y swaps, and caps to 2Y, are quoted on 3M Euribor. "
            f"With only a 6M curve, the forwards of these {len(on_3m)} quotes are off by the 3M-6M basis"
        )
