"""The table of benchmark suites: each track's tasks, reference policies and rules.

No other module asks which suite it is running. A released track's tasks and scores never change.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from specshare_baselines._task_environments.scale import Constants
from specshare_env._tasks.sharing import CHANNELS, SHARING_TASKS
from specshare_env._tasks.specs import GameSpec
from specshare_training._benchmark import practice, task_sets


@dataclass(frozen=True, eq=False)
class Track:
    """One track of a suite.

    Attributes:
        first_suite: the suite that introduced the track. A later suite may share it.
        references: the policies that every report lists beside the entries.
        budgets: the slots that an entry may play on a task, in units of `job.BUDGET`, or None.
        is_ranked: whether the track has a ranking, in which a missing run counts.
        equal_budgets: the built-in learners use the whole budget, and entries are ranked by the
            mean. Otherwise the learners use their default lengths, and the ranking uses the IQM.
        constants: how the best constant action, which scores 0, is valued.
        tuned: the built-in learners' hyperparameters, as benchmarks/tuning.py chose them.
        own_observations: the built-in learners use their default observations, not the task's.
        last_action: a ranked entry may observe its last action, and the stock learners do.
        min_share: a run scores only if every user gets its `min_share`.
        graded: the ranking uses the graded score, and reports cross-play.
        draw: draws one practice task. `practice_count` is how many the command line runs.
    """

    name: str
    first_suite: str
    tasks: Callable[[], Sequence[GameSpec]]
    references: tuple[str, ...]
    budgets: int | None = None
    is_ranked: bool = True
    equal_budgets: bool = False
    constants: Constants = "simulated"
    tuned: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    own_observations: bool = False
    last_action: bool = False
    min_share: bool = False
    graded: bool = False
    draw: practice.Draw | None = None
    practice_count: int = 0

    @property
    def metric(self) -> str:
        """The metric that the track is ranked by."""
        return "graded_score" if self.graded else "score"


class Suite(NamedTuple):
    """A track for one deviator, and a track for all users."""

    one_user: Track
    all_users: Track

    @property
    def track_names(self) -> tuple[str, str]:
        return self.one_user.name, self.all_users.name

    def track_of(self, user: int | None) -> Track:
        return self.all_users if user is None else self.one_user


_PRESETS = ("default", "impatient", "overshoot", "three-users", "five-users")
_DEVIATOR = Track(
    name="deviator",
    first_suite="v1",
    tasks=task_sets.deviator_tasks,
    references=("best-response", "index", "top-power", "random"),
    is_ranked=False,
    own_observations=True,
)
_SELF_PLAY = Track(
    name="self-play",
    first_suite="v1",
    tasks=task_sets.self_play_tasks,
    references=(
        "index",
        "punish-forgive",
        "grim-trigger",
        "stationary",
        "round-robin",
        "top-power",
        "random",
    ),
    is_ranked=False,
    own_observations=True,
)
_BITS_V2 = Track(
    name="bits",
    first_suite="v2",
    tasks=task_sets.preset_bits_tasks,
    references=("best-response", "obey", "top-power"),
    budgets=1,
    draw=practice.draw_bits_task,
    practice_count=10,
)
_BITS_V3 = replace(
    _BITS_V2,
    first_suite="v3",
    tasks=partial(task_sets.single_agent_tasks, "v0"),
    equal_budgets=True,
    constants="audited",
    tuned={
        "ppo": {"learning_rate": 0.009},
        "dqn": {"learning_rate": 0.009},
        "recurrent-ppo": {"learning_rate": 0.009},
        "history-tree": {"max_states": 128},
        "recurrent-model": {"units": 96},
    },
    draw=partial(practice.vary_single_agent_task, "v0", (0.3, 1), (0.05, 0.1, 0.15)),
    practice_count=12,
)
_BITS_V4 = replace(
    _BITS_V3,
    first_suite="v4",
    tasks=partial(task_sets.single_agent_tasks, "v1"),
    references=("best-response", "obey", "best-clock", "best-constant"),
    constants="exact",
    tuned={
        **_BITS_V3.tuned,
        "ppo": {"learning_rate": 0.027},
        "recurrent-q": {"learning_rate": 0.0033},
    },
    last_action=True,
    draw=partial(practice.vary_single_agent_task, "v1", (0.6, 1.5), (0.1, 0.15, 0.2)),
)
_SHARING_V2 = Track(
    name="sharing",
    first_suite="v2",
    tasks=partial(task_sets.clocked_tasks, _PRESETS, observation="schedule"),
    references=("index", "punish-forgive", "round-robin", "top-power"),
    own_observations=True,
)
_SHARING_V3 = replace(
    _SHARING_V2,
    first_suite="v3",
    tasks=partial(task_sets.clocked_tasks, _PRESETS, observation="history", window=3),
    budgets=1,
    equal_budgets=True,
)
_SHARING_V4 = replace(
    _SHARING_V3,
    first_suite="v4",
    tasks=partial(task_sets.clocked_tasks, CHANNELS, observation="history", window=3),
    references=("automaton", "punish-forgive", "quiet-turns:1", "top-power"),
    last_action=True,
    min_share=True,
)
_SHARING_V5 = replace(
    _SHARING_V4,
    first_suite="v5",
    tasks=partial(task_sets.clocked_tasks, list(SHARING_TASKS.values())),
    references=(
        "automaton",
        "three-strikes",
        "retry-grim",
        "reduced-grim",
        "quiet-turns:1",
        "round-robin",
        "top-power",
        "silence",
    ),
    budgets=10,
    own_observations=False,
    graded=True,
    draw=practice.vary_sharing_task,
    practice_count=6,
)

SUITES = {
    "v1": Suite(_DEVIATOR, _SELF_PLAY),
    "v2": Suite(_BITS_V2, _SHARING_V2),
    "v3": Suite(_BITS_V3, _SHARING_V3),
    "v4": Suite(_BITS_V4, _SHARING_V4),
    "v5": Suite(_BITS_V4, _SHARING_V5),
}
DEFAULT_SUITE = "v1"
CURRENT_SUITE = "v5"
# The tracks whose tasks have ids, such as SpecShare/TurnsEasy-v1.
TRACKS_WITH_IDS = (_BITS_V3, _BITS_V4, _SHARING_V5)


def first_suite_with(track: str) -> str:
    return next(name for name, suite in SUITES.items() if track in suite.track_names)
