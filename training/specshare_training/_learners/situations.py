"""Telling apart what the others do, from one user's own rewards and the bit.

A *site* is a place where the others always do the same: a history of bits, or a state of their
tables. The user cannot see what that is, but it can take three *readings* there: its reward and the
bit when it sends at top power, and the bit when it keeps silent. Sites whose readings agree, as far
as the noise lets one tell, are one *situation*. They share their counts of each level's reward and
distress.

Without noise one reward is enough, and a situation is simply a value of that reward. With noise
this is sequential clustering: a site joins the nearest situation, by a two-sample z test on each
reading, or founds a new one if it lies six standard errors from all, and there is room.
"""

from typing import NamedTuple, Self

import numpy as np

from specshare_env._basics.arrays import Array

TOP_REWARD, TOP_BIT, SILENT_BIT = _READINGS = range(3)
MOST_SITUATIONS = 32
_FAR = 6.0**2  # A squared number of standard errors.
_CHANGED = 3.5**2  # Likewise, between a site's old readings and its new ones.
_BIT_VARIANCE = 0.25  # The most that a bit can have.
_ROUNDING = 1e-10  # Rewards that differ by a smaller part are equal.
# A situation's mean counts as resting on at most so many readings. With no such limit, ever smaller
# differences would found ever more situations.
_MOST_EVIDENCE = 200


class Readings(NamedTuple):
    """How many of each reading were taken, and their sums. Both are (sites, 3)."""

    counts: Array
    sums: Array

    @classmethod
    def none(cls, sites: int) -> Self:
        return cls(np.zeros((sites, len(_READINGS))), np.zeros((sites, len(_READINGS))))

    @property
    def means(self) -> Array:
        return np.asarray(self.sums / np.maximum(self.counts, 1))

    def at(self, sites: Array | slice) -> "Readings":
        return Readings(self.counts[sites], self.sums[sites])

    def add(self, sites: Array, reading: int, values: Array) -> None:
        np.add.at(self.counts[:, reading], sites, 1.0)
        np.add.at(self.sums[:, reading], sites, values)


class Slots(NamedTuple):
    """One slot of a user in each copy of the game."""

    levels: Array
    rewards: Array
    bits: Array

    def where(self, chosen: Array) -> "Slots":
        return Slots(self.levels[chosen], self.rewards[chosen], self.bits[chosen])


class Estimates(NamedTuple):
    """The slots seen, the mean reward, and the rate of distress, each (situations, levels)."""

    slots: Array
    rewards: Array
    distress: Array


class Tally:
    """The slots seen, their rewards and their distress bits, summed by row and level."""

    def __init__(self, rows: int, num_levels: int) -> None:
        self.slots = np.zeros((rows, num_levels))
        self.rewards = np.zeros_like(self.slots)
        self.distress = np.zeros_like(self.slots)

    def add(self, rows: Array, slots: Slots) -> None:
        num_levels = self.slots.shape[1]
        cells = rows.astype(np.intp) * num_levels + slots.levels

        def by_cell(amounts: Array | None) -> Array:
            totals = np.bincount(cells, amounts, minlength=self.slots.size)
            return totals.reshape(self.slots.shape)

        self.slots += by_cell(None)
        self.rewards += by_cell(slots.rewards)
        self.distress += by_cell(slots.bits)


def _evened(rewards: Array) -> Array:
    """Large rewards vary most. Their square roots vary about alike, so one variance serves all."""
    return np.asarray(np.sign(rewards) * np.sqrt(np.abs(rewards), dtype=float))


