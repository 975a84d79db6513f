"""A population's way through training, as exact efficiency and NashConv. No learner sees it."""

from typing import TypeAlias

from specshare_baselines.internal import Mixing, certify, watching_progress
from specshare_env import PublicPolicy, Scenario
from specshare_env.internal import TooLargeError

PATH_POINTS = 16
_MOST_CASES = 4096

Point: TypeAlias = tuple[int, float, float]


def path_point(steps: int, scenario: Scenario, policy: PublicPolicy) -> list[Point]:
    """One point, or none where the audit would hold up the training."""
    try:
        Mixing(scenario.game, 0, _MOST_CASES)
        with watching_progress(lambda activity, done, total: None):
            result = certify(scenario, policy)
    except TooLargeError:
        return []
    return [(steps, sum(user.obey.middle for user in result.users), result.nash_conv.middle)]
