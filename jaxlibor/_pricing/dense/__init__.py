"""European options on a few legs each, so that a tile of them has one shape whatever it holds."""
