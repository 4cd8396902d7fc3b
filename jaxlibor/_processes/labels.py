"""Names for the numbers in a part of a model."""

import numpy as np

# A name, and the knot that the number belongs to if it has one. None marks what is no parameter.
Label = tuple[str, float | None] | None


def entry_names(name: str, shape: tuple[int, ...], *, symmetric: bool) -> list[str]:
    """One for each entry, row by row. The two halves of a symmetric matrix share theirs."""
    indices = (sorted(index) if symmetric else index for index in np.ndindex(shape))
    return [f"{name}[{''.join(str(k + 1) for k in index)}]" if shape else name for index in indices]


def constant(names: list[str]) -> list[Label]:
    return [(name, None) for name in names]


def along_knots(knots: object, names: list[str]) -> list[Label]:
    """For an array of knots that is followed by an array with these entries at each."""
    times = np.asarray(knots).tolist()
    return [None] * len(times) + [(name, time) for time in times for name in names]
