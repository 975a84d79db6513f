"""Public policies: small machines, driven by the distress bit alone, that work on batches."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from specshare_env._basics.arrays import Array, repeated
from specshare_env._basics.errors import SpecShareError
from specshare_env._game.stage import Game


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


class Follower:
    """Follows any policy's state in a batch of episodes, as the bits come."""

    turn: Any = None  # Faster followers of particular policies tell whose turn it is.

    def __init__(self, policy: PublicPolicy, copies: int) -> None:
        self._policy, self._copies = policy, copies
        self.restart()

    def restart(self) -> None:
        self._states = repeated(self._policy.start(), self._copies)

    def advance(self, distress: Array | bool) -> None:
        self._states = self._policy.advance(self._states, np.atleast_1d(distress))

    def states(self) -> Array:
        return self._states


def checked_play(policy: PublicPolicy, states: Array, game: Game) -> Array:
    """`policy.play(states)`, if it is a valid answer for this game."""
    play = np.asarray(policy.play(states))
    if play.shape[-1:] != states.shape[-1:]:
        raise SpecShareError(
            f"The policy's play() returned shape {play.shape} for {states.shape[-1]} states. "
            "The batch lies on the last axis."
        )
    if play.ndim != 3:
        return game._channel.check(play, "The policy")
    counts = np.array(game.num_levels)
    shape = (len(counts), int(counts.max()))
    if play.shape[:2] == shape and (play >= 0).all():
        totals = play.sum(axis=1, keepdims=True, dtype=float)
        beyond = play[np.arange(shape[1]) >= counts[:, None]]
        if np.abs(totals - 1).max() <= 1e-5 and not beyond.any():
            return np.asarray(play / totals)
    raise SpecShareError(
        f"The policy's probabilities must have shape (users, levels) = {shape} in each state, sum "
        "to 1 for each user, and be 0 beyond that user's levels."
    )


def draw_levels(play: Array, rng: np.random.Generator) -> Array:
    """Levels from what `play` returned. A policy that does not randomise draws nothing."""
    if play.ndim == 2:
        return play
    cumulative = play.cumsum(axis=1)
    thresholds = rng.random((play.shape[0], 1, play.shape[2])) * cumulative[:, -1:]
    levels: Array = (cumulative <= thresholds).sum(axis=1)
    return levels
