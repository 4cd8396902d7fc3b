"""What a line of text around a table says about its numbers."""

import re
from collections.abc import Iterator

from ..._market.indices import as_index, mentions
from ..._text import CURRENCIES, MULTIPLES, UNITS, clean, key, tenors
from .settings import COMPOUNDINGS, QUOTE_TYPES

# Terms of a contract, and ways to quote one, that no reader takes from a title.
TERMS = (
    r"\b(digital|binary|barrier|knock|pay-?out|stub|gear(?:ed|ing)|leveraged?|cms|mid-? ?curve|american|"
    r"callable|collar|quanto|averaging|look-?back|lock-?out|par[ -]yield (?:cash|settl)|cash[ -]settle|"
    r"basis s(?:wap|pread)|cross[ -]currency|xccy|(?:inflation|real) (?:cap|floor|swap|curve|rate)|scaled|"
    r"multipli|divided|inverse|varianc|squared)"
)
_SUBJECTS = {
    "quote": r"vols?|volatilit\w+|quotes?|premi\w+|prices?",
    "strike": r"strikes?|offsets?|moneyness|coupons?",
    "rate": r"rates?|yields?|zeros?|fixings?|correlations?",
    "notional": r"notionals?|nominals?|amounts?|principals?|sizes?",
    "shift": r"shifts?|displacements?",
    "expiry": r"expir\w+",
    "tenor": r"tenors?|tails?|lengths?",
    "time": r"terms?|times?|maturit\w+",
    "other": r"n?pvs?|mtm|pnl|[dp]v|deltas?|vegas?|gammas?|changes?|errors?|forwards|spreads",
}
_TIMES = ("expiry", "tenor", "time")
# All that may follow a subject and `in`: a unit, a currency, or the start of a phrase that is no unit at all.
_AFTER_IN = "|".join((*UNITS, *MULTIPLES, *tenors.TIME_UNITS, *CURRENCIES)) + (
    "|basis|per|the|this|an?|our|use|scope|order|arrears|advance|normal|(log|shifted|black).*|units?|"
    "rows?|columns?|bold|italics?|red|blue|green|yellow|gr[ae]y|london|new|tokyo|euros?|dollars|sterling|yen"
)
_AMOUNT = r"\d+(?:[.,]\d+)?(?: ?(?:%|bps?\b))?"
_END = r"(?![\w/:-]|[.,]\d)"
_OFTEN = r"semi[- ]?annual|quarterly|monthly|annual(?!i)"
_PER_DAY = r"(per|/) ?(business |trading )?day\b|bps? ?/ ?d\b|\bbpd\b"
_MONTHS, _NO_SIDE = r"(?:1|3|6|12)m\b", r"(?![ -](dated|term|end|expir|tenor|rate|matur))"
_PER_NOTIONAL = r"(?:notional|nominal|amount).{0,20}\b(?:x|of|per|in) ?1"
_NO_QUOTES = r"forwards|(?:forward|swap) rates|atm strikes|changes|weights"
_MEASURED = "|".join(words for subject, words in _SUBJECTS.items() if subject != "other")
# Each topic, what shows it, and what it then says: by default, the text of the first group.
_STATEMENTS: tuple[tuple[str, ...], ...] = (
    ("shift", rf"\b(?:shift(?:ed)?|displace(?:d|ment))(?: size)?(?: by| of| is)?[ :=(]*({_AMOUNT}){_END}"),
    ("shift", r"\b(?:shifted|displaced) (?:black|lognormal)(?: vol\w*)?[ :,(]+([\d.,]+ ?(?:%|bps?\b))"),
    ("shift", r"([\d.,]+ ?(?:%|bps?))[ -](?:shift|displace)"),
    ("shifted", r"(?<!no )(?<!zero )(?<!non-)\b(shift|displace|sln)", "yes"),
    ("per day", _PER_DAY, "yes"),
    ("daily", r"\bdaily\b", "yes"),
    ("strike", rf"\b(atmf?[+-]{_AMOUNT}{_END}|atmf? ?[+-] ?(?:[\d.,]+ ?(?:%|bps?\b)|\d{{1,3}}\W*$))"),
    ("strike", rf"\b(?:strike|offset|moneyness|k)(?: offset| spread)?[ :=]+([+-]?{_AMOUNT}){_END}"),
    # Any other distance may be a strike.
    ("move", r"^(?!.*(?:change|chg|shift|displace|within|\bper\b|/-|±)).*?\b(\d[\d.,]* ?bps?)\b"),
    ("move", r"^(?!.*(?:change|chg|shift|displace)).*?(?<![\w/])([+-]\d[\d.,]* ?%)"),
    ("no quotes", rf"^(?!.*(?:vol|premi|normal|black)).*\b({_NO_QUOTES})\b"),
    ("notional unit", rf"{_PER_NOTIONAL}[,. ]?000(?![,. ]?\d)", "k"),
    ("notional unit", rf"{_PER_NOTIONAL}([,. ]?000){{2}}(?![,. ]?\d)", "m"),
    ("strike", r"^([+-][\d.,]+|\d{0,2}[05]|[\d.,]+ ?(?:%|bps?))$"),
    ("offsets", r"\boffsets?\b|relative(?! value)|moneyness|strike spread", "yes"),
    ("offsets", r"(from|to|over|vs\.?|around) (the )?(atm|forward)", "yes"),
    ("spreads", r"(vol\w*|smile|skew) spreads?|spreads? (over|to) (the )?atm vol", "yes"),
    ("option", r"(?:cap|floor|option)let", "caplet"),
    ("option", r"\b(caps?|floors?|capfloors?)\b", "cap"),
    ("option", r"swaption", "swaption"),
    ("premium side", r"\b(receiver|straddle|payer)s?\b"),
    ("premium side", r"(?<!cap/)(?<!caps/)\b(floor)(?:let)?s?\b"),
    ("fixed period", rf"({_OFTEN})(?:ly)? fixed"),
    ("fixed period", rf"fixed(?: leg| frequency| period)[ :=]+({_OFTEN}|\d+[my])"),
    ("period", rf"({_OFTEN})(?:ly)? (?:caps?|floors?|\w+lets?|float\w*|resets?)\b"),
    ("period", rf"(?<!fixed )(?:frequency|freq|period|resets?|\w+lets|caps)[ :=,(]+({_OFTEN}|{_MONTHS})"),
    ("period", r"\b(?:vs\.?|versus|against) ((?:1|3|6|12)m)\b"),
    ("either period", r"(semi[- ]?annual)"),
    ("compounding", rf"\b(continuous|simple|{_OFTEN})(?:ly)?[ -](?:compound|interest|(?:zero )?rates)"),
    ("compounding", rf"compound\w*[ :=]+(continuous|simple|{_OFTEN})"),
    ("day count", r"\b((?:act(?:ual)?|30[eu]?) ?/ ?(?:36[05]f?|act(?:ual)?))\b"),
    ("rates", r"\bzeros?\b|spot rates", "zero"),
    ("rates", r"\bpar\b|\bswaps\b|swap (rates|quotes)", "swap"),
    ("rates", r"\b(deposit|future|fra)s?\b"),
    ("rates", r"\b(forward|fwd) rates", "forward"),
    ("curve", r"project|forwarding|forecast|forward curve", "projection"),
    ("curve", r"discount(ing| curve)|^discount$|\bois\b", "discount"),
    ("position", rf"\b(sold|sells?|written|shorts?)\b{_NO_SIDE}", "short"),
    ("position", rf"\b(bought|buys?|longs?)\b{_NO_SIDE}", "long"),
    ("exercise", r"\b(bermudan|european)"),
    ("timing", r"\bin[ -](arrears|advance)\b"),
    ("contract", r"\b(?:one|1|30)[ -]?(?:month|m|day)\b[^,;]*futur|(?:monthly|fed funds) futur", "one-month"),
    ("terms", TERMS),
    ("unknown", rf"\b((?:{_MEASURED})(?: are| is| \w+ed)? in (?!(?:{_AFTER_IN})\b)[a-z]+)"),
    ("unknown", r"^(?!.*(?:notional|nominal|amount)).*?((?<!\w)(?:x|\*|times|per) ?1[,.]?00[0,.]*)(?!\w)"),
    ("currency", rf"(?<!pv in )(?<!mtm in )(?<!p&l in )\b({'|'.join(CURRENCIES)})\b"),
)


