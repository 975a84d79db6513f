"""Running jobs, here or on a Dask cluster, so that an interruption loses only those under way."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from specshare_env import SpecShareError
from specshare_env._errors import check_whole
from specshare_training._extras import require
from specshare_training._jobs import Job
from specshare_training._runs import versions
from specshare_training._storage import new_folder, plain, read_versioned, versioned, write_file

_CURVE_POINTS = 40
# stable-baselines3 draws from global generators, so a threaded worker runs one job at a time.
_ONE_AT_A_TIME = threading.Lock()


class _Done(NamedTuple):
    """A job's record and run files, or else why it failed."""

    record: dict[str, Any] | None
    files: dict[str, bytes]
    error: str = ""


_Stream: TypeAlias = Generator[tuple[Job, _Done], None, None]


def _failed(error: BaseException) -> _Done:
    return _Done(None, {}, f"{type(error).__name__}: {error}")


def _execute(job: Job) -> _Done:
    try:
        with _ONE_AT_A_TIME:
            outcome = job.entry.run(job.task)
    except Exception as error:  # One job's failure is reported, and the others go on.
        return _failed(error)
    curve = outcome.curve[:: -(-len(outcome.curve) // _CURVE_POINTS) or 1]
    rounded = [(steps, round(share, 4)) for steps, share in curve]
    extra = {"result": plain(outcome.result), "curve": plain(rounded), "versions": versions()}
    return _Done(job.describe() | extra, outcome.files)


def _in_this_process(jobs: Sequence[Job]) -> _Stream:
    for job in jobs:
        yield job, _execute(job)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _in_processes(jobs: Sequence[Job], workers: int) -> _Stream:
    """Each worker is a pool of its own, so one that dies takes only its own job with it."""
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    running: dict[Future[_Done], tuple[Job, ProcessPoolExecutor]] = {}
    idle: list[ProcessPoolExecutor] = []
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _start_worker)
                try:
                    running[pool.submit(_execute, waiting[0])] = waiting[0], pool
                    waiting.popleft()
                except BrokenProcessPool:
                    pool.shutdown()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, pool = running.pop(future)
                idle.append(pool)
                error = future.exception()
                yield job, _failed(error) if error else future.result()
    finally:
        for _, pool in running.values():
            for process in list(pool._processes.values()):
                process.terminate()
        for pool in idle + [pool for _, pool in running.values()]:
            pool.shutdown()


def _on_dask(jobs: Sequence[Job], scheduler: str) -> _Stream:
    require("dask")
    from distributed import Client, as_completed

    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpecShareError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or drop "
            "--scheduler to use local processes."
        ) from None
    with client:
        pending = {client.submit(_execute, job, pure=False): job for job in jobs}
        for future in as_completed(list(pending), loop=client.loop):
            try:
                done = future.result()
            except Exception as error:  # Such as a job whose worker died again and again.
                done = _failed(error)
            yield pending.pop(future), done
            future.release()


class Batch(NamedTuple):
    """Records in the jobs' order, failures, and how many saved jobs were reused or left aside."""

    records: list[dict[str, Any]]
    failures: list[dict[str, Any]]
    reused: int
    stale: int


def _saved(path: Path) -> dict[str, Any] | None:
    return read_versioned(path, "job")["record"] if path.is_file() else None


def run_jobs(
    jobs: Sequence[Job],
    out: Path | None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    redo: bool = False,
) -> Batch:
    """Run the jobs that `out` does not hold yet (all, with `redo`), and save each as it ends."""
    if workers is None:
        workers = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
    workers = check_whole("workers", workers or 0)
    by_name = {job.name: job for job in jobs}
    records = {n: _saved(out / "jobs" / f"{n}.json") if out and not redo else None for n in by_name}
    stale = sum(path.stem not in by_name for path in (out / "jobs").glob("*.json")) if out else 0
    missing = [job for name, job in by_name.items() if records[name] is None]
    reused, errors = len(by_name) - len(missing), {}

    stream = _in_this_process(missing)
    if missing and scheduler:
        stream = _on_dask(missing, scheduler)
    elif workers > 1 and len(missing) > 1:
        stream = _in_processes(missing, workers)
    report = progress or (lambda done, total: None)
    report(reused, len(by_name))
    with closing(stream):
        for count, (job, done) in enumerate(stream, start=reused + 1):
            records[job.name], errors[job.name] = done.record, done.error
            if out and done.files:
                with new_folder(out / "runs" / job.name) as folder:
                    for name, content in done.files.items():
                        (folder / Path(name).name).write_bytes(content)
            if out and done.record:  # Written last: it is what marks the job as done.
                text = versioned("job", {"record": done.record})
                write_file(out / "jobs" / f"{job.name}.json", text)
            report(count, len(by_name))
    failures = [
        job.describe() | {"error": errors[n]} for n, job in by_name.items() if errors.get(n)
    ]
    return Batch([record for record in records.values() if record], failures, reused, stale)
