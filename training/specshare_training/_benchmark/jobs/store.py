"""Saved jobs: `jobs/NAME-ORIGIN.json`, with a learner's files in `runs/NAME-ORIGIN/`.

NAME contains a hash of the job's settings, and ORIGIN is a hash of its provenance. A result
therefore never replaces a result of other settings or other code.

A user's entry may depend on any file, and only its source file is checked. Its saved jobs are
therefore reused only to finish an interrupted run, or on request. An interrupted run also leaves
the slot counts of its unfinished jobs, in folders beside the records.
"""

import hashlib
import shutil
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from specshare_baselines._basics.files import refuse_existing
from specshare_env import SpecShareError, SpecShareWarning
from specshare_training._basics import storage
from specshare_training._benchmark.jobs.budget import KeptCount
from specshare_training._benchmark.jobs.job import Job, Step
from specshare_training._benchmark.jobs.record import Record

REPLACED = ".replaced"  # The suffix of a run folder that waits for its successor.


class JobStore:
    """One run's view of a folder.

    Attributes:
        passed_over: how many finished jobs of users' entries were found, and not reused.
    """

    def __init__(self, folder: Path, overwrite: bool, reuse: bool) -> None:
        self.folder = folder
        self._jobs = folder / "jobs"
        self._runs = folder / "runs"
        self._replaced = self._jobs / "replaced"
        self._overwrite = overwrite
        self._reuse = reuse
        self._used: set[Path] = set()
        self._open: set[Path] = set()  # The saved jobs of users' entries that belong to this run.
        self._count_folders: set[Path] = set()
        self.passed_over = 0

    def _files(self, jobs: Mapping[str, Job]) -> list[tuple[str, Path]]:
        found = []
        for path in sorted(self._jobs.glob("*.json")):
            name, _, _origin = path.stem.rpartition("-")
            if name in jobs:
                found.append((name, path))
        return found

    def _set_aside(self, jobs: Mapping[str, Job]) -> None:
        """Move the saved jobs aside first, so that a resumed run cannot mix old and new results."""
        for _, path in self._files(jobs):
            if not storage.read_versioned(path, "job")["record"]:  # It must not replace a result.
                path.unlink()
                continue
            self._replaced.mkdir(exist_ok=True)
            run = self._runs / path.stem
            if run.is_dir():
                self._drop_replaced_run(path)
                run.replace(self._replaced / f"{path.stem}{REPLACED}")
            path.replace(self._replaced / path.name)
        for job in jobs.values():
            self.drop_count(job)

    def _drop_replaced_run(self, path: Path) -> None:
        shutil.rmtree(self._replaced / f"{path.stem}{REPLACED}", ignore_errors=True)

    def load(
        self, jobs: Mapping[str, Job], still_true: Callable[[list[Any]], list[bool]]
    ) -> dict[str, Step]:
        """By name, the finished or trained jobs among these that may be reused."""
        if self._overwrite:
            self._set_aside(jobs)
        files = self._files(jobs)
        if not files:
            return {}
        saved = [storage.read_versioned(path, "job") for _, path in files]
        holds = still_true([data["provenance"] for data in saved])

        found: dict[str, Step] = {}
        for (name, path), data, valid in zip(files, saved, holds, strict=True):
            run = self._runs / path.stem
            if not valid or (name in found and found[name].record):
                continue
            if data["is_run_open"]:
                self._open.add(path)
            elif jobs[name].entry.is_users and not self._reuse:
                self.passed_over += 1
                continue
            elif (data["record"] or {}).get("earlier_slots"):
                continue  # An interruption pushed it over the budget, so it runs again.

            if data["record"]:
                found[name] = Step(Record.from_json(data["record"] | {"saved": data["saved"]}))
            elif (run / "run.json").is_file():
                found[name] = Step(files=storage.files_in(run))
            self._used.add(path)
        return found

    def save(self, job: Job, done: Step) -> None:
        provenance = storage.json_text(done.provenance)
        origin = hashlib.sha256(provenance.encode()).hexdigest()[:8]
        path = self._jobs / f"{job.name}-{origin}.json"
        if done.files:
            with storage.new_folder(self._runs / path.stem, "run.json") as folder:
                for file, content in done.files.items():
                    (folder / Path(file).name).write_bytes(content)

        # Written last: it is what marks the step as done.
        data = {
            "record": done.record and done.record.to_json(),
            "provenance": done.provenance,
            "saved": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
            "is_run_open": job.entry.is_users,
        }
        storage.write_versioned(path, "job", data)
        self._used.add(path)
        if job.entry.is_users:
            self._open.add(path)
        if done.record:
            self._drop_replaced_run(path)
            self.drop_count(job)

    def _count_folder(self, job: Job) -> Path:
        return self._jobs.absolute() / f"{job.lasting_name}.slot-count"

    def keep_count(self, job: Job) -> KeptCount:
        folder = self._count_folder(job)
        is_restart = folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        self._count_folders.add(folder)
        return KeptCount(folder, is_restart)

    def drop_count(self, job: Job) -> None:
        shutil.rmtree(self._count_folder(job), ignore_errors=True)

    def count_stale(self) -> int:
        return len(set(self._jobs.glob("*.json")) - self._used)

    def end_run(self) -> None:
        """Mark the run as finished, so that the same command starts a new run."""
        for folder in self._count_folders:
            shutil.rmtree(folder, ignore_errors=True)
        for path in self._open:
            data = storage.read_versioned(path, "job")
            storage.write_versioned(path, "job", data | {"is_run_open": False})


def _lock(folder: Path) -> AbstractContextManager[object]:
    try:
        return FileLock(folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise SpecShareError(
            f"Another run is using {folder}. Wait until it ends, or give this one its own "
            "folder with --out (out= in Python)."
        ) from None
    except OSError as error:  # Such as on an NFS mount without a lock daemon.
        warnings.warn(
            f"Cannot lock {folder} ({error.strerror}). Make sure that no other run uses this "
            "folder at the same time, or choose a local one with --out (out= in Python).",
            SpecShareWarning,
            stacklevel=2,
        )
        return nullcontext()


@contextmanager
def one_run(
    out: storage.PathLike | None, overwrite: bool, reuse: bool = False, files: Sequence[str] = ()
) -> Iterator[JobStore | None]:
    """Lock the output folder, if any. A run that is interrupted can be resumed.

    The run's `files` may be replaced if the folder has saved jobs to rebuild them from. Otherwise
    replacing them needs `overwrite`, which also runs any saved jobs again.
    """
    if out is None:
        yield None
        return

    folder = Path(out)
    may_replace = overwrite or (folder / "jobs").is_dir()
    refuse_existing([folder / name for name in files], may_replace)
    refuse_existing([folder], overwrite=True)  # Only one that cannot be written.
    folder.mkdir(parents=True, exist_ok=True)
    with _lock(folder):
        store = JobStore(folder, overwrite, reuse)
        yield store
        store.end_run()
