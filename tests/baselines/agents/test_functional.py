"""Functional agents are measured as they are: exactly if their states can be listed."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

from specshare import (
    DeviatorVectorEnv,
    FinitePolicy,
    FunctionalAgent,
    PolicyAgent,
    SpecShareError,
    audit,
    best_response,
    cross_play,
    evaluate,
    extract,
    load_scenario,
    make_policy,
    score,
    simulate,
    window_policy,
)
from specshare_baselines._agents.solving.aggregation import Model
from specshare_baselines._agents.solving.episodes import measure
from specshare_baselines._agents.teams.team import Team
from specshare_env import sharing_v0
from specshare_env._tasks.specs import ObservationSpec, TeamSpec

TWO = load_scenario("default").replace(discount=0.6)
UNEQUAL = TWO.replace(
    gains=[[1, 3], [1.5, 0.8]], server_gains=[1, 1.25], power_levels=[[0, 3, 6, 9], [0, 4, 7]]
)


def linear(weights):
    return FunctionalAgent(lambda seen, _: (softmax(seen @ weights, axis=1), None))


def brute_force(scenario, weights, window, clock):
    """Each user's gain, by value iteration over a dict of observations, with plain loops."""
    game, d = scenario.game, scenario.discount
    profiles = list(itertools.product(*map(range, game.num_levels)))
    outcome = game.outcome(np.transpose(profiles))
    states = list(itertools.product(itertools.product((-1, 0, 1), repeat=window), range(clock)))
    gains = []
    for user in range(2):
        shares = (outcome.payoffs[user] / game.max_payoffs[user]).reshape(game.num_levels)
        distress = outcome.distress_probability.reshape(game.num_levels)
        shares, distress = (np.moveaxis(table, user, 0) for table in (shares, distress))
        chances = {
            (bits, phase): [softmax(np.append(bits, np.eye(clock)[phase]) @ w) for w in weights]
            for bits, phase in states
        }
        values = dict.fromkeys(states, np.zeros(2))  # Of obeying, and of the best response.
        for _ in range(40):
            for bits, phase in states:
                own, other = chances[bits, phase][user], chances[bits, phase][1 - user]
                quiet, loud = (values[(b, *bits[:-1]), (phase + 1) % clock] for b in (-1, 1))
                q = (1 - d) * (shares @ other) + d * quiet[:, None]
                q = q + d * np.outer(loud - quiet, distress @ other)
                values[bits, phase] = np.array([q[0] @ own, q[1].max()])
        obey, best = values[(0,) * window, 0]
        gains.append(best - obey)
    return gains


@settings(max_examples=4)
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 3))
def test_a_stochastic_feed_forward_team_agrees_with_brute_force(seed, window, clock):
    rng = np.random.default_rng(seed)
    weights = [rng.normal(0, 2, (window + clock, count)) for count in UNEQUAL.game.num_levels]
    env = sharing_v0.parallel_env(UNEQUAL, observation="history", window=window, clock=clock)
    found = audit(env, [linear(own) for own in weights])
    gains = brute_force(UNEQUAL, weights, window, clock)
    assert [user.gain.middle for user in found.users] == pytest.approx(gains, abs=1e-7)
    assert found.nash_conv == pytest.approx((sum(gains),) * 2, abs=1e-7)
    assert found.estimated_nash_conv == found.nash_conv
    assert (found.is_exact, found.sampled) == (True, True)


def as_agents(policy, scenario, drift=0.0):
    """Its state is their memory. With a `drift`, a further number in it never repeats."""
    policy = make_policy(policy, scenario)

    def agent(user):
        def step(seen, state):
            before = state["policy"].T
            after = np.where(state["begun"][0], policy.advance(before, seen[:, 0] > 0), before)
            trace = 0.9 * state["trace"] + drift * seen[:, 0]
            begun = (np.ones(len(seen), bool),)
            return policy.play(after)[user].T, {"trace": trace, "policy": after.T, "begun": begun}

        start = np.asarray(policy.start())
        return FunctionalAgent(step, {"policy": start, "begun": (False,), "trace": 0.0})

    return [agent(user) for user in range(scenario.num_users)]


