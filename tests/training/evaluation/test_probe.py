import random

import numpy as np
import pytest
import torch

from oracles import ASYMMETRIC, random_scenario
from specshare_env import SpecShareError, load_scenario
from specshare_training import evaluate, frontier, plot_frontier, probe

SHORT = {"steps": 4096, "episodes": 64}
FAST = load_scenario("default").replace(discount=0.65, max_false_alarm=0.3)


def in_own_slots(level, otherwise=0):
    return lambda seen: np.where(seen[:, 2] == 1, level, otherwise)


@pytest.mark.parametrize(("name", "gain"), [("overshoot", 0.0733), ("impatient", 0.1666)])
def test_default_ppo_recovers_the_gain(name, gain):
    steps = []
    result = probe(name, 1, progress=steps.append)
    assert (result.verdict, result.theorem_holds) == ("profitable", False)
    assert result.gain >= 0.95 * gain
    assert result.gain_interval.low <= result.certified_gain.high
    assert steps[-1] >= 200_000


def test_ppo_finds_nothing_where_the_theorem_holds():
    result = probe("default", 1, steps=60_000)
    assert (result.verdict, result.theorem_holds) == ("none found", True)
    assert (result.certified_gain, result.fraction_recovered) == ((0, 0), None)
    assert -0.01 < result.gain < 1e-9


@pytest.mark.parametrize(
    ("algo", "observation", "opponents"),
    [
        ("dqn", "history", "round-robin"),
        ("recurrent-ppo", None, "index"),
        ("ppo", "signal", "random"),
    ],
)
def test_other_learners_observations_and_opponents(algo, observation, opponents):
    task = {"algo": algo, "observation": observation, "opponents": opponents}
    result = probe("weak-interference", 1, steps=40_000, episodes=256, **task)
    assert result.fraction_recovered > 0.8
    assert result.gain_interval.low <= result.certified_gain.high


def test_a_seed_decides_the_result_and_global_generators_are_left_alone():
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    first, again, other = (probe("overshoot", 1, seed=seed, **SHORT) for seed in (0, 0, 1))
    assert first == again
    assert first.plain_gain != other.plain_gain
    assert (
        first.gain != probe("overshoot", 1, hyperparameters={"learning_rate": 1e-6}, **SHORT).gain
    )
    assert states() == before


def test_the_control_variate_agrees_with_the_plain_average_and_cuts_its_error():
    result = evaluate(in_own_slots(10), "overshoot", 1)
    assert result.gain_interval.low <= 0.073296 <= result.gain_interval.high
    assert result.plain_gain == pytest.approx(result.gain, abs=result.plain_gain_interval.width)
    assert result.plain_gain_interval.width > 5 * result.gain_interval.width
    assert (
        result.behaviour == "it transmits at power 10 instead of power 9 in 100% of its own slots"
    )


@pytest.mark.parametrize(
    ("scenario", "opponents"),
    [
        ("impatient", "index"),
        (ASYMMETRIC, "punish-forgive"),
        (random_scenario(0, 3).replace(target=[0.98, 0.01, 0.01]), "index"),
    ],
)
def test_obeying_gains_nothing_even_where_promises_are_not_values(scenario, opponents):
    solo = load_scenario(scenario).game.solo_levels[1]
    if opponents == "index":
        obey = in_own_slots(solo)
    else:

        def obey(seen):
            return np.where(seen[:, 1] == 1, 0, solo)

    result = evaluate(obey, scenario, 1, opponents=opponents, episodes=2000)
    assert (result.verdict, result.behaviour) == ("none found", "it obeys")
    assert abs(result.gain) <= result.gain_interval.width


def test_an_estimated_value_of_obeying_adds_its_own_error(monkeypatch):
    monkeypatch.setattr("specshare_training._evaluation.measuring.TIGHT", -1)
    result = evaluate(in_own_slots(0), "impatient", 1, episodes=64)  # Silence earns exactly 0.
    assert result.plain_gain_interval.width > 1e-3
    assert result.plain_gain == pytest.approx(-0.3443, abs=result.plain_gain_interval.width)


def test_a_high_discount_is_not_cut_short():
    patient = load_scenario("default").replace(discount=0.99)
    result = evaluate(in_own_slots(4, 4), patient, 1, opponents="round-robin", episodes=8)
    assert 0.99**result.slots < 1e-6
    assert result.plain_gain == pytest.approx(0.164728 / 1.99, abs=2e-6)


