"""Changes to a scenario that make Theorem 1 hold, ranked by the welfare that they keep.

Each setting of the regulator's two levers, the alarm level and the false-alarm rate, is followed by
a chain of small steps that fix whatever condition still fails (see `repair_steps.py`).
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from specshare_baselines._design.repair_steps import Chain, Change, chains, without_levels
from specshare_baselines._policies.index import policy_target
from specshare_baselines._theory.theorem import Incentives
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario, ScenarioError, SpecShareWarning
from specshare_env._basics.arrays import Array
from specshare_env._basics.units import from_decibels, in_unit
from specshare_env._game.stage import show_power

_Levers: TypeAlias = frozenset[str]  # The keys of the levers that a repair uses.

_NO_LEVER: _Levers = frozenset()
_NO_CHANGE = Change("", {})
_FALSE_ALARMS = (0.25, 0.5)
_NEAR_THE_WEAKEST = (3, 2, 1.5, 1.2, 1, 0.6, 0.3)  # Inner limits, over the faintest user's load.
_NEXT_WEAKEST = 3  # The loads of this many more users are tried as inner limits.
_MOST_ALARMS = 12
_WORTH_A_LEVER = 0.01  # The fraction of the welfare that one more lever must save to be listed.
_RANKING_DIGITS = 9  # Welfare that differs only beyond these is a tie.


@dataclass(frozen=True)
class Repair:
    """A set of changes to a scenario after which Theorem 1 holds.

    Attributes:
        steps: the changes in words.
        changes: the same changes as keywords for `scenario.replace`.
        welfare: the welfare of the index policy in the changed scenario.
        welfare_kept: `welfare` divided by the welfare of the best TDMA schedule in the unchanged
            scenario, with incentives ignored. None if that welfare is not positive.
    """

    steps: tuple[str, ...]
    changes: dict[str, Any]
    welfare: float | None = None
    welfare_kept: float | None = None


class _Setting(NamedTuple):
    """A setting of the levers: its steps in words, its keys, and the scenario that it makes."""

    steps: tuple[str, ...]
    keys: dict[str, Any]
    scenario: Scenario


def _rounded_up(alarm: float, unit: str | None) -> float:
    """To a hundredth of a decibel, or without a unit to four significant digits."""
    if unit:
        decibels = math.ceil(100 * in_unit(alarm, unit)) / 100
        return float(from_decibels(decibels))
    step = 10.0 ** (math.floor(math.log10(alarm)) - 3)
    return float(f"{math.ceil(alarm / step) * step:.4g}")


def _limit_scales(scenario: Scenario) -> list[float]:
    """The lower inner limits that are worth trying, as fractions of the current ones."""
    game = scenario.game
    channel = game._channel
    reaches = []  # For each user and level, the largest part of a server's limit that it fills.
    solo_reaches = []
    for user, solo_level in enumerate(game.solo_levels):
        reach = (channel.loads_of(user) / channel.servers.inner_limits).max(axis=0)
        reaches.append(reach)
        solo_reaches.append(reach[solo_level])
    weakest, *stronger = sorted(solo_reaches)

    if scenario.power_levels:  # These do not follow the limit, so it must come to them.
        every = np.concatenate(reaches)
        falling = sorted(every[every <= 1], reverse=True)
        farthest = weakest * max(_NEAR_THE_WEAKEST)
        near = [scale for scale in falling if scale <= farthest]
        far = [scale for scale in falling if scale > farthest]
        scales = near + far
    else:
        near = [weakest * factor for factor in _NEAR_THE_WEAKEST]
        scales = near + stronger[:_NEXT_WEAKEST]

    lower = [scale for scale in dict.fromkeys(scales) if 1e-9 < scale < 0.999]
    return lower[:_MOST_ALARMS]


def _alarms(scenario: Scenario) -> Iterator[Change]:
    """Alarm levels that some user's own level just reaches, where it is heard best."""
    servers = scenario.game._channel.servers
    for scale in _limit_scales(scenario):
        exact = servers.alarms_for(scale * servers.inner_limits)[:, 0]
        rounded = [_rounded_up(alarm, scenario.power_unit) for alarm in exact]
        alarms = np.minimum(rounded, servers.alarms[:, 0])
        level = alarms.tolist() if np.ptp(alarms) else float(alarms[0])
        words = f"lower the alarm level to {show_power(scenario.game, level)}"
        yield Change(words, {"alarm_level": level})


