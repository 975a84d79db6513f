"""The results of a benchmark or a sweep."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from specshare_baselines._basics.report import Report, Reported, Table
from specshare_env import SpecShareError
from specshare_training._basics.storage import PathLike, read_versioned
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.results import ranking
from specshare_training._benchmark.results.published import published_beside
from specshare_training._benchmark.results.summary import summarise

RESULTS_FILE = "results.json"
_ERRORS_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Results(Reported):
    """All as JSON data. Printing it shows the ranking.

    Attributes:
        suite: the benchmark suite's id; None for a sweep.
        records: one for each finished job: its entry, task, settings, result and learning curve.
        summary: the mean and the interquartile mean over seeds, for each entry, metric and task.
        failures: the jobs that failed, each with its error. Running again retries them.
        scenarios: the keys of each scenario, by name.
        reused: jobs found already done. stale: saved jobs of other settings, code or package
            versions, kept but left out.
        reused_jobs: each of the reused jobs, with the time at which it was `saved`.
    """

    suite: str | None
    summary: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    scenarios: dict[str, Any]
    records: list[dict[str, Any]]
    reused: int
    stale: int
    reused_jobs: list[dict[str, Any]] = field(default_factory=list)

    def __report__(self) -> Report:
        return Report("", [*_titled(rankings(self) or by_task(self)), *failure_lines(self)])


def runs_of(results: Results) -> list[Record]:
    """The record of every job, including those that failed."""
    return [Record.from_json(data) for data in (*results.records, *results.failures)]


def _with_published(results: Results) -> tuple[list[Record], ranking.Summary]:
    runs = runs_of(results)
    published = published_beside(runs, results.scenarios)
    return runs + published, summarise(runs, results.suite is None) + summarise(published)


def rankings(results: Results) -> dict[str, ranking.Table]:
    return ranking.rankings(*_with_published(results))


def by_task(results: Results) -> dict[str, ranking.Table]:
    return ranking.by_task(runs_of(results), results.summary)


def cell_note(results: Results) -> str:
    return ranking.cell_note(*_with_published(results), results.suite is None)


def _titled(tables: dict[str, ranking.Table]) -> list[str | Table]:
    return [part for title, rows in tables.items() for part in (title, Table(rows))]


def full_report(results: Results) -> Report:
    return Report("", [*_titled(rankings(results) | by_task(results)), cell_note(results)])


def failure_lines(results: Results) -> list[str]:
    """One line for each error, however many jobs it stopped."""
    by_error: dict[str, list[Record]] = {}
    for run in runs_of(results):
        if run.error:
            by_error.setdefault(run.error, []).append(run)

    lines = []
    for error, (first, *others) in by_error.items():
        which = f"{first.entry} on {first.scenario}, seed {first.seed}"
        if others:
            which += f", and {len(others)} more"
        lines.append(f"Failed: {which}: {error}")
    return lines[:_ERRORS_SHOWN]


def load_results(path: PathLike) -> Results:
    """Open the results of a benchmark or a sweep, from any release.

    Args:
        path: a `results.json`, or the folder that holds one.

    Returns:
        Its records and their summary.
    """
    path = Path(path)
    data = read_versioned(path / RESULTS_FILE if path.is_dir() else path, "results")
    data.setdefault("reused_jobs", [])  # New in version 3.
    try:
        return Results(**{part.name: data[part.name] for part in fields(Results)})
    except KeyError as error:
        raise SpecShareError(f"{path} is damaged: it lacks {error}. Make it again.") from None
