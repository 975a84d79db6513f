from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles import random_scenario, scenarios, symmetric
from specshare_baselines import FinitePolicy, audit, design, make_policy, simulate
from specshare_baselines._design import comparison
from specshare_baselines._equilibrium_search.gradient_search import Aims, search
from specshare_baselines._equilibrium_search.tables import Model, Valuation, through_softmax
from specshare_baselines._markov.sketch import sketch
from specshare_env import SpecShareError, SpecShareWarning, load_scenario

ALIKE = st.sampled_from([symmetric(4, 2), symmetric(3, 1, payoff="collision")])


def random_logits(model, count=1):
    return np.random.default_rng(0).normal(size=(*model.layout.allowed.shape, count, 4))


@settings(max_examples=8)
@given(scenarios(st.integers(2, 4)) | ALIKE)
def test_gradients_against_finite_differences(scenario):
    model = Model(scenario, 1, 2, 1)
    logits, rng = random_logits(model, 2), np.random.default_rng(1)
    weights, direction = rng.normal(size=(3, scenario.num_users, 2)), rng.normal(size=logits.shape)

    def total(logits):
        valued = Valuation(model, model.layout.softmax(logits))
        return (weights * [valued.obey.start, valued.best().start, valued.broken().start]).sum()

    tables = model.layout.softmax(logits)
    valued = Valuation(model, tables)
    found = valued.gradient(weights[0], (weights[1], valued.best()), (weights[2], valued.broken()))
    slope = (total(logits + 1e-6 * direction) - total(logits - 1e-6 * direction)) / 2e-6
    assert (through_softmax(tables, found) * direction).sum() == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("scenario", [random_scenario(3, 3), symmetric(4, 2, num_levels=3)])
def test_exact_values_against_simulation_and_the_audit(scenario):
    scenario = scenario.replace(discount=0.8)
    model = Model(scenario, 1, 2, 1)
    tables = model.layout.softmax(2 * random_logits(model))
    valued, policy = Valuation(model, tables), model.layout.policy(tables[:, :, 0])
    played = simulate(scenario, policy)
    assert valued.obey.start[:, 0] == pytest.approx(played.shares, abs=0.004)
    assert valued.broken().start[0, 0] == pytest.approx(played.limit_violation_rate, abs=0.006)
    best = [user.best.middle for user in audit(scenario, policy).users]
    assert valued.best().start[:, 0] == pytest.approx(best, abs=1e-10)


def searched(scenario, **aims):
    policy = search(scenario, Aims(restarts=8, **aims), np.random.default_rng(0))[0]
    result = audit(scenario, policy)
    assert result.nash_conv.high <= aims.get("tolerance", 0.002) + 1e-9
    return np.array([user.obey.middle for user in result.users]), policy


def test_the_search_honours_the_welfare_and_the_minimum_shares():
    leaning = load_scenario("default").replace(weights=[4, 1])
    assert searched(leaning)[0][0] > 0.65
    shares, _ = searched(leaning.replace(min_share=0.4))
    assert shares[0] > 0.55 > shares[1] >= 0.4
    shares, _ = searched(load_scenario("default").replace(welfare="max-min"))
    assert shares.min() > 0.48


def test_the_search_keeps_a_bound_on_broken_limits():
    scenario = load_scenario("default")
    free, bound = (
        searched(scenario, max_violation_rate=rate, tolerance=0.02)[1] for rate in (1, 0.001)
    )
    rates = [simulate(scenario, policy).limit_violation_rate for policy in (free, bound)]
    assert rates[0] > 0.0015 > rates[1]


def test_bounds_that_cannot_be_met_are_named():
    scenario = load_scenario("default").replace(min_share=0.7)
    with pytest.warns(SpecShareWarning, match="less than its min_share"):
        search(scenario, Aims(restarts=2), np.random.default_rng(0), steps=20)


def test_the_cost_follows_the_structure():
    assert Model(symmetric(12, 4), 3, 12, 1).work < 2e6  # 5 ** 12 joint profiles.
    with pytest.raises(SpecShareError, match="joint profiles"):
        Model(random_scenario(0, 9).replace(num_levels=5), 3, 9, 1)


def test_design_adds_a_searched_policy_that_beats_punish_forgive(monkeypatch):
    """The automaton would beat both here, so it is ruled out."""
    found = comparison._automaton
    monkeypatch.setattr(comparison, "_automaton", lambda *a: replace(found(*a), feasible=False))
    result = design("impatient", search=True)
    assert result.recommended == "equilibrium"
    assert result.policies["equilibrium"].welfare > result.policies["punish-forgive"].welfare


def test_the_sketch_of_punish_forgive():
    scenario = load_scenario("default")
    rows = sketch(scenario, make_policy("punish-forgive:1", scenario))
    assert [row[2:] for row in rows] == [
        ("user 0 sends at 9.59", "B", "C"),
        ("user 1 sends at 9.59", "A", "D"),
        ("users 0, 1 send at 9.59", "B", "B"),
        ("users 0, 1 send at 9.59", "A", "A"),
    ]
    carried = 0.9 * 0.9 + 0.1 * 0.81  # From one turn to the next.
    assert rows[0].weight == pytest.approx(0.1 / (1 - carried**2))


def test_the_sketch_joins_states_that_act_alike():
    turns = FinitePolicy([[4, 0], [0, 4]] * 2, [[1, 3], [2, 0], [3, 1], [0, 2]])
    rows = sketch(load_scenario("default"), turns)
    assert [(row.weight, *row[3:]) for row in rows] == [
        (pytest.approx(1 / 1.9), "B", "B"),
        (pytest.approx(0.9 / 1.9), "A", "A"),
    ]
