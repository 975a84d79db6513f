import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common import env_checker

from specshare_baselines import DeviatorVectorEnv
from specshare_env import SpecShareError

ID = "specshare_env:SpecShare/Deviator-v0"


@pytest.mark.parametrize("observation", ["signal", "history", "schedule"])
@pytest.mark.parametrize("opponents", ["index", "punish-forgive", "random"])
def test_both_checkers_pass(observation, opponents):
    env = gymnasium.make(
        ID, scenario="overshoot", user=1, opponents=opponents, observation=observation
    )
    check_env(env.unwrapped, skip_render_check=opponents != "index")
    env_checker.check_env(env)


def test_the_observations_by_hand():
    def seen(observation):
        env = gymnasium.make(ID, user=1, observation=observation, window=3, scenario="overshoot")
        first = env.reset(seed=0)[0]
        return [first.tolist(), *(env.step(action)[0].tolist() for action in (10, 10, 0, 0))]

    # An intrusion raises distress, which keeps user 0's promise; then user 1 has its turn.
    assert seen("signal")[:2] == [[0], [1]]
    assert seen("history")[:2] == [[0, 0, 0], [1, 0, 0]]
    assert seen("history")[4][:2] == [-1, -1]
    fine = 0.183644 / (1 - 0.000783)
    promise = 0.5 / 0.9 + (1 / 0.9 - 1) * fine * (0.000783 - 1)
    assert seen("schedule")[0] == [0, 1, 0, 0.5, 0.5]
    assert seen("schedule")[1] == pytest.approx([1, 0, 1, 1 - promise, promise], abs=1e-6)


@pytest.mark.parametrize("make", [gymnasium.make, lambda id_: gymnasium.make_vec(id_, 1)])
def test_successive_calls_share_no_objects(make):
    env = make(ID)
    calls = [env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(2))]
    for earlier, later in ((0, 1), (1, 2)):
        assert not np.shares_memory(calls[earlier][0], calls[later][0])
        assert calls[earlier][-1] is not calls[later][-1]


def test_make_vec_is_native_and_declares_its_mode():
    envs = gymnasium.make_vec(ID, num_envs=8, max_episode_steps=3)
    assert isinstance(envs, DeviatorVectorEnv)
    assert (envs.metadata["autoreset_mode"], envs.max_cycles) == (AutoresetMode.NEXT_STEP, 3)
    assert envs.reset(seed=list(range(8)))[0] in envs.observation_space


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_autoreset_is_as_gymnasiums_own(mode):
    task = {"max_cycles": 3, "observation": "history"}
    ours = gymnasium.make_vec(ID, 1, autoreset_mode=mode, **task)
    theirs = gymnasium.make_vec(ID, 1, "sync", vector_kwargs={"autoreset_mode": mode}, **task)
    assert np.array_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for action in np.random.default_rng(0).integers(5, size=(14, 1)):
        *mine, my_info = ours.step(action)
        *expected, info = theirs.step(action)
        np.testing.assert_equal(mine, expected)
        assert my_info.keys() == info.keys()
        if info:
            assert np.array_equal(my_info["final_obs"][0], info["final_obs"][0])


def test_misuse_of_a_single_environment():
    env = gymnasium.make(ID, max_cycles=1).unwrapped
    with pytest.raises(SpecShareError, match="not been reset"):
        env.step(0)
    env.reset()
    for action, message in ((5, "out of range"), (-1, "out of range"), (0.5, "whole number")):
        with pytest.raises(SpecShareError, match=message):
            env.step(action)
    assert env.step(0)[2:4] == (False, True)
    with pytest.raises(SpecShareError, match="ended"):
        env.step(0)


def test_misuse_of_a_batch():
    envs = gymnasium.make_vec(ID, 2, user=1)
    with pytest.raises(SpecShareError, match="not been reset"):
        envs.step([0, 0])
    envs.reset()
    for actions, message in (
        ([0, 5], "user 1 the level 5"),
        (np.array([-1, 0], np.int8), "the level -1"),
        ([0.0, 1.0], "whole numbers"),
        ([0], r"shape \(2,\)"),
    ):
        with pytest.raises(SpecShareError, match=message):
            envs.step(actions)
    with pytest.raises(SpecShareError, match="one clock"):
        envs.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        ({"user": 2}, "from 0 to 1"),
        ({"user": -1}, "from 0 to 1"),
        ({"observation": "histroy"}, "Did you mean 'history'"),
        ({"max_cycles": 0}, "max_cycles"),
    ],
)
def test_bad_arguments(kwargs, message):
    with pytest.raises(SpecShareError, match=message):
        gymnasium.make(ID, **kwargs)
