"""One rule: every slot counts, over all of a job's starts, and declared slots are added."""

import pickle
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
import torch

from specshare_baselines import make_policy
from specshare_env import SpecShareError, SpecShareWarning, load_scenario
from specshare_env.internal import counting, not_counting, note_uncounted
from specshare_training import Task, benchmark, census, frontier
from specshare_training._jobs.budget import KeptCount, counting_job, declared_slots
from specshare_training._jobs.job import StudyTask
from specshare_training._jobs.runner import run_jobs
from specshare_training._reports.ranking import rankings
from specshare_training._studies.entrants import View, deviator_job, entrant_jobs

GAME = load_scenario("default").replace(discount=0.5)  # Short episodes are scored quickly.
TASK = StudyTask(GAME, 1, 0, "top-power", "signal", steps=1_000_000)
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


def play(envs):
    envs.reset(seed=0)
    envs.step(np.zeros(envs.action_space.shape, int))
    return top


def run(entry, out=None, overwrite=False):
    jobs = list(entrant_jobs(entry, [TASK], range(1), View()))
    return run_jobs(jobs, out and Path(out), workers=1, redo=overwrite)


def charged(entry, out=None, **options):
    record = run(entry, out, **options).records[0]
    return record["slots"], record["given"]


@pytest.mark.parametrize(("overwrite", "slots"), [(False, 300), (True, 100)])
def test_the_count_outlives_errors_and_ctrl_c_but_not_the_record(overwrite, slots):
    endings = [ValueError, KeyboardInterrupt]

    def entry(task):
        play(task.make_env(100))
        if endings:
            raise endings.pop(0)
        return top

    assert run(entry, "out").failures
    with pytest.raises(KeyboardInterrupt):
        run(entry, "out")
    assert charged(entry, "out", overwrite=overwrite) == (slots, "samples")
    assert charged(entry, "out") == (100, "samples")


@pytest.mark.long
def test_the_count_outlives_a_dead_process_and_the_record_is_reused():
    dying = "def f(task):\n    policy = play(task, 600_000)\n    os._exit(1)\n"
    Path("mine.py").write_text(PLAY + dying)
    assert run("mine.py:f", "out").failures
    Path("mine.py").write_text(PLAY + dying.replace("os._exit(1)", "return policy"))
    with pytest.warns(SpecShareWarning, match="earlier starts count too"):
        assert charged("mine.py:f", "out") == (1_200_000, "more than the budget")
    with pytest.warns(SpecShareWarning, match="earlier starts count too"):
        assert run("mine.py:f", "out").reused


@pytest.mark.parametrize("is_restart", [False, True])
def test_a_restart_that_cannot_see_its_count_is_not_whole(is_restart):
    with counting_job(100, KeptCount(Path("elsewhere"), is_restart)) as count:
        play(TASK.make_env(7))
    assert (count.slots, count.is_whole) == (7, not is_restart)


def test_an_older_environment_counts_and_so_does_play_during_the_scoring():
    older = TASK.make_env(3)
    calls = []

    def policy(seen):
        calls.append(play(older))
        return top(seen)

    assert charged(lambda task: policy) == (3 * len(calls), "samples")


def test_counts_within_a_count():
    with counting(100) as outer:
        with counting(100) as inner:
            saved = pickle.dumps(TASK.make_env(5))
            play(pickle.loads(saved))
            note_uncounted()
        with not_counting():
            play(TASK.make_env(50))
        play(pickle.loads(saved))
    assert (inner.slots, outer.slots, outer.is_whole) == (5, 10, False)


def test_a_whole_number_of_any_type_is_a_declaration():
    kinds = float, np.uint16, np.float32, np.array, jnp.int32, jnp.float32, torch.tensor
    for kind in (*kinds, Decimal, Fraction):
        slots = declared_slots(kind(500))
        assert (slots, type(slots)) == (500, int)


@pytest.mark.parametrize(
    "value",
    [True, np.True_, torch.tensor(True), -1, np.nan, np.inf, Decimal("NaN"), 0.5, "5", [5], 1j],
)
def test_any_other_declaration_is_refused(value):
    def entry(task):
        return top

    entry.slots_used = value
    with pytest.raises(SpecShareError, match="slots_used must be a whole number"):
        run(entry)


def test_a_jax_form_needs_a_declaration_which_is_added(monkeypatch):
    """A stand-in takes the place of gymnax. tests/compat/traps.py has the real libraries."""
    form = SimpleNamespace(GymnaxDeviator=lambda game: SimpleNamespace(default_params=game))
    monkeypatch.setitem(sys.modules, "specshare_baselines._jax.gymnax_form", form)
    monkeypatch.setattr("specshare_baselines._jax.find_spec", lambda name: True)

    def entry(task):
        task.make_gymnax()
        return play(task.make_env(100))

    assert charged(entry) == (None, "slots that were not counted")
    entry.slots_used = 5e5
    assert charged(entry) == (500_100, "samples")
    entry.slots_used = 1_100_000
    assert charged(entry) == (1_100_100, "more than the budget")


def test_the_gymnax_form_has_the_checks_of_make_env():
    with pytest.raises(SpecShareError, match="task's opponents, so make_gymnax takes no other"):
        TASK.make_gymnax(opponents="index")
    with pytest.raises(SpecShareError, match="jaxmarl_env"):
        SHARING.make_gymnax()


def test_the_sharing_track_lists_apart_who_does_not_keep_the_budget():
    def entry(name, **declarations):
        def factory(task):
            return make_policy("top-power", task.scenario)

        factory.__name__ = name
        vars(factory).update(declarations)
        return factory

    entries = [entry("within", slots_used=9), entry("over", slots_used=2e6), entry("unknown")]
    entries.append(entry("taught", slots_used=2e6, given="a teacher"))
    ranked, apart = rankings(benchmark(entries, tasks=[SHARING], seeds=1)).values()
    assert "within" in [row[0] for row in ranked]
    assert [row[0] for row in apart[1:]] == ["over", "unknown", "taught"]


@pytest.mark.parametrize("steps", [5000, 8000, 13_000, 102_400])
def test_the_rollouts_of_a_study_fit_its_steps(steps):
    settings = deviator_job("ppo", Task(GAME, 1, 0), steps).entry.settings
    assert 0.96 * steps <= settings.steps <= steps
    assert settings.steps % (settings.hyperparameters["n_steps"] * settings.num_envs) == 0


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::specshare_env.SpecShareWarning")
def test_a_census_records_the_slots_and_lists_apart():
    Path("mine.py").write_text(PLAY + "def f(task):\n    return play(task, task.budget + 4000)\n")
    found = census(1, users=2, algo=["history-tree", "ppo", "mine:f"], steps=8000, workers=1)
    assert found.cases[0]["slots"] == {"history-tree": 7680, "ppo": 8000, "mine:f": 12_000}
    learners = found.table[0][5:8]
    assert learners == ["history-tree", "ppo", "mine:f (listed apart: more than the budget)"]
    with pytest.warns(SpecShareWarning, match="mine:f played up to 12,000 slots"):
        frontier(GAME, values=[0.5, 0.6], algo="mine:f", seeds=1, steps=8000, line_points=2)
