import warnings

import numpy as np
import pettingzoo
import pytest
import supersuit

from oracles import ASYMMETRIC, symmetric
from specshare_env import SpecShareError, load_scenario, sharing_v0

with warnings.catch_warnings(action="ignore"):  # It imports PettingZoo's deprecated examples.
    from pettingzoo import test as conformance
    from pettingzoo.test.state_test import state_test

UNEVEN = load_scenario(ASYMMETRIC).replace(power_levels=[[0, 5], [0, 1, 2, 7]])
CASES = [{}, {"scenario": "five-users"}, {"scenario": UNEVEN}, {"rayleigh": True}]
CASES += [{"observation": "history", "window": 3, "clock": 2}]


@pytest.mark.filterwarnings("ignore:Observation is a single number")
@pytest.mark.filterwarnings("ignore:Observation numpy array is all zeros")
@pytest.mark.parametrize("kwargs", CASES)
def test_conformance(kwargs):
    if kwargs.get("scenario") is UNEVEN:
        warnings.filterwarnings("ignore", "Agents have different action space sizes")
    conformance.api_test(sharing_v0.env(**kwargs), num_cycles=300)
    conformance.parallel_api_test(sharing_v0.parallel_env(**kwargs), num_cycles=300)
    conformance.seed_test(lambda: sharing_v0.env(**kwargs))
    conformance.parallel_seed_test(lambda: sharing_v0.parallel_env(**kwargs))
    state_test(sharing_v0.env(**kwargs), sharing_v0.parallel_env(**kwargs))


def test_max_cycles():
    conformance.max_cycles_test(sharing_v0)
    for env in (sharing_v0.parallel_env(), sharing_v0.env()):
        env.max_cycles = 3
        assert env.unwrapped.max_cycles == 3


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo has had one since 1.27")
def test_the_registry():
    env = pettingzoo.make("parallel", "specshare/sharing-v0", scenario="three-users", max_cycles=7)
    assert (env.possible_agents, env.max_cycles) == (["su_0", "su_1", "su_2"], 7)
    assert isinstance(pettingzoo.make("aec", "specshare/sharing-v0"), pettingzoo.AECEnv)


def test_the_observation_can_be_stacked_and_normalised():
    env = sharing_v0.parallel_env("overshoot")
    env = supersuit.frame_stack_v1(supersuit.normalize_obs_v0(env, env_min=-1, env_max=1), 2)
    env.reset(seed=0)
    env.step({"su_0": 0, "su_1": 0})
    assert env.step({"su_0": 10, "su_1": 10})[0]["su_0"].tolist() == [-1, 1]


def test_an_episode_move_by_move():
    env = sharing_v0.parallel_env(symmetric(2, 2, power_levels=[0, 3, 9]), max_cycles=2)
    observations, infos = env.reset(seed=0, options={"unknown": 1})
    assert infos == {"su_0": {}, "su_1": {}}
    assert (observations["su_0"].tolist(), observations["su_0"].dtype) == ([0], np.float32)

    observations, rewards, terminated, truncated, infos = env.step({"su_0": 2, "su_1": np.array(1)})
    assert rewards == pytest.approx({"su_0": np.log2(1 + 9 / 7), "su_1": np.log2(1 + 3 / 19)})
    assert observations["su_1"] == [1]
    assert env.state() == pytest.approx([1, 1 / 3, 10 / 22, 1, 1])
    terminated["__all__"] = truncated["__all__"] = False  # As RLlib does.

    observations, rewards, terminated, truncated, infos = env.step({"su_0": 0, "su_1": 1})
    assert (observations["su_0"], rewards) == ([0], pytest.approx({"su_0": 0, "su_1": 2}))
    assert terminated == {"su_0": False, "su_1": False}
    assert truncated == {"su_0": True, "su_1": True}
    assert infos == {agent: {"TimeLimit.truncated": True} for agent in env.possible_agents}
    assert env.agents == []


