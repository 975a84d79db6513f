"""Saved jobs: `jobs/NAME-ORIGIN.json`, with a learner's files in `runs/NAME-ORIGIN/`.

NAME holds a hash of the job's settings, and ORIGIN one of its provenance. So a result never takes
the place of one that came from anything else.

A job that has started and has no record yet keeps its count of slots in a folder beside them.
"""

import hashlib
import shutil
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from specshare_env.internal import COUNT_SUFFIX
from specshare_training._basics import storage
from specshare_training._jobs.budget import KeptCount
from specshare_training._jobs.job import Job
from specshare_training._jobs.workers import Done


class JobStore:
    def __init__(self, folder: Path) -> None:
        self._jobs = folder / "jobs"
        self._runs = folder / "runs"
        self._used: set[Path] = set()
        self.saved_at: dict[str, str] = {}

    def _files(self, names: Collection[str]) -> list[tuple[str, Path]]:
        found = []
        for path in sorted(self._jobs.glob("*.json")):
            name, _, _origin = path.stem.rpartition("-")
            if name in names:
                found.append((name, path))
        return found

    def set_aside(self, names: Collection[str]) -> None:
        """Before any job runs again, so that a resumed run cannot mix old results with new."""
        for _, path in self._files(names):
            (self._jobs / "replaced").mkdir(exist_ok=True)
            path.replace(self._jobs / "replaced" / path.name)

    def load(
        self, names: Collection[str], still_true: Callable[[list[Any]], list[bool]]
    ) -> dict[str, Done]:
        """The finished or trained jobs among these whose provenance still holds."""
        files = self._files(names)
        if not files:
            return {}
        saved = [storage.read_versioned(path, "job") for _, path in files]
        holds = still_true([data["provenance"] for data in saved])

        found: dict[str, Done] = {}
        for (name, path), data, valid in zip(files, saved, holds, strict=True):
            run = self._runs / path.stem
            if not valid or (name in found and found[name].record):
                continue
            if data["record"]:
                found[name] = Done(data["record"])
            elif (run / "run.json").is_file():
                found[name] = Done(files=storage.files_in(run))
            self._used.add(path)
            when = datetime.fromtimestamp(path.stat().st_mtime, UTC)
            self.saved_at[name] = f"{when:%Y-%m-%d %H:%M} UTC"
        return found

    def save(self, name: str, done: Done) -> None:
        provenance = storage.json_text(done.provenance)
        origin = hashlib.sha256(provenance.encode()).hexdigest()[:8]
        path = self._jobs / f"{name}-{origin}.json"
        if done.files:
            with storage.new_folder(self._runs / path.stem, "run.json") as folder:
                for file, content in done.files.items():
                    (folder / Path(file).name).write_bytes(content)
        # Written last: it is what marks the step as done.
        data = {"record": done.record, "provenance": done.provenance}
        storage.write_versioned(path, "job", data)
        self._used.add(path)

    def _count_folder(self, job: Job) -> Path:
        return self._jobs.absolute() / f"{job.lasting_name}{COUNT_SUFFIX}"

    def keep_count(self, job: Job) -> KeptCount:
        folder = self._count_folder(job)
        is_restart = folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        return KeptCount(folder, is_restart)

    def drop_count(self, job: Job) -> None:
        folder = self._count_folder(job)
        if folder.exists():
            shutil.rmtree(folder)

    def count_stale(self) -> int:
        return len(set(self._jobs.glob("*.json")) - self._used)
