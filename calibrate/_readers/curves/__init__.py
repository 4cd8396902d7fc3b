"""From tables of factors or rates to the inputs of the bootstrap."""
