"""The families of models, each a function of one flat vector of unknowns, and what they are made of."""
