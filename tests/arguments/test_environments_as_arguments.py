"""Every kind of environment, given to every function that takes one.

Each brings all that it is, or the call says what it dropped.
"""

import contextlib
import warnings

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium import wrappers
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import specshare_baselines as baselines
import specshare_training as training
from doors import jax_deviator
from specshare_env import Game, SpecShareError, SpecShareWarning, load_scenario, sharing_v0
from specshare_training.sb3 import DeviatorVecEnv, SharedPolicyVecEnv

GAME = load_scenario({"gains": [[1, 3], [2.5, 0.8]], "discount": 0.5})
VIEW = {"observation": "history", "window": 3, "clock": 2}
ONE = {"user": 1, "opponents": "top-power", **VIEW}
ANY = "SpecShare/Deviator-v0"
LADDER = "SpecShare/ForgiveEasy-v1"
SLOTS = 7


def single():
    return gymnasium.make(ANY, scenario=GAME, max_cycles=SLOTS, **ONE)


def parallel(**more):
    return sharing_v0.parallel_env(GAME, SLOTS, **VIEW, **more)


DEVIATORS = {
    "single": single,
    "time limit": lambda: wrappers.TimeLimit(baselines.DeviatorEnv(GAME, **ONE), SLOTS),
    "statistics": lambda: wrappers.RecordEpisodeStatistics(single()),
    "batch": lambda: gymnasium.make_vec(ANY, 2, scenario=GAME, max_cycles=SLOTS, **ONE),
    "list": lambda: gymnasium.vector.SyncVectorEnv([single] * 2),
    "sb3": lambda: VecMonitor(DeviatorVecEnv(GAME, 2, max_cycles=SLOTS, **ONE)),
    "sb3's list": lambda: make_vec_env(single, 2),
    "a task's": lambda: training.Task(GAME, seed=0, **ONE).make_env(2, max_cycles=SLOTS),
}
GAMES = {
    "parallel": parallel,
    "aec": lambda: sharing_v0.env(GAME, SLOTS, **VIEW),
    "vector": lambda: sharing_v0.vector_env(GAME, 2, SLOTS, **VIEW),
    "shared": lambda: SharedPolicyVecEnv(GAME, 2, max_cycles=SLOTS, **VIEW),
    "supersuit": lambda: supersuit.pettingzoo_env_to_vec_env_v1(parallel()),
}
# By the word that the call must say.
CHANGED = {
    "rayleigh": lambda: parallel(rayleigh=True),
    "TransformReward": lambda: wrappers.TransformReward(single(), abs),
    "TransformObservation": lambda: wrappers.TransformObservation(single(), abs, None),
    "VecNormalize": lambda: VecNormalize(DEVIATORS["sb3"]()),
    "differ": lambda: gymnasium.vector.SyncVectorEnv(
        [single, lambda: baselines.DeviatorEnv(GAME, **ONE | {"user": 0})]
    ),
}
ROLES = {"user": 1, "opponents": "top-power"}
JAMMED = GAME.game.outcome([4, 4]).payoffs[1, 0]


def in_numpy(env):
    """Its observation's size, its length, and user 1's reward when all send at the top."""
    space = getattr(env, "single_observation_space", env.observation_space)
    env.reset(seed=0)
    reward = env.step(np.full(env.action_space.shape, 4))[1]
    return space.shape[-1], env.max_cycles, np.ravel(reward)[-1]


def in_jax(env):
    _, reward = env.step(env.reset(), 4, np.ones(1))
    return env.watcher.space.shape[0], env.watcher.max_cycles, float(reward)


def in_pettingzoo(env):
    seen, _ = env.reset(seed=0)
    return len(seen["su_1"]), env.max_cycles, env.step({"su_0": 4, "su_1": 4})[1]["su_1"]


def evaluated(env, roles):
    sizes = set()
    top = lambda seen: sizes.add(seen.shape[1]) or [4] * len(seen)  # noqa: E731
    found = training.evaluate(top, env, episodes=4, **roles)
    return *sizes, SLOTS, (found.obey + found.gain) * GAME.game.max_payoffs[1]


def through_a_task(env, roles):
    task = training.Task(env, 1, 0, roles.get("opponents", "top-power"))
    return in_numpy(task.make_env(2, max_cycles=SLOTS))


def share(value):
    return 5, SLOTS, value * GAME.game.max_payoffs[1]


def policy(roles):
    return [roles["opponents"]] if roles else []


