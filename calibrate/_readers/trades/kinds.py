"""Which instrument a row of a blotter is, and which way round, from all the columns that speak of that."""

import re

from ..._market.instruments import INSTRUMENTS
from ..._text import choice, key, listed, quoted, spellings, words
from ..tables import Record, Table

_SIDES = spellings(payer="pay payfixed", receiver="receive rec receivefixed")
_POSITIONS = spellings(long="buy bought buyer b l", short="sell sold seller written s")
# To receive the payments of a cap or a floor is to be long it.
_PAYMENTS = {"receive": "long", "rec": "long", "pay": "short"}
# Names that need another column to say which side they are.
_SIDELESS = dict.fromkeys(("swaption", "european", "swpt"), "{}")
_SIDELESS |= dict.fromkeys(("bermudan", "bermudanswaption"), "bermudan_{}")
_SIDELESS |= dict.fromkeys(("swap", "irs", "ois"), "{}_swap")
_SIDELESS |= dict.fromkeys(("cancellableswap", "cancelableswap"), "cancellable_{}_swap")
_NAMES = {key(name): name for name in INSTRUMENTS} | {
    spelling: form.format(side)
    for name, form in _SIDELESS.items()
    for side in ("payer", "receiver")
    for spelling in (side + name, name + side)
}
_NAMES |= {f"bermudan{side}swaption": f"bermudan_{side}" for side in ("payer", "receiver")}
# Words that are true of every trade here.
_IDLE = r"\b(cap ?floor|interest|ir[do]?|rate|otc|plain|vanilla|option|derivative|new|hedge|fixed float)s?\b"


def _check_product(text: str, name: str) -> None:
    """A second column of kinds may say less than the first, and no more."""
    true = set(name.split("_")) | ({"irs", "ois"} if name.endswith("swap") else set())
    true |= {"swaption"} if INSTRUMENTS[name].has_fixed_leg and not name.endswith("swap") else set()
    true |= {"note"} if "lower" in INSTRUMENTS[name].takes else set()
    true |= {"european"} if "exercises" not in INSTRUMENTS[name].takes else set()
    said = re.sub(_IDLE, "", words(text)).split()
    if any(true.isdisjoint((word, word.removesuffix("s"))) for word in said):
        raise ValueError(f"it is a {name}, but its product is {quoted(text)}")


def _named(text: str, said: list[str]) -> str:
    """The instrument, with any side that it lacks from what other columns have `said`."""
    name = re.sub(r"^(interestrate|ir(?!s)|vanilla|european(?=.))+", "", key(text))
    sides = {_SIDES[word] for word in said if word in _SIDES}
    if name == "capfloor":
        name = "".join({word for word in said if word in ("cap", "floor")})
    elif name in _SIDELESS:
        if len(sides) != 1 and "straddle" not in said:
            raise ValueError(f"{quoted(text)} does not say which side: write payer or receiver")
        name = key(_SIDELESS[name].format(*sides, "straddle"))
    return _NAMES.get(name) or choice(text, _NAMES, "instrument")


def kind_of(table: Table, record: Record) -> tuple[str, str | None]:
    """The instrument, and `long` or `short` if the row says which."""
    option, side = (key(record.get(column)) * record.has(column) for column in ("option", "side"))
    said = [{"p": "payer", "r": "receiver"}.get(option, option), side]
    if key(record.get("exercises")) in ("european", "bermudan"):  # `Exercise` may head either column.
        record.cells["style"] = record.cells.pop("exercises")
    name, style = _named(record.get("instrument"), said), table.value(record, "style")
    if "bermudan" in (style, option) and name in ("payer", "receiver"):
        name = f"bermudan_{name}"
    is_strip = re.search("cap|floor", name) is not None
    positions = _POSITIONS | (_PAYMENTS if is_strip else {})
    # A call on a rate is a put on a bond, so for a swaption those words settle nothing.
    right = table.value(record, "call_put") or {"call": "cap", "put": "floor"}.get(option)
    terms = {_SIDES.get(word, word) for word in {*said, style or ""} - {"call", "put", *positions}}
    is_european = "exercises" not in INSTRUMENTS[name].takes
    true = {"", key(name), *name.split("_"), "european" if is_european else "bermudan", "vanilla"}
    if wrong := sorted(terms - true) + [right] * bool(right and is_strip and right not in name):
        raise ValueError(f"it is a {name}, but another column says {listed(list(map(quoted, wrong)))}")
    if len(held := {positions[word] for word in said if word in positions}) > 1:
        raise ValueError("one column says that it is long, and another that it is short")
    if record.has("family"):
        _check_product(record.get("family"), name)
    return name, next(iter(held), None)
