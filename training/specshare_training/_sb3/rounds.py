"""How a stable-baselines3 run divides into rounds of playing and training. This needs no torch."""

import io
import json
import zipfile

from specshare_env import SpecShareError
from specshare_training._basics.config import Settings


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


def zip_facts(content: bytes) -> tuple[int, int, int]:
    """A zip's numbers of inputs, actions and slots, from its plain JSON and without unpickling.

    Each call of `learn` resets the count of slots, but not the counts of updates and of steps.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            data = json.loads(archive.read("data"))
        (inputs,) = data["observation_space"]["_shape"]
        rounds = -(-data.get("_n_updates", 0) // data.get("n_epochs", 1))
        steps = data.get("_n_calls", rounds * data.get("n_steps", 0))
        slots = max(data.get("num_timesteps", 0), steps * data.get("n_envs", 1))
        return int(inputs), int(data["action_space"]["n"]), slots
    except (LookupError, TypeError, ValueError, zipfile.BadZipFile):
        raise SpecShareError(
            "The zip is no stable-baselines3 model with a flat Box observation and Discrete "
            "actions. Give a file from model.save()."
        ) from None
