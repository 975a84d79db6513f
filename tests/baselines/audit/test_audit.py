import pickle
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from quantecon.markov import DiscreteDP

from oracles import (
    ASYMMETRIC,
    SOUND,
    facing,
    random_scenario,
    scenarios,
    search_histories,
    sound_scenarios,
    symmetric,
)
from specshare_baselines import (
    FinitePolicy,
    IndexPolicy,
    PolicyAgent,
    audit,
    best_response,
    make_policy,
    simulate,
    window_policy,
)
from specshare_baselines._bounds.auditor import certify, verdict
from specshare_baselines._bounds.cells import CellBounds
from specshare_baselines._bounds.graph import GraphSolver
from specshare_baselines._bounds.promises import PromiseBounds
from specshare_baselines._markov.choices import choices_in
from specshare_env import PublicPolicy, SpecShareError, load_scenario

VALUES = {
    "overshoot": [(0.5, 0.5733), (0.5, 0.5733)],
    "impatient": [(0.6557, 0.6576), (0.3443, 0.5109)],
    "weak-interference": [(0.5, 0.7792), (0.5, 0.7517)],
    "unfair-target": [(0.9, 0.9), (0.1, 0.2732)],
    "hidden-user": [(0.5049, 0.5826), (0.4951, 0.5785)],
}


def meets(interval, value, slack):
    return interval.low - slack <= value <= interval.high + slack


@pytest.mark.parametrize("name", VALUES)
def test_the_failing_presets(name):
    result = audit(name)
    for user, (obey, best) in zip(result.users, VALUES[name], strict=True):
        assert meets(user.obey, obey, 5e-5)
        assert meets(user.best, best, 5e-5)
        assert all(0 <= part.width <= 2e-4 for part in (user.obey, user.best, user.gain))
    assert result.nash_conv.width <= 2e-4
    assert meets(result.nash_conv, sum(best - obey for obey, best in VALUES[name]), 2e-4)
    assert result.deviation_proof is False


@pytest.mark.parametrize("name", SOUND)
def test_the_sound_presets_give_an_exact_zero(name):
    result = audit(name)
    assert (result.nash_conv, result.deviation_proof) == ((0, 0), True)
    assert result.users[1].best == pytest.approx([1 / len(result.users)] * 2)


@pytest.mark.parametrize(
    ("discount", "gain"), [(0.6, 0.0587), (0.65, 0.0430), (0.68, 0.0142), (0.7, 0.0003), (0.71, 0)]
)
def test_impatient_at_other_discounts(discount, gain):
    scenario = load_scenario("impatient").replace(discount=discount)
    assert meets(audit(scenario).users[1].gain, gain, 5e-5)


def assert_within_search(scenario, policy, user, bounds, depth):
    """The search sees `depth` slots; the rest is worth from 0 to a little over one share."""
    rest = 1.2 * scenario.discount**depth
    for obey, (low, high) in zip((True, False), bounds, strict=True):
        value = search_histories(scenario, policy, user, depth, obey)
        assert low - 1e-10 <= value + rest
        assert value <= high + 1e-10


@settings(max_examples=8)
@given(scenarios(st.integers(2, 3)), st.floats(0.1, 0.4), st.booleans())
def test_against_exhaustive_search_over_histories(scenario, discount, mistaken):
    assumed = {"discount": 0.8, "noise": 0.7} if mistaken else None
    scenario = scenario.replace(discount=discount, assumed=assumed)
    policy = make_policy("index", scenario)
    user = audit(scenario).users[1]
    assert_within_search(scenario, policy, 1, (user.obey, user.best), depth=7)
    assert user.best.width < 1e-4


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("designed_for", [0.45, 0.9])
def test_each_kind_of_bound_alone_contains_the_search(name, designed_for):
    """At a low discount the exact states hide the leaves, so test those without them."""
    policy = make_policy("index", load_scenario(name).replace(discount=designed_for))
    scenario = load_scenario(name).replace(discount=0.4)
    turns = choices_in(scenario.game, np.diag(policy.solo_levels), 1)
    promises = PromiseBounds(policy, turns, 1, 0.4)
    start, cells = policy.start()[:, None], CellBounds(policy, turns, 1, 0.4, 500, promises)
    for row in range(4):
        list(cells.sweeps(row, 1e-6))
    for bounds in (promises, cells):
        assert_within_search(scenario, policy, 1, bounds(start).reshape(2, 2), depth=9)


