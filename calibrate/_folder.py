"""Writing results, so that nothing of the user's is lost and a failure leaves the last ones whole.

A folder's manifest has the digest of each file that jaxlibor wrote there, and only those are ever replaced or
deleted. It also names the files that were there before it. One of those may be an earlier release's, so it is
set aside when its name is needed. Any other file in the way is refused.
"""

import datetime
import hashlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ._errors import InputError

Folder = str | os.PathLike[str]
Content = bytes | str | Iterable[str]

MANIFEST = ".jaxlibor-manifest"
# In the order of writing: the file that holds the whole fit comes last.
FIT_FILES = ("report.html", "fit.csv", "model.json")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _Manifest(NamedTuple):
    """While a file is being replaced, it is `written` with both its old digest and its new one."""

    written: dict[str, list[str]]
    found: list[str]

    @classmethod
    def of(cls, folder: Path) -> "_Manifest":
        path = folder / MANIFEST
        if not os.path.lexists(path):
            return cls({}, sorted(entry.name for entry in folder.glob("*") if entry.suffix != ".partial"))
        try:
            data = json.loads(path.read_bytes())
            return cls({name: list(data["written"][name]) for name in data["written"]}, list(data["found"]))
        except (OSError, ValueError, TypeError, KeyError):
            raise InputError(
                f"{path}: it cannot be read. Delete it, and older files will be set aside"
            ) from None

    def text(self) -> str:
        return json.dumps(self._asdict(), indent=2, sort_keys=True) + "\n"

    def vouches_for(self, path: Path) -> bool:
        """A file of ours that has been emptied holds nothing to lose."""
        is_listed = path.name in self.written and path.is_file() and not path.is_symlink()
        return is_listed and (not path.stat().st_size or _digest(path) in self.written[path.name])

    def in_the_way(self, folder: Path, names: Collection[str]) -> list[str]:
        """Those of the names to be set aside before they are written."""
        if "model.json" not in names and all((folder / name).exists() for name in FIT_FILES):
            raise InputError(
                f"{folder}: it holds a fit, whose report this would replace; choose another folder"
            )
        others = [n for n in names if os.path.lexists(folder / n) and not self.vouches_for(folder / n)]
        if foreign := [name for name in others if name not in self.found]:
            raise InputError(
                f"{folder}: jaxlibor did not write its {' or '.join(foreign)}, or it has been edited since; "
                "this would replace it, so move it, or choose another folder"
            )
        return others


def _require_writable(folder: Path) -> None:
    path = folder.resolve()
    existing = next(place for place in (path, *path.parents) if place.exists())
    if not existing.is_dir():
        raise InputError(f"{folder}: cannot write there, since {existing} is a file")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: no permission to write to {existing}")


def check_folder(folder: Folder, names: Collection[str]) -> None:
    """Refuse, before any work is done, a place that these files cannot be written to."""
    _require_writable(folder := Path(folder))
    _Manifest.of(folder).in_the_way(folder, names)


def own_text(folder: Folder, name: str) -> str | None:
    """The content of a file that is there, and still as jaxlibor wrote it."""
    path = Path(folder, name)
    return path.read_text() if _Manifest.of(Path(folder)).vouches_for(path) else None


def set_aside(folder: Path, names: Collection[str]) -> None:
    """Move files into a new dated subfolder, and say so."""
    if not names:
        return
    aside = Path(tempfile.mkdtemp(prefix=f"replaced-{datetime.date.today()}-", dir=folder))
    shutil.copymode(folder, aside)
    for name in names:
        (folder / name).rename(aside / name)
    print(f"warning: moved {', '.join(names)} to {aside}, having no record of writing them", file=sys.stderr)


def _write(path: Path, content: Content) -> Path:
    with path.open("wb") as file:
        parts = [content] if isinstance(content, str | bytes) else content
        file.writelines(part if isinstance(part, bytes) else part.encode() for part in parts)
        file.flush()
        os.fsync(file.fileno())
    return path


def write_folder(folder: Folder, files: Mapping[str, Content | None]) -> None:
    """Write every file aside first, and then put each in place in one step, in the order given.

    None stands for a file that this run lacks. An earlier run's would pass for its own, and so is deleted.
    """
    _require_writable(folder := Path(folder))
    contents = {name: content for name, content in files.items() if content is not None}
    old = _Manifest.of(folder)
    others = old.in_the_way(folder, contents)
    stale = [name for name in files if name not in contents and old.vouches_for(folder / name)]

    folder.resolve().mkdir(parents=True, exist_ok=True)
    for killed in folder.glob(f"{MANIFEST}.*.partial"):
        shutil.rmtree(killed)
    with tempfile.TemporaryDirectory(".partial", f"{MANIFEST}.", folder) as staging:
        new = {name: [_digest(_write(Path(staging, name), content))] for name, content in contents.items()}
        both = {name: old.written.get(name, []) + digests for name, digests in new.items()}
        kept = {name: digests for name, digests in old.written.items() if name not in stale}
        during = _Manifest(old.written | both, old.found)
        after = _Manifest(kept | new, [name for name in old.found if name not in new])
        first, last = (
            _write(Path(staging, "during"), during.text()),
            _write(Path(staging, "after"), after.text()),
        )

        first.replace(folder / MANIFEST)
        set_aside(folder, others)
        for name in stale:
            (folder / name).unlink()
        for name in new:
            Path(staging, name).replace(folder / name)
        last.replace(folder / MANIFEST)
