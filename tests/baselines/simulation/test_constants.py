import itertools

import numpy as np
import pytest

import oracles
from specshare_baselines import DeviatorVectorEnv, make_policy
from specshare_baselines._policies.finite import tables_of
from specshare_baselines._task_environments.clocks import best_blind_plan
from specshare_baselines._task_environments.turns import task_turns
from specshare_env import load_scenario
from specshare_env._arguments.resolving import resolve_matchup
from specshare_training import evaluate

STRICT = load_scenario("overshoot").replace(margin=0.5, power_levels=[3, 6, 9, 10])


def always(level):
    return lambda seen: np.full(len(seen), level)


def sampled_shares(scenario, user, opponents, levels, episodes=4000):
    """Of an open-loop policy, from the environment's own rewards."""
    envs = DeviatorVectorEnv(scenario, user, opponents, num_envs=episodes, max_cycles=None)
    envs.reset(seed=0)
    discount = scenario.discount
    rewards = [envs.step(np.full(episodes, level))[1] for level in levels]
    weights = (1 - discount) * discount ** np.arange(len(rewards))
    return weights @ rewards / scenario.game.max_payoffs[user]


@pytest.mark.parametrize("scenario", [STRICT, "impatient", "unfair-target", "fading"])
def test_against_the_index_policy_it_is_the_best_of_all_levels(scenario):
    scenario = load_scenario(scenario)
    found = evaluate(always(0), scenario, 1, episodes=2000)
    by_level = [
        sampled_shares(scenario, 1, "index", [level] * 150)
        for level in range(scenario.game.num_levels[1])
    ]
    best = max(by_level, key=np.mean)
    error = 4 * best.std() / len(best) ** 0.5 + found.constant_gain_interval.width + 1e-3
    assert found.obey + found.constant_gain == pytest.approx(best.mean(), abs=error)
    assert not found.beats_constant


@pytest.mark.parametrize("opponents", ["punish-forgive:2", "quiet-turns:3"])
def test_against_finite_opponents_it_is_exact(opponents):
    scenario = load_scenario("three-users")
    tables = tables_of(make_policy(opponents, scenario))
    size, discount = len(tables["plays"]), scenario.discount
    values = []
    for level in range(5):
        system, shares = np.eye(size), np.zeros(size)
        for state, play in enumerate(tables["plays"]):
            shares[state], distress = oracles.facing(scenario, play, 1, level)
            quiet, loud = tables["successors"][state]
            system[state, quiet] -= discount * (1 - distress)
            system[state, loud] -= discount * distress
        values.append(np.linalg.solve(system, (1 - discount) * shares)[0])

    found = evaluate(always(0), scenario, 1, opponents=opponents, episodes=16)
    assert found.obey + found.constant_gain == pytest.approx(max(values), abs=1e-8)
    assert found.constant_level == np.argmax(values)


def test_the_blind_plan_earns_what_it_claims_and_no_short_period_earns_more():
    scenario, opponents = load_scenario("default"), "punish-forgive:2"
    plan = best_blind_plan(task_turns(resolve_matchup(scenario, 1, opponents)))
    assert sampled_shares(scenario, 1, opponents, plan.levels).mean() == pytest.approx(
        plan.value, abs=0.005
    )
    for period in itertools.product([0, 4], repeat=4):
        periodic = sampled_shares(scenario, 1, opponents, period * 16, 1000)
        assert periodic.mean() < plan.value + 0.01
