"""What is wrong or doubtful in some files, gathered so that one pass reports all of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from .._errors import InputError

_SHOWN_IN_FULL = 30


@contextmanager
def at(place: str) -> Iterator[None]:
    """Report a parser's complaint as bad input at `place`."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass
class Findings:
    """`faults` has the place and the cause of each error. A cause that names its own place has none."""

    faults: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Note a parser's complaint about `place`, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.faults.append(("", str(error)))
        except ValueError as error:
            if not place:
                raise
            self.faults.append((place, str(error)))

    def fault(self, place: str, cause: str) -> None:
        self.faults.append((place, cause))

    def warn(self, place: str, doubt: str) -> None:
        self.warnings.append(f"{place}: {doubt}")

    def add(self, other: "Findings") -> None:
        self.faults += other.faults
        self.warnings += other.warnings

    def lines(self) -> list[str]:
        """A line for each cause, with every row that has it."""
        causes: dict[str, list[str]] = {}
        for place, cause in dict.fromkeys(self.faults):
            causes.setdefault(cause, []).append(place)
        groups = list(causes.items())
        lines = [
            f"{first}: " * bool(first) + cause + (f" (likewise {_rows(others)})" if others else "")
            for cause, (first, *others) in groups[:_SHOWN_IN_FULL]
        ]
        if rest := [place or cause for cause, places in groups[_SHOWN_IN_FULL:] for place in places]:
            lines.append(f"and there are more faults in {_rows(rest)}")
        return lines

    def check(self) -> None:
        if self.faults:
            raise InputError("\n".join(self.lines()))


def _rows(places: list[str]) -> str:
    """Places as each file's runs of rows: `a.csv, rows 2-7, 9`."""
    files: dict[str, set[int]] = {}
    for place in places:
        name, _, rest = place.rpartition(", row ")
        digits = rest.replace(",", " ").replace(":", " ").split(" ")[0]
        if name and digits.isdecimal():
            files.setdefault(name, set()).add(int(digits))
        else:
            files.setdefault(place, set())
    parts = []
    for name, rows in files.items():
        starts, ends = (sorted(row for row in rows if row + step not in rows) for step in (-1, 1))
        runs = ", ".join(str(a) if a == b else f"{a}-{b}" for a, b in zip(starts, ends, strict=True))
        parts.append(f"{name}, row{'s' * (len(rows) > 1)} {runs}" if rows else name)
    return "; ".join(parts)
