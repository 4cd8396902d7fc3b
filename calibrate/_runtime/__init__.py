"""Compiled programs, and the folder that keeps them from one run to the next."""

from .cache import configure
from .programs import compiled, rehearse, together, watching
from .stages import pushed, stage, with_jacobians

__all__ = ["compiled", "configure", "pushed", "rehearse", "stage", "together", "watching", "with_jacobians"]
