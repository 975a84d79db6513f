"""One rule: a job is charged what its task's environments stepped, plus what it declares."""

import functools
import pickle
import re
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from multiprocessing import get_context
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
import torch

from doors import set_budget
from specshare_baselines import DeviatorEnv, DeviatorVectorEnv, make_policy
from specshare_env import SpecShareError, SpecShareWarning, load_scenario, sharing_v0
from specshare_training import Task, benchmark, census, evaluate, frontier, probe
from specshare_training.sb3 import DeviatorVecEnv

# Short episodes are scored quickly.
GAME = load_scenario("default").replace(discount=0.5)
TASK = Task(GAME, 1, 0, "punish-forgive:1", "signal", suite="v3")
SHARING = Task(GAME, None, 0, observation="history", suite="v3")
PLAY = """
import os, numpy as np
def play(task, slots):
    envs = task.make_env(slots)
    envs.reset(seed=0)
    envs.step(np.zeros(slots, int))
    return lambda seen: np.zeros(len(seen), int)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def top(seen):
    return np.full(len(seen), 4)


def play(envs, steps=1):
    envs.reset(seed=0)
    for _ in range(steps):
        envs.step(np.zeros(envs.action_space.shape, int))
    return top


def run(entry, out=None, task=TASK, **options):
    return benchmark(entry, out, tasks=[task], seeds=1, **options)


def charged(entry, out=None, **options):
    record = run(entry, out, **options).records[0]
    return record["slots"], record["slot_count"], record["is_over_budget"]


def in_threads(task):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda _: play(task.make_env(50), 10), range(4)))[-1]


def with_sb3(task):
    envs = DeviatorVecEnv(task, 6)
    envs.reset()
    envs.step(np.zeros(6, int))
    return top


def elsewhere(task):
    return play(DeviatorVectorEnv(task.scenario, task.user, task.opponents, num_envs=9))


@pytest.mark.parametrize(
    ("entry", "charge"),
    [
        (in_threads, (2000, "counted", False)),
        (with_sb3, (6, "counted", False)),
        (lambda task: play(DeviatorEnv(task), 3), (3, "counted", False)),
        (lambda task: play(sharing_v0.vector_env(task.make_env(1), 5)), (5, "counted", False)),
        (lambda task: play(replace(task, seed=9).make_env(4)), (4, "counted", False)),
        (lambda task: play(pickle.loads(pickle.dumps(task.make_env(7)))), (7, "counted", False)),
        (lambda task: play(task.make_env(2**17), 8), (1_048_576, "counted", False)),
        (lambda task: play(task.make_env(2**17), 9), (1_179_648, "counted", True)),
        (lambda task: top, (None, "unknown", False)),
        (elsewhere, (None, "unknown", False)),
    ],
)
def test_the_tasks_environments_are_counted_and_no_others(entry, charge):
    assert charged(entry) == charge


def play_task(task, copies):
    play(task.make_env(copies))


def test_a_pool_that_outlives_a_job_counts_for_the_task_that_it_is_sent():
    with ProcessPoolExecutor(1, get_context("fork")) as pool:

        def entry(task):
            pool.submit(play_task, task, 300).result()
            return top

        assert [charged(entry)[0] for _ in range(2)] == [300, 300]


def test_a_count_belongs_to_one_job_of_one_run():
    kept = []

    def entry(task):
        kept.append(task.make_env(10))
        for envs in kept:  # Those of earlier jobs add to no count.
            play(envs)
        return top

    with ThreadPoolExecutor(2) as pool:
        assert [charged(entry)[0], pool.submit(charged, entry).result()[0]] == [10, 10]


def test_a_check_within_a_job_costs_a_fiftieth_of_its_budget():
    def checks(task, **asked):
        evaluate(top, task, **asked)
        return top

    assert charged(checks)[0] == 20_000
    assert charged(functools.partial(checks, episodes=50))[0] == 50 * 20  # 0.5**20 < 1e-6.


def test_one_of_our_learners_within_an_entry_is_charged():
    def entry(task):
        probe(task, algo="history-tree", steps=20_000, episodes=16, out="run")
        return top

    assert 19_000 < charged(entry)[0] < 21_000


def test_what_the_policy_plays_while_it_is_scored_counts():
    calls = []

    def entry(task):
        envs = task.make_env(3)
        return lambda seen: calls.append(play(envs)) or top(seen)

    assert charged(entry)[0] == 3 * len(calls) > 0


@pytest.mark.parametrize(("overwrite", "slots"), [(False, 200), (True, 100)])
def test_the_count_outlives_ctrl_c_but_not_its_run(overwrite, slots):
    endings = [ValueError, KeyboardInterrupt]

    def entry(task):
        play(task.make_env(100))
        if endings:
            raise endings.pop(0)
        return top

    assert run(entry, "out").failures
    with pytest.raises(KeyboardInterrupt):
        run(entry, "out")
    assert charged(entry, "out", overwrite=overwrite)[0] == slots
    assert charged(entry, "out")[0] == 100


def test_a_restart_that_passes_the_budget_says_why():
    endings = [KeyboardInterrupt]

    def entry(task):
        play(task.make_env(200_000), 3)
        if endings:
            raise endings.pop()
        return top

    with pytest.raises(KeyboardInterrupt):
        run(entry, "out")
    with pytest.warns(SpecShareWarning, match="earlier starts count too"):
        assert charged(entry, "out") == (1_200_000, "counted", True)


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_reuse_repeats_only_the_job_that_an_interruption_pushed_over_the_budget(monkeypatch):
    set_budget(monkeypatch, 1000)
    monkeypatch.setattr("specshare_training._benchmark.results.files.figures", lambda *data: [])
    Path("mine.py").write_text(
        PLAY + "def f(task):\n"
        "    with open('starts', 'a') as file: file.write(str(task.seed))\n"
        "    policy = play(task, 1200 if task.seed == 0 else 600)\n"
        "    if os.stat('starts').st_size == 3: raise KeyboardInterrupt\n"
        "    return policy\n"
    )
    entry = runpy.run_path("mine.py")["f"]

    def slots(**options):
        results = benchmark(entry, "out", tasks=[TASK], seeds=3, **options)
        return [record["slots"] for record in results.records]

    with pytest.raises(KeyboardInterrupt):
        slots()
    with pytest.warns(SpecShareWarning, match="--reuse"):
        assert slots() == [1200, 600, 1200]
    assert slots(reuse=True) == [1200, 600, 600]
    assert Path("starts").read_text() == "01222"  # Seed 0 broke the budget by itself, and stays.


def declaring(value):
    def entry(task):
        return top

    entry.slots_used = value
    return entry


@pytest.mark.parametrize(
    "kind",
    [float, np.uint16, np.float32, np.array, jnp.int32, torch.tensor, Decimal, Fraction],
)
def test_a_whole_number_of_any_type_is_a_declaration(kind):
    assert charged(declaring(kind(500))) == (500, "declared", False)


@pytest.mark.parametrize(
    "value",
    [True, np.True_, torch.tensor(True), -1, np.nan, np.inf, Decimal("NaN"), 0.5, "5", [5], 1j],
)
def test_any_other_declaration_is_refused(value):
    with pytest.raises(SpecShareError, match="slots_used must be a whole number"):
        run(declaring(value))


def test_a_declaration_is_read_from_the_entry_and_not_from_what_it_calls():
    inner = declaring(500)
    inner.given = "a teacher"
    for wrapped in (functools.partial(inner), functools.wraps(inner)(lambda task: inner(task))):
        results = run(wrapped)
        assert results.records[0]["privileges"] == ["a teacher"]
        assert (results.records[0]["slots"], results.records[0]["slot_count"]) == (500, "declared")
    assert charged(lambda task: inner(task) and play(task.make_env(7))) == (7, "counted", False)


def test_a_jax_form_needs_a_declaration_which_is_added(monkeypatch):
    """A stand-in takes the place of gymnax. tests/compat/traps.py has the real libraries."""
    form = SimpleNamespace(GymnaxDeviator=lambda game: SimpleNamespace(default_params=game))
    monkeypatch.setitem(sys.modules, "specshare_baselines._jax.gymnax_form", form)
    monkeypatch.setattr("specshare_env._jax.find_spec", lambda name: True)

    def entry(task):
        task.make_gymnax()
        return play(task.make_env(100))

    assert charged(entry) == (None, "unknown", False)
    entry.slots_used = 5e5
    assert charged(entry) == (500_100, "declared", False)
    entry.slots_used = 1_100_000
    assert charged(entry) == (1_100_100, "declared", True)


def test_the_gymnax_form_has_the_checks_of_make_env():
    with pytest.raises(SpecShareError, match="task's opponents, so make_gymnax takes no other"):
        TASK.make_gymnax(opponents="index")
    with pytest.raises(SpecShareError, match="jaxmarl_env"):
        SHARING.make_gymnax()


def test_the_sharing_track_does_not_rank_who_breaks_the_budget():
    def entry(name, **declarations):
        def factory(task):
            return make_policy("top-power", task.scenario)

        factory.__name__ = name
        vars(factory).update(declarations)
        return factory

    entries = [entry("within", slots_used=9), entry("over", slots_used=2e6), entry("unknown")]
    entries.append(entry("taught", slots_used=2e6, given="a teacher"))
    entries.append(entry("boastful", slots_used=9, given="more than the budget of wit"))
    rows = run(entries, task=SHARING).leaderboard
    assert [row["entry"] for row in rows if not row["rank"]] == ["over", "unknown", "taught"]
    assert {"within", "boastful"} <= {row["entry"] for row in rows if row["rank"]}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::specshare_env.SpecShareWarning")
def test_a_census_records_the_slots_and_lists_apart():
    Path("mine.py").write_text(PLAY + "def f(task):\n    return play(task, task.budget + 4000)\n")
    found = census(1, users=2, algo=["history-tree", "ppo", "mine:f"], steps=8000, workers=1)
    assert found.cases[0]["slots"] == {"history-tree": 7680, "ppo": 8000, "mine:f": 12_000}
    learners = found.table[0][5:8]
    assert learners[:2] == ["history-tree", "ppo"]
    assert re.fullmatch(r"mine:f \(.*: more than the budget\)", learners[2])
    with pytest.warns(SpecShareWarning, match="mine:f played up to 12,000 slots"):
        frontier(GAME, values=[0.5, 0.6], algo="mine:f", seeds=1, steps=8000, line_points=2)
