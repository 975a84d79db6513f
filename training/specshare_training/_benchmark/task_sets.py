"""The tasks of each released track. They never change."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from specshare_env import Scenario, load_scenario
from specshare_env._tasks.single_agent import ladder_names, ladder_task
from specshare_env._tasks.specs import GameSpec, Matchup, ObservationSpec

_SCHEDULE = ObservationSpec(observation="schedule")
_DEVIATOR_PRESETS = (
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


def deviator_tasks() -> list[Matchup]:
    asymmetric = Scenario(**_ASYMMETRIC)
    five_users = load_scenario("five-users")
    scenarios = [
        *map(load_scenario, _DEVIATOR_PRESETS),
        asymmetric,
        asymmetric.replace(name="asymmetric-overshoot", power_levels=range(11)),
        five_users.replace(name="five-overshoot", power_levels=range(0, 11, 2)),
    ]
    return [Matchup(scenario=one, view=_SCHEDULE, user=1, opponents="index") for one in scenarios]


def self_play_tasks() -> list[GameSpec]:
    names = ("default", "three-users", "five-users", "weak-interference")
    scenarios = [*map(load_scenario, names), Scenario(**_ASYMMETRIC)]
    return [GameSpec(scenario=scenario, view=_SCHEDULE) for scenario in scenarios]


def preset_bits_tasks() -> list[Matchup]:
    tasks = []
    for name, base, changes, opponents in _BITS:
        scenario = load_scenario(base).replace(name=name, **changes)
        tasks.append(Matchup(scenario=scenario, user=1, opponents=opponents))
    return tasks


def single_agent_tasks(version: str) -> list[Matchup]:
    """The tasks whose ids end in `version`."""
    return [ladder_task(name).bare for name in ladder_names(version)]


def clocked_tasks(names: Sequence[str], **view: Any) -> list[GameSpec]:
    """Tasks for all users, who observe `view` and a clock with one slot for each user."""
    return [
        GameSpec(scenario=scenario, view=ObservationSpec(clock=scenario.num_users, **view))
        for scenario in map(load_scenario, names)
    ]
