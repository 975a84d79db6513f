"""Changes to a scenario that make Theorem 1 hold, ranked by the welfare that they keep.

Each setting of the regulator's two levers, the alarm level and the false-alarm rate, is followed by
a chain of small steps that mend whatever condition still fails.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from specshare_baselines._policies.index import policy_target
from specshare_baselines._theory import equations as eq
from specshare_baselines._theory.theorem import (
    INCENTIVE_CONDITIONS,
    Incentives,
    Theorem,
    check_incentives,
)
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario, ScenarioError, SpecShareWarning
from specshare_env.internal import Array, channel_of, from_decibels, in_unit, show_power

_Change: TypeAlias = tuple[str, dict[str, Any]]
_Chain: TypeAlias = tuple[tuple[str, ...], dict[str, Any], Theorem]

_FALSE_ALARMS = (0.25, 0.5)
_NEAR_THE_WEAKEST = (3, 2, 1.5, 1.2, 1, 0.6, 0.3)  # Inner limits, over the faintest user's load.
_MOST_ALARMS = 12
_WORTH_A_LEVER = 0.01  # The part of the welfare that one more lever must save to be listed.


@dataclass(frozen=True)
class Repair:
    """Steps in words, and the keys for `scenario.replace`. The check holds after all of them.

    `welfare` is the index policy's once they are made. `welfare_kept` is that over the welfare of
    the best turns in the scenario as it is, with incentives left aside, if that is above 0.
    """

    steps: tuple[str, ...]
    changes: dict[str, Any]
    welfare: float | None = None
    welfare_kept: float | None = None


def _without(scenario: Scenario, dropped: list[Array]) -> _Change:
    """Drop the marked levels of each user."""
    steps, levels = [], []
    for user, (powers, drop) in enumerate(zip(scenario.game.power_levels, dropped, strict=True)):
        kept = powers[~drop]
        levels.append(kept.tolist())
        if drop.any() and powers[drop].min() > kept.max():
            steps.append(f"cap user {user}'s power at {show_power(scenario.game, kept.max(), 6)}")
        elif drop.any():
            names = show_power(scenario.game, powers[drop])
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


def _chains(scenario: Scenario, depth: int = 6) -> list[_Chain]:
    """Ways to mend the first failing condition and those behind it, each confirmed by the check."""
    theorem = check_incentives(scenario)
    if theorem.holds:
        return [((), {}, theorem)]
    order = ("detectable", "floors_fit", *INCENTIVE_CONDITIONS)
    failing = next(name for name in order if not theorem.conditions[name])
    return [
        ((step, *steps), changes | more, mended)
        for step, changes in (_candidates(scenario, theorem, failing) if depth else ())
        for steps, more, mended in _chains(scenario.replace(**changes), depth - 1)
    ]


def _rounded_up(alarm: float, unit: str | None) -> float:
    if unit:
        return float(from_decibels(math.ceil(100 * in_unit(alarm, unit)) / 100))
    step = 10.0 ** (math.floor(math.log10(alarm)) - 3)
    return float(f"{math.ceil(alarm / step) * step:.4g}")


def _alarms(scenario: Scenario) -> Iterator[_Change]:
    """Alarm levels that some user's own level just reaches, where it is heard best."""
    game, servers = scenario.game, channel_of(scenario.game).servers
    loads = map(channel_of(game).loads_of, range(game.num_users))
    reach = [(load / servers.inner_limits).max(axis=0) for load in loads]
    solo = [parts[level] for parts, level in zip(reach, game.solo_levels, strict=True)]
    scales = [*(min(solo) * np.array(_NEAR_THE_WEAKEST)), *sorted(solo)[1:4]]
    if scenario.power_levels:  # These do not follow the limit, so it must come to them.
        scales = sorted(np.concatenate(reach)[np.concatenate(reach) <= 1], reverse=True)
        scales.sort(key=lambda scale: scale > min(solo) * _NEAR_THE_WEAKEST[0])
    scales = [scale for scale in dict.fromkeys(scales) if 1e-9 < scale < 0.999]
    for scale in scales[:_MOST_ALARMS]:
        exact = servers.alarms_for(scale * servers.inner_limits)[:, 0]
        rounded = [_rounded_up(alarm, scenario.power_unit) for alarm in exact]
        alarms = np.minimum(rounded, servers.alarms[:, 0])
        level = alarms.tolist() if np.ptp(alarms) else float(alarms[0])
        yield f"lower the alarm level to {show_power(game, level)}", {"alarm_level": level}


