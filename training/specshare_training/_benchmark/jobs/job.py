"""A job: one entry on one task with one seed. It carries all that a worker needs."""

import hashlib
import os
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from specshare_baselines import DeviatorVectorEnv, gymnax_env
from specshare_baselines._named_policies import PolicyLike
from specshare_env import Scenario, SpecShareError, sharing_v0
from specshare_env._arguments.loading import with_public_bits
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup, resolve_policy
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
    """What a benchmark asks of a factory.

    On the "deviator" and "bits" tracks, return a function from a batch of observations to level
    indices for `user`, as `evaluate` takes. On "self-play" and "sharing" (`user` is None), return a
    team, which is a list of such functions with one for each user, or a `PublicPolicy`. Return None
    to skip the task. On "sharing", `make_env` shows a `clock` of one slot a user.

    `opponents` is the policy that the other users follow, and differs from task to task.
    `make_env` and `make_gymnax` build the task with them.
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
        """The scenario may come in any spelling, and brings what was left out."""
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
        """A batched environment to train on, whose slots are counted. Keywords go to its class."""
        if self.user is not None:
            return DeviatorVectorEnv(self, num_envs=num_envs, **self._with("make_env", kwargs))
        return sharing_v0.vector_env(self, num_envs, **kwargs)

    def make_gymnax(self, **keywords: Any) -> tuple[Any, Any]:
        """The twin of `make_env` in JAX: `(env, params)`, with the keywords of `gymnax_env`.

        Its slots cannot be counted, so set `slots_used` on the factory or on the policy.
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
                    "To choose what it sees, give observation, window and last_action to benchmark."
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
    """A frozen dataclass that can be scored on a task. Its fields are all that it is."""

    is_users: ClassVar[bool]  # Whether a user made it, so that it may depend on anything.

    def describe(self) -> dict[str, Any]:
        """Its settings, for people to read."""

    def run(self, task: Task, trained: dict[str, bytes]) -> Step:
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
