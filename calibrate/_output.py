"""Writing results so that a failure leaves the last ones whole, and a spreadsheet runs nothing in them."""

import ctypes
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from ._errors import InputError

_AT_CWD, _EXCHANGE = -100, 2
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_QUANTITY = re.compile(r"[+\-]?[\d.]+([eE][+\-]?\d+)?\s*(bp|%)?")
# How each of our files begins. A report with no generator is known by its title and its style.
_SIGNS = {
    "report.html": rb'<meta name="generator" content="jaxlibor">|'
    rb"<title>(Calibration to|Risk of|Batch of) [^<]*</title>\s*<style>\s*body \{ font: 15px/1.45 system-ui",
    "fit.csv": rb"\A.*instrument\W.*market_vol_bp\W+model_vol_bp\W",
    "model.json": rb'\A\{\s*"format_version": *\d+,',
    "greeks.csv": rb"\A.*\bmeasure\W",
    "explain.csv": rb"\A.*\bunexplained\b",
    "summary.csv": rb"\A.*market\W+status\W+rmse_bp",
    "parameters.csv": rb"\A.*market\W+series\W+date",
}


def as_text(cell: object) -> object:
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _QUANTITY.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def to_csv(table: pd.DataFrame, header: bool = True) -> str:
    """At full precision. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    safe = table.apply(
        lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text)
    )
    return safe.rename(columns=as_text).to_csv(index=False, header=header, lineterminator="\n")


def _is_ours(path: Path) -> bool:
    """Whether jaxlibor wrote a file, judged by how it begins. Any other name is taken to be ours."""
    if (sign := _SIGNS.get(path.name)) is None or not path.exists():
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(4096)
    return not start or re.search(sign, start) is not None


def require_ours(folder: str | os.PathLike[str], names: Iterable[str]) -> None:
    if foreign := [name for name in names if not _is_ours(Path(folder) / name)]:
        raise InputError(
            f"{folder}: jaxlibor did not write its {' or '.join(foreign)}, which this would replace; move "
            "that, or choose another folder"
        )


def check_folder(folder: str | os.PathLike[str], for_fit: bool = True) -> Path:
    """Refuse, before any work is done, a place that results cannot be written to."""
    path = _writable(folder)
    if not for_fit and (path / "model.json").exists() and _is_ours(path / "model.json"):
        raise InputError(f"{folder}: it holds a fit, whose report this would replace; choose another folder")
    require_ours(folder, ("report.html", "fit.csv", "model.json") if for_fit else ("report.html",))
    return path


def _writable(folder: str | os.PathLike[str]) -> Path:
    path = Path(folder).resolve()
    existing = next(place for place in (path, *path.parents) if place.exists())
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot write there, since {existing} is a file")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: no permission to write to {existing}")
    return path


def _exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return rename is not None and rename(_AT_CWD, bytes(a), _AT_CWD, bytes(b), _EXCHANGE) == 0


def write_folder(folder: str | os.PathLike[str], files: Mapping[str, bytes | str | Iterable[str]]) -> None:
    """Write every file aside first, and then put them in place.

    A folder that holds nothing else is replaced in one step. Otherwise other files are left alone and each
    of these is replaced in one step, in the order given.
    """
    path = _writable(folder)
    require_ours(folder, files)
    path.parent.mkdir(parents=True, exist_ok=True)
    is_ours = not path.exists() or (
        set(os.listdir(path)) <= set(files)
        and path != Path.cwd()
        and os.access(path.parent, os.W_OK)
        and not os.path.ismount(path)
    )
    staging = (path.parent if is_ours else path) / f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.partial"
    staging.mkdir()
    try:
        for name, text in files.items():
            with open(staging / name, "wb") as file:
                parts = [text] if isinstance(text, str | bytes) else text
                file.writelines(part if isinstance(part, bytes) else part.encode() for part in parts)
                file.flush()
                os.fsync(file.fileno())
        if not path.exists():
            staging.rename(path)
            return
        shutil.copymode(path, staging)
        if not (is_ours and _exchange(staging, path)):
            for name in files:
                os.replace(staging / name, path / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
