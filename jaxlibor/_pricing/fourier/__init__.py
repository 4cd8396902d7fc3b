"""European options by Fourier inversion over a half-space of states."""
