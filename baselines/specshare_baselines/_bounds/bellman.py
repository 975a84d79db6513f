"""A deviator's Markov decision process, and the Bellman equation on it.

In each state of the others' policy, each of the deviator's levels gives it a share and
a probability of distress. The bit then decides the next state. With the discount d,

    value of a choice = (1 - d) * share + d * expected value of the next state.

A state has two values. That of obeying always takes the choice that the policy asks
for, and that of best responding takes the best choice. Each has a lower and an upper
bound, so bounds travel as arrays of four rows, which are named below.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._basics.exact import repeated
from specshare_baselines._markov.choices import OBEY, Choices, choices_in
from specshare_baselines._markov.graph import successors
from specshare_baselines._markov.states import joined
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import active_users, has_index_dynamics
from specshare_baselines._theory.mixing import Mixing
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

# The rows of the bounds.
OBEY_LOW = 0
OBEY_HIGH = 1
BEST_LOW = 2
BEST_HIGH = 3
ROWS = (OBEY_LOW, OBEY_HIGH, BEST_LOW, BEST_HIGH)

# Pairs of rows, as slices.
OBEY_ROWS = slice(OBEY_LOW, OBEY_HIGH + 1)
BEST_ROWS = slice(BEST_LOW, BEST_HIGH + 1)
LOW_ROWS = slice(OBEY_LOW, None, 2)
HIGH_ROWS = slice(OBEY_HIGH, None, 2)

# For each row, the direction in which its bound gets looser.
OUTWARDS = np.array([[-1], [1], [-1], [1]])

# The two bits, as places along an axis.
QUIET = 0
DISTRESS = 1

Bounds: TypeAlias = Callable[[Array], Array]  # From states to (4, states).


class Options(NamedTuple):
    """A look one slot ahead from a batch of states.

    Attributes:
        choice_values: (choices, batch).
        faced: each choice's share and probability of distress.
        next_states: (size, 2 * batch), all those after quiet and then after distress.
        next_values: (2 * batch,), their values.
    """

    choice_values: Array
    faced: Choices
    next_states: Array
    next_values: Array


def _largest_share(game: StageGame, user: int) -> float:
    table = game._channel.table
    if table is not None:
        return float(table.payoffs[user].max() / game.max_payoffs[user])

    # Others only ever lower a payoff, so it peaks when they are silent.
    all_silent = [0] * game.num_users
    shares, _ = game.deviations(all_silent, user)
    return float(shares.max())


class View:
    """One user's decision process against a policy. With `level`, that is the only action.

    Attributes:
        top: the user's largest share in a slot.
        mixing: the sum over the others' draws, if the policy randomises.
        index: the policy if it is the index policy, and otherwise None.
        turns: against the index policy, the user's choices while each user is active.
        own_feature: against the index policy, the position of the user's promise in the features.
        silent_situations: for each of `situations`, whether the user must keep silent.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: PublicPolicy,
        user: int,
        level: int | None = None,
    ) -> None:
        self._level = level
        self.game = scenario.game
        self.discount = scenario.discount
        self.policy = policy
        self.user = user
        self.top = _largest_share(scenario.game, user)

        first_play = policy.play(repeated(policy.start(), 1))
        is_mixed = np.ndim(first_play) == 3
        self.mixing = Mixing(self.game, user) if is_mixed else None

        self.index = policy if has_index_dynamics(policy) else None
        self.turns: Choices | None = None
        self.own_feature: int | None = None
        self.silent_situations: Array = np.array([False, True])
        if self.index:
            self.turns = self.facing(self.index.profiles)
            self.own_feature = self.game.num_users + user
            self.silent_situations = np.arange(self.game.num_users) != user

    def situations(self, states: Array) -> Array:
        """What a simple rule may depend on, as a number for each state.

        Under the index policy that is who is active. Under another it is 1 where the
        user is asked to keep silent, and 0 elsewhere.
        """
        if self.index:
            return active_users(states)

        asked = checked_play(self.policy, states, self.game)[self.user]
        if self.mixing:
            chance_of_silence = asked[0]
            return np.asarray(chance_of_silence > 0.5, dtype=np.intp)
        return np.asarray(asked == 0, dtype=np.intp)

    def choices_at(self, states: Array) -> Choices:
        """What the user faces in each of the policy's states."""
        if self.turns:
            return columns_of(self.turns, active_users(states))
        return self.facing(checked_play(self.policy, states, self.game))

    def facing(self, play: Array) -> Choices:
        """What the user faces where the policy plays `play`."""
        faced = choices_in(self.game, play, self.user, self.mixing)
        if self._level is None:
            return faced
        only = [self._level]
        return Choices(faced.shares[only], faced.distress[only])

    def options(self, states: Array, values: Callable[[Array], Array]) -> Options:
        """Look one slot ahead, with `values` for the states after it."""
        faced = self.choices_at(states)
        next_states = joined(successors(self.policy, states))
        next_values = values(next_states)
        after_quiet, after_distress = next_values.reshape(2, -1)
        choice_values = faced.values(self.discount, after_quiet, after_distress)
        return Options(choice_values, faced, next_states, next_values)


def columns_of(faced: Choices, columns: Array) -> Choices:
    """Select the choices in some states, by their column numbers."""
    return Choices(faced.shares.take(columns, axis=1), faced.distress.take(columns, axis=1))


def open_to(faced: Choices, bound: int) -> Choices:
    """The choices open to the value that this row of the bounds is about."""
    if bound >= BEST_LOW:
        return faced
    return Choices(faced.shares[OBEY:], faced.distress[OBEY:])


def widths(bounds: Array) -> Array:
    """The upper bound less the lower: a row for obeying, and one for best responding."""
    gaps: Array = bounds[HIGH_ROWS] - bounds[LOW_ROWS]
    return gaps


def tighter(first: Array, second: Array) -> Array:
    """The intersection of two sets of bounds, whose rows are low and high by turns."""
    merged: Array = np.maximum(first, second)
    merged[HIGH_ROWS] = np.minimum(first[HIGH_ROWS], second[HIGH_ROWS])
    return merged


def share_range(top: float) -> Bounds:
    """For any policy, a value lies between 0 and the user's largest share in a slot."""
    column = np.array([[0], [top], [0], [top]])
    return lambda states: np.repeat(column, states.shape[1], axis=1)
