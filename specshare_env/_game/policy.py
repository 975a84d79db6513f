"""The base class of public policies: batched automata whose only input is the distress signal."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from specshare_env._basics.arrays import Array


class PublicPolicy(ABC):
    """A joint policy for all users that depends only on the history of distress signals.

    A state is a vector of numbers, and a batch of states has shape (size, batch). The methods must
    not modify their arguments or store anything, so that all memory is in the state. A subclass
    that follows this rule works in `simulate`, in `audit` and in the deviator environment.
    """

    @abstractmethod
    def start(self) -> ArrayLike:
        """Return the state before the first time slot, as one vector."""

    @abstractmethod
    def play(self, states: Array) -> Array:
        """Return each user's power level index, with shape (users, batch).

        A stochastic policy returns probabilities instead, with shape (users, levels, batch) and
        zeros for the levels that a user does not have. The users then sample independently.
        """

    @abstractmethod
    def advance(self, states: Array, distress: Array) -> Array:
        """Return the next states, given the boolean distress signals of shape (batch,)."""

    def features(self, states: Array) -> Array:
        """Return the "schedule" observation of each state, as (features, batch) within [-1, 1]."""
        squashed: Array = states / (1.0 + np.abs(states))
        return squashed
