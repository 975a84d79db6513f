import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oracles import ASYMMETRIC, profiles, scenarios, slot, symmetric
from specshare_baselines import check, make_policy
from specshare_env import SpecShareError


@pytest.mark.parametrize(
    ("name", "floor", "min_discount", "failing"),
    [
        ("default", 0.164728, 0.607214, []),
        ("three-users", 0.164728, 0.806618, []),
        ("five-users", 0.092381, 0.886559, []),
        ("overshoot", 0.183644, 0.612546, ["active_obeys"]),
        ("impatient", 0.273181, 0.700439, ["patient"]),
        (
            "weak-interference",
            0.751740,
            None,
            ["floors_fit", "target_in_set", "strong_interference"],
        ),
        ("unfair-target", 0.273181, 0.700439, ["target_in_set"]),
        ("hidden-user", None, None, ["detectable"]),
    ],
)
def test_the_presets(name, floor, min_discount, failing):
    theorem = check(name)
    assert theorem.floors == pytest.approx(floor, abs=1e-6)
    assert theorem.min_discount == pytest.approx(min_discount, abs=1e-6)
    assert [key for key, met in theorem.conditions.items() if met is False] == failing
    assert list(theorem.reasons) == failing
    assert theorem.holds == (not failing)


def test_the_default_quantities():
    theorem = check("default")
    assert theorem.max_payoff == pytest.approx(3.405276, abs=1e-6)
    assert theorem.deviation_benefit[0, 1] == pytest.approx(-5.463551, abs=1e-6)
    assert list(theorem.target) == [0.5, 0.5]


def test_rows_are_transmitters():
    theorem = check(ASYMMETRIC)
    assert theorem.max_payoff == pytest.approx([3.405276, 3.731321], abs=1e-6)
    benefit = theorem.deviation_benefit
    assert (benefit[0, 1], benefit[1, 0]) == pytest.approx((-12.227672, -3.732539), abs=1e-6)
    assert theorem.floors == pytest.approx([0.241123, 0.073604], abs=1e-6)
    assert theorem.min_discount == pytest.approx(0.601641, abs=1e-6)

    policy = make_policy("index", ASYMMETRIC)
    state, active = policy.start()[:, None], []
    for signal in (0, 0, 1, 0, 1, 1, 0, 0):
        active.append(int(policy.play(state).argmax()))
        state = policy.advance(state, np.array([signal == 1]))
    assert active == [0, 1, 0, 0, 1, 1, 0, 1]
    assert state[:2, 0] == pytest.approx([0.61743, 0.38257], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("overshoot", "power 10 instead of 9 in its own slot. That earns it 0."),
        ("overshoot", "earns it 0.1331 of a slot's share"),
        ("impatient", "0.5, is 0.2004 below"),
        ("unfair-target", "User 1's target share, 0.1, is 0.1732 below its floor"),
        ("hidden-user", "User 1 can transmit at power 2.375 in user 0's slot"),
        ("weak-interference", "floors sum to 1.503"),
    ],
)
def test_failures_are_put_in_words(name, words):
    assert words in " ".join(check(name).reasons.values())


def test_no_target_exists_when_the_minimum_shares_do_not_fit():
    theorem = check(symmetric(2, 2, min_share=0.6))
    assert theorem.target is None
    assert "sum to 1.2" in theorem.reasons["target_in_set"]


@given(scenarios(st.integers(2, 4)), st.sampled_from([0.01, 0.05, 0.2, 1]))
def test_strong_interference_agrees_with_brute_force(scenario, weaken):
    gains = np.array(scenario.gains)
    scenario = scenario.replace(gains=np.where(np.eye(len(gains)), gains, gains * weaken))
    game = scenario.game
    outcomes = (slot(scenario, profile) for profile in profiles(scenario))
    best = max(
        sum(rates / game.max_payoffs) for rates, load, _ in outcomes if load <= game.inner_limit
    )
    assert check(scenario).conditions["strong_interference"] == (best <= 1 + 1e-9)


def test_past_the_size_limit_the_rest_still_answers():
    large = symmetric(20, 50, num_levels=16, min_share=0, discount=0.99)
    theorem = check(large)
    assert theorem.holds
    assert theorem.conditions["strong_interference"] is None
    assert "More than 1,000,000 joint profiles" in theorem.reasons["strong_interference"]
    with pytest.raises(SpecShareError, match="Use fewer users or power levels"):
        make_policy("stationary", large)
