"""A final check of whether a constant power level earns more than the learned policy.

The check uses the last 5% of the learner's training steps, and only the learner's own rewards. A
third of those steps select the best constant level. In the rest, that level and the learned policy
are compared on common random numbers. The constant level replaces the policy only if it leads by
more than one standard error, so that bad luck rarely discards a good policy.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines import DeviatorVectorEnv
from specshare_baselines._basics.estimates import horizon
from specshare_env._basics.arrays import Array
from specshare_training._basics.config import TrainingConfig

_PART = 0.05
_TAIL = 0.05  # The part of the discounted weight that an episode leaves out.
_BATCHES = 3  # One to pick the level, one for that level, and one for the learned policy.
_FEWEST_EPISODES = 2  # For each level. With fewer, no contest is held.


class Contest(NamedTuple):
    """Each batch has `episodes` of `length` slots."""

    config: TrainingConfig
    episodes: int
    length: int

    @property
    def slots(self) -> int:
        return _BATCHES * self.episodes * self.length

    def better_level(self, player: Callable[[Array], Any]) -> int | None:
        """The constant level that beats this fresh player, if one does."""
        if not self.episodes:
            return None
        levels = np.arange(self.episodes) % self.config.matchup.num_levels
        returns = self._returns(lambda _: levels, stream=0)
        best = int(np.argmax(np.bincount(levels, returns) / np.bincount(levels)))

        constant = self._returns(lambda _: np.full(self.episodes, best), stream=1)
        leads = constant - self._returns(player, stream=1)
        standard_error = leads.std(ddof=1) / np.sqrt(self.episodes)
        return best if leads.mean() > standard_error else None

    def _returns(self, player: Callable[[Array], Any], stream: int) -> Array:
        games = DeviatorVectorEnv(self.config.matchup, num_envs=self.episodes, max_cycles=None)
        games.np_random = np.random.default_rng([self.config.seed, 2, stream])
        bits, _ = games.reset()
        returns = np.zeros(self.episodes)
        for slot in range(self.length):
            bits, rewards, *_ = games.step(player(bits))
            returns += self.config.scenario.discount**slot * rewards
        return returns


def plan_contest(config: TrainingConfig, round_slots: int) -> Contest:
    """Give the contest the steps that remain after training in whole rounds of `round_slots`."""
    steps = config.settings.steps
    training = int((1 - _PART) * steps) // round_slots * round_slots
    length = horizon(config.scenario.discount, _TAIL)
    episodes = (steps - training) // (_BATCHES * length)

    takes_too_much = steps - training > 2 * _PART * steps
    is_too_small = episodes < _FEWEST_EPISODES * config.matchup.num_levels
    return Contest(config, 0 if takes_too_much or is_too_small else episodes, length)
