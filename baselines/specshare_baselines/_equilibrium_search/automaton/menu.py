"""The profiles that an automaton's state may play, and all that follows from each in one slot."""

import math

import numpy as np

from specshare_baselines._policies.punishment import top_profile
from specshare_baselines._theory.equations import solo_profiles
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

_MOST_PROFILES = 4096


def _stage_equilibrium(game: StageGame) -> Array:
    """Where best replies within one slot lead, from top power. It can serve as a punishment."""
    profile = top_profile(game)
    for _ in range(10):
        for user in range(game.num_users):
            shares, _ = game.deviations(profile, user)
            profile[user] = shares.argmax()
    return profile


def _further_profiles(game: StageGame) -> list[Array]:
    """All of them in a small game. In a large one, each user alone at each of its levels."""
    if math.prod(game.num_levels) <= _MOST_PROFILES:
        return list(np.indices(game.num_levels).reshape(game.num_users, -1).T)
    alone = np.eye(game.num_users, dtype=np.intp)
    counts = enumerate(game.num_levels)
    return [level * alone[user] for user, count in counts for level in range(count)]


class Menu:
    """Numbered profiles. `wanted` (count, users) are put among them.

    Attributes:
        profiles: (profiles, users). Number i is user i's solo profile.
        num_basic: the first so many are the solo profiles, top power from all, a stage
            equilibrium, and silence. Most good automata need no others.
        shares: (profiles, users).
        distress: (profiles,), its probability.
        breaks_limit: (profiles,).
        deviation_shares: (levels, profiles, users), a user's share if it alone plays that level.
        deviation_distress: the same for the probability of distress.
        neighbours: the same for the number of the profile that results, if that is on the menu,
            and otherwise the number of the profile itself.
    """

    def __init__(self, game: StageGame, wanted: Array) -> None:
        self._numbers: dict[tuple[int, ...], int] = {}
        silence = np.zeros(game.num_users, dtype=np.intp)
        self._add([*solo_profiles(game.solo_levels), top_profile(game)])
        self._add([_stage_equilibrium(game), silence])
        self.num_basic = len(self._numbers)
        self._add([*wanted, *_further_profiles(game)])
        self.profiles = np.array(list(self._numbers))

        outcome = game.outcome(self.profiles.T)
        self.shares = outcome.payoffs.T / game.max_payoffs
        self.distress = outcome.distress_probability
        self.breaks_limit = game._channel.servers.are_broken(outcome.load)

        shape = (max(game.num_levels), *self.profiles.shape)
        self.deviation_shares = np.empty(shape)
        self.deviation_distress = np.empty(shape)
        self.neighbours = np.empty(shape, dtype=np.intp)
        for user, count in enumerate(game.num_levels):
            levels = np.arange(len(self.neighbours)) % count  # One with fewer levels repeats them.
            shares, distress = game.deviations(self.profiles.T, user)
            self.deviation_shares[..., user] = shares[levels]
            self.deviation_distress[..., user] = distress[levels]
            self.neighbours[..., user] = [self._with_level(user, one) for one in levels.tolist()]

    def _add(self, profiles: list[Array]) -> None:
        for profile in profiles:
            self._numbers.setdefault(tuple(profile.tolist()), len(self._numbers))

    def _with_level(self, user: int, level: int) -> list[int]:
        return [
            self._numbers.get((*profile[:user], level, *profile[user + 1 :]), number)
            for profile, number in self._numbers.items()
        ]

    def numbers_of(self, profiles: Array) -> Array:
        return np.array([self._numbers[tuple(profile)] for profile in profiles.tolist()])
