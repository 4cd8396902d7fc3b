"""Bond prices as exponentials of the state, and the rule that gives their exponents."""

import abc
from typing import NamedTuple, Protocol

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int

from .._checks import Valid, check_symmetric, check_times, require_shape
from .._numerics.linalg import Matrices
from .._processes.base import Law, Process, take
from .._processes.labels import Label
from .clock import Clock
from .curve import Curve

Dates = Float[Array, " dates"]


class Bonds(NamedTuple):
    """The bonds of some maturities T, seen at some times t.

    With D = `exposure(t, T)`, the bond B(t,T) over the numeraire is today's times exp(-tr[DΣ_t]) over its
    mean under `law[t]`. The numeraire is B(t,H) if there is a horizon, and else one over the pricing kernel.
    """

    law: Law
    remaining: Law
    u: Matrices
    valid: Bool[Array, ""]
    # The law at the horizon, and u(T) at fixed fractions of it. With no horizon they are empty batches.
    terminal: Law
    checked_u: Matrices

    def exposure(self, time: Int[Array, " n"], maturity: Int[Array, " n"]) -> Matrices:
        """D(t,T), for indices into the times and the maturities."""
        return take(self.remaining, time).psi(self.u[maturity])


class Setting(Protocol):
    """What loadings may read of the `LiborModel` that holds them."""

    @property
    def process(self) -> Process: ...
    @property
    def curve(self) -> Curve: ...
    @property
    def horizon(self) -> Float[Array, ""]: ...
    @property
    def clock(self) -> Clock | None: ...
    def process_time(self, t: Array) -> Array: ...


class Loadings(eqx.Module):
    """How the bond of each maturity loads on the state."""

    @abc.abstractmethod
    def check(self, model: Setting) -> Valid:
        """Whether these loadings suit the model's process and curve."""

    @abc.abstractmethod
    def bonds(self, model: Setting, times: Dates, maturities: Dates) -> Bonds:
        """For dates up to the model's horizon. `valid` need cover only what `check` does not."""

    @abc.abstractmethod
    def labels(self, process: Process) -> list[Label]:
        """One for each number among the leaves."""


def check_G(knots: Array, G: Array, process: Process | None) -> Valid:
    """A symmetric matrix at each knot. Without the process, a row for blocks cannot be checked yet."""
    ok = check_times(knots, "the loadings' knots")
    if process is not None:
        require_shape(G, (len(knots), *process.shape), "G")
        return ok & process.check_each(G, lambda matrix: check_symmetric(matrix, "G"))
    columns = G.shape[-1] if G.ndim else 1
    if G.shape == (len(knots), 1, columns) and columns > 1:
        return ok
    require_shape(G, (len(knots), columns, columns), "G")
    return ok & check_symmetric(G, "G")