def random_machine(scenario, rng, states, mixed):
    counts = scenario.game.num_levels
    plays = rng.integers(counts, size=(states, len(counts)))
    if mixed:
        plays = np.zeros((states, len(counts), max(counts)))
        for user, count in enumerate(counts):
            plays[:, user, :count] = rng.dirichlet(np.full(count, 0.3), states)
    return plays, rng.integers(states, size=(states, 2))


def solve_with_quantecon(scenario, plays, successors, user, obey):
    levels = [None] if obey else range(scenario.game.num_levels[user])
    rewards = np.zeros((len(plays), len(levels)))
    moves = np.zeros((*rewards.shape, len(plays)))
    for state, action in np.ndindex(rewards.shape):
        rewards[state, action], distress = facing(scenario, plays[state], user, levels[action])
        np.add.at(moves[state, action], successors[state], [1 - distress, distress])
    d = scenario.discount
    return DiscreteDP((1 - d) * rewards, moves, d).solve("policy_iteration").v[0]


@settings(max_examples=25)
@given(scenarios(st.integers(2, 3)), st.integers(1, 8), st.booleans())
def test_finite_policies_against_another_solver(scenario, states, mixed):
    plays, successors = random_machine(scenario, np.random.default_rng(states), states, mixed)
    for user, result in enumerate(audit(scenario, FinitePolicy(plays, successors)).users):
        for obey, interval in ((True, result.obey), (False, result.best)):
            assert meets(
                interval, solve_with_quantecon(scenario, plays, successors, user, obey), 1e-12
            )
            assert interval.width < 1e-10


def fickle(user, histories):
    """A stochastic policy that leans on the last two bits."""
    weights = np.exp(histories[:, :2] @ np.random.default_rng(user).normal(size=(2, 5)))
    return weights / weights.sum(axis=1, keepdims=True)


def test_a_window_policy_against_brute_force():
    """The search goes through the bits themselves, and knows nothing of the machine."""
    scenario = load_scenario(ASYMMETRIC).replace(discount=0.2)

    def value(user, bits, obey):
        if len(bits) == 8:
            return 0.0
        history = np.array([[*bits, 0, 0][:2]], dtype=float)
        play = [fickle(who, history)[0] for who in range(2)]
        quiet, loud = value(user, [-1, *bits], obey), value(user, [1, *bits], obey)
        options = (facing(scenario, play, user, a) for a in ([None] if obey else range(5)))
        return max(0.8 * u + 0.2 * (p * loud + (1 - p) * quiet) for u, p in options)

    expected = sum(value(user, [], False) - value(user, [], True) for user in range(2))
    result = audit(scenario, window_policy(scenario, 2, fickle))
    assert result.nash_conv == pytest.approx((expected, expected), abs=2 * 0.2**8)


def test_a_long_window_takes_another_solver_to_the_same_answer():
    short, long = (audit(ASYMMETRIC, window_policy(ASYMMETRIC, k, fickle)) for k in (2, 12))
    assert long.nash_conv == pytest.approx(short.nash_conv, abs=1e-10)
    assert "8,191 states" in long.users[0].method


@settings(max_examples=30)
@given(sound_scenarios())
def test_no_gain_where_the_theorem_holds(scenario):
    assert audit(scenario).nash_conv == (0, 0)


