"""Every name, argument, flag and id of the release. The list is frozen in tests/stored/."""

import importlib
import inspect
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import typer

from specshare_baselines import POLICIES
from specshare_env import PRESETS, Scenario, load_scenario, sharing_v0
from specshare_training._cli import app
from specshare_training._learners.registry import LEARNERS

STORED = Path(__file__).parent / "stored"
SURFACE = json.loads((STORED / "surface-1.json").read_text())


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_name_keeps_its_arguments_and_members(name):
    module, _, attribute = name.partition(":")
    thing, released = getattr(importlib.import_module(module), attribute), SURFACE["names"][name]
    assert all(hasattr(thing, member) for member in released.get("members", ()))
    if "arguments" in released:
        now, then = inspect.signature(thing).parameters, dict(released["arguments"])
        positional = [key for key, kind in then.items() if kind != "KEYWORD_ONLY"]
        assert list(now)[: len(positional)] == positional
        assert {key: now[key].kind.name for key in then} == then
        added = [p for key, p in now.items() if key not in then and "VAR" not in p.kind.name]
        assert [p.name for p in added if p.default is p.empty] == []


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_a_command_keeps_its_flags(command):
    now = typer.main.get_command(app).commands[command].params
    assert set(SURFACE["flags"][command]) <= {flag for option in now for flag in option.opts}


def test_ids_and_keys():
    assert set(SURFACE["presets"]) <= set(PRESETS)
    assert set(SURFACE["policies"]) <= set(POLICIES)
    assert set(SURFACE["keys"]) <= set(Scenario.model_fields)
    stock = ("ppo", "dqn", "recurrent-ppo", "independent-ppo", "shared-ppo", "shared-recurrent-ppo")
    assert set(stock) <= set(LEARNERS)
    assert gymnasium.make("specshare_env:SpecShare/Deviator-v0").action_space.n == 5


def test_a_scenario_file_of_format_one():
    expected = load_scenario("hidden-user").replace(name="scenario-1")
    assert load_scenario(STORED / "scenario-1.toml") == expected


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
