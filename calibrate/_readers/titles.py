"""What the text around a table says about its numbers. A reader honours each statement, or refuses."""

import re
from collections.abc import Iterable, Iterator

from .._errors import InputError
from .._text import tenors
from .._text.cells import CURRENCIES, MULTIPLES, UNITS, clean, key, quoted
from .indices import FAMILY, index_period, is_overnight
from .settings import COMPOUNDINGS, QUOTE_TYPES
from .tables.table import Note, Table

_SUBJECTS = {
    "quote": r"vols?|volatilit\w+|quotes?|premi\w+|prices?",
    "strike": r"strikes?|offsets?|moneyness|coupons?",
    "rate": r"rates?|yields?|zeros?|fixings?|correlations?",
    "notional": r"notionals?|nominals?|amounts?|principals?|sizes?",
    "shift": r"shifts?|displacements?",
    "time": r"tenors?|terms?|times?|maturit\w+|expir\w+",
    "other": r"n?pvs?|mtm|pnl|[dp]v|deltas?|vegas?|gammas?|changes?|errors?|forwards|spreads",
}
_AMOUNT = r"\d+(?:[.,]\d+)?(?: ?(?:%|bps?\b))?"
_END = r"(?![\w/:-]|[.,]\d)"
_OFTEN = r"semi[- ]?annual|quarterly|monthly|annual(?!i)"
_PER_DAY = r"(per|/) ?(business |trading )?day\b|bps? ?/ ?d\b|\bbpd\b"
# Each topic, what shows it, and what it then says: by default, the text of the first group.
_STATEMENTS: tuple[tuple[str, str, str | None], ...] = (
    (
        "shift",
        rf"\b(?:shift(?:ed)?|displace(?:d|ment))(?: size)?(?: by| of| is)?[ :=(]*({_AMOUNT}){_END}",
        None,
    ),
    (
        "shift",
        r"\b(?:shifted|displaced) (?:black|lognormal)(?: vol\w*)?[ :,(]+([\d.,]+ ?(?:%|bps?\b))",
        None,
    ),
    ("shift", r"([\d.,]+ ?(?:%|bps?))[ -](?:shift|displace)", None),
    ("shifted", r"(?<!no )(?<!zero )(?<!non-)\b(shift|displace|sln)", "yes"),
    ("per day", _PER_DAY, "yes"),
    ("daily", r"\bdaily\b", "yes"),
    ("strike", rf"\b(atmf?[+-]{_AMOUNT}{_END}|atmf? ?[+-] ?(?:[\d.,]+ ?(?:%|bps?\b)|\d{{1,3}}\W*$))", None),
    ("strike", rf"\b(?:strike|offset|moneyness|k)(?: offset| spread)?[ :=]+([+-]?{_AMOUNT}){_END}", None),
    # Any other distance may be a strike.
    ("move", r"^(?!.*(?:change|chg|shift|displace|within|\bper\b|/-|±)).*?\b(\d[\d.,]* ?bps?)\b", None),
    ("move", r"^(?!.*(?:change|chg|shift|displace)).*?(?<![\w/])([+-]\d[\d.,]* ?%)", None),
    (
        "no quotes",
        r"^(?!.*(vol|premi|normal|black)).*\b(forwards|(forward|swap) rates|atm strikes|changes|weights)\b",
        "yes",
    ),
    ("notional unit", r"(?:notional|nominal|amount).{0,20}\b(?:x|of|per|in) ?1[,. ]?000(?![,. ]?\d)", "k"),
    (
        "notional unit",
        r"(?:notional|nominal|amount).{0,20}\b(?:x|of|per|in) ?1([,. ]?000){2}(?![,. ]?\d)",
        "m",
    ),
    ("strike", r"^([+-][\d.,]+|\d{0,2}[05]|[\d.,]+ ?(?:%|bps?))$", None),
    (
        "offsets",
        r"\boffsets?\b|relative(?! value)|moneyness|strike spread|"
        r"(from|to|over|vs\.?|around) (the )?(atm|forward)",
        "yes",
    ),
    ("spreads", r"(vol\w*|smile|skew) spreads?|spreads? (over|to) (the )?atm vol", "yes"),
    ("option", r"(?:cap|floor|option)let", "caplet"),
    ("option", r"\b(caps?|floors?|capfloors?)\b", "cap"),
    ("option", r"swaption", "swaption"),
    ("premium side", r"\b(receiver|straddle|payer)s?\b", None),
    ("premium side", r"(?<!cap/)(?<!caps/)\b(floor)(?:let)?s?\b", None),
    ("fixed period", rf"({_OFTEN})(?:ly)? fixed", None),
    ("fixed period", rf"fixed(?: leg| frequency| period)[ :=]+({_OFTEN}|\d+[my])", None),
    ("period", rf"({_OFTEN})(?:ly)? (?:caps?|floors?|\w+lets?|float\w*|resets?)\b", None),
    (
        "period",
        rf"(?<!fixed )(?:frequency|freq|period|resets?|\w+lets|caps)[ :=,(]+({_OFTEN}|(?:1|3|6|12)m\b)",
        None,
    ),
    ("period", r"\b(?:vs\.?|versus|against) ((?:1|3|6|12)m)\b", None),
    ("either period", r"(semi[- ]?annual)", None),
    ("compounding", rf"\b(continuous|simple|{_OFTEN})(?:ly)?[ -](?:compound|interest|(?:zero )?rates)", None),
    ("compounding", rf"compound\w*[ :=]+(continuous|simple|{_OFTEN})", None),
    ("day count", r"\b((?:act(?:ual)?|30[eu]?) ?/ ?(?:36[05]f?|act(?:ual)?))\b", None),
    ("rates", r"\bzeros?\b|spot rates", "zero"),
    ("rates", r"\bpar\b|\bswaps\b|swap (rates|quotes)", "swap"),
    ("rates", r"\b(deposit|future|fra)s?\b", None),
    ("rates", r"\b(forward|fwd) rates", "forward"),
    ("curve", r"project|forwarding|forecast|forward curve", "projection"),
    ("curve", r"discount(ing| curve)|^discount$|\bois\b", "discount"),
    (
        "position",
        r"\b(sold|sells?|written|shorts?)\b(?![ -](dated|term|end|expir|tenor|rate|matur))",
        "short",
    ),
    ("position", r"\b(bought|buys?|longs?)\b(?![ -](dated|term|end|expir|tenor|rate|matur))", "long"),
    ("exercise", r"\b(bermudan|european)", None),
    ("currency", rf"\b({'|'.join(CURRENCIES)})\b", None),
)
# These describe one table alone. The first table of a sheet passes the others on to those below it.
_LOCAL = (
    "strike",
    "move",
    "no quotes",
    "option",
    "rates",
    "curve",
    "position",
    "premium side",
    "exercise",
    "index",
)
_OF_THE_TYPE = ("type", "unit", "quote unit", "shift", "shifted", "per day", "daily")


