"""The two learners that use the game's model instead of playing.

In `lola` (learning with opponent-learning awareness, Foerster et al. 2018), each user follows the
gradient of its value after an anticipated gradient step by the others. `equilibrium` is a
centralised search that maximises welfare, with a Lagrange multiplier on NashConv. Both methods are
in `specshare_baselines._equilibrium_search`, and this file wraps them as learners.
"""

from dataclasses import asdict
from typing import Any, ClassVar

import numpy as np

from specshare_baselines._equilibrium_search.gradient_search import Aims, default_clock, search
from specshare_baselines._equilibrium_search.lola import lola
from specshare_baselines._equilibrium_search.tables import Model
from specshare_env import Scenario
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.base import MODEL
from specshare_training._learners.curve import path_point
from specshare_training._learners.tables.base import TableLearner


class Lola(TableLearner):
    about = "opponent shaping with exact gradients"
    given = f"{MODEL} and the others' parameters"
    plays = False
    steps = 600
    window = 2
    hyperparameters: ClassVar[dict[str, Any]] = {
        "learning_rate": 0.1,
        "look_ahead": 300.0,
    }

    def check(self, settings: Settings, scenario: Scenario) -> None:
        """The model refuses a batch of tables that would not fit."""
        tables = 2 * scenario.num_users**2
        Model(scenario, settings.window, settings.clock, tables)

    def learn(self, config: TrainingConfig) -> Learned:
        scenario = config.scenario
        settings = config.settings
        model = Model(scenario, settings.window, settings.clock, tables=1)
        rng = np.random.default_rng(config.seed)
        policies = lola(model, rng, settings.steps, **settings.hyperparameters)

        path_steps = np.linspace(0, settings.steps, PATH_POINTS).astype(int)
        path: list[Point] = []
        for step, policy in enumerate(policies):
            if step in path_steps:
                path += path_point(step, scenario, policy)
            if config.progress:
                config.progress(step)
        return Learned.along([policy], path)


class Equilibrium(TableLearner):
    about = "a centralised search for the highest welfare with a NashConv near 0"
    given = MODEL
    plays = False
    steps = Aims.steps
    hyperparameters: ClassVar[dict[str, Any]] = asdict(Aims())

    def clock(self, scenario: Scenario) -> int:
        return default_clock(scenario.believed)

    def check(self, settings: Settings, scenario: Scenario) -> None:
        """The model refuses a batch of tables that would not fit."""
        tables = settings.hyperparameters["restarts"]
        Model(scenario, settings.window, settings.clock, tables)

    def learn(self, config: TrainingConfig) -> Learned:
        """Like every designed policy, it is made for what the designer believes."""
        scenario = config.scenario
        settings = config.settings
        policy, path = search(
            scenario.believed,
            Aims(**settings.hyperparameters),
            np.random.default_rng(config.seed),
            window=settings.window,
            clock=settings.clock,
            steps=settings.steps,
            progress=config.progress,
        )
        if scenario.assumed:  # The search's own figures are then not the true game's.
            last_step, _, _ = path[-1]
            path = path_point(last_step, scenario, policy)
        return Learned.along([policy], path)
