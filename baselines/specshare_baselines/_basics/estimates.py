"""Intervals, episode horizons and confidence intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError

# The weight that an endless sum loses when it is cut at the horizon.
TAIL = 1e-6
_MAX_SLOTS = 1_500_000
# By default, a simulation has as many episodes as fit into these slots, within these bounds.
_DEFAULT_SLOTS = 2_500_000
_FEWEST_EPISODES = 64
_MOST_EPISODES = 8192


class Interval(NamedTuple):
    """A closed interval from `low` to `high`. In JSON it is written as `[low, high]`."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return self.high - self.low


def horizon(discount: float, tail: float = TAIL) -> int:
    """Return the number of time slots after which at most `tail` of the discount weight remains."""
    if not discount:
        return 1
    return max(1, math.ceil(math.log(tail) / math.log(discount)))


def default_episodes(discount: float) -> int:
    """Return 8,192, or fewer if the episodes are long and so have less variance."""
    affordable = _DEFAULT_SLOTS // horizon(discount)
    return min(_MOST_EPISODES, max(_FEWEST_EPISODES, affordable))


def slot_weights(discount: float) -> Array:
    """(1 - d) d^t up to the horizon, scaled to sum to 1."""
    if horizon(discount) > _MAX_SLOTS:
        raise TooLargeError(
            f"At a discount of {discount} an episode needs over {_MAX_SLOTS:,} slots. Use a "
            "discount of at most 0.99999. Only the audit of a public policy, or of agents whose "
            "states can be listed, plays no episodes and has no such limit."
        )
    weights = discount ** np.arange(horizon(discount))
    return np.asarray(weights / weights.sum())


def margin_of_error(samples: Array) -> float:
    """Half the width of Student's 95% interval for the mean."""
    count = len(samples)
    quantile = stdtrit(count - 1, 0.975)
    return float(quantile * samples.std(ddof=1) / math.sqrt(count))


def centred(centre: float, margin: float) -> Interval:
    return Interval(float(centre - margin), float(centre + margin))
