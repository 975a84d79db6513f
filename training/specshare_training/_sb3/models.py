"""Trained stable-baselines3 models: loading them, and playing them as actors or public policies."""

import json
import pickle
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from specshare_baselines import window_policy
from specshare_env import Game, PublicPolicy, Scenario, SpecShareError
from specshare_env.internal import Array, Observer
from specshare_training._basics.config import Settings
from specshare_training._sb3.training import isolated, one_thread

# isort: split
import sb3_contrib
import stable_baselines3
import torch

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
    marks = (name for name, mark in _MARKS.items() if mark in module or mark in data)
    name = next(marks, "PPO")  # A2C's zips load as PPO's.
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


def _as_trained(model: Any, observations: Array) -> Array:
    scaler = _normaliser(model)
    return observations if scaler is None else np.asarray(scaler.normalize_obs(observations))


def attach_statistics(model: Any, candidates: Iterable[bytes]) -> None:
    """Give a loaded model the saved VecNormalize that turns its last raw observation into the last
    one that it saw. One that does not is another training's."""
    for content in candidates:
        with suppress(Exception):  # Unpickling can fail in any way at all.
            scaler = pickle.loads(content)
            if np.allclose(scaler.normalize_obs(scaler.old_obs), model._last_obs, atol=1e-6):
                model._vec_normalize_env = scaler


def check_model(model: Any, observer: Observer, levels: int, users: int = 0) -> None:
    """Refuse a model whose inputs or actions are not the task's. With `users`, it may be told the
    user's number as well."""
    ours, theirs, scaler = observer.space, model.observation_space, _normaliser(model)
    size = ours.shape[0]
    if not isinstance(theirs, Box) or theirs.shape not in ((size,), (size + users,)):
        raise SpecShareError(
            f"The model takes observations of shape {theirs.shape}, but these have shape "
            f"{ours.shape}. Give the observation, window, clock and opponents of its training."
        )
    if model.action_space != Discrete(levels):
        raise SpecShareError(
            f"The model's action space is {model.action_space}, but this user's is "
            f"Discrete({levels}). Give the scenario and the user that it was trained for."
        )
    scaled = scaler is not None and scaler.norm_obs
    seen, raw = (getattr(model, name, None) for name in ("_last_obs", "_last_original_obs"))
    # An on-policy model keeps a raw observation only if it was trained under VecNormalize.
    if scaler is None and seen is None and raw is not None and hasattr(model, "rollout_buffer"):
        raise SpecShareError(_NORMALISED)
    if not scaled and seen is not None and np.abs(seen[:, 0] - seen[:, 0].round()).any():
        raise SpecShareError(_NORMALISED)
    last = raw if scaled else seen
    bounds = theirs.low[0], theirs.high[0]
    if bounds != (ours.low[0], 1) or (last is not None and not observer.could_give(last[:, :size])):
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
            actions, self._memory = self._model.predict(
                _as_trained(self._model, observations), self._memory, deterministic=True
            )
        return np.asarray(actions)


def _with_id(observations: Array, user: int, users: int, model: Any) -> Array:
    """Append the user's one-hot number, if the network has inputs left for it."""
    if model.observation_space.shape[0] == observations.shape[1]:
        return observations
    identity = np.tile(np.eye(users, dtype=np.float32)[user], (len(observations), 1))
    return np.hstack([observations, identity])


def _own_levels(probabilities: torch.Tensor, count: int) -> Array:
    """An action past a user's top level means its top level."""
    full = probabilities.cpu().double().numpy()
    own: Array = full[:, :count].copy()
    own[:, -1] += full[:, count:].sum(axis=1)
    return own


class _RecurrentPolicy(PublicPolicy):
    """A recurrent network for all users. A state is its observation, then each user's memory."""

    def __init__(self, game: Game, model: Any, clock: int | None) -> None:
        self._game, self._model = game, model
        self._first = Observer("signal", 1, clock=clock).observe()[0]
        layers, _, size = model.policy.lstm_hidden_state_shape
        self._shape = (game.num_users, 2, layers, size)

    def start(self) -> Array:
        return np.append(self._first, np.zeros(self._shape, dtype=np.float32))

    def _forward(self, states: Array) -> tuple[Array, Array]:
        game, batch = self._game, states.shape[1]
        memories = states[len(self._first) :].reshape(*self._shape, batch).swapaxes(-1, -2)
        plays = np.zeros((game.num_users, max(game.num_levels), batch))
        after = np.empty_like(memories)
        with one_thread(), torch.no_grad():
            for user, count in enumerate(game.num_levels):
                bits = _with_id(states[: len(self._first)].T, user, game.num_users, self._model)
                seen = torch.tensor(_as_trained(self._model, bits))
                memory = tuple(torch.tensor(part.copy()) for part in memories[user])
                network, starts = self._model.policy, torch.zeros(batch)
                choice, memory = network.get_distribution(seen, memory, starts)
                plays[user, :count] = _own_levels(choice.distribution.probs, count).T
                after[user] = [part.numpy() for part in memory]
        return plays, after.swapaxes(-1, -2).reshape(-1, batch)

    def play(self, states: Array) -> Array:
        return self._forward(states)[0]

    def advance(self, states: Array, distress: Array) -> Array:
        hands = np.roll(states[1 : len(self._first)], 1, axis=0)
        return np.vstack([distress, hands, self._forward(states)[1]], dtype=np.float32)


def self_play_policy(scenario: Scenario, models: list[Any], settings: Settings) -> PublicPolicy:
    """All users running their networks (or the one network), drawing actions as in training."""
    game, clock = scenario.game, settings.clock
    observation, window = settings.observation, settings.window
    if len(models) not in (1, game.num_users):
        raise SpecShareError(
            f"The run has networks for {len(models)} users, and {scenario.name} has "
            f"{game.num_users}. Give the scenario that it was trained on."
        )
    counts = game.num_levels if len(models) > 1 else [max(game.num_levels)]
    for model, count in zip(models, counts, strict=True):
        check_model(model, Observer(observation, window, clock=clock), count, game.num_users)
    if hasattr(models[0].policy, "lstm_actor"):
        if observation != "signal":
            raise SpecShareError("A recurrent self-play model must take the signal observation.")
        return _RecurrentPolicy(game, models[0], clock)

    def act(user: int, histories: Array) -> Array:
        model, count = models[user % len(models)], game.num_levels[user]
        bits = histories if observation == "history" else histories.clip(0)
        seen = _with_id(bits, user, game.num_users, model)
        if not hasattr(model.policy, "get_distribution"):
            return np.minimum(ModelActor(model)(seen), count - 1)
        with one_thread(), torch.no_grad():
            inputs = torch.tensor(_as_trained(model, seen)).to(model.device)
            choice = model.policy.get_distribution(inputs)
        return _own_levels(choice.distribution.probs, count)

    return window_policy(scenario, window if observation == "history" else 1, act, clock=clock)
