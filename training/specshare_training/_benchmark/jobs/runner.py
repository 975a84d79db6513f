"""Running jobs so that an interruption loses only the steps under way."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from specshare_env import SpecShareError, SpecShareWarning
from specshare_env._basics.errors import check_whole
from specshare_training._benchmark.jobs.factory import Factory
from specshare_training._benchmark.jobs.job import Job
from specshare_training._benchmark.jobs.provenance import still_true
from specshare_training._benchmark.jobs.store import JobStore
from specshare_training._benchmark.jobs.workers import Done, Workers

_MOST_TASKS_NAMED = 12


class Batch(NamedTuple):
    """Records in the jobs' order, failures, the saved jobs that were reused, and how many
    were left aside."""

    records: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    reused: list[dict[str, Any]]
    stale: int


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def warnings_of(records: Sequence[dict[str, Any]]) -> list[str]:
    found = (
        f"{record['entry']}: {warning}"
        for record in records
        for warning in record.get("warnings", ())
    )
    return list(dict.fromkeys(found))


def reuse_in_words(reused: Sequence[dict[str, Any]]) -> Iterator[str]:
    """A line for each entry."""
    for entry in dict.fromkeys(job["entry"] for job in reused):
        own = [job for job in reused if job["entry"] == entry]
        noun = "jobs" if len(own) > 1 else "job"
        seeds = sorted({job["seed"] for job in own})

        times = sorted({job["saved"] for job in own})
        period = times[0] if len(times) == 1 else f"{times[0]} to {times[-1]}"

        tasks = sorted({job["scenario"] for job in own})
        named = ", ".join(tasks[:_MOST_TASKS_NAMED])
        if len(tasks) > _MOST_TASKS_NAMED:
            named += " and more"
        yield (
            f"Reused {len(own)} saved {noun} of {entry}, from {period}: {named}; "
            f"seeds {seeds}. --overwrite runs them again."
        )


def _with_kept_count(job: Job, store: JobStore | None) -> Job:
    """A factory may resume from checkpoints of its own, so its count must outlive a start. Our
    learners keep nothing from a training that was cut short."""
    if store and job.task.budget and isinstance(job.entry, Factory):
        return replace(job, entry=replace(job.entry, kept_count=store.keep_count(job)))
    return job


def _tell_reuse(store: JobStore, reused: Sequence[dict[str, Any]], total: int) -> None:
    lines = [f"Reusing {len(reused)} of {total} jobs.", *reuse_in_words(reused)]
    if store.passed_over:
        lines.append(
            f"{store.passed_over} saved jobs of your entries run again, since what they read may "
            "have changed. In a benchmark, --reuse (reuse=True in Python) keeps them."
        )
    for line in lines:
        logging.getLogger("specshare").warning(line)


def _finish(
    by_name: dict[str, Job],
    state: dict[str, Done],
    pool: Workers,
    store: JobStore | None,
    report: Callable[[int, int], None],
) -> None:
    """Run steps until `state` holds a record or an error for every job."""
    waiting = deque(name for name in by_name if not state.get(name, Done()).record)
    running: dict[Future[Done], str] = {}
    ended = len(by_name) - len(waiting)
    report(ended, len(by_name))

    while waiting or running:
        if waiting and len(running) < pool.count:
            name = waiting.popleft()
            job = _with_kept_count(by_name[name], store)
            trained = state.get(name, Done()).files
            running[pool.submit(job, trained)] = name

        can_start_more = waiting and len(running) < pool.count
        timeout = 0 if can_start_more else None
        for future in wait(running, timeout, FIRST_COMPLETED).done:
            name = running.pop(future)
            done = future.result()
            if store and not done.error:
                store.save(by_name[name], done)

            if done.record or done.error:
                state[name] = Done(done.record, error=done.error)  # Its files can go.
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
) -> Batch:
    """Run the jobs that the store does not hold yet, and save each as it ends."""
    count = check_whole("workers", _cores() if workers is None else workers)
    by_name = {job.name: job for job in jobs}
    report = progress or (lambda done, total: None)

    with Workers(count if len(by_name) > 1 else 1, scheduler) as pool:
        state = store.load(by_name, partial(pool.ask, still_true)) if store else {}
        reused = [
            by_name[name].describe() | {"saved": store.saved_at[name]}
            for name, done in state.items()
            if store and done.record
        ]
        if store:
            _tell_reuse(store, reused, len(by_name))
        _finish(by_name, state, pool, store, report)

    records = []
    failures = []
    for name, job in by_name.items():
        done = state[name]
        if done.record:
            records.append(done.record)
        if done.error:
            failures.append(job.describe() | {"error": done.error})
    for warning in warnings_of(records):
        warnings.warn(warning, SpecShareWarning, stacklevel=2)
    stale = store.count_stale() if store else 0
    return Batch(records, failures, reused, stale)


def records_of(jobs: Sequence[Job], store: JobStore | None, **options: Any) -> list[dict[str, Any]]:
    """Each job's record, for a study that needs them all. `options` are those of `run_jobs`."""
    batch = run_jobs(jobs, store, **options)
    if batch.failures:
        first = batch.failures[0]
        message = f"{first['entry']} failed on {first['scenario']}: {first['error']}"
        if store:
            message += f" The finished ones are kept in {store.folder}."
        raise SpecShareError(message)

    names = dict.fromkeys(job.name for job in jobs)  # Equal jobs ran once.
    by_name = dict(zip(names, batch.records, strict=True))
    return [by_name[job.name] for job in jobs]
