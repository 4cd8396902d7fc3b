"""Write api.md from the signatures and docstrings of all that the packages export. Run by `make docs`."""

import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MODULES = ("jaxlibor", "calibrate", "jaxlibor.extend")
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n((?:(?:    .*)?\n)+)", re.MULTILINE)


def is_ours(item: Any) -> bool:
    return getattr(item, "__module__", "").partition(".")[0] in ("jaxlibor", "calibrate")


def docstring(item: Any) -> str:
    """As Markdown. The one that a dataclass or a named tuple makes for itself only repeats the signature."""

    def as_list(section: re.Match[str]) -> str:
        entries = re.sub(r"\n {8,}", " ", section[2])
        return f"{section[1]}:\n\n" + re.sub(r"^ {4}(?:([\w, *]+): )?", as_entry, entries, flags=re.MULTILINE)

    def as_entry(start: re.Match[str]) -> str:
        return f"- `{start[1]}`: " if start[1] else ""

    text = inspect.cleandoc(item.__doc__ or "")
    if re.match(rf"{getattr(item, '__name__', '')}\(", text):
        return ""
    return _SECTION.sub(as_list, text + "\n").strip()


def signature(name: str, item: Any) -> str:
    """Names and defaults. The annotations spell out shapes at too great a length."""
    parameters = [p for p in inspect.signature(item).parameters.values() if p.name not in ("self", "cls")]
    plain = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    return name + re.sub(r"<[^<>]*>", "...", " ".join(str(inspect.Signature(plain)).split()))


def members(kind: type) -> Iterator[str]:
    """Its documented methods and properties, with those of its private bases."""
    bases = [base for base in kind.__mro__ if base is kind or (is_ours(base) and base.__name__[0] == "_")]
    for name in sorted({name for base in bases for name in vars(base) if name[0] != "_"}):
        member = inspect.getattr_static(kind, name)
        function = next(
            (getattr(member, a) for a in ("fget", "func", "__func__") if hasattr(member, a)), None
        )
        is_method = function is None or hasattr(member, "__func__")
        function = function or getattr(member, "method", member)
        if inspect.isfunction(function) and is_ours(function) and (text := docstring(function)):
            shown = signature(name, function) if is_method else name
            yield f"- `{shown}`: " + " ".join(text.partition("\n\n")[0].split())


def entry(name: str, item: Any) -> Iterator[str]:
    yield f"### {name}"
    if inspect.ismodule(item) or (callable(item) and is_ours(item)):
        if callable(item) and not inspect.isabstract(item) and not issubclass_of(item, Exception):
            yield f"```python\n{signature(name, item)}\n```"
        yield docstring(item)
        yield "\n".join(members(item)) if inspect.isclass(item) else ""
    elif name == "IMPORTED_AT":  # Its value differs in every run.
        yield "When the package began to load, in seconds since the epoch."
    else:
        yield f"`{item!r}`" if isinstance(item, int | float | str | tuple) else "A type, for annotations."


def issubclass_of(item: Any, base: type) -> bool:
    return inspect.isclass(item) and issubclass(item, base)


def main() -> None:
    parts = ["# API reference", "`make docs` writes this page from the docstrings."]
    seen: set[int] = set()
    for module in map(importlib.import_module, MODULES):
        parts += [f"## {module.__name__}", docstring(module)]
        for name in sorted(module.__all__, key=str.lower):
            if id(item := getattr(module, name)) not in seen:
                seen.add(id(item))
                parts += entry(name, item)
    Path(__file__).with_name("api.md").write_text("\n\n".join(filter(None, parts)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
