"""Independent tabular Q-learning (Watkins and Dayan 1992), with epsilon-greedy exploration.

Each user keeps a Q-table over the clock and the last bits, and treats the others as part
of the environment. It sees its own rewards, and nothing else. After each slot it moves
the value of the level that it played towards the reward, plus the discounted value of the
best level in the next state. Since the others learn too, this need not converge.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_baselines.internal import Layout, path_point
from specshare_env import Scenario, SpecShareError
from specshare_env.internal import Array, SlotPlayer, channel_of, check_memory
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.tables.base import TableLearner

_CHUNK = 256  # Rounds for which each seed's generator is drawn from at once.
_BYTES_PER_DRAW = 16.0  # A float, and its copy in the stack of all seeds.
_RATE_FALL = 0.9  # The part of the learning rate that is gone by the end.


class _Tables:
    """The Q-values of all users of all seeds, with a row for each (user, seed, state).

    A seed's copies of the game share its tables. Where two copies update one entry in a
    round, the later one counts.
    """

    def __init__(self, scenario: Scenario, settings: Settings, seeds: int) -> None:
        self._physics = channel_of(scenario.game)
        self._slot_player = SlotPlayer(self._physics.shape)
        self._discount = scenario.discount
        self._layout = Layout(scenario, settings.window, settings.clock)
        self._states = np.zeros((seeds, settings.num_envs), dtype=np.intp)

        allowed = self._layout.allowed  # (users, levels): whether the user has that level.
        users, self._row_length = allowed.shape
        self._level_counts = allowed.sum(axis=1)[:, None, None]

        first_values = np.where(allowed, 0.0, -np.inf)
        self._values = np.repeat(first_values, seeds * self._layout.states, axis=0)
        table_numbers = np.arange(users * seeds).reshape(users, seeds, 1)
        self._first_rows = table_numbers * self._layout.states

        # Rewards are scaled so that a Q-value is a discounted share, from 0 to 1.
        max_payoffs = scenario.game.max_payoffs[:, None, None]
        self._reward_scales = (1 - self._discount) / max_payoffs

    def start_episode(self) -> None:
        self._states[:] = 0

    def play_round(self, draws: Array, exploration: float, rate: float) -> None:
        """One slot in every copy.

        `draws` (users + 1, seeds, copies) are uniform: each user's, and one for the bit.
        """
        user_draws = draws[:-1]
        bit_draws = draws[-1]
        rows = self._first_rows + self._states
        levels = self._choose(rows, user_draws, exploration)

        payoffs, distress = self._play(levels, bit_draws)
        rewards = self._reward_scales * payoffs.reshape(levels.shape)
        bits = distress.reshape(self._states.shape)
        self._states = self._layout.successors.take(2 * self._states + bits)

        next_rows = self._first_rows + self._states
        best_next = self._values.take(next_rows, axis=0).max(axis=-1)
        target = rewards + self._discount * best_next
        entries = rows * self._row_length + levels
        old = self._values.take(entries)
        self._values.put(entries, old + rate * (target - old))

    def _play(self, levels: Array, noise: Array) -> tuple[Array, Array]:
        """The payoffs (users, seeds * copies), and the bits."""

        def play(levels: Array, noise: Array) -> tuple[Array, Array]:
            return self._slot_player.play(self._physics.stakes(levels, slice(None)), noise)

        if self._physics.shape is None:
            return play(levels.reshape(len(levels), -1), noise.ravel())
        # Each seed's own noise must decide its fades.
        payoffs, distress = zip(*map(play, levels.swapaxes(0, 1), noise), strict=True)
        return np.hstack(payoffs), np.hstack(distress)

    def _choose(self, rows: Array, draws: Array, exploration: float) -> Array:
        """Epsilon-greedy levels, of shape (users, seeds, copies)."""
        levels: Array = self._values.take(rows, axis=0).argmax(axis=-1)
        explores = draws < exploration
        if explores.any():
            # A draw that fell under `exploration` is uniform there, so it picks the level too.
            levels[explores] = (draws * self._level_counts)[explores] / exploration
        return levels

    def greedy_policy(self, seed: int) -> FinitePolicy:
        """`seed` is a place in the batch."""
        rows = self._first_rows[:, seed] + np.arange(self._layout.states)
        return self._layout.policy(self._values[rows].argmax(axis=-1))


def _schedule(hyperparameters: dict[str, Any], part_done: float) -> tuple[float, float]:
    """The exploration and the learning rate, which both fall as training goes on."""
    decay = np.exp(-hyperparameters["exploration_decay"] * part_done)
    exploration = hyperparameters["exploration"] * decay
    rate = hyperparameters["learning_rate"] * (1 - _RATE_FALL * part_done)
    return exploration, rate


class QLearning(TableLearner):
    about = "a Q-table for each user, from sampled play and its own rewards"
    steps = 600_000
    num_envs = 8
    batches_seeds = True
    # Exploration must be rare, since to the others it looks like cheating.
    hyperparameters: ClassVar[dict[str, Any]] = {
        "learning_rate": 0.3,
        "exploration": 0.02,
        "exploration_decay": 2.0,
    }

    def check(self, settings: Settings, scenario: Scenario) -> None:
        Layout(scenario, settings.window, settings.clock)  # It refuses too many states.
        self.check_steps(settings, settings.num_envs)
        if settings.hyperparameters["learning_rate"] > 1:
            raise SpecShareError("The learning_rate of q-learning must be at most 1.")

    def learn(self, config: TrainingConfig) -> Learned:
        [learned] = self.learn_seeds([config])
        return learned

    def learn_seeds(self, configs: Sequence[TrainingConfig]) -> list[Learned]:
        """Each seed has its own generator, so its result does not depend on the batch."""
        scenario = configs[0].scenario
        settings = configs[0].settings
        progress = configs[0].progress
        rounds = self.updates(settings)

        chunk_shape = (_CHUNK, scenario.num_users + 1, settings.num_envs)
        size = _BYTES_PER_DRAW * len(configs) * np.prod(chunk_shape)
        check_memory(size, "The batch of Q-learners", "Lower num_envs or seeds.")

        rngs = [np.random.default_rng(config.seed) for config in configs]
        tables = _Tables(scenario, settings, len(rngs))
        paths: list[list[Point]] = [[] for _ in configs]
        path_rounds = set(np.linspace(1, rounds, PATH_POINTS).astype(int).tolist())

        for done in range(rounds):
            if done % _CHUNK == 0:
                draws = np.stack([rng.random(chunk_shape) for rng in rngs], axis=2)
                if progress:
                    progress(done * settings.num_envs)
            if done % settings.episode_slots == 0:
                tables.start_episode()

            exploration, rate = _schedule(settings.hyperparameters, done / rounds)
            tables.play_round(draws[done % _CHUNK], exploration, rate)

            if done + 1 in path_rounds:
                slots = (done + 1) * settings.num_envs
                for seed, path in enumerate(paths):
                    path += path_point(slots, scenario, tables.greedy_policy(seed))

        played = rounds * settings.num_envs
        return [
            Learned.along([tables.greedy_policy(seed)], path, played)
            for seed, path in enumerate(paths)
        ]
