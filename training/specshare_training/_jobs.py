"""A job: one entry on one task with one seed. It carries all that a worker needs."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from specshare_baselines import DeviatorVectorEnv
from specshare_env import Scenario, sharing_v0
from specshare_env._observations import DEFAULT_WINDOW
from specshare_env._vector import LockstepEnv
from specshare_training._storage import has_python_object, plain

TRACKS = ("deviator", "self-play")


@dataclass(frozen=True)
class Task:
    """What a benchmark asks of a factory.

    On the "deviator" track, return a function from a batch of observations to level indices for
    `user`, as `evaluate` takes. On the "self-play" track (`user` is None), return a
    `PublicPolicy`, for instance from `window_policy`. Return None to skip the task.
    """

    scenario: Scenario
    user: int | None
    seed: int
    opponents: str = "index"
    observation: str = "schedule"
    window: int = DEFAULT_WINDOW

    @property
    def track(self) -> str:
        return "self-play" if self.user is None else "deviator"

    def make_env(self, num_envs: int, **kwargs: Any) -> LockstepEnv:
        """A batched environment to train on. Keywords go to its constructor."""
        if self.user is None:
            return sharing_v0.vector_env(self.scenario, num_envs, **kwargs)
        view = (self.user, self.opponents, self.observation)
        return DeviatorVectorEnv(
            self.scenario, *view, num_envs=num_envs, window=self.window, **kwargs
        )


@dataclass(frozen=True)
class Outcome:
    """A `Probe` or a `Score` (None for a skipped task), a learning curve, and a run's files."""

    result: Any
    curve: list[tuple[int, float]] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)


class Entry(Protocol):
    """Something that can be scored on a task."""

    def identity(self) -> dict[str, Any]:
        """Everything of the entry that decides its result, as JSON data."""

    def run(self, task: Task) -> Outcome: ...


@dataclass(frozen=True)
class Job:
    label: str
    entry: Entry
    task: Task
    reference: bool = False

    def describe(self) -> dict[str, Any]:
        task = self.task
        return {
            "entry": self.label,
            "reference": self.reference,
            "track": task.track,
            "scenario": task.scenario.name,
            "user": task.user,
            "opponents": None if task.user is None else task.opponents,
            "seed": task.seed,
            "settings": plain(self.entry.identity()),
        }

    @cached_property
    def name(self) -> str:
        """A file name that changes whenever anything that decides the result does.

        No hash can see into a Python object, so a job that holds one never matches a saved one.
        """
        about = self.describe() | {"scenario": plain(self.task.scenario.to_dict())}
        text = json.dumps(about, sort_keys=True).encode()
        digest = hashlib.sha256(os.urandom(16) if has_python_object(text) else text).hexdigest()[
            :12
        ]
        user = "" if self.task.user is None else f"-user{self.task.user}"
        words = f"{self.task.scenario.name[:40]}-{self.label[:40]}{user}-seed{self.task.seed}"
        return f"{safe_name(words)}-{digest}"


def safe_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-") or "unnamed"


def packed(save: Callable[[Path], None]) -> dict[str, bytes]:
    """The files that `save` writes, so that they can travel without a shared disk."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        save(folder)
        return {path.name: path.read_bytes() for path in folder.iterdir()}