@settings(max_examples=6)
@given(sound_scenarios())
@pytest.mark.long
def test_halved_fines_are_caught(scenario):
    scenario = scenario.replace(target=None, welfare="proportional-fair")
    policy = make_policy("index", scenario)
    halved = replace(policy, fines=policy.fines / 2)
    assert audit(scenario, halved).nash_conv.low > 1e-3
    assert verdict(scenario, halved).deviation_proof is False


def test_a_subclass_is_audited_by_what_it_really_does():
    class Deaf(IndexPolicy):
        def advance(self, states, distress):
            return super().advance(states, np.zeros_like(distress))

    sound = make_policy("index", "default")
    deaf = Deaf(sound.solo_levels, sound.false_alarms, sound.fines, sound.target, sound.discount)
    assert audit("default", deaf).users[0].gain.middle == pytest.approx(0.164728 / 2, abs=2e-3)


class Tally(PublicPolicy):
    """Infinitely many states: user 0 sends while a fading tally of distress is low."""

    def start(self):
        return [0.0]

    def play(self, states):
        return 4 * np.array([states[0] < 0.3, states[0] >= 0.3])

    def advance(self, states, distress):
        return 0.7 * states + distress


def test_a_policy_of_ones_own_gets_honest_bounds():
    scenario = symmetric(2, 2, discount=0.6)
    result = audit(scenario, Tally())
    assert "range of shares" in result.users[0].method
    assert 0 < result.users[1].best.width < 1e-3
    assert_within_search(scenario, Tally(), 1, (result.users[1].obey, result.users[1].best), 11)


def test_wide_bounds_for_three_users_contain_what_play_achieves():
    scenario = random_scenario(0, 3).replace(discount=0.7)
    result = audit(scenario).users[2]
    assert meets(result.obey, simulate(scenario).shares[2], 2e-3)
    assert meets(result.best, simulate(scenario, best_response(scenario, 2)).shares[2], 2e-3)


@pytest.mark.parametrize(
    ("name", "policy"),
    [
        ("overshoot", "index"),
        ("hidden-user", "index"),
        ("default", "grim-trigger"),
        ("default", "random"),
    ],
)
def test_the_best_response_earns_the_certified_value(name, policy):
    played = simulate(name, best_response(name, 1, policy), episodes=1000)
    assert meets(
        audit(name, policy).users[1].best, played.shares[1], played.share_intervals[1].width
    )


def test_the_best_response_plays_in_the_environment():
    response = pickle.loads(pickle.dumps(best_response("overshoot", 1)))
    agent = PolicyAgent("overshoot", 1, response)
    env = gymnasium.make(
        "SpecShare/Deviator-v0", scenario="overshoot", user=1, observation="schedule"
    )
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        action = agent.act(observation)
        assert action == 10 * observation[2]
        observation, *_ = env.step(action)


def test_a_huge_randomised_policy_is_refused_at_once():
    with pytest.raises(SpecShareError, match="joint profiles"):
        audit(random_scenario(0, 12).replace(num_levels=5), "random")


UNLIKE = [[1, 2, 3], [4, 1, 2], [0, 0, 1]]


@pytest.mark.parametrize(
    "keys",
    [
        {"gains": UNLIKE},
        {"server_gains": [[1, 1, 1], [0.2, 0.5, 1.1]]},
        {"gains": UNLIKE, "server_gains": [1, 1, 0], "payoff": "collision"},
    ],
    ids=["equal loads", "equal interference", "a sender whom no one hears"],
)
def test_profiles_merge_only_where_all_their_effects_are_equal(keys):
    game, every = symmetric(3, 2, power_levels=[3, 6]).replace(**keys).game, np.indices((3, 3, 3))
    play = np.random.default_rng(0).dirichlet(np.ones(3), 3)
    outcome, chances = game.outcome(every.reshape(3, -1)), np.outer(play[1], play[2]).ravel()
    stage = choices_in(game, play[..., None], 0)
    shares = outcome.payoffs[0].reshape(3, -1) / game.max_payoffs[0]
    assert stage.shares[:3, 0] == pytest.approx(shares @ chances)
    assert stage.distress[:3, 0] == pytest.approx(
        outcome.distress_probability.reshape(3, -1) @ chances
    )


