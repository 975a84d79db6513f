import math

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from oracles import ASYMMETRIC, profiles, scenarios, slot, symmetric
from specshare_baselines import audit, check
from specshare_env import Scenario, ScenarioError, SpecShareError, load_scenario, sharing_v0


def test_one_slot_by_hand():
    game = Scenario(**ASYMMETRIC, power_levels=[[0, 2], [0, 1, 4]]).game
    outcome = game.outcome([1, 2])
    assert outcome.payoffs[:, 0] == pytest.approx([math.log2(1 + 2 / 7), math.log2(1 + 3.2 / 6.5)])
    assert outcome.load == [7]
    assert outcome.distress_probability[0] == pytest.approx(1.19e-21, rel=0.01, abs=0)


@given(scenarios())
def test_every_profile_matches_plain_arithmetic(scenario):
    some = list(profiles(scenario))[::7]
    outcome = scenario.game.outcome(np.transpose(some))
    rates, loads, tails = zip(*(slot(scenario, profile) for profile in some), strict=True)
    np.testing.assert_allclose(outcome.payoffs.T, rates, rtol=1e-10)
    np.testing.assert_allclose(outcome.load, loads)
    np.testing.assert_allclose(outcome.distress_probability, tails, rtol=1e-9, atol=1e-300)


@pytest.mark.parametrize("gain", [1, 1.1, 1.25, 3, 7.7, 13])
def test_a_level_computed_from_the_limit_is_within_it(gain):
    game = symmetric(2, 2, server_gains=gain).game
    assert game.inner_limit == pytest.approx(9.594738, abs=1e-6)
    assert list(game.solo_levels) == [4, 4]


def test_an_invalid_profile_is_refused():
    for profile in ([0, 5], [-1, 0], [0.0, 1.0], [1]):
        with pytest.raises(SpecShareError, match="The profile"):
            load_scenario("default").game.outcome(profile)


def test_energy_efficiency_peaks_below_the_top_level():
    scenario = symmetric(2, 2, payoff="energy-efficiency", circuit_power=2, power_levels=range(10))
    by_hand = [math.log2(1 + p) / (p + 2) for p in range(10)]
    assert list(scenario.game.solo_levels) == [int(np.argmax(by_hand))] * 2 == [3, 3]
    env = sharing_v0.parallel_env(scenario)
    env.reset(seed=0)
    assert env.step({"su_0": 3, "su_1": 0})[1] == pytest.approx({"su_0": 0.4, "su_1": 0})
    # So far under the limit, a small intrusion goes all but unseen.
    assert check(scenario).conditions["floors_fit"] is False
    assert audit(scenario, "round-robin").users[0].obey.middle == pytest.approx(1 / 1.9)


@pytest.mark.parametrize("users", [2, 3, 5])
def test_collisions_need_no_fines(users):
    scenario = symmetric(users, 2, payoff="collision")
    theorem = check(scenario)
    assert list(theorem.floors) == [0] * users
    assert theorem.min_discount == pytest.approx(1 - 1 / users)
    assert audit(scenario).nash_conv == (0, 0)


def test_a_payoff_of_ones_own_reaches_the_theorem_and_the_audit():
    scenario = symmetric(2, 2, payoff=lambda power, sinr: sinr)
    top = scenario.game.inner_limit
    floor = 1 / (1 + 2 * top)  # The top level earns this share, and always raises distress.
    assert check(scenario).floors == pytest.approx([floor] * 2)
    gain = audit(scenario, "round-robin").users[1].gain.middle
    assert gain == pytest.approx(floor / 1.9)


@pytest.mark.parametrize(
    "payoff", [lambda p, s: s + 1, lambda p, s: -s, lambda p, s: s[0], lambda p, s: s * np.nan]
)
def test_a_payoff_that_breaks_the_contract_is_refused(payoff):
    with pytest.raises(ScenarioError, match=r"payoff\(power, sinr\)"):
        symmetric(2, 2, payoff=payoff)


@pytest.mark.parametrize(
    ("given_as", "law"),
    [
        ("laplace", stats.laplace(scale=math.sqrt(0.05))),
        ("t(5)", stats.t(5, scale=math.sqrt(0.06))),
        ("expon", stats.expon(-math.sqrt(0.1), math.sqrt(0.1))),
        (stats.logistic(scale=0.3), stats.logistic(scale=0.3)),
        (stats.randint(-1, 2), stats.randint(-1, 2)),
    ],
)
def test_other_errors_reach_the_environment_theorem_and_audit(given_as, law):
    scenario = symmetric(2, 2, error_distribution=given_as)
    assert scenario.game.inner_limit == pytest.approx(10 - law.isf(0.1))
    expected = law.sf(law.isf(0.1))
    assert check(scenario).false_alarms == pytest.approx([expected] * 2)
    envs = sharing_v0.vector_env(scenario, 40_000)
    envs.reset(seed=0)
    assert envs.step(np.tile([4, 0], (40_000, 1)))[0].mean() == pytest.approx(expected, abs=0.005)
    assert check(scenario).holds
    assert audit(scenario).nash_conv == (0, 0)


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="SciPy has had these since 1.15")
def test_new_style_distributions():
    scenario = symmetric(2, 2, error_distribution=stats.Normal(mu=0, sigma=math.sqrt(0.1)))
    assert check(scenario).floors == pytest.approx(check("default").floors)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (stats.norm(1), "mean 0"),
        ("laplase", "Did you mean 'laplace'"),
        ("t", r"t\(df\)"),
        ("cauchy", "no finite variance"),
        (3, "must be a name"),
    ],
)
def test_unusable_errors_are_refused(distribution, message):
    with pytest.raises(ScenarioError, match=message):
        symmetric(2, 2, error_distribution=distribution)


def test_the_table_of_one_users_deviations():
    scenario = load_scenario(ASYMMETRIC)
    shares, distress = scenario.game.deviations([[4, 1], [0, 3]], user=1)
    for level, column in np.ndindex(5, 2):
        rates, _, tail = slot(scenario, [(4, 1)[column], level])
        assert shares[level, column] == pytest.approx(rates[1] / 3.731321)
        assert distress[level, column] == pytest.approx(tail)
