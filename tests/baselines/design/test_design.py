import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles import ASYMMETRIC, scenarios, symmetric
from specshare_baselines import audit, check, design, negotiate
from specshare_baselines._design.repairs import repairs
from specshare_env import load_scenario

WELFARES = {
    "weighted-sum": lambda u, w: u @ w,
    "max-min": lambda u, w: u.min(axis=-1),
    "proportional-fair": lambda u, w: np.log(u) @ w,
    "own": lambda u, w: np.sqrt(u) @ w,
}


@settings(max_examples=20)
@pytest.mark.parametrize("name", WELFARES)
@given(scenarios(st.integers(2, 3)), st.data())
def test_the_target_agrees_with_brute_force(name, scenario, data):
    users, worth = scenario.num_users, WELFARES[name]
    weights = np.array(data.draw(st.lists(st.floats(0.1, 1), min_size=users, max_size=users)))
    min_share = data.draw(st.lists(st.floats(0.01, 0.3), min_size=users, max_size=users))
    keys = {"welfare": (lambda u: worth(u, weights)) if name == "own" else name}
    if name in ("weighted-sum", "proportional-fair"):
        keys["weights"] = weights
    theorem = check(scenario.replace(min_share=min_share, **keys))
    lows = np.maximum(theorem.floors, min_share)
    if lows.sum() > 1:
        assert theorem.target is None
        return
    splits = [(*s, 120 - sum(s)) for s in itertools.product(range(121), repeat=users - 1)]
    grid = lows + (1 - lows.sum()) * np.array([s for s in splits if s[-1] >= 0]) / 120
    best = worth(grid * theorem.max_payoff, weights).max()
    assert worth(theorem.target * theorem.max_payoff, weights) >= best - 1e-9
    assert theorem.target.sum() == pytest.approx(1)
    assert (theorem.target >= lows - 1e-12).all()


def test_users_who_tie_split_the_slack():
    theorem = check(symmetric(3, 4, weights=[2, 2, 1], min_share=[0.3, 0.1, 0.2]))
    assert theorem.target == pytest.approx([0.5, 0.3, 0.2])


@pytest.mark.parametrize(
    ("name", "recommended", "repair"),
    [
        ("default", "index", None),
        ("overshoot", "automaton", {"power_levels": [list(range(10))] * 2}),
        ("impatient", "automaton", {"discount": 0.7005}),
        ("unfair-target", "automaton", {"target": [0.7268, 0.2732]}),
        ("weak-interference", "stationary", None),
        ("hidden-user", "stationary", None),
    ],
)
def test_recommendations_and_repairs(name, recommended, repair):
    result = design(name)
    assert result.recommended == recommended
    assert result.policies["index"].feasible == (name == "default")
    assert [found.changes for found in result.repairs] == ([repair] if repair else [])
    limits = {policy: candidate.keeps_limit for policy, candidate in result.policies.items()}
    assert limits["index"]
    assert limits["punish-forgive"] == (name == "hidden-user")


def test_low_levels_are_dropped_and_no_more_than_needed():
    scenario = symmetric(2, 2, power_levels=[0.001, 0.01, 2, 4, 7], server_gains=1.25)
    assert check(scenario).conditions["floors_fit"] is False
    repair = design(scenario).repairs[0]
    assert "drop user 0's levels 0.001, 0.01" in repair.steps[0]
    assert repair.changes["power_levels"] == [[0, 2, 4, 7]] * 2


def test_a_target_under_the_minimum_share_is_not_recommended():
    result = design(symmetric(2, 2, target=[0.8, 0.2], min_share=0.4))
    assert (result.policies["index"].feasible, result.recommended) == (False, "automaton")
    assert result.policies["automaton"].welfare > result.policies["punish-forgive"].welfare


def test_a_minimum_share_that_cannot_be_met():
    result = design(symmetric(2, 2, min_share=0.6))
    assert result.recommended is None
    assert result.repairs[0].changes == {"min_share": [0.5, 0.5]}


@settings(max_examples=60)
@given(
    st.integers(0, 10**6), st.sampled_from(["default", "overshoot", "unfair-target", "three-users"])
)
def test_every_repair_makes_the_theorem_hold(seed, name):
    scenario = load_scenario(name).rayleigh(np.random.default_rng(seed))
    for repair in repairs(scenario):
        assert audit(scenario.replace(**repair.changes)).nash_conv.high < 1e-9


