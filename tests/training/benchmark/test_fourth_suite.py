from dataclasses import replace

import numpy as np
import pytest

from doors import broken_rule, planned_settings, track_tasks
from specshare_baselines import POLICIES, FinitePolicy, audit, check, make_policy
from specshare_env import SpecShareError
from specshare_training import benchmark, generate_tasks

SHARING = track_tasks("sharing", "v4")
LENGTHS = [f"{kind}:{n}" for kind in ("quiet-turns", "punish-forgive") for n in range(1, 7)]


def track_score(scenario, name):
    """At most this: a NashConv that might be small enough counts."""
    try:
        policy = make_policy(name, scenario)
    except SpecShareError:
        return 0
    found = audit(scenario, policy)
    shares = np.array([user.obey.high for user in found.users])
    counts = found.nash_conv.low <= 0.01 and (shares >= np.array(scenario.min_share) - 1e-6).all()
    return shares.sum() * counts


@pytest.mark.parametrize("task", SHARING, ids=lambda task: task.scenario.name)
def test_only_a_searched_automaton_serves_a_sharing_channel(task):
    finite = [name for name in POLICIES if name not in ("automaton", "healing", "index")]
    assert not check(task.scenario).holds
    assert max(track_score(task.scenario, name) for name in finite + LENGTHS) <= 0.85
    assert track_score(task.scenario, "automaton") > 0.95


@pytest.mark.long
@pytest.mark.parametrize("task", SHARING, ids=lambda task: task.scenario.name)
def test_nor_does_the_index_policy(task):
    assert track_score(task.scenario, "index") <= 0.85


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_an_equilibrium_that_starves_a_user_scores_nothing():
    def jams(task):
        return FinitePolicy([[4, 4]], [(0, 0)])

    jams.slots_used = 0
    task = SHARING[0]
    modest = replace(task, scenario=task.scenario.replace(name="modest", min_share=0))
    results = benchmark(jams, tasks=[task, modest], seeds=1)
    rows = [row for row in results.summary if (row["entry"], row["metric"]) == ("jams", "score")]
    scores = {row["task"]: row["mean"] for row in rows}
    assert scores["two-faded"] == 0 < scores["modest"]


def test_a_generated_task_meets_the_four_rules():
    (task,) = generate_tasks(1, 3, suite="v4")
    assert broken_rule(task, "v4") is None


def test_the_stock_learners_see_their_last_level():
    tasks = track_tasks("bits", "v4")[:1]
    planned = [planned_settings(name, tasks)[0] for name in ("dqn", "history-tree")]
    assert [settings.last_action for settings in planned] == [True, False]


def test_an_entry_stands_among_the_controls_and_the_published_learners():
    def loud(task):
        return lambda seen: np.full(len(seen), 4)

    loud.slots_used = 0
    task = track_tasks("bits", "v4")[2]
    results = benchmark(loud, tasks=[task], seeds=1, last_action=True)
    rows = {row["entry"]: row for row in results.leaderboard}
    assert rows["loud"]["observation"] == "last signal, last action"
    assert rows["dqn (published)"]["observation"] == "last 16 signals, last action"
    assert rows["history-tree (published)"]["rank"] < rows["loud"]["rank"]
    assert rows["best-constant"]["value"] == pytest.approx(0, abs=0.01)
    assert 0.3 < rows["best-clock"]["value"] <= 0.51
    assert "the schedule" in rows["ppo@schedule (published)"]["unranked"]

    other = replace(task, scenario=task.scenario.replace(discount=0.91))
    assert "published" not in str(benchmark(loud, tasks=[other], seeds=1))
