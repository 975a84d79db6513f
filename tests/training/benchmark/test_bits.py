from dataclasses import replace

import numpy as np
import pytest

from doors import batch_player, broken_rule, planned_settings, score_scale, track_tasks
from public import FIRST_LADDER, printed_tables
from specshare_baselines import DeviatorEnv, make_policy
from specshare_env import SpecShareError, SpecShareWarning, load_scenario
from specshare_training import Task, benchmark, generate_tasks
from specshare_training._benchmark.results.tables import cell_note

TASKS = {task.scenario.name: task for task in track_tasks("bits", "v2")}
EASY = [TASKS["forgive-2"], TASKS["silence-2"]]


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_every_task_meets_the_rules(task):
    assert broken_rule(task, "v2") is None


@pytest.mark.parametrize(
    ("scenario", "opponents", "why"),
    [("default", "index", "span"), ("default", "quiet-turns:1", "last bit")],
)
def test_the_rules_can_fail(scenario, opponents, why):
    assert why in broken_rule(Task(scenario, 1, 0, opponents), "v2")


@pytest.mark.parametrize(
    ("name", "width"),
    [("forgive-2", 0.1141), ("index-2", 0.0547), ("index-overshoot", 0.0922), ("index-3", 0.0731)],
)
def test_spans_against_a_prototypes(name, width):
    task = TASKS[name]
    assert score_scale(task, "v2").width == pytest.approx(width, abs=1e-3)


def test_generated_tasks_follow_their_seed():
    first, longer, other = generate_tasks(1, 7), generate_tasks(2, 7), generate_tasks(1, 8)
    assert first == longer[:1] != other
    assert [broken_rule(t, "v2") for t in longer] == [None] * 2


def spending(slots, given=None):
    def factory(task):
        envs = task.make_env(1000, max_cycles=None)
        envs.reset(seed=0)
        for _ in range(slots // 1000):
            envs.step(np.zeros(1000, dtype=int))
        own = DeviatorEnv(task)  # Counted all the same.
        own.reset(seed=0)
        own.step(0)
        return lambda seen: np.full(len(seen), 4)

    factory.__name__ = f"spends {slots}"
    if given:
        factory.given = given
    return factory


def test_the_scale_the_budget_and_who_is_ranked(tmp_path):
    entries = [spending(3000), spending(1000, "a teacher"), spending(2_000_000), "history-tree"]
    results = benchmark(entries, tmp_path, tasks=EASY, seeds=1)
    assert ["budget of 1,000,000" in job["error"] for job in results.failures] == [True] * 2
    rows = {row["entry"]: row for row in results.leaderboard}
    assert [entry for entry in rows if rows[entry]["rank"]] == ["history-tree", "spends 3000"]
    assert rows["history-tree"]["value"] > 0.98
    assert (rows["spends 3000"]["slots"], rows["spends 3000"]["observation"]) == (
        3001,
        "last signal",
    )
    assert "a teacher" in rows["spends 1000"]["unranked"]
    assert rows["best-response"]["value"] == pytest.approx(1, abs=5e-4)
    top = next(r["score"] for r in results.records if r["entry"] == "top-power")
    assert top == pytest.approx(0, abs=0.01)
    page = (tmp_path / "report.html").read_text()
    assert page.index("Leaderboard") < page.index("Score against") < page.index("Score by task")


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_the_schedule_is_a_privilege():
    def peeks(task):
        return lambda seen: np.zeros(len(seen), dtype=int)

    results = benchmark(peeks, tasks=EASY[:1], seeds=1, observation="schedule")
    assert results.records[0]["given"] == "the schedule"


def test_a_task_without_a_span_is_refused():
    with pytest.raises(SpecShareError, match="no meaning"):
        benchmark(tasks=[Task(load_scenario("default"), 1, 0, suite="v2")])


@pytest.mark.long
def test_twelve_generated_tasks_hold_every_family_on_every_rung():
    names = [task.scenario.name.partition("-")[0] for task in generate_tasks(12, 5, suite="v3")]
    assert sorted(names) == sorted(name.removeprefix("SpecShare/")[:-3] for name in FIRST_LADDER)


@pytest.mark.long
def test_the_third_suite_ranks_by_the_mean_at_the_full_budget():
    def good_on_some(task):
        policy = task.opponents if "Silence" in task.scenario.name else "top-power"
        return batch_player(make_policy(policy, task.scenario), task.user)

    good_on_some.slots_used = 0
    tasks = [task for task in track_tasks("bits", "v3") if task.opponents != "index"][:4]
    results = benchmark(good_on_some, tasks=tasks, seeds=1)
    heads, row = next(iter(printed_tables(results).values()))
    scores = [record["score"] for record in results.records[:4]]
    assert heads == ["entry", "rank", "score", "easy", "medium", "seeds"]
    shown = [float(cell.split()[0]) for cell in row[2:5]]
    means = [np.mean(scores), np.mean(scores[:2]), np.mean(scores[2:])]
    assert shown == pytest.approx(means, abs=1e-3)
    for name, track in (("dqn", "bits"), ("ppo", "bits"), ("q-learning", "sharing")):
        task = track_tasks(track, "v3")[0]
        (settings,) = planned_settings(name, [task])
        assert 990_000 < settings.steps <= task.budget == 1_000_000


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_the_sharing_track_counts_slots_and_shows_one_number_a_cell():
    def jams(task):
        games = task.make_env(10)
        games.reset(seed=0)
        games.step(np.zeros((10, 2), dtype=int))
        return make_policy("top-power", task.scenario)

    results = benchmark(jams, tasks=track_tasks("sharing", "v3")[:1], seeds=1)
    [(_, row)] = printed_tables(results).values()
    assert row == ["* jams", "1", "0.329", "0.329", "0.000 exact", "1"]
    assert results.leaderboard[0]["slots"] == 10


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_a_window_that_nothing_shows_gets_a_warning():
    def silent(task):
        widths.append(task.make_env(1).single_observation_space.shape)
        return lambda seen: np.zeros(len(seen), dtype=int)

    widths = []
    with pytest.warns(
        SpecShareWarning, match='silent observes only the last signal.*observation="history"'
    ):
        benchmark(silent, tasks=EASY[:1], seeds=1, window=6)
    results = benchmark(silent, tasks=EASY[:1], seeds=1, window=6, observation="history")
    assert widths == [(1,), (6,)]
    assert "draw" not in cell_note(
        results.summary, True
    )  # The second suite shows the interquartile mean.
    results = benchmark(silent, tasks=[replace(EASY[0], suite="v3")], seeds=1)
    assert "covers the draw of the tasks" in cell_note(results.summary, True)
    assert "draw" not in cell_note(results.summary, False)


@pytest.mark.parametrize(
    ("learner", "observation", "words"),
    [
        ("history-tree", None, "observes only the last signal, so it ignores the window"),
        ("better-reply", "history", "observes only the last signal, so it ignores the window"),
        ("recurrent-ppo", None, 'To use the window, pass observation="history"'),
        ("ppo@schedule", "history", "observes the schedule, so it ignores the window"),
        ("ppo", None, None),
        ("q-learning", None, None),
    ],
)
def test_a_learner_that_ignores_the_window_gets_one_warning(learner, observation, words, recwarn):
    tasks = [*EASY, *track_tasks("sharing", "v3")[:1]]
    view = {"observation": observation} if observation else {}
    assert planned_settings(learner, tasks, seeds=2, window=4, **view)
    assert [words in str(one.message) for one in recwarn] == ([True] if words else [])