def test_the_phases_approach_the_theorem():
    made, theorem = negotiate(ASYMMETRIC, 200_000), check(ASYMMETRIC)
    assert made.deviation_benefit == pytest.approx(theorem.deviation_benefit, rel=0.005)
    assert made.policy.floors == pytest.approx(theorem.floors, rel=0.005)
    assert list(made.policy.solo_levels) == [4, 4]


def test_the_phases_count_their_messages():
    made = negotiate("three-users", 10)
    assert made.paper_overhead == 3 * 2 * 5 + 9 + 1
    assert made.messages["pilot profiles"] == 3 + 3 * 2 * 4
    assert made.messages["benefits"] + made.messages["best payoffs"] == 9
    assert made.pilot_slots == 27 * 10 + 3 * 4


def test_exploitability_falls_as_pilots_grow():
    def mean_nash_conv(pilots):
        policies = (negotiate("default", pilots, seed=seed).policy for seed in range(3))
        return np.mean([audit("default", policy).nash_conv.middle for policy in policies])

    assert mean_nash_conv(100) > 5 * mean_nash_conv(100_000)


def test_the_pilots_know_only_what_they_measured():
    """The scenario's `assumed` values are nobody's measurement, so the hidden user stays hidden."""
    made = [negotiate("hidden-user", 500, seed=seed) for seed in range(5)]
    assert all(one.policy is None or one.policy.floors[1] > 1 for one in made)
    assert any(one.policy is None for one in made)


def test_a_lower_alarm_fixes_users_whom_the_server_hardly_hears(cli):
    faint = ("default", "--set", "server_gains=0.5", "--set", "power_levels=[3, 6, 9]")
    best = cli("design", *faint, "--out", "repaired.toml", "--json")["repairs"][0]
    # A load of 4.5, and the 0.405 that keeps false alarms at a tenth.
    assert best["changes"] == {"alarm_level": pytest.approx(4.906)}
    assert best["welfare_kept"] == pytest.approx(1)
    assert cli("audit", "repaired.toml", "--json")["deviation_proof"]
    assert "already exists" in cli("design", *faint, "--out", "repaired.toml", status=2)


def test_repairs_are_ranked_by_the_welfare_that_they_keep():
    means, rng = symmetric(2, 2, min_share=0, welfare="max-min"), np.random.default_rng(0)
    choices = 0
    for scenario in (means.rayleigh(rng) for _ in range(12)):
        found = repairs(scenario)
        for repair in found:
            theorem = check(scenario.replace(**repair.changes))
            assert repair.welfare == pytest.approx((theorem.target * theorem.max_payoff).min())
            # Turns that give both the same payoff give each 1 / sum(1 / vmax).
            best = 1 / (1 / scenario.game.max_payoffs).sum()
            assert repair.welfare_kept == pytest.approx(repair.welfare / best)
        kept = [min(repair.welfare_kept, 1) for repair in found]
        assert kept == pytest.approx(sorted(kept, reverse=True))
        choices += len(set(kept)) > 1
    assert choices


def test_where_perfect_monitoring_would_not_help_it_says_so(cli):
    assert design("weak-interference").perfect_floors == pytest.approx([0.751740] * 2, abs=1e-6)
    assert "Even with perfect monitoring" in cli("design", "weak-interference")
    assert "perfect" not in cli("design", "hidden-user")


def test_most_rayleigh_draws_hold_or_get_a_repair():
    means, rng = symmetric(2, 2, discount=0.99, min_share=0), np.random.default_rng(1)
    assert np.mean([bool(repairs(means.rayleigh(rng))) for _ in range(60)]) >= 0.77


def test_under_assumed_values_the_automaton_is_tried_where_the_index_policy_fails():
    found = design(load_scenario("fading").replace(assumed={"fading": "none"}))
    chosen = found.policies[found.recommended]
    assert not found.policies["index"].deviation_proof
    assert (chosen.deviation_proof, chosen.keeps_limit) == (True, True)
    assert chosen.shares.sum() == pytest.approx(1)
