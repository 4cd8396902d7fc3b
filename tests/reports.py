"""Results made from tables, so that their reports are tested without a fit or a risk run."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

import calibrate
import jaxlibor as jl
from calibrate._market import Portfolio
from calibrate._report import explain as explain_report
from calibrate._report import risk as risk_report
from calibrate._risk.explain import CAUSES, Explanation
from calibrate._risk.terms import terms_table

IDS = ["=1+1", "<b>short", *(f"T{number}" for number in range(1, 23))]
PRICES = [900.0, -12_000.0, 10_500.0, *range(-100, 110, 10)]


@functools.cache
def risk() -> calibrate.Risk:
    """The last trade has no vega, and the first no volatility."""
    fit, random = calibrate.load(Path(__file__).parent / "fixtures/format_1"), np.random.default_rng(0)

    def by_bucket(labels, scale):
        values = scale * random.normal(size=(len(IDS), len(labels)))
        return pd.DataFrame(values, pd.Index(IDS, name="id"), pd.Index(labels, name="bucket"))

    source = fit.market.source
    tables = {
        "delta": by_bucket(source.labels, 100),
        "delta_parameters_held": by_bucket(source.labels, 3000),
        "vega": by_bucket(fit.market.quotes["label"][fit._fitted.index], 50),
        "correlation": by_bucket([f"2Y/10Y in {expiry}" for expiry in ("10Y", "18M", "2Y", "3M", "1Y")], 10),
    }
    tables["vega"].iloc[-1] = 0.0
    trades = pd.DataFrame({name: table.sum(axis=1) for name, table in tables.items()}).assign(
        instrument="payer", price=PRICES, gamma=0.0, theta=-1.0, normal_vol_bp=[np.nan, *range(90, 113)]
    )
    held = Portfolio(IDS, [jl.Swaption(5.0, 10.0, 0.0325)] * len(IDS), IDS, ["payer"] * len(IDS))
    hedges = terms_table(Portfolio(["H"], [jl.Swaption(2.0, 7.0, 0.04125)], [""], ["payer"]))
    return calibrate.Risk(
        fit=fit,
        trades=trades,
        parameters=by_bucket(["kappa"], 1),
        warnings=(),
        marks=True,
        skipped=(),
        terms=terms_table(held),
        hedges=hedges.assign(notional=-5e6, vega=-1500.0, delta=20.0),
        hedged=pd.DataFrame({"before": [900.0], "after": [0.0]}, pd.Index(["delta"], name="measure")),
        _times=source.times,
        _labels={"book": ["A", "B"] * (len(IDS) // 2)},
        _conventions=fit.market.conventions,
        **tables,
    )


def risk_page(result: calibrate.Risk) -> str:
    return risk_report.report(result, result._conventions)


def explanation_page() -> str:
    """Delta explains 99% of each trade's profit."""
    pnl = np.array(PRICES)
    trades = pd.DataFrame({"id": IDS, "before": 0.0, "after": pnl, "cash_flow": 0.0, "pnl": pnl})
    trades = trades.assign(**dict.fromkeys(CAUSES, 0.0) | {"delta": 0.99 * pnl, "unexplained": 0.01 * pnl})
    inputs = pd.DataFrame({"input": ["swap 5Y"], "move_bp": 1.0, "delta": 2.0, "pnl": 2.0})
    quotes = pd.DataFrame({"quote": ["cap 5Y ATM"], "move_bp": 1.0, "vega": 2.0, "pnl": 2.0})
    return explain_report.report(Explanation("Profit and loss", trades, None, inputs, quotes, ()))
