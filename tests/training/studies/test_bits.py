import numpy as np
import pytest

from specshare_baselines import DeviatorEnv
from specshare_env import SpecShareError, load_scenario
from specshare_training import Task, benchmark, generate_tasks
from specshare_training._measuring.span import broken_rule, span_of
from specshare_training._reports.ranking import rankings
from specshare_training._studies.suites import track_tasks

TASKS = {task.scenario.name: task for task in track_tasks("bits")}
EASY = [TASKS["forgive-2"], TASKS["silence-2"]]


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_every_task_meets_the_rules(task):
    assert broken_rule(task.scenario, task.user, task.opponents) is None


@pytest.mark.parametrize(
    ("scenario", "opponents", "why"),
    [("default", "index", "span"), ("default", "quiet-turns:1", "last bit")],
)
def test_the_rules_can_fail(scenario, opponents, why):
    assert why in broken_rule(load_scenario(scenario), 1, opponents)


@pytest.mark.parametrize(
    ("name", "width"),
    [("forgive-2", 0.1141), ("index-2", 0.0547), ("index-overshoot", 0.0922), ("index-3", 0.0731)],
)
def test_spans_against_a_prototypes(name, width):
    task = TASKS[name]
    assert span_of(task.scenario, 1, task.opponents).width == pytest.approx(width, abs=1e-3)


def test_generated_tasks_follow_their_seed():
    first, longer, other = generate_tasks(1, 7), generate_tasks(2, 7), generate_tasks(1, 8)
    assert first == longer[:1] != other
    assert [broken_rule(t.scenario, t.user, t.opponents) for t in longer] == [None] * 2


def spending(slots, given=None):
    def factory(task):
        envs = task.make_env(1000, max_cycles=None)
        envs.reset(seed=0)
        for _ in range(slots // 1000):
            envs.step(np.zeros(1000, dtype=int))
        own = DeviatorEnv(task.scenario, task.user, task.opponents)  # Counted all the same.
        own.reset(seed=0)
        own.step(0)
        return lambda seen: np.full(len(seen), 4)

    factory.__name__ = f"spends {slots}"
    if given:
        factory.given = given
    return factory


def test_the_scale_the_budget_and_who_is_listed_apart(tmp_path):
    entries = [spending(3000), spending(1000, "a teacher"), spending(2_000_000), "history-tree"]
    results = benchmark(entries, tmp_path, tasks=EASY, seeds=1)
    assert ["budget of 1,000,000" in job["error"] for job in results.failures] == [True] * 2
    ranked, apart = ({row[0]: row[1:] for row in rows[1:]} for rows in rankings(results).values())
    assert list(ranked) == ["history-tree", "spends 3000"]
    assert float(ranked["history-tree"][0]) > 0.98
    assert ranked["spends 3000"][-1] == "3,001"
    assert apart["spends 1000"][-1] == "a teacher"
    assert apart["best-response"][0] == "1.000"
    top = next(r["score"] for r in results.records if r["entry"] == "top-power")
    assert top == pytest.approx(0, abs=0.01)
    page = (tmp_path / "report.html").read_text()
    assert page.index("Ranking") < page.index("Score against slots") < page.index("Score by task")


def test_the_schedule_is_a_privilege():
    def peeks(task):
        return lambda seen: np.zeros(len(seen), dtype=int)

    results = benchmark(peeks, tasks=EASY[:1], seeds=1, observation="schedule")
    assert results.records[0]["given"] == "the schedule"


def test_a_task_without_a_span_is_refused():
    with pytest.raises(SpecShareError, match="no meaning"):
        benchmark(tasks=[Task(load_scenario("default"), 1, 0, suite="v2")])
    with pytest.raises(SpecShareError, match="--suite v2"):
        benchmark(track="bits")
