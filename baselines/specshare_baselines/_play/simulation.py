"""Batches of episodes under a public policy.

`rollout` plays many episodes side by side, with the batch on the last axis.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics import estimates
from specshare_baselines._basics.exact import repeated
from specshare_baselines._policies.following import checked_play, draw_levels
from specshare_env import PublicPolicy
from specshare_env.internal import (
    Array,
    StageGame,
    check_memory,
    check_whole,
    draw_distress,
)

_BYTES_A_NUMBER = 8.0


class Step(NamedTuple):
    """One slot of a batch of episodes: the policy's state, what it asked for, and what happened."""

    states: Array
    prescribed: Array
    levels: Array
    distress: Array
    power: Array
    payoffs: Array
    load: Array
    distress_probability: Array


def check_episodes(
    game: StageGame,
    policy: PublicPolicy,
    episodes: int | None,
    discount: float,
    inputs: int = 0,
) -> int:
    """How many episodes to play side by side, if they fit. A deviator sees `inputs` numbers."""
    estimates.slot_weights(discount)  # Refuses a horizon that could not be played.
    count = estimates.default_episodes(discount) if episodes is None else episodes

    # A rough count of the numbers that one episode holds at a time.
    start = repeated(policy.start(), 1)
    for_policy = 4 * (start.size + np.size(policy.play(start)))
    for_channel = 10 * game.num_users + 16
    numbers = for_policy + for_channel + inputs

    size = _BYTES_A_NUMBER * numbers * check_whole("episodes", count, 2)
    check_memory(size, f"Playing {count:,} episodes", "Ask for fewer episodes.")
    return count


def rollout(
    game: StageGame,
    policy: PublicPolicy,
    episodes: int,
    rng: np.random.Generator,
    deviate: Callable[[int, Array, Array], None] | None = None,
) -> Iterator[Step]:
    """Slots without end. `deviate(slot, states, levels)` may overwrite the levels in place."""
    states = repeated(policy.start(), episodes)
    slot = 0
    while True:
        prescribed = draw_levels(checked_play(policy, states, game), rng)
        levels = prescribed.copy()
        if deviate:
            deviate(slot, states, levels)
        outcome = game.outcome(levels)
        distress = draw_distress(outcome.distress_probability, rng)
        yield Step(states, prescribed, levels, distress, *outcome)
        states = policy.advance(states, distress)
        slot += 1
