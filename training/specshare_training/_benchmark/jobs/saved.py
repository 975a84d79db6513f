"""An entry that is already trained: a run folder's models, or a stable-baselines3 zip."""

import hashlib
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines._agents.models import check_model
from specshare_env import SpecShareError, SpecShareWarning
from specshare_env._arguments.resolving import resolve_matchup
from specshare_env._environments.observations import Observer
from specshare_env._environments.one_user import observer_of
from specshare_env._tasks.specs import view_keywords
from specshare_training._basics.config import Point, Settings
from specshare_training._basics.storage import unpacked
from specshare_training._benchmark.jobs.entries import measure, under_rules
from specshare_training._benchmark.jobs.job import Step, Task
from specshare_training._benchmark.jobs.record import COUNTED, DECLARED, UNKNOWN
from specshare_training._learners.registry import learner_named
from specshare_training._sb3.rounds import was_count_reset, zip_facts


def _check_clock(model: Any, size: int, users: int) -> None:
    """Raise an error if the inputs that the clock would fill held users' numbers in training."""
    last = model._last_obs
    if last is None or last.shape[1] != size or users == 1 or len(last) % users:
        return
    if (last[:, -users:].reshape(-1, users, users) == np.eye(users)).all():
        raise SpecShareError(
            "The model was trained with each user's number where this task has its clock. Train "
            "it on the task's id, or call benchmark with clock=None in Python."
        )


@dataclass(frozen=True)
class SavedModels:
    """The bytes of model files: one, or one for each user.

    Attributes:
        levels: for tables, the number of levels of each user that they play. Empty for networks.
        statistics: the file of a lone zip's VecNormalize, if it has one.
    """

    files: tuple[bytes, ...]
    settings: Settings
    curve: tuple[tuple[int, float], ...] = ()
    slots: int | None = None
    levels: tuple[int, ...] = ()
    statistics: tuple[bytes, ...] = ()
    path: tuple[Point, ...] = ()
    is_users: ClassVar[bool] = True

    def describe(self) -> dict[str, Any]:
        model = hashlib.sha256(b"".join(self.files)).hexdigest()
        return {"model": model, **view_keywords(self.settings)}

    def _observer(self, task: Task) -> Observer:
        if task.user is None:
            return Observer(self.settings.view)
        matchup = replace(resolve_matchup(task), view=self.settings.view)
        return observer_of(matchup, make_policy(task.opponents, task.scenario))

    def fits(self, task: Task) -> bool:
        """Whether the models' inputs and outputs have the sizes that the task needs."""
        levels = task.scenario.game.num_levels
        if task.user is not None:
            levels = (levels[task.user],)
        if learner_named(self.settings.learner).suffix != ".zip":
            return self.levels == levels

        sizes = [(inputs, outputs) for inputs, outputs, _ in map(zip_facts, self.files)]
        seen = self._observer(task).space.shape[0]
        if task.user is not None or len(sizes) > 1:
            return sizes == [(seen, count) for count in levels]

        # One network plays for all users, and may be told which of them it is.
        inputs, outputs = sizes[0]
        return inputs in (seen, seen + task.scenario.num_users) and outputs == max(levels)

    def _models(self) -> list[Any]:
        learner = learner_named(self.settings.learner)
        name = f"model{learner.suffix}"
        models = []
        for content in self.files:
            with unpacked({name: content}) as folder:
                models.append(learner.load(folder / name))
        for content in self.statistics:
            from specshare_training._sb3.models import attach_statistics

            attach_statistics(models[0], content)
        return models

    def _warn_if_count_was_reset(self, model: Any, path: Path) -> None:
        from specshare_training._sb3.models import count_gradient_steps

        if was_count_reset(self.files[0], count_gradient_steps(model)):
            warnings.warn(
                f"{path} is charged for its num_timesteps of {model.num_timesteps:,}, but it "
                "trained for longer: a later call of learn reset that count. Train on with "
                "reset_num_timesteps=False.",
                SpecShareWarning,
                stacklevel=2,
            )

    def checked(self, task: Task, path: Path) -> "SavedModels":
        """Attach a zip's VecNormalize statistics, and check that the model can play the task."""
        from specshare_training._sb3.models import attach_statistics, own_statistics

        game = task.scenario.game
        if task.user is None:
            levels = max(game.num_levels)
            users = game.num_users
        else:
            levels = game.num_levels[task.user]
            users = 0  # A deviator has no inputs that say which user it is.
        try:
            [model] = self._models()
            statistics = own_statistics(model, path, self.settings.bits)
            if statistics:
                attach_statistics(model, statistics)
            check_model(model, self._observer(task), levels, users)
            if users == self.settings.clock:
                _check_clock(model, self._observer(task).space.shape[0], users)
        except SpecShareError as error:
            raise SpecShareError(f"{path}: {error}") from None
        if task.budget:
            self._warn_if_count_was_reset(model, path)
        return replace(self, statistics=(statistics,) if statistics else ())

    def run(self, task: Task, trained: dict[str, bytes]) -> Step:
        learner = learner_named(self.settings.learner)
        models = self._models()
        task = replace(task, **view_keywords(self.settings))
        player = models[0]
        if task.user is None:
            player = learner.policy(task.scenario, models, self.settings)
        slot_count = COUNTED if self.settings.steps else DECLARED  # A lone zip states its own.
        if not self.slots:
            slot_count = UNKNOWN
        record = measure(player, task)
        record = under_rules(record, task, learner.given, self.slots, slot_count, player)
        return Step(replace(record, curve=self.curve, path=self.path))
