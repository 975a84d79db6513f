"""The benchmark suites. A change to a suite's tasks or scores needs a new id."""

from typing import Any

import numpy as np

from specshare_baselines.internal import ladder_task
from specshare_env import Scenario, load_scenario
from specshare_env.internal import LADDER
from specshare_training._jobs.job import TRACKS, Task

SUITE_IDS = {suite: f"specshare-suite-{suite}" for suite in TRACKS}
_RIVALS = ("index", "punish-forgive", "grim-trigger", "stationary", "round-robin", "top-power")
REFERENCES = {
    "deviator": ("best-response", "index", "top-power", "random"),
    "self-play": (*_RIVALS, "random"),
    "bits": ("best-response", "obey", "top-power"),
    "sharing": ("index", "punish-forgive", "round-robin", "top-power"),
}
_FIRST_PRESETS = (
    *("default", "three-users", "five-users", "overshoot", "impatient"),
    *("weak-interference", "unfair-target", "hidden-user"),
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


def track_tasks(track: str, suite: str = "v2") -> list[Task]:
    """With seed 0. `suite` matters only for a track that several have."""
    if track == "bits" and suite == "v3":
        ladder = map(ladder_task, LADDER.values())
        return [Task(one, user, 0, others, "signal", suite="v3") for one, user, others in ladder]
    if track == "bits":
        tasks = []
        for name, base, changes, opponents in _BITS:
            scenario = load_scenario(base).replace(name=name, **changes)
            tasks.append(Task(scenario, 1, 0, opponents, "signal", suite="v2"))
        return tasks
    if track == "sharing":
        names = ("default", "impatient", "overshoot", "three-users", "five-users")
        view: dict[str, Any] = {"observation": "history", "window": 3} if suite == "v3" else {}
        presets = map(load_scenario, names)
        return [Task(s, None, 0, suite=suite, clock=s.num_users, **view) for s in presets]
    asymmetric = Scenario(**_ASYMMETRIC)
    if track == "self-play":
        presets = map(load_scenario, ("default", "three-users", "five-users", "weak-interference"))
        return [Task(scenario, None, 0) for scenario in (*presets, asymmetric)]
    failing = [
        asymmetric.replace(name="asymmetric-overshoot", power_levels=range(11)),
        load_scenario("five-users").replace(name="five-overshoot", power_levels=range(0, 11, 2)),
    ]
    presets = map(load_scenario, _FIRST_PRESETS)
    return [Task(scenario, 1, 0) for scenario in (*presets, asymmetric, *failing)]
