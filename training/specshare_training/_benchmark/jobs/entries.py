"""The built-in entries: learners, reference policies and audits."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from specshare_baselines import FinitePolicy, best_response, make_policy
from specshare_baselines._agents.errors import UnmeasurableTeamError
from specshare_baselines._agents.policy_agent import PartPlayer
from specshare_baselines._bounds.auditor import most_to_gain, solve
from specshare_baselines._task_environments.controls import best_clock, best_constant
from specshare_baselines._task_environments.scale import score_scale
from specshare_baselines._theory.theorem import check_incentives
from specshare_env import PublicPolicy, Scenario, SpecShareError, SpecShareWarning
from specshare_env._arguments.resolving import resolve_matchup, resolve_policy
from specshare_env._tasks.specs import Matchup, view_keywords
from specshare_training._basics.config import Settings, TrainingConfig
from specshare_training._basics.storage import files_in, unpacked
from specshare_training._benchmark.controls import CONTROLS
from specshare_training._benchmark.jobs.budget import is_over
from specshare_training._benchmark.jobs.job import Step, Task
from specshare_training._benchmark.jobs.record import COUNTED, Record
from specshare_training._evaluation.deviation import Probe, evaluation_generator
from specshare_training._evaluation.evaluate import evaluate_on
from specshare_training._evaluation.score import score_for_ranking
from specshare_training._evaluation.sharing import EXACT, Score
from specshare_training._learners.base import MODEL, SAMPLES
from specshare_training._learners.registry import learner_named
from specshare_training._probe_and_train.fitting import learn
from specshare_training._probe_and_train.run_folder import load_run, record_result

# The references that are made for one user, from its matchup.
_STRATEGIES: dict[str, Callable[[Matchup], PublicPolicy]] = {
    "best-response": best_response,
    "obey": lambda matchup: make_policy(matchup.opponents, matchup.scenario),
    "best-clock": best_clock,
    "best-constant": best_constant,
}


def measured(evaluate: Callable[[], Probe | Score]) -> Record:
    """A record of the result. A team whose NashConv cannot be measured is unranked."""
    try:
        return Record(result=evaluate())
    except UnmeasurableTeamError as error:
        warnings.warn(f"The team is unranked. {error}", SpecShareWarning, stacklevel=1)
        return Record(result=error.score, unranked=str(error))


def measure(player: Any, task: Task) -> Record:
    """Evaluate a policy on episodes that are not charged to the budget."""
    if task.user is None:
        return measured(lambda: score_for_ranking(*resolve_policy(task, player), None, task.seed))
    return Record(result=evaluate_on(resolve_matchup(task), player, None, task.seed))


def learns_from(task: Task, given: str) -> str:
    """Return the entry's privileged information, including a schedule that the task shows."""
    sees_schedule = task.user is not None and task.observation == "schedule"
    return "the schedule" if sees_schedule and given == SAMPLES else given


def under_rules(
    record: Record,
    task: Task,
    given: str,
    slots: int | None = None,
    slot_count: str | None = None,
    policy: Any = None,
) -> Record:
    """Apply the track's rules to a measurement, for an entry that learned from `given`."""
    rules = task._rules
    given = learns_from(task, given)
    privileges = [] if given == SAMPLES else [given]
    if task.last_action and not rules.last_action:
        privileges.append("its own last action")
    record = replace(record, privileges=privileges)
    result = record.result

    if task.budget:
        is_over_budget = is_over(slots or 0, task.budget)
        record = replace(record, slots=slots, slot_count=slot_count, is_over_budget=is_over_budget)
    if isinstance(result, Probe) and rules.is_ranked:
        scale = score_scale(resolve_matchup(task), rules.constants)
        score = scale.score(result.obey + result.gain)
        record = replace(record, score=score, span=(scale.constant, scale.best.middle))
    if rules.min_share:
        record = replace(record, min_share=task.scenario.min_share)
    if isinstance(result, Score) and rules.graded and result.nash_conv_kind == EXACT:
        tables = result.automaton or (policy if type(policy) is FinitePolicy else None)
        record = replace(record, tables=tables)
    return record


@dataclass(frozen=True)
class Training:
    """A built-in learner. One step trains it, and the next step scores the saved files."""

    settings: Settings
    is_users: ClassVar[bool] = False

    def describe(self) -> dict[str, Any]:
        return vars(self.settings)

    def run(self, task: Task, trained: dict[str, bytes]) -> Step:
        with unpacked(trained) as folder:
            if not trained:
                config = TrainingConfig(task.__game_spec__(), self.settings, task.seed)
                learn(config).save(folder)
                return Step(files=files_in(folder))

            opponents = None if task.user is None else task.opponents
            run = load_run(folder, scenario=task.scenario, opponents=opponents)
            record = measured(run.evaluate)
            if record.result:
                record_result(folder, record.result)
            task = replace(task, **view_keywords(self.settings))
            given = learner_named(self.settings.learner).given
            slot_count = COUNTED if run.slots else None
            policy = run._learned_players if task.user is None else None
            record = under_rules(record, task, given, run.slots, slot_count, policy)
            return Step(replace(record, curve=run.curve, path=run.path), files_in(folder))


@dataclass(frozen=True)
class Reference:
    """A named policy, a control or one of `_STRATEGIES`. A deviator plays its part in a policy."""

    policy: str
    is_users: ClassVar[bool] = False

    def describe(self) -> dict[str, Any]:
        return {"policy": self.policy}

    def run(self, task: Task, trained: dict[str, bytes]) -> Step:
        try:
            if task.user is not None and self.policy in _STRATEGIES:
                policy = _STRATEGIES[self.policy](resolve_matchup(task))
            elif self.policy in CONTROLS:
                policy = CONTROLS[self.policy](task.scenario)
            else:
                policy = make_policy(self.policy, task.scenario)
        except SpecShareError:  # Such as a stationary policy where none is feasible.
            if self.policy in ("best-response", "obey"):
                raise
            return Step(Record())
        [rng] = evaluation_generator(task.seed).spawn(1)
        player = policy if task.user is None else PartPlayer(policy, task.user, rng)
        return Step(under_rules(measure(player, task), task, MODEL, policy=policy))


def has_index_policy(scenario: Scenario) -> bool:
    return bool(check_incentives(scenario.believed).conditions["detectable"])


@dataclass(frozen=True)
class Certificate:
    """An audit of the index policy, run as a job so that it is saved like a training.

    It audits the task's user, or the user with the most to gain if the task has none.
    """

    is_users: ClassVar[bool] = False

    def describe(self) -> dict[str, Any]:
        return {}

    def run(self, task: Task, trained: dict[str, bytes]) -> Step:
        scenario = task.scenario
        if not has_index_policy(scenario):
            return Step(Record())
        policy = make_policy("index", scenario)
        if task.user is None:
            return Step(Record(result=most_to_gain(scenario, policy)))
        return Step(Record(result=solve(scenario, policy, task.user).audit.gain))
