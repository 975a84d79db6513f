"""Public policies: small automata, driven by the distress bit alone, that work on batches."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from specshare_env._basics.arrays import Array


class PublicPolicy(ABC):
    """What all users do, as a function of the public distress bits.

    A state is a vector of numbers, and a batch of states has shape (size, batch). Methods must
    not change their arguments or remember anything: all memory lives in the state. A subclass
    then works in the simulator, the deviator environment and the audit.
    """

    @abstractmethod
    def start(self) -> ArrayLike:
        """The state before the first slot: one vector."""

    @abstractmethod
    def play(self, states: Array) -> Array:
        """Each user's level index, shape (users, batch).

        A policy that randomises returns probabilities instead, shape (users, levels, batch), with
        zeros beyond a user's own levels. Users then draw independently.
        """

    @abstractmethod
    def advance(self, states: Array, distress: Array) -> Array:
        """The next states, after the boolean distress bits of shape (batch,)."""

    def features(self, states: Array) -> Array:
        """What the "schedule" observation shows of a state: (features, batch), within [-1, 1]."""
        squashed: Array = states / (1.0 + np.abs(states))
        return squashed
