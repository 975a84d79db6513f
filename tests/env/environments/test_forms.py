"""What all forms of the environment have in common."""

import copy
import pickle

import numpy as np
import pytest

from oracles import ASYMMETRIC, random_scenario
from specshare_baselines import DeviatorEnv, DeviatorVectorEnv, PolicyAgent
from specshare_env import load_scenario, sharing_v0


class Replay:
    """Stands in for a generator, with noise that the test chose."""

    def __init__(self, rows):
        self.rows = iter(rows)

    def random(self, size=None):
        return next(self.rows)


@pytest.mark.parametrize("opponents", ["index", "punish-forgive:2"])
@pytest.mark.parametrize("scenario", ["overshoot", ASYMMETRIC, random_scenario(2, 10)])
def test_all_forms_agree_across_episode_boundaries(scenario, opponents):
    scenario, rng = load_scenario(scenario), np.random.default_rng(0)
    copies, slots, users = 150, 40, scenario.num_users
    noise = rng.random((3 * slots, copies))
    actions = rng.integers(scenario.game.num_levels[1], size=noise.shape)
    actions *= rng.random(noise.shape) < 0.3
    task = {"user": 1, "opponents": opponents, "observation": "schedule", "max_cycles": slots}
    batch = DeviatorVectorEnv(scenario, num_envs=copies, autoreset_mode="same-step", **task)
    single, zoo = DeviatorEnv(scenario, **task), sharing_v0.parallel_env(scenario, slots)
    full = sharing_v0.vector_env(scenario, 1, slots, autoreset_mode="same-step")
    batch.np_random = Replay(noise)
    for env in (single, zoo, full):
        env.np_random = Replay(noise[:, 5].tolist())
    agents = {
        name: PolicyAgent(scenario, i, opponents) for i, name in enumerate(zoo.possible_agents)
    }

    seen = batch.reset()[0]
    full.reset()
    for slot, own in enumerate(actions):
        if slot % slots == 0:
            assert np.array_equal(single.reset()[0], seen[5])
            bits, _ = zoo.reset()
            for agent in agents.values():
                agent.reset()
        profile = {name: agent.act(bits[name]) for name, agent in agents.items()} | {"su_1": own[5]}
        seen, rewards, _, truncated, info = batch.step(own)
        observation, reward, _, ended, _ = single.step(own[5])
        bits, payoffs, _, cut, _ = zoo.step(profile)
        all_bits, all_payoffs, _, all_cut, all_info = full.step([list(profile.values())])

        assert np.array_equal(observation, info.get("final_obs", seen)[5])
        assert (
            observation[0]
            == bits["su_0"][0]
            == all_info.get("final_obs", all_bits)[0, users - 1, 0]
        )
        assert [rewards[5], payoffs["su_1"]] == pytest.approx([reward] * 2, rel=1e-14)
        assert all_payoffs[0] == pytest.approx(list(payoffs.values()), rel=1e-14)
        assert truncated[5] == ended == cut["su_0"] == all_cut[0] == ((slot + 1) % slots == 0)


def test_each_copy_of_a_batch_gets_its_own_fading():
    envs = sharing_v0.vector_env("default", 4000, 1, rayleigh=True, autoreset_mode="same-step")
    envs.reset(seed=0)
    first, second = (envs.step(np.tile([1, 0], (4000, 1)))[1][:, 0] for _ in range(2))
    rng = np.random.default_rng(1)
    power = np.minimum(10, 9.594738 / rng.exponential(size=10**5)) / 4
    expected = np.log2(1 + power * rng.exponential(size=10**5)).mean()
    assert first.mean() == pytest.approx(expected, rel=0.03)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05


# Each form, with one slot at a load where distress is a coin's toss.
def _aec_slot(env):
    env.step(10)
    env.step(0)
    return env.observe("su_0")


GAME = {"scenario": "overshoot", "max_cycles": None, "render_mode": "ansi"}
FORMS = {
    "parallel": (sharing_v0.parallel_env, lambda env: env.step({"su_0": 10, "su_1": 0})[0]["su_0"]),
    "aec": (sharing_v0.env, _aec_slot),
    "vector": (sharing_v0.vector_env, lambda env: env.step([[10, 0]])[0]),
    "deviator": (DeviatorEnv, lambda env: env.step(10)[0]),
    "deviators": (DeviatorVectorEnv, lambda env: env.step([10])[0]),
}
COPIES = [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))]


def bits(env, step):
    return [np.ravel(step(env))[0] for _ in range(80)]


@pytest.mark.parametrize("duplicate", COPIES)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", [0, None])
def test_a_copy_in_mid_episode_goes_on_alike(form, duplicate, seed):
    make, step = FORMS[form]
    env = make(**GAME)
    env.reset(seed=seed)
    bits(env, step)
    twin = duplicate(env)
    assert bits(twin, step) == bits(env, step)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("used", [False, True])
def test_unseeded_copies_differ(form, used):
    make, step = FORMS[form]
    env = make(**GAME)
    if used:
        env.reset()
    twins = [duplicate(env) for duplicate in COPIES]
    for twin in twins:
        twin.reset()
    assert bits(twins[0], step) != bits(twins[1], step)


@pytest.mark.parametrize("form", FORMS)
def test_seed_zero_replays_several_episodes(form):
    make, step = FORMS[form]
    env = make(**GAME)

    def episodes():
        return [(env.reset(seed=seed), bits(env, step))[1] for seed in (0, None, None)]

    first = episodes()
    assert episodes() == first
    assert first[0] != first[1] != first[2]
