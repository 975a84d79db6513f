"""`design` recommends a policy that lasts, and says what the choice costs."""

import numpy as np
import pytest

from specshare_baselines import (
    FinitePolicy,
    Interval,
    LongRun,
    check,
    design,
    make_policy,
    negotiate,
    simulate,
)
from specshare_baselines._audit.mishearing import audit_mishearing
from specshare_baselines._design.recommending import (
    Candidate,
    consequences,
    prefer_searched,
    recommend,
)
from specshare_baselines._equilibrium_search.automaton.healing import HealingJudge
from specshare_baselines._equilibrium_search.automaton.judging import Automata
from specshare_baselines._equilibrium_search.automaton.menu import Menu
from specshare_env import load_scenario, sharing_v0

# Both users at top power stay under the limit, so a collapse is no violation.
SITE = {
    "transmitters": [[0, 0], [60, 0]],
    "receivers": [[40, 50], [10, 60]],
    "servers": [[30, 900]],
    "propagation": {"intercept_db": 128.1, "slope_db": 37.6},
    "noise_dbm": -114,
    "power_levels_dbm": [17, 23],
    "it_limit_dbm": -100,
    "error_db": 1,
    "discount": 0.9,
    "fading": "rayleigh",
}


def row_of(name, result, heading):
    table = str(result).split(heading)[1]
    return next(line for line in table.splitlines() if line.startswith(name))


def test_a_collapse_within_the_limit_is_not_recommended():
    found = design(SITE)
    grim = found.policies["grim-trigger"]
    assert grim.deviation_proof
    assert (grim.long_run.jams, grim.long_run.efficiency) == (False, pytest.approx(0.115, abs=1e-3))
    assert simulate(SITE, found.recommended, episodes=2).long_run.efficiency > 0.99

    chosen = found.policies[found.recommended]
    best = max(policy.welfare for policy in found.policies.values() if policy.feasible)
    assert f"gives up {1 - chosen.welfare / best:.2%} of the welfare" in found.reason
    assert "{:.2f}, {:.2f} (discounted)".format(*chosen.shares) in found.reason
    assert "{:.2f}, {:.2f} (in the long run)".format(*chosen.long_run.shares) in found.reason
    assert "0.0 slots" not in str(found)
    assert row_of("grim-trigger", found, "In the long run").endswith("collapsed")


def test_with_mishearing_each_policy_has_its_bound():
    found = design("default", mishear=0.001)
    for name in ("healing", "grim-trigger", "punish-forgive"):
        policy = make_policy(name, "default")
        bound = audit_mishearing(load_scenario("default"), policy, 0.001, None, 0).nash_conv.high
        assert found.policies[name].nash_conv_bound == bound
        shown = float(row_of(name, found, "total gain").split()[-1])
        assert bound <= shown < bound + 1e-4
    assert row_of("index", found, "total gain").endswith("no certificate")
    assert row_of("stationary", found, "In the long run").endswith("not needed")
    assert "certified to be at most 0.00" in found.reason


def tables(policy):
    return policy.plays.tolist(), policy.successors.tolist()


def test_healing_is_designed_for_the_given_rate():
    noisy = sharing_v0.parallel_env("default", mishear=0.05)
    tuned = make_policy("healing", noisy)
    assert tables(tuned) != tables(make_policy("healing", "default"))

    designed = design("default", mishear=0.05).policies["healing"]
    assert tables(FinitePolicy(**designed.tables)) == tables(tuned)
    named, given = (
        simulate("default", one, episodes=2, mishear=0.05) for one in ("healing", tuned)
    )
    assert named.long_run == given.long_run == designed.long_run


@pytest.mark.parametrize("mishear", [0.0005, 0.002])
def test_the_search_for_healing_estimates_the_efficiency_at_its_rate(mishear):
    scenario = load_scenario("default")
    menu = Menu(scenario.game, wanted=np.zeros((0, 2), dtype=np.intp))
    # Users alternate, and distress gives the next slot to user 0.
    automata = Automata(np.array([[0, 1]]), np.array([[[1, 0], [0, 0]]]))
    estimate = HealingJudge(scenario, menu, mishear, states=2)(automata).welfare[0]

    policy = FinitePolicy(menu.profiles[:2], automata.successors[0])
    exact = simulate(scenario, policy, episodes=2, mishear=mishear).long_run.efficiency
    assert 1 - estimate == pytest.approx(1 - exact, rel=0.03)


def test_reports_keep_a_scenarios_figures():
    found = design(load_scenario("default"))
    assert "gives up no welfare" in found.reason
    assert "Recommended: index" in found._repr_html_()
    assert "repair" not in str(found)

    agreed = negotiate("default", 100)
    assert "The total is 35, and the paper's formula gives 15." in str(agreed)
    assert str(negotiate("hidden-user", 1)).startswith("No policy")


@pytest.mark.parametrize(
    ("rival", "recommended", "words"),
    [
        ("punish-forgive:17", "punish-forgive", "is deviation-proof and lasts"),
        ("round-robin", "automaton", "Beware that its efficiency falls to 0.115"),
    ],
)
def test_a_collapse_is_chosen_only_without_an_alternative(monkeypatch, rival, recommended, words):
    """Which automaton the search finds differs between processors, so here it is given."""
    game = load_scenario(SITE).game
    plays = [[2, 0], [2, 0], [0, 2], [2, 2]]
    assert game.solo_levels.tolist() == [2, 2]
    given = {
        "automaton": FinitePolicy(plays, [[1, 3], [2, 3], [1, 3], [3, 3]]),
        "punish-forgive": rival,
        "healing": "round-robin",
    }
    monkeypatch.setattr(
        "specshare_baselines._design.comparison.build_policy",
        lambda name, scenario, _: make_policy(given.get(name, name), scenario),
    )
    found = design(SITE)
    assert found.policies["automaton"].welfare > found.policies["punish-forgive"].welfare
    assert "healing" in found.policies
    assert found.recommended == recommended
    assert words in found.reason


def candidate(welfare, lasting_efficiency):
    long_run = LongRun(lasting_efficiency, (lasting_efficiency / 2,) * 2, 0.0, jams=False)
    figures = {"shares": np.full(2, 0.5), "nash_conv": Interval(0, 0), "limit_violation_rate": 0.0}
    return Candidate(True, "", True, True, welfare, long_run=long_run, **figures)


@pytest.mark.parametrize(("efficiency", "wins"), [(0.96, True), (0.94, False)])
def test_a_policy_with_more_welfare_wins_only_if_it_lasts(efficiency, wins):
    steady, richer = candidate(1.0, 1.0), candidate(1.1, efficiency)
    weak = check("weak-interference")
    assert (recommend({"index": steady, "rival": richer}, weak)[0] == "rival") == wins
    assert prefer_searched({"rival": steady, "equilibrium": richer}, "rival") == wins


def test_a_loss_of_negative_welfare_is_not_a_percentage():
    policies = {"chosen": candidate(-3.0, 1.0), "best": candidate(-2.0, 1.0)}
    assert consequences(policies, "chosen")[0].startswith("It gives up 1 in welfare")
