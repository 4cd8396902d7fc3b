"""`jaxlibor batch`."""

import sys
from pathlib import Path
from typing import Annotated

import jax
from typer import Argument, Exit, Option

from .._batch import run_batch
from .._output import to_csv
from . import options as o
from .terminal import tell, working


def batch(
    markets: Annotated[list[Path], Argument(help="Market folders. A history gives one fit per date.")],
    out: Annotated[Path, o.text("The folder for the fits, summary.csv and report.html.", "DIR")],
    scheduler: Annotated[str | None, o.text("A running Dask scheduler to use.", "ADDRESS")] = None,
    workers: Annotated[int | None, o.text("The size of the local cluster.", "N")] = None,
    chain: Annotated[bool, Option("--chain", help="Start and anchor each date at the one before.")] = False,
    min_expiry: o.MinExpiry = None,
    max_maturity: o.MaxMaturity = None,
    max_offset: o.MaxOffset = None,
    model: o.Model = None,
    driver: o.Driver = None,
    dim: o.Dim = None,
    blocks: o.Blocks = None,
    correlations: o.Correlations = None,
    horizon: o.Horizon = None,
    optimizer: o.Optimizer = "gauss-newton",
    freeze: o.Freeze = None,
    seed: o.Seed = 0,
    starts: o.Starts = 1,
    max_steps: o.MaxSteps = 1000,
    start: o.Start = None,
    anchor: o.Anchor = None,
) -> None:
    """Fit many markets or dates at once."""
    # This process only reads and saves. It leaves any GPU to the workers, which do not inherit this.
    jax.config.update("jax_platforms", "cpu")
    options = o.limits(horizon, min_expiry, max_maturity, max_offset)
    options |= {
        "model": model,
        "driver": driver,
        "dim": dim,
        "blocks": blocks,
        "correlations": correlations,
        "freeze": o.frozen(freeze) or None,
        "start": start,
        "anchor": anchor,
    }
    options |= {"optimizer": optimizer, "seed": seed, "starts": starts, "max_steps": max_steps}
    o.repeat_warnings(start, anchor)

    def progress(done: int, total: int, name: str, state: str) -> None:
        update(f"{done} of {total}")
        if name:
            tell(f"[{done}/{total}] {name}: {state.replace('_', ' ')}")

    with working("Fitting") as update:
        summary = run_batch(
            markets,
            out,
            scheduler=scheduler,
            workers=workers,
            chain=chain,
            options=options,
            progress=progress,
        )
    sys.stdout.write(to_csv(summary))
    for row in summary[summary["message"] != ""].itertuples():
        tell(f"{'error' if row.status == 'failed' else 'warning'}: {row.market!s}: {row.message!s}")
    if (summary["status"] == "failed").any():
        raise Exit(1)