def _units(text: str) -> Iterator[tuple[str, str]]:
    """Each unit, under what it is the unit of: `strikes in %`, `(USD mm)`, `vols (bp)`."""
    plain = re.sub(
        r"['( ]000s?\b", " ( thousands", text.replace("basis point", "bp").replace("per cent", "%")
    )
    tokens = ["", *re.findall(r"\d[\d.,]*|[a-z]+|[%,;|(\[$€£¥]| - ", plain), ""]
    subjects: list[str] = []
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if subject := next((name for name, word in _SUBJECTS.items() if re.fullmatch(word, token)), None):
            subjects += [subject] * (before not in ("by", "vs", "per", "across", "atm", "x", "interest"))
        elif token in (",", ";", "|", " - "):
            subjects = [] if after != "in" and after not in UNITS else subjects
        elif before[:1].isdigit() or before == "per":
            continue
        elif token in UNITS:
            following = [name for name in ("quote", "strike") if re.fullmatch(_SUBJECTS[name], after)]
            named = {name for name in subjects if name not in ("time", "notional")} or set(following)
            if len(named) == 1:
                yield f"{named.pop()} unit", UNITS[token]
            else:
                yield from [("unit", UNITS[token])] + [("unit of several", UNITS[token])] * (
                    "strike" in named
                )
            subjects = []
        elif tenors.is_unit(token) and len(token) > 3 and before in ("in", "(") and subjects[-1:] == ["time"]:
            yield "time unit", token
        elif token in MULTIPLES and subjects[-1:] in ([], ["notional"], ["strike"]):
            is_marked = before in ("in", "(", "[", *"$€£¥", *CURRENCIES) or subjects[-1:] == ["notional"]
            if token != "b" and (is_marked or len(token) > 3):
                yield "notional unit", {3: "k", 6: "m", 9: "bn"}[MULTIPLES[token]]


