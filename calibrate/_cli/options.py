"""Options that several commands share, and the parsing of their text."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .._api import load
from .._errors import InputError
from .._text import Style, at, rate, tenors
from .terminal import warn


def text(help: str, metavar: str, *flags: str) -> Any:
    return Option(*flags, help=help, metavar=metavar, show_default=False)


MinExpiry = Annotated[str | None, text("Leave out quotes that expire sooner, such as 1Y.", "TENOR")]
MaxMaturity = Annotated[str | None, text("Leave out quotes that end later, such as 20Y.", "TENOR")]
MaxOffset = Annotated[str | None, text("Leave out strikes further from the money, such as 200bp.", "RATE")]
Model = Annotated[str | None, text("cube (default), smile, shifted or paper.", "NAME")]
Driver = Annotated[str | None, text("wishart or jumps, for smile (implied), shifted or paper.", "NAME")]
Dim = Annotated[int | None, text("The size of the state of smile (implied), shifted or paper.", "N")]
Blocks = Annotated[str | None, text("The cube model's block sizes; 2+1+1 by default.", "SIZES")]
Correlations = Annotated[Path | None, text("Swap rate correlations for the cube model to follow.", "FILE")]
Horizon = Annotated[str | None, text("The model's last date; for cube, the curve's end by default.", "TENOR")]
Optimizer = Annotated[str, text("gauss-newton (default), lm, lbfgs or adam.", "NAME")]
Freeze = Annotated[
    list[str] | None, text("Hold a parameter: kappa at its start, or kappa=2. Repeatable.", "NAME[=VALUE]")
]
Seed = Annotated[int, text("Picks the further starts of --starts; 0 by default.", "N")]
Starts = Annotated[int, text("Descend from this many starts at once and keep the best.", "N")]
MaxSteps = Annotated[int, text("The most steps to take; 1000 by default.", "N")]
Start = Annotated[Path | None, text("Start from this fit, with its anchor, horizon and knots.", "FIT")]
Anchor = Annotated[Path | None, text("Stay near this fit unless the quotes demand otherwise.", "FIT")]


def in_years(value: str | None, flag: str) -> float | None:
    with at(flag):
        return None if value is None else tenors.tenor(value, "value").years


def as_rate(value: str | None, flag: str) -> float | None:
    with at(flag):
        return None if value is None else rate(value, Style(), "value")


def frozen(texts: list[str] | None) -> dict[str, Any]:
    """The `freeze` of `fit`. A value is a number, or a matrix such as [[1,0],[0,2]]."""
    values = {}
    for given in texts or ():
        name, equals, value = given.partition("=")
        try:
            values[name.strip()] = json.loads(value) if equals else None
        except ValueError:
            raise InputError(
                f"--freeze takes a name, kappa=2.5 or Q=[[0.1,0],[0,0.2]]; got {given!r}"
            ) from None
    return values


def repeat_warnings(*earlier: Path | None) -> None:
    """Those of the fits that a new one starts from or stays near."""
    for folder in dict.fromkeys(filter(None, earlier)):
        warn(f"{folder}: {warning}" for warning in load(folder)._all_warnings)


def limits(
    horizon: str | None, min_expiry: str | None, max_maturity: str | None, max_offset: str | None
) -> dict[str, Any]:
    """Those arguments of `fit`."""
    return {
        "horizon": in_years(horizon, "--horizon"),
        "min_expiry": in_years(min_expiry, "--min-expiry"),
        "max_maturity": in_years(max_maturity, "--max-maturity"),
        "max_offset": as_rate(max_offset, "--max-offset"),
    }
