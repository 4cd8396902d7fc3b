"""The periods that FRAs and futures are on, from the names that a desk gives them."""

import re

from ..._text.cells import clean, quoted
from ..._text.tenors import Date, Tenor, When

_CODES, _MONTHS = "fghjkmnquvxz", "janfebmaraprmayjunjulaugsepoctnovdec"
_FRA = re.compile(r"(?:fra ?)?(\d\d?) ?m? ?[x*/v] ?(\d\d?) ?m?(?: ?f(?:ra)?)?")
_CODE = re.compile(rf"([a-z]{{0,4}}3?|sr1) ?([{_CODES}])(\d\d?)(?: comdty)?")
_MONTH = re.compile(r"([a-z]{3})[a-z]*[ '-]*(\d\d|\d{4})|(\d{4})-(\d\d)")
_ONE_MONTH_CONTRACTS = ("sr1", "ser", "ff", "zq")


def fra(text: str) -> tuple[Tenor, Tenor] | None:
    """The start and the length of `3x9`."""
    if (match := _FRA.fullmatch(clean(text))) is None:
        return None
    start, end = map(int, match.groups())
    if end <= start:
        raise ValueError(f"the FRA {quoted(text)} must end after it starts")
    return Tenor(start), Tenor(end - start)


def imm_date(year: int, month: int) -> Date:
    """The third Wednesday. The month may lie outside the year."""
    first = Date(year + (month - 1) // 12, (month - 1) % 12 + 1, 1)
    return first.replace(day=15 + (2 - first.weekday()) % 7)


def contract_start(text: str, today: Date | None) -> Date | None:
    """The IMM date of `H5`, `SFRH25`, `Mar 25` or `2025-03`."""
    code, named = _CODE.fullmatch(clean(text)), _MONTH.fullmatch(clean(text))
    if named and named[3]:
        return imm_date(int(named[3]), int(named[4])) if 1 <= int(named[4]) <= 12 else None
    if named and named[1] in re.findall("...", _MONTHS):
        return imm_date(2000 + int(named[2]) % 100, _MONTHS.index(named[1]) // 3 + 1)
    if code is None:
        return None
    if code[1] in _ONE_MONTH_CONTRACTS:
        raise ValueError(f"{quoted(text)} is a one-month future, and only three-month ones are supported")
    if today is None:
        raise ValueError(f'the future {quoted(text)} needs the market\'s "date"')
    year = 2000 + int(code[3]) if len(code[3]) == 2 else today.year - 1 + (int(code[3]) - today.year + 1) % 10
    return imm_date(year, _CODES.index(code[2]) + 1)


def contract_end(start: When, is_overnight: bool) -> When:
    """A future on an overnight rate compounds to the next IMM date. Any other is for three months."""
    is_imm = isinstance(start, Date) and start == imm_date(start.year, start.month)
    return (
        imm_date(start.year, start.month + 3)
        if isinstance(start, Date) and is_imm and is_overnight
        else Tenor(3)
    )
