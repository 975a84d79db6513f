"""A saved result is reused only if it came from the same code, settings and packages."""

import os
import py_compile
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

from specshare_baselines import make_policy
from specshare_env import load_scenario
from specshare_training import Run, Task, load_run, sweep
from specshare_training._basics.config import Settings
from specshare_training._jobs import provenance as _provenance
from specshare_training._jobs.entries import Factory, Reference, Training
from specshare_training._jobs.job import Job
from specshare_training._jobs.runner import run_jobs
from specshare_training._jobs.saved import SavedModels
from specshare_training._learners.settings import make_settings

GAME = load_scenario("default").replace(discount=0.7)
SILENT, TOP = -0.5, 0
PLAN = {"scenarios": [GAME], "users": [1], "seeds": 1, "learners": [{"algo": "ppo", "steps": 1}]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def play(factory, seeds=1, workers=1, **options):
    """The gain of each seed, and how many were reused."""
    entry = Factory(factory, "signal", 1)
    jobs = [Job("mine", entry, Task(GAME, 1, seed)) for seed in range(seeds)]
    batch = run_jobs(jobs, Path("out"), workers, **options)
    assert not batch.failures
    return [round(record["result"]["gain"], 1) for record in batch.records], len(batch.reused)


def edit(name, text):
    """Within the same second, so that Python's own bytecode cache cannot tell."""
    Path(name).write_text(text)
    os.utime(name, (1e9, 1e9))


CONSTANT = "def f(task):\n    return lambda seen: [{}] * len(seen)\n"
SOURCES = {
    "its own file": (None, "mine.py", CONSTANT),
    "a helper": ("import helper\n" + CONSTANT.format("helper.LEVEL"), "helper.py", "LEVEL = {}"),
    "a late import": (CONSTANT.format("__import__('late').LEVEL"), "late.py", "LEVEL = {}"),
    "data on import": ("x = int(open('w').read())\n" + CONSTANT.format("x"), "w", "{}"),
    "data in the job": (CONSTANT.format("int(open('w').read())"), "w", "{}"),
}


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize(
    ("case", "reference"), [*((c, "mine:f") for c in SOURCES), ("a helper", "mine.py:f")]
)
def test_an_edit_runs_the_new_code(case, reference, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    factory, name, text = SOURCES[case]
    edit("mine.py", factory or "")
    found = []
    for level in (0, 0, 4, 0):
        edit(name, text.format(level))
        if not found and name.endswith(".py"):
            py_compile.compile(name)  # It goes stale, and must neither be run nor deleted.
        found.append(play(reference))
    assert found == [([SILENT], 0), ([SILENT], 1), ([TOP], 0), ([SILENT], 1)]
    assert len(list(Path().rglob("*.pyc"))) == name.endswith(".py")


def test_a_module_that_the_caller_imported_before_the_edit_is_not_what_runs():
    sys.path.insert(0, str(Path.cwd()))
    edit("early.py", CONSTANT.format(0))
    early = __import__("early")
    edit("early.py", CONSTANT.format(4))
    assert play("early:f") == ([TOP], 0)
    assert sys.modules.pop("early") is early


@pytest.mark.parametrize(
    ("name", "value", "reused"),
    [
        ("_CODE", "edited", 0),
        ("_PACKAGES", [p.replace("numpy-", "numpy-9") for p in _provenance._PACKAGES], 0),
        ("_PACKAGES", [*_provenance._PACKAGES, "unrelated-1.0"], 1),
    ],
)
def test_other_code_or_packages(monkeypatch, name, value, reused):
    jobs = [Job("top", Reference("top-power"), Task(GAME, 1, 0))]
    run_jobs(jobs, Path("out"))
    monkeypatch.setattr(_provenance, name, value)
    assert len(run_jobs(jobs, Path("out")).reused) == reused
    assert len(list(Path("out/jobs").iterdir())) == 2 - reused


@pytest.mark.long
def test_an_interrupted_overwrite_leaves_no_old_result_to_resume_from(monkeypatch):
    def stop(done, total):
        if done == 1:
            raise KeyboardInterrupt

    edit("mine.py", CONSTANT.format("int(__import__('os').environ['LEVEL'])"))
    monkeypatch.setenv("LEVEL", "0")
    play("mine.py:f", 3)
    monkeypatch.setenv("LEVEL", "4")
    with pytest.raises(KeyboardInterrupt):
        play("mine.py:f", 3, redo=True, progress=stop)
    assert play("mine.py:f", 3) == ([TOP] * 3, 1)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.long
def test_a_live_dask_worker_runs_the_edit_and_blames_only_the_job_that_crashed(tmp_path):
    local = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    reference = f"{tmp_path}/mine.py:f"
    with LocalCluster(
        1, threads_per_worker=3, host="127.0.0.1", local_directory=tmp_path, **local
    ) as cluster:
        for level, gain in ((0, SILENT), (4, TOP)):
            edit("mine.py", CONSTANT.format(level))
            assert play(reference, scheduler=cluster.scheduler_address) == ([gain], 0)
        edit("mine.py", "import os\ndef f(task):\n    task.seed or os._exit(1)")
        jobs = [Job("x", Factory(reference, "signal", 1), Task(GAME, 1, s)) for s in range(3)]
        batch = run_jobs(jobs, None, scheduler=cluster.scheduler_address)
    assert [failure["seed"] for failure in batch.failures] == [0]


@dataclass(frozen=True)
class Rate:
    def __call__(self, power, sinr):
        return np.log1p(sinr)


@dataclass(frozen=True)
class Root:
    def __call__(self, power, sinr):
        return np.sqrt(sinr)


def test_jobs_that_differ_have_different_names():
    def learner(**chosen):
        return Training(make_settings(GAME, "ppo", hyperparameters=chosen))

    task = Task(GAME, 1, 0)
    changes = [{"seed": 1}, {"user": 0}, {"opponents": "random"}, {"window": 2}]
    changes += [{"scenario": GAME.replace(payoff=payoff)} for payoff in (Rate(), Root())]
    entries = [learner(), learner(target_kl=np.inf), learner(target_kl=None), Reference("random")]
    entries += [
        SavedModels(zips, Settings("ppo", "signal", 1, 0, 0, 0, {}))
        for zips in ((b"ab", b"c"), (b"a", b"bc"))
    ]
    jobs = [Job("x", entry, task) for entry in entries]
    jobs += [Job("x", learner(), replace(task, **change)) for change in changes]
    assert len({job.name for job in jobs}) == len(jobs)
    assert Job("x", learner(), task).name == jobs[0].name


@pytest.mark.long
def test_python_objects_travel_to_workers():
    scenario = GAME.replace(payoff=lambda power, sinr: np.log1p(sinr))
    plan = PLAN | {"scenarios": [scenario], "seeds": 2, "opponents": make_policy("random", GAME)}
    results = sweep(plan, workers=2)
    assert ([r["opponents"] for r in results.records], results.failures) == (
        ["FinitePolicy"] * 2,
        [],
    )


def test_a_notebooks_function_travels_to_workers():
    cell = CONSTANT.format(0) + (
        "from specshare_training import benchmark\n"
        "import specshare_training._studies.benchmark as b\n"
        "tasks = b.track_tasks('deviator')[:1]; b.track_tasks = lambda *track: tasks\n"
        "print(round(benchmark(f, track='deviator', seeds=1, workers=2).summary[0]['iqm'], 2))"
    )
    assert subprocess.check_output([sys.executable, "-c", cell], text=True) == "0.5\n"


def test_a_job_whose_scoring_fails_keeps_its_training(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Run, "evaluate", lambda self: bytearray(2**60))
        assert sweep(PLAN, "out").failures[0]["error"].startswith("MemoryError")
    (run,) = Path("out/runs").iterdir()
    assert load_run(run).result == {}
    monkeypatch.setattr("specshare_training._jobs.entries.learn", pytest.fail)
    (record,) = sweep(PLAN, "out").records
    assert load_run(run).result == record["result"]
