"""`recurrent-q` and `recurrent-model`.

The first is recurrent Q-learning, and assumes nothing of the game. The second uses one fact: the
opponents' state follows the bits, whatever the deviator did. So it learns each level's reward and
chance of distress, and values all levels at once by trying both bits on its own memory.
"""

from pathlib import Path
from typing import Any, ClassVar

from specshare_baselines.internal import horizon
from specshare_env import Scenario, SpecShareError
from specshare_env.internal import charge, check_memory
from specshare_training._basics.arrays import read_model
from specshare_training._basics.config import Learned, Settings, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._learners.curve import follow
from specshare_training._learners.recurrent.network import CHUNK, RecurrentPlayer, Weights

# Even patient opponents answer within a few dozen slots, and a longer view only adds noise.
_MOST_GAMMA = 0.96


class RecurrentQ(Learner):
    about = "Q-learning with a GRU on the bare bit, in JAX"
    is_model: ClassVar[bool] = False
    extra, suffix, observations, steps, num_envs = "jax", ".npz", ("signal",), 1_000_000, 16
    hyperparameters: ClassVar[dict[str, Any]] = {
        "units": 32,
        "learning_rate": 0.01,
        "trace_decay": 0.5,
        "exploration": 0.5,
        "replay": 0,
    }

    def episode_slots(self, scenario: Scenario) -> int:
        return CHUNK * min(-(-horizon(scenario.discount, 0.025) // CHUNK), 8)

    def defaults(self, scenario: Scenario) -> dict[str, Any]:
        return self.hyperparameters | {"gamma": min(scenario.discount, _MOST_GAMMA)}

    def round_slots(self, settings: Settings) -> int:
        return settings.num_envs * settings.episode_slots

    def updates(self, settings: Settings) -> int:
        return settings.steps // self.round_slots(settings) * -(-settings.episode_slots // CHUNK)

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if settings.clock:
            raise SpecShareError("A recurrent network can count the slots itself. Drop the clock.")
        if settings.episode_slots > CHUNK and settings.episode_slots % CHUNK:
            raise SpecShareError(f"episode_slots must be under {CHUNK}, or a multiple of it.")
        self.check_steps(settings, self.round_slots(settings))
        check_memory(12.0 * settings.steps, "The episodes for replay", "Lower steps.")

    def learn(self, config: TrainingConfig) -> Learned:
        from specshare_training._learners.recurrent.training import Training

        training = Training(config, self.is_model)
        learned = follow(config, training.rounds(), training.player, episodes=64)
        charge(learned.slots or 0)  # No environment that counts was played.
        return learned

    def load(self, path: Path) -> Any:
        return read_model(path, RecurrentPlayer.checked, "discount", *Weights._fields)


class RecurrentModel(RecurrentQ):
    about = "a GRU that learns a model of rewards and bits, in JAX"
    is_model, num_envs = True, 8
    hyperparameters = RecurrentQ.hyperparameters | {
        "units": 48,
        "learning_rate": 0.007,
        "trace_decay": 0.8,
        "replay": 1,
    }
    tuned: ClassVar[dict[str, Any]] = {"hyperparameters": {"units": 96}}
