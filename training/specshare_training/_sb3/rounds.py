"""How a stable-baselines3 run divides into rounds of playing and training. This needs no torch."""

from specshare_training._basics.lesson import Settings


def round_slots(settings: Settings) -> int:
    """The slots that are played between two rounds of training."""
    chosen = settings.hyperparameters
    every = chosen.get("train_freq", chosen.get("n_steps"))
    count, unit = every if isinstance(every, list | tuple) else (every, "step")
    return int(count) * settings.num_envs * (settings.episode_slots if unit == "episode" else 1)


def count_rounds(settings: Settings) -> int:
    return -(-settings.steps // round_slots(settings))


def count_updates(settings: Settings) -> int:
    """The rounds that train. DQN's first ones only fill its buffer."""
    chosen = settings.hyperparameters
    idle = int(chosen.get("learning_starts", 0)) // round_slots(settings)
    return max(count_rounds(settings) - idle, 0) if chosen.get("gradient_steps", 1) else 0
