"""A deviator's Markov decision process, and the Bellman equation on it.

In each state of the others' policy, each of the deviator's levels gives it a share and a
probability of distress. The bit then decides the next state. Bounds travel as arrays of four rows:
obeying from below and above, then best responding from below and above.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._audit.states import joined
from specshare_baselines._basics.exact import repeated
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import active_users, has_index_dynamics
from specshare_baselines._theory.mixing import Mixing
from specshare_env import Game, PublicPolicy, Scenario
from specshare_env.internal import Array, channel_of

OBEY_LOW, OBEY_HIGH, BEST_LOW, BEST_HIGH = range(4)
OUTWARDS = np.array([[-1], [1], [-1], [1]])
Bounds: TypeAlias = Callable[[Array], Array]  # From states to (4, states).


class Choices(NamedTuple):
    """The user's expected share and the probability of distress, as (choices, states).

    The choices are its levels, and last of all doing what the policy says.
    """

    shares: Array
    distress: Array

    def open_to(self, bound: int) -> "Choices":
        """The choices open to the value that this row of the bounds is about."""
        return self if bound >= BEST_LOW else Choices(self.shares[-1:], self.distress[-1:])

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


def _pure(game: Game, play: Array, user: int) -> Choices:
    packed = np.ascontiguousarray(play.T, dtype=np.uint8).view(f"V{len(play)}").ravel()
    _, first, inverse = np.unique(packed, return_index=True, return_inverse=True)
    obeyed = play[user, first], np.arange(len(first))
    parts = game.deviations(play[:, first], user)
    return Choices(*(np.vstack([part, part[obeyed]])[:, inverse] for part in parts))


def _mixed(game: Game, play: Array, user: int, mixing: Mixing) -> Choices:
    step, chunks = max(2**22 // mixing.size, 1), []
    for first in range(0, play.shape[2], step):
        if first:
            report_progress(f"Auditing user {user}: states", first, play.shape[2])
        chunks.append(mixing.outcomes[:2] @ mixing.chances(play[..., first : first + step])[-1])
    own = play[user, : game.num_levels[user]]
    expected = np.concatenate(chunks, axis=2)
    return Choices(*(np.vstack([part, (part * own).sum(axis=0)]) for part in expected))


def choices_in(game: Game, play: Array, user: int, mixing: Mixing | None = None) -> Choices:
    """What the user faces where the policy plays `play`, as levels or as probabilities."""
    if play.ndim == 2:
        return _pure(game, play, user)
    return _mixed(game, play, user, mixing or Mixing(game, user))


def _largest_share(game: Game, user: int) -> float:
    if (table := channel_of(game).table) is not None:
        return float(table.payoffs[user].max() / game.max_payoffs[user])
    # Others only ever lower a payoff, so it peaks when they are silent.
    return float(game.deviations([0] * game.num_users, user)[0].max())


class View:
    """One user's decision process against a policy. With `level`, that is its only choice.

    Attributes:
        top: its largest share in a slot.
        turns: against the index policy, what it faces while each user is active.
        own_feature: there, the place of its own promise among the features.
        silent_situations: for each of `situations`, whether the user is asked to keep silent.
    """

    def __init__(
        self, scenario: Scenario, policy: PublicPolicy, user: int, level: int | None = None
    ) -> None:
        self._level = level
        self.game, self.discount = scenario.game, scenario.discount
        self.policy, self.user, self.top = policy, user, _largest_share(scenario.game, user)
        self.index = policy if has_index_dynamics(policy) else None
        self.own_feature = self.game.num_users + user if self.index else None
        is_mixed = np.ndim(policy.play(repeated(policy.start(), 1))) == 3
        self.mixing = Mixing(self.game, user) if is_mixed else None
        self.turns = self.facing(self.index.profiles) if self.index else None
        users = np.arange(self.game.num_users)
        self.silent_situations = users != user if self.index else np.array([False, True])

    def situations(self, states: Array) -> Array:
        """Who is active under the index policy. Under another, 1 where the user is to be silent."""
        if self.index:
            return active_users(states)
        own = checked_play(self.policy, states, self.game)[self.user]
        return np.asarray(own[0] > 0.5 if self.mixing else own == 0, dtype=np.intp)

    def choices_at(self, states: Array) -> Choices:
        if self.turns:
            return Choices(*(part.take(active_users(states), axis=1) for part in self.turns))
        return self.facing(checked_play(self.policy, states, self.game))

    def facing(self, play: Array) -> Choices:
        faced = choices_in(self.game, play, self.user, self.mixing)
        return faced if self._level is None else Choices(*(part[[self._level]] for part in faced))

    def options(
        self, states: Array, values: Callable[[Array], Array]
    ) -> tuple[Array, Choices, Array, Array]:
        """Each choice's value, the choices, the next states (quiet first), and their values."""
        faced, after = self.choices_at(states), joined(successors(self.policy, states))
        later = values(after)
        return faced.values(self.discount, *later.reshape(2, -1)), faced, after, later


def tighter(first: Array, second: Array) -> Array:
    """The intersection of two sets of bounds."""
    merged: Array = np.maximum(first, second)
    merged[1::2] = np.minimum(first[1::2], second[1::2])
    return merged


def share_range(top: float) -> Bounds:
    """What holds for any policy: a value lies between 0 and the user's largest share in a slot."""
    return lambda states: np.repeat([[0], [top], [0], [top]], states.shape[1], axis=1)
