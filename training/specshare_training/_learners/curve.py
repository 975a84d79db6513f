"""Run a built-in deviator's training, and record a learning curve on separate episodes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

import numpy as np

from specshare_baselines._agents.teams.players import make_players
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._basics.progress import watching_progress
from specshare_baselines._bounds.auditor import certify
from specshare_baselines._simulation.rollout import Seat, rollout
from specshare_baselines._theory.mixing import Mixing
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError
from specshare_env._environments.observations import Observer
from specshare_env._tasks.specs import ObservationSpec
from specshare_training._basics.config import Learned, TrainingConfig
from specshare_training._basics.counting import EpisodeShare
from specshare_training._learners.contest import plan_contest

_MOST_CASES_ON_A_PATH = 4096
_TAIL = 0.005  # The part of the discounted weight that those episodes may leave out.
_HALVINGS = 6  # The first point comes after 1 / 2**6 of the steps.


class Training(Protocol):
    def rounds(self) -> Iterator[int]:
        """Train, and after each round yield the slots played so far."""

    def player(self) -> Any:
        """A fresh player of what has been learned so far."""

    def constant(self, level: int) -> Any:
        """A player of the same kind, which always plays this level."""


def share_so_far(config: TrainingConfig, player: Callable[[Array], Any], episodes: int) -> float:
    """Return the mean discounted share of a new player that observes only the last signal."""
    scenario = config.scenario
    user = config.matchup.user
    seat = Seat(user, player, Observer(ObservationSpec()))
    policy = make_players(config.matchup.opponents, config.matchup)
    rng = np.random.default_rng([config.seed, 1])  # A stream apart from the training's.
    steps = rollout(scenario.game, policy, episodes, rng, seat, config.matchup.mishear)

    share = EpisodeShare(scenario.discount)
    for step in islice(steps, horizon(scenario.discount, _TAIL)):
        share.add(step.payoffs[user].mean() / scenario.game.max_payoffs[user])
    return share.finish()


def follow(
    config: TrainingConfig,
    start: Callable[[TrainingConfig], Training],
    round_slots: int,
    episodes: int,
) -> Learned:
    """Run a training and then its `Contest`. The curve has a point each time the slots double.

    Args:
        start: makes the training, which plays whole rounds of `round_slots`.
        episodes: how many measure each point.
    """
    contest = plan_contest(config, round_slots)
    steps = config.settings.steps - contest.slots
    training = start(replace(config, settings=replace(config.settings, steps=steps)))

    marks = [steps / 2**halvings for halvings in range(1, _HALVINGS + 1)]
    curve = []
    slots = 0
    for slots in training.rounds():
        if config.progress:
            config.progress(slots)
        if marks and slots >= min(marks):
            marks = [mark for mark in marks if mark > slots]
            curve.append((slots, share_so_far(config, training.player(), episodes)))

    finished = training.player()
    level = contest.better_level(finished)
    if level is not None:
        finished = training.constant(level)

    # The last point is the finished player's, in place of any from the last round.
    curve = [(when, share) for when, share in curve if when < slots]
    slots += contest.slots
    finished.reset()
    curve.append((slots, share_so_far(config, finished, episodes)))
    return Learned([finished], curve, slots=slots)


def path_point(
    steps: int, scenario: Scenario, policy: PublicPolicy
) -> list[tuple[int, float, float]]:
    """A point on a population's way through training: the steps, the efficiency and NashConv. There
    is none where the audit would hold up the training. No learner sees it."""
    try:
        Mixing(scenario.game, 0, _MOST_CASES_ON_A_PATH)  # Built only to see that it is small.
        with watching_progress(lambda activity, done, total: None):
            result = certify(scenario, policy)
    except TooLargeError:
        return []
    efficiency = sum(user.obey.middle for user in result.users)
    return [(steps, efficiency, result.nash_conv.middle)]
