import jax
import numpy as np
import pytest
from scipy import stats

import oracles
from doors import jax_deviator, jax_game
from specshare_baselines import (
    DeviatorVectorEnv,
    audit,
    check,
    design,
    make_policy,
    negotiate,
    simulate,
    window_policy,
)
from specshare_env import Scenario, load_scenario, sharing_v0


@pytest.mark.parametrize(
    ("shape", "floors", "least"),
    [(0.5, 0.80089, 0.84542), (1, 0.58211, 0.71813), (4, 0.3885, 0.63044), (16, 0.34349, 0.6126)],
)
def test_the_floors_and_the_least_discount(shape, floors, least):
    theorem = check(load_scenario("default").replace(fading=shape))
    assert theorem.floors.sum() == pytest.approx(floors, abs=6e-6)
    assert theorem.min_discount == pytest.approx(least, abs=6e-6)


def test_the_index_policy_is_an_equilibrium_of_the_faded_game():
    assert audit("fading").nash_conv.high == 0
    assert design("fading").recommended == "index"
    assert simulate("fading", episodes=500).shares.sum() == pytest.approx(1)
    measured = negotiate("fading", 20_000).deviation_benefit
    assert measured == pytest.approx(check("fading").deviation_benefit, rel=0.03)


def test_a_designer_who_assumes_no_fading_fines_too_little():
    naive = load_scenario("fading").replace(assumed={"fading": "none"})
    assert np.array_equal(make_policy("index", naive).fines, make_policy("index", "default").fines)
    result = audit(naive)
    assert result.deviation_proof is False
    assert result.users[1].gain.low > 0.05


def half_and_half(scenario):
    return window_policy(scenario, 1, lambda user, seen: np.full((len(seen), 3), 1 / 3))


@pytest.mark.parametrize("policy", ["index", "punish-forgive:2", half_and_half])
def test_the_audit_agrees_with_a_search_of_all_histories(policy):
    """With two alike interferers, whose powers must not be merged by their sum."""
    gains = [[1, 3, 2], [2, 0.8, 2], [3, 3, 1.2]]
    scenario = Scenario(gains=gains, num_levels=3, discount=0.15, fading=0.7, min_share=0)
    made = make_policy(policy, scenario)
    found = audit(scenario, made).users[1]
    for bounds, obey in ((found.obey, True), (found.best, False)):
        searched = oracles.search_histories(scenario, made, 1, 6, obey)
        assert bounds.low - 2e-5 <= searched <= bounds.high + 1e-7


def test_realised_rewards_average_to_the_audits_value():
    envs = DeviatorVectorEnv("fading", 1, "punish-forgive:2", "schedule", num_envs=4000)
    seen, _ = envs.reset(seed=0)
    total = 0
    for slot in range(120):
        is_others_turn = seen[:, 1] == 1
        seen, rewards, *_ = envs.step(np.where(is_others_turn, 0, 4))
        total += 0.1 * 0.9**slot * rewards / envs.scenario.game.max_payoffs[1]
    exact = audit("fading", "punish-forgive:2").users[1].obey.middle
    assert total.mean() == pytest.approx(exact, abs=4 * total.std() / 4000**0.5)


@pytest.mark.parametrize("shape", [0.6, 2])
def test_the_jax_forms_pay_what_numpy_pays(shape):
    scenario = Scenario(gains=[[1, 3, 0], [1.5, 0.8, 2], [0.2, 4, 1.3]], fading=shape)
    keys = jax.random.split(jax.random.key(0), 2000)

    def in_jax(step):
        return np.asarray(jax.jit(jax.vmap(step))(keys)[1])

    game, games = jax_game(scenario), sharing_v0.vector_env(scenario, 2000)
    games.reset(seed=0)
    ours = in_jax(lambda key: game.step(game.watcher.start(), [4, 1, 2], *game.noise_from(key)))
    theirs = games.step(np.tile([4, 1, 2], (2000, 1)))[1]
    assert (stats.ks_2samp(ours, theirs).pvalue > 1e-4).all()

    env = jax_deviator(scenario, user=1, opponents="random" if shape == 2 else "top-power")
    envs = DeviatorVectorEnv(scenario, 1, env.opponents, num_envs=2000)
    envs.reset(seed=0)
    ours = in_jax(lambda key: env.step(env.reset(), 3, *env.noise_from(key)))
    assert stats.ks_2samp(ours, envs.step(np.full(2000, 3))[1]).pvalue > 1e-4
