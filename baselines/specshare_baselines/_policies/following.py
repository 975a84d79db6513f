"""Following a public policy as the bits come, and drawing the levels that it asks for."""

from typing import Any

import numpy as np

from specshare_baselines._basics.exact import repeated
from specshare_env import PublicPolicy, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame


def checked_play(policy: PublicPolicy, states: Array, game: StageGame) -> Array:
    """Return `policy.play(states)`, after checking that it is valid for this game."""
    play = np.asarray(policy.play(states))
    if play.shape[-1:] != states.shape[-1:]:
        raise SpecShareError(
            f"The policy's play() returned shape {play.shape} for {states.shape[-1]} states. "
            "The batch must be the last axis."
        )
    if play.ndim > 1 and len(play) != game.num_users:
        raise SpecShareError(
            f"The policy plays for {len(play)} users, but the scenario has {game.num_users}. Its "
            "play() must return levels of shape (users, batch), or probabilities of shape (users, "
            "levels, batch)."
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


def draw_levels(play: Array, rng: np.random.Generator | None) -> Array:
    """Levels from what `play` returned. A policy that does not randomise draws nothing."""
    if play.ndim == 2:
        return play
    if rng is None:
        raise SpecShareError(
            "This policy is stochastic. Pass rng=numpy.random.default_rng(seed) to the agent."
        )
    cumulative = play.cumsum(axis=1)
    users, _, batch = play.shape
    thresholds = rng.random((users, 1, batch)) * cumulative[:, -1:]
    levels: Array = (cumulative <= thresholds).sum(axis=1)
    return levels


class Follower:
    """Follows any policy's state in `copies` episodes. With a `game`, its plays are checked.

    Faster subclasses follow a policy that only ever plays a few `profiles` (users, count). Their
    `turn` says which: a number for one episode, or an array with one for each copy.
    """

    profiles: Array | None = None
    turn: Any = None

    def __init__(self, policy: Any, copies: int = 1, game: StageGame | None = None) -> None:
        self.policy = policy
        self._copies = copies
        self._game = game
        self.restart()

    def restart(self) -> None:
        self._states = repeated(self.policy.start(), self._copies)

    def advance(self, distress: Any) -> None:
        self._states = self.policy.advance(self._states, np.atleast_1d(distress))

    def states(self) -> Array:
        return self._states

    def levels(self, policy: Any, rng: np.random.Generator | None) -> Array:
        """What all users play in the present states under `policy`, as (users, copies)."""
        states = self.states()
        play = checked_play(policy, states, self._game) if self._game else policy.play(states)
        return draw_levels(play, rng)
