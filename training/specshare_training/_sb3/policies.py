"""The models that self-play trained, as one public policy that can be played and audited."""

from typing import Any

import numpy as np

from specshare_baselines import window_policy
from specshare_baselines._agents.models import (
    ModelActor,
    as_trained,
    check_model,
    one_thread,
    with_user_number,
)
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._game.stage import StageGame
from specshare_env._tasks.specs import ObservationSpec
from specshare_training._basics.config import Settings

# isort: split
import torch

_LSTM_PARTS = 2  # An LSTM's memory is its hidden state and its cell state.


def _own_levels(probabilities: torch.Tensor, count: int) -> Array:
    """An action past a user's top level means its top level."""
    full = probabilities.cpu().double().numpy()
    own: Array = full[:, :count].copy()
    own[:, -1] += full[:, count:].sum(axis=1)
    return own


class _RecurrentPolicy(PublicPolicy):
    """A recurrent network for all users.

    A state is its observation (the last bit, then any clock), then each user's memory.
    """

    def __init__(self, game: StageGame, model: Any, clock: int | None) -> None:
        self._game = game
        self._model = model
        self._first_observation = Observer(ObservationSpec(clock=clock)).observe()[0]
        self._observation_size = len(self._first_observation)
        layers, _, units = model.policy.lstm_hidden_state_shape
        self._memory_shape = (game.num_users, _LSTM_PARTS, layers, units)

    def start(self) -> Array:
        memories = np.zeros(self._memory_shape, dtype=np.float32)
        return np.append(self._first_observation, memories)

    def play(self, states: Array) -> Array:
        chances, _ = self._forward(states)
        return chances

    def advance(self, states: Array, distress: Array) -> Array:
        clock = states[1 : self._observation_size]
        next_clock = np.roll(clock, 1, axis=0)
        _, memories = self._forward(states)
        return np.vstack([distress, next_clock, memories], dtype=np.float32)

    def _forward(self, states: Array) -> tuple[Array, Array]:
        """Each level's chance, (users, levels, batch), and the next memories as rows."""
        game = self._game
        batch = states.shape[1]
        observations = states[: self._observation_size].T
        memories = states[self._observation_size :].reshape(*self._memory_shape, batch)
        memories = memories.swapaxes(-1, -2)  # torch wants the batch before the units.

        chances = np.zeros((game.num_users, max(game.num_levels), batch))
        next_memories = np.empty_like(memories)
        network = self._model.policy
        with one_thread(), torch.no_grad():
            is_start = torch.zeros(batch)
            for user, count in enumerate(game.num_levels):
                seen = with_user_number(observations, user, game.num_users, self._model)
                inputs = torch.tensor(as_trained(self._model, seen))
                memory = tuple(torch.tensor(part.copy()) for part in memories[user])
                choice, memory = network.get_distribution(inputs, memory, is_start)
                chances[user, :count] = _own_levels(choice.distribution.probs, count).T
                next_memories[user] = [part.numpy() for part in memory]
        return chances, next_memories.swapaxes(-1, -2).reshape(-1, batch)


def _check_models(scenario: Scenario, models: list[Any], settings: Settings) -> None:
    game = scenario.game
    if len(models) not in (1, game.num_users):
        raise SpecShareError(
            f"The run has networks for {len(models)} users, and {scenario.name} has "
            f"{game.num_users}. Give the scenario that it was trained on."
        )
    counts = game.num_levels if len(models) > 1 else [max(game.num_levels)]
    for model, count in zip(models, counts, strict=True):
        observer = Observer(settings.view)
        check_model(model, observer, count, game.num_users)


def self_play_policy(scenario: Scenario, models: list[Any], settings: Settings) -> PublicPolicy:
    """All users running their networks (or the one), drawing actions as in training."""
    _check_models(scenario, models, settings)
    game = scenario.game
    if hasattr(models[0].policy, "lstm_actor"):
        if settings.observation != "signal":
            raise SpecShareError("A recurrent self-play model must take the signal observation.")
        return _RecurrentPolicy(game, models[0], settings.clock)

    sees_history = settings.observation == "history"

    def act(user: int, histories: Array) -> Array:
        model = models[user] if len(models) > 1 else models[0]
        count = game.num_levels[user]
        # A history marks the slots before the start with -1, where the bare bit is 0.
        bits = histories if sees_history else histories.clip(0)
        seen = with_user_number(bits, user, game.num_users, model)

        if not hasattr(model.policy, "get_distribution"):  # As DQN, which has no chances.
            return np.minimum(ModelActor(model, user, game.num_users)(seen), count - 1)
        with one_thread(), torch.no_grad():
            inputs = torch.tensor(as_trained(model, seen)).to(model.device)
            choice = model.policy.get_distribution(inputs)
        return _own_levels(choice.distribution.probs, count)

    window = settings.window if sees_history else 1
    return window_policy(scenario, window, act, clock=settings.clock)
