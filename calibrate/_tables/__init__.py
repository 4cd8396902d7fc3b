"""From bytes to cells to typed values, with every cell accounted for. It knows nothing of finance."""