def _units(text: str) -> Iterator[tuple[str, str]]:
    """Each unit, under what it is the unit of: `strikes in %`, `(USD mm)`, `vols (bp)`."""
    text = text.replace("basis point", "bp").replace("per cent", "%")
    plain = re.sub(r"['( ]000s?\b", " ( thousands", text)
    tokens = ["", *re.findall(r"\d[\d.,]*|[a-z]+|[%,;|(\[$€£¥]| - ", plain), ""]
    subjects: list[str] = []
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        is_timed = bool(subjects) and subjects[-1] in _TIMES
        is_of_the_subject = is_timed and token.endswith("s") and re.fullmatch(_SUBJECTS[subjects[-1]], before)
        if subject := next((name for name, word in _SUBJECTS.items() if re.fullmatch(word, token)), None):
            if subject in _TIMES:
                subjects.append("expiry" if before == "option" else subject)
            elif before not in ("by", "vs", "per", "across", "atm", "x", "interest"):
                subjects.append(subject)
        elif token in (",", ";", "|", " - "):
            subjects = [] if after != "in" and after not in UNITS else subjects
        elif before[:1].isdigit() or before == "per":
            continue
        elif token in UNITS:
            following = [name for name in ("quote", "strike") if re.fullmatch(_SUBJECTS[name], after)]
            named = {name for name in subjects if name not in (*_TIMES, "notional")} or set(following)
            if len(named) == 1:
                yield f"{named.pop()} unit", UNITS[token]
            else:
                yield "unit", UNITS[token]
                yield from [("unit of several", UNITS[token])] * ("strike" in named)
            subjects = []
        elif token in tenors.TIME_UNITS and is_timed and (before in ("in", "(", "[") or is_of_the_subject):
            yield from ((f"{name} unit", tenors.TIME_UNITS[token]) for name in subjects if name in _TIMES)
            subjects = []
        elif token == "months":
            yield "loose unit", token
        elif token in MULTIPLES and subjects[-1:] in ([], ["notional"], ["strike"]):
            is_marked = before in ("in", "(", "[", *"$€£¥", *CURRENCIES) or subjects[-1:] == ["notional"]
            if token != "b" and (is_marked or len(token) > 3):
                yield "notional unit", {3: "k", 6: "m", 9: "bn"}[MULTIPLES[token]]


