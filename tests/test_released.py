"""Every name, argument, flag and id of each release. The lists are frozen in tests/stored/."""

import importlib
import inspect
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from doors import COMMANDS, make_settings, track_tasks
from specshare_baselines import POLICIES
from specshare_env import PRESETS, Scenario, load_scenario, sharing_v0
from specshare_training import generate_tasks
from specshare_training._basics.storage import plain

STORED = Path(__file__).parent / "stored"
RELEASES = [json.loads(path.read_text()) for path in sorted(STORED.glob("surface-*.json"))]
NAMES, FLAGS = (
    [item for one in RELEASES for item in one[key].items()] for key in ("names", "flags")
)


@pytest.mark.parametrize(("name", "released"), NAMES, ids=[name for name, _ in NAMES])
def test_a_name_keeps_its_arguments_and_members(name, released):
    module, _, attribute = name.partition(":")
    thing = getattr(importlib.import_module(module), attribute)
    assert all(hasattr(thing, member) for member in released.get("members", ()))
    if "arguments" in released:
        now, then = inspect.signature(thing).parameters, dict(released["arguments"])
        positional = [key for key, kind in then.items() if "POSITIONAL" in kind]
        assert list(now)[: len(positional)] == positional
        assert {key: now[key].kind.name for key in then} == then
        for key, default in released.get("defaults", {}).items():
            # test_arguments.py checks the values that the marker stands for.
            assert repr(now[key].default) in (default, "NOT_PASSED")
        added = [p for key, p in now.items() if key not in then and "VAR" not in p.kind.name]
        assert [p.name for p in added if p.default is p.empty] == []


@pytest.mark.parametrize(("command", "flags"), FLAGS)
def test_a_command_keeps_its_flags(command, flags):
    now = COMMANDS[command].params
    assert set(flags) <= {flag for option in now for flag in option.opts}


@pytest.mark.parametrize("release", RELEASES)
def test_ids_and_keys(release):
    assert set(release["presets"]) <= set(PRESETS)
    assert set(release["policies"]) <= set(POLICIES)
    assert set(release["keys"]) <= set(Scenario.model_fields)
    for name, defaults in release.get("learners", {}).items():
        now = plain(make_settings(load_scenario("default"), name))
        assert now == {"last_action": False} | defaults
    assert gymnasium.make("specshare_env:SpecShare/Deviator-v0").action_space.n == 5


def test_a_scenario_file_of_format_one():
    expected = load_scenario("hidden-user").replace(name="scenario-1")
    assert load_scenario(STORED / "scenario-1.toml") == expected


def test_the_released_suites_and_seeds_give_the_tasks_that_they_gave():
    then = json.loads((STORED / "suites-3.json").read_text())
    now = {
        "v1": [*track_tasks("deviator", "v1"), *track_tasks("self-play", "v1")],
        "v2 bits": track_tasks("bits", "v2"),
        "v3 bits": track_tasks("bits", "v3"),
        "v3 sharing": track_tasks("sharing", "v3"),
        "v2 generated": generate_tasks(3, 1),
        "v3 generated": generate_tasks(2, 1, suite="v3"),
    }
    for key, tasks in now.items():
        for task in tasks:
            assert task.scenario == load_scenario(then[key][task.scenario.name])
        assert "generated" in key or {task.scenario.name for task in tasks} == set(then[key])


def episodes():
    actions = np.random.default_rng(0).integers(5, size=(40, 2, 5))
    found = {}
    for name, keys in {
        "five users": {"scenario": "five-users", "rayleigh": True},
        "laplace": {"scenario": {"gains": [[1, 3], [1.5, 0.8]], "error_distribution": "laplace"}},
    }.items():
        games = sharing_v0.vector_env(num_envs=2, max_cycles=15, **keys)
        games.reset(seed=3)
        steps = [games.step(slot[:, : games.scenario.num_users])[:2] for slot in actions]
        found[name] = [[float(seen.sum()), float(rewards.sum())] for seen, rewards in steps]
    for name in ("default", "three-users"):
        env = gymnasium.make("SpecShare/Deviator-v0", scenario=name, observation="schedule")
        env.reset(seed=3)
        steps = [env.step(level)[:2] for level in actions[:, 0, 0]]
        found[name] = [[float(seen @ np.arange(len(seen))), reward] for seen, reward in steps]
    return found


def test_seeded_episodes_are_those_of_the_first_release():
    then = json.loads((STORED / "episodes-1.json").read_text())
    for name, steps in episodes().items():
        assert np.array(steps) == pytest.approx(np.array(then[name]), rel=1e-6)
