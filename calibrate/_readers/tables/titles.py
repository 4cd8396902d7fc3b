"""The text around a table. A reader honours each thing that it says, or refuses."""

from collections.abc import Iterable

from ..._errors import InputError
from ..._text import quoted
from .sheets import Note, Sheet
from .statements import statements

# These describe one table alone. The first table of a sheet passes the others on to those below it.
_LOCAL = {"strike", "move", "no quotes", "option", "rates", "curve", "position", "premium side", "exercise"}
_LOCAL |= {"index", "terms", "unknown"}
_OF_THE_TYPE = ("type", "unit", "quote unit", "shift", "shifted", "per day", "daily")


class Titles:
    """The statements of a table's titles, footnotes and stray cells, by topic."""

    def __init__(self, sheet: Sheet, notes: Iterable[Note]):
        self._settings = sheet.settings
        self._said = self._gather(notes)
        has_type = "type" in self._said
        for topic, said in self._gather(sheet.inherited).items():
            if topic in _LOCAL:  # Only the name of the sheet speaks for all its tables.
                said = {content: note for content, note in said.items() if note.place == sheet.name}
            if said and not (topic in _OF_THE_TYPE and has_type):
                self._said.setdefault(topic, said)

    def _gather(self, notes: Iterable[Note]) -> dict[str, dict[str, Note]]:
        said: dict[str, dict[str, Note]] = {}
        for note in notes if self._settings.titles != "ignore" else ():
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

    def cite(self, topic: str, content: str | None = None) -> str:
        note = self._said[topic][content or self.all(topic)[0]]
        return f"{note.place}: the title {quoted(note.text)}"

    def refusal(self, topic: str, problem: str, content: str | None = None) -> InputError:
        advice = self._settings.advice("titles", "ignore")
        return InputError(f"{self.cite(topic, content)} {problem}. If it does not apply, {advice}")

    def require_periods(self, floating: Iterable[object], fixed: Iterable[object], advice: str) -> None:
        """A period that a title gives must be one that some row has."""
        held = {"period": set(map(str, floating)), "fixed period": set(map(str, fixed))}
        for topic, periods in (*held.items(), ("either period", held["period"] | held["fixed period"])):
            if (said := self.all(topic)) and periods.isdisjoint(said):
                raise self.refusal(topic, f"gives a period of {said[0]}, which no row has; {advice}")