def _statements(text: str) -> Iterator[tuple[str, str]]:
    yield from _units(text)
    names = re.findall(r"[a-z]+", text.replace("bp vol", "bp bpvol"))
    for kind in {QUOTE_TYPES[name] for name in names if name in QUOTE_TYPES and len(name) > 2} - {"premium"}:
        yield "type", kind.removeprefix("shifted_")
    if re.search(r"premi|price", text) and not re.search(r"\bvol", text):
        yield "type" if "premi" in text else "priced", "premium"
    if re.search(r"(forward|fwd) premi", text):
        yield "forward premium", "yes"
    for topic, pattern, *content in _STATEMENTS:
        for match in re.finditer(pattern, text):
            said = content[0] if content else match[1]
            if topic.endswith("period"):
                said = str(tenors.as_tenor(said))
            yield topic, COMPOUNDINGS[key(said)] if topic == "compounding" else said
    if row := re.fullmatch(rf"(?:shift|displacement)s?:?((?: {_AMOUNT})+)", text):  # One for each column.
        yield from (("shift", amount) for amount in re.findall(_AMOUNT, row[1]))
    # The index that a sentence discounts on is not that of the numbers.
    basis = r"(?:discount(?:ing|ed)(?! curve)|csa|collateral)"
    discounting = rf"\S+[ -]{basis}|{basis}\b[^,;]*"
    yield from (("index", name) for name in mentions(re.sub(discounting, "", text)))
    yield from (("index", name) for name in re.findall(r"\b(?:index|benchmark) ?[:=] ?([^,;|]+)$", text))
    for index in filter(None, map(as_index, mentions(text))):
        yield "curve", "discount" if index.is_overnight else "projection"
        yield from [("period", str(index.period))] * bool(index.period)


def statements(title: str) -> list[tuple[str, str]]:
    """The topic and content of all that a line says. Of `name: value` that says no more, the name."""
    spaced = re.sub(r"(?<=[a-z])(?=Months|Years|Days)", " ", title[:1000])
    text = re.sub(r"log[ -]normal", "lognormal", clean(spaced).replace("_", " "))
    return list(_statements(text)) or [("name", key(name)) for name in re.findall(r"^([^:=]+)[:=] ?\S", text)]
