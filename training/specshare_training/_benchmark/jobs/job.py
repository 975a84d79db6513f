"""A job is one entry on one task with one seed. It holds everything that a worker needs."""

import hashlib
import os
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from specshare_baselines import DeviatorVectorEnv, gymnax_env
from specshare_baselines._policies.named import PolicyLike
from specshare_env import Scenario, SpecShareError, sharing_v0
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup, resolve_policy
from specshare_env._loading.sources import with_public_bits
from specshare_env._tasks.specs import (
    GameSpec,
    HasSpec,
    Matchup,
    ObservationSpec,
    view_keywords,
)
from specshare_training._basics.counting import SlotCount, StepCounter
from specshare_training._basics.storage import json_text, plain, safe_name
from specshare_training._benchmark.jobs.provenance import provenance
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.rules import DEFAULT_SUITE, SUITES, Track

BUDGET = 1_000_000
_LONGEST_WORD = 40  # Of a scenario's name or an entry's, in a job's file name.


@dataclass(frozen=True)
class Task(HasSpec):
    """One task of a benchmark, which is passed to an entry. The entry trains and returns a policy.

    If `user` is a number, return a single-agent policy, as `evaluate` takes. If `user` is None,
    return a team (a list with one agent for each user) or a `PublicPolicy`. Return None to skip the
    task. Train on `make_env` or `make_gymnax`, for at most `budget` slots.

    Attributes:
        user: the user that the entry plays, or None if the entry plays all users.
        seed: the seed to train with.
        opponents: the policy that the other users follow.
        observation: what the entry observes, with `window`, `clock` and `last_action`.
        suite: the benchmark suite whose rules apply.
    """

    scenario: Scenario
    user: int | None
    seed: int
    opponents: PolicyLike = NOT_PASSED
    observation: str = NOT_PASSED
    window: int = NOT_PASSED
    suite: str = DEFAULT_SUITE
    clock: int | None = NOT_PASSED
    last_action: bool = NOT_PASSED
    _count: SlotCount | None = field(default=None, kw_only=True, repr=False, compare=False)

    def __post_init__(self) -> None:
        """Load the scenario, and take the settings that were not passed from its id, if any."""
        view = view_keywords(self)
        spec: GameSpec
        if self.user is None:
            spec, opponents = resolve_policy(
                self.scenario, self.opponents, view=view, default_observation="schedule"
            )
        else:
            spec = resolve_matchup(self.scenario, self.user, self.opponents, "schedule", **view)
            opponents = spec.opponents
            spec = with_public_bits(spec)
        vars(self).update(view_keywords(spec.view), scenario=spec.scenario, opponents=opponents)

    def __game_spec__(self) -> GameSpec:
        view = ObservationSpec(**view_keywords(self))
        hook = StepCounter(self._count, self.scenario.discount) if self._count else None
        if self.user is None:
            return GameSpec(scenario=self.scenario, view=view, hook=hook).for_all_users()
        return Matchup(
            scenario=self.scenario, view=view, hook=hook, user=self.user, opponents=self.opponents
        )

    @property
    def _rules(self) -> Track:
        return SUITES[self.suite].track_of(self.user)

    @property
    def track(self) -> str:
        return self._rules.name

    @property
    def budget(self) -> int | None:
        """The slots that an entry may play on this task, if they are limited."""
        return self._rules.budgets and self._rules.budgets * BUDGET

    def make_env(self, num_envs: int, **kwargs: Any) -> Any:
        """Return a batched environment whose steps count towards the budget.

        The keywords are those of `DeviatorVectorEnv`, or of `sharing_v0.vector_env`.
        """
        if self.user is not None:
            return DeviatorVectorEnv(self, num_envs=num_envs, **self._with("make_env", kwargs))
        return sharing_v0.vector_env(self, num_envs, **kwargs)

    def make_gymnax(self, **keywords: Any) -> tuple[Any, Any]:
        """Return the JAX form of the environment as `(env, params)`. See `gymnax_env`.

        JAX steps cannot be counted, so set `slots_used` on the entry or on its policy.
        """
        if self.user is None:
            raise SpecShareError(
                "gymnax has one agent, and in this task all users learn. Use make_env, or "
                "sharing_v0.jaxmarl_env(task)."
            )
        return gymnax_env(self, **self._with("make_gymnax", keywords))

    def _with(self, method: str, chosen: dict[str, Any]) -> dict[str, Any]:
        """The `chosen` keywords, which must not describe a different task."""
        others = dict(chosen)
        if others.get("mishear"):
            raise SpecShareError(f"A benchmark task is fixed, so {method} does not take mishear.")
        for key in ("observation", "window", "last_action", "scenario", "user", "opponents"):
            own = getattr(self, key)
            if others.pop(key, own) != own:
                raise SpecShareError(
                    f"The policy is scored with the task's {key}, so {method} takes no other. "
                    "To change the observation, pass those keywords to benchmark instead."
                )
        return others

    def __setstate__(self, state: Any) -> None:
        """Earlier releases pickled a task together with the address of its job's count."""
        vars(self).update(clock=None, last_action=False)  # The first releases lack these.
        vars(self).update(state[0] if isinstance(state, tuple) else state)


@dataclass(frozen=True)
class StudyTask(Task):
    """A task of a census or a frontier, whose `steps` are its budget."""

    steps: int | None = None

    @property
    def budget(self) -> int | None:
        return self.steps


@dataclass(frozen=True)
class Step:
    """The outcome of one step of a job. A training has no record yet: the next step scores it.

    Attributes:
        files: the files of a run folder.
        error: why the step failed.
    """

    record: Record | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=provenance)
    error: str = ""


class Entry(Protocol):
    """Something that can be scored on a task. It is a frozen dataclass without hidden state."""

    is_users: ClassVar[bool]  # Whether a user wrote the entry, which may then read any file.

    def describe(self) -> dict[str, Any]:
        """Return the settings that the entry's records show."""

    def run(self, task: Task, trained: dict[str, bytes]) -> Step:
        """Run one step. `trained` holds the files from the previous step, if there was one."""


def _spelled(value: Any) -> Any:
    """Convert a value to builtin values whose repr differs whenever the originals differ.

    An unknown object becomes random bytes, so that its job never matches a saved job.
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
    if kind is ObservationSpec:
        return _spelled(view_keywords(value))
    if is_dataclass(value) and kind.__module__.startswith("specshare_training."):
        parts = [getattr(value, part.name) for part in fields(value) if part.compare]
        return kind.__name__, [_spelled(part) for part in parts]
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
        """A name that is the same in every run, even if the job holds a Python object."""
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