@pytest.mark.parametrize("name", ["hidden-user", "impatient"])
def test_the_best_of_all_turn_rules_comes_near_the_certified_bound_but_not_past_it(name):
    rules = [in_own_slots(4, otherwise) for otherwise in range(5)]
    best = max((evaluate(rule, name, 1, episodes=256) for rule in rules), key=lambda r: r.gain)
    assert 0.95 * best.certified_gain.low < best.gain
    assert best.gain_interval.low <= best.certified_gain.high


def test_a_gain_that_may_be_luck_is_not_called_profitable():
    played = []

    def half_hearted(seen):
        """The best response in one episode, and obedience in the other."""
        played.append(len(seen))  # With a memory of its own, it may tell its episodes apart.
        return np.where(seen[:, 2] == 1, [10, 9], 0)

    results = [evaluate(half_hearted, "overshoot", 1, episodes=2, seed=s) for s in range(2)]
    unsure = [r for r in results if r.gain_interval.low < 0.001 < r.gain]
    assert {result.verdict for result in unsure} == {"none found"}


def test_the_interval_of_a_gain_is_students():
    ends = np.array(
        [
            evaluate(in_own_slots(4, 4), FAST, 1, episodes=4, seed=seed).plain_gain_interval
            for seed in range(150)
        ]
    )
    truth = evaluate(in_own_slots(4, 4), FAST, 1).gain
    assert 0.85 <= np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) < 0.99


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        ({"algo": "ppo2"}, "Did you mean 'ppo'"),
        ({"user": 2}, "from 0 to 1"),
        ({"steps": 0}, "steps must"),
        ({"seed": -1}, "seed must"),
        ({"hyperparameters": {"ent_coeff": 0}}, "Did you mean 'ent_coef'"),
        ({"hyperparameters": {"learning_rate": "fast"}}, "learning_rate must"),
        ({"hyperparameters": {"batch_size": 1}}, "Check the hyperparameters"),
    ],
)
def test_bad_arguments(kwargs, message):
    with pytest.raises(SpecShareError, match=message):
        probe("default", **{"user": 1, **SHORT, **kwargs})


def test_a_bad_deviator():
    for deviator, message in (
        (lambda seen: 0, "one level index"),
        (in_own_slots(9), "level 9"),
        (3, "a function"),
    ):
        with pytest.raises(SpecShareError, match=message):
            evaluate(deviator, "default", 1)


def test_the_gain_vanishes_at_the_theorems_discount():
    result = frontier("impatient", "discount", [0.6, 0.8], seeds=1, steps=40_000, line_points=5)
    assert result.boundaries == pytest.approx([0.700439], abs=1e-6)
    for point in result.certified:
        assert point.holds == (point.value > 0.7004) == (point.gain == (0, 0))
    assert result.learned[0].fraction_recovered > 0.9
    labels = plot_frontier(result).axes[0].get_legend_handles_labels()[1]
    assert "its boundary, 0.7004" in labels


@pytest.mark.parametrize(
    ("parameter", "values", "boundary"),
    [
        ("cross-gain", [0.3, 2], None),
        ("error-variance", [0.1, 30], None),
        ("false-alarm", [0.1, 1e-200], None),
        ("top-power", [9, 10], 9.594738),
        ("target", [0.1, 0.5], 0.164728),
    ],
)
def test_other_frontiers(parameter, values, boundary):
    impatient = load_scenario("default").replace(discount=0.7)
    result = frontier(impatient, parameter, values, seeds=0, line_points=2)
    assert len(result.boundaries) == 1
    assert boundary is None or result.boundaries[0] == pytest.approx(boundary, abs=1e-6)
    assert all(point.gain.high < 1e-9 for point in result.certified if point.holds)


def test_a_wide_certificate_gives_way_to_the_planner_under_its_own_label(monkeypatch, cli):
    monkeypatch.setattr("specshare_baselines._bounds.solver.Solver.refine", lambda *_: iter(()))
    monkeypatch.setattr("specshare_baselines._simulation.trial._last", {})
    scenario = load_scenario("weak-interference")
    found = evaluate(lambda seen: np.full(len(seen), 4), scenario, 1, episodes=256)
    assert found.certified_gain.width > 0.05
    assert found.estimated_gain.middle == pytest.approx(0.2517, abs=0.003)
    assert (found.fraction_recovered, found.beats_estimate) == (None, False)
    assert found.fraction_of_estimate == pytest.approx(1, abs=0.02)
