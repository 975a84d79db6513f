"""A job: one entry on one task with one seed. It carries all that a worker needs."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from specshare_baselines import DeviatorVectorEnv, gymnax_env
from specshare_baselines.internal import PolicyLike
from specshare_env import Scenario, SpecShareError, load_scenario, sharing_v0
from specshare_env.internal import (
    DEFAULT_WINDOW,
    brought_by,
    count_under_way,
    join_count,
    policy_of,
    roles_of,
    unmarked,
    usual,
)
from specshare_training._basics.config import Point, view_of
from specshare_training._basics.storage import json_text, plain, safe_name
from specshare_training._jobs.rules import RULES

BUDGET = 1_000_000
_LONGEST_WORD = 40  # Of a scenario's name or an entry's, in a job's file name.


@dataclass(frozen=True)
class Task:
    """What a benchmark asks of a factory.

    On the "deviator" and "bits" tracks, return a function from a batch of observations to level
    indices for `user`, as `evaluate` takes. On "self-play" and "sharing" (`user` is None), return a
    `PublicPolicy`, for instance from `window_policy`. Return None to skip the task. On
    "sharing", `make_env` shows a `clock` of one slot a user: pass it and `window` to
    `window_policy`.

    `opponents` is the policy that the other users follow, and differs from task to task.
    `make_env` and `make_gymnax` build the task with them.
    """

    scenario: Scenario
    user: int | None
    seed: int
    opponents: PolicyLike = usual("index")
    observation: str = usual("schedule")
    window: int = usual(DEFAULT_WINDOW)
    suite: str = "v1"
    clock: int | None = None
    last_action: bool = False

    def __post_init__(self) -> None:
        """The scenario may come in any spelling. A mere scenario keeps the defaults."""
        source: Any = self.scenario
        settled = {
            "scenario": load_scenario(source),
            "opponents": policy_of(source, self.opponents),
            "observation": str(self.observation),
            "window": unmarked(self.window),
        }
        if self.user is not None and brought_by(source):
            roles = roles_of(source, self.user, self.opponents, **view_of(self))
            settled |= roles.view
        vars(self).update(settled)

    @property
    def track(self) -> str:
        for_one_user, for_all_users = RULES[self.suite].tracks
        return for_all_users if self.user is None else for_one_user

    @property
    def budget(self) -> int | None:
        """The slots that all environments built for this task may play, if they are limited."""
        is_limited = self.track == "bits" or RULES[self.suite].equal_budgets
        return BUDGET if is_limited else None

    def make_env(self, num_envs: int, **kwargs: Any) -> Any:
        """A batched environment to train on. Keywords go to its constructor."""
        view = view_of(self)
        if self.user is not None:
            keywords = self._keywords("make_env", kwargs)
            return DeviatorVectorEnv(num_envs=num_envs, **keywords)
        if self.observation == "schedule":  # Only a deviator has opponents.
            view["observation"] = "signal"
        return sharing_v0.vector_env(self.scenario, num_envs, **(view | kwargs))

    def make_gymnax(self, **keywords: Any) -> tuple[Any, Any]:
        """The twin of `make_env` in JAX: `(env, params)`, with the keywords of `gymnax_env`.

        Its slots cannot be counted, so set `slots_used` on the factory or on the policy.
        """
        if self.user is None:
            raise SpecShareError(
                "gymnax has one agent, and in this task all users learn. Use make_env, or "
                "sharing_v0.jaxmarl_env with the task's scenario, observation, window and clock."
            )
        chosen = self._keywords("make_gymnax", keywords)
        return gymnax_env(chosen.pop("scenario"), **chosen)

    def _keywords(self, method: str, chosen: dict[str, Any]) -> dict[str, Any]:
        """Those of one user's environment. The `chosen` ones may not make it another task."""
        own = view_of(self)
        own |= {"scenario": self.scenario, "user": self.user, "opponents": self.opponents}
        fixed = [key for key in own if key != "clock"]
        changed = [key for key in fixed if chosen.get(key, own[key]) != own[key]]
        if changed:
            raise SpecShareError(
                f"The policy is scored with the task's {changed[0]}, so {method} takes no other. "
                "To choose what it sees, give observation, window and last_action to benchmark."
            )
        return own | chosen

    def __getstate__(self) -> Any:
        return vars(self), count_under_way()

    def __setstate__(self, state: Any) -> None:
        fields, address = state if isinstance(state, tuple) else (state, None)
        vars(self).update(fields)
        if not isinstance(address, str):  # As an earlier release wrote it, for a job long ended.
            join_count(address)


