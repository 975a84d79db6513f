"""The sharing track's ids, its graded score and its practice tasks."""

import jax
import numpy as np
import pytest

from doors import track_tasks
from specshare_baselines import FinitePolicy
from specshare_env import load_scenario, sharing_v0
from specshare_env._arguments.resolving import resolve_game
from specshare_env._jax.multi_agent import MultiAgentGame
from specshare_training import benchmark, generate_tasks, load_results

IDS = ["ShareTwoEqual", "ShareThreeEqual", "ShareTwoFaded", "ShareThree", "ShareFourFaded"]
IDS = [f"SpecShare/{name}-v0" for name in (*IDS, "ShareFive")]
TASKS = track_tasks("sharing", "v5")


@pytest.mark.parametrize(("name", "task"), list(zip(IDS, TASKS, strict=True)), ids=IDS)
def test_an_id_loads_its_task_with_a_clock(name, task):
    for source in (name, name.removeprefix("SpecShare/")):
        env = sharing_v0.parallel_env(source)
        assert env.unwrapped.scenario == task.scenario
        assert env.observation_space("su_0").shape == (1 + task.scenario.num_users,)


def test_the_world_state_holds_the_observations_the_levels_and_the_agents_number():
    game = MultiAgentGame(resolve_game(IDS[0]))
    _, state = game.reset(jax.random.key(0))
    seen, *_ = game.step_env(jax.random.key(1), state, {"su_0": 1, "su_1": 4})
    own = [float(seen["su_0"][0]), 0, 1]  # The bit, and the second phase of the clock.
    assert seen["world_state"].tolist() == [
        [*own, *own, 0.25, 1, 1, 0],
        [*own, *own, 0.25, 1, 0, 1],
    ]
    assert game.world_state_size() == 10


def turns(task):
    """A team whose seed decides who goes first."""
    return [
        lambda seen, user=user: 4 * seen[:, 1 + (user + task.seed) % 2].astype(int)
        for user in (0, 1)
    ]


def one_user_takes_all(task):
    return FinitePolicy([[4, 0]], [[0, 0]])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("v5") / "out"
    benchmark([turns, one_user_takes_all], tasks=TASKS[:1], seeds=2, workers=1, out=folder)
    return load_results(folder)


def mean_of(results, entry, metric="graded_score"):
    rows = [row for row in results.summary if entry == row["entry"] and row["metric"] == metric]
    return rows[0]["mean"]


def jammed_share():
    """On `default`, at top power beside the other user at top power."""
    scenario = load_scenario("default")
    power = scenario.game.power_levels[0][-1]
    (own, cross), noise = scenario.gains[0], scenario.noise[0]
    return np.log2(1 + own * power / (noise + cross * power)) / np.log2(1 + own * power / noise)


def test_the_controls_score_what_a_hand_calculation_gives(results):
    jammed = jammed_share()
    # Nobody gains by sending less, every slot breaks the limit, and both have their min_share.
    assert jammed > load_scenario("default").min_share[0]
    assert mean_of(results, "top-power") == pytest.approx(2 * jammed - 0.5, abs=1e-6)
    # A cheat gains the jammed share in the other's turns, and the two sets of turns weigh 1.
    assert mean_of(results, "round-robin") == pytest.approx(1 - jammed, abs=1e-6)
    # Each would gain the whole band, which is far below the lowest grade.
    assert mean_of(results, "silence", "nash_conv") == pytest.approx(2)
    assert mean_of(results, "silence") == -1


def test_a_starved_user_costs_twice_its_shortfall(results):
    floor = load_scenario("default").min_share[1]
    expected = 1 - jammed_share() - 2 * floor
    assert mean_of(results, "one_user_takes_all") == pytest.approx(expected, abs=1e-6)


def test_an_efficient_equilibrium_scores_one(results):
    assert mean_of(results, "automaton") == pytest.approx(1, abs=0.02)


def test_seeds_with_opposite_turns_collide_in_cross_play(results):
    assert mean_of(results, "turns") == pytest.approx(mean_of(results, "round-robin"))
    # Both send in the same half of the slots. The two seats' halves weigh 1 together.
    assert mean_of(results, "turns", "cross_play") == pytest.approx(jammed_share(), abs=1e-6)


def test_practice_tasks_are_seeded_and_of_the_suites_kinds_but_not_its_channels():
    drawn = generate_tasks(4, seed=3, suite="v5")
    assert [task.scenario for task in generate_tasks(2, 3, suite="v5")] == [
        task.scenario for task in drawn[:2]
    ]
    for task, model in zip(drawn, TASKS, strict=False):
        assert task.user is None
        assert (task.budget, task.clock) == (10_000_000, model.scenario.num_users)
        assert task.scenario.fading == model.scenario.fading
        assert not np.array_equal(task.scenario.gains, model.scenario.gains)
