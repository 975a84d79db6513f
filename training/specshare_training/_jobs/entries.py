"""The entries that we make or train: our learners, the paper's policies, and users' factories."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from specshare_baselines import best_response, make_policy
from specshare_env import PublicPolicy, SpecShareError
from specshare_env.internal import Array, draw_levels, metered, repeated
from specshare_training._basics.lesson import Lesson, Settings
from specshare_training._jobs.job import Outcome, Task, files_in, unpacked
from specshare_training._jobs.references import current_code
from specshare_training._learners.base import MODEL, SAMPLES
from specshare_training._learners.registry import learner_named
from specshare_training._measuring.deviation import Probe, evaluate, evaluation_generator
from specshare_training._measuring.sharing import Score, score
from specshare_training._measuring.span import span_of
from specshare_training._runs.fitting import learn
from specshare_training._runs.folder import load_run, record_result


def measure(player: Any, task: Task) -> Probe | Score:
    if task.user is None:
        return score(task.scenario, player, seed=task.seed)
    view: dict[str, Any] = {key: getattr(task, key) for key in ("observation", "window", "clock")}
    return evaluate(
        player, task.scenario, task.user, opponents=task.opponents, seed=task.seed, **view
    )


def outcome_of(result: Probe | Score, task: Task, given: str, slots: int | None = None) -> Outcome:
    """With what the entry was given, and on the bits track its score and the slots that it used."""
    if task.user is not None and task.observation == "schedule" and given == SAMPLES:
        given = "the schedule"
    about: dict[str, Any] = {"given": given}
    if task.budget and task.user is not None and isinstance(result, Probe):
        span = span_of(task.scenario, task.user, task.opponents)
        about |= {"score": span.score(result.obey + result.gain), "slots": slots}
        about["span"] = span.constant, span.best.middle
        if given == SAMPLES and (slots or 0) > task.budget:
            about["given"] = "more than the budget"
    return Outcome(result, about=about)


@dataclass(frozen=True)
class Training:
    """One of our learners. It is trained in one stage, and scored from its files in the next."""

    settings: Settings

    def describe(self) -> dict[str, Any]:
        return vars(self.settings)

    def run(self, task: Task, trained: dict[str, bytes]) -> Outcome:
        with unpacked(trained) as folder:
            if not trained:
                lesson = Lesson(task.scenario, task.user, task.opponents, self.settings, task.seed)
                learn([lesson], task.budget)[0].save(folder)
                return Outcome(None, files=files_in(folder), finished=False)
            opponents = None if task.user is None else task.opponents
            run = load_run(folder, scenario=task.scenario, opponents=opponents)
            result = run.evaluate()
            record_result(folder, result)
            task = replace(task, observation=self.settings.observation)
            outcome = outcome_of(
                result, task, learner_named(self.settings.learner).given, run.slots
            )
            return replace(outcome, curve=run.curve, path=run.path, files=files_in(folder))


class _Follower:
    """Plays one user's part of a public policy in a batch of episodes, from the bits alone."""

    def __init__(self, policy: PublicPolicy, user: int, seed: int) -> None:
        self._policy, self._user = policy, user
        self._rng = evaluation_generator(seed).spawn(1)[0]
        self._states: Array | None = None

    def __call__(self, observations: Array) -> Array:
        if self._states is None:
            self._states = repeated(self._policy.start(), len(observations))
        else:
            self._states = self._policy.advance(self._states, observations[:, 0] > 0)
        return np.asarray(draw_levels(self._policy.play(self._states), self._rng)[self._user])


@dataclass(frozen=True)
class Reference:
    """A named policy, or "obey" or "best-response". As a deviator it plays its own part."""

    policy: str

    def describe(self) -> dict[str, Any]:
        return {"policy": self.policy}

    def run(self, task: Task, trained: dict[str, bytes]) -> Outcome:
        if task.user is not None and self.policy == "best-response":
            policy = best_response(task.scenario, task.user, task.opponents)
        else:
            try:
                policy = make_policy(
                    task.opponents if self.policy == "obey" else self.policy, task.scenario
                )
            except SpecShareError:  # Such as a stationary policy where none is feasible.
                return Outcome(None)
        player = policy if task.user is None else _Follower(policy, task.user, task.seed)
        return outcome_of(measure(player, task), task, MODEL)


@dataclass(frozen=True)
class Factory:
    """A user's function of a `Task`, or the `module:name` that a worker finds it under."""

    factory: str | Callable[[Task], Any]
    observation: str
    window: int
    place: str = field(default_factory=os.getcwd)  # A reference means another file elsewhere.

    @property
    def name(self) -> str:
        if isinstance(self.factory, str):
            return Path(self.factory).name
        return getattr(self.factory, "__name__", "factory")

    @contextmanager
    def _function(self) -> Iterator[tuple[Any, dict[str, str | None]]]:
        if isinstance(self.factory, str):
            with current_code(self.factory) as loaded:
                yield loaded
        else:
            yield self.factory, {}

    def check(self) -> None:
        with self._function() as (function, _):
            if not callable(function):
                raise SpecShareError(f"{self.factory} must be a function that takes a Task.")

    def describe(self) -> dict[str, Any]:
        return {"factory": self.name, "observation": self.observation, "window": self.window}

    def run(self, task: Task, trained: dict[str, bytes]) -> Outcome:
        task = replace(task, observation=self.observation, window=self.window)
        with self._function() as (function, read):
            with metered(task.budget) as meter:
                player = function(task)
            if player is None:
                return Outcome(None, read=read)
            given = str(getattr(function, "given", SAMPLES if task.budget else "not stated"))
            outcome = outcome_of(measure(player, task), task, given, meter.slots)
        return replace(outcome, curve=meter.curve, read=read)
