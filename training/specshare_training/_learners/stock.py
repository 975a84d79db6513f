"""stable-baselines3's learners: three deviators, and three ways for all users to learn.

PPO (Schulman et al., 2017) follows the policy's gradient, in steps that are clipped to
stay near the policy that played. DQN (Mnih et al., 2015) is Q-learning with a network,
on slots replayed from a buffer. The classes differ only in their defaults. A rate given
as a number falls linearly towards 0.
"""

from pathlib import Path
from typing import Any, ClassVar

from specshare_baselines._agents.teams.players import PolicyOrTeam
from specshare_baselines._policies.finite import check_window
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._basics.memory import check_memory
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._learners.curve import path_point
from specshare_training._sb3 import rounds

_LONGEST_WATCHED = 8  # Auditing a longer window on the way would slow the training.
_BYTES_PER_NUMBER = 8.0
_OTHER_COLUMNS = 16  # An allowance for what a buffer's row holds besides the inputs.


def _buffer_bytes(settings: Settings, scenario: Scenario, learning_users: int) -> float:
    """Roughly the size of DQN's replay buffer, or of PPO's rollouts."""
    chosen = settings.hyperparameters
    rows = chosen.get("buffer_size")
    if not rows:
        rows = chosen["n_steps"] * settings.num_envs * learning_users

    inputs = learning_users + (settings.clock or 0)
    if settings.observation == "history":
        inputs += settings.window
    else:
        inputs += 2 * scenario.num_users
    return _BYTES_PER_NUMBER * max(rows, settings.num_envs) * (inputs + _OTHER_COLUMNS)


class Ppo(Learner):
    about = "stable-baselines3's PPO"
    algorithm: ClassVar[str] = "ppo"
    rounds_up = True
    extra = "train"
    suffix = ".zip"
    steps = 200_000
    lists_hyperparameters = False
    observations: ClassVar[tuple[str, ...]] = ("schedule", "signal", "history")
    takes_last_action = True
    hyperparameters: ClassVar[dict[str, Any]] = {
        "n_steps": 32,
        "batch_size": 1024,
        "n_epochs": 4,
        "gae_lambda": 0.95,  # Lower values stall short of the best response on some seeds.
        "learning_rate": 3e-3,
        "ent_coef": 0.01,
    }

    def round_slots(self, settings: Settings) -> int:
        return rounds.round_slots(settings)

    def updates(self, settings: Settings) -> int:
        return rounds.count_updates(settings)

    def defaults(self, scenario: Scenario) -> dict[str, Any]:
        return self.hyperparameters | {"gamma": scenario.discount}

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if not self.updates(settings):
            raise SpecShareError(
                f"With these settings {settings.learner} would make no update in "
                f"{settings.steps:,} steps, and so learn nothing. Raise steps above "
                "learning_starts, and keep gradient_steps above 0."
            )

        learning_users = scenario.num_users if self.self_play else 1
        size = _buffer_bytes(settings, scenario, learning_users)
        advice = "Lower num_envs, window, n_steps or buffer_size."
        check_memory(size, "The learner's buffer", advice)
        if self.self_play and settings.observation == "history":
            check_window(scenario.game, settings.window, settings.clock)

    def learn(self, config: TrainingConfig) -> Learned:
        from specshare_training._sb3.training import learn_deviator

        return learn_deviator(config, self.algorithm)

    def load(self, path: Path) -> Any:
        from specshare_training._sb3.models import load_model

        return load_model(path)


class Dqn(Ppo):
    about = "stable-baselines3's DQN"
    algorithm = "dqn"
    hyperparameters: ClassVar[dict[str, Any]] = {
        "learning_rate": 3e-3,
        "buffer_size": 200_000,
        "learning_starts": 4096,
        "batch_size": 512,
        "train_freq": 1,
        "gradient_steps": 2,
        "target_update_interval": 2048,
        "exploration_fraction": 0.5,
    }


class RecurrentPpo(Ppo):
    about = "sb3-contrib's PPO with an LSTM"
    algorithm = "recurrent-ppo"
    observations = ("signal", "history", "schedule")
    hyperparameters = Ppo.hyperparameters | {"policy_kwargs": {"lstm_hidden_size": 32}}


class IndependentPpo(Ppo):
    about = "a PPO network for each user"
    shared: ClassVar[bool] = False
    takes_last_action = False  # A public policy depends on the bits alone.
    self_play = True
    observations = ("history",)
    window = 8
    steps = 100_000

    def learn(self, config: TrainingConfig) -> Learned:
        from specshare_training._sb3.training import learn_together

        scenario = config.scenario
        settings = config.settings
        sees_history = settings.observation == "history"
        is_watched = sees_history and settings.window <= _LONGEST_WATCHED
        path: list[Point] = []

        def watch(steps: int, models: list[Any]) -> None:
            """Audit the users at `PATH_POINTS` even stages of the training."""
            is_due = steps * PATH_POINTS >= len(path) * settings.steps
            if is_watched and is_due:
                policy = self.public_policy(scenario, models, settings)
                path.extend(path_point(steps, scenario, policy))

        learned = learn_together(config, self.algorithm, self.shared, watch)
        return learned._replace(path=path)

    def policy(self, scenario: Scenario, models: list[Any], settings: Settings) -> PolicyOrTeam:
        from specshare_training._sb3.policies import self_play_players

        return self_play_players(scenario, models, settings)

    def public_policy(
        self, scenario: Scenario, models: list[Any], settings: Settings
    ) -> PublicPolicy:
        from specshare_training._sb3.policies import self_play_policy

        return self_play_policy(scenario, models, settings)


class SharedPpo(IndependentPpo):
    about = "one PPO network with the user's number as an input"
    shared = True


class SharedRecurrentPpo(SharedPpo):
    about = "one LSTM on the last signal and the user's number"
    algorithm = "recurrent-ppo"
    observations = ("signal",)
    hyperparameters = RecurrentPpo.hyperparameters
