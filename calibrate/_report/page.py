"""The pieces that every report is made of. Jinja escapes all text, so a user's text stays text."""

import base64
import io
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from .._labels import years
from .._market import Conventions

# Red means a number below zero, and nothing else. Amber asks for attention.
BLUE, RED, AMBER, GREY, INK = "#1f5fa8", "#c0392b", "#c98a00", "#777777", "#1c2330"
# For several lines on one chart. Matplotlib's own cycle has a red.
LINES = (BLUE, "#2e8b57", "#7b52ab", "#17a2b8", INK, "#8c9a1e", "#8fb8e8", GREY, "#7a5c3a", "#8fd0a8")
_MOST_CELLS = 45


def stamp(conventions: Conventions) -> str:
    """What heads a page."""
    currency = " ".join(filter(None, (conventions.currency or "No currency given", conventions.index)))
    return f"{currency} · {conventions.date or 'no date given'}"


def picture(figure: Figure) -> str:
    """The figure as the source of an image."""
    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxlibor"}):
        FigureCanvasSVG(figure).print_svg(
            buffer, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def heat_map(
    title: str, grid: pd.DataFrame, spec: str, limit: float | None = None, totals: bool = False
) -> dict[str, Any]:
    """A table shaded blue above zero and red below. Its axes' names label the corner."""
    values = grid.to_numpy(dtype=float)
    limit = limit or float(np.nanmax(np.abs(values), initial=0.0)) or 1.0

    def cell(value: float) -> tuple[str, str]:
        if np.isnan(value):
            return "", "transparent"
        colour = "214,69,52" if value < 0 else "49,116,199"
        return format(
            value, spec
        ), f"rgba({colour},{0.7 * (abs(value) / limit if abs(value) < limit else 1):.2f})"

    across, down = np.nansum(values, axis=1), np.nansum(values, axis=0)
    return {
        "title": title,
        "corner": f"{grid.index.name} \\ {grid.columns.name}" if grid.index.name else "",
        "columns": list(grid.columns),
        "rows": [
            (name, [cell(value) for value in row], format(total, spec))
            for name, row, total in zip(grid.index, values, across, strict=True)
        ],
        "totals": [format(total, spec) for total in (*down, down.sum())] if totals else None,
    }


def coarsened(values: pd.Series) -> pd.Series:
    """Snap to at most a page's width of the values that occur."""
    distinct = np.unique(values)
    if len(distinct) <= _MOST_CELLS:
        return values
    kept = distinct[np.linspace(0, len(distinct) - 1, _MOST_CELLS).astype(int)]
    return pd.Series(kept[np.abs(values.to_numpy()[:, None] - kept).argmin(axis=1)], index=values.index)


def offset_bucket(strike: pd.Series, forward: pd.Series) -> pd.Series:
    """The nearest usual distance from the money, in bp."""
    usual = np.array([10, 25, 50, 100, 150, 200, 300, 400, 600, 1000])
    usual = np.concatenate([-usual[::-1], [0], usual])
    offset = 1e4 * (strike - forward).to_numpy()
    return pd.Series(usual[np.abs(offset[:, None] - usual).argmin(axis=1)], index=strike.index)


def grid(values: pd.Series, rows: pd.Series, columns: pd.Series, how: str) -> pd.DataFrame:
    """`values` summarised by two named series. One named "bp from ATM" holds offsets; any other, times."""
    table = values.groupby([coarsened(rows), coarsened(columns)]).agg(how).unstack()
    return table.rename(index=years, columns="{:+d}".format if columns.name == "bp from ATM" else years)


def table(frame: pd.DataFrame, **specs: str) -> dict[str, Any]:
    """Numeric columns are formatted by the spec of their name, if there is one."""
    numeric = [pd.api.types.is_numeric_dtype(frame[name]) for name in frame]

    def text(name: str, value: Any, is_number: bool) -> str:
        return "" if pd.isna(value) else format(value, specs.get(name, ",.6g")) if is_number else str(value)

    rows = [list(map(text, frame.columns, row, numeric)) for row in frame.itertuples(index=False)]
    return {"columns": [str(name).replace("_", " ") for name in frame], "numeric": numeric, "rows": rows}


def spec_for(values: Any) -> str:
    """Four significant figures for the largest value, and the same places for the rest."""
    sizes = np.abs(np.asarray(values, dtype=float))
    top = np.max(sizes, initial=0.0, where=np.isfinite(sizes))
    return f"z,.{int(np.clip(3 - np.floor(np.log10(top)), 0, 12)) if top else 0}f"


def amounts(frame: pd.DataFrame, **specs: str) -> dict[str, Any]:
    """A `table` in which each numeric column has its own number of places, unless it has a spec."""
    return table(
        frame, **{str(name): spec_for(frame[name]) for name in frame.select_dtypes("number")} | specs
    )


def largest(frame: pd.DataFrame, column: str, count: int) -> pd.DataFrame:
    """By size, whatever the sign. A value that is not a number comes first, so that it is seen."""
    return frame.loc[frame[column].abs().fillna(np.inf).nlargest(count).index]


def render(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(**content)
