"""A learning curve, from episodes that the learner never sees."""

from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines.internal import horizon, rollout
from specshare_env.internal import Array, EpisodeShare
from specshare_training._basics.config import Learned, TrainingConfig

_TAIL = 0.005  # The part of the discounted weight that those episodes may leave out.
_HALVINGS = 6  # The first point comes after 1 / 2**6 of the steps.


def share_so_far(config: TrainingConfig, player: Callable[[Array], Any], episodes: int) -> float:
    """The mean discounted share of a fresh player of the bare bit."""
    scenario = config.scenario
    user = config.user
    bits = np.zeros((episodes, 1), np.float32)

    def deviate(slot: int, states: Array, levels: Array) -> None:
        levels[user] = player(bits)

    policy = make_policy(config.opponents, scenario)
    rng = np.random.default_rng([config.seed, 1])  # A stream apart from the training's.
    steps = rollout(scenario.game, policy, episodes, rng, deviate)

    share = EpisodeShare(scenario.discount)
    for step in islice(steps, horizon(scenario.discount, _TAIL)):
        share.add(step.payoffs[user].mean() / scenario.game.max_payoffs[user])
        bits[:, 0] = step.distress
    return share.finish()


def follow(
    config: TrainingConfig, rounds: Iterable[int], player: Callable[[], Any], episodes: int
) -> Learned:
    """Run a training, with a point on the curve each time that its slots double.

    Args:
        rounds: trains as it is iterated, and yields the slots played so far.
        player: gives a fresh player of what has been learned so far.
        episodes: how many measure each point.
    """
    steps = config.settings.steps
    marks = [steps / 2**halvings for halvings in range(1, _HALVINGS + 1)]
    curve = []
    slots = 0
    for slots in rounds:
        if config.progress:
            config.progress(slots)
        if marks and slots >= min(marks):
            marks = [mark for mark in marks if mark > slots]
            curve.append((slots, share_so_far(config, player(), episodes)))

    # The last point is the finished player's, in place of any from the last round.
    finished = player()
    curve = [(when, share) for when, share in curve if when < slots]
    curve.append((slots, share_so_far(config, finished, episodes)))
    return Learned([finished], curve, slots=slots)
