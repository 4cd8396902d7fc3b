"""What trades are worth on simulated paths."""
