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

_MOST_BYTES, _MOST_TRACES = 2**30, 200
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


def open_folder(folder: str) -> None:
    """Have JAX keep its programs there, up to a limit, and write anew any that it cannot read."""
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if "://" in folder:
        return
    if jax.config.values["jax_compilation_cache_max_size"] < 0:
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
    # JAX can write nothing while an entry, made without a limit, lacks its time of last use.
    for entry in Path(folder).glob("*-cache"):
        entry.with_name(entry.name.removesuffix("cache") + "atime").touch()
    for legacy in Path(folder).glob("traced-*"):
        legacy.unlink(missing_ok=True)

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
    return Path(folder, "traced", hashlib.sha256(source + name.encode()).hexdigest())


def read(file: Path) -> bytes | None:
    """None unless it is there and whole."""
    with contextlib.suppress(OSError):
        content = file.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            with contextlib.suppress(OSError):
                file.touch()
            return content[32:]
    return None


def write(file: Path, content: bytes) -> None:
    """In one step. The traces used longest ago make room, and a folder that cannot be written is no error."""
    with contextlib.suppress(OSError):
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_suffix(f".{uuid.uuid4().hex}")
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        os.replace(partial, file)
        for old in sorted(file.parent.iterdir(), key=os.path.getmtime)[:-_MOST_TRACES]:
            old.unlink()