@dataclass(frozen=True)
class StudyTask(Task):
    """A task of a census or a frontier, whose `steps` are its budget."""

    steps: int | None = None

    @property
    def budget(self) -> int | None:
        return self.steps


@dataclass(frozen=True)
class JobResult:
    """What one step of a job gives.

    Attributes:
        result: a `Probe` or a `Score`; None for a skipped task.
        files: a run folder's files.
        about: what the record says of the entry, such as what it was `given`.
        finished: False after a training, which is saved before the next part scores it.
    """

    result: Any
    curve: list[tuple[int, float]] = field(default_factory=list)
    path: Sequence[Point] = ()
    files: dict[str, bytes] = field(default_factory=dict)
    about: dict[str, Any] = field(default_factory=dict)
    finished: bool = True


class Entry(Protocol):
    """A frozen dataclass that can be scored on a task. Its fields are all that it is."""

    def describe(self) -> dict[str, Any]:
        """Its settings, for people to read."""

    def run(self, task: Task, trained: dict[str, bytes]) -> JobResult:
        """`trained` holds the files of the step before, if there was one."""


def _spelled(value: Any) -> Any:
    """Builtin values whose repr differs whenever the originals do.

    No hash can see into any other object, so each gets a mark that nothing saved will match.
    """
    kind = type(value)
    if kind is bytes:
        return hashlib.sha256(value).digest()
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if kind in (list, tuple):
        return kind.__name__, [_spelled(item) for item in value]
    if kind is dict:
        return "dict", sorted(repr(_spelled(pair)) for pair in value.items())
    if kind is Scenario:
        return "Scenario", _spelled(value.to_dict())
    if is_dataclass(value) and kind.__module__.startswith("specshare_training."):
        return kind.__name__, [_spelled(getattr(value, part.name)) for part in fields(value)]
    return os.urandom(16)


@dataclass(frozen=True)
class Job:
    label: str
    entry: Entry
    task: Task
    reference: bool = False

    def describe(self) -> dict[str, Any]:
        task = self.task
        opponents = task.opponents
        if not isinstance(opponents, str):
            opponents = getattr(opponents, "__name__", type(opponents).__name__)
        return {
            "entry": self.label,
            "reference": self.reference,
            "suite": task.suite,
            "track": task.track,
            "scenario": task.scenario.name,
            "user": task.user,
            "opponents": None if task.user is None else opponents,
            "seed": task.seed,
            "settings": plain(self.entry.describe()),
        }

    @cached_property
    def lasting_name(self) -> str:
        """Unlike `name`, the same in every run even if the job holds a Python object."""
        scenario = self.task.scenario.to_dict()
        task = vars(self.task) | {"scenario": scenario, "opponents": None}
        return self._named(json_text([self.describe(), task]))

    @cached_property
    def name(self) -> str:
        """A file name that changes with any field of the job, its entry or its task."""
        return self._named(repr(_spelled(self)))

    def _named(self, identity: str) -> str:
        digest = hashlib.sha256(identity.encode()).hexdigest()[:12]
        user = "" if self.task.user is None else f"-user{self.task.user}"
        scenario = self.task.scenario.name[:_LONGEST_WORD]
        label = self.label[:_LONGEST_WORD]
        words = f"{scenario}-{label}{user}-seed{self.task.seed}"
        return f"{safe_name(words)}-{digest}"