def _settings(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], dict[str, Any], Scenario]]:
    """The levers' settings that leave a playable game, with their steps and changes."""
    rates: list[_Change] = [
        (f"allow false alarms at a rate of {rate:g}", {"max_false_alarm": rate})
        for rate in _FALSE_ALARMS
        if rate > scenario.max_false_alarm
    ]
    for step, changes in [("", {}), *rates]:
        base = scenario.replace(**changes)
        for further, more in [("", {}), *_alarms(base)]:
            with suppress(ScenarioError):  # Some user is left without a usable level.
                made = base.replace(**more) if more else base
                yield tuple(filter(None, (step, further))), changes | more, made


def _one_level_step(
    scenario: Scenario, steps: tuple[str, ...], changes: dict[str, Any]
) -> list[str]:
    """All caps and dropped levels as one step, where the first of them stood."""
    if "power_levels" not in changes:
        return list(steps)
    pairs = zip(scenario.game.power_levels, changes["power_levels"], strict=True)
    whole = _without(scenario, [~np.isin(powers, left) for powers, left in pairs])[0]
    merged = (whole if step.startswith(("cap", "drop")) else step for step in steps)
    return list(dict.fromkeys(merged))


def _welfare(scenario: Scenario, shares: Array, max_payoffs: Array) -> float:
    return float(Welfare(scenario)((shares * max_payoffs)[:, None])[0])


def perfect_floors(scenario: Scenario) -> Array:
    """The floors if every intrusion raised distress and nothing else did. At these power levels, no
    monitoring gives lower ones."""
    return (1 + scenario.margin) * Incentives(scenario.game).temptations


def repairs(scenario: Scenario) -> list[Repair]:
    """Best first. A scenario that holds has one repair, with no steps.

    A lever is used only where it keeps clearly more welfare than can be had without it.
    """
    max_payoffs = scenario.game.max_payoffs
    ideal = policy_target(scenario, max_payoffs, floors=np.zeros(scenario.num_users))
    whole = _welfare(scenario, ideal, max_payoffs)
    last = ("design for the true values, and drop assumed",) if scenario.assumed else ()
    no_belief: dict[str, Any] = {"assumed": None} if scenario.assumed else {}

    def kept(repair: Repair) -> float:
        """For ranking: to gain welfare on the way is no merit of a repair."""
        return min((repair.welfare or 0) - whole, 0) / (abs(whole) or 1)

    found: dict[frozenset[str], list[Repair]] = {}
    with warnings.catch_warnings(action="ignore", category=SpecShareWarning):
        for steps, changes, made in _settings(scenario.replace(assumed=None)):
            for rest, more, theorem in _chains(made):
                assert theorem.target is not None
                worth = _welfare(scenario, theorem.target, theorem.max_payoff)
                words = (*steps, *_one_level_step(made, rest, more), *last)
                part = worth / whole if whole > 0 else None
                repair = Repair(words, changes | more | no_belief, worth, part)
                found.setdefault(frozenset(changes), []).append(repair)
            plain = () if changes else found.get(frozenset(), ())
            if any(not one.steps or kept(one) > -_WORTH_A_LEVER for one in plain):
                break
    listed = list(found.get(frozenset(), ()))
    for levers, options in found.items():
        simpler = [kept(one) for others, ones in found.items() if others < levers for one in ones]
        # How patient the users are is seldom a designer's to choose.
        options = [one for one in options if "discount" not in one.changes] or options
        best = max(options, key=lambda one: (round(kept(one), 9), -len(one.steps)))
        if levers and kept(best) > max(simpler, default=-np.inf) + _WORTH_A_LEVER:
            listed.append(best)
    return sorted(listed, key=lambda one: -round(kept(one), 9))
