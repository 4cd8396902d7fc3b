"""The host around a problem: its options, the finished fit and the saved form."""
