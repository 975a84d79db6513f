"""`recurrent-q` and `recurrent-model` as the registry knows them: defaults and checks.

Their methods are in `q_learning` and `model_based`.
"""

import math
from abc import abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from specshare_baselines._basics.estimates import horizon
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.memory import check_memory
from specshare_training._basics.arrays import read_model
from specshare_training._basics.config import Learned, Settings, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._learners.curve import follow
from specshare_training._learners.recurrent.network import CHUNK, Weights
from specshare_training._learners.recurrent.player import RecurrentPlayer

if TYPE_CHECKING:
    from specshare_training._learners.recurrent.training import Training

# Even patient opponents answer within a few dozen slots. A longer view only adds noise.
_MOST_GAMMA = 0.96
_EPISODE_TAIL = 0.025  # The part of the discounted weight that an episode may leave out.
_MOST_CHUNKS = 8  # In an episode of the default length.
_CURVE_EPISODES = 64  # For each point of the learning curve.
_REPLAY_BYTES = 12.0  # For each slot: its level, share and bit.


class _Recurrent(Learner):
    extra = "jax"
    suffix = ".npz"
    observations = ("signal",)
    steps = 1_000_000

    @abstractmethod
    def training(self, config: TrainingConfig) -> "Training":
        """This imports JAX."""

    def episode_slots(self, scenario: Scenario) -> int:
        chunks = math.ceil(horizon(scenario.discount, _EPISODE_TAIL) / CHUNK)
        return CHUNK * min(chunks, _MOST_CHUNKS)

    def defaults(self, scenario: Scenario) -> dict[str, Any]:
        return self.hyperparameters | {"gamma": min(scenario.discount, _MOST_GAMMA)}

    def round_slots(self, settings: Settings) -> int:
        return settings.num_envs * settings.episode_slots

    def updates(self, settings: Settings) -> int:
        rounds = settings.steps // self.round_slots(settings)
        chunks = math.ceil(settings.episode_slots / CHUNK)
        return rounds * chunks

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if settings.clock:
            raise SpecShareError("A recurrent network can count the slots itself. Drop the clock.")
        if settings.episode_slots > CHUNK and settings.episode_slots % CHUNK:
            raise SpecShareError(f"episode_slots must be under {CHUNK}, or a multiple of it.")
        self.check_steps(settings, self.round_slots(settings))
        size = _REPLAY_BYTES * settings.steps
        check_memory(size, "The episodes for replay", "Lower steps.")

    def learn(self, config: TrainingConfig) -> Learned:
        return follow(config, self.training, self.round_slots(config.settings), _CURVE_EPISODES)

    def load(self, path: Path) -> Any:
        return read_model(path, RecurrentPlayer.checked, "discount", *Weights._fields)


class RecurrentQ(_Recurrent):
    about = "Q-learning with a GRU on the last signal, in JAX"
    num_envs = 16
    hyperparameters: ClassVar[dict[str, Any]] = {
        "units": 32,
        "learning_rate": 0.01,
        "trace_decay": 0.5,
        "exploration": 0.5,
        "replay": 0,
    }

    def training(self, config: TrainingConfig) -> "Training":
        from specshare_training._learners.recurrent.q_learning import QTraining

        return QTraining(config)


class RecurrentModel(_Recurrent):
    about = "a GRU that learns a model of rewards and signals, in JAX"
    num_envs = 8
    hyperparameters: ClassVar[dict[str, Any]] = {
        "units": 48,
        "learning_rate": 0.007,
        "trace_decay": 0.8,
        "exploration": 0.5,
        "replay": 1,
    }

    def training(self, config: TrainingConfig) -> "Training":
        from specshare_training._learners.recurrent.model_based import ModelTraining

        return ModelTraining(config)
