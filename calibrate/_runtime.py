"""JAX's settings for the command line and for workers. Importing the packages never changes them."""

import os

import jax
import platformdirs

from ._cache import open_folder


def configure() -> None:
    """Switch on float64, and keep compiled programs in the user's cache folder if it can be written to."""
    jax.config.update("jax_enable_x64", True)
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or platformdirs.user_cache_dir("jaxlibor")
    try:
        if "://" not in folder:
            os.makedirs(folder, exist_ok=True)
        open_folder(folder)
    except OSError:
        jax.config.update("jax_enable_compilation_cache", False)