def statements(title: str) -> Iterator[tuple[str, str]]:
    """The topic and the content of all that a line of text says."""
    text = re.sub(r"log[ -]normal", "lognormal", clean(title[:1000]).replace("_", " "))
    yield from _units(text)
    names = re.findall(r"[a-z]+", text.replace("bp vol", "bp bpvol"))
    for kind in {QUOTE_TYPES[name] for name in names if name in QUOTE_TYPES and len(name) > 2} - {"premium"}:
        yield "type", kind.removeprefix("shifted_")
    if re.search(r"premi|price", text) and not re.search(r"\bvol", text):
        yield "type" if "premi" in text else "priced", "premium"
    if re.search(r"(forward|fwd) premi", text):
        yield "forward premium", "yes"
    for topic, pattern, content in _STATEMENTS:
        for match in re.finditer(pattern, text):
            said = content or match[1]
            if topic.endswith("period"):
                said = str(tenors.as_tenor(said))
            yield topic, COMPOUNDINGS[key(said)] if topic == "compounding" else said
    if row := re.fullmatch(rf"(?:shift|displacement)s?:?((?: {_AMOUNT})+)", text):  # One for each column.
        yield from (("shift", amount) for amount in re.findall(_AMOUNT, row[1]))
    for match in FAMILY.finditer(text):
        yield "index", match[0]
        yield "curve", "discount" if is_overnight(match[0]) else "projection"
    if period := index_period(text):
        yield "period", str(period)


class Titles:
    """The statements of a table's titles, footnotes and stray cells, by topic."""

    def __init__(self, table: Table):
        self._table = table
        self._said = self._gather(table.notes)
        for topic, said in self._gather(table.inherited).items():
            if topic in _LOCAL:  # Only the name of the sheet speaks for all its tables.
                said = {content: note for content, note in said.items() if note.place == table.name}
            if said and not (topic in _OF_THE_TYPE and "type" in self._gather(table.notes)):
                self._said.setdefault(topic, said)

    def _gather(self, notes: Iterable[Note]) -> dict[str, dict[str, Note]]:
        said: dict[str, dict[str, Note]] = {}
        for note in notes if self._table.options.titles != "ignore" else ():
            for topic, content in statements(note.text):
                said.setdefault(topic, {}).setdefault(content, note)
        return said

    def all(self, topic: str) -> list[str]:
        return list(self._said.get(topic, ()))

    def only(self, topic: str) -> str | None:
        """What is said of a topic, unless it is nothing, or several things."""
        return said[0] if len(said := self.all(topic)) == 1 else None

    def one(self, topic: str) -> str | None:
        """What is said of a topic that the numbers depend on."""
        if len(said := self.all(topic)) > 1:
            raise self.refusal(topic, f"gives the {topic} as {said[0]}, and it is also given as {said[1]}")
        return self.only(topic)

    def cite(self, topic: str) -> str:
        note = next(iter(self._said[topic].values()))
        return f"{note.place}: the title {quoted(note.text)}"

    def refusal(self, topic: str, problem: str) -> InputError:
        advice = self._table.options.advice("titles", "ignore")
        return InputError(f"{self.cite(topic)} {problem}. If it does not apply, remove it, or {advice}")

    def unit(self, column: str, topic: str, setting: str, doubtful: str = "") -> str | None:
        """The unit of a column's bare rates: from its header, the file's settings or a title.

        What a title says under the topic `doubtful` may be about something else.
        """
        table = self._table
        given, cells = getattr(table.options, setting, None), {r.get(column) for r in table.records}
        bare = [m[1] for cell in cells if (m := re.fullmatch(r"(?:atmf?)? ?[+-]? ?([\d.,]+)", clean(cell)))]
        if (stated := table.rate_unit(column)) or not re.search(r"[1-9]", "".join(bare)):
            return stated or given
        if (said := self.one(topic)) and given not in (None, said):
            raise self.refusal(topic, f'gives the unit as {said}, but "{setting}" is "{given}"')
        could_be_decimals = all(re.match(r"0*([.,]([01]|2[0-4])|$)", cell) for cell in bare)
        if (
            not (said or given)
            and (said := self.only(doubtful)) not in (None, "decimal")
            and could_be_decimals
        ):
            advice = table.options.advice(setting, str(said), "decimal")
            raise self.refusal(doubtful, f"may or may not give the unit of the {column}; {advice}")
        return given or said
