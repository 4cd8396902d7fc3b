"""Futures: the period that a contract's name stands for, and its convexity."""

import math
import re
from typing import NamedTuple

import pandas as pd

from ..._market import Conventions
from ..._market.indices import Relation, index_of, relation
from ..._text import Date, Tenor, When, clean, quoted, spellings

_CODES, _MONTHS = "fghjkmnquvxz", "jan feb mar apr may jun jul aug sep oct nov dec".split()
_CODE = re.compile(rf"([a-z]{{1,4}}\d?)?? ?([{_CODES}])(\d\d?)(?: comdty)?")
_MONTH = re.compile(r"([a-z]{3})[a-z]*[ '-]*(\d\d|\d{4})|(\d{4})-(\d\d)")
# The codes of three-month contracts that are named by the IMM date that they start on.
_INDICES = spellings(sofr="sr3 sfr sra sf3", estr="er3 esr tky", sonia="so3 sfi son3", saron="sa3 ssy")
_INDICES |= spellings(libor="ed ge l fss es fes", euribor="er i fei feu3", corra="cra cor", cdor="ba bax")
_ONE_MONTH = ("sr1", "ser", "sf1", "ff", "zq", "soa", "soo", "coa", "eon")
# Bank bill futures keep other dates.
_NOT_ON_IMM_DATES = ("aud", "nzd")
ONE_MONTH_ADVICE = "only three-month futures are read by name; give its `start` and `end` dates"


class Contract(NamedTuple):
    """`root` is the part of a code before its month and year, which are those of `start`."""

    root: str
    start: Date

    @property
    def is_one_month(self) -> bool:
        return self.root in _ONE_MONTH

    @property
    def is_known(self) -> bool:
        return self.root in ("", *_INDICES, *_ONE_MONTH)

    def checked_start(self, conventions: Conventions, is_discount: bool) -> Date:
        if self.is_one_month:
            raise ValueError(f"{self.root.upper()} is a one-month future, and {ONE_MONTH_ADVICE}")
        if not self.is_known or index_of(conventions).currency in _NOT_ON_IMM_DATES:
            raise ValueError("the future may not start on an IMM date; give its `start` and `end` dates")
        found = relation(index := _INDICES.get(self.root, ""), conventions)
        if found == Relation.FOREIGN or (found == Relation.DISCOUNTING and not is_discount):
            raise ValueError(f"{self.root.upper()} is a future on {index}, which is not this curve's index")
        return self.start


def imm_date(year: int, month: int) -> Date:
    """The third Wednesday. The month may lie outside the year."""
    first = Date(year + (month - 1) // 12, (month - 1) % 12 + 1, 1)
    return first.replace(day=15 + (2 - first.weekday()) % 7)


def coded(text: str, today: Date | None) -> Contract | None:
    """`H5` or `SFRH25`."""
    if (code := _CODE.fullmatch(clean(text))) is None:
        return None
    if today is None:
        raise ValueError(f'the future {quoted(text)} needs the market\'s "date"')
    year = 2000 + int(code[3]) if len(code[3]) == 2 else today.year - 1 + (int(code[3]) - today.year + 1) % 10
    return Contract(code[1] or "", imm_date(year, _CODES.index(code[2]) + 1))


def named(text: str) -> Contract | None:
    """`Mar 25` or `2025-03`."""
    if (name := _MONTH.fullmatch(clean(text))) and name[1] in _MONTHS:
        return Contract("", imm_date(2000 + int(name[2]) % 100, _MONTHS.index(name[1]) + 1))
    is_numbered = name and 1 <= int(name[4] or 0) <= 12
    return Contract("", imm_date(int(name[3]), int(name[4]))) if name and is_numbered else None


def contract_end(start: When, is_overnight: bool) -> When:
    """A future on an overnight rate compounds to the next IMM date. Any other is for three months."""
    if is_overnight and isinstance(start, Date) and start == imm_date(start.year, start.month):
        return imm_date(start.year, start.month + 3)
    return Tenor(3)


def convexity(rate: float, vol: float, start: float, end: float) -> float:
    """What a future's rate exceeds the forward by in Ho and Lee's model.

    With t the start and τ the length, 1 + τ · rate grows in expectation by exp(σ² t τ (τ + t / 2)).
    """
    length = end - start
    return -math.expm1(-(vol**2) * start * length * (length + start / 2)) * (rate + 1 / length)


def short_rate_vol(quotes: pd.DataFrame) -> str:
    """The median normal volatility of the five quotes most like a 2Y option on a short rate, at the money."""
    quotes = quotes[quotes["status"] == "fitted"]
    tenor = quotes["tenor"].where(quotes["instrument"] == "swaption", 0.0)
    distance = (quotes["strike"] - quotes["forward"]).abs() / 0.0025 + tenor + (quotes["expiry"] - 2).abs()
    return f"{1e4 * quotes['vol'].loc[distance.nsmallest(5).index].median():.0f}bp"
