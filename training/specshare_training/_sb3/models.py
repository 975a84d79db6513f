"""Trained stable-baselines3 models: loading them, checking them and playing them."""

import json
import pickle
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from specshare_env import SpecShareError
from specshare_env.internal import Array, Observer
from specshare_training._sb3.training import isolated, one_thread

# isort: split
import sb3_contrib
import stable_baselines3

# A word in the policy's module, or a saved attribute, that tells each algorithm.
_MARKS = {
    "RecurrentPPO": "recurrent",
    "MaskablePPO": "maskable",
    "QRDQN": "qrdqn",
    "ARS": "n_delta",
    "TRPO": "cg_max_steps",
    "DQN": "exploration_fraction",
}
_NORMALISED = (
    "The model was trained on normalised or otherwise changed observations, as under VecNormalize, "
    "and the statistics are not with it. Load it as PPO.load(zip, env=VecNormalize.load(file, "
    "envs)), keep the vecnormalize.pkl that was saved with it beside its zip, or give a function "
    "that normalises and predicts."
)


def _algorithm_name(policy_module: str, saved: dict[str, Any]) -> str:
    for name, mark in _MARKS.items():
        if mark in policy_module or mark in saved:
            return name
    return "PPO"  # A2C's zips load as PPO's.


def load_model(path: Path) -> Any:
    """Load a zip of any algorithm for discrete actions. This runs the pickled code in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
    except (OSError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise SpecShareError(
            f"{path} is no stable-baselines3 model ({error}). Give a zip from model.save()."
        ) from None
    name = _algorithm_name(module, data)
    algorithm = getattr(sb3_contrib, name, None) or getattr(stable_baselines3, name)
    with isolated():
        try:
            return algorithm.load(path, device="cpu")
        except Exception as error:  # Unpickling can fail in any way at all.
            raise SpecShareError(
                f"{path} does not load as {algorithm.__name__} ({error}). For an algorithm from "
                "outside stable-baselines3 and sb3-contrib, use module:factory."
            ) from error


def _normaliser(model: Any) -> Any:
    return getattr(model, "_vec_normalize_env", None)


def as_trained(model: Any, observations: Array) -> Array:
    """The observations, normalised if the model's were."""
    scaler = _normaliser(model)
    if scaler is None:
        return observations
    return np.asarray(scaler.normalize_obs(observations))


def attach_statistics(model: Any, candidates: Iterable[bytes]) -> None:
    """Give a loaded model the saved VecNormalize that turns its last raw observation into the last
    one that it saw. One that does not is another training's."""
    for content in candidates:
        with suppress(Exception):  # Unpickling can fail in any way at all.
            scaler = pickle.loads(content)
            normalised = scaler.normalize_obs(scaler.old_obs)
            if np.allclose(normalised, model._last_obs, atol=1e-6):
                model._vec_normalize_env = scaler


def _last_raw_observations(model: Any) -> Array | None:
    """The last that its environment gave in training, if the model kept them.

    Refuses a model that saw them normalised, if the statistics are missing.
    """
    scaler = _normaliser(model)
    seen: Array | None = getattr(model, "_last_obs", None)
    raw: Array | None = getattr(model, "_last_original_obs", None)
    if scaler is not None and scaler.norm_obs:
        return raw

    if seen is None:
        # An on-policy model keeps raw ones only if it was trained under VecNormalize.
        is_on_policy = hasattr(model, "rollout_buffer")
        if scaler is None and raw is not None and is_on_policy:
            raise SpecShareError(_NORMALISED)
        return None

    bits = seen[:, 0]  # Whole numbers, unless something changed them.
    if np.abs(bits - bits.round()).any():
        raise SpecShareError(_NORMALISED)
    return seen


def check_model(model: Any, observer: Observer, levels: int, users: int = 0) -> None:
    """Refuse a model whose inputs or actions are not the task's. With `users`, it may be told the
    user's number as well."""
    ours = observer.space
    theirs = model.observation_space
    size = ours.shape[0]
    if not isinstance(theirs, Box) or theirs.shape not in ((size,), (size + users,)):
        raise SpecShareError(
            f"The model takes observations of shape {theirs.shape}, but these have shape "
            f"{ours.shape}. Give the observation, window, clock, last_action and opponents of its "
            "training."
        )
    if model.action_space != Discrete(levels):
        raise SpecShareError(
            f"The model's action space is {model.action_space}, but this user's is "
            f"Discrete({levels}). Give the scenario and the user that it was trained for."
        )

    # Observations of the same shape may mean something else. Its last ones can tell.
    last = _last_raw_observations(model)
    has_our_bounds = theirs.low[0] == ours.low[0] and theirs.high[0] == 1
    if not has_our_bounds or (last is not None and not observer.could_give(last[:, :size])):
        raise SpecShareError(
            f"The model was trained on other observations than these: its observation space is "
            f"{theirs}, and the task's {ours}, with another meaning. Give the observation that it "
            "was trained with, or a function that stacks or normalises as its wrappers did."
        )


class ModelActor:
    """A model's most likely actions, with its memory carried from slot to slot."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._memory = None

    def __call__(self, observations: Array) -> Array:
        with one_thread():
            seen = as_trained(self._model, observations)
            actions, self._memory = self._model.predict(seen, self._memory, deterministic=True)
        return np.asarray(actions)
