"""Running a list of jobs, and writing their results as JSON, CSV and a page."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from specshare_baselines import FinitePolicy
from specshare_baselines._agents.teams.cross_play import efficiency_among
from specshare_baselines._basics.files import write_file
from specshare_env import Scenario, SpecShareWarning
from specshare_training._basics import storage
from specshare_training._benchmark.jobs.job import Job
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.jobs.runner import run_jobs
from specshare_training._benchmark.jobs.store import one_run
from specshare_training._benchmark.results.page import report_html
from specshare_training._benchmark.results.results import (
    RESULTS_FILE,
    Results,
    failure_lines,
    runs_of,
)
from specshare_training._benchmark.results.summary import metrics_of, summarise

_TABLE_FILE = "results.csv"
_PAGE_FILE = "report.html"
_FILES = (RESULTS_FILE, _TABLE_FILE, _PAGE_FILE)
_ABOUT = ("track", "entry", "scenario", "user", "opponents", "seed")


class FailedJobsWarning(SpecShareWarning):
    """Some jobs of a benchmark or a sweep raised an error."""


def _gains(result: dict[str, Any]) -> dict[str, float]:
    """A deviator's gain and the best constant's, and the ends of the intervals that exist."""
    names = ("gain", "constant_gain")
    values = {name: result[name] for name in names if result.get(name) is not None}
    intervals = {"gain": result["gain_interval"], "certified_gain": result["certified_gain"]}
    for name, interval in intervals.items():
        if interval:
            low, high = interval
            values[f"{name}_low"] = low
            values[f"{name}_high"] = high
    return values


def _tidy(results: Results) -> list[dict[str, Any]]:
    """One number a row."""
    rows = []
    for record in runs_of(results):
        about = {key: getattr(record, key) for key in _ABOUT}
        result = record.result
        values = metrics_of(record)
        if values and record.user is not None:
            values |= _gains(result)
        for metric, value in values.items():
            note = result["nash_conv_kind"] if metric == "nash_conv" else ""
            rows.append(about | {"metric": metric, "value": value, "note": note})
    return rows


def _with_cross_play(records: list[Record], scenarios: dict[str, Scenario]) -> list[Record]:
    """Replace each run's tables by its efficiency among users from the entry's other seeds."""
    seeds = defaultdict(list)
    for place, record in enumerate(records):
        if record.tables:
            seeds[record.entry, record.scenario].append(place)

    efficiency = {}
    for (_, name), places in seeds.items():
        first = records[places[0]]
        if first.reference:  # It is the same with every seed.
            efficiency[places[0]] = first.result["efficiency"]
        elif len(places) > 1:
            policies = [FinitePolicy(**records[place].tables) for place in places]
            efficiency.update(zip(places, efficiency_among(scenarios[name], policies), strict=True))
    return [
        replace(record, tables=None, cross_play=efficiency.get(place), saved=None)
        for place, record in enumerate(records)
    ]


def write_results(results: Results, folder: Path) -> None:
    storage.write_versioned(folder / RESULTS_FILE, "results", asdict(results), indent=None)
    write_file(folder / _TABLE_FILE, storage.csv_text(_tidy(results)))
    write_file(folder / _PAGE_FILE, report_html(results))


def collect(
    jobs: Sequence[Job],
    suite: str | None,
    out: storage.PathLike | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
    reuse: bool = False,
) -> Results:
    """Run the jobs, and write the three files."""
    with one_run(out, overwrite, reuse, _FILES) as store:
        distinct = list({job.name: job for job in jobs}.values())
        found = run_jobs(distinct, store, workers, scheduler, progress)
        both = list(zip(distinct, found, strict=True))
        reused = [job.describe() | {"saved": run.saved} for job, run in both if run.saved]
        scenarios = {job.task.scenario.name: job.task.scenario for job in jobs}
        records = _with_cross_play(found, scenarios)
        results = Results(
            suite=suite,
            summary=summarise(records, is_drawn=suite is None),
            failures=[job.describe() | {"error": run.error} for job, run in both if run.error],
            scenarios={name: storage.plain(one.to_dict()) for name, one in scenarios.items()},
            records=[record.to_json() for record in records if not record.error],
            reused=len(reused),
            reused_jobs=reused,
            stale=store.count_stale() if store else 0,
        )
        if store:
            (store.folder / "jobs").mkdir(exist_ok=True)
            write_results(results, store.folder)
    if results.failures:
        lines = [
            "Some jobs failed, and have no record. All are in the results' `failures`.",
            *failure_lines(results),
        ]
        warnings.warn("\n".join(lines), FailedJobsWarning, stacklevel=3)
    return results
