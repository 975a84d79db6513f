"""The learners, and every setting that decides what one of them learns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._policies.finite import MAX_WINDOW, check_window_memory
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._basics.memory import check_memory
from specshare_env._environments.observations import DEFAULT_WINDOW, OBSERVATIONS
from specshare_training._learners.hyperparameters import merged

DEVIATORS = ("ppo", "dqn", "recurrent-ppo")
SELF_PLAY = ("independent-ppo", "shared-ppo", "shared-recurrent-ppo")
SELF_PLAY_WINDOW = 8
FEW_UPDATES = 10

# A learning rate given as a number is the first update's, and falls linearly towards 0.
_PPO: dict[str, Any] = {
    "n_steps": 32,
    "batch_size": 1024,
    "n_epochs": 4,
    "gae_lambda": 0.95,  # Lower values stall short of the best response on some seeds.
    "learning_rate": 3e-3,
    "ent_coef": 0.01,
}
_HYPERPARAMETERS: dict[str, dict[str, Any]] = {
    "ppo": _PPO,
    "recurrent-ppo": _PPO | {"policy_kwargs": {"lstm_hidden_size": 32}},
    "dqn": {
        "learning_rate": 3e-3,
        "buffer_size": 200_000,
        "learning_starts": 4096,
        "batch_size": 512,
        "train_freq": 1,
        "gradient_steps": 2,
        "target_update_interval": 2048,
        "exploration_fraction": 0.5,
    },
}


def algorithm_of(learner: str) -> str:
    return learner.removeprefix("independent-").removeprefix("shared-")


@dataclass(frozen=True)
class Settings:
    """A learner with every default filled in. `steps` counts slots over all copies of the game."""

    learner: str
    observation: str
    window: int
    steps: int
    num_envs: int
    episode_slots: int
    hyperparameters: dict[str, Any]


def make_settings(
    scenario: Scenario,
    learner: str,
    *,
    observation: str | None = None,
    window: int | None = None,
    steps: int | None = None,
    num_envs: int | None = None,
    episode_slots: int | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
) -> Settings:
    check_choice("learner", learner, DEVIATORS + SELF_PLAY)
    algorithm, together = algorithm_of(learner), learner in SELF_PLAY
    natural = "signal" if algorithm == "recurrent-ppo" else "history" if together else "schedule"
    observation = natural if observation is None else observation
    check_choice("observation", observation, (natural,) if together else OBSERVATIONS)
    if window is None:
        window = SELF_PLAY_WINDOW if together else DEFAULT_WINDOW
    if steps is None:
        steps = 100_000 if together else 200_000
    if episode_slots is None:
        episode_slots = max(8, horizon(scenario.discount, tail=1.2e-3))
    defaults = _HYPERPARAMETERS[algorithm] | {"gamma": scenario.discount}
    settings = Settings(
        learner=learner,
        observation=observation,
        window=check_whole("window", window, 1, MAX_WINDOW if together else 4096),
        steps=check_whole("steps", steps),
        num_envs=check_whole("num_envs", 128 if num_envs is None else num_envs),
        episode_slots=check_whole("episode_slots", episode_slots),
        hyperparameters=merged(defaults, hyperparameters),
    )
    if not count_updates(settings):
        raise SpecShareError(
            f"With these settings {learner} would make no update in {settings.steps:,} steps, and "
            "so learn nothing. Raise steps above learning_starts, and keep gradient_steps above 0."
        )
    chosen, users = settings.hyperparameters, scenario.num_users if together else 1
    rows = chosen.get("buffer_size") or chosen["n_steps"] * settings.num_envs * users
    inputs = users + (settings.window if observation == "history" else 2 * scenario.num_users)
    check_memory(
        8.0 * max(rows, settings.num_envs) * (inputs + 16),
        "The learner's buffer",
        "Lower num_envs, window, n_steps or buffer_size.",
    )
    if together and observation == "history":
        check_window_memory(scenario.game, settings.window)
    return settings


def round_slots(settings: Settings) -> int:
    """The slots that are played between two rounds of training."""
    chosen = settings.hyperparameters
    if algorithm_of(settings.learner) != "dqn":
        return int(chosen["n_steps"]) * settings.num_envs
    every = chosen["train_freq"]
    count, unit = every if isinstance(every, list | tuple) else (every, "step")
    return int(count) * settings.num_envs * (settings.episode_slots if unit == "episode" else 1)


def count_rounds(settings: Settings) -> int:
    return -(-settings.steps // round_slots(settings))


def count_updates(settings: Settings) -> int:
    """The rounds that train. DQN's first ones only fill its buffer."""
    chosen = settings.hyperparameters
    idle = int(chosen.get("learning_starts", 0)) // round_slots(settings)
    return max(count_rounds(settings) - idle, 0) if chosen.get("gradient_steps", 1) else 0


def few_updates(settings: Settings) -> str | None:
    """The warning for a run that is too short to show what its learner can do."""
    if (count := count_updates(settings)) >= FEW_UPDATES:
        return None
    return (
        f"{settings.learner} made only {count} update{'s' * (count > 1)}, one for each "
        f"{round_slots(settings):,} slots, so its result says little about what can be learned. "
        "Raise steps, or lower num_envs or n_steps."
    )
