"""Independent tabular Q-learning (Watkins and Dayan 1992), with epsilon-greedy exploration.

Each user keeps a Q-table over the clock and the last bits, and treats the others as part
of the environment. It sees its own rewards, and nothing else. After each slot it moves
the value of the level that it played towards the reward, plus the discounted value of the
best level in the next state. Since the others learn too, this need not converge.
"""

from typing import Any, ClassVar

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_baselines._equilibrium_search.tables import Layout
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._basics.memory import check_memory
from specshare_env._game.slots import SlotPlayer
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.curve import path_point
from specshare_training._learners.tables.base import TableLearner

_BYTES_PER_ENTRY = 64.0  # For each user in each copy: the arrays of one round.
_RATE_FALL = 0.9  # The part of the learning rate that is gone by the end.


class _Tables:
    """The Q-values of all users, with a row for each (user, state).

    The copies of the game share the tables. Where two copies update one entry in a round, the later
    one counts.
    """

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        self._physics = scenario.game._channel
        self._slot_player = SlotPlayer(self._physics.shape)
        self._discount = scenario.discount
        self._layout = Layout(scenario, settings.window, settings.clock)
        self._states = np.zeros(settings.num_envs, dtype=np.intp)

        allowed = self._layout.allowed  # (users, levels): whether the user has that level.
        users, self._row_length = allowed.shape
        self._level_counts = allowed.sum(axis=1)[:, None]

        first_values = np.where(allowed, 0.0, -np.inf)
        self._values = np.repeat(first_values, self._layout.states, axis=0)
        self._first_rows = np.arange(users)[:, None] * self._layout.states

        # Rewards are scaled so that a Q-value is a discounted share, from 0 to 1.
        self._reward_scales = (1 - self._discount) / scenario.game.max_payoffs[:, None]

    def start_episode(self) -> None:
        self._states[:] = 0

    def play_round(self, draws: Array, exploration: float, rate: float) -> None:
        """One slot in every copy.

        `draws` (users + 1, copies) are uniform: each user's, and one for the bit.
        """
        rows = self._first_rows + self._states
        levels = self._choose(rows, draws[:-1], exploration)

        stakes = self._physics.stakes(levels, slice(None))
        payoffs, distress = self._slot_player.play(stakes, draws[-1])
        self._states = self._layout.successors.take(2 * self._states + distress)

        next_rows = self._first_rows + self._states
        best_next = self._values.take(next_rows, axis=0).max(axis=-1)
        target = self._reward_scales * payoffs + self._discount * best_next
        entries = rows * self._row_length + levels
        old = self._values.take(entries)
        self._values.put(entries, old + rate * (target - old))

    def _choose(self, rows: Array, draws: Array, exploration: float) -> Array:
        """Epsilon-greedy levels, of shape (users, copies)."""
        levels: Array = self._values.take(rows, axis=0).argmax(axis=-1)
        explores = draws < exploration
        if explores.any():
            # A draw that fell under `exploration` is uniform there, so it picks the level too.
            levels[explores] = (draws * self._level_counts)[explores] / exploration
        return levels

    def greedy_policy(self) -> FinitePolicy:
        rows = self._first_rows + np.arange(self._layout.states)
        return self._layout.policy(self._values[rows].argmax(axis=-1))


def _schedule(hyperparameters: dict[str, Any], part_done: float) -> tuple[float, float]:
    """The exploration and the learning rate, which both fall as training goes on."""
    decay = np.exp(-hyperparameters["exploration_decay"] * part_done)
    exploration = hyperparameters["exploration"] * decay
    rate = hyperparameters["learning_rate"] * (1 - _RATE_FALL * part_done)
    return exploration, rate


class QLearning(TableLearner):
    about = "independent tabular Q-learning on each user's own reward"
    steps = 600_000
    num_envs = 8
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
        size = _BYTES_PER_ENTRY * scenario.num_users * settings.num_envs
        check_memory(size, "A round of the Q-learners", "Lower num_envs.")

    def learn(self, config: TrainingConfig) -> Learned:
        scenario = config.scenario
        settings = config.settings
        rounds = self.updates(settings)
        rng = np.random.default_rng(config.seed)
        tables = _Tables(scenario, settings)
        path: list[Point] = []
        path_rounds = set(np.linspace(1, rounds, PATH_POINTS).astype(int).tolist())

        for done in range(rounds):
            if done % settings.episode_slots == 0:
                tables.start_episode()
                if config.progress:
                    config.progress(done * settings.num_envs)

            exploration, rate = _schedule(settings.hyperparameters, done / rounds)
            draws = rng.random((scenario.num_users + 1, settings.num_envs))
            tables.play_round(draws, exploration, rate)

            if done + 1 in path_rounds:
                slots = (done + 1) * settings.num_envs
                path += path_point(slots, scenario, tables.greedy_policy())
        return Learned.along([tables.greedy_policy()], path, rounds * settings.num_envs)
