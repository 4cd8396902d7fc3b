"""The cache folder: JAX's compiled programs, and our own beside them. Deleting any of it is safe."""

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
import numpy as np
import platformdirs

import jaxlibor
from jaxlibor.extend import IMPORTED_AT

_MOST_BYTES = 2**30
_OURS = re.compile(r"\w+-[0-9a-f]{64}-cache|(traced|program)-[0-9a-f]{64}(\.[0-9a-f]{32})?")
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


def _prune(folder: Path, most_bytes: int) -> None:
    """Delete the entries that were used longest ago, until the rest fit. Other files are left alone."""
    entries = {}
    for entry in (entry for entry in folder.iterdir() if _OURS.fullmatch(entry.name)):
        with contextlib.suppress(OSError):
            entries[entry] = entry.stat()
    size = 0
    for entry, status in sorted(entries.items(), key=lambda item: -max(item[1].st_atime, item[1].st_mtime)):
        if 0 <= most_bytes < (size := size + status.st_size):
            with contextlib.suppress(OSError):
                entry.unlink()


def _open(folder: str) -> None:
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


def configure() -> None:
    """For the command line and its workers: float64, and the user's cache folder if it can be written to."""
    jax.config.update("jax_enable_x64", True)
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or platformdirs.user_cache_dir("jaxlibor")
    try:
        if "://" not in folder:
            os.makedirs(folder, exist_ok=True)
        _open(folder)
    except OSError:
        jax.config.update("jax_enable_compilation_cache", False)


@functools.cache
def _source_digest() -> str | None:
    """None if a file has changed since the import, when it may no longer be the code that is running."""
    digest = hashlib.sha256(equinox.__version__.encode())
    for package in (Path(jaxlibor.__file__).parent, Path(__file__).parents[1]):
        for file in sorted(package.rglob("*.py")):
            digest.update(file.read_bytes())
            if max((status := file.stat()).st_mtime, status.st_ctime) >= IMPORTED_AT:
                return None
    return digest.hexdigest()


def _file(kind: str, content: str, device: Any) -> Path | None:
    """Where that belongs, for this machine and these settings, if anything can be kept."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not (folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]):
        return None
    machine = (
        device.id,
        device.device_kind,
        device.client.platform_version,
        np.show_config("dicts")["SIMD Extensions"],
    )
    name = f"{jax.__version__} {jaxlib.__version__} {machine} {os.environ.get('XLA_FLAGS')} {content}"
    return Path(folder, f"{kind}-{hashlib.sha256(name.encode()).hexdigest()}")


def program_file(text: str, device: Any) -> Path | None:
    return _file("program", text, device)


def index_file(signature: str, device: Any) -> Path | None:
    """It names the program that today's source gives for this function and these shapes."""
    settings = [jax.config.values[name] for name in ("jax_default_prng_impl", "jax_threefry_partitionable")]
    source = _source_digest()
    return _file("traced", f"{source} {settings} {signature}", device) if source else None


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
