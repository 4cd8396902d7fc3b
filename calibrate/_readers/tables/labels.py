"""Headers that are known to change no value. Every word of one must be known."""

import re

from ..._text import CURRENCIES, words
from .statements import TERMS

# Who, where and which: these are carried through to the results.
_TAGS = """account acct affiliate agent agreement author bank block book borrower branch broker business
    category ccp center centre city clearer clearing client code comment company confirmation contributor
    counterpart counterparty country cp cparty cpty csa ctpy cusip customer dealer department desc
    description desk division entity exchange facility figi folder fund group hedge house id identifier info
    isda isin label lei location manager mandate marketer memo name netting note office owner package party
    platform portfolio project provider purpose rating ref reference region remark ric row sales salesperson
    sector sedol segment source strategy subbook symbol system tag team ticker ticket timestamp trader
    updated user usi uti uuid vendor venue version"""
# What another system has worked out, or how its file is kept.
_RESULTS = """amended annuity approved bpv brokerage change chg cleared collateral commission count created
    cva delta diff dv dva entered error fee fva gamma liquidity modified mtm n no npv nr num number pl pnl
    prev previous pv quality seq sequence theta unnamed valuation vanna vega volga volume xva"""
_FILLERS = """% a amount at base booking bp by ccy clean cost currency daily date day deal dirty execution
    external gross in internal k last legal level line local m master mm mtd net of on our parent per person
    prime set status sub their time total trade trading type ytd"""
_PHRASES = {
    r"(trade|deal|booking|execution|entry|input|report|run|update|quote|as of) (date|time)": "timestamp",
    r"\b(trade|deal|ticket|order|contract|transaction|position) (no|nr|num|number|id|ref)\b": "id",
    r"\bp (and )?l\b|\b(market|fair|present) value\b|mark to market|\b(forward|fwd|atm) rate": "pnl",
    r"^(level 0|time stamp|)$|\bpremium (payment|pay|settlement)\b": "fee",
    r"business unit|asset class|designation|\bupdate\b": "desk",
}
# What a screen shows beside a market's price.
OF_A_SCREEN = "open close high low time stale"


def _known(header: str, heads: str) -> bool:
    text = words(header)
    for pattern, word in _PHRASES.items():
        text = re.sub(pattern, word, text)
    known, idle = set(heads.split()), {*_FILLERS.split(), *CURRENCIES}
    found = [word if word in known | idle else word.removesuffix("s") for word in text.split()]
    return not known.isdisjoint(found) and all(word in known | idle or word.isdigit() for word in found)


def is_tag(header: str) -> bool:
    """Any system's id or comment is one, unless it speaks of a trade's terms."""
    is_anyones = re.fullmatch(rf"(?!.*(?:{TERMS}|index|curve|rate)).* (id|comments?|notes?)", words(header))
    return bool(is_anyones) or _known(header, _TAGS)


def is_label(header: str, more: str = "") -> bool:
    """`more` has the words that mark a label in one kind of file only."""
    return is_tag(header) or _known(header, f"{_TAGS} {_RESULTS} {more}")
