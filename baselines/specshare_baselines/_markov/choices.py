"""What each of a user's levels earns in a state, and how likely it makes distress."""

from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.progress import report_progress
from specshare_baselines._markov.values import one_slot_values
from specshare_baselines._theory.mixing import Mixing
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

OBEY = -1  # The last choice: doing what the policy says.
_CHUNK_NUMBERS = 2**22  # Held at once while summing over the others' draws.


class Choices(NamedTuple):
    """The user's expected share and the probability of distress, as (choices, states).

    The choices are its levels, and last of all `OBEY`.
    """

    shares: Array
    distress: Array

    def values(self, discount: float, after_quiet: Array, after_distress: Array) -> Array:
        """Each choice's value, given the values of the next states."""
        return one_slot_values(self.shares, self.distress, discount, after_quiet, after_distress)


def _pure(game: StageGame, play: Array, user: int) -> Choices:
    """Against levels (users, states). Each distinct profile is worked out once."""
    profiles = np.ascontiguousarray(play.T, dtype=np.uint8)
    as_bytes = profiles.view(f"V{len(play)}").ravel()
    _, distinct, inverse = np.unique(as_bytes, return_index=True, return_inverse=True)
    shares, distress = game.deviations(play[:, distinct], user)
    asked_levels = play[user, distinct]

    def with_obeying(by_level: Array) -> Array:
        obeying = by_level[asked_levels, np.arange(len(distinct))]
        return np.vstack([by_level, obeying])[:, inverse]

    return Choices(with_obeying(shares), with_obeying(distress))


def _mixed(game: StageGame, play: Array, user: int, mixing: Mixing) -> Choices:
    """Against probabilities (users, levels, states), averaged over the others' draws."""
    num_states = play.shape[2]
    step = max(_CHUNK_NUMBERS // mixing.size, 1)
    shares_and_distress = mixing.outcomes[:2]
    chunks = []
    for first in range(0, num_states, step):
        if first:
            report_progress(f"Auditing user {user}: states", first, num_states)
        case_chances = mixing.chances(play[..., first : first + step])[-1]
        chunks.append(shares_and_distress @ case_chances)
    shares, distress = np.concatenate(chunks, axis=2)
    asked_chances = play[user, : game.num_levels[user]]

    def with_obeying(by_level: Array) -> Array:
        obeying = (by_level * asked_chances).sum(axis=0)
        return np.vstack([by_level, obeying])

    return Choices(with_obeying(shares), with_obeying(distress))


def choices_in(game: StageGame, play: Array, user: int, mixing: Mixing | None = None) -> Choices:
    """What the user faces where the policy plays `play`, as levels or probabilities."""
    if play.ndim == 2:
        return _pure(game, play, user)
    return _mixed(game, play, user, mixing or Mixing(game, user))
