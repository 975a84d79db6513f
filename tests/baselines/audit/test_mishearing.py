"""The certificate under private monitoring, against explicit matrices and a brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from oracles import ASYMMETRIC, facing, symmetric
from specshare_baselines import FinitePolicy, audit, make_policy, simulate, window_policy
from specshare_baselines._basics.progress import watching_progress
from specshare_baselines._bounds.mishearing.process import Process
from specshare_baselines._markov.mishearing import Automaton
from specshare_env import PublicPolicy, Scenario, SpecShareError, load_scenario

DEPTH = 7


def heard_chance(bit, heard, mishear):
    return math.prod(mishear if own != bit else 1 - mishear for own in heard)


def explicit_process(scenario, policy, user, mishear):
    """Shares (levels, joint states) and moves (levels, the user's heard bit, joint, joint)."""
    others = [other for other in range(scenario.num_users) if other != user]
    joint = list(itertools.product(range(len(policy.plays)), repeat=len(others)))
    levels = scenario.game.num_levels[user]
    shares = np.zeros((levels, len(joint)))
    moves = np.zeros((levels, 2, len(joint), len(joint)))
    for level, (here, states) in itertools.product(range(levels), enumerate(joint)):
        play = list(policy.plays[0])
        for other, state in zip(others, states, strict=True):
            play[other] = policy.plays[state, other]
        shares[level, here], distress = facing(scenario, play, user, level)
        for bit, own, *heard in itertools.product((0, 1), repeat=len(others) + 2):
            after = tuple(policy.successors[pair] for pair in zip(states, heard, strict=True))
            chance = (distress if bit else 1 - distress) * heard_chance(bit, [own, *heard], mishear)
            moves[level, own, here, joint.index(after)] += chance
    return shares, moves


def best_over_private_histories(shares, moves, discount):
    """The best value of the first DEPTH slots, over every history of own levels and heard bits."""
    masses = [np.eye(1, shares.shape[1])]
    for _ in range(DEPTH - 1):
        masses.append(np.einsum("hs,lbst->hlbt", masses[-1], moves).reshape(-1, shares.shape[1]))
    later = 0
    for mass in reversed(masses):
        values = ((1 - discount) * mass @ shares.T + discount * later).max(axis=1)
        if len(values) > 1:
            later = values.reshape(-1, len(shares), 2).sum(axis=2)
    return values[0]


def informed_value(shares, moves, discount):
    values = np.zeros(shares.shape[1])
    for _ in range(300):
        values = ((1 - discount) * shares + discount * moves.sum(axis=1) @ values).max(axis=0)
    return values[0]


def obeying_value(policy, user, shares, moves, discount):
    own = policy.plays[:, user]
    chances = np.eye(len(shares))[own] if own.ndim == 1 else own[:, : len(shares)]
    values = np.zeros((len(own), shares.shape[1]))
    for _ in range(300):
        later = np.einsum("nl,lbst,nbt->ns", chances, moves, values[policy.successors])
        values = (1 - discount) * chances @ shares + discount * later
    return values[0, 0]


def random_case(seed, users, randomises, discount):
    """Unequal users, of whom the last has two levels and the others three."""
    rng = np.random.default_rng(seed)
    scenario = Scenario(
        gains=rng.uniform(0.5, 3, (users, users)),
        power_levels=[[0, 3, 8]] * (users - 1) + [[0, 7]],
        error_variance=4,
        max_false_alarm=0.3,
        discount=discount,
        min_share=0,
    )
    states = rng.integers(2, 5)
    counts = np.array(scenario.game.num_levels)
    plays = rng.integers(counts, size=(states, users))
    if randomises:
        plays = rng.random((states, users, 3)) ** 3 * (np.arange(3) < counts[:, None])
        plays /= plays.sum(axis=2, keepdims=True)
    successors = rng.integers(states, size=(states, 2))
    successors[0] = [1, 0]
    return scenario, FinitePolicy(plays, successors)


@settings(max_examples=16, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.booleans(), st.sampled_from([0.03, 0.3]))
def test_the_bounds_bracket_a_brute_force_over_private_histories(seed, users, randomises, mishear):
    scenario, policy = random_case(seed, users, randomises, discount=0.3)
    for user, found in enumerate(audit(scenario, policy, mishear=mishear).users):
        shares, moves = explicit_process(scenario, policy, user, mishear)
        best = best_over_private_histories(shares, moves, 0.3)
        assert best <= found.best.high
        assert best - 1e-4 <= found.best.low <= best + 0.3**DEPTH * shares.max() + 1e-9

        obey = obeying_value(policy, user, shares, moves, 0.3)
        assert found.obey == pytest.approx((obey, obey), abs=1e-9)
        assert found.best.high == pytest.approx(informed_value(shares, moves, 0.3), abs=1e-9)
        assert found.gain == pytest.approx(np.array(found.best) - obey, abs=1e-9)


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [
        ("default", "punish-forgive"),
        (ASYMMETRIC, "quiet-turns:2"),
        ("overshoot", "round-robin"),
        ("three-users", "quiet-turns:1"),
        ("fading", "grim-trigger"),
        ("three-users", "random"),
        (symmetric(1, 0), "random"),
        random_case(0, 3, True, 0.99),
        random_case(1, 2, False, 0.9999),
        random_case(2, 2, False, 0),
    ],
)
def test_without_mishearing_it_equals_the_ordinary_audit(scenario, policy):
    ordinary = audit(scenario, policy)
    assert audit(scenario, policy, mishear=0) == ordinary
    private = audit(scenario, policy, mishear=1e-15)
    for old, new in zip(ordinary.users, private.users, strict=True):
        assert [*new.obey, *new.gain] == pytest.approx([*old.obey, *old.gain], abs=1e-7)


