"""The marks of a list of trades, as the stages from the market to the money, composed in plain Python."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

import jaxlibor as jl
from jaxlibor.extend import driftless, is_traced, namespace

from .._errors import InputError
from .._problem.objective import BP
from .._runtime import rehearse, stage, with_jacobians
from .adjusters import hedge_ratios
from .corrections.options import Surface
from .correlations import Correlations
from .desk import Desk, open_desk
from .notes import NotePart
from .optimum import NoOptimum, rehearse_optimum
from .parts import TRADES, Frame, Part, Whole, in_parts
from .pricing import Model
from .state import DAY, State, grown, room_for
from .surface import Quoted
from .targets import matched, take_correlations, take_gaps

_LEAST_INPUTS = 64


@stage
def _growth(form: jl.Curve, factors: Array, wait: Array) -> Array:
    return 1 / form.with_factors(factors).discount(wait)


@stage
def _plus(values: Array, constant: Any, slopes: Any, targets_bp: Array) -> Array:
    return values + constant + slopes @ targets_bp


class Marks:
    """A desk's trades as a function of a padded `State`. With no `corrections` it gives the model's prices.

    A trade that is None has expired, and is worth nothing. Results are lists with an array for each part,
    since joining them would be a program for each number of trades; `gathered` joins them.
    """

    def __init__(self, desk: Desk, trades: Sequence[Any], quoted: Quoted | None, corrections: bool):
        self.desk, self.trades, self.quoted = desk, trades, quoted
        self.model, self.corrects = Model.of(driftless(desk.model)), corrections and quoted is not None
        targets = desk.fit._setup.parameterisation.correlation_targets() if desk.fit else np.zeros((0, 4))
        self.aims = aims = quoted and quoted.fit._setup.aims
        books = aims.trades if aims else (), trades if self.corrects else ()
        self.correlations = Correlations.of(targets, self.model.form, *books)
        # What the targets add to the correlations and to each part, as a constant and slopes in their prices.
        self.added: dict[Any, tuple[np.ndarray, np.ndarray]] = {}
        rates = desk.source.rates / BP
        self.state = State(
            rates_bp=grown(rates, room_for(len(rates), _LEAST_INPUTS)),
            vols_bp=np.zeros(0) if quoted is None else quoted.objective.quotes_bp,
            correlations=grown(self.correlations.rows[:, 3], self.correlations.size),
            targets_bp=aims.price / BP if aims else np.zeros(0),
            days=np.zeros(()),
        )
        self.labels = State(
            desk.source.labels,
            [] if quoted is None else list(quoted.table["label"]),
            self.correlations.labels,
            list(aims.ids) if aims else [],
            "days",
        )
        self._families: set[str] = set()
        self.parts = self._parts_of(trades)

    def _parts_of(self, trades: Sequence[Any]) -> list[Any]:
        def rows_of(*families: str) -> list[int]:
            return [row for row, trade in enumerate(trades) if trade is not None and trade.family in families]

        frame = Frame(self.model.form.curve, 0.0, 0.0) if self.quoted is None else self.quoted.frame
        others = frame, self.correlations, self.desk.method, self.desk.model.curve.projection is not None
        plain = in_parts(trades, rows_of("cap", "swaption", "swap", *["cms"] * self.corrects))
        parts: list[Any] = [Part(np.array(own), [trades[row] for row in own], *others) for own in plain]
        wholes = [[row] for row in rows_of("payoff")] + [rows_of("cms")] * (not self.corrects)
        parts += [self.whole(rows, trades) for rows in wholes if rows]
        self._families |= {"swaption" if trade.family == "cms" else trade.family for trade in trades if trade}
        return parts + [NotePart(row, trades[row], self._parts_of) for row in rows_of("note")]

    def whole(self, rows: list[int], trades: Sequence[Any]) -> Whole:
        book = jl.Book(trades[row] for row in rows).on_host()
        return Whole(np.array(rows), book, self.desk.method.nodes)

    def prepare(self, follow: bool) -> str | None:
        """Find the rights' hedge ratios and, if asked, how the fit follows the market, or why it cannot."""
        if self.quoted is None:
            return "a bare model has no quotes"
        self._hedge_rights(follow := follow and self.quoted.optimum is None)
        if self.aims and self.corrects:
            take_correlations(self, matched(self, follows=False))
        why = None
        try:
            if follow:
                self.quoted.follow_the_market(self.state)
        except NoOptimum as error:
            why = str(error)
        if self.aims and self.corrects:
            take_gaps(self, matched(self, self.follows))
        return why

    def _hedge_rights(self, rehearsing_optimum: bool) -> None:
        assert self.quoted is not None
        if rehearsing_optimum:
            rehearse_optimum(self.quoted.objective)
        rights = [part for part in self.parts if isinstance(part, Part) and part.is_simulated]
        ratios = functools.partial(
            hedge_ratios, model=self.model, fit=self.quoted.fit, curve=self.quoted.frame.curve
        )
        for part in rights[:1]:
            rehearse(functools.partial(ratios, part))
        rehearse(lambda: self(self.state, self.parts[:1] + self.parts[-1:]))
        for part in rights:
            part.held = part.held._replace(ratios=ratios(part))
        for note in (part for part in self.parts if isinstance(part, NotePart) and self.corrects):
            note.hold_what_survives(self.model)

    def gap(self, part: Any) -> np.ndarray:
        """What the targets add to a part's marks today."""
        constant, slopes = self.added.get(part, (np.zeros(TRADES), np.zeros((1, len(self.state.targets_bp)))))
        return constant + slopes @ self.state.targets_bp

    def of_targets(self) -> "Marks":
        """Those of the fit's targets, on its own curve."""
        assert self.quoted is not None
        assert self.aims is not None
        (own := Marks(open_desk(self.quoted.fit), self.aims.trades, self.quoted, True))._hedge_rights(False)
        return own

    @property
    def follows(self) -> bool:
        """Whether the model is refitted as the state moves."""
        return self.quoted is not None and self.quoted.optimum is not None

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

    def surface(self, model: Model, state: State) -> Surface | None:
        if self.quoted is None or not self.corrects:
            return None
        return self.quoted.surface(model, state.vols_bp, state.days * DAY, self._families)

    def values(
        self, model: Model, surface: Surface | None, state: State, parts: Iterable[Any] | None = None
    ) -> list[Any]:
        """In the money of the state's day."""
        wait = state.days * DAY
        growth = _growth(model.form.curve, model.factors, wait)

        def with_targets(name: Any, values: Any) -> Any:
            return _plus(values, *self.added[name], state.targets_bp) if name in self.added else values

        correlations = with_targets("correlations", state.correlations)
        return [
            with_targets(part, part(model, surface, correlations, wait, growth))
            for part in (self.parts if parts is None else parts)
        ]

    def followed(self, model: Model, state: State) -> Model:
        """The model once it has followed its curve and the state, if it does."""
        if self.quoted is None or self.quoted.optimum is None:
            return model
        return model._replace(parameters=self.quoted.optimum(self.quoted.on(model), state)[0])

    def refitted(self, model: Model, state: State) -> tuple[Model, Surface | None]:
        """With its corrections. The model's own prices take only what it is short of a whole refit."""
        if self.corrects or self.quoted is None or self.quoted.optimum is None:
            return (model := self.followed(model, state)), self.surface(model, state)
        parameters, wanted_bp = self.quoted.optimum(self.quoted.on(model), state)
        model = model._replace(parameters=parameters)
        surface = self.quoted.surface(model, wanted_bp, np.zeros(()), self._families)
        return model, Surface._make(own and own._replace(levels=None) for own in surface)

    def __call__(self, state: State, parts: Iterable[Any] | None = None) -> list[Any]:
        return self.values(*self.refitted(self.on_rates(state.rates_bp), state), state, parts)

    def gathered(self, by_part: Sequence[Any], parts: Sequence[Any] | None = None) -> Any:
        """With the trades in order on the last axis. Those of no part are zero."""
        xp, parts = jnp if is_traced(by_part) else np, self.parts if parts is None else parts
        columns = [
            xp.asarray(values)[..., : len(part.rows)] for values, part in zip(by_part, parts, strict=True)
        ]
        rows = np.concatenate([np.zeros(0, int), *(part.rows for part in parts)])
        order = np.full(len(self.trades), -1)
        order[rows] = np.arange(len(rows))
        nothing = xp.zeros((*np.shape(by_part[0] if parts else 0)[:-1], 1))
        return xp.concatenate([*columns, nothing], axis=-1)[..., order]


