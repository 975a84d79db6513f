"""The places where the paper misleads, each shown by computation."""

import numpy as np
import pytest

from oracles import symmetric
from specshare_baselines import audit, check, design
from specshare_baselines._design.experiments import power_grids
from specshare_env import load_scenario


def printed_step(theorem, d, v, numerator, y):
    """One slot of Table II as printed, with the given numerator in the index."""
    premiums = theorem.false_alarms * theorem.fines.sum(axis=1)
    i = np.argmax(numerator / (1 - v + premiums))
    m = theorem.fines[i] * (theorem.false_alarms[i] - y)
    m[i] = -1 - m.sum()
    return v / d + (1 / d - 1) * m


def test_table_two_diverges_in_floating_point():
    theorem, v, errors = check("default"), np.array([0.5, 0.5]), []
    for y in np.random.default_rng(0).random(420) < 0.1:
        v = printed_step(theorem, 0.9, v, v - theorem.floors, y)
        errors.append(abs(v.sum() - 1))
    assert errors[100] < 1e-9
    assert 250 < np.argmax(np.array(errors) > 1e-3) < 350
    assert errors[-1] > 1


def test_the_index_of_the_appendix_takes_promises_under_their_floors():
    theorem = check({"gains": [[1, 12], [0.5, 1]]})
    d, floors = theorem.min_discount + 0.005, theorem.floors
    promises = np.linspace([floors[0], 1 - floors[0]], [1 - floors[1], floors[1]], 400)

    def least_room(numerator):
        after = [printed_step(theorem, d, v, numerator(v), y) for v in promises for y in (0, 1)]
        return (after - floors).min()

    assert least_room(lambda v: v - floors) > -1e-12
    assert least_room(lambda v: v * (1 - floors)) < -0.01


def test_remark_one_is_false_with_a_level_above_the_limit():
    game = load_scenario("overshoot").game
    alone = game.outcome([range(11), [0] * 11]).payoffs[0]
    assert (np.diff(alone) > 0).all()
    conditions = check("overshoot").conditions
    assert (conditions["detectable"], conditions["active_obeys"]) == (True, False)
    assert audit("overshoot").users[0].gain.low > 0.07


def test_the_power_grid_decides_feasibility():
    fractions = [row["feasible_fraction"] for row in power_grids(draws=600, seed=0)]
    for found, expected in zip(fractions, (0.0025, 0.21, 0.62, 0.034, 0), strict=True):
        assert found == pytest.approx(expected, abs=3 * np.sqrt(expected * (1 - expected) / 600))


@pytest.mark.parametrize("users", [2, 3, 5])
def test_it_is_the_sum_of_throughputs_that_ignores_the_number_of_users(users):
    mean = design(symmetric(users, 4, discount=0.95)).policies["index"].mean_payoff
    assert mean == pytest.approx(3.405276 / users, abs=1e-6)
