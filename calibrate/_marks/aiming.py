"""A fit to targets. It starts from an earlier fit, or else from that to the quotes alone.

The solver sees a simulated target as fixed holdings of Europeans, plus a remainder that the parameters do not
move. That is renewed at each optimum until the two give the simulated price, or else the best round is kept.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

import jaxlibor as jl
from jaxlibor.extend import host_strips

from .._errors import InputError
from .._fit.aims import Aims
from .._fit.options import Task
from .._fit.result import Calibration
from .._fit.run import run
from .._problem.objective import BP
from .._problem.targets import sums
from .adjusters import prior_moves
from .correlations import pair_of
from .desk import open_desk
from .marks import Marks
from .parts import Inputs
from .pricing import Model
from .replication import holdings, stand_ins
from .valuation import marks_of

# In bp of volatility: how near the solver's price must be to the simulated one, which is about as rough.
_NEAR_BP, _MOST_ROUNDS = 0.015, 8
# No price is more than this many times the highest quoted volatility away from its mark.
_FURTHEST = 3.0


def _bounds(marks: Marks) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """For each trade: the least and the most that the quotes allow it, and why."""
    state, count = marks.state, len(marks.trades)
    inputs = marks.inputs(state, marks.model)
    low, high, why = np.full(count, -np.inf), np.full(count, np.inf), [""] * count
    ends = [marks(state._replace(correlations=0 * state.correlations + x)) for x in (1, -1)]
    for part in marks.option_parts:
        found, strip = part.found(inputs), host_strips(marks.model.form.curve, part.book)
        for k, row in enumerate(part.rows):
            trade, value = marks.trades[row], found.value[k]
            if trade.is_simulated:
                europeans, size = found.europeans[k], part.held.size[k]
                others = part.book.by_trade(found.marked.time_value)[k] + strip.intrinsic()[k]
                limits = others + size * europeans.max(), others + size * europeans.sum()
                why[row] = "the best of its Europeans and their sum"
            elif pair_of(trade):
                limits, why[row] = (ends[0][row], ends[1][row]), "its marks at correlations of 1 and -1"
            elif trade.family == "cms":
                own, coupons = part.coupons.trade == k, found.coupons  # type: ignore[union-attr]
                is_option = not isinstance(trade, jl.CmsSwap)
                shares = (part.coupons.calls + part.coupons.puts)[own]  # type: ignore[union-attr]
                least = value - shares @ (coupons.annuity * coupons.time_value)[own] if is_option else -np.inf
                limits, why[row] = (least, np.inf), "its intrinsic value"
            elif not trade.is_vanilla:
                limits, why[row] = (0.0, strip.annuity[k]), "nothing and its whole payout"
            elif isinstance(trade, jl.Collar | jl.CallableBond):
                continue
            else:
                limits, why[row] = (strip.intrinsic()[k], np.inf), "its intrinsic value"
            low[row], high[row] = sorted(limits)
    return low, high, why


def _require_bounds(aims: Aims, fit: Calibration) -> None:
    marks = marks_of(open_desk(fit).with_quotes(), aims.trades)
    (low, high, why), today, faults = _bounds(marks), marks.today, []
    reach = _FURTHEST * aims.unit * fit._fitted["market_vol_bp"].max()
    for row, price in enumerate(aims.price):
        said = f"{aims.place(row)}: its price is {price / BP:.6g} bp of its notional"
        if not low[row] < price < high[row]:
            limits = " and ".join(f"{x / BP:.6g}" for x in (low[row], high[row]) if np.isfinite(x))
            faults.append(f"{said}, outside its arbitrage bounds: {why[row]}, {limits} bp")
        elif abs(price - today[row]) > reach[row]:
            faults.append(f"{said}, and its mark {today[row] / BP:.6g}. No volatility explains that")
    if faults:
        raise InputError("\n".join(faults))


def _expanded(aims: Aims, fit: Calibration) -> Aims:
    """With this fit's prices, and the remainders that give those. Holdings are found once, and then kept."""
    desk = open_desk(fit)
    simulated = [trade if trade.is_simulated else None for trade in aims.trades]
    marks, each = Marks(desk, simulated), np.arange(len(simulated))
    offered, own = zip(*(stand_ins(trade, desk.source.curve) for trade in aims.trades), strict=True)
    trades, model = aims.hedges or [trade for some in offered for trade in some], marks.model
    book, count = jl.Book(trades).on_host().padded(), len(model.parameters)
    value, slope = sums(model.form, book, fit.method, np.eye(len(trades), len(book)))

    owner = np.repeat(each, list(map(len, offered)))
    held = aims.ratios if aims.hedges else 1.0 * (owner == each[:, None])
    remainder = np.zeros((len(each), 1 + len(model.factors)))
    if any(simulated):
        directions = tuple(np.split(np.eye(slope.shape[1]), [count], axis=1))
        gradients = marks.slopes(lambda x: Inputs(Model(model.form, *x)), model[1:], directions)
        exact, moves = marks.values(Inputs(model)), prior_moves(fit._setup, model.form.curve).T
        for row in np.flatnonzero([trade is not None for trade in simulated]):
            if not aims.hedges:
                rows = slope[owner == row, :count] @ moves
                held[row, owner == row] = holdings(gradients[row, :count] @ moves, rows, own[row])
            rest = (gradients[row] - held[row] @ slope)[count:]
            remainder[row] = np.append(exact[row] - held[row] @ value - rest @ model.factors, rest)
    price = held @ value + remainder @ np.append(1.0, model.factors)
    return dataclasses.replace(aims, model_price=price, hedges=trades, ratios=held, remainder=remainder)


