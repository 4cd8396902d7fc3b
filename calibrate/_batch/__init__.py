"""Many markets, or many dates of one, fitted on a Dask cluster."""

from .run import run_batch

__all__ = ["run_batch"]
