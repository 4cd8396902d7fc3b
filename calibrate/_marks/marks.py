"""The marks of a list of trades, as the stages from the market to the money, composed in plain Python."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array

import jaxlibor as jl
from jaxlibor.extend import driftless, namespace

from .._problem.objective import BP
from .._runtime import pushed, stage, with_jacobians
from .corrections.options import Surface
from .correlations import Correlations
from .desk import Desk
from .notes import NotePart
from .parts import Frame, Inputs, OptionPart, Part, WholePart, in_parts
from .pricing import Model
from .state import DAY, State, grown, room_for
from .surface import Quoted

_LEAST_INPUTS = 64


@stage
def _growth(form: jl.Curve, factors: Array, wait: Array) -> Array:
    return 1 / form.with_factors(factors).discount(wait)


@stage
def _plus(values: Array, constant: Any, slopes: Any, targets_bp: Array) -> Array:
    return values + constant + slopes @ targets_bp


class Marks:
    """A desk's trades as a function of a padded `State`. Unless it `corrects`, it gives the model's prices.

    A trade that is None has expired, and is worth nothing. `marks_of` makes one that is ready for any trade.
    """

    def __init__(self, desk: Desk, trades: Sequence[Any], corrects: bool = True):
        self.desk, self.trades, quoted = desk, trades, desk.quoted
        self.model, self.corrects = Model.of(driftless(desk.model)), corrects and quoted is not None
        targets = desk.fit._setup.parameterisation.correlation_targets() if desk.fit else np.zeros((0, 4))
        self.aims: Any = (aims := quoted and quoted.fit._setup.aims)
        books = aims.trades if aims else (), trades if self.corrects else ()
        self.correlations = Correlations.of(targets, self.model.form, *books)
        rates = desk.source.rates / BP
        self.state = State(
            rates_bp=grown(rates, room_for(len(rates), _LEAST_INPUTS)),
            vols_bp=np.zeros(0) if quoted is None else quoted.objective.quotes_bp,
            correlations=grown(self.correlations.rows[:, 3], self.correlations.size),
            targets_bp=aims.price / BP if aims else np.zeros(0),
            days=np.zeros(()),
        )
        quotes, ids = [] if quoted is None else list(quoted.table["label"]), list(aims.ids) if aims else []
        self.labels = State(desk.source.labels, quotes, self.correlations.labels, ids, "days")
        # What the targets add to the correlations and to each part, as a constant and slopes in their prices.
        self.added: dict[str | Part, tuple[np.ndarray, np.ndarray]] = {}
        self.why_held: str | None = "a bare model has no quotes" if quoted is None else None
        self._families: set[str] = set()
        self.parts = self.parts_of(trades, self.corrects)
        self.option_parts = [part for part in self.parts if isinstance(part, OptionPart)]

    def parts_of(self, trades: Sequence[Any], corrects: bool) -> list[Part]:
        def rows_of(*families: str) -> list[int]:
            return [row for row, trade in enumerate(trades) if trade is not None and trade.family in families]

        curve, method = self.model.form.curve, self.desk.method
        frame = self.quoted.frame if self.desk.quoted else Frame(curve, 0.0, 0.0)
        sums = in_parts(trades, rows_of("cap", "swaption", "swap", *["cms"] * corrects))
        wholes = [[row] for row in rows_of("payoff")] + [rows_of("cms")] * (not corrects)
        self._families |= {"swaption" if trade.family == "cms" else trade.family for trade in trades if trade}
        return [
            *(OptionPart(rows, trades, frame, self.correlations, method, curve) for rows in sums),
            *(WholePart(rows, trades, method.nodes) for rows in wholes if rows),
            *(NotePart(row, trades, lambda own: self.parts_of(own, corrects)) for row in rows_of("note")),
        ]

    @property
    def quoted(self) -> Quoted:
        assert self.desk.quoted is not None
        return self.desk.quoted

    @property
    def follows(self) -> bool:
        """Whether the model is refitted as the state moves."""
        return self.desk.quoted is not None and self.quoted.optimum is not None

    def on_rates(self, rates_bp: Any) -> Model:
        """The fit's own parameters, on the curve that is bootstrapped from these inputs."""
        source, curve = self.desk.source, self.model.form.curve
        # The pillars that pad a curve repeat its last factor.
        size = len(source.curve.times)
        starts = size * np.arange(len(self.model.factors) // len(curve.times))
        rows = np.add.outer(starts, np.minimum(np.arange(len(curve.times)), size - 1)).ravel()

        def evaluate(differentiate: bool, rates_bp: Any) -> tuple[Any, Any]:
            factors, slopes = source.bootstrap(rates_bp[: len(source.inputs)] * BP, differentiate)
            return [factors[rows]], differentiate and [[grown(slopes[rows] * BP, len(rows), len(rates_bp))]]

        return self.model._replace(factors=with_jacobians(evaluate, rates_bp)[0])

    def followed(self, model: Model, state: State) -> tuple[Model, Any]:
        """The model refitted to its curve and the state, if it `follows`; and the volatilities aimed at."""
        if self.desk.quoted is None or self.quoted.optimum is None:
            return model, None
        parameters, wanted_bp = self.quoted.optimum(self.quoted.on(model), state)
        return model._replace(parameters=parameters), wanted_bp

    def inputs(self, state: State, model: Model | None = None) -> Inputs:
        """Those of a state, for the model that is refitted to it unless one is given."""
        surface, wanted_bp, wait = None, None, state.days * DAY
        if model is None:
            model, wanted_bp = self.followed(self.on_rates(state.rates_bp), state)
        if self.corrects:
            surface = self.quoted.surface(model, state.vols_bp, wait, self._families)
        elif wanted_bp is not None:
            # The model's own prices take only what it is short of a whole refit.
            short = self.quoted.surface(model, wanted_bp, np.zeros(()), self._families)
            surface = Surface._make(own and own._replace(levels=None) for own in short)
        correlations = self.with_targets("correlations", state.correlations, state.targets_bp)
        growth = _growth(model.form.curve, model.factors, wait)
        return Inputs(model, surface, correlations, state.targets_bp, wait, growth)

    def with_targets(self, name: str | Part, values: Any, targets_bp: Any) -> Any:
        return _plus(values, *self.added[name], targets_bp) if name in self.added else values

    def values(self, inputs: Inputs, parts: Sequence[Part] | None = None) -> Any:
        """For each trade, in the money of the inputs' day. Those of no part are zero."""
        return self._gathered(self._by_part(inputs, parts), parts)

    def slopes(
        self, inputs: Callable[[Any], Inputs], at: Any, directions: Any, parts: Sequence[Part] | None = None
    ) -> np.ndarray:
        """A row for each trade: its derivatives along some directions, for inputs that depend on `at`."""
        return self._gathered(pushed(lambda x: self._by_part(inputs(x), parts), at, directions), parts).T

    def __call__(self, state: State, model: Model | None = None) -> Any:
        return self.values(self.inputs(state, model))

    @functools.cached_property
    def today(self) -> np.ndarray:
        return self(self.state)

    def _by_part(self, inputs: Inputs, parts: Sequence[Part] | None) -> list[Any]:
        """These are joined only at the end, since that would be a program for each number of trades."""
        return [
            self.with_targets(part, part.found(inputs).value, inputs.targets_bp)
            for part in (self.parts if parts is None else parts)
        ]

    def _gathered(self, by_part: Sequence[Any], parts: Sequence[Part] | None) -> Any:
        """With the trades in order on the last axis."""
        xp, parts = namespace(*by_part), self.parts if parts is None else parts
        columns = [values[..., : len(part.rows)] for values, part in zip(by_part, parts, strict=True)]
        rows = np.concatenate([np.zeros(0, int), *(part.rows for part in parts)])
        order = np.full(len(self.trades), -1)
        order[rows] = np.arange(len(rows))
        nothing = xp.zeros((*np.shape(by_part[0] if parts else 0)[:-1], 1))
        return xp.concatenate([*columns, nothing], axis=-1)[..., order]
