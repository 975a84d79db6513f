"""The equations of Theorem 1. User i is the active one, and j one who should keep silent.

Users take turns, and each is promised a share of the future (its continuation payoff). Distress
fines the silent users, whose promises fall. A fine must outweigh what an intrusion earns, so a
promise must stay above a floor from which the fine can be paid. Below, r[i] is the probability of
distress when i sends alone, and rho that of any other profile.

b[i][j]  = max over j's levels of (r[i] - rho(j sends too)) / (j's share there)
k[i][j]  = (1 + margin) / -b[i][j]
floor[j] = max over i of (1 - r[i]) k[i][j]
c[i]     = r[i] sum_j k[i][j]
min_discount = 1 / (1 + (1 - sum floor) / (N - 1 + sum c))
"""

import numpy as np

from specshare_env._basics.arrays import Array

# Slack for rounding in comparisons of shares, which have no unit.
TOLERANCE = 1e-12
# A gain in shares under this is rounding error.
NO_GAIN = 1e-9
# A benefit nearer to 0 than this calls for a fine that floats cannot carry.
_FAINTEST = 1e-100
# A share under this counts as nothing, since dividing by it could overflow.
_LEAST_SHARE = 1e-200


def solo_profiles(solo_levels: Array) -> Array:
    """Column i is the profile in which user i alone sends."""
    return np.diag(solo_levels)


def level_benefits(false_alarms: Array, distress: Array, shares: Array) -> Array:
    """The ratio inside b for one intruder, as (its levels, active users).

    It is minus infinity at a level that earns the intruder nothing, so that a maximum skips it.
    """
    benefits = np.full(shares.shape, -np.inf)
    np.divide(false_alarms - distress, shares, out=benefits, where=shares > _LEAST_SHARE)
    return benefits


def is_detectable(benefit: Array) -> bool:
    """Condition 1. The diagonal of b holds minus infinity."""
    return bool((benefit < -_FAINTEST).all())


def fines_of(benefit: Array, margin: float) -> Array:
    """k: the fine that deters j in i's slot. The paper's has no margin, and only just deters."""
    return -(1 + margin) / benefit


def _deterring(false_alarms: Array, fines: Array) -> Array:
    return np.asarray((1 - false_alarms)[:, None] * fines)


def floors_of(false_alarms: Array, fines: Array) -> Array:
    """Mu: the least promise from which a user can still pay its fine."""
    return np.asarray(_deterring(false_alarms, fines).max(axis=0))


def floors_called_for(false_alarms: Array, benefit: Array, margin: float) -> Array:
    """The floor that each intrusion by itself calls for: infinite where it cannot be detected."""
    fines = fines_of(np.minimum(benefit, -_FAINTEST), margin)
    needs = _deterring(false_alarms, fines)
    return np.where(benefit < -_FAINTEST, needs, np.inf)


def premiums_of(false_alarms: Array, fines: Array) -> Array:
    """c: what the active user gives up after a quiet slot, to offset the fines of false alarms."""
    return np.asarray(false_alarms * fines.sum(axis=1))


def floors_fit(floors: Array) -> bool:
    return bool(floors.sum() < 1 - TOLERANCE)


def in_set(target: Array, floors: Array) -> bool:
    return bool((target >= floors - TOLERANCE).all())


def min_discount_of(floors: Array, premiums: Array) -> float:
    """Delta with an underline, rearranged so that a single user gets 0."""
    burden = len(floors) - 1 + premiums.sum()
    return float(burden / (burden + 1 - floors.sum()))
