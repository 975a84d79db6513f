"""Random unequal scenarios in which Theorem 1 holds, or in which one condition fails.

Each starts from a channel on which the theorem holds, and moves one thing across one
boundary, by a small step or a large one. A draw that breaks any other condition is thrown
away. Stricter fines and fading both raise the floors, so with them the cross gains are
drawn larger.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._theory.theorem import INCENTIVE_CONDITIONS, check_incentives
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.arrays import Array

Fading: TypeAlias = str | float | None  # As the scenario's key.

HOLDS = "none"  # The failing condition, where the theorem holds.
MOST_USERS = 8

# The cases go round these failing conditions, and round these ranges of the step.
_ROUND = (HOLDS, *INCENTIVE_CONDITIONS[:3], HOLDS, *INCENTIVE_CONDITIONS[3:])
_STEPS = {"near": (0.01, 0.1), "far": (0.2, 0.6)}  # `_moved` says what each is a part of.

_MOST_DISCOUNT = 0.95
_DISCOUNT_ROOM = 0.01  # A channel's least discount must lie this far below the most.
_CONCENTRATION = 3  # Of the Dirichlet draw that splits the slack among the users.
_BISECTIONS = 12
_MOST_DRAWS = 20_000
_FADED_STRENGTH = 2.0  # A faded channel's cross gains are this many times as large.


class Drawn(NamedTuple):
    scenario: Scenario
    failing: str
    distance: str | None


def draw_case(
    seed: int,
    number: int,
    users: Sequence[int],
    margin: float = 0.0,
    fadings: Sequence[Fading] = (None,),
) -> Drawn:
    """Each case has its own generator, so a larger census begins with a smaller one."""
    rng = np.random.default_rng([seed, number])
    failing = _ROUND[number % len(_ROUND)]
    distance = list(_STEPS)[number % len(_STEPS)]
    num_users = int(rng.choice(users))
    step = rng.uniform(*_STEPS[distance])
    label = None if failing == "detectable" else distance  # It is broken by no step.

    # The fading changes after each round of conditions, so that every condition meets each.
    fading = fadings[number // len(_ROUND) % len(fadings)]
    name = f"case-{number}-margin-{margin:g}" if margin else f"case-{number}"

    for _ in range(_MOST_DRAWS):
        base = _channel(rng, num_users, margin, fading)
        scenario = _moved(rng, base, failing, step)
        if scenario and failing_condition(scenario) == failing:
            return Drawn(scenario.replace(name=name), failing, label)
    raise SpecShareError(
        f"No scenario of {num_users} users was found for {name}, because the penalties are too "
        "large for the floors to sum to less than 1. Lower the margin or the number of users."
    )


def failing_condition(scenario: Scenario) -> str | None:
    """The one condition that fails, `HOLDS`, or None if several do."""
    reasons = list(check_incentives(scenario).reasons)
    if not reasons:
        return HOLDS
    if len(reasons) == 1:
        return reasons[0]
    if reasons == ["floors_fit", "target_in_set"]:
        return "floors_fit"  # No target lies above floors that do not fit.
    return None


def _channel(rng: np.random.Generator, users: int, margin: float, fading: Fading) -> Scenario:
    spread = rng.uniform(0.6, 1.6, (users, users))
    strength = rng.uniform(0.6, 1.5) * (1 + margin)
    if fading:
        strength *= _FADED_STRENGTH
    gains = spread * users * strength
    direct_gains = rng.uniform(0.7, 1.4, users)
    np.fill_diagonal(gains, direct_gains)
    return Scenario(
        gains=gains.round(2),
        server_gains=rng.uniform(1, 1.4, users).round(2),
        noise=rng.uniform(0.6, 1.5, users).round(2),
        max_false_alarm=rng.choice([0.05, 0.1, 0.15]),
        num_levels=rng.integers(3, 6),
        min_share=0,
        margin=margin,
        fading=fading,
    )


def _moved(rng: np.random.Generator, base: Scenario, failing: str, step: float) -> Scenario | None:
    """`base` with the condition broken by `step`, or None if its channel will not do."""
    theorem = check_incentives(base)
    floors = theorem.floors
    least_discount = theorem.min_discount
    user = int(rng.integers(base.num_users))  # For the conditions that one user breaks.
    if floors is None or least_discount is None:
        return None
    if least_discount > _MOST_DISCOUNT - _DISCOUNT_ROOM:
        return None

    # A target and a discount at which the theorem holds.
    slack = 1 - floors.sum()
    split = rng.dirichlet(np.full(base.num_users, _CONCENTRATION))
    patience = step if failing == HOLDS else rng.uniform(0.1, 1)
    discount = least_discount + patience * (_MOST_DISCOUNT - least_discount)

    keys: dict[str, Any] = {}
    levels = [row.tolist() for row in base.game.power_levels]
    if failing == "patient":
        discount = least_discount * (1 - step)
    elif failing == "target_in_set":
        # The user's target lies under its floor by this part of the slack.
        shortfall = step * floors[user] / slack
        split[user] = 0
        split *= (1 + shortfall) / split.sum()
        split[user] = -shortfall
    elif failing == "active_obeys":
        top_power = levels[user][-1]
        levels[user].append(top_power * (1 + step / 4))
        keys["power_levels"] = levels
    elif failing == "floors_fit":
        keys["gains"] = _weakened(base, floors_sum=1 + step)
    elif failing == "detectable":
        # The server cannot hear the user. No intrusion makes distress rarer, so
        # all these cases lie on the boundary.
        is_user = np.arange(base.num_users) == user
        keys["server_gains"] = np.where(is_user, 0, base.server_gains)
        keys["assumed"] = {"server_gains": base.server_gains}
        keys["power_levels"] = levels

    target = floors + slack * split
    return base.replace(discount=round(discount, 4), **keys, target=target)


def _weakened(base: Scenario, floors_sum: float) -> Array:
    """The gains, with the cross gains scaled down until the floors have this sum."""
    is_direct = np.eye(base.num_users, dtype=bool)
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        scale = (low + high) / 2
        gains: Array = np.where(is_direct, 1, scale) * base.gains
        floors = check_incentives(base.replace(gains=gains)).floors
        if floors is None or floors.sum() > floors_sum:
            low = scale
        else:
            high = scale
    return gains.round(4)
