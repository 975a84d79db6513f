"""`team` and `hardened` as the registry knows them: defaults, checks and files.

Their methods are in the modules of the same names.
"""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from specshare_baselines._basics.estimates import horizon
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._basics.memory import check_memory
from specshare_env._tasks.specs import TeamSpec
from specshare_training._basics.arrays import read_model
from specshare_training._basics.config import Learned, Settings, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._learners.teams.network import Network, agent_of, checked_network
from specshare_training._learners.teams.setup import count_rounds, game_spec

_EPISODE_TAIL = 0.03  # The part of the discounted weight that an episode may leave out.
_SLOT_RANGE = 16, 256  # Of an episode of the default length.
_BYTES_PER_UNIT = 64.0  # For each slot of a round: the gates, and their gradients.


class TeamLearner(Learner):
    about = "recurrent policies that maximise the sum of the rewards, in JAX"
    self_play = True
    extra = "jax"
    suffix = ".npz"
    observations = ("signal",)
    steps = 2_000_000
    most_slots = 10_000_000
    num_envs = 24
    hyperparameters: ClassVar[dict[str, Any]] = {
        "units": 32,
        "learning_rate": 0.003,
        "memory_noise": 0.3,
        "distress_cost": 0.3,
    }

    def clock(self, scenario: Scenario) -> int:
        return scenario.num_users

    def episode_slots(self, scenario: Scenario) -> int:
        return int(np.clip(horizon(scenario.discount, _EPISODE_TAIL), *_SLOT_RANGE))

    def round_slots(self, settings: Settings) -> int:
        return settings.num_envs * settings.episode_slots

    def updates(self, settings: Settings) -> int:
        return count_rounds(settings)

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if settings.episode_slots < 2:
            raise SpecShareError(
                "episode_slots must be at least 2, for one slot to follow another."
            )
        self.check_steps(settings, 2 * self.round_slots(settings))
        units = settings.hyperparameters["units"]
        size = _BYTES_PER_UNIT * units * (self.round_slots(settings) + units)
        check_memory(size, "A round of episodes", "Lower num_envs, episode_slots or units.")

    def learn(self, config: TrainingConfig) -> Learned:
        from specshare_training._learners.teams import team

        return team.learn(config)

    def save(self, model: Network[Array], path: Path) -> None:
        np.savez_compressed(path, **model._asdict())

    def load(self, path: Path) -> Any:
        return read_model(path, checked_network, *Network._fields)

    def policy(self, scenario: Scenario, models: list[Any], settings: Settings) -> TeamSpec:
        agents = tuple(agent_of(models[0], user) for user in range(scenario.num_users))
        spec = game_spec(scenario, settings)
        return TeamSpec(agents, spec.view, spec.equal_spaces)


class Hardened(TeamLearner):
    about = "a team that trains against learned deviators, in JAX"
    given = "samples and deviators that read the team's memory"
    steps = 10_000_000
    hyperparameters: ClassVar[dict[str, Any]] = TeamLearner.hyperparameters | {
        "price": 5.0,
        "gae_lambda": 0.4,
        "ent_coef": 0.06,
    }

    def check(self, settings: Settings, scenario: Scenario) -> None:
        super().check(settings, scenario)
        least = 2 * scenario.num_users
        if settings.num_envs < least:
            raise SpecShareError(
                "hardened attacks half of the copies, and each user must deviate in one. "
                f"Raise num_envs to at least {least}."
            )

    def learn(self, config: TrainingConfig) -> Learned:
        from specshare_training._learners.teams import hardened

        return hardened.learn(config)
