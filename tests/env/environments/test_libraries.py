import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import vector

from specshare_env import SpecShareError, SpecShareWarning, load_scenario, sharing_v0

ID = "specshare_env:SpecShare/Deviator-v0"
UNEVEN = load_scenario("default").replace(power_levels=[[9], [3, 6, 9]])


def length(env):
    env.reset(seed=0)
    return next((n for n in range(1, 500) if np.any(env.step(env.action_space.sample())[3])), None)


@pytest.mark.parametrize(
    ("keywords", "slots"),
    [
        ({}, 200),
        ({"max_episode_steps": 300}, 300),
        ({"max_episode_steps": 30}, 30),
        ({"max_episode_steps": -1}, None),
        ({"max_cycles": 300}, 300),
        ({"max_cycles": None}, None),
        ({"max_cycles": None, "max_episode_steps": 300}, 300),
    ],
)
def test_an_episode_is_as_long_however_it_is_made(keywords, slots):
    env = gymnasium.make(ID, **keywords)
    batches = (gymnasium.make_vec(ID, 2, mode, **keywords) for mode in (None, "sync"))
    assert [length(one) for one in (env, gymnasium.make(env.spec), *batches)] == [slots] * 4
    assert env.spec.max_episode_steps == slots


@pytest.mark.parametrize("key", ["max_cycles", "max_episode_steps"])
def test_an_argument_goes_before_a_spec(key):
    spec, batched = gymnasium.make(ID).spec, gymnasium.make_vec(ID).spec
    again = [gymnasium.make(spec, **{key: 300}), gymnasium.make_vec(batched, **{key: 300})]
    again.append(gymnasium.make_vec(spec, 2, "sync", **{key: 300}))
    assert [length(env) for env in (*again, gymnasium.make(spec))] == [300, 300, 300, 200]
    assert again[0].spec.max_episode_steps == 300


def test_a_stored_spec_that_cuts_episodes_short_says_so():
    with pytest.warns(SpecShareWarning, match="max_episode_steps"):
        gymnasium.make(EnvSpec.from_json(gymnasium.make(ID).spec.to_json()), max_cycles=300)


@pytest.mark.parametrize("source", ["vehicles", "hidden-user"])
def test_a_spec_with_a_scenario_is_json(source):
    scenario = load_scenario(source).replace(discount=0.8)
    spec = EnvSpec.from_json(gymnasium.make(ID, scenario=scenario).spec.to_json())
    assert gymnasium.make(spec).unwrapped.scenario == scenario
    spec = EnvSpec.from_json(gymnasium.make_vec(ID, 3, scenario=scenario).spec.to_json())
    assert gymnasium.make_vec(spec).scenario == scenario


def test_equal_spaces_stop_at_each_users_top_level():
    env = sharing_v0.parallel_env(UNEVEN, equal_spaces=True, diagnostics=True)
    assert [env.action_space(agent).n for agent in env.possible_agents] == [4, 4]
    env.reset(seed=0)
    _, rewards, *_, infos = env.step({"su_0": 3, "su_1": 2})
    assert infos["su_0"]["power"].tolist() == [9, 6]
    with pytest.raises(SpecShareError, match="from 0 to 3"):
        env.step({"su_0": 4, "su_1": 0})
    games = sharing_v0.vector_env(UNEVEN, equal_spaces=True)
    games.reset(seed=0)
    assert games.step([[3, 2]])[1][0] == pytest.approx(list(rewards.values()))


def test_a_batch_gives_each_copy_its_own_frame():
    envs = gymnasium.make_vec(ID, 18, render_mode="ansi")
    envs.reset(seed=0)
    envs.step(np.arange(18) % 5)
    frames = envs.render()
    assert (len(frames), len({*frames[:5]}), frames[17]) == (18, 5, "")


def test_episode_statistics_need_one_reward_a_copy():
    games = vector.RecordEpisodeStatistics(sharing_v0.vector_env("default", 4, max_cycles=3))
    games.reset(seed=0)
    with pytest.raises(ValueError, match="broadcast"):
        games.step(np.ones((4, 2), dtype=int))
    summed = vector.TransformReward(games.env, lambda rewards: rewards.sum(axis=1))
    games = vector.RecordEpisodeStatistics(summed)
    games.reset(seed=0)
    infos = [games.step(np.tile([4, 0], (4, 1)))[-1] for _ in range(3)][-1]
    assert infos["episode"]["r"] == pytest.approx([3 * 3.405276] * 4)
