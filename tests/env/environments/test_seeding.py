"""`np_random` decides an episode, with fading as without, in every form."""

from copy import deepcopy

import numpy as np
import pytest
from numpy.random import PCG64, Generator, Philox
from scipy import stats

from specshare_baselines import DeviatorEnv, DeviatorVectorEnv
from specshare_env import load_scenario, sharing_v0

FORMS = {
    "single": (lambda: DeviatorEnv("fading", opponents="top-power"), 4),
    "batch": (
        lambda: DeviatorVectorEnv("fading", opponents="top-power", num_envs=600),
        np.full(600, 4),
    ),
    "parallel": (lambda: sharing_v0.parallel_env("fading"), {"su_0": 4, "su_1": 4}),
    "vector": (lambda: sharing_v0.vector_env("fading", 2), np.full((2, 2), 4)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_generators_state_decides_the_fades(form):
    make, action = FORMS[form]

    def rewards(env):
        return repr([env.step(action)[1] for _ in range(3)])

    def reseeded(env, generator):
        copy = deepcopy(env)
        copy.np_random = generator
        return rewards(copy)

    env = make()
    env.reset(seed=0)
    rewards(env)
    state = env.np_random.bit_generator.state
    first = rewards(env)
    env.np_random.bit_generator.state = state
    assert rewards(env) == first != rewards(env)

    makers = (lambda: PCG64(1), lambda: PCG64(1).jumped(), lambda: Philox(key=1))
    episodes = [reseeded(env, Generator(make())) for make in makers * 2]
    assert episodes[:3] == episodes[3:]
    assert len(set(episodes)) == 3


@pytest.mark.parametrize("fading", [None, "rayleigh", 4, 2.5])
def test_the_scalar_forms_play_what_a_batch_of_one_plays(fading):
    scenario = load_scenario("three-users").replace(fading=fading)
    one, batch = sharing_v0.parallel_env(scenario), sharing_v0.vector_env(scenario)
    one.reset(seed=5), batch.reset(seed=5)
    for levels in np.random.default_rng(0).integers(5, size=(50, 3)):
        seen, rewards, *_ = one.step(dict(zip(one.agents, levels, strict=True)))
        all_seen, all_rewards, *_ = batch.step(levels[None])
        assert seen["su_0"] == all_seen[0, 0]
        assert list(rewards.values()) == pytest.approx(all_rewards[0], rel=1e-12)


@pytest.mark.parametrize(("copies", "slots"), [(1, 3000), (5000, 4)])
@pytest.mark.parametrize("shape", [1, 3, 4, 2.5])
def test_the_fades_are_gamma_and_tell_nothing_of_the_bit(shape, copies, slots):
    scenario = load_scenario({"gains": [[1, 2], [2, 1]], "fading": shape, "max_false_alarm": 0.4})
    games = sharing_v0.vector_env(scenario, copies, max_cycles=None)
    games.reset(seed=1)
    steps = [games.step(np.tile([4, 0], (copies, 1))) for _ in range(slots)]
    bits = np.concatenate([seen[:, 0, 0] for seen, *_ in steps])
    rewards = np.concatenate([step[1][:, 0] for step in steps])

    fades = (2**rewards - 1) / scenario.game.power_levels[0][4]
    assert stats.kstest(fades, stats.gamma(shape, scale=1 / shape).cdf).pvalue > 0.001
    assert stats.ks_2samp(fades[bits == 0], fades[bits == 1]).pvalue > 0.001
