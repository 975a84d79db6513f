"""Independent tabular Q-learning, with epsilon-greedy exploration.

Each user keeps a Q-table over the clock and the last bits, and treats the others as part of the
environment. It sees its own rewards, and nothing else.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from specshare_baselines.internal import Layout, path_point
from specshare_env import Scenario, SpecShareError
from specshare_env.internal import Array, channel_of, charge, check_memory
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.tables.base import TableLearner

_CHUNK = 256  # Rounds for which each seed's generator is drawn from at once.


class _Tables:
    """The Q-values of all users of all seeds. A seed's copies of the game share its tables, and
    where two copies update one entry in a round, the later one counts."""

    def __init__(self, scenario: Scenario, settings: Settings, seeds: int) -> None:
        self._physics, self._discount = channel_of(scenario.game), scenario.discount
        self.layout = layout = Layout(scenario, settings.window, settings.clock)
        users, self._width = layout.allowed.shape
        start = np.where(layout.allowed, 0.0, -np.inf)
        self._values = np.repeat(start, seeds * layout.states, axis=0)
        self._first_rows = np.arange(users * seeds).reshape(users, seeds, 1) * layout.states
        self._level_counts = layout.allowed.sum(axis=1)[:, None, None]
        self._units = (1 - self._discount) / scenario.game.max_payoffs[:, None, None]
        self.states = np.zeros((seeds, settings.num_envs), dtype=np.intp)

    def play_round(self, draws: Array, exploration: float, rate: float) -> None:
        """`draws` (users + 1, seeds, copies) are uniform: each user's, and the one for the bit."""
        rows = self._first_rows + self.states
        levels = self._values.take(rows, axis=0).argmax(axis=-1)
        if (wild := draws[:-1] < exploration).any():
            levels[wild] = (draws[:-1] * self._level_counts)[wild] / exploration
        payoffs, distress = self._physics.play(levels.reshape(len(levels), -1), slice(None))
        bits = draws[-1] < distress.reshape(self.states.shape)
        self.states = self.layout.successors.take(2 * self.states + bits)
        later = self._values.take(self._first_rows + self.states, axis=0).max(axis=-1)
        entries = rows * self._width + levels
        old = self._values.take(entries)
        target = self._units * payoffs.reshape(levels.shape) + self._discount * later
        self._values.put(entries, old + rate * (target - old))

    def greedy(self, seed: int) -> Array:
        rows = self._first_rows[:, seed] + np.arange(self.layout.states)
        return np.asarray(self._values[rows].argmax(axis=-1))


class QLearning(TableLearner):
    about = "a Q-table for each user, from sampled play and its own rewards"
    steps, num_envs, batches_seeds = 600_000, 8, True
    # Exploration must be rare, since to the others it looks like cheating.
    hyperparameters: ClassVar[dict[str, Any]] = {
        "learning_rate": 0.3,
        "exploration": 0.02,
        "exploration_decay": 2.0,
    }

    def check(self, settings: Settings, scenario: Scenario) -> None:
        Layout(scenario, settings.window, settings.clock)
        self.check_steps(settings, settings.num_envs)
        if settings.hyperparameters["learning_rate"] > 1:
            raise SpecShareError("The learning_rate of q-learning must be at most 1.")

    def learn(self, config: TrainingConfig) -> Learned:
        return self.learn_seeds([config])[0]

    def learn_seeds(self, configs: Sequence[TrainingConfig]) -> list[Learned]:
        """Each seed has its own generator, so its result does not depend on the batch."""
        scenario, settings, progress = configs[0].scenario, configs[0].settings, configs[0].progress
        chosen, rounds = settings.hyperparameters, self.updates(settings)
        shape = (_CHUNK, scenario.num_users + 1, settings.num_envs)
        size = 16.0 * len(configs) * np.prod(shape)
        check_memory(size, "The batch of Q-learners", "Lower num_envs or seeds.")
        tables = _Tables(scenario, settings, len(configs))
        rngs = [np.random.default_rng(config.seed) for config in configs]
        paths: list[list[Point]] = [[] for _ in configs]
        marks = set(np.linspace(1, rounds, PATH_POINTS).astype(int).tolist())
        for done in range(rounds):
            if done % _CHUNK == 0:
                draws = np.stack([rng.random(shape) for rng in rngs], axis=2)
                if progress:
                    progress(done * settings.num_envs)
            if done % settings.episode_slots == 0:
                tables.states[:] = 0
            part = done / rounds
            exploration = chosen["exploration"] * np.exp(-chosen["exploration_decay"] * part)
            rate = chosen["learning_rate"] * (1 - 0.9 * part)
            tables.play_round(draws[done % _CHUNK], exploration, rate)
            for seed, path in enumerate(paths if done + 1 in marks else ()):
                policy = tables.layout.policy(tables.greedy(seed))
                path += path_point((done + 1) * settings.num_envs, scenario, policy)
        played = rounds * settings.num_envs
        charge(played * len(configs))
        return [
            Learned.along([tables.layout.policy(tables.greedy(seed))], path, played)
            for seed, path in enumerate(paths)
        ]
