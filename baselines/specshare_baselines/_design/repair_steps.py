"""Chains of small steps that fix, one after another, the conditions of Theorem 1 that fail.

A step drops power levels, raises the discount, moves the target or lowers `min_share`. The theorem
is checked anew after each, and a chain counts only if it holds at the end.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines._theory import equations as eq
from specshare_baselines._theory.theorem import (
    INCENTIVE_CONDITIONS,
    Incentives,
    Theorem,
    check_incentives,
)
from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import show_power

_MOST_STEPS = 6
_REPAIR_ORDER = ("detectable", "floors_fit", *INCENTIVE_CONDITIONS)
_SHARE_GRID = 1e4  # Suggested shares are rounded to four decimals.
_UNDETECTABLE = -1e-200  # Stands in for a benefit of 0 or more, and calls for a huge floor.


class Change(NamedTuple):
    """One step in words, and its keys for `scenario.replace`."""

    words: str
    keys: dict[str, Any]


class Chain(NamedTuple):
    """Steps in words, the keys of all of them, and the theorem once they are made."""

    steps: tuple[str, ...]
    keys: dict[str, Any]
    theorem: Theorem


def without_levels(scenario: Scenario, dropped: list[Array]) -> Change:
    """Drop the marked levels of each user."""
    game = scenario.game
    steps = []
    levels = []
    for user, (powers, drop) in enumerate(zip(game.power_levels, dropped, strict=True)):
        kept = powers[~drop]
        levels.append(kept.tolist())
        if not drop.any():
            continue
        if powers[drop].min() > kept.max():
            steps.append(f"cap user {user}'s power at {show_power(game, kept.max(), 6)}")
        else:
            noun = "levels" if drop.sum() > 1 else "level"
            steps.append(f"drop user {user}'s {noun} {show_power(game, powers[drop])}")
    return Change(" and ".join(steps), {"power_levels": levels})


def _floors_work(scenario: Scenario, incentives: Incentives, discount: float) -> bool:
    """Whether, with the levels that are left, the floors fit and `discount` is enough."""
    benefit = np.column_stack([benefits.max(axis=0) for benefits in incentives.by_level])
    if not eq.is_detectable(benefit):
        return False
    fines = eq.fines_of(benefit, scenario.margin)
    floors = eq.floors_of(incentives.false_alarms, fines)
    premiums = eq.premiums_of(incentives.false_alarms, fines)
    return eq.floors_fit(floors) and eq.min_discount_of(floors, premiums) <= discount


def _costliest_level(scenario: Scenario, incentives: Incentives) -> tuple[int, int] | None:
    """The user and the level whose loss lowers a floor most. A solo level always stays."""
    options = []
    for user, benefits in enumerate(incentives.by_level):
        fines = eq.fines_of(np.minimum(benefits, _UNDETECTABLE), scenario.margin)
        needs = eq.floors_of(incentives.false_alarms, fines.T)  # A floor for each level.
        level = int(needs.argmax())
        if needs[level] > 0 and level != scenario.game.solo_levels[user]:
            saving = needs[level] - np.delete(needs, level).max()
            options.append((saving, user, level))
    if not options:
        return None
    _, user, level = max(options)
    return user, level


def _drop_faint_levels(scenario: Scenario, discount: float = 1) -> Iterator[Change]:
    """Drop levels one at a time until the floors fit and `discount` is enough, if that can be."""
    incentives = Incentives(scenario.game)
    dropped = [np.zeros(count, dtype=bool) for count in scenario.game.num_levels]
    while not _floors_work(scenario, incentives, discount):
        costliest = _costliest_level(scenario, incentives)
        if costliest is None:
            return
        user, level = costliest
        dropped[user][level] = True
        incentives.by_level[user][level] = -np.inf
    yield without_levels(scenario, dropped)


def _raise_discount(min_discount: float) -> Change:
    """To the least that works, rounded up at a digit that keeps it under 1."""
    digits = max(4, 1 - math.floor(math.log10(1 - min_discount)))
    discount = math.ceil(min_discount * 10**digits) / 10**digits
    return Change(f"raise the discount to {discount}", {"discount": discount})


def _move_target(target: Array, floors: Array) -> Change:
    """Raise those under their floors, and take it from the others in proportion to their room."""
    lows = np.ceil(floors * _SHARE_GRID) / _SHARE_GRID
    if lows.sum() >= 1:
        lows = floors
    room = np.maximum(target - lows, 0)
    exact = lows + room * (1 - lows.sum()) / room.sum()
    shares = [round(share, 14) for share in exact.tolist()]
    listed = ", ".join(f"{share:.6g}" for share in shares)
    return Change(f"set the target to {listed}", {"target": shares})


def _lower_min_share(scenario: Scenario, floors: Array) -> Change:
    """Shrink what the users ask above their floors, in proportion, until it fits."""
    excess = np.maximum(np.array(scenario.min_share) - floors, 0)
    most = floors + excess * (1 - floors.sum()) / excess.sum()
    rounded = np.floor(most * _SHARE_GRID) / _SHARE_GRID
    shares = np.minimum(scenario.min_share, rounded).tolist()
    shown = shares if len(set(shares)) > 1 else shares[:1]
    listed = ", ".join(f"{share:g}" for share in shown)
    return Change(f"lower min_share to {listed}", {"min_share": shares})


def _next_steps(scenario: Scenario, theorem: Theorem) -> Iterator[Change]:
    """The ways to fix the first condition that fails."""
    failing = next(name for name in _REPAIR_ORDER if not theorem.conditions[name])
    if theorem.fines is None or theorem.floors is None or failing == "floors_fit":
        yield from _drop_faint_levels(scenario)
    elif failing == "active_obeys":
        margins = Incentives(scenario.game).active_margins(theorem.fines)
        tempting = [margin < -eq.TOLERANCE for margin in margins]
        yield without_levels(scenario, tempting)
    elif failing == "patient" and theorem.min_discount is not None:
        yield _raise_discount(theorem.min_discount)
        if scenario.discount:
            yield from _drop_faint_levels(scenario, scenario.discount)
    elif theorem.target is not None:
        yield _move_target(theorem.target, theorem.floors)
    else:
        yield _lower_min_share(scenario, theorem.floors)


def chains(scenario: Scenario, depth: int = _MOST_STEPS) -> list[Chain]:
    """The chains of at most `depth` steps after which the theorem holds."""
    theorem = check_incentives(scenario)
    if theorem.holds:
        return [Chain((), {}, theorem)]
    if not depth:
        return []

    found = []
    for first in _next_steps(scenario, theorem):
        for rest in chains(scenario.replace(**first.keys), depth - 1):
            steps = (first.words, *rest.steps)
            found.append(Chain(steps, first.keys | rest.keys, rest.theorem))
    return found
