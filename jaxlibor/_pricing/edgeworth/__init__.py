"""The paper's Edgeworth series."""
