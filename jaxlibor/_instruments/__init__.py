"""Trades, and the tables of a book that they resolve into."""
