"""What one user meets while the others draw their levels independently.

The others matter only through the interference at the user's receiver and the load. So they are
taken in one at a time, and partial profiles with the same sums are merged. Where users are alike,
the work then grows with the square of their number, and not as the product of their levels.
"""

from typing import NamedTuple

import numpy as np

from specshare_env import Game
from specshare_env.internal import Array, TooLargeError, channel_of, check_memory

MAX_CASES = 2**18
_NOISY_BITS = 6  # Sums that differ only in these last bits differ by the order of adding.


class _Layer(NamedTuple):
    """Taking in one user. `children` (cases before, its levels) numbers the cases after."""

    user: int
    children: Array
    order: Array
    starts: Array


class Mixing:
    """Probabilities have shape (users, levels, batch), and may be complex.

    Attributes:
        outcomes: (3, the user's levels, cases): its share, the probability of distress, and 1
            where the limit is broken.
        size: the work for each entry of a batch.
    """

    def __init__(self, game: Game, user: int, most: int = MAX_CASES) -> None:
        channel, self._layers = channel_of(game), []
        profiles = np.zeros((game.num_users, 1), dtype=np.intp)
        sums: Array = np.zeros((1, 1, 1))
        for other in (other for other in range(game.num_users) if other != user):
            count = game.num_levels[other]
            self._refuse(profiles.shape[1] * count // 16, most)  # Before sorting so many.
            effects = channel.effects(other, user)
            sums = (sums + effects[:, None, :]).reshape(len(effects), -1)
            first = children = np.arange(sums.shape[1])
            if channel.is_additive:
                sums[0] = sums[0] > 0
                keys = sums.view(np.int64) + 2 ** (_NOISY_BITS - 1) >> _NOISY_BITS
                _, first, children = np.unique(keys, True, True, axis=1)
            self._refuse(len(first), most)
            order = np.argsort(children.ravel(), kind="stable")
            starts = np.searchsorted(children.ravel()[order], np.arange(len(first)))
            self._layers.append(_Layer(other, children.reshape(-1, count), order, starts))
            profiles, sums = profiles[:, first // count], sums[:, first, None]
            profiles[other] = first % count
        numbers = profiles.shape[1] * (9 * game.num_levels[user] + game.num_users)
        what = "Summing over the others' profiles"
        check_memory(8.0 * numbers, what, "Use fewer users or levels.")
        self.outcomes = np.stack(channel.deviations(profiles, user))
        self.outcomes[0] /= game.max_payoffs[user]
        self.size = profiles.shape[1] + sum(layer.children.size for layer in self._layers)

    @staticmethod
    def _refuse(cases: int, most: int) -> None:
        if cases > most:
            raise TooLargeError(
                "A policy that randomises is valued by summing over the others' joint profiles, "
                f"and here over {most:,} of them differ in interference or load, which is the "
                "limit. Use fewer users or levels; for a table, a shorter window helps too."
            )

    def chances(self, play: Array) -> list[Array]:
        """The chance of each case (cases, batch), before any other user and after each."""
        found = [np.ones((1, play.shape[2]))]
        for other, children, order, starts in self._layers:
            joint = (found[-1][:, None] * play[other, : children.shape[1]]).reshape(len(order), -1)
            is_merged = len(starts) < len(order)
            found.append(np.add.reduceat(joint[order], starts) if is_merged else joint[order])
        return found

    def pull_back(self, play: Array, chances: list[Array], worth: Array, out: Array) -> None:
        """Add to `out` the gradient, by the others' probabilities, of a sum whose gradient by
        `outcomes @ chances[-1]` is `worth`."""
        outcomes = self.outcomes.reshape(-1, self.outcomes.shape[2])
        by_case = outcomes.T @ worth.reshape(-1, worth.shape[2])
        for layer, before in zip(self._layers[::-1], chances[-2::-1], strict=True):
            count, ahead = layer.children.shape[1], by_case[layer.children]
            out[layer.user, :count] += np.einsum("cb,clb->lb", before, ahead)
            by_case = np.einsum("lb,clb->cb", play[layer.user, :count], ahead)
