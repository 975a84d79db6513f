"""Numerical edges and physical scales. Any NumPy warning fails these tests."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles import symmetric
from specshare_baselines import audit, check, design, make_policy, simulate
from specshare_env import (
    PRESETS,
    Scenario,
    ScenarioError,
    SpecShareError,
    load_scenario,
    sharing_v0,
)


def scaled(scenario, gain, power=1.0):
    """The same game with gains and powers in other units."""
    keys, load = scenario.to_dict(), gain * power
    factors = {"gains": gain, "server_gains": gain, "noise": load, "it_limit": load}
    factors |= {"error_variance": load**2, "max_power": power, "power_levels": power}
    for table in (keys, keys.get("assumed", {})):
        table |= {key: np.multiply(table[key], by) for key, by in factors.items() if key in table}
    return Scenario(**keys)


@pytest.mark.parametrize(
    ("name", "gain", "power"),
    [*((name, 1e-12, 0.1) for name in PRESETS[:8]), ("overshoot", 1e9, 1e3)],
)
def test_units_change_no_share_or_verdict(name, gain, power):
    plain = load_scenario(name)
    physical = scaled(plain, gain, power)
    assert check(physical).conditions == check(plain).conditions
    assert check(physical).min_discount == pytest.approx(check(plain).min_discount)
    ours, theirs = design(physical), design(plain)
    assert ours.recommended == theirs.recommended
    for policy, candidate in theirs.policies.items():
        assert ours.policies[policy].deviation_proof == candidate.deviation_proof
        assert ours.policies[policy].shares == pytest.approx(candidate.shares, abs=2e-5)
        assert ours.policies[policy].nash_conv == pytest.approx(candidate.nash_conv, abs=5e-5)


def test_one_user():
    alone = Scenario(gains=[[1]])
    theorem = check(alone)
    assert (theorem.holds, theorem.min_discount, list(theorem.target)) == (True, 0, [1])
    assert simulate(alone, episodes=200).shares == pytest.approx([1])
    assert audit(alone).nash_conv == (0, 0)
    assert design(alone).recommended == "index"
    gain = audit(alone.replace(power_levels=[9, 10])).users[0].gain.middle
    assert gain == pytest.approx(np.log2(11) / np.log2(10) - 1)


def test_zero_gains():
    assert check(symmetric(2, 0)).floors == pytest.approx([1, 1])
    assert check(symmetric(2, 2, server_gains=0)).conditions["detectable"] is False
    with pytest.raises(SpecShareError, match="No index policy exists.*assumed"):
        make_policy("index", symmetric(2, 2, server_gains=0))
    with pytest.raises(ScenarioError, match="User 1 earns nothing"):
        Scenario(gains=[[1, 0], [0, 0]])


def test_no_usable_level():
    with pytest.raises(ScenarioError, match="User 0 has no usable power level"):
        symmetric(2, 2, power_levels=[0, 20])


@pytest.mark.parametrize("server_gain", [1, 1.1, 3, 7.7])
def test_zero_error_variance(server_gain):
    scenario = symmetric(2, 2, error_variance=0, server_gains=server_gain)
    theorem = check(scenario)
    assert (theorem.inner_limit, list(theorem.false_alarms), theorem.holds) == (10, [0, 0], True)
    assert simulate(scenario, episodes=2).distress_rate == 0
    assert audit(scenario).nash_conv == (0, 0)


def test_false_alarms_near_zero():
    theorem = check(symmetric(2, 2, max_false_alarm=1e-30))
    assert theorem.false_alarms == pytest.approx([1e-30] * 2, rel=1e-9, abs=0)
    assert np.isfinite(theorem.floors).all()


def test_false_alarms_over_a_half_leave_the_limit_itself():
    theorem = check(symmetric(2, 2, max_false_alarm=0.8))
    assert (theorem.inner_limit, list(theorem.false_alarms)) == (10, [0.5, 0.5])


def test_a_discount_of_zero():
    myopic = symmetric(2, 2, discount=0)
    assert check(myopic).conditions["patient"] is False
    with pytest.raises(SpecShareError, match="Raise the discount"):
        audit(myopic)
    assert audit(myopic, "round-robin").users[1].gain.middle == pytest.approx(0.164728, abs=1e-6)
    assert design(myopic).repairs[0].changes == {"discount": 0.6073}


def test_a_discount_near_one():
    assert audit(symmetric(5, 4, discount=0.9999)).nash_conv == (0, 0)
    patient = load_scenario("overshoot").replace(discount=0.9999)
    assert audit(patient).users[1].gain == pytest.approx((0.0733, 0.0733), abs=1e-5)
    assert audit(patient, "round-robin").users[0].obey == pytest.approx([1 / 1.9999] * 2, abs=1e-9)


@pytest.mark.parametrize("levels", [[9, 0, 3], [0, 3, 3, 9, 0], [3, 9], [-0.0, 3, 9]])
def test_levels_are_sorted_and_start_at_zero(levels):
    assert symmetric(2, 2, power_levels=levels).power_levels == ((0, 3, 9),) * 2


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("key", ["noise", "server_gains", "it_limit", "discount", "max_power"])
def test_values_that_are_not_finite(key, value):
    with pytest.raises(ScenarioError, match=f"{key}.*not a finite number"):
        symmetric(2, 2, **{key: value})


ORDINARY = st.floats(0.2, 5)
WILD = st.one_of(*[ORDINARY] * 6, st.just(0), st.integers(-59, 59).map(lambda e: 10.0**e))
FRACTION = st.one_of(st.floats(0, 1), st.sampled_from([1e-300, 1e-9, 0.5, 0.9, 0.9999]))
JUNK = st.recursive(st.none() | st.booleans() | st.floats() | st.text(max_size=5), st.lists)


@st.composite
def any_keys(draw):
    users = draw(st.integers(1, 3))
    row = st.lists(WILD, min_size=users, max_size=users)
    optional = {
        "server_gains": row,
        "noise": row,
        "power_levels": st.lists(WILD, min_size=1, max_size=4),
        "it_limit": WILD,
        "error_variance": WILD,
        "error_distribution": st.sampled_from(["laplace", "uniform", "t(3)", "gumbel_r"]),
        "max_false_alarm": FRACTION,
        "discount": FRACTION,
        "min_share": FRACTION,
        "payoff": st.sampled_from(["collision", "energy-efficiency"]),
        "welfare": st.sampled_from(["max-min", "proportional-fair"]),
        "assumed": st.fixed_dictionaries({"server_gains": row}),
    }
    gains = st.lists(row, min_size=users, max_size=users)
    keys = draw(st.fixed_dictionaries({"gains": gains}, optional=optional))
    if draw(st.integers(0, 4)) == 0:
        keys[draw(st.sampled_from(list(Scenario.model_fields)))] = draw(JUNK)
    return keys


@pytest.mark.filterwarnings("ignore::specshare_env.SpecShareWarning")
@settings(max_examples=400)
@given(any_keys())
def test_any_scenario_gives_finite_results_or_our_own_error(keys):
    try:
        scenario = load_scenario(keys)
    except ScenarioError:
        return
    theorem = check(scenario)
    results = [theorem.max_payoff, theorem.floors, theorem.min_discount, theorem.target]
    env = sharing_v0.parallel_env(scenario)
    env.reset(seed=0)
    results += [*env.step(dict.fromkeys(env.agents, 1))[1].values(), env.state()]
    results.append(audit(scenario, "punish-forgive:2").nash_conv)
    try:
        policy = make_policy("index", scenario)
    except SpecShareError:
        policy = None
    if policy:
        state = policy.start()[:, None]
        for distress in (True, True, False, True, False, False):
            state = policy.advance(state, np.array([distress]))
        assert state[:-1].sum() == pytest.approx(1)
        if theorem.holds and not scenario.assumed:
            assert audit(scenario).nash_conv.high < 1e-6
    assert all(np.isfinite(result).all() for result in results if result is not None)


def test_a_horizon_too_long_to_play_is_refused():
    with pytest.raises(SpecShareError, match="at most 0.99999"):
        simulate(symmetric(2, 2, discount=1 - 1e-9))
