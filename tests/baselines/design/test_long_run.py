"""The long run, a misheard bit, and equilibria that recover."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doors import jax_game
from specshare_baselines import (
    FinitePolicy,
    PolicyAgent,
    audit,
    design,
    make_policy,
    simulate,
)
from specshare_env import SpecShareError, SpecShareWarning, load_scenario, sharing_v0
from specshare_training import score

QUICK = load_scenario("default").replace(discount=0.5)
JAMMED = QUICK.game.outcome([4, 4]).payoffs[0, 0] / QUICK.game.max_payoffs[0]


def long_run(scenario, policy, mishear=0):
    return simulate(scenario, policy, episodes=2, mishear=mishear).long_run


def test_a_periodic_chain_and_one_with_two_ends():
    assert long_run(QUICK, "round-robin").shares == pytest.approx([0.5, 0.5])

    # A false alarm in the first slot, at a chance of 0.1, leads to jamming for good.
    forked = long_run(QUICK, FinitePolicy([[4, 0], [0, 4], [4, 4]], [[1, 2], [1, 1], [2, 2]]))
    assert forked.shares == pytest.approx([0.1 * JAMMED, 0.9 + 0.1 * JAMMED])
    assert (forked.limit_violation_rate, forked.jams) == (pytest.approx(0.1), False)

    grim = score(QUICK, "grim-trigger", episodes=64)
    assert grim.limit_violation_rate < 0.2
    assert (grim.long_run.limit_violation_rate, grim.long_run.jams) == (1, True)


def test_the_index_policy_is_simulated_and_does_not_survive_mishearing():
    found = long_run("default", "index")
    assert (found.efficiency, found.simulated_slots) == (pytest.approx(1), 500)
    assert long_run("default", "index", 0.01).efficiency < 0.6


@settings(max_examples=25)
@given(st.integers(1, 5), st.integers(0, 10**6), st.sampled_from([0, 0.02, 0.5]))
def test_the_long_run_is_the_mean_of_the_chains_powers(states, seed, mishear):
    rng = np.random.default_rng(seed)
    plays, successors = (
        4 * rng.integers(2, size=(states, 2)),
        rng.integers(states, size=(states, 2)),
    )
    game = QUICK.replace(error_variance=25, max_false_alarm=0.3).game  # No move is rare.

    moves, payoffs = np.zeros((states,) * 4), np.zeros((states, states, 2))
    for a, b in np.ndindex(states, states):
        outcome = game.outcome([plays[a, 0], plays[b, 1]])
        payoffs[a, b], (rho,) = outcome.payoffs[:, 0], outcome.distress_probability
        for bit, first, second in np.ndindex(2, 2, 2):
            heard = [mishear if own != bit else 1 - mishear for own in (first, second)]
            chance = (rho if bit else 1 - rho) * math.prod(heard)
            moves[a, b, successors[a, first], successors[b, second]] += chance
    lazy = (moves.reshape(states**2, -1) + np.eye(states**2)) / 2
    shares = np.linalg.matrix_power(lazy, 2**24)[0] @ payoffs.reshape(-1, 2) / game.max_payoffs

    scenario = QUICK.replace(error_variance=25, max_false_alarm=0.3)
    found = long_run(scenario, FinitePolicy(plays, successors), mishear)
    assert found.shares == pytest.approx(shares, abs=1e-6)


def play_apart(scenario, policy, slots, copies, mishear=0, flip_at=None):
    """Each user follows the tables on its own observations. Yields the states and rewards."""
    games = sharing_v0.vector_env(scenario, copies, max_cycles=None, mishear=mishear)
    games.reset(seed=0)
    users = np.arange(games.scenario.num_users)
    states = np.zeros((copies, len(users)), int)
    for slot in range(slots):
        seen, rewards, *_ = games.step(policy.plays[states, users])
        bits = seen[..., 0].astype(int)
        if slot == flip_at:
            bits[np.arange(copies), np.arange(copies) % len(users)] ^= 1
        states = policy.successors[states, bits]
        yield states, rewards / games.scenario.game.max_payoffs


@pytest.mark.parametrize(
    ("name", "least"), [("default", 0.98), ("three-users", 0.95), ("fading", 0.98)]
)
def test_healing_is_an_equilibrium_that_recovers_as_separate_agents_do(name, least):
    found = design(name, mishear=0.001)
    healing = found.policies["healing"]
    policy = FinitePolicy(**healing.tables)
    assert found.recommended == "healing"
    assert "certified to be at most" in found.reason
    assert healing.long_run.efficiency >= least
    assert min(healing.long_run.shares) >= 0.1
    assert audit(name, "healing").nash_conv.high < 1e-8
    assert found.policies["index"].recovery_slots == math.inf

    shares = [rewards for _, rewards in play_apart(name, policy, 600, 2000, mishear=0.02)]
    exact = long_run(name, policy, 0.02)
    assert np.mean(shares[200:], axis=(0, 1)) == pytest.approx(exact.shares, abs=0.004)

    # Several moments for the flip, in case the chain is periodic.
    apart = [
        sum(
            (np.ptp(states, axis=1) > 0).mean()
            for states, _ in play_apart(name, policy, 300, 1500, flip_at=slot)
        )
        for slot in range(100, 106)
    ]
    assert np.mean(apart) == pytest.approx(healing.recovery_slots, rel=0.06)


def test_recovery_by_hand():
    rivals = design("default").policies
    assert rivals["stationary"].recovery_slots == rivals["grim-trigger"].recovery_slots == 0
    # Whoever heard distress waits a slot, and is then one turn behind for good.
    assert rivals["punish-forgive"].recovery_slots == math.inf


def test_design_prefers_a_policy_that_lasts_or_says_that_it_jams():
    gains = [[1.08, 0.59, 1.02], [2.75, 2.73, 14.01], [2.06, 0.32, 2.69]]
    found = design({"gains": gains, "server_gains": [1.37, 1.09, 1.07], "discount": 0.95})
    chosen = found.policies[found.recommended]
    assert chosen.deviation_proof
    assert chosen.long_run.jams == ("jamming for good: in the long run" in found.reason)
    assert "in the long run" in found.reason


def test_each_user_mishears_apart_in_every_form():
    keywords = {"observation": "history", "window": 2, "last_action": True, "mishear": 0.2}
    games = sharing_v0.vector_env(QUICK, 4000, **keywords)
    games.reset(seed=0)
    batched = games.step(np.zeros((4000, 2), int))[0][..., 0]  # The true bit is quiet.

    env = sharing_v0.parallel_env(QUICK, None, **keywords)
    env.reset(seed=0)
    single = [
        [seen[0] for seen in env.step({"su_0": 0, "su_1": 0})[0].values()] for _ in range(4000)
    ]

    game = jax_game(QUICK, **keywords)

    def heard(key):
        state, _ = game.step(game.watcher.start(), [0, 0], *game.noise_from(key))
        return [game.watcher.observe(state, player=user)[0] for user in range(2)]

    compiled = np.transpose(jax.vmap(heard)(jax.random.split(jax.random.key(0), 4000)))
    for bits in (batched, np.array(single), compiled):
        assert (bits > 0).mean(axis=0) == pytest.approx([0.2, 0.2], abs=0.02)
        assert (bits > 0).all(axis=1).mean() == pytest.approx(0.04, abs=0.01)


def test_agents_run_their_own_copies_as_simulate_does():
    env = sharing_v0.parallel_env(QUICK, 12, mishear=0.3)
    agents = {
        name: PolicyAgent(env, user, "quiet-turns:1")
        for user, name in enumerate(env.possible_agents)
    }
    total = 0
    for episode in range(600):
        seen, _ = env.reset(seed=episode)
        for agent in agents.values():
            agent.reset()
        for slot in range(12):
            seen, rewards, *_ = env.step({name: agents[name].act(seen[name]) for name in agents})
            total += 0.5 ** (slot + 1) * sum(rewards.values()) / 600
    expected = simulate(env, "quiet-turns:1").payoffs.sum()
    assert total == pytest.approx(expected, rel=0.03)
    assert expected < 0.9 * simulate(QUICK, "quiet-turns:1").payoffs.sum()


@pytest.mark.parametrize("value", [-0.1, 0.6, math.nan, "0.1", True, [0.1]])
@pytest.mark.parametrize("call", [sharing_v0.env, sharing_v0.vector_env, simulate, design])
def test_a_rate_out_of_range_is_refused(call, value):
    with pytest.raises(SpecShareError, match="from 0 to 0.5"):
        call("default", mishear=value)


def test_where_it_has_no_meaning_it_is_refused_or_said_to_be_dropped(cli):
    with pytest.raises(SpecShareError, match="keyword of"):
        load_scenario("default").replace(mishear=0.1)
    with pytest.warns(SpecShareWarning, match="no certificate under the environment's mishear"):
        assert audit(sharing_v0.parallel_env(mishear=0.1)).deviation_proof
    assert "from 0 to 0.5" in cli("simulate", "default", "--mishear", 0.7, status=2)
    assert "no certificate" in cli("audit", "default", "--mishear", 0.1, status=2)
    printed = cli("design", "default", "--mishear", 0.001)
    assert "when all users hear the true bit" in printed
    assert "Recommended: healing" in printed


def test_too_many_users_are_refused():
    with pytest.raises(SpecShareError, match="at most 5 users"):
        make_policy("healing", {"gains": np.where(np.eye(6), 1, 8)})


@pytest.mark.parametrize("has_rival", [True, False])
def test_an_automaton_that_jams_for_good_is_passed_over_or_owned_up_to(monkeypatch, has_rival):
    """Which automaton the search ends at differs between processors, so here it is given."""
    game = load_scenario("default").replace(target=[0.95, 0.05], max_false_alarm=0.005)
    given_ones = {"automaton": "grim-trigger"}
    if not has_rival:
        given_ones |= {"healing": "top-power", "punish-forgive": "top-power"}
        game = game.replace(min_share=0.3)
    monkeypatch.setattr(
        "specshare_baselines._design.comparison.build_policy",
        lambda policy, scenario, _: make_policy(given_ones.get(policy, policy), scenario),
    )
    found = design(game)
    assert found.policies["automaton"].long_run.jams
    assert found.policies[found.recommended].long_run.jams != has_rival
    assert ("Beware that it ends in jamming for good" in found.reason) != has_rival
