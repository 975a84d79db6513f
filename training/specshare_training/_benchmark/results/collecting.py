"""Running a list of jobs, and collecting their results."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from specshare_baselines import FinitePolicy
from specshare_env import Scenario, SpecShareWarning
from specshare_training._basics import storage
from specshare_training._benchmark.jobs.job import Job
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.jobs.runner import run_jobs
from specshare_training._benchmark.jobs.store import one_run
from specshare_training._benchmark.results.files import FILES, write_results
from specshare_training._benchmark.results.results import (
    Results,
    failure_lines,
)
from specshare_training._benchmark.results.summary import summarise
from specshare_training._evaluation.cross_play import efficiency_among


class FailedJobsWarning(SpecShareWarning):
    """Some jobs of a benchmark or a sweep raised an error."""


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
    """Run the jobs, and write the results' files."""
    with one_run(out, overwrite, reuse, FILES) as store:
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
            "Some jobs failed. `Results.failures` lists all of them.",
            *failure_lines(results),
        ]
        warnings.warn("\n".join(lines), FailedJobsWarning, stacklevel=3)
    return results
