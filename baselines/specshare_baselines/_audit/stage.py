"""A deviator's view of one slot, and the Bellman equation on it.

Bounds travel as arrays of four rows: obeying from below and above, then best responding from
below and above.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._basics.progress import report
from specshare_env import Game, PublicPolicy
from specshare_env.internal import Array, Mixing, largest_share

OBEY_LOW, OBEY_HIGH, BEST_LOW, BEST_HIGH = range(4)
Bounds: TypeAlias = Callable[[Array], Array]  # From states to (4, states).


class Stage(NamedTuple):
    """The user's expected share and the probability of distress, as (choices, states).

    The choices are its levels, and last of all doing what the policy says.
    """

    shares: Array
    distress: Array

    def choices(self, bound: int) -> "Stage":
        """The choices open to the value that this row of the bounds is about."""
        return self if bound >= BEST_LOW else Stage(self.shares[-1:], self.distress[-1:])

    def values(self, discount: float, after_quiet: Array, after_distress: Array) -> Array:
        """Each choice's value, given the values of the next states."""
        values: Array = self.distress * (discount * (after_distress - after_quiet))
        values += (1 - discount) * self.shares
        values += discount * after_quiet
        return values


def successors(policy: PublicPolicy, states: Array) -> tuple[Array, Array]:
    """The next states after quiet, and after distress."""
    quiet = np.zeros(states.shape[1], dtype=bool)
    first, second = (np.asarray(policy.advance(states.copy(), bits)) for bits in (quiet, ~quiet))
    return first, second


def _pure(game: Game, play: Array, user: int) -> Stage:
    packed = np.ascontiguousarray(play.T, dtype=np.uint8).view(f"V{len(play)}").ravel()
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    obeyed = play[user, first], np.arange(len(first))
    parts = game.deviations(play[:, first], user)
    return Stage(*(np.vstack([part, part[obeyed]])[:, inverse] for part in parts))


def _mixed(game: Game, play: Array, user: int) -> Stage:
    mixing = Mixing(game, user)
    step, chunks = max(2**22 // mixing.size, 1), []
    for first in range(0, play.shape[2], step):
        report(f"Auditing user {user}: states", first, play.shape[2])
        chunks.append(mixing.outcomes[:2] @ mixing.chances(play[..., first : first + step])[-1])
    own = play[user, : game.num_levels[user]]
    expected = np.concatenate(chunks, axis=2)
    return Stage(*(np.vstack([part, (part * own).sum(axis=0)]) for part in expected))


def stage_of(game: Game, play: Array, user: int) -> Stage:
    """What the user faces where the policy plays `play`, as levels or as probabilities."""
    return (_pure if play.ndim == 2 else _mixed)(game, play, user)


def tighter(first: Array, second: Array) -> Array:
    """The intersection of two sets of bounds."""
    merged: Array = np.maximum(first, second)
    merged[1::2] = np.minimum(first[1::2], second[1::2])
    return merged


def share_range(game: Game, user: int) -> Bounds:
    """What holds for any policy: a value lies between 0 and the user's largest share in a slot."""
    top = largest_share(game, user)
    return lambda states: np.repeat([[0], [top], [0], [top]], states.shape[1], axis=1)
