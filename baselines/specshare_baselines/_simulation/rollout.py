"""Batches of episodes under a public policy or a team.

`rollout` plays many episodes side by side, with the batch on the last axis.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines._agents.teams.players import Players, check_room
from specshare_baselines._agents.teams.team import Team, TeamFollower
from specshare_baselines._basics import estimates
from specshare_baselines._policies.following import Follower
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_whole
from specshare_env._environments.observations import Observer
from specshare_env._game.slots import draw_distress, heard_bits
from specshare_env._game.stage import StageGame


class Step(NamedTuple):
    """One slot of a batch of episodes: the policy's state, what it asked for, and what happened."""

    states: Array
    prescribed: Array
    levels: Array
    distress: Array
    power: Array
    payoffs: Array
    load: Array
    distress_probability: Array


class Seat:
    """For `rollout`: a user whose `actor` plays on what the `observer` shows it."""

    def __init__(self, user: int, actor: Callable[[Array], Any], observer: Observer) -> None:
        self._user = user
        self._actor = actor
        self._observer = observer

    def __call__(self, last: Step | None, states: Array, levels: Array) -> None:
        if last is None:
            self._observer.reset(levels.shape[1])
        else:
            self._observer.record(last.distress, last.levels[self._user])
        levels[self._user] = self._actor(self._observer.observe(states))


def check_episodes(
    game: StageGame,
    policy: Players,
    episodes: int | None,
    discount: float,
    inputs: int = 0,
) -> int:
    """The number of episodes to play side by side, if they fit in memory.

    `inputs` is the size of a deviator's observation.
    """
    estimates.slot_weights(discount)  # Raises an error if the episodes would be too long to play.
    count = estimates.default_episodes(discount) if episodes is None else episodes
    check_room(game, policy, check_whole("episodes", count, 2), inputs)
    return count


class _OwnCopies(Follower):
    """Each user runs its own copy of the policy in each episode, on the bits that it heard."""

    def __init__(self, policy: PublicPolicy, episodes: int, game: StageGame) -> None:
        self._users = np.arange(game.num_users)
        super().__init__(policy, game.num_users * episodes, game)

    def advance(self, distress: Array) -> None:
        super().advance(distress.ravel())

    def levels(self, policy: PublicPolicy, rng: np.random.Generator | None) -> Array:
        by_copy = super().levels(policy, rng).reshape(len(self._users), len(self._users), -1)
        return np.asarray(by_copy[self._users, self._users])


def _follower_of(
    game: StageGame, policy: Players, episodes: int, may_mishear: bool, is_apart: bool
) -> Follower:
    if isinstance(policy, Team):
        return TeamFollower(policy.apart() if is_apart else policy, episodes)
    return _OwnCopies(policy, episodes, game) if may_mishear else Follower(policy, episodes, game)


def rollout(
    game: StageGame,
    policy: Players,
    episodes: int,
    rng: np.random.Generator,
    deviate: Callable[[Step | None, Array, Array], None] | None = None,
    mishear: float = 0.0,
    hear: Callable[[Step], Array] | None = None,
) -> Iterator[Step]:
    """Slots without end. `deviate(last step, states, levels)` may overwrite the levels.

    `hear(step)` replaces the bits that the users hear, with a row for each user if they mishear.
    """
    # The deviator may be one of a team's own agents.
    follower = _follower_of(game, policy, episodes, bool(mishear), is_apart=deviate is not None)
    step = None
    while True:
        states = follower.states()
        prescribed = follower.levels(policy, rng)
        levels = prescribed.copy()
        if deviate:
            deviate(step, states, levels)

        outcome = game.outcome(levels)
        distress = draw_distress(outcome.distress_probability, rng)
        step = Step(states, prescribed, levels, distress, *outcome)
        yield step

        if hear:
            distress = hear(step)
        elif mishear:
            distress = heard_bits(distress, rng.random(levels.shape), mishear)
        follower.advance(distress)