def test_users_who_agree_play_the_policys_own_profiles():
    scenario = load_scenario("three-users")
    policy = make_policy("round-robin", scenario)
    process = Process(scenario, Automaton(policy.plays, policy.successors), 1, 0.1)
    shares, _ = scenario.game.deviations(policy.plays.T, 1)
    assert process.shares[:, process.agreed] == pytest.approx(shares)


@pytest.mark.parametrize(("name", "most"), [("default", 0.002), ("three-users", 0.007)])
def test_healing_is_an_epsilon_equilibrium(name, most):
    found = audit(name, "healing", mishear=0.001)
    assert 0 < found.nash_conv.high < most
    assert found.epsilon == max(user.gain.high for user in found.users)
    assert "epsilon-equilibrium under private monitoring" in str(found)
    assert float(str(found).split("Epsilon is ")[1][:6]) >= found.epsilon


def test_the_search_beats_a_known_deviation_from_healing():
    policy = make_policy("healing", "default")
    found = audit("default", policy, mishear=0.05)
    assert found.deviation_proof is False
    assert found.nash_conv.low > 0.05
    played = simulate("default", policy, mishear=0.05)
    assert played.shares == pytest.approx([user.obey.middle for user in found.users], abs=0.005)

    longer = audit("default", policy, mishear=0.05, seconds=0.5, seed=1)
    assert 0.02 < longer.nash_conv.low <= longer.nash_conv.high == found.nash_conv.high


def test_a_policy_that_ignores_the_signal_stays_an_exact_equilibrium():
    found = audit("default", "top-power", mishear=0.2)
    assert found.deviation_proof
    assert str(found).startswith("an equilibrium under private monitoring")


def test_states_that_behave_alike_count_once():
    def last_bit_decides(user, histories):
        return 4 * ((histories[:, 0] > 0) == user)

    wide, narrow = (
        audit("default", window_policy("default", window, last_bit_decides), mishear=0.05)
        for window in (10, 1)
    )
    assert wide.nash_conv == pytest.approx(narrow.nash_conv, abs=1e-4)


def test_a_large_policy_gives_the_same_bounds_as_its_explicit_matrices():
    scenario = load_scenario(ASYMMETRIC)
    policy = make_policy("punish-forgive:24", scenario)
    shares, moves = explicit_process(scenario, policy, 1, 0.02)
    found = audit(scenario, policy, mishear=0.02).users[1]
    assert found.best.high == pytest.approx(informed_value(shares, moves, 0.85), abs=1e-9)


class Counter(PublicPolicy):
    def start(self):
        return [0]

    def play(self, states):
        return 4 * np.vstack([states % 2, 1 - states % 2])

    def advance(self, states, distress):
        return states + 1


@pytest.mark.parametrize(
    ("scenario", "policy", "words"),
    [
        ("default", "index", "infinitely many states"),
        ("default", Counter(), "infinitely many states"),
        ("default", "punish-forgive:250", "502 states, and the limit for 2 users is 500"),
        ("five-users", "punish-forgive:2", "15 states, and the limit for 5 users is 12"),
        ("default", window_policy("default", 13, lambda _, seen: 4 * (seen[:, -1] > 0)), "4,096"),
    ],
)
def test_other_policies_have_no_certificate(scenario, policy, words):
    with pytest.raises(SpecShareError, match=f"no certificate.*{words}"):
        audit(scenario, policy, mishear=0.01)


def test_an_interrupted_audit_keeps_its_bounds():
    def interrupt(activity, done, total):
        if activity.startswith("Searching") and done == 1:
            raise KeyboardInterrupt

    with watching_progress(interrupt), pytest.raises(KeyboardInterrupt) as stop:
        audit("default", "grim-trigger", mishear=0.01)
    whole = audit("default", "grim-trigger", mishear=0.01)
    assert stop.value.audit.users[0] == whole.users[0]
    assert stop.value.audit.users[1].gain == (0, whole.users[1].gain.high)
