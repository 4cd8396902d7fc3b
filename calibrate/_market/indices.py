"""What the name of an index stands for, and what that is to a market."""

import re
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from .._text import CURRENCIES, clean, key, spellings
from .._text.tenors import Tenor, as_tenor
from .conventions import Conventions

# The families of indices of each currency.
_OVERNIGHT = spellings(usd="sofr effr", eur="estr eonia", gbp="sonia", jpy="tona", chf="saron", cad="corra")
_OVERNIGHT |= spellings(aud="aonia", sek="swestr", nok="nowa", dkk="destr", sgd="sora", hkd="honia")
_TERM = spellings(eur="euribor", jpy="tibor", sek="stibor", nok="nibor", dkk="cibor", pln="wibor", usd="bsby")
_TERM |= spellings(czk="pribor", huf="bubor", aud="bbsw", nzd="bkbm", cad="cdor", hkd="hibor", zar="jibar")
_FAMILIES = {name: code for name, code in (_OVERNIGHT | _TERM).items() if name != code} | {"libor": ""}
_SPELLINGS = {
    r"€str|\be(?:uro)?str(?:on)?\b|\bester\b": "estr",
    r"fed(?:eral)? ?funds?|fedl01": "effr",
    r"tonar": "tona",
    r"sonio/n": "sonia",
    r"\beur0+(\d+m)": r"euribor \1",
    r"\bus0+(\d+m)": r"usd libor \1",
    r"(\d+) ?(?:months?|mo)\b": r"\1m",
}
_FAMILY, _CURRENCY, _PERIOD = "|".join(_FAMILIES), "|".join(CURRENCIES), r"\d\d?[wmy](?![a-z])"
_IS_OVERNIGHT = r"compound(?:ed|ing)?|comp|ois|overnight|\bo/?n\b|\b1d\b|daily"
# The other words that leave an index what it is.
_IDLE = re.compile(
    rf"(?:{_CURRENCY}|term|index|rates?|curve|fixing|cme|ice|bba|reuters|telerate|in|arrears|vs|fixed|"
    r"zero|par|eod|close|mid|csa|act36[05]f?)*"
)
_MENTION = re.compile(
    rf"(?<![a-z])(?P<before>{_PERIOD} )?(?:cme )?(?P<term>term )?(?:(?:{_CURRENCY}) ?)?"
    rf"(?P<family>{_FAMILY}|prime(?! brok)|sifma)(?![a-z])(?P<after> ?(?:1|3|6|12)m\b)?"
)


class Index(NamedTuple):
    """The `family` and the `currency` are empty if the name does not give them, as in `OIS` or `6M`."""

    family: str
    currency: str
    is_overnight: bool
    period: Tenor | None


class Relation(Enum):
    OWN = "the market's index"
    OTHER_PERIOD = "the same family, on another period"
    DISCOUNTING = "the overnight index of an Ibor market's currency"
    FOREIGN = "any other index, or a name that is not understood"


def _plain(text: str) -> str:
    text = re.sub(r"[-_ ]+", " ", clean(text))
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return text


@lru_cache(4096)
def as_index(name: str) -> Index | None:
    """None unless every word is understood. An overnight family with a period, `SOFR 3M`, is a term rate."""
    text = _plain(name)
    families, periods = (set(re.findall(pattern, text)) for pattern in (_FAMILY, _PERIOD))
    rest = key(re.sub(f"{_FAMILY}|{_PERIOD}|{_IS_OVERNIGHT}", " ", text))
    says_overnight = re.search(_IS_OVERNIGHT, text) is not None
    if max(len(families), len(periods)) > 1 or not (families or periods or says_overnight or "term" in rest):
        return None
    family, period = "".join(families), as_tenor("".join(periods))
    is_overnight = says_overnight or (family in _OVERNIGHT and not period and "term" not in rest)
    if not _IDLE.fullmatch(rest) or (period and period.years > 1):
        return None
    return Index(family, "".join(re.findall(_CURRENCY, rest)[:1]), is_overnight, period)


def mentions(text: str) -> list[str]:
    """The indices that a sentence names. There, the period in `3M SOFR caps` is not that of a term rate."""
    found = _MENTION.finditer(_plain(text))
    return [m["family"] if m["family"] in _OVERNIGHT and not m["term"] else m[0] for m in found]


@lru_cache(64)
def index_of(conventions: Conventions) -> Index:
    """An index that is not known is a family of its own."""
    named = re.findall(_FAMILY, _plain(f"{conventions.index} {conventions.preset or ''}"))
    family = named[0] if named else key(conventions.index)
    currency = key(conventions.currency).replace("xxx", "") or _FAMILIES.get(family, "")
    return Index(family, currency, conventions.backward_looking, conventions.caplet_tenor)


@lru_cache(4096)
def relation(name: str, conventions: Conventions) -> Relation:
    theirs, ours = as_index(name), index_of(conventions)
    if key(name) in ("", key(conventions.index), key(conventions.currency + conventions.index)):
        return Relation.OWN
    if theirs is None:
        return Relation.FOREIGN
    is_akin = theirs.family in ("", ours.family)
    currency = theirs.currency or ("" if is_akin else _FAMILIES[theirs.family])
    if currency and ours.currency and currency != ours.currency:
        return Relation.FOREIGN
    if theirs.is_overnight != ours.is_overnight:
        return Relation.DISCOUNTING if theirs.is_overnight else Relation.FOREIGN
    if ours.family and not is_akin:
        return Relation.FOREIGN
    is_ours = ours.is_overnight or theirs.period in (None, ours.period, conventions.float_tenor)
    return Relation.OWN if is_ours else Relation.OTHER_PERIOD
