"""The two learners that are given the model: opponent shaping, and the designer's search."""

from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np

from specshare_baselines.internal import (
    STEPS,
    Adam,
    Aims,
    Model,
    Valuation,
    default_clock,
    prepare,
    search,
    through_softmax,
)
from specshare_env import Scenario
from specshare_env.internal import Array
from specshare_training._basics.config import Learned, Lesson, Settings
from specshare_training._learners.base import MODEL
from specshare_training._learners.path import PATH_POINTS, path_point
from specshare_training._learners.tables.base import TableLearner

_COMPLEX_STEP = 1e-30


def _gradients(model: Model, logits: Array, whose: Array) -> Array:
    """For each table of the batch, the gradient of one user's value by all logits."""
    tables = model.layout.softmax(logits)
    weights = np.eye(len(logits))[:, whose]
    return through_softmax(tables, Valuation(model, tables).gradient(weights))


def shaping_gradient(model: Model, logits: Array, look_ahead: float) -> Array:
    """Each user's gradient, by its own logits, of its value once all others have taken one step of
    `look_ahead` up their own gradients (Foerster et al. 2018). `logits` is a batch of one."""
    users = np.arange(len(logits))
    is_own = np.eye(len(users))[:, None, :, None]
    naive = (_gradients(model, logits + 0 * is_own, users) * is_own).sum(axis=2, keepdims=True)
    ahead = _gradients(model, logits + look_ahead * naive * (1 - is_own), users)
    result = ahead[users, :, users]
    # How the shaper's logits move the other's step is a Hessian times a vector: a complex step.
    shaper, other = np.nonzero(users[:, None] != users)
    if len(other):
        nudged = logits + 1j * _COMPLEX_STEP * ahead[:, :, shaper] * is_own[:, :, other]
        bent = _gradients(model, nudged, other).imag / _COMPLEX_STEP
        np.add.at(result, shaper, look_ahead * bent[shaper, :, np.arange(len(other))])
    return np.asarray(result[:, :, None])


class Lola(TableLearner):
    about = "opponent shaping with exact gradients"
    given, steps, window, plays = f"{MODEL} and the others' parameters", 600, 2, False
    hyperparameters: ClassVar[dict[str, Any]] = {"learning_rate": 0.1, "look_ahead": 300.0}

    def check(self, settings: Settings, scenario: Scenario) -> None:
        self.check_names(settings, scenario)
        prepare(scenario, settings.window, settings.clock, 2 * scenario.num_users**2)

    def learn(self, lesson: Lesson) -> Learned:
        scenario, settings = lesson.scenario, lesson.settings
        model, chosen = (
            prepare(scenario, settings.window, settings.clock, 1),
            settings.hyperparameters,
        )
        layout, adam, path = model.layout, Adam(), []
        rng = np.random.default_rng(lesson.seed)
        logits = rng.normal(0, 0.5, (*layout.allowed.shape, 1, layout.states))
        marks = np.linspace(0, settings.steps, PATH_POINTS).astype(int)
        for step in range(settings.steps + 1):
            if step in marks:
                policy = layout.policy(layout.softmax(logits)[:, :, 0])
                path += path_point(step, scenario, policy)
            rate = chosen["learning_rate"] * (1 - step / settings.steps)
            logits += rate * adam.step(shaping_gradient(model, logits, chosen["look_ahead"]))
            if lesson.progress:
                lesson.progress(step)
        return Learned.along([layout.policy(layout.softmax(logits)[:, :, 0])], path)


class Equilibrium(TableLearner):
    about = "a designer's search for the best welfare at a NashConv near 0"
    given, steps, plays = MODEL, STEPS, False
    hyperparameters: ClassVar[dict[str, Any]] = asdict(Aims())

    def clock(self, scenario: Scenario) -> int:
        return default_clock(scenario.believed)

    def check(self, settings: Settings, scenario: Scenario) -> None:
        self.check_names(settings, scenario)
        prepare(scenario, settings.window, settings.clock, settings.hyperparameters["restarts"])

    def learn(self, lesson: Lesson) -> Learned:
        """Like every designed policy, it is made for what the designer believes."""
        scenario, settings = lesson.scenario, lesson.settings
        policy, path = search(
            scenario.believed,
            Aims(**settings.hyperparameters),
            np.random.default_rng(lesson.seed),
            settings.window,
            settings.clock,
            settings.steps,
            lesson.progress,
        )
        if scenario.assumed:  # The search's own figures are then not the true game's.
            path = path_point(path[-1][0], scenario, policy)
        return Learned.along([policy], path)
