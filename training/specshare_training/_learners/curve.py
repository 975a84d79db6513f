"""A learning curve, from episodes that the learner never sees."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines.internal import horizon, rollout
from specshare_env.internal import Array, EpisodeShare
from specshare_training._basics.config import Learned, TrainingConfig


def share_so_far(config: TrainingConfig, player: Callable[[Array], Any], episodes: int) -> float:
    """The mean discounted share of a fresh player of the bare bit."""
    scenario, user, bits = config.scenario, config.user, np.zeros((episodes, 1), np.float32)

    def deviate(slot: int, states: Array, levels: Array) -> None:
        levels[user] = player(bits)

    policy, rng = make_policy(config.opponents, scenario), np.random.default_rng([config.seed, 1])
    steps = rollout(scenario.game, policy, episodes, rng, deviate)
    share = EpisodeShare(scenario.discount)
    for _, step in zip(range(horizon(scenario.discount, 0.005)), steps, strict=False):
        share.add(step.payoffs[user].mean() / scenario.game.max_payoffs[user])
        bits[:, 0] = step.distress
    return share.finish()


def follow(
    config: TrainingConfig, rounds: Iterable[int], player: Callable[[], Any], episodes: int
) -> Learned:
    """Run a training whose `rounds` yield the slots so far, with a point each time those double."""
    marks, curve, slots = [config.settings.steps / 2**halvings for halvings in range(1, 7)], [], 0
    for slots in rounds:
        if config.progress:
            config.progress(slots)
        if marks and slots >= marks[-1]:
            marks = [mark for mark in marks if mark > slots]
            curve.append((slots, share_so_far(config, player(), episodes)))
    last = player()
    curve = [point for point in curve if point[0] < slots]
    return Learned([last], [*curve, (slots, share_so_far(config, last, episodes))], slots=slots)
