"""Drawing one practice task. The tasks of a seed never change, so each track keeps its method."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines._bounds.auditor import certify
from specshare_baselines._theory.theorem import check_incentives
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._tasks.sharing import (
    CHANNELS,
    SHARING_TASKS,
    sharing_game,
    weighed_for_efficiency,
)
from specshare_env._tasks.single_agent import RUNGS, ladder_names, ladder_task
from specshare_env._tasks.specs import GameSpec, Matchup

# Takes a generator and the task's number. Returns None for a draw that must be repeated.
Draw: TypeAlias = Callable[[np.random.Generator, int], GameSpec | None]

_LEAST_EFFICIENCY = 0.9  # Of the automaton, on a task for all users.

_FAMILIES = ("index", "punish-forgive", "index", "quiet-turns", "overshoot")
_DISCOUNTS = (0.85, 0.9, 0.9, 0.95, 0.99)
_DISCOUNT_CHANCES = (0.2, 0.25, 0.25, 0.2, 0.1)


def vary_single_agent_task(
    version: str,
    margins: tuple[float, float],
    false_alarms: Sequence[float],
    rng: np.random.Generator,
    number: int,
) -> Matchup | None:
    """Four families and three difficulties are coprime, so any twelve in a row include all."""
    rung = RUNGS[number % len(RUNGS)]
    on_rung = [name for name in ladder_names(version) if rung in name]
    name = on_rung[number % len(on_rung)]
    model = ladder_task(name)
    base = model.scenario
    opponents = model.opponents
    users = base.num_users
    kind, _, length = opponents.partition(":")  # Only the index policy has no length.

    changes: dict[str, Any] = {
        "gains": (base.gains * rng.uniform(0.8, 1.25, (users, users))).round(2),
        "noise": rng.uniform(0.6, 1.5, users).round(2),
        "max_false_alarm": rng.choice(false_alarms),
        "welfare": "proportional-fair",
    }
    if length:
        opponents = f"{kind}:{int(length) + rng.integers(-1, 2)}"
    else:
        changes["margin"] = round(rng.uniform(*margins), 2)
    scenario = base.replace(name=f"{name}-{number}", **changes)
    user = int(rng.integers(users))

    if not length:  # The same conditions of Theorem 1 must hold as on the ladder.
        conditions = check_incentives(scenario).conditions
        if conditions != check_incentives(base).conditions:
            return None
    return Matchup(scenario=scenario, user=user, opponents=opponents)


def draw_bits_task(rng: np.random.Generator, number: int) -> Matchup | None:
    family = _FAMILIES[number % len(_FAMILIES)]
    users = 2 if family == "overshoot" else int(rng.choice([2, 2, 3, 3, 4, 5]))
    gains = rng.uniform(0.8, 1.8, (users, users)) * users
    np.fill_diagonal(gains, rng.uniform(0.7, 1.4, users))
    keys: dict[str, Any] = {
        "gains": gains.round(2),
        "server_gains": rng.uniform(1, 1.4, users).round(2),
        "noise": rng.uniform(0.6, 1.5, users).round(2),
        "max_false_alarm": rng.choice([0.05, 0.1, 0.15]),
        "discount": rng.choice(_DISCOUNTS, p=_DISCOUNT_CHANCES),
        "welfare": "proportional-fair",
    }

    length = rng.integers(2, 7)  # Drawn for every family, though not all have one.
    opponents = f"{family}:{length}"
    if family in ("index", "overshoot"):
        keys["margin"] = round(rng.uniform(0.3, 1), 2)
        opponents = "index"
    if family == "overshoot":
        loads = [3, 6, 9, 10]  # What each level puts on the server.
        keys["power_levels"] = np.outer(1 / keys["server_gains"], loads).round(3)
    scenario = Scenario(name=f"{family}-{number}", **keys)

    failing = set(check_incentives(scenario).reasons)
    meant_to_fail = {"active_obeys"} if family == "overshoot" else set()
    if opponents == "index" and failing != meant_to_fail:
        return None
    user = int(rng.integers(users))
    return Matchup(scenario=scenario, user=user, opponents=opponents)


def vary_sharing_task(rng: np.random.Generator, number: int) -> GameSpec | None:
    """A task like each of the suite's in turn. It is kept if it has an efficient equilibrium."""
    kinds = list(SHARING_TASKS.values())
    base = load_scenario(kinds[number % len(kinds)])
    users = base.num_users
    is_own = np.eye(users, dtype=bool)
    if base.name in CHANNELS:
        gains = rng.exponential(np.where(is_own, 1, 2 ** (users - 1)))
        server_gains = rng.uniform(1, 1.4, users).round(2)
    else:  # Its users stay equal.
        gains = np.where(is_own, 1, rng.uniform(1.6, 3))
        server_gains = np.ones(users)

    gains = np.maximum(gains.round(2), 0.01)
    scenario = base.replace(name=f"{base.name}-{number}", gains=gains, server_gains=server_gains)
    scenario = weighed_for_efficiency(scenario)
    if base.name in CHANNELS and not _has_efficient_automaton(scenario):
        return None
    return sharing_game(scenario)


def _has_efficient_automaton(scenario: Scenario) -> bool:
    try:
        found = certify(scenario, make_policy("automaton", scenario))
    except SpecShareError:
        return False
    return sum(user.obey.low for user in found.users) >= _LEAST_EFFICIENCY