CALLS = {
    "DeviatorEnv": lambda env, roles: in_numpy(baselines.DeviatorEnv(env, **roles)),
    "DeviatorVectorEnv": lambda env, roles: in_numpy(baselines.DeviatorVectorEnv(env, **roles)),
    "DeviatorVecEnv": lambda env, roles: in_numpy(DeviatorVecEnv(env, 2, **roles).env),
    "gymnax_env": lambda env, roles: in_jax(jax_deviator(env, **roles)),
    "parallel_env": lambda env, _: in_pettingzoo(sharing_v0.parallel_env(env)),
    "vector_env": lambda env, _: in_numpy(sharing_v0.vector_env(env, 2)),
    "SharedPolicyVecEnv": lambda env, _: in_numpy(SharedPolicyVecEnv(env, 2).env),
    "evaluate": evaluated,
    "Task": through_a_task,
    "audit": lambda env, roles: share(baselines.audit(env, *policy(roles)).users[1].obey.low),
    "score": lambda env, roles: share(training.score(env, *policy(roles), episodes=4).shares[1]),
    "simulate": lambda env, roles: share(
        baselines.simulate(env, *policy(roles), episodes=4).shares[1]
    ),
    "best_response": lambda env, roles: share(
        baselines.audit(GAME, baselines.best_response(env, *roles.values())).users[1].obey.low
    ),
    "PolicyAgent": lambda env, roles: share(
        JAMMED / GAME.game.max_payoffs[1] * baselines.PolicyAgent(env, *roles.values()).act([0]) / 4
    ),
}
OF_THE_SCENARIO = {
    "load_scenario": lambda env: load_scenario(env) == GAME,
    "Game": lambda env: Game(env).max_payoffs[1] == GAME.game.max_payoffs[1],
    "check": lambda env: baselines.check(env).floors[0] == baselines.check(GAME).floors[0],
    "make_policy": lambda env: baselines.make_policy("index", env).discount == 0.5,
    "negotiate": lambda env: baselines.negotiate(env, 10).pilot_slots > 0,
}


@pytest.mark.parametrize("kind", [*DEVIATORS, *GAMES])
def test_an_environment_brings_all_that_it_is(kind):
    env = (DEVIATORS | GAMES)[kind]()
    roles = ROLES if kind in GAMES else {}
    found = {name: call(env, roles) for name, call in CALLS.items()}
    assert found == dict.fromkeys(CALLS, pytest.approx((3 + 2, SLOTS, JAMMED), rel=1e-5))
    assert all(call(env) for call in OF_THE_SCENARIO.values())


@pytest.mark.parametrize("word", CHANGED)
def test_or_the_call_says_what_it_dropped(word):
    env = CHANGED[word]()
    roles = ROLES if word == "rayleigh" else {}
    draws_channels = ("parallel_env", "vector_env", "SharedPolicyVecEnv")
    for name, call in CALLS.items():
        if word == "rayleigh" and name in draws_channels:
            assert call(env, roles)[2] != pytest.approx(JAMMED)
            continue
        with pytest.warns(SpecShareWarning, match=word):
            call(env, roles)
    for call in OF_THE_SCENARIO.values():
        with pytest.warns(SpecShareWarning, match=word):
            call(env)


def test_an_agent_is_not_scored_on_other_observations_than_its_wrappers_give():
    stacked = wrappers.FrameStackObservation(single(), 4)
    with pytest.raises(SpecShareError, match="FrameStackObservation changes the observations"):
        training.evaluate(lambda seen: [0] * len(seen), stacked)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec, DeviatorVecEnv])
def test_a_task_of_the_ladder_keeps_its_length_and_score(make):
    task = make(LADDER)
    envs = DeviatorVecEnv(task, 2)
    envs.reset()
    infos = [envs.step(np.zeros(2, int))[3][0] for _ in range(100)]
    assert ["score" in info for info in infos] == [False] * 99 + [True]

    compiled = jax_deviator(task)
    assert compiled.watcher.max_cycles == 100
    assert set(compiled.info(compiled.reset(), is_last=False)) == {"regret", "score"}


def test_copies_in_other_processes_are_refused_by_that_cause():
    with warnings.catch_warnings(action="ignore"):
        envs = gymnasium.vector.AsyncVectorEnv([single])
    with contextlib.closing(envs), pytest.raises(SpecShareError, match="in other processes"):
        baselines.check(envs)


@pytest.mark.parametrize("name", ["ForgiveEasy-v1", "ForgiveEasy-v0", "ForgiveEasy"])
def test_a_tasks_short_name_stands_for_its_id(name):
    assert baselines.DeviatorEnv(name).user == 1
    assert load_scenario(name).name == name.removesuffix("-v0")


def test_a_scenarios_game_is_a_game():
    assert isinstance(GAME.game, Game)
    assert not isinstance(GAME, Game)
