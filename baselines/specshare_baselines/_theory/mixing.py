"""What one user meets while the others draw their levels independently.

The others matter only through the interference at the user's receiver and the load. So they are
taken in one at a time, and partial profiles with the same sums are merged. Where users are alike,
the work then grows with the square of their number, and not as the product of their levels.
"""

from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError
from specshare_env._basics.memory import check_memory
from specshare_env._game.stage import StageGame

# The rows of `Mixing.outcomes`.
OUTCOME_ROWS = SHARE, DISTRESS, BROKEN = range(3)
MAX_CASES = 2**18
_MOST_MERGING = 16  # Cases that would be too many even if merged by this factor are not sorted.
_NOISY_BITS = 6  # Sums that differ only in these last bits differ by the order of adding.


class _Layer(NamedTuple):
    """Taking in one user. A case is a class of partial profiles with the same sums.

    Attributes:
        children: (cases before, the user's levels), the case that each pair leads to.
        order: the flattened pairs, sorted by that case.
        starts: where each case begins in `order`.
    """

    user: int
    children: Array
    order: Array
    starts: Array


def _refuse(cases: int, most: int) -> None:
    if cases > most:
        raise TooLargeError(
            "Evaluating a stochastic policy needs a sum over the other users' joint profiles. "
            f"Here over {most:,} of them differ in interference, which exceeds the limit. Use "
            "fewer users or power levels, or a shorter window for a tabular policy."
        )


def _merge_equal(sums: Array) -> tuple[Array, Array]:
    """The first column of each class of equal columns, and the class of each column."""
    half = 2 ** (_NOISY_BITS - 1)
    rounded = (sums.view(np.int64) + half) >> _NOISY_BITS
    _, first, classes = np.unique(rounded, return_index=True, return_inverse=True, axis=1)
    return first, classes.ravel()


def _take_in_others(game: StageGame, user: int, most: int) -> tuple[list[_Layer], Array]:
    """A layer for each other user, and a profile for each final case (users, cases)."""
    channel = game._channel
    layers = []
    profiles = np.zeros((game.num_users, 1), dtype=np.intp)
    sums: Array = np.zeros((1, 1, 1))
    for other in range(game.num_users):
        if other == user:
            continue
        num_levels = game.num_levels[other]
        _refuse(profiles.shape[1] * num_levels // _MOST_MERGING, most)

        # Pair every case so far with every level of this user.
        effects = channel.effects(other, user)
        sums = (sums + effects[:, None, :]).reshape(len(effects), -1)
        if channel.is_additive:
            sums[0] = sums[0] > 0  # Of the power on the air, only whether there is any matters.
            first, children = _merge_equal(sums)
        else:
            first = children = np.arange(sums.shape[1])
        _refuse(len(first), most)

        order = np.argsort(children, kind="stable")
        starts = np.searchsorted(children[order], np.arange(len(first)))
        layers.append(_Layer(other, children.reshape(-1, num_levels), order, starts))

        # The first pair of each new case stands for it from here on.
        parents, levels = np.divmod(first, num_levels)
        profiles = profiles[:, parents]
        profiles[other] = levels
        sums = sums[:, first, None]
    return layers, profiles


class Mixing:
    """Probabilities have shape (users, levels, batch), and may be complex.

    Attributes:
        outcomes: (3, the user's levels, cases): its share, the probability of distress, and 1
            where the limit is broken.
        size: the work for each entry of a batch.
    """

    def __init__(self, game: StageGame, user: int, most: int = MAX_CASES) -> None:
        self._layers, profiles = _take_in_others(game, user, most)
        cases = profiles.shape[1]
        numbers = cases * (9 * game.num_levels[user] + game.num_users)
        what = "Summing over the others' profiles"
        check_memory(8.0 * numbers, what, "Use fewer users or levels.")

        self.outcomes = np.stack(game._channel.deviations(profiles, user))
        self.outcomes[SHARE] /= game.max_payoffs[user]
        self.size = cases + sum(layer.children.size for layer in self._layers)

    def chances(self, play: Array) -> list[Array]:
        """The chance of each case (cases, batch), before any other user and after each."""
        found = [np.ones((1, play.shape[2]))]
        for other, children, order, starts in self._layers:
            num_levels = children.shape[1]
            pairs = found[-1][:, None] * play[other, :num_levels]
            by_case = pairs.reshape(len(order), -1)[order]
            is_merged = len(starts) < len(order)
            found.append(np.add.reduceat(by_case, starts) if is_merged else by_case)
        return found

    def pull_back(self, play: Array, chances: list[Array], worth: Array, out: Array) -> None:
        """Backpropagate through `chances`, from the last layer to the first.

        `worth` is the gradient of some sum by `outcomes @ chances[-1]`. The gradient of that sum
        by the others' probabilities is added to `out`.
        """
        outcomes = self.outcomes.reshape(-1, self.outcomes.shape[2])
        by_case = outcomes.T @ worth.reshape(-1, worth.shape[2])
        for layer, before in zip(reversed(self._layers), reversed(chances[:-1]), strict=True):
            num_levels = layer.children.shape[1]
            ahead = by_case[layer.children]  # (c)ases, (l)evels, (b)atch
            out[layer.user, :num_levels] += np.einsum("cb,clb->lb", before, ahead)
            by_case = np.einsum("lb,clb->cb", play[layer.user, :num_levels], ahead)
