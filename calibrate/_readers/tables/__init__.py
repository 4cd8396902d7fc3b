"""From bytes to tables of named cells, with every cell accounted for."""
