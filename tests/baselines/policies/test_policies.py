"""The rivals, and the contract that every policy keeps."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles import ASYMMETRIC, profiles, scenarios, slot
from specshare_baselines import (
    POLICIES,
    FinitePolicy,
    PolicyAgent,
    audit,
    make_policy,
    simulate,
    window_policy,
)
from specshare_baselines._policies.punishment import best_punishment
from specshare_env import SpecShareError, load_scenario, sharing_v0


def played(name, bits, scenario="default"):
    agents = [PolicyAgent(scenario, user, name) for user in range(2)]
    return ["".join(str(agent.act([bit])) for agent in agents) for bit in [0, *bits]]


def test_episodes_move_by_move():
    bits = [0, 1, 1, 1, 0, 0]
    assert played("punish-forgive:2", bits) == ["40", "04", "44", "44", "40", "04", "40"]
    assert played("grim-trigger", bits) == ["40", "04", "44", "44", "44", "44", "44"]
    assert played("round-robin", bits) == ["40", "04", "40", "04", "40", "04", "40"]
    assert set(played("stationary", bits)) == {"22"}
    assert set(played("top-power", bits)) == {"44"}


@pytest.mark.parametrize("name", POLICIES)
def test_each_policy_works_everywhere(name):
    result, simulated = audit(ASYMMETRIC, name), simulate(ASYMMETRIC, name, episodes=2000)
    for user, share, interval in zip(
        result.users, simulated.shares, simulated.share_intervals, strict=True
    ):
        assert share == pytest.approx(user.obey.middle, abs=interval.width)

    env = sharing_v0.parallel_env(ASYMMETRIC, max_cycles=30)
    rng = np.random.default_rng(0)
    agents = {a: PolicyAgent(ASYMMETRIC, i, name, rng) for i, a in enumerate(env.possible_agents)}
    deviator = gymnasium.make(
        "SpecShare/Deviator-v0", scenario=ASYMMETRIC, opponents=name, observation="schedule"
    )
    observations, _ = env.reset(seed=0)
    deviator.reset(seed=0)
    while env.agents:
        actions = {a: agent.act(observations[a]) for a, agent in agents.items()}
        observations, rewards, *_ = env.step(actions)
        seen, reward, *_ = deviator.step(actions["su_0"])
        assert seen in deviator.observation_space
        assert name == "random" or reward == rewards["su_0"]


@pytest.mark.parametrize(
    ("preset", "policy", "throughput", "proof"),
    [
        ("default", "index", 1.7026, True),
        ("default", "punish-forgive:1", 1.6084, True),
        ("default", "punish-forgive", 1.6084, True),
        ("default", "stationary", 0.5388, False),
        ("overshoot", "punish-forgive:1", 1.6602, True),
    ],
)
def test_reference_throughputs(preset, policy, throughput, proof):
    result = audit(preset, policy)
    payoffs = [user.obey.middle for user in result.users] * load_scenario(preset).game.max_payoffs
    assert payoffs.mean() == pytest.approx(throughput, abs=5e-5)
    assert result.deviation_proof is proof


@settings(max_examples=15)
@given(scenarios(st.integers(2, 3)), st.floats(0.3, 0.6), st.sampled_from([0.1, 0.3, 1]))
def test_the_best_length_agrees_with_auditing_each(scenario, discount, weaken):
    gains = np.array(scenario.gains)
    gains = np.where(np.eye(len(gains)), gains, gains * weaken)
    scenario = scenario.replace(discount=discount, gains=gains)
    best, welfare = best_punishment(scenario), {}
    for length in {*range(1, 9), best.length}:
        result = audit(scenario, f"punish-forgive:{length}")
        payoffs = [user.obey.middle for user in result.users] * scenario.game.max_payoffs
        welfare[length] = (result.deviation_proof, payoffs.mean())
    proof, highest = max(welfare.values())
    assert welfare[best.length] == (proof, pytest.approx(highest))
    assert (best.deviation_proof, best.payoffs.mean()) == (proof, pytest.approx(highest))


@given(scenarios(st.integers(2, 3)), st.sampled_from(["weighted-sum", "max-min"]))
def test_the_stationary_search_agrees_with_brute_force(scenario, welfare):
    scenario = scenario.replace(welfare=welfare, num_levels=6, min_share=0.01)
    game, worth = scenario.game, np.mean if welfare == "weighted-sum" else np.min
    allowed = [
        worth(rates)
        for rates, load, _ in (slot(scenario, profile) for profile in profiles(scenario))
        if load <= game.inner_limit * (1 + 1e-12) and min(rates / game.max_payoffs) >= 0.01
    ]
    if allowed:
        assert worth(simulate(scenario, "stationary", episodes=2).payoffs) == pytest.approx(
            max(allowed)
        )
    else:
        with pytest.raises(SpecShareError, match="No stationary policy"):
            make_policy("stationary", scenario)


def test_random_play_is_uniform_over_each_users_own_levels():
    scenario = load_scenario(ASYMMETRIC).replace(power_levels=[[0, 5], [0, 1, 2, 3]])
    for user, count in enumerate((2, 4)):
        agent = PolicyAgent(scenario, user, "random", np.random.default_rng(0))
        counts = np.bincount([agent.act([0]) for _ in range(2000)])
        assert counts / 2000 == pytest.approx([1 / count] * count, abs=0.04)
    with pytest.raises(SpecShareError, match="rng="):
        PolicyAgent(scenario, 0, "random").act([0])


class InPlace(FinitePolicy):
    def advance(self, states, distress):
        states[:] = super().advance(states, distress)
        return states


class Counting(FinitePolicy):
    slot = 0

    def play(self, states):
        self.slot += 1
        return super().play(states) * (self.slot % 2)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (InPlace([[4, 0], [0, 4]], [[1, 1], [0, 0]]), "Return a new array"),
        (Counting([[4, 0]], [[0, 0]]), "all memory in the state"),
        ("indx", "Did you mean 'index'"),
        ("punish-forgive:0", "from 1 to"),
        (object(), "PublicPolicy"),
        (FinitePolicy([[0, 5]], [[0, 0]]), "user 1 the level 5"),
        (FinitePolicy([[0, 0, 0]], [[0, 0]]), "for 3 users, but the scenario has 2"),
        (FinitePolicy(np.ones((1, 2, 5)), [[0, 0]]), "sum to 1"),
    ],
)
def test_a_bad_policy_is_refused(policy, message):
    with pytest.raises(SpecShareError, match=message):
        make_policy(policy, "default")


def test_bad_tables_are_refused():
    with pytest.raises(SpecShareError, match="successors"):
        FinitePolicy([[0, 0]], [[0, 1]])
    with pytest.raises(SpecShareError, match="level indices from 0 to 4"):
        window_policy("default", 2, lambda user, histories: np.full(len(histories), 5))
