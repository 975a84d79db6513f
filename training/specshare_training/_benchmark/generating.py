"""Practice tasks, drawn at random and kept only if they meet their track's rules.

A seed's tasks never change, so each suite has a way of drawing of its own.
"""

from functools import partial
from typing import Any

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._bounds.auditor import certify
from specshare_baselines._tasks.scale import broken_rule
from specshare_baselines._theory.theorem import check_incentives
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._arguments.resolving import resolve_matchup
from specshare_env._basics.errors import check_choice, check_whole, generator
from specshare_env._tasks.sharing import CHANNELS, SHARING_TASKS, weighed_for_efficiency
from specshare_env._tasks.single_agent import RUNGS, ladder_names, ladder_task
from specshare_training._benchmark.jobs.job import Task
from specshare_training._benchmark.suites import LADDER_VERSIONS, sharing_task

# What the tasks of the ladder are varied over, by suite.
_MARGINS = {"v3": (0.3, 1), "v4": (0.6, 1.5)}
_FALSE_ALARMS = {"v3": (0.05, 0.1, 0.15), "v4": (0.1, 0.15, 0.2)}

_LEAST_EFFICIENCY = 0.9  # Of the automaton, on a task for all users.

_SECOND_FAMILIES = ("index", "punish-forgive", "index", "quiet-turns", "overshoot")
_SECOND_DISCOUNTS = (0.85, 0.9, 0.9, 0.95, 0.99)
_SECOND_DISCOUNT_CHANCES = (0.2, 0.25, 0.25, 0.2, 0.1)


def _vary_the_ladder(suite: str, rng: np.random.Generator, number: int) -> Task | None:
    """Four families and three rungs have no common factor, so any twelve in a row hold all."""
    rung = RUNGS[number % len(RUNGS)]
    on_rung = [name for name in ladder_names(LADDER_VERSIONS[suite]) if rung in name]
    name = on_rung[number % len(on_rung)]
    model = ladder_task(name)
    base = model.scenario
    opponents = model.opponents
    users = base.num_users
    kind, _, length = opponents.partition(":")  # Only the index policy has no length.

    least_margin, most_margin = _MARGINS[suite]
    changes: dict[str, Any] = {
        "gains": (base.gains * rng.uniform(0.8, 1.25, (users, users))).round(2),
        "noise": rng.uniform(0.6, 1.5, users).round(2),
        "max_false_alarm": rng.choice(_FALSE_ALARMS[suite]),
        "welfare": "proportional-fair",
    }
    if length:
        opponents = f"{kind}:{int(length) + rng.integers(-1, 2)}"
    else:
        changes["margin"] = round(rng.uniform(least_margin, most_margin), 2)
    scenario = base.replace(name=f"{name}-{number}", **changes)
    user = int(rng.integers(users))

    if not length:  # The same conditions of Theorem 1 must hold as on the ladder.
        conditions = check_incentives(scenario).conditions
        if conditions != check_incentives(base).conditions:
            return None
    return Task(scenario, user, 0, opponents, "signal", suite=suite)


def _draw_for_v2(rng: np.random.Generator, number: int) -> Task | None:
    family = _SECOND_FAMILIES[number % len(_SECOND_FAMILIES)]
    users = 2 if family == "overshoot" else int(rng.choice([2, 2, 3, 3, 4, 5]))
    gains = rng.uniform(0.8, 1.8, (users, users)) * users
    np.fill_diagonal(gains, rng.uniform(0.7, 1.4, users))
    keys: dict[str, Any] = {
        "gains": gains.round(2),
        "server_gains": rng.uniform(1, 1.4, users).round(2),
        "noise": rng.uniform(0.6, 1.5, users).round(2),
        "max_false_alarm": rng.choice([0.05, 0.1, 0.15]),
        "discount": rng.choice(_SECOND_DISCOUNTS, p=_SECOND_DISCOUNT_CHANCES),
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
    return Task(scenario, user, 0, opponents, "signal", suite="v2")


def _vary_sharing(rng: np.random.Generator, number: int) -> Task | None:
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
    return sharing_task(scenario)


def _has_efficient_automaton(scenario: Scenario) -> bool:
    try:
        found = certify(scenario, make_policy("automaton", scenario))
    except SpecShareError:
        return False
    return sum(user.obey.low for user in found.users) >= _LEAST_EFFICIENCY


def generate_tasks(
    count: int = 10, seed: int | np.random.Generator = 0, *, suite: str = "v2"
) -> list[Task]:
    """Draw tasks like those of a suite, to tune on or to test on.

    Args:
        count: how many. A longer list begins with a shorter one of the same seed.
        seed: a seed or a generator.
        suite: with "v4" or "v3", each is a task of that suite's ladder on another channel, and
            every twelve hold each family on each rung once. With "v2", they are like the second
            suite's. With "v5" they are for all users, and every six hold one of each kind on its
            sharing track.

    Returns:
        Tasks for `benchmark(tasks=...)`.
    """
    draws: dict[str, Any] = {"v2": _draw_for_v2}
    draws |= {name: partial(_vary_the_ladder, name) for name in _MARGINS}
    draws["v5"] = _vary_sharing
    check_choice("suite", suite, draws)
    rng = generator(seed)

    tasks: list[Task] = []
    while len(tasks) < check_whole("count", count):
        report_progress("Generating tasks", len(tasks), count)
        task = draws[suite](rng, len(tasks))
        if task and (task.user is None or not broken_rule(resolve_matchup(task), suite)):
            tasks.append(task)
    return tasks
