"""The two learners that are given the model: opponent shaping, and the designer's search."""

from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np

from specshare_baselines.internal import Aims, Model, default_clock, lola, path_point, search
from specshare_env import Scenario
from specshare_training._basics.config import PATH_POINTS, Learned, Settings, TrainingConfig
from specshare_training._learners.base import MODEL
from specshare_training._learners.tables.base import TableLearner


class Lola(TableLearner):
    about = "opponent shaping with exact gradients"
    given, steps, window, plays = f"{MODEL} and the others' parameters", 600, 2, False
    hyperparameters: ClassVar[dict[str, Any]] = {"learning_rate": 0.1, "look_ahead": 300.0}

    def check(self, settings: Settings, scenario: Scenario) -> None:
        Model(scenario, settings.window, settings.clock, 2 * scenario.num_users**2)

    def learn(self, config: TrainingConfig) -> Learned:
        scenario, settings = config.scenario, config.settings
        model, path = Model(scenario, settings.window, settings.clock, 1), []
        rng, marks = np.random.default_rng(config.seed), np.linspace(0, settings.steps, PATH_POINTS)
        for step, policy in enumerate(lola(model, rng, settings.steps, **settings.hyperparameters)):
            if step in marks.astype(int):
                path += path_point(step, scenario, policy)
            if config.progress:
                config.progress(step)
        return Learned.along([policy], path)


class Equilibrium(TableLearner):
    about = "a designer's search for the best welfare at a NashConv near 0"
    given, steps, plays = MODEL, Aims.steps, False
    hyperparameters: ClassVar[dict[str, Any]] = asdict(Aims())

    def clock(self, scenario: Scenario) -> int:
        return default_clock(scenario.believed)

    def check(self, settings: Settings, scenario: Scenario) -> None:
        Model(scenario, settings.window, settings.clock, settings.hyperparameters["restarts"])

    def learn(self, config: TrainingConfig) -> Learned:
        """Like every designed policy, it is made for what the designer believes."""
        scenario, settings = config.scenario, config.settings
        aims, rng = Aims(**settings.hyperparameters), np.random.default_rng(config.seed)
        sizes = settings.window, settings.clock, settings.steps
        policy, path = search(scenario.believed, aims, rng, *sizes, config.progress)
        if scenario.assumed:  # The search's own figures are then not the true game's.
            path = path_point(path[-1][0], scenario, policy)
        return Learned.along([policy], path)
