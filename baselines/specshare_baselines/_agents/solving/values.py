"""Each user's values of obeying and of best responding, in a team that is given as tables.

The tables can have hundreds of thousands of states, and an aggregated model is solved many times.
So this is modified policy iteration from a warm start, to a chosen tolerance. The Bellman equation
is a contraction by the discount d, so the truth lies within residual / (1 - d) of the answer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._markov.choices import OBEY, Choices, choices_in
from specshare_baselines._markov.graph import ROUNDING
from specshare_baselines._theory.equations import NO_GAIN
from specshare_baselines._theory.mixing import Mixing
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame

_EVALUATION_TAIL = 0.05  # The part of its error that one evaluation by sweeps leaves.
_MOST_IMPROVEMENTS = 200
_MOST_SWEEPS = 2000
# Sparse elimination fills in on a large graph, but sweeps are slow at a discount near 1.
_STATES_SOLVED_DIRECTLY = 256
_PATIENT_STATES_SOLVED_DIRECTLY = 8192
_MOST_TABULATED_PROFILES = 4096
_NOISE = 4e-16


class Payoffs:
    """What each of a user's choices earns against a team's plays, on average over its draws."""

    def __init__(self, game: StageGame) -> None:
        self._game = game
        self._mixings: dict[int, Mixing] = {}
        self._tables: dict[int, Choices] = {}
        self._is_small = math.prod(game.num_levels) <= _MOST_TABULATED_PROFILES

    def choices(self, plays: Array, user: int) -> Choices:
        game = self._game
        if plays.ndim == 3:
            if user not in self._mixings:
                self._mixings[user] = Mixing(game, user)
            return choices_in(game, plays, user, self._mixings[user])
        if not self._is_small:
            return choices_in(game, plays, user)

        if user not in self._tables:
            profiles = np.indices(game.num_levels).reshape(game.num_users, -1)
            self._tables[user] = choices_in(game, profiles, user)
        numbers = np.ravel_multi_index(tuple(plays), game.num_levels)
        return Choices(*(table.take(numbers, axis=1) for table in self._tables[user]))


class Links(NamedTuple):
    """Weighted averages over some states. Both arrays are (..., states in an average).

    As the successors of a model they are (2, states, ...), after quiet and after distress.
    """

    states: Array
    weights: Array

    @classmethod
    def certain(cls, states: Array) -> "Links":
        return cls(np.ascontiguousarray(states)[..., None], np.ones((*states.shape, 1)))

    def average(self, values: Array) -> Array:
        return np.asarray(np.einsum("...k,...k->...", values[self.states], self.weights))

    def moves(self, distress: Array) -> sparse.csr_matrix:
        """The Markov chain of these successors, with this probability of distress in each state."""
        chances = np.array([1 - distress, distress])[..., None] * self.weights
        entries, targets = np.hstack(tuple(chances)), np.hstack(tuple(self.states))
        starts = np.arange(0, entries.size + 1, entries.shape[1])
        count = len(distress)
        return sparse.csr_matrix((entries.ravel(), targets.ravel(), starts), shape=(count, count))


class UserValues(NamedTuple):
    """One user's values in each state. Each is within `error` of the truth for these tables."""

    obey: Array
    best: Array
    error: float


def best_choices(options: Array) -> Array:
    """The best of the choices' values (choices, states). It is `OBEY` wherever that is as good."""
    is_tempted = options.max(axis=0) > options[OBEY] + NO_GAIN
    return np.where(is_tempted, options.argmax(axis=0), OBEY)


def _evaluated(moves: sparse.csr_matrix, shares: Array, discount: float, values: Array) -> Array:
    """Come closer to the solution of v = (1 - d) shares + d moves @ v."""
    count = len(values)
    rewards = (1 - discount) * shares
    discounted = discount * moves
    sweeps = horizon(discount, _EVALUATION_TAIL)
    is_patient = sweeps > _MOST_SWEEPS
    if count <= (_PATIENT_STATES_SOLVED_DIRECTLY if is_patient else _STATES_SOLVED_DIRECTLY):
        return np.atleast_1d(spsolve((sparse.identity(count) - discounted).tocsc(), rewards))
    for _ in range(min(sweeps, _MOST_SWEEPS)):
        values = rewards + discounted @ values
    return values


def _optimal(
    faced: Choices, successors: Links, discount: float, tolerance: float, values: Array
) -> tuple[Array, float]:
    """The values with these choices, and a bound on their error."""
    states = np.arange(len(values))
    for improvements_left in reversed(range(_MOST_IMPROVEMENTS)):
        options = faced.values(discount, *successors.average(values))
        choice = options.argmax(axis=0)
        backed_up = options[choice, states]
        residual = float(np.abs(backed_up - values).max())
        if residual <= max(tolerance * (1 - discount), _NOISE) or not improvements_left:
            break
        moves = successors.moves(faced.distress[choice, states])
        values = _evaluated(moves, faced.shares[choice, states], discount, backed_up)
    return values, ROUNDING + (residual + _NOISE) / (1 - discount)


def user_values(
    faced: Choices,
    successors: Links,
    discount: float,
    tolerance: float,
    guess: UserValues | None = None,
) -> UserValues:
    obeying = Choices(faced.shares[OBEY:], faced.distress[OBEY:])
    start = guess.obey if guess else np.zeros(faced.shares.shape[1])
    obey, obey_error = _optimal(obeying, successors, discount, tolerance, start)
    start = guess.best if guess else obey
    best, best_error = _optimal(faced, successors, discount, tolerance, start)
    return UserValues(obey, best, max(obey_error, best_error))
