"""Running jobs so that an interruption loses only the steps under way."""

import logging
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from specshare_env import SpecShareError, SpecShareWarning
from specshare_env.internal import check_whole
from specshare_training._jobs.entries import Factory
from specshare_training._jobs.job import Job
from specshare_training._jobs.provenance import still_true
from specshare_training._jobs.store import JobStore
from specshare_training._jobs.workers import Done, Workers


class Batch(NamedTuple):
    """Records in the jobs' order, failures, the saved jobs that were reused, and how many
    were left aside."""

    records: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    reused: list[dict[str, Any]]
    stale: int


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def warnings_of(records: Sequence[dict[str, Any]]) -> list[str]:
    found = (f"{r['entry']}: {doubt}" for r in records for doubt in r.get("warnings", ()))
    return list(dict.fromkeys(found))


def reuse_in_words(reused: Sequence[dict[str, Any]]) -> Iterator[str]:
    """A line for each entry."""
    for entry in dict.fromkeys(job["entry"] for job in reused):
        own = [job for job in reused if job["entry"] == entry]
        tasks, seeds, times = (sorted({j[k] for j in own}) for k in ("scenario", "seed", "saved"))
        yield (
            f"Reused {len(own)} saved job{'s' * (len(own) > 1)} of {entry}, from "
            f"{' to '.join(dict.fromkeys([times[0], times[-1]]))}: {', '.join(tasks[:12])}"
            f"{' and more' * (len(tasks) > 12)}; seeds {seeds}. --overwrite runs them again."
        )


def _with_kept_count(job: Job, store: JobStore | None) -> Job:
    """A factory may resume from checkpoints of its own, so its count must outlive a start. Our
    learners keep nothing from a training that was cut short."""
    if store and job.task.budget and isinstance(job.entry, Factory):
        return replace(job, entry=replace(job.entry, kept_count=store.keep_count(job)))
    return job


def run_jobs(
    jobs: Sequence[Job],
    out: Path | None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    redo: bool = False,
) -> Batch:
    """Run the jobs that `out` does not hold yet (all, with `redo`), and save each as it ends."""
    count = check_whole("workers", _cores() if workers is None else workers)
    by_name, store = {job.name: job for job in jobs}, JobStore(out) if out else None
    report = progress or (lambda done, total: None)
    with Workers(count if len(by_name) > 1 else 1, scheduler) as pool:
        if store and redo:
            store.set_aside(by_name)
            for job in jobs:
                store.drop_count(job)
        state = store.load(by_name, partial(pool.ask, still_true)) if store else {}
        waiting = deque(name for name in by_name if not state.get(name, Done()).record)
        reused = [
            by_name[name].describe() | {"saved": store.saved_at[name]}
            for name, done in state.items()
            if store and done.record
        ]
        for line in reuse_in_words(reused):
            logging.getLogger("specshare").warning(line)
        ended = len(reused)
        report(ended, len(by_name))
        running: dict[Future[Done], str] = {}
        while waiting or running:
            if waiting and len(running) < pool.count:
                name = waiting.popleft()
                job = _with_kept_count(by_name[name], store)
                running[pool.submit(job, state.get(name, Done()).files)] = name
            is_busy = not waiting or len(running) >= pool.count
            for future in wait(running, None if is_busy else 0, FIRST_COMPLETED).done:
                name, done = running.pop(future), future.result()
                if store and not done.error:
                    store.save(name, done)
                if store and done.record:
                    store.drop_count(by_name[name])
                if done.record or done.error:
                    state[name], ended = Done(done.record, error=done.error), ended + 1
                    report(ended, len(by_name))
                else:
                    state[name] = done
                    waiting.appendleft(name)
    records = [record for name in by_name if (record := state[name].record)]
    failures = [
        job.describe() | {"error": state[n].error} for n, job in by_name.items() if state[n].error
    ]
    for doubt in warnings_of(records):
        warnings.warn(doubt, SpecShareWarning, stacklevel=2)
    return Batch(records, failures, reused, store.count_stale() if store else 0)


def records_of(jobs: Sequence[Job], out: Path | None, **options: Any) -> list[dict[str, Any]]:
    """Each job's record, for a study that needs them all. `options` are those of `run_jobs`."""
    batch = run_jobs(jobs, out, **options)
    for job in batch.failures:
        kept = f" The finished ones are kept in {out}." * bool(out)
        raise SpecShareError(f"{job['entry']} failed on {job['scenario']}: {job['error']}{kept}")
    by_name = dict(zip(dict.fromkeys(job.name for job in jobs), batch.records, strict=True))
    return [by_name[job.name] for job in jobs]
