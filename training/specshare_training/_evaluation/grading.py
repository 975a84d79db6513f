"""The graded score: one number for a policy or a team that all users follow."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

SHORTFALL_COST = 2.0  # For each unit of share under a user's `min_share`.
VIOLATION_COST = 0.5  # For each unit of the discounted rate of slots over the limit.
LOWEST_GRADE = -1.0


def charged_nash_conv(
    certified: Sequence[float] | None, estimated: Sequence[float] | None
) -> float | None:
    """The upper end of the certified interval, or else of the estimated one."""
    bounds = certified or estimated
    return bounds[1] if bounds else None


def graded_score(
    shares: Sequence[float],
    min_share: ArrayLike,
    nash_conv: float | None,
    limit_violation_rate: float,
) -> float:
    """The efficiency minus NashConv and the two costs. Without a NashConv, the lowest grade."""
    if nash_conv is None:
        return LOWEST_GRADE
    shortfall = np.maximum(np.subtract(min_share, shares), 0).sum()
    costs = SHORTFALL_COST * shortfall + VIOLATION_COST * limit_violation_rate
    return max(float(sum(shares) - nash_conv - costs), LOWEST_GRADE)
