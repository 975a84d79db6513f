"""What a user learns about each public state in one turn of three slots.

It sends at top power, then at random lower levels. Those two slots sort the state into a
situation (`situations.py`). Counts are kept by situation, and not by state, so they stay true
when the others change their tables, and in a new cycle.

Under fading, another user at two nearby levels gives almost the same rewards, so both pass
for one situation. Yet one may leave room to send a little unnoticed, and the other none. So
the third slot *sweeps* a few levels. The state's *headroom* is the highest of them that drew
no distress, and each pair of a situation and a headroom has counts of its own.
"""

from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._learners.situations import (
    MOST_SITUATIONS,
    Readings,
    Situations,
    Slots,
    Tally,
)

TURN_STEPS = 3
_MOST_SWEPT = 4  # A state has only a few copies of the game to try levels in.
_HEADROOMS = 1 + _MOST_SWEPT
_PRIOR_SLOTS = 4  # A pair starts with so many slots at its whole situation's estimates.
_RARE = 0.05  # Of the slots of the commonest situation.


class Outlook(NamedTuple):
    """The estimated share and chance of distress, each (states, levels)."""

    shares: Array
    distress: Array


class Survey:
    """One user's experiments, and its memory of them."""

    def __init__(self, num_levels: int, rng: np.random.Generator) -> None:
        self._top = num_levels - 1
        self._rng = rng
        evenly_spaced = np.linspace(0, self._top - 1, _MOST_SWEPT).astype(np.intp)
        self._swept_levels = np.unique(evenly_spaced)
        self._known = Situations(num_levels)
        self._pairs = Tally(MOST_SITUATIONS * _HEADROOMS, num_levels)

    def start_cycle(self, num_states: int) -> None:
        self._num_states = num_states
        self._readings = Readings.none(num_states)

    def experiments(self, copies: int) -> list[Array]:
        """The levels for each slot of a turn. Copy `c` stands for state `c % num_states`."""
        place_in_state = np.arange(copies) // self._num_states
        return [
            np.full(copies, self._top),
            self._rng.integers(self._top, size=copies),
            self._swept_levels[place_in_state % len(self._swept_levels)],
        ]

    def learn(self, states: Array, at_top: Slots, lower: Slots, sweep: Slots) -> Outlook:
        """Take in the slots of one turn. `states` has the state of each copy."""
        situations = self._situations(states, at_top, lower)
        pairs = situations * _HEADROOMS + self._headrooms(states, sweep)

        for slots in (at_top, lower, sweep):
            self._known.count(situations[states], slots)
        # The sweep chose the pair by its bits, so counting them there would bias the rates.
        for slots in (at_top, lower):
            self._pairs.add(pairs[states], slots)
        return self._outlook(situations, pairs)

    def _situations(self, states: Array, at_top: Slots, lower: Slots) -> Array:
        fresh = Readings.none(self._num_states)
        for slots in (at_top, lower):
            self._known.read(fresh, states, slots)
        self._readings = self._known.pooled(self._readings, fresh)
        return self._known.sort(self._readings)

    def _headrooms(self, states: Array, sweep: Slots) -> Array:
        """The rank, from 1, of each state's highest quiet level in the sweep, or else 0."""
        headrooms = np.zeros(self._num_states, dtype=np.intp)
        if self._known.is_noisy:  # Exact rewards tell nearby levels apart by themselves.
            is_quiet = sweep.bits == 0
            ranks = 1 + np.searchsorted(self._swept_levels, sweep.levels)
            np.maximum.at(headrooms, states[is_quiet], ranks[is_quiet])
        return headrooms

    def _outlook(self, situations: Array, pairs: Array) -> Outlook:
        prior = self._known.estimates()
        slots = self._pairs.slots[pairs] + _PRIOR_SLOTS
        rewards = self._pairs.rewards[pairs] + _PRIOR_SLOTS * prior.rewards[situations]
        distress = self._pairs.distress[pairs] + _PRIOR_SLOTS * prior.distress[situations]

        # The best reward at top power stands for having the band alone, and makes rewards shares.
        tries = prior.slots[:, self._top]
        is_common = tries >= _RARE * tries.max()  # A rare situation may be a run of luck.
        best_reward = prior.rewards[is_common, self._top].max() or 1
        return Outlook(rewards / slots / best_reward, distress / slots)
