"""Further tasks for the bits track, drawn at random and kept only if they meet its rules."""

from typing import Any

import numpy as np

from specshare_baselines.internal import check_incentives, generator, report
from specshare_env import Scenario
from specshare_env.internal import check_whole
from specshare_training._jobs.job import Task
from specshare_training._measuring.span import broken_rule

_FAMILIES = ("index", "punish-forgive", "index", "quiet-turns", "overshoot")


def _draw(rng: np.random.Generator, family: str, name: str) -> Task | None:
    users = 2 if family == "overshoot" else int(rng.choice([2, 2, 3, 3, 4, 5]))
    gains = rng.uniform(0.8, 1.8, (users, users)) * users
    np.fill_diagonal(gains, rng.uniform(0.7, 1.4, users))
    keys: dict[str, Any] = {
        "gains": gains.round(2),
        "server_gains": rng.uniform(1, 1.4, users).round(2),
        "noise": rng.uniform(0.6, 1.5, users).round(2),
        "max_false_alarm": rng.choice([0.05, 0.1, 0.15]),
        "discount": rng.choice([0.85, 0.9, 0.9, 0.95, 0.99], p=[0.2, 0.25, 0.25, 0.2, 0.1]),
        "welfare": "proportional-fair",
    }
    opponents = f"{family}:{rng.integers(2, 7)}"
    if family in ("index", "overshoot"):
        keys["margin"], opponents = round(rng.uniform(0.3, 1), 2), "index"
    if family == "overshoot":
        keys["power_levels"] = (np.outer(1 / keys["server_gains"], [3, 6, 9, 10])).round(3)
    scenario = Scenario(name=name, **keys)
    failing = set(check_incentives(scenario).reasons)
    if opponents == "index" and failing != ({"active_obeys"} if family == "overshoot" else set()):
        return None
    return Task(scenario, int(rng.integers(users)), 0, opponents, "signal", suite="v2")


def generate_tasks(count: int = 10, seed: int | np.random.Generator = 0) -> list[Task]:
    """Tasks that meet the rules of the bits track, for `benchmark(tasks=...)`.

    Their opponents take turns: index with a margin, punish-forgive, index again, quiet turns, and
    index with a level over the limit. A longer list begins with a shorter one of the same seed.
    """
    rng, tasks = generator(seed), []
    for number in range(check_whole("count", count)):
        family = _FAMILIES[number % len(_FAMILIES)]
        report("Generating tasks", number, count)
        while True:
            task = _draw(rng, family, f"{family}-{number}")
            if (
                task
                and task.user is not None
                and not broken_rule(task.scenario, task.user, task.opponents)
            ):
                tasks.append(task)
                break
    return tasks
