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
    rows: int  # Its num_timesteps, which counts each copy's row in each step.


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


def _plain_data(content: bytes) -> dict[str, Any]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        data: dict[str, Any] = json.loads(archive.read("data"))
    return data


def was_count_reset(content: bytes, gradient_steps: int | None) -> bool:
    """Whether a zip proves that it trained for longer than its `num_timesteps`.

    `learn` resets that count by default, but not those of updates and steps.
    """
    data = _plain_data(content)
    was_resumed = data.get("_num_timesteps_at_start") != 0
    was_given_new_copies = data.get("_last_obs") is None
    if was_resumed or was_given_new_copies:  # Its sizes need not be those that it trained with.
        return False

    steps: int = _divide_up(data["num_timesteps"], data["n_envs"])
    if "_n_calls" in data:  # DQN counts its steps.
        return bool(data["_n_calls"] > steps)
    if "n_steps" not in data:
        return False
    rounds = steps // data["n_steps"]
    epochs: int = data["_n_updates"]
    if epochs > rounds * data.get("n_epochs", 1):
        return True

    # `target_kl` ends a round early, but cuts short only its last epoch.
    if gradient_steps is None or "n_epochs" not in data:
        return False
    batches = _divide_up(data["n_steps"] * data["n_envs"], data["batch_size"])
    whole_epochs = gradient_steps // batches
    return bool(epochs > whole_epochs + rounds)


def zip_facts(content: bytes) -> ZipFacts:
    """Read from a zip's plain JSON, without unpickling."""
    try:
        data = _plain_data(content)
        (inputs,) = data["observation_space"]["_shape"]
        actions = data["action_space"]["n"]
        return ZipFacts(int(inputs), int(actions), int(data.get("num_timesteps", 0)))
    except (LookupError, TypeError, ValueError, zipfile.BadZipFile):
        raise SpecShareError(
            "The zip is no stable-baselines3 model with a flat Box observation and Discrete "
            "actions. Give a file from model.save()."
        ) from None