def _settings(scenario: Scenario) -> Iterator[_Setting]:
    """The levers' settings that leave a playable game. The first uses no lever."""
    rates = [
        Change(f"allow false alarms at a rate of {rate:g}", {"max_false_alarm": rate})
        for rate in _FALSE_ALARMS
        if rate > scenario.max_false_alarm
    ]
    for rate in [_NO_CHANGE, *rates]:
        base = scenario.replace(**rate.keys)
        for alarm in [_NO_CHANGE, *_alarms(base)]:
            steps = tuple(change.words for change in (rate, alarm) if change.words)
            with suppress(ScenarioError):  # Some user is left without a usable level.
                made = base.replace(**alarm.keys) if alarm.keys else base
                yield _Setting(steps, rate.keys | alarm.keys, made)


def _one_level_step(scenario: Scenario, chain: Chain) -> list[str]:
    """The chain's steps, with all caps and dropped levels as one, where the first of them stood."""
    if "power_levels" not in chain.keys:
        return list(chain.steps)
    pairs = zip(scenario.game.power_levels, chain.keys["power_levels"], strict=True)
    dropped = [~np.isin(powers, left) for powers, left in pairs]
    whole = without_levels(scenario, dropped).words
    merged = (whole if step.startswith(("cap", "drop")) else step for step in chain.steps)
    return list(dict.fromkeys(merged))


def _welfare(scenario: Scenario, shares: Array, max_payoffs: Array) -> float:
    payoffs = shares * max_payoffs
    return float(Welfare(scenario)(payoffs[:, None])[0])


def _repair(scenario: Scenario, setting: _Setting, chain: Chain, ideal: float) -> Repair:
    """A setting and then a chain. `ideal` is the welfare with incentives left aside."""
    steps = [*setting.steps, *_one_level_step(setting.scenario, chain)]
    changes = setting.keys | chain.keys
    if scenario.assumed:
        steps.append("design for the true values, and drop assumed")
        changes["assumed"] = None

    assert chain.theorem.target is not None
    welfare = _welfare(scenario, chain.theorem.target, chain.theorem.max_payoff)
    kept = welfare / ideal if ideal > 0 else None
    return Repair(tuple(steps), changes, welfare, kept)


def _merit(repair: Repair, ideal: float) -> float:
    """Minus the fraction of the ideal welfare that is lost. A gain in welfare counts as 0."""
    change = (repair.welfare or 0) - ideal
    return min(change, 0) / (abs(ideal) or 1)


def _rank(repair: Repair, ideal: float) -> float:
    return round(_merit(repair, ideal), _RANKING_DIGITS)


def _repairs_by_levers(scenario: Scenario, ideal: float) -> dict[_Levers, list[Repair]]:
    """The levers are not tried if a repair without them loses next to nothing."""

    def is_enough(repair: Repair) -> bool:
        return not repair.steps or _merit(repair, ideal) > -_WORTH_A_LEVER

    found: dict[_Levers, list[Repair]] = {}
    for setting in _settings(scenario.replace(assumed=None)):
        levers = frozenset(setting.keys)
        for chain in chains(setting.scenario):
            repair = _repair(scenario, setting, chain, ideal)
            found.setdefault(levers, []).append(repair)
        if not levers and any(is_enough(repair) for repair in found.get(levers, [])):
            break
    return found


def _best_of(options: list[Repair], ideal: float) -> Repair:
    """The one with the most welfare, and then with the fewest steps."""
    # How patient the users are is seldom a designer's to choose.
    same_discount = [repair for repair in options if "discount" not in repair.changes]
    preferred = same_discount or options
    return max(preferred, key=lambda repair: (_rank(repair, ideal), -len(repair.steps)))


def perfect_floors(scenario: Scenario) -> Array:
    """The floors if every intrusion raised distress and nothing else did. At these power levels, no
    monitoring gives lower ones."""
    return (1 + scenario.margin) * Incentives(scenario.game).temptations


def repairs(scenario: Scenario) -> list[Repair]:
    """Return the repairs, best first. If the theorem already holds, there is one with no steps.

    A lever is used only if it keeps clearly more welfare than any repair without it.
    """
    max_payoffs = scenario.game.max_payoffs
    no_floors = np.zeros(scenario.num_users)
    ideal_shares = policy_target(scenario, max_payoffs, floors=no_floors)
    ideal = _welfare(scenario, ideal_shares, max_payoffs)
    with warnings.catch_warnings(action="ignore", category=SpecShareWarning):
        found = _repairs_by_levers(scenario, ideal)

    listed = list(found.get(_NO_LEVER, []))
    for levers, options in found.items():
        if not levers:
            continue
        with_fewer_levers = []
        for others, simpler in found.items():
            if others < levers:
                with_fewer_levers += [_merit(repair, ideal) for repair in simpler]
        best = _best_of(options, ideal)
        if _merit(best, ideal) > max(with_fewer_levers, default=-np.inf) + _WORTH_A_LEVER:
            listed.append(best)
    return sorted(listed, key=lambda repair: -_rank(repair, ideal))