class Situations:
    """The situations that one user has met. `size` is their number."""

    def __init__(self, num_levels: int) -> None:
        self.size = 0
        self._top = num_levels - 1
        self._typical = Readings.none(MOST_SITUATIONS)
        self._tally = Tally(MOST_SITUATIONS, num_levels)

        # The noise in the top reward, from how it varies within a site.
        self._squared_errors = 0.0
        self._repeats = 0
        self._largest = 0.0

    @property
    def is_noisy(self) -> bool:
        return self._variance > self._least_variance

    @property
    def _least_variance(self) -> float:
        return (_ROUNDING * (self._largest or 1)) ** 2

    @property
    def _variance(self) -> float:
        return max(self._squared_errors / max(self._repeats, 1), self._least_variance)

    def read(self, readings: Readings, sites: Array, slots: Slots) -> None:
        """Add the slots to their sites' readings, and learn from them how noisy rewards are."""
        self._add(readings, sites, slots)

        is_top = slots.levels == self._top
        values = _evened(slots.rewards[is_top])
        counts = readings.counts[sites[is_top], TOP_REWARD]
        errors = values - readings.sums[sites[is_top], TOP_REWARD] / counts
        repeated = counts > 1
        bessel = counts[repeated] / (counts[repeated] - 1)
        self._squared_errors += float(errors[repeated] ** 2 @ bessel)
        self._repeats += len(bessel)
        self._largest = float(np.abs(values).max(initial=self._largest))

    def sort(self, readings: Readings) -> Array:
        """Each site's situation. Every site needs a reading of the top reward."""
        while True:
            distances = self._distances(readings)
            nearest = distances.min(axis=1, initial=np.inf)
            is_far = nearest > _FAR
            if not is_far.any() or self.size == MOST_SITUATIONS:
                return np.asarray(distances.argmin(axis=1))

            founder = np.argmax(is_far * readings.counts[:, TOP_REWARD])
            self._typical.counts[self.size] = readings.counts[founder]
            self._typical.sums[self.size] = readings.sums[founder]
            self.size += 1

    def pooled(self, earlier: Readings, new: Readings) -> Readings:
        """Both together, but at a site where things have plainly changed, the new ones alone."""
        is_same = self._distances_between(earlier, new)[:, None] < _CHANGED
        return Readings(new.counts + is_same * earlier.counts, new.sums + is_same * earlier.sums)

    def chances(self, readings: Readings) -> Array:
        """(sites, situations): how likely each site is to be in each situation."""
        distances = self._distances(readings)
        likelihoods = np.exp((distances.min(axis=1, keepdims=True) - distances) / 2)
        return np.asarray(likelihoods / likelihoods.sum(axis=1, keepdims=True))

    def count(self, situations: Array, slots: Slots) -> None:
        """Learn what the levels bring in these situations."""
        if self.is_noisy:
            self._add(self._typical, situations, slots)
        self._tally.add(situations, slots)

    def estimates(self) -> Estimates:
        """A level that was never tried is taken to earn nothing, and to raise distress."""
        slots = self._tally.slots[: self.size]
        divisor = np.maximum(slots, 1)
        rewards = self._tally.rewards[: self.size] / divisor
        distress = self._tally.distress[: self.size] / divisor
        return Estimates(slots, rewards, np.where(slots > 0, distress, 1))

    def _add(self, readings: Readings, rows: Array, slots: Slots) -> None:
        is_top = slots.levels == self._top
        is_silent = slots.levels == 0
        bits = slots.bits.astype(float)
        readings.add(rows[is_top], TOP_REWARD, _evened(slots.rewards[is_top]))
        readings.add(rows[is_top], TOP_BIT, bits[is_top])
        readings.add(rows[is_silent], SILENT_BIT, bits[is_silent])

    def _distances(self, readings: Readings) -> Array:
        """(sites, situations)."""
        by_site = Readings(readings.counts[:, None], readings.sums[:, None])
        return self._distances_between(by_site, self._typical.at(slice(self.size)))

    def _distances_between(self, first: Readings, second: Readings) -> Array:
        """The sum over the readings of the squared z statistics."""
        gaps = first.means - second.means
        if not self.is_noisy:
            return np.asarray(gaps[..., TOP_REWARD] ** 2 / self._variance)

        counts = np.minimum(second.counts, _MOST_EVIDENCE)
        evidence = first.counts * counts / np.maximum(first.counts + counts, 1)
        variances = np.array([self._variance, _BIT_VARIANCE, _BIT_VARIANCE])
        return np.asarray((evidence * gaps**2) @ (1 / variances))
