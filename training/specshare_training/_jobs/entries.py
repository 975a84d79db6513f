"""The entries that we make: our learners, the paper's policies, users' factories, and audits."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from specshare_baselines import best_response, make_policy
from specshare_baselines.internal import (
    PartPlayer,
    PolicyLike,
    Probe,
    Score,
    best_clock,
    best_constant,
    check_incentives,
    evaluation_generator,
    most_to_gain,
    score_scale,
    solve,
)
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_training._basics.config import Settings, TrainingConfig, view_of
from specshare_training._basics.storage import files_in, unpacked
from specshare_training._jobs.budget import (
    NOT_COUNTED,
    OVER_BUDGET,
    KeptCount,
    charged_slots,
    counting_job,
    declared_slots,
    is_over,
)
from specshare_training._jobs.job import JobResult, Task
from specshare_training._jobs.references import import_reference
from specshare_training._jobs.rules import RULES
from specshare_training._learners.base import MODEL, SAMPLES
from specshare_training._learners.registry import learner_named
from specshare_training._measuring.deviators import declared, declared_within, evaluate_free
from specshare_training._measuring.sharing import score_free
from specshare_training._runs.fitting import learn
from specshare_training._runs.folder import load_run, record_result

# The references that are made for one user, from the scenario, the user and the opponents.
_STRATEGIES: dict[str, Callable[[Scenario, int, PolicyLike], PublicPolicy]] = {
    "best-response": best_response,
    "obey": lambda scenario, user, opponents: make_policy(opponents, scenario),
    "best-clock": best_clock,
    "best-constant": best_constant,
}


def measure(player: Any, task: Task) -> Probe | Score:
    if task.user is None:
        return score_free(task.scenario, player, task.seed)
    view = view_of(task)
    return evaluate_free(player, task.scenario, task.user, task.opponents, view, None, task.seed)


def _given(task: Task, source: str, slots: int | None, is_count_whole: bool) -> str:
    """What the entry had beyond its budget of samples, or else "samples"."""
    if task.user is not None and task.observation == "schedule" and source == SAMPLES:
        source = "the schedule"
    beyond = [] if source == SAMPLES else [source]
    if task.last_action and not RULES[task.suite].last_action:
        beyond.append("its own last level")
    if task.budget and slots is None and (source == SAMPLES or not is_count_whole):
        beyond.append(NOT_COUNTED)
    if task.budget and slots and is_over(slots, task.budget):
        beyond.append(OVER_BUDGET)
    return ", ".join(beyond) or SAMPLES


def job_result(
    result: Any, task: Task, given: str, slots: int | None = None, is_count_whole: bool = True
) -> JobResult:
    """With what the entry was given, the slots that it used, and on the bits track its score."""
    about: dict[str, Any] = {"given": _given(task, given, slots, is_count_whole)}
    if task.budget:
        about["slots"] = slots
    if task.track == "bits" and task.user is not None and isinstance(result, Probe):
        span = score_scale(task.scenario, task.user, task.opponents, task.suite)
        about["score"] = span.score(result.obey + result.gain)
        about["span"] = span.constant, span.best.middle
    if isinstance(result, Score) and RULES[task.suite].min_share:
        about["min_share"] = task.scenario.min_share
    return JobResult(result, about=about)


@dataclass(frozen=True)
class Training:
    """One of our learners. It is trained in one step, and scored from its files in the next."""

    settings: Settings

    def describe(self) -> dict[str, Any]:
        return vars(self.settings)

    def run(self, task: Task, trained: dict[str, bytes]) -> JobResult:
        with unpacked(trained) as folder:
            if not trained:
                config = TrainingConfig(
                    task.scenario, task.user, task.opponents, self.settings, task.seed
                )
                [fresh] = learn([config])
                fresh.save(folder)
                return JobResult(None, files=files_in(folder), finished=False)

            opponents = None if task.user is None else task.opponents
            run = load_run(folder, scenario=task.scenario, opponents=opponents)
            result = run.evaluate()
            record_result(folder, result)
            task = replace(task, **view_of(self.settings))
            given = learner_named(self.settings.learner).given
            outcome = job_result(result, task, given, run.slots)
            return replace(outcome, curve=run.curve, path=run.path, files=files_in(folder))


@dataclass(frozen=True)
class Reference:
    """A named policy, or one of `_STRATEGIES`. As a deviator, a policy plays its own part."""

    policy: str

    def describe(self) -> dict[str, Any]:
        return {"policy": self.policy}

    def run(self, task: Task, trained: dict[str, bytes]) -> JobResult:
        try:
            if task.user is not None and self.policy in _STRATEGIES:
                policy = _STRATEGIES[self.policy](task.scenario, task.user, task.opponents)
            else:
                policy = make_policy(self.policy, task.scenario)
        except SpecShareError:  # Such as a stationary policy where none is feasible.
            if self.policy in ("best-response", "obey"):
                raise
            return JobResult(None)
        [rng] = evaluation_generator(task.seed).spawn(1)
        player = policy if task.user is None else PartPlayer(policy, task.user, rng)
        return job_result(measure(player, task), task, MODEL)


def _checked_answer(player: Any, task: Task) -> Any:
    """Refuse an answer for the other track, in the same words on every task."""
    for_one_user, for_all_users = RULES[task.suite].tracks
    if task.user is not None:
        if isinstance(player, PublicPolicy | str):
            raise SpecShareError(
                f"On the track {for_one_user}, an entry returns a function from observations to "
                f"levels, and this one returned a policy for all users. Pass --track "
                f"{for_all_users}, or return None unless task.user is None."
            )
        return player
    if isinstance(player, PublicPolicy | str):
        return player

    expected = (
        f"On the track {for_all_users}, an entry returns a PublicPolicy for all users, and this "
        f"one did not. If it plays one user, pass --track {for_one_user}, or return None where "
        "task.user is None."
    )
    try:
        made = player(task.scenario)  # A function from the scenario to a policy will do too.
    except Exception as error:
        raise SpecShareError(
            f"{expected} If it is meant to make a policy from the scenario, mend this: {error!r}"
        ) from error
    if not isinstance(made, PublicPolicy):
        raise SpecShareError(expected)
    return made


def _declaration(factory: Any, player: Any = None) -> int | None:
    """The `slots_used` of the policy, or else of its factory."""
    by_factory = declared_slots(declared_within(factory, "slots_used", object))
    by_player = declared_slots(declared(player, "slots_used"))
    return by_factory if by_player is None else by_player


@dataclass(frozen=True)
class Factory:
    """A user's function of a `Task`, or the `module:name` that a worker finds it under."""

    factory: str | Callable[[Task], Any]
    observation: str
    window: int
    last_action: bool = False
    place: str = field(default_factory=os.getcwd)  # A reference means another file elsewhere.
    kept_count: KeptCount | None = None

    @property
    def name(self) -> str:
        if isinstance(self.factory, str):
            return Path(self.factory).name
        return str(declared(self.factory, "__name__") or type(self.factory).__name__)

    def load(self) -> Any:
        function = self.factory
        if isinstance(function, str):
            function = import_reference(function)
        if not callable(function):
            raise SpecShareError(f"{self.factory} must be a function that takes a Task.")
        _declaration(function)  # A bad one is refused before any training.
        return function

    def describe(self) -> dict[str, Any]:
        return {"factory": self.name, **self._view()}

    def _view(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("observation", "window", "last_action")}

    def run(self, task: Task, trained: dict[str, bytes]) -> JobResult:
        task = replace(task, **self._view())
        with counting_job(task.budget, self.kept_count) as count:
            function = self.load()
            player = function(task)
            if player is None:
                return JobResult(None)
            curve = sorted(count.curve)
            # The policy may play slots of its own meanwhile.
            result = measure(_checked_answer(player, task), task)

        given = declared_within(function, "given", str) or declared(player, "given", str)
        if not given:
            given = SAMPLES if task.budget else "not stated"
        told = _declaration(function, player)
        slots = charged_slots(count, told)
        outcome = job_result(result, task, given, slots, count.is_whole)
        about = outcome.about | {"declared": told is not None}
        return replace(outcome, curve=curve, about=about)


def has_index_policy(scenario: Scenario) -> bool:
    return bool(check_incentives(scenario.believed).conditions["detectable"])


@dataclass(frozen=True)
class Certificate:
    """The index policy's audit as a job, so that it is kept like a learner's. It is of the task's
    user, or else of the one with the most to gain."""

    def describe(self) -> dict[str, Any]:
        return {}

    def run(self, task: Task, trained: dict[str, bytes]) -> JobResult:
        scenario = task.scenario
        if not has_index_policy(scenario):
            return JobResult(None)
        policy = make_policy("index", scenario)
        if task.user is None:
            return JobResult(most_to_gain(scenario, policy))
        return JobResult(solve(scenario, policy, task.user).audit.gain)
