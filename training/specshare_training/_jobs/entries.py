"""The kinds of entry: our learners, the paper's policies, saved models, and users' factories."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from specshare_baselines import best_response, make_policy
from specshare_env import PublicPolicy, SpecShareError
from specshare_env.internal import Array, Observer, draw_levels, repeated
from specshare_training._basics.lesson import Lesson, Settings
from specshare_training._jobs.job import Outcome, Task, files_in, unpacked
from specshare_training._jobs.references import current_code
from specshare_training._measuring.deviation import evaluate, evaluation_generator
from specshare_training._measuring.sharing import score
from specshare_training._runs.fitting import learn
from specshare_training._runs.folder import load_run, record_result


def _measure(player: Any, task: Task) -> Outcome:
    if task.user is None:
        return Outcome(score(task.scenario, player, seed=task.seed))
    view: dict[str, Any] = {"observation": task.observation, "window": task.window}
    probe = evaluate(
        player, task.scenario, task.user, opponents=task.opponents, seed=task.seed, **view
    )
    return Outcome(probe)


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
                learn(lesson).save(folder)
                return Outcome(None, files=files_in(folder), finished=False)
            opponents = None if task.user is None else task.opponents
            run = load_run(folder, scenario=task.scenario, opponents=opponents)
            result = run.evaluate()
            record_result(folder, result)
            return Outcome(result, run.curve, files_in(folder))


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
    """A named policy. As a deviator it plays its own part; "best-response" is the certified one."""

    policy: str

    def describe(self) -> dict[str, Any]:
        return {"policy": self.policy}

    def run(self, task: Task, trained: dict[str, bytes]) -> Outcome:
        if task.user is not None and self.policy == "best-response":
            policy = best_response(task.scenario, task.user, task.opponents)
        else:
            try:
                policy = make_policy(self.policy, task.scenario)
            except SpecShareError:  # Such as a stationary policy where none is feasible.
                return Outcome(None)
        return _measure(
            policy if task.user is None else _Follower(policy, task.user, task.seed), task
        )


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
            player = function(task)
            outcome = Outcome(None) if player is None else _measure(player, task)
        return replace(outcome, read=read)


@dataclass(frozen=True)
class SavedModels:
    """The bytes of stable-baselines3 zips: one, or one for each user.

    `statistics` are the files beside them that may hold their VecNormalize.
    """

    zips: tuple[bytes, ...]
    observation: str
    window: int
    curve: tuple[tuple[int, float], ...] = ()
    statistics: tuple[bytes, ...] = ()

    def describe(self) -> dict[str, Any]:
        digest = hashlib.sha256(b"".join(self.zips)).hexdigest()
        return {"model": digest, "observation": self.observation, "window": self.window}

    def fits(self, task: Task) -> bool:
        """Whether the networks' inputs and outputs have the sizes that the task needs."""
        scenario, sizes = task.scenario, [model_sizes(content) for content in self.zips]
        levels, users = scenario.game.num_levels, scenario.num_users
        if task.user is not None:
            opponents = make_policy(task.opponents, scenario)
            inputs = Observer(self.observation, self.window, opponents).space.shape[0]
            return sizes == [(inputs, levels[task.user])]
        inputs = Observer(self.observation, self.window).space.shape[0]
        if len(sizes) > 1:
            return sizes == [(inputs, count) for count in levels]
        return sizes[0] in ((inputs, max(levels)), (inputs + users, max(levels)))

    def models(self) -> list[Any]:
        from specshare_training._sb3.models import attach_statistics, load_model

        models = []
        for content in self.zips:
            with unpacked({"model.zip": content}) as folder:
                models.append(load_model(folder / "model.zip"))
            attach_statistics(models[-1], self.statistics)
        return models

    def check(self, task: Task, path: Path) -> None:
        """Refuse a lone zip once and by its name, and not in every job."""
        from specshare_training._sb3.models import check_model

        game, alone = task.scenario.game, task.user is not None
        opponents = make_policy(task.opponents, task.scenario) if alone else None
        observer = Observer(self.observation, self.window, opponents)
        levels = max(game.num_levels) if task.user is None else game.num_levels[task.user]
        try:
            check_model(self.models()[0], observer, levels, 0 if alone else game.num_users)
        except SpecShareError as error:
            raise SpecShareError(f"{path}: {error}") from None

    def run(self, task: Task, trained: dict[str, bytes]) -> Outcome:
        from specshare_training._sb3.models import self_play_policy

        models = self.models()
        task = replace(task, observation=self.observation, window=self.window)
        player = models[0]
        if task.user is None:
            player = self_play_policy(task.scenario, models, self.observation, self.window)
        return replace(_measure(player, task), curve=list(self.curve))


def model_sizes(content: bytes) -> tuple[int, int]:
    """A zip's numbers of inputs and actions, from its plain JSON and without unpickling."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            data = json.loads(archive.read("data"))
        (inputs,) = data["observation_space"]["_shape"]
        return int(inputs), int(data["action_space"]["n"])
    except (LookupError, TypeError, ValueError, zipfile.BadZipFile):
        raise SpecShareError(
            "The zip is no stable-baselines3 model with a flat Box observation and Discrete "
            "actions. Give a file from model.save()."
        ) from None
