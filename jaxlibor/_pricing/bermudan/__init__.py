"""Early exercise by least squares."""