@pytest.mark.parametrize("name", ["punish-forgive:1", "quiet-turns:3"])
def test_a_finite_memory_gets_the_certificate_of_its_policy(name):
    scenario = load_scenario("default")
    found, truth = audit(scenario, as_agents(name, scenario)), audit(scenario, name)
    assert found.nash_conv == pytest.approx(truth.nash_conv, abs=1e-9)
    assert found.deviation_proof is truth.deviation_proof
    assert len(found.automaton.plays) == len(make_policy(name, scenario).plays)
    assert found.long_run.simulated_slots is None
    assert "not sampled" in str(found)


@pytest.mark.parametrize(("name", "truth"), [("overshoot", 0.1466), ("unfair-target", 0.1732)])
def test_the_estimate_contains_a_known_nash_conv(name, truth):
    found = audit(name, as_agents("index", load_scenario(name)))
    low, high = found.estimated_nash_conv
    assert truth - 0.003 < low <= truth + 1e-4 <= high + 2e-4 < truth + 0.003
    assert found.nash_conv == pytest.approx((low, math.inf), abs=1e-3)
    assert (found.is_exact, found.deviation_proof) == (False, False)
    assert found.efficiency == pytest.approx(1, abs=1e-3)
    assert "not certified" in str(found)


def test_the_measured_gain_is_the_real_one_however_poor_the_model():
    # A model of one state sees no future, so its best response always transmits at top power.
    scenario = TWO.replace(discount=0.8)
    spec = TeamSpec(tuple(as_agents("grim-trigger", scenario)), ObservationSpec(), False)
    rng = np.random.default_rng(0)
    model = Model(Team(spec, scenario).machine(), 0.8, [1], rng)
    (values,) = measure(model, 1024, 1e-4, rng).mean(axis=2)
    obeying = audit(scenario, "grim-trigger").users[1].obey.middle
    jamming = audit(scenario, "top-power").users[1].obey.middle
    assert values == pytest.approx([obeying, jamming], abs=0.015)


def test_the_probability_of_a_padded_action_goes_to_the_top_level():
    agent = FunctionalAgent(lambda seen, _: (np.tile([0.1, 0.2, 0.3, 0.4], (len(seen), 1)), None))
    tables = extract(sharing_v0.parallel_env(UNEQUAL, equal_spaces=True), agent).policy
    assert tables.plays[0] == pytest.approx(np.array([[0.1, 0.2, 0.3, 0.4], [0.1, 0.2, 0.7, 0]]))
    with pytest.raises(SpecShareError, match="user 1 .* action 3"):
        audit(UNEQUAL, agent)


def sloppy_turns():
    """Distress repeats a turn, and each user plays a random level in a tenth of the slots."""
    plays = 0.9 * np.eye(5)[[[4, 0], [0, 4]]] + 0.02
    return FinitePolicy(plays, [[1, 0], [0, 1]])


@pytest.mark.parametrize(("drift", "kind"), [(0, "exact"), (1, "estimated")])
def test_a_stochastic_policy_scores_alike_as_tables_and_as_agents(drift, kind):
    scenario = TWO.replace(min_share=0.4)
    tables = score(scenario, sloppy_turns())
    agents = score(scenario, as_agents(sloppy_turns(), scenario, drift))
    assert (agents.nash_conv_kind, agents.sampled, agents.disagreement) == (kind, True, None)
    assert (agents.certified_nash_conv is None) == bool(drift)
    assert agents.nash_conv == pytest.approx(agents.estimated_nash_conv.high, abs=1e-9)
    assert agents.shares == pytest.approx(tables.shares, abs=1e-4)
    assert agents.nash_conv == pytest.approx(tables.nash_conv, abs=1e-3)
    assert agents.graded_score == pytest.approx(tables.graded_score, abs=0.005)

    shortfall = 0.4 - tables.worst_share
    assert shortfall > 0
    costs = tables.nash_conv + 2 * shortfall + tables.limit_violation_rate / 2
    assert tables.graded_score == pytest.approx(tables.efficiency - costs)
    assert "Graded score" in agents._repr_html_()


