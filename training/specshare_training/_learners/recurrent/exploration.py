"""Temporally extended epsilon-greedy (Dabney, Ostrovski and Barreto, 2021).

Some opponents make room only after a long silence, which single random levels would
hardly ever produce. So a random level is held for a stretch of slots whose length has
a heavy tail, and most long stretches are silent.
"""

import numpy as np

from specshare_env._basics.arrays import Array

FREE = -1  # No level is forced: the learner plays its best one.
_LONGEST_HOLD = 64
_SHORT_HOLD = 2  # Longer holds lean towards silence.
_SILENT_HOLDS = 0.8  # The part of those that is made silent.


def forced_levels(
    rng: np.random.Generator, slots: int, episodes: int, num_levels: int, part: float
) -> Array:
    """(slots, episodes): a level in about this `part` of the places, and else `FREE`."""
    # Pauses and holds take turns along all episodes, laid end to end.
    forced = np.full(slots * episodes, FREE, dtype=np.int32)
    count = len(forced) // 2 + 1
    heavy_tailed = 1 / (1 - rng.random(count))
    lengths = np.minimum(heavy_tailed, _LONGEST_HOLD).astype(int)
    start_chance = part / (part + (1 - part) * lengths.mean())
    pauses = rng.geometric(start_chance, count) - 1
    ends = np.cumsum(lengths + pauses)

    is_silent = (lengths > _SHORT_HOLD) & (rng.random(count) < _SILENT_HOLDS)
    held = np.where(is_silent, 0, rng.integers(num_levels, size=count))

    for end, length, level in zip(ends, lengths, held, strict=True):
        if end > len(forced):
            break
        forced[end - length : end] = level
    return forced.reshape(episodes, slots).T
