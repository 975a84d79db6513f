"""What one user has learned of its own rewards and of distress, over all epochs.

The user cannot see what the others do in a state. Its reward at the top level tells their
doings apart, and is called its *situation*. The counts are kept by situation and not by
state, so they stay true when the others change their tables, and in a new cycle.
"""

import numpy as np

from specshare_env.internal import Array

_DIGITS = 9  # Rewards that agree in this many digits are one situation.


class Experience:
    """Counts of shape (situations, levels)."""

    def __init__(self, num_levels: int) -> None:
        self._situations: dict[float, int] = {}  # By the reward at the top level.
        self._slots: Array = np.zeros((0, num_levels))
        self._reward_sums: Array = np.zeros((0, num_levels))
        self._distress_counts: Array = np.zeros((0, num_levels))

    def situations_of(self, top_rewards: Array) -> Array:
        """Each reward's situation. New ones are numbered as they come."""
        found = []
        for reward in top_rewards.tolist():
            rounded = float(f"{reward:.{_DIGITS}g}")
            if rounded not in self._situations:
                self._add_situation(rounded)
            found.append(self._situations[rounded])
        return np.array(found)

    def top_rewards(self, situations: Array) -> Array:
        by_situation = np.array(list(self._situations))
        return np.asarray(by_situation[situations])

    def record(self, situations: Array, levels: Array, bits: Array, rewards: Array) -> None:
        """One slot in each copy of the game."""
        cells = (situations, levels)
        np.add.at(self._slots, cells, 1.0)
        np.add.at(self._reward_sums, cells, rewards)
        np.add.at(self._distress_counts, cells, bits)

    def estimates(self, situations: Array) -> tuple[Array, Array]:
        """Each level's mean share of the best reward ever seen, and its chance of distress.

        A level that was never tried is taken to earn nothing, and to raise distress.
        """
        slots = self._slots[situations]
        divisor = np.maximum(slots, 1)
        best_reward = max(self._situations) or 1
        shares = self._reward_sums[situations] / divisor / best_reward
        distress = self._distress_counts[situations] / divisor
        return shares, np.where(slots > 0, distress, 1)

    def _add_situation(self, top_reward: float) -> None:
        self._situations[top_reward] = len(self._situations)
        _, num_levels = self._slots.shape
        empty_row = np.zeros(num_levels)
        self._slots = np.vstack([self._slots, empty_row])
        self._reward_sums = np.vstack([self._reward_sums, empty_row])
        self._distress_counts = np.vstack([self._distress_counts, empty_row])
