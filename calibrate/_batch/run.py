"""`run_batch`: read each market here, fit it on a worker, and save it here."""

import inspect
import os
import pickle
import queue
import uuid
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxlibor.extend import require_float64

from .._api import fit, load
from .._errors import InputError
from .._fit import bulk
from .._fit.descend import OPTIMIZERS
from .._fit.families import check_choice, checked_kind
from .._folder import FIT_FILES, check_folder, write_folder
from .._output import to_csv
from .._readers import read_correlations
from .cluster import connect, require_dask
from .plan import PARAMETERS, REPORT, SUMMARY, Job, chains, plan
from .record import Record, fingerprint
from .worker import ROLES, Outcome, failure, fit_markets

# Called with the number done, the total, and the latest market's name and status, or "unchanged".
Progress = Callable[[int, int, str, str], None]


class _Step(NamedTuple):
    """The job at the head of a chain, with the model.json of the fits that it starts from and stays near."""

    jobs: deque[Job]
    earlier: dict[str, str]


class _Due(NamedTuple):
    """A step that needs a worker, with its pickled market and the fingerprint of its inputs."""

    step: _Step
    market: bytes
    inputs: str


class _Batch:
    def __init__(self, jobs: list[Job], out: Path, options: dict[str, Any], progress: Progress | None):
        self.jobs, self.out, self.options, self.progress = jobs, out, options, progress
        self.record = Record(out)
        self.outcomes: dict[str, Outcome] = {}
        self.ready: deque[_Step] = deque()

    def finish(self, step: _Step, outcome: Outcome, files: dict[str, str], shown: str = "") -> None:
        """After a failure the chain goes on from the last good fit."""
        job = step.jobs.popleft()
        self.outcomes[job.name] = outcome
        if step.jobs:
            self.ready.append(
                step._replace(earlier=dict.fromkeys(ROLES, files["model.json"])) if files else step
            )
        if self.progress:
            self.progress(len(self.outcomes), len(self.jobs), job.name, shown or outcome.status)

    def prepare(self, step: _Step) -> _Due | None:
        """None if the job is settled without a worker."""
        try:
            check_folder(self.out / step.jobs[0].name, FIT_FILES)
            market = step.jobs[0].read()
        except InputError as error:
            self.finish(step, Outcome("failed", str(error)), {})
            return None
        inputs = fingerprint(market, self.options, step.earlier)
        if done := self.record.finished(step.jobs[0].name, inputs):
            self.finish(step, *done, "unchanged")
            return None
        return _Due(step, pickle.dumps(market), inputs)

    def take(self, most: int) -> list[_Due]:
        due: list[_Due] = []
        while self.ready and len(due) < most:
            if (prepared := self.prepare(self.ready.popleft())) is not None:
                due.append(prepared)
        return due

    def collect(self, due: list[_Due], future: Any) -> None:
        for index, (step, _, inputs) in enumerate(due):
            name = step.jobs[0].name
            try:
                outcome, files = future.result()[index]
                if files:
                    write_folder(self.out / name, files)
                    self.record.add(name, inputs, outcome, files)
            except Exception as error:  # Whatever one market does to its workers, the others go on.
                outcome, files = failure(error)
            self.finish(step, outcome, files)

    def run(self, scheduler: str | None, workers: int | None) -> None:
        """Keep every worker busy, with few markets in memory. No cluster starts until a fit needs one."""
        arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[str, tuple[list[_Due], Any]] = {}
        with ExitStack() as stack:
            client, room, at_once = None, 1, 1
            while self.ready or running:
                if not self.ready or len(running) >= room:
                    self.collect(*running.pop(arrived.get().key))
                elif due := self.take(at_once):
                    if client is None:
                        client = stack.enter_context(connect(scheduler, workers, 1 + len(self.ready)))
                        at_once = min(client.run(bulk.capacity, on_error="ignore").values(), default=1)
                        due += self.take(at_once - 1)
                    markets, key = (
                        [(one.market, one.step.earlier) for one in due],
                        f"jaxlibor-{uuid.uuid4().hex}",
                    )
                    running[key] = due, (future := client.submit(fit_markets, markets, self.options, key=key))
                    future.add_done_callback(arrived.put)
                if client and client.status == "running":
                    room = 2 * max(sum(client.nthreads().values()), 1)


def _check_options(options: dict[str, Any]) -> None:
    """A mistake that would fail every market is bad input, found before any work is done."""
    if unknown := options.keys() - (inspect.signature(fit).parameters.keys() - {"market", "progress"}):
        raise InputError(f"{min(unknown)!r} is not an option of a fit in a batch")
    checked_kind({name: options.get(name) for name in ("model", "driver", "dim", "blocks")})
    if isinstance(optimizer := options.get("optimizer"), str):
        check_choice("optimizer", optimizer, OPTIMIZERS)


def _model_json(folder: str | os.PathLike[str]) -> str:
    load(folder)
    path = Path(folder)
    return (path if path.is_file() else path / "model.json").read_text(encoding="utf-8")


def run_batch(
    markets: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    chain: bool = False,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Fit many markets into folders of their names under `out`, and return the summary.

    A market that fails is listed with its cause, and the others go on. A fit whose inputs and files are
    unchanged since an earlier run is kept.

    Args:
        markets: Market folders. A history whose market.json names no date gives one fit per date.
        scheduler: The address of a Dask scheduler. By default, a local one with `workers` processes.
        chain: Start each date from the one before in its currency and index, and anchor it there.
        options: Keyword arguments of `fit`, with `start` and `anchor` as folders. In a chain those two apply
            to the first date.
    """
    require_float64()
    require_dask()
    options = {name: value for name, value in (options or {}).items() if value is not None}
    _check_options(options)
    if "correlations" in options:
        # Workers may not see the file.
        options["correlations"] = read_correlations(options["correlations"])
    if workers is not None and (workers < 1 or scheduler is not None):
        raise InputError(
            f"--workers sizes the local cluster: it must be positive, with no --scheduler; got {workers}"
        )
    earlier = {role: _model_json(options.pop(role)) for role in ROLES if role in options}
    check_folder(out, (REPORT, PARAMETERS, SUMMARY))
    folder = Path(out).resolve()
    jobs = plan([markets] if isinstance(markets, str | os.PathLike) else markets, folder)

    batch = _Batch(jobs, folder, options, progress)
    batch.ready.extend(_Step(deque(sequence), earlier) for sequence in chains(jobs, chain))
    if progress:
        progress(0, len(jobs), "", "")
    batch.run(scheduler, workers)

    from .report import report  # Matplotlib is slow to import, and the command line imports this module.

    outcomes = [batch.outcomes[job.name] for job in jobs]
    names = {"market": [job.name for job in jobs]}
    summary = pd.DataFrame(
        names | {c: [getattr(o, c) for o in outcomes] for c in ("status", "rmse_bp", "message")}
    )
    summary = summary.astype({"rmse_bp": float})
    labels = pd.DataFrame(
        names | {"series": [job.series for job in jobs], "date": [job.date for job in jobs]}
    )
    parameters = pd.DataFrame([outcome.parameters or {} for outcome in outcomes])
    files = {
        REPORT: report(summary, labels, parameters, chain),
        PARAMETERS: to_csv(labels.join(parameters)),
        SUMMARY: to_csv(summary),
    }
    write_folder(folder, files)
    return summary
