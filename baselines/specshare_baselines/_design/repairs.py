"""The smallest changes to a scenario that make Theorem 1 hold."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from specshare_baselines._theory import equations as eq
from specshare_baselines._theory.theorem import (
    INCENTIVE_CONDITIONS,
    Incentives,
    Theorem,
    check_incentives,
)
from specshare_env import Scenario
from specshare_env.internal import Array

_Change: TypeAlias = tuple[str, dict[str, Any]]


@dataclass(frozen=True)
class Repair:
    """Steps in words, and the keys for `scenario.replace`. The check holds after all of them."""

    steps: tuple[str, ...]
    changes: dict[str, Any]


def _without(scenario: Scenario, dropped: list[Array]) -> _Change:
    """Drop the marked levels of each user."""
    steps, levels = [], []
    for user, (powers, drop) in enumerate(zip(scenario.game.power_levels, dropped, strict=True)):
        kept = powers[~drop]
        levels.append(kept.tolist())
        if drop.any() and powers[drop].min() > kept.max():
            steps.append(f"cap user {user}'s power at {kept.max():g}")
        elif drop.any():
            names = ", ".join(f"{power:.4g}" for power in powers[drop])
            steps.append(f"drop user {user}'s level{'s' * (int(drop.sum()) > 1)} {names}")
    return " and ".join(steps), {"power_levels": levels}


def _drop_faint_levels(scenario: Scenario, discount: float | None) -> Iterator[_Change]:
    """Drop levels one at a time, each time the one that lowers the floors most, until they fit
    (and `discount` is enough, if one is given). A user's solo level always stays."""
    game = scenario.game
    incentives = Incentives(game)
    false_alarms = incentives.false_alarms
    by_level = incentives.by_level
    dropped = [np.zeros(count, dtype=bool) for count in game.num_levels]
    while True:
        benefit = np.column_stack([benefits.max(axis=0) for benefits in by_level])
        if eq.is_detectable(benefit):
            fines = eq.fines_of(benefit, scenario.margin)
            floors = eq.floors_of(false_alarms, fines)
            premiums = eq.premiums_of(false_alarms, fines)
            if eq.floors_fit(floors) and eq.min_discount_of(floors, premiums) <= (discount or 1):
                yield _without(scenario, dropped)
                return
        options = []
        for user, benefits in enumerate(by_level):
            # The floor that each level calls for; an undetectable level calls for a huge one.
            fines = eq.fines_of(np.minimum(benefits, -1e-200), scenario.margin)
            needs = eq.floors_of(false_alarms, fines.T)
            level = int(needs.argmax())
            if needs[level] > 0 and level != game.solo_levels[user]:
                options.append((needs[level] - np.delete(needs, level).max(), user, level))
        if not options:
            return
        _, user, level = max(options)
        dropped[user][level], by_level[user][level] = True, -np.inf


def _nearest_target(target: Array, floors: Array) -> list[float]:
    """Raise those under their floors, and take it from the others in proportion to their room."""
    lows = np.ceil(floors * 1e4) / 1e4
    if lows.sum() >= 1:
        lows = floors
    room = np.maximum(target - lows, 0)
    shares = lows + room * (1 - lows.sum()) / room.sum()
    return [round(share, 14) for share in shares.tolist()]


def _candidates(scenario: Scenario, theorem: Theorem, failing: str) -> Iterator[_Change]:
    if theorem.fines is None or theorem.floors is None or failing == "floors_fit":
        yield from _drop_faint_levels(scenario, None)
    elif failing == "active_obeys":
        margins = Incentives(scenario.game).active_margins(theorem.fines)
        dropped = [margin < -eq.TOLERANCE for margin in margins]
        yield _without(scenario, dropped)
    elif failing == "patient" and theorem.min_discount is not None:
        digits = max(4, 1 - math.floor(math.log10(1 - theorem.min_discount)))
        discount = math.ceil(theorem.min_discount * 10**digits) / 10**digits
        yield f"raise the discount to {discount}", {"discount": discount}
        if scenario.discount:
            yield from _drop_faint_levels(scenario, scenario.discount)
    elif theorem.target is not None:
        target = _nearest_target(theorem.target, theorem.floors)
        yield f"set the target to {', '.join(f'{x:.6g}' for x in target)}", {"target": target}
    else:
        excess = np.maximum(np.array(scenario.min_share) - theorem.floors, 0)
        most = theorem.floors + excess * (1 - theorem.floors.sum()) / excess.sum()
        shares = np.minimum(scenario.min_share, np.floor(most * 1e4) / 1e4).tolist()
        shown = shares if len(set(shares)) > 1 else shares[:1]
        yield f"lower min_share to {', '.join(f'{x:g}' for x in shown)}", {"min_share": shares}


def repairs(scenario: Scenario, depth: int = 6) -> list[Repair]:
    """Ways to mend the first failing condition and those behind it, each confirmed by the check.

    A scenario that holds has one repair, with no steps.
    """
    theorem = check_incentives(scenario)
    if theorem.holds:
        return [Repair((), {})]
    order = ("detectable", "floors_fit", *INCENTIVE_CONDITIONS)
    failing = next(name for name in order if not theorem.conditions[name])
    return [
        Repair((step, *rest.steps), changes | rest.changes)
        for step, changes in (_candidates(scenario, theorem, failing) if depth else ())
        for rest in repairs(scenario.replace(**changes), depth - 1)
    ]