def _with(task: Task, aims: Aims | None) -> Task:
    return task._replace(setup=dataclasses.replace(task.setup, aims=aims))


def prepared(task: Task, first: Callable[[Task], Calibration]) -> tuple[Task, Calibration]:
    """The task with its targets checked and expanded at a fit near the quotes; and that fit."""
    assert task.setup.aims is not None
    alone = _with(task, None)
    plain = run(alone, None, 0, 1, None) if task.at == "fit" else first(alone)
    _require_bounds(task.setup.aims, plain)
    return _with(task, _expanded(task.setup.aims, plain)), plain


def reviewed(fit: Calibration) -> Calibration:
    """With its model's own price for each target."""
    if (aims := fit._setup.aims) is None:
        return fit
    aims = dataclasses.replace(aims, model_price=_expanded(aims, fit).model_price)
    return dataclasses.replace(fit, _setup=dataclasses.replace(fit._setup, aims=aims))


def aimed(
    task: Task, first: Callable[[Task], Calibration], then: Callable[[Task], Calibration]
) -> Calibration:
    """`first` fits the quotes, and `then` goes on from a fit."""
    task, fit = prepared(task, first)
    history, aims = [fit._history], task.setup.aims
    assert aims is not None
    rounds = []
    for _ in range(_MOST_ROUNDS):
        fit = then(task._replace(setup=dataclasses.replace(fit._setup, aims=aims), at="fit"))
        history.append(fit._history[1:])
        old, aims, objective = aims, _expanded(aims, fit), fit._setup.objective(fit.market)
        point, misses = objective.linearize(objective.x0), old.pull * (aims.model_price - old.price)
        seen = point.outputs[objective.target_rows][: len(misses)]
        setup = dataclasses.replace(fit._setup, aims=dataclasses.replace(old, model_price=aims.model_price))
        rounds.append(
            (point.loss + (misses @ misses - seen @ seen) / 2, dataclasses.replace(fit, _setup=setup))
        )
        if (abs(misses - seen) < _NEAR_BP * old.unit * old.pull).all():
            rounds = rounds[-1:]
            break
    _, fit = min(rounds, key=lambda found: found[0])
    message = f"converged in {sum(map(len, history)) - 1} steps" if fit.converged else fit.message
    return dataclasses.replace(fit, _history=np.vstack(history), message=message)
