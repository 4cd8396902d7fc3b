"""Which fits a batch consists of, and in what order."""

import datetime
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._errors import InputError
from .._market import Market
from .._readers import MarketFiles

SUMMARY, PARAMETERS, REPORT, RECORD = "summary.csv", "parameters.csv", "report.html", "batch.jsonl"


@dataclass(frozen=True, eq=False)
class Job:
    """One fit. A `series` is one currency and index: what a chain runs through, and a plot joins up."""

    name: str
    folder: Path
    series: str = ""
    date: datetime.date | None = None
    # The files of a history, which its dates share. Others are read again when due, to bound memory.
    history: MarketFiles | None = None

    def read(self) -> Market:
        return self.history.market(self.date) if self.history else MarketFiles(self.folder).market()


def _jobs(folder: Path) -> list[Job]:
    name = Path(os.path.abspath(folder)).name
    try:
        files = MarketFiles(folder)
        dates = files.dates
    except InputError:
        return [Job(name, folder)]  # Reading it again, when it is due, reports the cause.
    conventions = files.conventions
    series = f"{conventions.currency} {conventions.index}".strip().upper()
    if conventions.today is None and len(dates) > 1:
        return [Job(f"{name}_{date}", folder, series, date, files) for date in dates]
    return [Job(name, folder, series, conventions.today or next(iter(dates), None))]


def plan(markets: Sequence[str | os.PathLike[str]], out: Path) -> list[Job]:
    """One job per market, or per date where market.json leaves a history's date open."""
    folders = {Path(market).resolve(): Path(market) for market in markets}
    if not folders:
        raise InputError("a batch needs at least one market")
    jobs = [job for folder in folders.values() for job in _jobs(folder)]
    taken = dict.fromkeys((SUMMARY, PARAMETERS, REPORT, RECORD, ""), "the batch's own file")
    for job in jobs:
        # Some file systems ignore case.
        if (name := job.name.casefold()) in taken:
            raise InputError(
                f"{job.folder}: its fit would be {out / job.name}, as is {taken[name]}; rename it"
            )
        taken[name] = f"that of {job.folder}"
        if (out / job.name).resolve() in folders:
            raise InputError(f"{job.folder}: its fit would replace a market; choose another folder for --out")
    return jobs


def chains(jobs: list[Job], chain: bool) -> list[list[Job]]:
    """The sequences that can run side by side. A chain runs by date, or as given if a date is missing."""
    if not chain:
        return [[job] for job in jobs]
    series: dict[str, list[Job]] = {}
    for job in jobs:
        series.setdefault(job.series, []).append(job)
    return [
        sorted(group, key=lambda job: str(job.date)) if all(job.date for job in group) else group
        for group in series.values()
    ]
