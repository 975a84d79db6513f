"""What the table learners share. Their one model is the public policy, as plain arrays."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_baselines._policies.finite import tables_of
from specshare_env import Scenario
from specshare_training._basics.arrays import read_model
from specshare_training._basics.config import Settings
from specshare_training._learners.base import Learner


class TableLearner(Learner):
    self_play = True
    suffix = ".npz"
    window = 3
    observations: ClassVar[tuple[str, ...]] = ("history",)

    def clock(self, scenario: Scenario) -> int:
        return scenario.num_users

    def updates(self, settings: Settings) -> int:
        return settings.steps // settings.num_envs

    def save(self, model: FinitePolicy, path: Path) -> None:
        arrays: dict[str, Any] = tables_of(model)
        np.savez_compressed(path, **arrays)

    def load(self, path: Path) -> Any:
        return read_model(path, FinitePolicy, "plays", "successors", "features")

    def policy(self, scenario: Scenario, models: list[Any], settings: Settings) -> Any:
        return models[0]
