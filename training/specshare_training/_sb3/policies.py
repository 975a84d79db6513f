"""The models that self-play trained, as a team or a public policy. They sample, as in training."""

from typing import Any

import numpy as np

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_baselines._agents.functional.stepper import Stepper
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._markov.graph import MAX_STATES
from specshare_baselines._policies.finite import count_window_states, window_tables
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame
from specshare_env._tasks.specs import TeamSpec
from specshare_training._basics.config import Settings


class _RecurrentPolicy(PublicPolicy):
    """An LSTM for each user. A state is the observation, followed by each user's memory."""

    def __init__(self, game: StageGame, steppers: list[Stepper]) -> None:
        self._game = game
        self._steppers = steppers
        self._first_observation = steppers[0].role.observer().observe()[0]
        self._observation_size = len(self._first_observation)
        self._memory_shape = np.shape([stepper.initial for stepper in steppers])

    def start(self) -> Array:
        return np.append(self._first_observation, np.zeros(self._memory_shape, dtype=np.float32))

    def play(self, states: Array) -> Array:
        probabilities, _ = self._forward(states)
        return probabilities

    def advance(self, states: Array, distress: Array) -> Array:
        next_clock = np.roll(states[1 : self._observation_size], 1, axis=0)
        _, memories = self._forward(states)
        return np.vstack([distress, next_clock, memories], dtype=np.float32)

    def _forward(self, states: Array) -> tuple[Array, Array]:
        """The probabilities (users, levels, batch), and the next memories as rows."""
        batch = states.shape[1]
        observations = states[: self._observation_size].T
        memories = states[self._observation_size :].reshape(*self._memory_shape, batch)
        memories = np.moveaxis(memories, -1, 2)  # An agent's state has the batch first.

        probabilities = np.zeros((len(self._steppers), max(self._game.num_levels), batch))
        next_memories = []
        for user, stepper in enumerate(self._steppers):
            play, memory = stepper(observations.copy(), list(memories[user]))
            probabilities[user, : play.shape[1]] = play.T
            next_memories.append(memory)
        return probabilities, np.moveaxis(np.array(next_memories), 2, -1).reshape(-1, batch)


def _team(scenario: Scenario, models: list[Any], settings: Settings) -> TeamSpec:
    users = scenario.num_users
    if len(models) not in (1, users):
        raise SpecShareError(
            f"The run has networks for {len(models)} users, but {scenario.name} has {users}. Pass "
            "the scenario that it was trained on."
        )
    agents = tuple(
        FunctionalAgent.from_model(model, sample=hasattr(model.policy, "get_distribution"))
        for model in models
    )
    is_our_training = bool(settings.steps)  # Otherwise only the model knows how it was padded.
    return TeamSpec(agents * (users // len(agents)), settings.view, is_our_training)


def _is_recurrent(models: list[Any]) -> bool:
    return hasattr(models[0].policy, "lstm_actor")


def self_play_policy(scenario: Scenario, models: list[Any], settings: Settings) -> PublicPolicy:
    team = Team(_team(scenario, models, settings), scenario)
    steppers = [member for member in team.members if isinstance(member, Stepper)]
    if _is_recurrent(models):
        if settings.observation != "signal":
            raise SpecShareError("A recurrent self-play model must take the signal observation.")
        return _RecurrentPolicy(scenario.game, steppers)

    def act(user: int, histories: Array) -> Array:
        # A history marks a quiet slot with -1, where the signal observation has 0.
        observations = histories if settings.observation == "history" else histories.clip(0)
        return steppers[user](observations, []).play

    return window_tables(scenario.game, settings.view.bits, act, settings.clock)


def self_play_players(
    scenario: Scenario, models: list[Any], settings: Settings
) -> PublicPolicy | TeamSpec:
    """Tables where the networks fit into them, and otherwise a team of functional agents."""
    is_large = count_window_states(settings.view.bits, settings.clock) > MAX_STATES
    if is_large or _is_recurrent(models) or settings.view.last_action:
        return _team(scenario, models, settings)
    return self_play_policy(scenario, models, settings)
