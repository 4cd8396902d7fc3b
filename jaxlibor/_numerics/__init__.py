"""Small matrices, elementary functions and roots."""
