"""Running jobs so that an interruption loses only the steps under way."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial
from typing import Any

from specshare_env._basics.errors import SpecShareError, SpecShareWarning, check_whole
from specshare_training._benchmark.jobs.factory import Factory
from specshare_training._benchmark.jobs.job import Job, Step
from specshare_training._benchmark.jobs.provenance import still_true
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.jobs.store import JobStore
from specshare_training._benchmark.jobs.workers import Workers

_MOST_TASKS_NAMED = 12


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def warnings_of(records: Sequence[Record]) -> list[str]:
    found = (f"{record.entry}: {warning}" for record in records for warning in record.warnings)
    return list(dict.fromkeys(found))


def reuse_in_words(reused: Sequence[Record]) -> Iterator[str]:
    """A line for each entry."""
    for entry in dict.fromkeys(job.entry for job in reused):
        own = [job for job in reused if job.entry == entry]
        noun = "jobs" if len(own) > 1 else "job"
        seeds = sorted({job.seed for job in own})

        times = sorted({str(job.saved) for job in own})
        period = times[0] if len(times) == 1 else f"{times[0]} to {times[-1]}"

        tasks = sorted({job.scenario for job in own})
        named = ", ".join(tasks[:_MOST_TASKS_NAMED])
        if len(tasks) > _MOST_TASKS_NAMED:
            named += " and more"
        yield (
            f"Reused {len(own)} saved {noun} of {entry}, from {period}: {named}; "
            f"seeds {seeds}. --overwrite runs them again."
        )


def _with_kept_count(job: Job, store: JobStore | None) -> Job:
    """Keep the slot count of a user's entry across restarts, since it may load a checkpoint.

    The built-in learners keep nothing from an interrupted training.
    """
    if store and job.task.budget and isinstance(job.entry, Factory):
        return replace(job, entry=replace(job.entry, kept_count=store.keep_count(job)))
    return job


def _tell_reuse(store: JobStore, reused: Sequence[Record], total: int) -> None:
    entries = [job for job in reused if not job.reference]
    lines = [f"Reusing {len(reused)} of {total} jobs.", *reuse_in_words(entries)]
    if store.passed_over:
        lines.append(
            f"{store.passed_over} saved jobs of your entries run again, because files "
            "that they read may have changed. In a benchmark, --reuse (reuse=True in Python) keeps "
            "them."
        )
    for line in lines:
        logging.getLogger("specshare").warning(line)


def _finish(
    by_name: dict[str, Job],
    state: dict[str, Step],
    pool: Workers,
    store: JobStore | None,
    report: Callable[[int, int], None],
) -> None:
    """Run steps until `state` holds a record for every job."""
    waiting = deque(name for name in by_name if not state.get(name, Step()).record)
    running: dict[Future[Step], str] = {}
    ended = len(by_name) - len(waiting)
    report(ended, len(by_name))

    while waiting or running:
        if waiting and len(running) < pool.count:
            name = waiting.popleft()
            job = _with_kept_count(by_name[name], store)
            trained = state.get(name, Step()).files
            running[pool.submit(job, trained)] = name

        can_start_more = waiting and len(running) < pool.count
        timeout = 0 if can_start_more else None
        for future in wait(running, timeout, FIRST_COMPLETED).done:
            name = running.pop(future)
            done = future.result()
            if done.error:
                done = Step(Record(**by_name[name].describe(), error=done.error))
            elif store:
                store.save(by_name[name], done)

            if done.record:
                state[name] = Step(done.record)  # Its files can go.
                ended += 1
                report(ended, len(by_name))
            else:  # It is trained, and its scoring comes next.
                state[name] = done
                waiting.appendleft(name)


def run_jobs(
    jobs: Sequence[Job],
    store: JobStore | None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Record]:
    """Return each job's record. Run those that the store lacks, and save each as it ends."""
    count = check_whole("workers", _cores() if workers is None else workers)
    by_name = {job.name: job for job in jobs}
    report = progress or (lambda done, total: None)

    with Workers(count if len(by_name) > 1 else 1, scheduler) as pool:
        state = store.load(by_name, partial(pool.ask, still_true)) if store else {}
        if store:
            reused = [done.record for done in state.values() if done.record]
            _tell_reuse(store, reused, len(by_name))
        _finish(by_name, state, pool, store, report)

    records = [record for job in jobs if (record := state[job.name].record)]
    for warning in warnings_of(records):
        warnings.warn(warning, SpecShareWarning, stacklevel=2)
    return records


def records_of(jobs: Sequence[Job], store: JobStore | None, **options: Any) -> list[dict[str, Any]]:
    """Each job's stored record, for a study that needs all. `options` are those of `run_jobs`."""
    records = run_jobs(jobs, store, **options)
    for record in records:
        if record.error:
            message = f"{record.entry} failed on {record.scenario}: {record.error}"
            if store:
                message += f" The finished ones are kept in {store.folder}."
            raise SpecShareError(message)
    return [record.to_json() for record in records]
