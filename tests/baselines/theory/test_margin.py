import numpy as np
import pytest

from specshare_baselines import audit, check, design, make_policy, negotiate, simulate
from specshare_env import load_scenario
from specshare_training import frontier

STRICT = load_scenario("default").replace(margin=0.5)


def test_floors_and_the_least_discount_follow_the_fines():
    theorem = check(STRICT)
    assert theorem.fines == pytest.approx(1.5 * check("default").fines)
    assert theorem.floors == pytest.approx([0.247092] * 2, abs=1e-6)
    assert theorem.min_discount == pytest.approx(0.675910, abs=1e-6)
    assert make_policy("index", STRICT).fines == pytest.approx(theorem.fines)
    assert audit(STRICT).nash_conv == (0, 0)


def test_a_margin_can_cost_the_theorem():
    greedy = STRICT.replace(margin=2.5)
    assert not check(greedy).conditions["floors_fit"]
    assert not design(greedy).policies["index"].feasible
    (boundary,) = frontier(
        STRICT, parameter="discount", values=[0.6, 0.7], seeds=0, line_points=2
    ).boundaries
    assert boundary == pytest.approx(0.675910, abs=1e-4)


def test_a_margin_absorbs_the_errors_of_pilots():
    def worst(scenario):
        policies = (negotiate(scenario, pilots=1000, seed=seed).policy for seed in range(5))
        return max(audit(scenario, policy).nash_conv.high for policy in policies)

    assert worst(STRICT) < 5e-5 < 1e-3 < worst(load_scenario("default"))


def test_quiet_turns_by_hand():
    """A turn ends with chance q = 1 - r in each slot, so user 0 has (1 - d r) / (1 - d r + d q)."""
    shares = simulate("default", "quiet-turns:1").shares
    assert shares == pytest.approx(np.array([0.91, 0.81]) / 1.72, abs=0.003)
