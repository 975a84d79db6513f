"""stable-baselines3's learners, which differ only in their defaults: three deviators, and three
ways for all users to learn with PPO. A rate given as a number falls linearly towards 0."""

from pathlib import Path
from typing import Any, ClassVar

from specshare_baselines.internal import check_window, path_point
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env.internal import check_memory
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.base import Learner
from specshare_training._sb3 import rounds

_LONGEST_WATCHED = 8  # Auditing a longer window on the way would slow the training.


class Ppo(Learner):
    about = "stable-baselines3's PPO"
    algorithm: ClassVar[str] = "ppo"
    rounds_up = True
    extra, suffix, steps, lists_hyperparameters = "train", ".zip", 200_000, False
    observations: ClassVar[tuple[str, ...]] = ("schedule", "signal", "history")
    hyperparameters: ClassVar[dict[str, Any]] = {
        "n_steps": 32,
        "batch_size": 1024,
        "n_epochs": 4,
        "gae_lambda": 0.95,  # Lower values stall short of the best response on some seeds.
        "learning_rate": 3e-3,
        "ent_coef": 0.01,
    }

    # The search chose this for all three deviators.
    tuned: ClassVar[dict[str, Any]] = {"hyperparameters": {"learning_rate": 9e-3}}
    round_slots, updates = staticmethod(rounds.round_slots), staticmethod(rounds.count_updates)

    def defaults(self, scenario: Scenario) -> dict[str, Any]:
        return self.hyperparameters | {"gamma": scenario.discount}

    def check(self, settings: Settings, scenario: Scenario) -> None:
        if not self.updates(settings):
            raise SpecShareError(
                f"With these settings {settings.learner} would make no update in "
                f"{settings.steps:,} steps, and so learn nothing. Raise steps above "
                "learning_starts, and keep gradient_steps above 0."
            )
        chosen, users = settings.hyperparameters, scenario.num_users if self.self_play else 1
        rows = chosen.get("buffer_size") or chosen["n_steps"] * settings.num_envs * users
        history = settings.observation == "history"
        inputs = users + (settings.clock or 0)
        inputs += settings.window if history else 2 * scenario.num_users
        size = 8.0 * max(rows, settings.num_envs) * (inputs + 16)
        mend = "Lower num_envs, window, n_steps or buffer_size."
        check_memory(size, "The learner's buffer", mend)
        if self.self_play and history:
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
    tuned = {}
    self_play, observations, window, steps = True, ("history",), 8, 100_000

    def learn(self, config: TrainingConfig) -> Learned:
        from specshare_training._sb3.training import learn_together

        scenario, settings, path = config.scenario, config.settings, list[Point]()

        def watch(steps: int, models: list[Any]) -> None:
            is_small = settings.observation == "history" and settings.window <= _LONGEST_WATCHED
            if is_small and steps * PATH_POINTS >= len(path) * settings.steps:
                path.extend(path_point(steps, scenario, self.policy(scenario, models, settings)))

        return learn_together(config, self.algorithm, self.shared, watch)._replace(path=path)

    def policy(self, scenario: Scenario, models: list[Any], settings: Settings) -> PublicPolicy:
        from specshare_training._sb3.models import self_play_policy

        return self_play_policy(scenario, models, settings)


class SharedPpo(IndependentPpo):
    about = "one PPO network, told the user's number"
    shared = True


class SharedRecurrentPpo(SharedPpo):
    about = "one LSTM on the bare bit, told the user's number"
    algorithm, observations = "recurrent-ppo", ("signal",)
    hyperparameters = RecurrentPpo.hyperparameters
