"""Calibration as pure JAX: parameters, prior, loss, solver and implicit derivative."""