def test_users_who_are_alike_are_not_summed_profile_by_profile():
    """5 ** 11 profiles of the others. The interference is 2 * step * (a sum of eleven dice)."""
    scenario = symmetric(12, 2)
    powers, dice = scenario.game.power_levels[0], np.polynomial.Polynomial([0.2] * 5) ** 11
    rates = np.log2(1 + powers[:, None] / (1 + 2 * powers[1] * np.arange(45))) @ dice.coef
    user = audit(scenario, "random").users[3]
    expected = np.array([rates.mean(), rates.max()]) / scenario.game.max_payoffs[0]
    assert (user.obey.middle, user.best.middle) == pytest.approx(expected, abs=1e-11)


class Register(PublicPolicy):
    """The last two bits, low in a huge number. User 0 sends after quiet, user 1 after distress."""

    def __init__(self, base):
        self.base = base

    def start(self):
        return self.base + 3

    def play(self, states):
        quiet = ((states[0] - self.base) % 2).astype(int)
        return np.array([10 * quiet, 9 * (1 - quiet)])

    def advance(self, states, distress):
        return self.base + ((states - self.base) * 2 + (~distress).astype(states.dtype)) % 4


@pytest.mark.parametrize(
    ("base", "dtype"),
    [(2**62, np.int64), (2**63, np.uint64), (2**200, object), (2**60, np.longdouble)],
)
def test_states_that_floats_cannot_tell_apart_stay_apart(base, dtype):
    if dtype is np.longdouble and np.finfo(dtype).nmant < 63:
        pytest.skip("This platform's long double is a double")
    small = audit("overshoot", FinitePolicy([[10, 0], [0, 9]], [[0, 1], [0, 1]]))
    large = audit("overshoot", Register(np.array([base], dtype)))
    assert large.users[0].obey == pytest.approx(small.users[0].obey)
    assert large.nash_conv == pytest.approx(small.nash_conv)


def test_states_that_no_one_type_holds_are_refused():
    class Drifting(Register):
        def advance(self, states, distress):
            return super().advance(states, distress).astype(float)

    with pytest.raises(SpecShareError, match="one dtype"):
        audit("overshoot", Drifting(np.array([2**62])))


@pytest.mark.parametrize("error", [-0.05, 0.05])
def test_the_certificate_holds_however_badly_the_solver_did(monkeypatch, error):
    right = audit("default", "round-robin").users[1]
    solve = GraphSolver._policy_iteration
    monkeypatch.setattr(GraphSolver, "_policy_iteration", lambda *given: solve(*given) + error)
    found = audit("default", "round-robin").users[1]
    for part in ("obey", "best", "gain"):
        assert meets(getattr(found, part), getattr(right, part).middle, 1e-12)
    assert found.best.width == pytest.approx(0.1)


def test_a_gain_off_the_path_of_play_counts_against_a_finite_policy():
    """Jamming always raises distress, so the state after a quiet slot is never reached by it."""
    result = audit("default", FinitePolicy([[4, 4], [4, 4], [3, 4]], [[1, 0], [2, 0], [0, 0]]))
    assert (result.nash_conv.high < 1e-9, result.deviation_proof) == (True, False)


def test_wide_bounds_give_no_verdict_and_a_gain_that_spans_both(monkeypatch):
    monkeypatch.setattr("specshare_baselines._bounds.solver._MOST_NUMBERS", 3000)
    result = certify(symmetric(2, 2, discount=0.99), Tally())
    for user in result.users:
        assert user.obey.width > 0.5
        assert user.gain == pytest.approx((0, user.best.high - user.obey.low))
    assert result.deviation_proof is None
    assert result.nash_conv.high == sum(user.gain.high for user in result.users)