class Valuation:
    """The marks of some trades as one differentiable function of the market.

    Attributes:
        state: Today's market, as a `State`.
        labels: The same fields, naming each entry.
        warnings: What `price` would say of the fit and the files, such as the quotes that are set aside.
    """

    def __init__(self, marks: Marks, warnings: Sequence[str]):
        self._marks, self.labels, self.warnings = marks, marks.labels, tuple(warnings)
        sizes = zip(marks.state[:-1], self.labels, strict=False)
        unpadded = [values[: len(names)] for values, names in sizes]
        self.state = jax.device_put(State._make([*unpadded, marks.state.days]))

    def __repr__(self) -> str:
        return f"<Valuation of {len(self._marks.trades):,} trades>"

    def marks(self, state: State) -> Float[Array, " trades"]:
        """Each trade's mark in that state, in its day's money.

        It works under `grad`, `jacrev`, `vmap` and `jit`. Where the model or the curve does not exist,
        the marks are NaN.
        """
        if not isinstance(state, State):
            raise InputError(f"marks takes a state such as valuation.state._replace(days=1.0); got {state!r}")
        state = State._make(x * 1.0 if is_traced(x) else np.asarray(x, float) for x in state)
        for name, given, usual in zip(State._fields, state, self.state, strict=True):
            if given.shape != usual.shape:
                raise InputError(f"the state's {name} must have the shape {usual.shape}; got {given.shape}")
        return jnp.asarray(self._timed(state))

    def _at(self, state: State) -> Any:
        pairs = zip(state[:-1], self._marks.state, strict=False)
        padded = (namespace(own).concatenate([own, whole[len(own) :]]) for own, whole in pairs)
        valid = (state.days >= 0) & (state.vols_bp > 0).all() & (abs(state.correlations) <= 1).all()
        marks = self._marks.gathered(self._marks(State._make([*padded, state.days])))
        return marks * namespace(valid).where(valid, 1.0, np.nan)

    def _timed(self, state: State) -> Any:
        """Dates have no derivative in the pricing stages, so that in time is the change over a day."""
        if not is_traced(state.days):
            return self._at(state)

        @jax.custom_jvp
        def passing(days: Array, rest: State) -> Array:
            return jnp.zeros(len(self._marks.trades))

        @functools.partial(passing.defjvp, symbolic_zeros=True)
        def passing_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
            if isinstance(tangents[0], SymbolicZero):
                return passing(*primals), passing(*primals)
            now, later = (self._timed(primals[1]._replace(days=primals[0] + wait)) for wait in (0.0, 1.0))
            return passing(*primals), (later - now) * tangents[0]

        held = state._replace(days=jax.lax.stop_gradient(state.days))
        return self._at(held) + passing(state.days, held)
