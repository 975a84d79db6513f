import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

from doors import jax_deviator, jax_game
from specshare_env import SpecShareError, load_scenario, sharing_v0

UNEVEN = load_scenario("default").replace(power_levels=[[9], [3, 6, 9]])
VIEW = {"observation": "history", "window": 2, "clock": 2, "last_action": True}
# After both send at 9, in the first slot: distress, no older bit, the clock, and the level.
FIRST = [1, 0, 0, 1, 0, 1, 0, 0]
SECOND = [1, 0, 0, 1, 0, 0, 0, 1]
START = [0, 0, 1, 0, 0, 0, 0, 0]


def test_each_user_of_the_game_sees_its_own_level():
    env = sharing_v0.parallel_env(UNEVEN, equal_spaces=True, **VIEW)
    assert [row.tolist() for row in env.reset(seed=0)[0].values()] == [START, START]
    seen = env.step({"su_0": 3, "su_1": 3})[0]  # The first user's top level is 1.
    assert [row.tolist() for row in seen.values()] == [FIRST, SECOND]
    parallel_api_test(env, 20)

    games = sharing_v0.vector_env(UNEVEN, 1, max_cycles=1, **VIEW)
    games.reset(seed=0)
    assert games.step(np.array([[1, 3]]))[0].tolist() == [[FIRST, SECOND]]
    assert games.step(np.array([[1, 3]]))[0].tolist() == [[START, START]]

    game = jax_game(UNEVEN, **VIEW)
    assert game.watcher.observe(game.watcher.start()).tolist() == START
    state, _ = game.step(game.watcher.start(), [1, 3], 0.5)
    assert [game.watcher.observe(state, player=user).tolist() for user in (0, 1)] == [FIRST, SECOND]


def test_a_deviator_sees_its_own_level():
    task = {"scenario": UNEVEN, "user": 1, "opponents": "top-power", **VIEW}
    env = gymnasium.make("SpecShare/Deviator-v0", **task)
    assert env.reset(seed=0)[0].tolist() == START
    assert env.step(3)[0].tolist() == SECOND
    assert env.reset()[0].tolist() == START
    check_env(env.unwrapped, skip_render_check=True)

    envs = gymnasium.make_vec("SpecShare/Deviator-v0", 2, **task)
    assert envs.reset(seed=0)[0].tolist() == [START, START]
    assert envs.step(np.array([3, 1]))[0].tolist() == [SECOND, FIRST]

    compiled = jax_deviator("SpecShare/Deviator-v0", **task)
    assert compiled.observe(compiled.reset()).tolist() == START
    assert compiled.observe(compiled.step(compiled.reset(), 3, np.zeros(1))[0]).tolist() == SECOND


def test_only_a_truth_value_will_do():
    with pytest.raises(SpecShareError, match="last_action must be True or False"):
        sharing_v0.parallel_env(last_action="no")
