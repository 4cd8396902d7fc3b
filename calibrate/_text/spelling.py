"""Words, whatever their case and punctuation, and how a message shows them."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

T = TypeVar("T")

# Not NFKC, which would turn a footnote mark into a digit.
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys(map(ord, "−‐‑‒–—﹣"), "-"),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000\t\r\n"), " "),
    **dict.fromkeys(map(ord, "\x00\u200b\u200e\u200f\ufeff"), None),
    ord("’"): "'",
    ord("×"): "x",
}


def spellings(**names: str) -> dict[str, str]:
    """From each name, and from each of the other words for it, to the name."""
    return {word: name for name, others in names.items() for word in (key(name), *others.split())}


def quoted(text: object) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    shown = repr(text)
    return shown if len(shown) <= 60 else shown[:56] + "..." + shown[0]


def listed(items: Sequence[object], most: int = 8) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


@lru_cache(4096)
def clean(text: str) -> str:
    """Lower case, plain punctuation, single spaces, and no spreadsheet's text mark."""
    return " ".join(text.translate(_PLAIN).lower().split()).removeprefix("'")


@lru_cache(4096)
def key(text: str) -> str:
    """A name without its case, spacing and punctuation."""
    return re.sub(r"[^\w%€]|_", "", clean(text))


def words(text: str) -> str:
    """`ShiftSize`, `shift_size` and `Shift (size)` are all `shift size`."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%", clean(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]))))


def choice(text: object, options: Mapping[str, T], name: str) -> T:
    if isinstance(text, str) and key(text) in options:
        return options[key(text)]
    known = ", ".join(str(value) for value in dict.fromkeys(options.values()))
    if text == "":
        raise ValueError(f"the {name} is empty; it must be one of {known}")
    raise ValueError(f"the {name} {quoted(text)} is not one of {known}")
