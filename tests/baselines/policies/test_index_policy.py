from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from oracles import ASYMMETRIC, random_scenario, sound_scenarios
from specshare_baselines import PolicyAgent, check, make_policy, simulate
from specshare_env import SpecShareError, sharing_v0


class Noise:
    """A generator that forces distress through one long stretch of slots."""

    def __init__(self, forced):
        self.rng, self.slot, self.forced = np.random.default_rng(0), 0, forced

    def random(self):
        self.slot += 1
        return 0.0 if self.slot in self.forced else self.rng.random()


@pytest.mark.long
def test_five_independent_agents_never_collide():
    env = sharing_v0.parallel_env("five-users", max_cycles=100_000)
    env.np_random = Noise(forced=range(40_000, 45_000))
    agents = {
        name: PolicyAgent("five-users", user) for user, name in enumerate(env.possible_agents)
    }
    assert len({id(agent.policy) for agent in agents.values()}) == 5
    observations, _ = env.reset()
    senders, promises, bits = [], [], []
    while env.agents:
        actions = {name: agent.act(observations[name]) for name, agent in agents.items()}
        observations, *_ = env.step(actions)
        senders.append(sum(map(bool, actions.values())))
        promises.append(agents["su_3"].state[:5])
        bits.append(observations["su_0"][0])
    assert senders == [1] * 100_000
    assert all(bits[40_000:44_999])
    assert (np.array(promises) >= check("five-users").floors).all()
    np.testing.assert_allclose(np.sum(promises, axis=1), 1, atol=1e-14)


@pytest.mark.parametrize(
    "scenario",
    [
        "default",
        "five-users",
        ASYMMETRIC,
        random_scenario(0, 3).replace(target=[0.5, 0.2, 0.3]),
        random_scenario(1, 4),
    ],
)
def test_simulated_shares_match_the_target(scenario, monkeypatch):
    """A 95% interval misses one time in twenty, so count the hits over many seeds."""
    theorem = check(scenario)
    assert theorem.holds
    results = [simulate(scenario, episodes=300, seed=seed) for seed in range(20)]
    lows, highs = np.array([result.share_intervals for result in results]).transpose(2, 0, 1)
    assert np.mean((lows <= theorem.target) & (theorem.target <= highs)) >= 0.85
    assert (highs - lows).max() < 0.01
    assert np.mean([r.shares for r in results], axis=0) == pytest.approx(theorem.target, abs=1e-3)
    assert results[0].limit_violation_rate == 0


def test_simulated_rates():
    assert simulate("default").distress_rate == pytest.approx(0.1, abs=0.003)
    assert simulate("default", "top-power", episodes=2).limit_violation_rate == pytest.approx(1)


@pytest.mark.parametrize("users", [2, 3, 12])
def test_a_batch_rounds_exactly_as_a_single_copy_does(users):
    policy = make_policy("index", random_scenario(3, users))
    signals = np.random.default_rng(0).random((600, 200)) < 0.3
    batch, single = np.tile(policy.start()[:, None], 200), policy.start()[:, None]
    for bits in signals:
        batch, single = policy.advance(batch, bits), policy.advance(single, bits[7:8])
    assert batch[:, 7].tobytes() == single.tobytes()


@given(sound_scenarios())
def test_inside_the_theorem_the_projection_only_removes_rounding(scenario):
    theorem, policy, d = check(scenario), make_policy("index", scenario), scenario.discount
    state = policy.start()[:, None]
    for y in np.random.default_rng(0).random(60) < 0.5:
        i = int(state[-1, 0])
        m = theorem.fines[i] * (theorem.false_alarms[i] - y)
        m[i] = -1 - m.sum()
        expected = state[:-1, 0] / d + (1 / d - 1) * m
        state = policy.advance(state, np.array([y]))
        assert state[:-1, 0] == pytest.approx(expected, abs=1e-12)


def test_an_agent_starts_afresh_after_reset():
    agent, bits = PolicyAgent("default", 0), [[0], [1], [0], [0], [1]]
    first = [agent.act(bit) for bit in bits]
    agent.reset()
    assert [agent.act(bit) for bit in bits] == first
    assert len(set(first)) == 2


def test_bad_parameters_are_refused():
    policy = make_policy("index", "default")
    for change in ({"fines": -policy.fines}, {"target": [0.5, 0.6]}, {"false_alarms": [0.1]}):
        with pytest.raises(SpecShareError, match="must"):
            replace(policy, **change)
