"""How a stable-baselines3 run divides into rounds of playing and training. This needs no torch."""

import io
import json
import zipfile
from typing import Any, NamedTuple

from specshare_env import SpecShareError
from specshare_training._basics.config import Settings


class ZipFacts(NamedTuple):
    inputs: int
    actions: int
    slots: int  # That it was trained on.


def _divide_up(number: int, divisor: int) -> int:
    return -(-number // divisor)


def round_slots(settings: Settings) -> int:
    """The slots that are played between two rounds of training."""
    chosen = settings.hyperparameters
    every = chosen.get("train_freq", chosen.get("n_steps"))  # DQN's name, or PPO's.
    if not isinstance(every, list | tuple):
        every = (every, "step")
    count, unit = every

    slots = int(count) * settings.num_envs
    if unit == "episode":
        slots *= settings.episode_slots
    return slots


def count_rounds(settings: Settings) -> int:
    return _divide_up(settings.steps, round_slots(settings))


def whole_round_slots(settings: Settings) -> int:
    """The slots of the whole training, which plays its last round to the end."""
    return count_rounds(settings) * round_slots(settings)


def count_updates(settings: Settings) -> int:
    """The rounds that train. DQN's first ones only fill its buffer."""
    chosen = settings.hyperparameters
    if not chosen.get("gradient_steps", 1):
        return 0
    idle = int(chosen.get("learning_starts", 0)) // round_slots(settings)
    return max(count_rounds(settings) - idle, 0)


def _trained_slots(data: dict[str, Any]) -> int:
    """Each call of `learn` resets the count of slots, but not those of updates and steps."""
    rounds = _divide_up(data.get("_n_updates", 0), data.get("n_epochs", 1))
    steps = data.get("_n_calls", rounds * data.get("n_steps", 0))
    slots: int = max(data.get("num_timesteps", 0), steps * data.get("n_envs", 1))
    return slots


def zip_facts(content: bytes) -> ZipFacts:
    """Read from a zip's plain JSON, without unpickling."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            data = json.loads(archive.read("data"))
        (inputs,) = data["observation_space"]["_shape"]
        actions = data["action_space"]["n"]
        return ZipFacts(int(inputs), int(actions), _trained_slots(data))
    except (LookupError, TypeError, ValueError, zipfile.BadZipFile):
        raise SpecShareError(
            "The zip is no stable-baselines3 model with a flat Box observation and Discrete "
            "actions. Give a file from model.save()."
        ) from None
