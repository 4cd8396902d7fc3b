"""Exact transitions of the processes."""
