"""Running jobs so that an interruption loses only the stages under way."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from specshare_env import SpecShareWarning
from specshare_env.internal import check_whole
from specshare_training._jobs.job import Job
from specshare_training._jobs.provenance import still_true
from specshare_training._jobs.store import JobStore
from specshare_training._jobs.workers import Done, Workers


class Batch(NamedTuple):
    """Records in the jobs' order, failures, and how many saved jobs were reused or left aside."""

    records: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    reused: int
    stale: int


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def warnings_of(records: Sequence[dict[str, Any]]) -> list[str]:
    found = (f"{r['entry']}: {doubt}" for r in records for doubt in r.get("warnings", ()))
    return list(dict.fromkeys(found))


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
        state = store.load(by_name, partial(pool.ask, still_true)) if store else {}
        waiting = deque(name for name in by_name if not state.get(name, Done()).record)
        ended = reused = len(by_name) - len(waiting)
        report(ended, len(by_name))
        running: dict[Future[Done], str] = {}
        while waiting or running:
            if waiting and len(running) < pool.count:
                name = waiting.popleft()
                running[pool.submit(by_name[name], state.get(name, Done()).files)] = name
            is_busy = not waiting or len(running) >= pool.count
            for future in wait(running, None if is_busy else 0, FIRST_COMPLETED).done:
                name, done = running.pop(future), future.result()
                if store and not done.error:
                    store.save(name, done)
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
