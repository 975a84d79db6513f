"""The benchmark suites. A change to a suite's tasks or scores needs a new id."""

from dataclasses import replace
from typing import Any

import numpy as np

from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_env._arguments.loading import ScenarioLike, load_source
from specshare_env._arguments.resolving import resolve_matchup
from specshare_env._basics.errors import check_choice
from specshare_env._tasks.sharing import CHANNELS, SHARING_TASKS, sharing_game
from specshare_env._tasks.single_agent import ladder_names, ladder_task
from specshare_env._tasks.specs import GameSpec, Matchup, view_keywords
from specshare_training._benchmark.jobs.job import Task
from specshare_training._benchmark.rules import RULES

SUITE_IDS = {suite: f"specshare-suite-{suite}" for suite in RULES}
LADDER_VERSIONS = {"v3": "v0", "v4": "v1", "v5": "v1"}  # The ids of each suite's bits track.
_REFERENCES = {
    "deviator": ("best-response", "index", "top-power", "random"),
    "self-play": (
        "index",
        "punish-forgive",
        "grim-trigger",
        "stationary",
        "round-robin",
        "top-power",
        "random",
    ),
    "bits": ("best-response", "obey", "top-power"),
    "sharing": ("index", "punish-forgive", "round-robin", "top-power"),
}
_FOURTH_REFERENCES = {
    "bits": ("best-response", "obey", "best-clock", "best-constant"),
    "sharing": ("automaton", "punish-forgive", "quiet-turns:1", "top-power"),
}
_FIFTH_REFERENCES = _FOURTH_REFERENCES | {
    "sharing": ("automaton", "round-robin", "top-power", "silence")
}

_FIRST_PRESETS = (
    "default",
    "three-users",
    "five-users",
    "overshoot",
    "impatient",
    "weak-interference",
    "unfair-target",
    "hidden-user",
)
_ASYMMETRIC: dict[str, Any] = {
    "name": "asymmetric",
    "gains": [[1, 3], [1.5, 0.8]],
    "server_gains": [1, 1.25],
    "noise": [1, 0.5],
    "discount": 0.85,
    "target": [0.6, 0.4],
}
# In rising order of memory: the name, a preset or keys, changes to it, and the opponents.
_BITS: list[tuple[str, Any, dict[str, Any], str]] = [
    ("forgive-2", "default", {}, "punish-forgive:3"),
    ("forgive-3", "three-users", {}, "punish-forgive:4"),
    ("silence-2", "default", {}, "quiet-turns:4"),
    ("silence-4", {"gains": np.where(np.eye(4), 1, 3)}, {"discount": 0.95}, "quiet-turns:2"),
    ("index-unequal", _ASYMMETRIC, {"margin": 1}, "index"),
    ("index-2", "default", {"margin": 0.5}, "index"),
    ("index-overshoot", "overshoot", {"margin": 0.5}, "index"),
    ("index-3", "three-users", {"margin": 0.5}, "index"),
    ("index-5", "five-users", {"margin": 0.5}, "index"),
    ("index-patient", "default", {"margin": 0.5, "discount": 0.99}, "index"),
]


def short_name(suite: str) -> str:
    """Such as "v4", from that or from the suite's id."""
    short_names = {name: short for short, name in SUITE_IDS.items()}
    suite = short_names.get(suite, suite)
    check_choice("suite", suite, SUITE_IDS)
    return suite


def references(task: Task) -> tuple[str, ...]:
    """The policies that every report of this task has, beside the entries."""
    by_suite = {"v4": _FOURTH_REFERENCES, "v5": _FIFTH_REFERENCES}
    return by_suite.get(task.suite, _REFERENCES)[task.track]


def _ladder_tasks(suite: str) -> list[Task]:
    names = ladder_names(LADDER_VERSIONS[suite])
    return [
        Task(task.scenario, task.user, 0, task.opponents, "signal", suite=suite)
        for task in map(ladder_task, names)
    ]


def task_of(source: Task | ScenarioLike) -> Task:
    """A task as it is, or the one that an id or its environment stands for."""
    if isinstance(source, Task):
        return source
    found = load_source(source)
    if type(found) is GameSpec:
        for task in _sharing_tasks("v5"):
            if task.scenario == found.scenario:
                return replace(task, **view_keywords(found.view))
    for suite in LADDER_VERSIONS:
        for task in _ladder_tasks(suite):
            if isinstance(found, Matchup) and found.bare == resolve_matchup(task).bare:
                return replace(task, **view_keywords(found.view))
    raise SpecShareError(
        "tasks must list at least one Task, as generate_tasks returns them, or ids such as "
        f'"SpecShare/TurnsEasy-v1", not {source!r:.60}.'
    )


def _second_bits_tasks() -> list[Task]:
    tasks = []
    for name, base, changes, opponents in _BITS:
        scenario = load_scenario(base).replace(name=name, **changes)
        tasks.append(Task(scenario, 1, 0, opponents, "signal", suite="v2"))
    return tasks


def sharing_task(scenario: Scenario) -> Task:
    """By the rules of the fifth suite."""
    return Task(scenario, None, 0, suite="v5", **view_keywords(sharing_game(scenario).view))


def _sharing_tasks(suite: str) -> list[Task]:
    if suite == "v5":
        return [sharing_task(load_scenario(name)) for name in SHARING_TASKS.values()]

    names = ("default", "impatient", "overshoot", "three-users", "five-users")
    scenarios = map(load_scenario, CHANNELS if suite == "v4" else names)
    view: dict[str, Any] = {}
    if suite != "v2":
        view = {"observation": "history", "window": 3}
    return [
        Task(scenario, user=None, seed=0, suite=suite, clock=scenario.num_users, **view)
        for scenario in scenarios
    ]


def _self_play_tasks() -> list[Task]:
    names = ("default", "three-users", "five-users", "weak-interference")
    scenarios = [*map(load_scenario, names), Scenario(**_ASYMMETRIC)]
    return [Task(scenario, user=None, seed=0) for scenario in scenarios]


def _deviator_tasks() -> list[Task]:
    asymmetric = Scenario(**_ASYMMETRIC)
    five_users = load_scenario("five-users")
    scenarios = [
        *map(load_scenario, _FIRST_PRESETS),
        asymmetric,
        asymmetric.replace(name="asymmetric-overshoot", power_levels=range(11)),
        five_users.replace(name="five-overshoot", power_levels=range(0, 11, 2)),
    ]
    return [Task(scenario, user=1, seed=0) for scenario in scenarios]


def track_tasks(track: str, suite: str = "v2") -> list[Task]:
    """With seed 0. `suite` matters only for a track that several have."""
    if track == "bits":
        return _ladder_tasks(suite) if suite in LADDER_VERSIONS else _second_bits_tasks()
    if track == "sharing":
        return _sharing_tasks(suite)
    if track == "self-play":
        return _self_play_tasks()
    return _deviator_tasks()
