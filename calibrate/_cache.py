"""The cache folder: JAX's compiled programs, and our traced ones beside them. Deleting any of it is safe."""

import contextlib
import functools
import hashlib
import os
import re
import uuid
import warnings
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib

import jaxlibor
from jaxlibor.extend import IMPORTED_AT

_MOST_BYTES = 2**30
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


def _prune(folder: Path, most_bytes: int) -> None:
    """Delete the entries that were used longest ago, until the rest fit. Other files are left alone."""
    entries = {}
    for entry in (*folder.glob("*-cache"), *folder.glob("traced-*")):
        with contextlib.suppress(OSError):
            entries[entry] = entry.stat()
    size = 0
    for entry, status in sorted(entries.items(), key=lambda item: -max(item[1].st_atime, item[1].st_mtime)):
        if 0 <= most_bytes < (size := size + status.st_size):
            with contextlib.suppress(OSError):
                entry.unlink()


def open_folder(folder: str) -> None:
    """Have JAX keep its programs there, up to a limit, and write anew any that it cannot read."""
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if "://" in folder:
        return
    # JAX's own limit stops every write once a process without one, such as a notebook, shares the folder.
    jax.config.update("jax_compilation_cache_max_size", -1)
    _prune(Path(folder), int(os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", _MOST_BYTES)))

    def heal(message: Any, *more: Any, show: Any = warnings.showwarning) -> None:
        """JAX compiles a damaged entry again on every run, but never replaces it."""
        if (damaged := _UNREADABLE.match(str(message))) is None:
            show(message, *more)
        else:
            for entry in Path(folder).glob(f"{damaged[1]}-*-cache"):
                entry.unlink(missing_ok=True)

    if getattr(warnings.showwarning, "__module__", None) != __name__:
        warnings.filterwarnings("always", _UNREADABLE.pattern)
        warnings.showwarning = heal  # type: ignore[assignment]


@functools.cache
def _source_digest() -> bytes | None:
    """None if a file has changed since the import, when it may no longer be the code that is running."""
    digest = hashlib.sha256(f"{jax.__version__} {jaxlib.__version__} {equinox.__version__}".encode())
    for package in (Path(jaxlibor.__file__).parent, Path(__file__).parent):
        for file in sorted(package.rglob("*.py")):
            digest.update(file.read_bytes())
            if max((status := file.stat()).st_mtime, status.st_ctime) >= IMPORTED_AT:
                return None
    return digest.digest()


def trace_file(signature: str) -> Path | None:
    """Where the program with this signature belongs, if it can be kept."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not (folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]):
        return None
    if (source := _source_digest()) is None:
        return None
    settings = [jax.config.values[name] for name in ("jax_default_prng_impl", "jax_threefry_partitionable")]
    name = f"{jax.default_backend()} {settings} {signature}"
    return Path(folder, f"traced-{hashlib.sha256(source + name.encode()).hexdigest()}")


def read(file: Path) -> bytes | None:
    """None unless it is there and whole."""
    with contextlib.suppress(OSError):
        content = file.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def write(file: Path, content: bytes) -> None:
    """In one step. A folder that cannot be written is no error."""
    with contextlib.suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_suffix(f".{uuid.uuid4().hex}")
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        os.replace(partial, file)