def test_an_agent_learns_nothing_of_the_others_beyond_the_bit():
    """Whatever the others do, all that user 0 sees is one of two values."""
    env, rng, views = sharing_v0.parallel_env("three-users", None), np.random.default_rng(0), {}
    env.reset(seed=0)
    for others in rng.integers(5, size=(2000, 2)):
        observations, _, *rest = env.step({"su_0": 1, "su_1": others[0], "su_2": others[1]})
        view = repr([observations["su_0"].tobytes(), *(part["su_0"] for part in rest)])
        views.setdefault(view, set()).add(tuple(others))
    assert len(views) == 2
    assert all(len(causes) > 5 for causes in views.values())


def test_a_later_agent_in_the_aec_view_sees_nothing_of_an_earlier_move():
    views = set()
    for move in range(5):
        env = sharing_v0.env()
        env.reset(seed=0)
        env.step(move)
        views.add(repr(env.last()))
    assert len(views) == 1


def test_diagnostics_are_given_on_request():
    env = sharing_v0.parallel_env("overshoot", diagnostics=True)
    assert env.reset(seed=0)[1] == {"su_0": {}, "su_1": {}}
    info = env.step({"su_0": 3, "su_1": 7})[4]["su_0"]
    assert (list(info["power"]), info["load"], info["distress_probability"]) == ([3, 7], 10, 0.5)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"su_0": 5, "su_1": 0}, "action 5 of su_0 is out of range"),
        ({"su_0": 0, "su_1": -1}, "action -1 of su_1 is out of range"),
        ({"su_0": 0, "su_1": 10**30}, "su_1 is out of range"),
        ({"su_0": 1.0, "su_1": 0}, "su_0 must be a whole number"),
        ({"su_0": 1}, "su_1 is missing"),
        ({"su_0": 1, "su_1": 0, "su_2": 0}, "no agent 'su_2'"),
        ([1, 0], "dict of actions"),
    ],
)
def test_bad_actions_are_named_and_change_nothing(actions, message):
    env = sharing_v0.parallel_env(max_cycles=2)
    env.reset(seed=0)
    env.step({"su_0": 1, "su_1": 0})
    with pytest.raises(SpecShareError, match=message):
        env.step(actions)
    assert env.agents


@pytest.mark.parametrize(
    ("make", "moves"),
    [(sharing_v0.parallel_env, [{"su_0": 0, "su_1": 0}]), (sharing_v0.env, [0, 0, None, None])],
)
def test_a_step_outside_an_episode(make, moves):
    env = make(max_cycles=1)
    with pytest.raises(SpecShareError, match="not been reset"):
        env.step(moves[0])
    env.reset()
    for move in moves:
        env.step(move)
    with pytest.raises(SpecShareError, match="ended after 1 slots"):
        env.step(moves[0])


def test_the_aec_view_refuses_a_bad_action_at_once():
    env = sharing_v0.env()
    env.reset()
    with pytest.raises(SpecShareError, match="-1 of su_0 is out of range"):
        env.step(-1)
    assert env.agent_selection == "su_0"


def test_a_fresh_channel_each_episode_is_the_scenarios_own_draw():
    env = sharing_v0.parallel_env(ASYMMETRIC, rayleigh=True)
    env.reset(seed=3)
    drawn = load_scenario(ASYMMETRIC).rayleigh(np.random.default_rng(3))
    first = env.step({"su_0": 4, "su_1": 2})[1]
    assert list(first.values()) == pytest.approx(drawn.game.outcome([4, 2]).payoffs[:, 0])
    env.reset()
    assert env.step({"su_0": 4, "su_1": 2})[1] != first


def test_the_cache_of_profiles_is_bounded():
    env = sharing_v0.parallel_env(symmetric(100, 2, num_levels=32), max_cycles=None)
    env.reset(seed=0)
    for actions in np.random.default_rng(0).integers(32, size=(1500, 100)):
        env.step(dict(zip(env.agents, actions, strict=True)))
    assert len(env._channel._slots) < 700