def test_sampled_play_follows_the_probabilities_and_the_seed():
    team = as_agents(sloppy_turns(), TWO, drift=1)
    truth = audit(TWO, sloppy_turns())
    envs = [DeviatorVectorEnv(TWO, 1, team, num_envs=4000) for _ in range(2)]
    rewards = []
    for env in envs:
        env.reset(seed=0)
        rewards.append(env.step(np.full(4000, 4))[1])
    assert np.array_equal(*rewards)
    alone = TWO.game.max_payoffs[1]
    assert np.mean(rewards[0] == alone) == pytest.approx(0.02, abs=0.008)

    obeying = evaluate(team[1], TWO, 1, opponents=team, episodes=2000)
    assert abs(obeying.gain) < 0.02
    assert (obeying.sampled, obeying.certified_gain) == (True, None)
    assert obeying.estimated_gain == pytest.approx(truth.users[1].gain, abs=1e-3)


def test_a_deviator_is_compared_with_the_certificate_of_a_listed_team():
    top = FunctionalAgent(lambda seen, _: (np.full(len(seen), 4), None))
    found = evaluate(top, TWO, 1, opponents=as_agents("round-robin", TWO), episodes=16)
    truth = audit(TWO, "round-robin").users[1].gain
    assert found.certified_gain == pytest.approx(truth, abs=1e-9)
    assert (found.fraction_recovered, found.sampled) == (pytest.approx(1), False)


def test_the_listed_agents_see_what_the_environment_shows():
    rng = np.random.default_rng(1)
    weights = rng.normal(size=(2, 3 + 2 + 5, 5))
    team = [FunctionalAgent(lambda s, _, w=w: ((s @ w).argmax(axis=1), None)) for w in weights]
    view = {"observation": "history", "window": 3, "clock": 2, "last_action": True}
    tables = extract(TWO, team, **view).policy
    assert len(tables.plays) > 4

    games = sharing_v0.vector_env(TWO.replace(error_variance=9), 16, **view)
    seen, _ = games.reset(seed=0)
    states = np.zeros(16, int)
    for _ in range(20):
        levels = np.einsum("eus,usl->eul", seen, weights).argmax(axis=2)
        assert np.array_equal(levels, tables.plays[states])
        seen, *_ = games.step(levels)
        states = tables.successors[states, (seen[:, 0, 0] > 0).astype(int)]


def test_a_window_in_the_memory_is_listed_although_it_has_many_states():
    def jams_or_turns(user, bits, is_even):
        return 4 * (((bits > 0).sum(axis=1) >= 3) | (is_even != user))

    def agent(user):
        def step(seen, bits):
            bits = np.hstack([seen[:, :1], bits[:, :-1]])
            return jams_or_turns(user, bits, seen[:, 1]), bits

        return FunctionalAgent(step, np.zeros(11, np.float32))

    found = audit(sharing_v0.parallel_env(TWO, clock=2), [agent(0), agent(1)])
    tables = window_policy(TWO, 11, lambda u, s: jams_or_turns(u, s[:, :11], s[:, 11]), clock=2)
    assert found.is_exact
    assert found.nash_conv == pytest.approx(audit(TWO, tables).nash_conv, abs=1e-9)


def test_one_policy_for_each_user_is_solved_exactly():
    names = ["grim-trigger", "round-robin"]
    agents = [PolicyAgent("default", user, name) for user, name in enumerate(names)]
    # After a false alarm user 0 jams for ever, and user 1 goes on taking turns.
    by_hand = FinitePolicy([[4, 0], [0, 4], [4, 0], [4, 4]], [[1, 3], [0, 2], [3, 3], [2, 2]])
    truth = audit("default", by_hand).nash_conv
    mixed = [make_policy(names[0], "default"), agents[1].act]
    for team in (names, agents, mixed):
        assert audit("default", team).nash_conv == pytest.approx(truth, abs=1e-9)
    assert audit("default", ["index", PolicyAgent("default", 1)]).deviation_proof

    response = best_response("default", 1, names)
    gained = audit("default", response).users[1].obey.middle
    assert gained == pytest.approx(audit("default", by_hand).users[1].best.middle, abs=1e-9)
    paired = cross_play("default", [names, by_hand])
    assert not paired.margins.any()
    assert np.ptp(paired.efficiency) < 1e-9


