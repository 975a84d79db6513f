"""Independent PPO (de Witt et al., 2020): each user trains a network of its own.

To each learner the others are just part of the environment. stable-baselines3 trains one
model at a time, so this loop steps all of them through the same slots, fills their
rollout buffers, and lets each update on its own. It imports torch.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv

from specshare_env._basics.arrays import Array
from specshare_training._basics.config import Settings
from specshare_training._sb3.rounds import whole_round_slots


class _Rollouts:
    """Plays a `SharedPolicyVecEnv`, whose row `game * users + user` is that user's."""

    def __init__(self, models: list[Any], env: VecEnv, games: int) -> None:
        self._models = models
        self._env = env
        self._games = games
        self._users = len(models)
        self._seen = self._public(env.reset())
        self._is_start = np.ones(games, dtype=bool)
        self.slots = 0

    def collect(self) -> None:
        """Fill each model's buffer with one round of play."""
        for model in self._models:
            model.policy.set_training_mode(False)
            model.rollout_buffer.reset()

        for _ in range(self._models[0].n_steps):
            self._play_slot()

        for model in self._models:
            values = model.policy.predict_values(self._seen)
            model.rollout_buffer.compute_returns_and_advantage(values, self._is_start)

    def _public(self, rows: Any) -> torch.Tensor:
        """All users see the same bits, so the first user's row, less its id, serves all."""
        first_rows = np.asarray(rows)[:: self._users]
        without_ids = first_rows[:, : -self._users]
        return torch.as_tensor(without_ids).to(self._models[0].device)

    def _play_slot(self) -> None:
        choices = [model.policy(self._seen) for model in self._models]
        actions = np.column_stack([action.cpu().numpy() for action, _, _ in choices])
        rows, rewards, dones, infos = self._env.step(actions.ravel())

        last_seen = None
        if dones[0]:  # All games end in the same slot.
            last_seen = self._public([info["terminal_observation"] for info in infos])

        seen = self._seen.cpu().numpy()
        for user, model in enumerate(self._models):
            _, values, log_probs = choices[user]
            reward: Array = rewards[user :: self._users]
            if last_seen is not None:  # The game goes on past a truncation.
                beyond = model.policy.predict_values(last_seen).cpu().numpy().ravel()
                reward = reward + model.gamma * beyond
            model.rollout_buffer.add(
                seen, actions[:, user], reward, self._is_start, values, log_probs
            )

        self._seen = self._public(rows)
        self._is_start = dones[:: self._users]
        self.slots += self._games


def learn_independently(models: list[Any], env: VecEnv, settings: Settings) -> None:
    """Train one PPO model for each user, in place."""
    rollouts = _Rollouts(models, env, settings.num_envs)
    while rollouts.slots < settings.steps:
        with torch.no_grad():
            rollouts.collect()

        remaining = 1 - rollouts.slots / whole_round_slots(settings)
        for model in models:
            model.num_timesteps = rollouts.slots
            model._current_progress_remaining = remaining  # Its schedules read this.
            model.train()
