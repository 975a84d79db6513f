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
from specshare_baselines._policies.own_copies import OwnCopies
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
    """A deviator for `rollout`, whose `actor` acts on the observations of `observer`."""

    def __init__(self, user: int, actor: Callable[[Array], Any], observer: Observer) -> None:
        self.user = user
        self._actor = actor
        self._observer = observer

    def __call__(self, last: Step | None, states: Array, levels: Array) -> None:
        if last is None:
            self._observer.reset(levels.shape[1])
        else:
            self._observer.record(last.distress, last.levels[self.user])
        levels[self.user] = self._actor(self._observer.observe(states))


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


def rollout(
    game: StageGame,
    policy: Players,
    episodes: int,
    rng: np.random.Generator,
    deviate: Callable[[Step | None, Array, Array], None] | None = None,
    mishear: float = 0.0,
    hear: Callable[[Step], Array] | None = None,
) -> Iterator[Step]:
    """Yield slots indefinitely. `deviate(last step, states, levels)` may overwrite the levels.

    `hear(step)` replaces the bits that the users hear, with a row for each user if they mishear.
    """
    seat = deviate if isinstance(deviate, Seat) else None
    follower: Follower
    if isinstance(policy, Team):  # The deviator may be one of the team's own agents.
        follower = TeamFollower(policy.apart() if deviate else policy, episodes)
    elif mishear:
        follower = OwnCopies(policy, episodes, game, watched=seat.user if seat else 0)
    else:
        follower = Follower(policy, episodes, game)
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
        if seat and mishear:
            step = step._replace(distress=distress[seat.user])  # The bit that it heard.