def test_iterated_best_responses_stay_small_tables(tmp_path):
    policy = "round-robin"
    for user in (0, 1, 0):
        policy = best_response("default", user, policy)
    policy.save(tmp_path / "response.json")
    assert FinitePolicy.load(tmp_path / "response.json").plays.tolist() == [[4, 4], [4, 4]]


def uniform(seen):
    return np.full((len(seen), 5), 0.2)


def test_sampling_agents_that_read_their_own_action_are_played_but_not_measured():
    env = sharing_v0.parallel_env(TWO.replace(discount=0.1), last_action=True)
    found = audit(env, FunctionalAgent(lambda seen, _: (uniform(seen), None)))
    assert (found.nash_conv, found.estimated_nash_conv) == ((0, math.inf), None)
    assert "user 0 (su_0) samples its actions and also observes its own last action" in found.note


def in_place(seen, state):
    state += 1
    return uniform(seen), state


def after_calls(count):
    calls = itertools.count()
    return lambda seen, state: (np.full(len(seen), int(next(calls) >= count)), state)


RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda seen, state: (uniform(seen) * np.nan, state), "not finite"),
        (lambda seen, state: (uniform(seen) * 1.01, state), "sums to 1.01.*softmax"),
        (lambda seen, state: (uniform(seen) + np.array([-1, 1, 0, 0, 0]), state), "negative"),
        (lambda seen, state: (uniform(seen)[:, :4], state), r"shape \(32, 4\) .* \(32, 5\)"),
        (lambda seen, state: (seen[:, 0], state), "whole numbers"),
        (lambda seen, state: uniform(seen), r"pair \(probabilities, state\)"),
        (lambda seen, state: (uniform(seen), np.hstack([state, seen])), r"changes shape.*\(32, 3"),
        (lambda seen, state: (uniform(seen), (state, state)), "a tuple of length 2 where"),
        (lambda seen, state: (uniform(seen), None), "None where initial_state has an array"),
        (in_place, "side effects.* in place"),
        (after_calls(1), "side effects"),
        (after_calls(26), "side effects"),
        (lambda seen, state: (RNG.integers(5, size=len(seen)), state), "draws random numbers"),
        (lambda seen, state: (uniform(seen), state + seen.mean()), "other rows of its batch"),
        (lambda seen, state: {}["typo"], r"raised KeyError\('typo'\)"),
    ],
)
def test_a_faulty_step_is_named_with_its_user_and_cause(step, words):
    good = FunctionalAgent(lambda seen, _: (uniform(seen), None))
    with pytest.raises(SpecShareError, match=f"user 1 .*{words}"):
        audit(TWO, [good, FunctionalAgent(step, np.zeros(2))])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((lambda seen, state, reward: 0,), "training signal and not an observation"),
        ((in_place, RNG.random), "mixture that is drawn once an episode"),
        ((in_place, "zeros"), "initial_state must be an array of numbers"),
        ((3,), "from_model"),
    ],
)
def test_unsupported_agents_are_told_why(arguments, words):
    with pytest.raises(SpecShareError, match=words):
        FunctionalAgent(*arguments)


def test_one_team_is_not_taken_for_a_list_of_teams():
    with pytest.raises(SpecShareError, match=r"as \[team\]"):
        cross_play(TWO, as_agents("round-robin", TWO))


def test_a_faulty_deviator_is_caught_too():
    mixing = FunctionalAgent(lambda seen, state: (uniform(seen), state + seen.std()), 0.0)
    with pytest.raises(SpecShareError, match="The deviator .* other rows of its batch"):
        evaluate(mixing, TWO, 0, observation="signal", episodes=64)


def test_a_job_too_large_for_memory_is_rejected():
    team = FunctionalAgent(lambda seen, state: (uniform(seen), state), np.zeros(4096))
    with pytest.raises(SpecShareError, match="GiB"):
        simulate(TWO, team, episodes=10**8)
    with pytest.raises(SpecShareError, match="GiB"):
        cross_play(TWO, [team], episodes=10**8)
