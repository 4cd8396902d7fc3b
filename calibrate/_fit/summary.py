"""A fit in a few lines and small tables, for the terminal and the report alike."""

import numpy as np
import pandas as pd

from .result import Calibration


def headline(fit: Calibration) -> str:
    doubts = "Not converged. " * (not fit.converged) + "Poor fit. " * fit._is_poor
    state = f", {fit.message}" if fit.converged else ""
    return f"{doubts}Fitted {fit._title()} to {len(fit._fitted):,} quotes: RMSE {fit.rmse_bp:.3f} bp{state}."


def errors_by_instrument(fit: Calibration) -> pd.DataFrame:
    errors = fit._fitted["error_bp"].groupby(fit.market.quotes["instrument"])
    summary = errors.agg(
        quotes="size", rmse_bp=lambda e: np.sqrt(np.mean(e**2)), worst_bp=lambda e: e[e.abs().idxmax()]
    )
    return summary.reset_index()


def statuses(fit: Calibration) -> pd.DataFrame:
    return fit.table["status"].value_counts().rename("rows").reset_index()


def worst_quotes(fit: Calibration, count: int) -> pd.DataFrame:
    worst = fit._fitted.loc[fit._fitted["error_bp"].abs().nlargest(count).index]
    return pd.DataFrame(
        {
            "quote": fit.market.quotes["label"][worst.index],
            "market_bp": worst["market_vol_bp"],
            "model_bp": worst["model_vol_bp"],
            "error_bp": worst["error_bp"],
        }
    )
