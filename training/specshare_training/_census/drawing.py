"""Random unequal scenarios in which Theorem 1 holds, or in which one chosen condition fails.

Each starts from a channel on which the theorem holds, and moves one thing across one boundary, by a
small step or a large one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines.internal import INCENTIVE_CONDITIONS, check_incentives
from specshare_env import Scenario

HOLDS = "none"
_ROUND = (HOLDS, *INCENTIVE_CONDITIONS[:3], HOLDS, *INCENTIVE_CONDITIONS[3:])
_STEPS = {"near": (0.01, 0.1), "far": (0.2, 0.6)}  # `_moved` says what each is a part of.
_MOST_DISCOUNT = 0.95
MOST_USERS = 8


class Drawn(NamedTuple):
    scenario: Scenario
    failing: str
    distance: str | None


def failing_condition(scenario: Scenario) -> str | None:
    """The one condition that fails, `HOLDS`, or None if several do."""
    reasons = list(check_incentives(scenario).reasons)
    if reasons == ["floors_fit", "target_in_set"]:  # No target lies above floors that do not fit.
        return reasons[0]
    return (reasons or [HOLDS])[0] if len(reasons) < 2 else None


def _channel(rng: np.random.Generator, users: int) -> Scenario:
    gains = rng.uniform(0.6, 1.6, (users, users)) * users * rng.uniform(0.6, 1.5)
    np.fill_diagonal(gains, rng.uniform(0.7, 1.4, users))
    return Scenario(
        gains=gains.round(2),
        server_gains=rng.uniform(1, 1.4, users).round(2),
        noise=rng.uniform(0.6, 1.5, users).round(2),
        max_false_alarm=rng.choice([0.05, 0.1, 0.15]),
        num_levels=rng.integers(3, 6),
        min_share=0,
    )


def _weakened(base: Scenario, total: float) -> Any:
    """The gains, with the cross gains scaled down until the floors sum to `total`."""
    low, high, is_direct = 0.0, 1.0, np.eye(base.num_users)
    for _ in range(12):
        gains = np.where(is_direct, 1, (low + high) / 2) * base.gains
        floors = check_incentives(base.replace(gains=gains)).floors
        is_over = floors is None or floors.sum() > total
        low, high = ((low + high) / 2, high) if is_over else (low, (low + high) / 2)
    return gains.round(4)


def _moved(rng: np.random.Generator, base: Scenario, failing: str, step: float) -> Scenario | None:
    theorem, users = check_incentives(base), base.num_users
    floors, least, user = theorem.floors, theorem.min_discount, int(rng.integers(users))
    if floors is None or least is None or least > _MOST_DISCOUNT - 0.01:
        return None
    slack, split = 1 - floors.sum(), rng.dirichlet(np.full(users, 3))
    patience = step if failing == HOLDS else rng.uniform(0.1, 1)
    keys: dict[str, Any] = {"discount": least + patience * (_MOST_DISCOUNT - least)}
    levels = [row.tolist() for row in base.game.power_levels]
    if failing == "patient":
        keys["discount"] = least * (1 - step)
    elif failing == "target_in_set":
        split[user] = 0
        split *= (1 + step * floors[user] / slack) / split.sum()
        split[user] = -step * floors[user] / slack
    elif failing == "active_obeys":
        levels[user].append(levels[user][-1] * (1 + step / 4))
        keys["power_levels"] = levels
    elif failing == "floors_fit":
        keys["gains"] = _weakened(base, 1 + step)
    elif failing == "detectable":  # No intrusion makes distress rarer, so all lie on the boundary.
        unheard = np.where(np.arange(users) == user, 0, base.server_gains)
        keys |= {"server_gains": unheard, "assumed": {"server_gains": base.server_gains}}
        keys["power_levels"] = levels
    keys |= {"target": floors + slack * split, "discount": round(keys["discount"], 4)}
    return base.replace(**keys)


def draw_case(seed: int, number: int, users: Sequence[int]) -> Drawn:
    """Each case has a generator of its own, so a larger census begins with a smaller one."""
    rng = np.random.default_rng([seed, number])
    failing, distance = _ROUND[number % len(_ROUND)], list(_STEPS)[number % 2]
    count, step = int(rng.choice(users)), rng.uniform(*_STEPS[distance])
    label = None if failing == "detectable" else distance  # It is broken outright, by no step.
    while True:
        scenario = _moved(rng, _channel(rng, count), failing, step)
        if scenario and failing_condition(scenario) == failing:
            return Drawn(scenario.replace(name=f"case-{number}"), failing, label)
