"""The commands, and the one place where errors become messages and exit statuses."""

import importlib.metadata
import os
import sys
from typing import Annotated

import typer

from .._errors import InputError
from .._runtime import configure
from .batch import batch
from .calibrate import calibrate
from .check import check
from .exposure import exposure
from .history import backtest, var
from .terminal import tell
from .trades import explain, price, risk

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (check, calibrate, price, risk, explain, exposure, var, backtest, batch):
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"jaxlibor {importlib.metadata.version('jaxlibor')}")
        raise typer.Exit


@app.callback()
def _before(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Calibrate the Wishart Libor model to caps and swaptions, and price and risk trades on the fit."""
    configure()


def run(arguments: list[str]) -> int:
    try:
        app(arguments, prog_name="jaxlibor")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return 130
    except InputError as error:
        for line in str(error).split("\n"):
            tell(f"error: {line}")
        return 2
    except Exception as error:
        if os.environ.get("JAXLIBOR_TRACEBACK"):
            raise
        hint = "" if isinstance(error, OSError) else " (JAXLIBOR_TRACEBACK=1 shows where)"
        print(f"error: {type(error).__name__}: {error}{hint}", file=sys.stderr)
        return 1
    return 0
