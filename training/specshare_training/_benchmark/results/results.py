"""The results of a benchmark or a sweep."""

from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from specshare_baselines._basics.report import Report, Reported, Table
from specshare_env import SpecShareError
from specshare_training._basics.storage import PathLike, read_versioned
from specshare_training._benchmark.jobs.record import Record, corrected_result
from specshare_training._benchmark.results import tables
from specshare_training._benchmark.results.leaderboard import Row, leaderboard
from specshare_training._benchmark.results.published import published_beside
from specshare_training._benchmark.results.summary import Summary, summarise

RESULTS_FILE = "results.json"
_ERRORS_SHOWN = 10


@dataclass(frozen=True, repr=False)
class Results(Reported):
    """The results of a benchmark or a sweep, as JSON data. Print them to see the leaderboard.

    Attributes:
        suite: the id of the benchmark suite. None for a sweep, or for tasks that you listed.
        records: one dict for each finished job, with its entry, task, settings, result and curve.
        summary: the mean and the interquartile mean over seeds, for each entry, metric and task.
        failures: the jobs that failed, each with its error. Running again retries them.
        scenarios: the keys of each scenario, by name.
        reused: the number of jobs that were loaded from the output folder.
        stale: the number of saved jobs that were left out, because their settings, code or package
            versions differ.
        reused_jobs: each reused job, with the time at which it was `saved`.
    """

    suite: str | None
    summary: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    scenarios: dict[str, Any]
    records: list[dict[str, Any]]
    reused: int
    stale: int
    reused_jobs: list[dict[str, Any]] = field(default_factory=list)

    @property
    def published(self) -> list[dict[str, Any]]:
        """The records of the published learners' runs on the same tasks, without their curves."""
        return [run.to_json() for run in published_beside(runs_of(self), self.scenarios)]

    @property
    def leaderboard(self) -> list[dict[str, Any]]:
        """One dict for each entry, control and published learner, as in `leaderboard.csv`.

        Keys:
            track, entry: which row this is.
            rank: the place from 1, or None. `unranked` then gives the reason and the remedy.
            source: "this run", "published", "control" or "reference".
            metric, value, low, high: the ranked metric's name, value and 95% interval.
            seeds, tasks, runs, missing: counts. A missing run crashed or was skipped.
            efficiency, nash_conv, nash_conv_kind: on the sharing track, the two means, and whether
                NashConv is exact.
            control, runs_above_control: the strongest control, and the runs that beat it.
            slots, observation, given: the most training slots of a run, what the entry observed,
                and any privileged information.
        """
        return [asdict(row) for row in compared(self).rows]

    def __report__(self) -> Report:
        return Report("", [*report_parts(self), *failure_lines(self)])


class Comparison(NamedTuple):
    """The runs of some results together with the published ones, their summary and leaderboard."""

    runs: list[Record]
    summary: Summary
    rows: list[Row]


def runs_of(results: Results) -> list[Record]:
    """The record of every job, including those that failed."""
    return [Record.from_json(data) for data in (*results.records, *results.failures)]


def compared(results: Results) -> Comparison:
    runs = runs_of(results)
    runs += published_beside(runs, results.scenarios)
    summary = summarise(runs, is_drawn=results.suite is None)
    return Comparison(runs, summary, leaderboard(runs, summary))


def report_parts(results: Results) -> list[str | Table]:
    """The leaderboards. Without a ranked track, each metric by task."""
    runs, summary, rows = compared(results)
    parts: list[str | Table] = []
    for section in tables.leaderboards(rows, summary) or tables.by_task(runs, summary):
        parts += [section.title, Table(section.rows), *section.notes]
    if not parts:
        return ["No job has a result."]
    return parts if rows else [*parts, tables.cell_note(summary, results.suite is None)]


def failure_lines(results: Results) -> list[str]:
    """One line for each error, however many jobs it stopped."""
    by_error: dict[str, list[Record]] = {}
    for job in results.failures:
        by_error.setdefault(job["error"], []).append(Record.from_json(job))

    lines = []
    for error, (first, *others) in by_error.items():
        which = f"{first.entry} on {first.scenario}, seed {first.seed}"
        if others:
            which += f", and {len(others)} more"
        lines.append(f"Failed: {which}: {error}")
    return lines[:_ERRORS_SHOWN]


def load_results(path: PathLike) -> Results:
    """Load the results of a benchmark or a sweep, from any release.

    Earlier releases scored a team by its automaton. Such a record's `nash_conv_kind` is changed to
    "automaton only", and the team is unranked.

    Args:
        path: a `results.json`, or the folder that contains one.

    Returns:
        The records and their summary.
    """
    path = Path(path)
    data = read_versioned(path / RESULTS_FILE if path.is_dir() else path, "results")
    data.setdefault("reused_jobs", [])  # New in version 3.
    try:
        for record in data["records"]:
            record["result"] = corrected_result(record["result"])
        return Results(**{part.name: data[part.name] for part in fields(Results)})
    except KeyError as error:
        raise SpecShareError(f"{path} is damaged: it lacks {error}. Make it again.") from None
