"""Trained stable-baselines3 models: loading them, and playing them as actors or public policies."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from specshare_baselines import window_policy
from specshare_env import Game, PublicPolicy, Scenario, SpecShareError
from specshare_env._arrays import Array
from specshare_training._learning import ALGORITHMS, isolated, one_thread

# isort: split
import torch


def load_model(path: Path) -> Any:
    """Load a zip of PPO, A2C, DQN or RecurrentPPO. This runs the pickled code in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = data["policy_class"]["__module__"]
    except (OSError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise SpecShareError(
            f"{path} is no stable-baselines3 model ({error}). Give a zip from model.save()."
        ) from None
    algorithm = ALGORITHMS["recurrent-ppo" if "recurrent" in module else "ppo"]
    if "exploration_fraction" in data:
        algorithm = ALGORITHMS["dqn"]
    with isolated():
        try:
            return algorithm.load(path, device="cpu")
        except Exception as error:  # Unpickling can fail in any way at all.
            raise SpecShareError(
                f"{path} does not load as {algorithm.__name__} ({error}). PPO, A2C, DQN and "
                "RecurrentPPO are read; for another algorithm, use module:factory."
            ) from error


class ModelActor:
    """A model's most likely actions, with its memory carried from slot to slot."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._memory = None

    def __call__(self, observations: Array) -> Array:
        with one_thread():
            actions, self._memory = self._model.predict(
                observations, self._memory, deterministic=True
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
    """A recurrent network for all users. A state is the last bit, then each user's LSTM memory."""

    def __init__(self, game: Game, model: Any) -> None:
        self._game, self._model = game, model
        layers, _, size = model.policy.lstm_hidden_state_shape
        self._shape = (game.num_users, 2, layers, size)

    def start(self) -> Array:
        return np.zeros(1 + int(np.prod(self._shape)), dtype=np.float32)

    def _forward(self, states: Array) -> tuple[Array, Array]:
        game, batch = self._game, states.shape[1]
        memories = states[1:].reshape(*self._shape, batch).swapaxes(-1, -2)
        plays = np.zeros((game.num_users, max(game.num_levels), batch))
        after = np.empty_like(memories)
        with one_thread(), torch.no_grad():
            for user, count in enumerate(game.num_levels):
                seen = torch.tensor(_with_id(states[:1].T, user, game.num_users, self._model))
                memory = tuple(torch.tensor(part.copy()) for part in memories[user])
                choice, memory = self._model.policy.get_distribution(
                    seen, memory, torch.zeros(batch)
                )
                plays[user, :count] = _own_levels(choice.distribution.probs, count).T
                after[user] = [part.numpy() for part in memory]
        return plays, after.swapaxes(-1, -2).reshape(-1, batch)

    def play(self, states: Array) -> Array:
        return self._forward(states)[0]

    def advance(self, states: Array, distress: Array) -> Array:
        return np.vstack([distress, self._forward(states)[1]], dtype=np.float32)


def self_play_policy(
    scenario: Scenario, models: list[Any], observation: str, window: int
) -> PublicPolicy:
    """All users running their networks (or the one network), drawing actions as in training."""
    game = scenario.game
    if hasattr(models[0].policy, "lstm_actor"):
        if observation != "signal":
            raise SpecShareError("A recurrent self-play model must take the signal observation.")
        return _RecurrentPolicy(game, models[0])

    def act(user: int, histories: Array) -> Array:
        model, count = models[user % len(models)], game.num_levels[user]
        bits = histories if observation == "history" else histories.clip(0)
        seen = _with_id(bits, user, game.num_users, model)
        if not hasattr(model.policy, "get_distribution"):
            return np.minimum(ModelActor(model)(seen), count - 1)
        with one_thread(), torch.no_grad():
            choice = model.policy.get_distribution(torch.tensor(seen).to(model.device))
        return _own_levels(choice.distribution.probs, count)

    return window_policy(scenario, window if observation == "history" else 1, act)
