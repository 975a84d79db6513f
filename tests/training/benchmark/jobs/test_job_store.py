"""A saved result is reused only if it came from the same code, settings and packages."""

import errno
import json
import os
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

from doors import make_settings
from specshare_baselines import make_policy
from specshare_env import SpecShareError, SpecShareWarning, load_scenario
from specshare_training import Run, Task, benchmark, load_run, sweep
from specshare_training._benchmark.jobs import provenance as _provenance
from specshare_training._benchmark.jobs.entries import Reference, Training
from specshare_training._benchmark.jobs.job import Job
from specshare_training._benchmark.jobs.saved import SavedModels

GAME = load_scenario("default").replace(discount=0.7)
SILENT, TOP = -0.5, 0
PLAN = {"scenarios": [GAME], "users": [1], "seeds": 1, "learners": [{"algo": "ppo", "steps": 1}]}
TASK = Task(GAME, 1, 0, observation="signal")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


def play(entry, seeds=1, **options):
    """The gain of each seed, and how many of them were reused."""
    results = benchmark(entry, "out", tasks=[TASK], seeds=seeds, **options)
    assert not results.failures
    gains = [round(one["result"]["gain"], 1) for one in results.records if not one["reference"]]
    return gains, sum(not job["reference"] for job in results.reused_jobs)


CONSTANT = "def f(task):\n    return lambda seen: [{}] * len(seen)\n"


def from_a_file(task):
    level = int(Path("level").read_text())
    return lambda seen: [level] * len(seen)


def constant(task, level):
    return lambda seen: [level] * len(seen)


def stop_after(jobs):
    def progress(done, total):
        if done == jobs:
            raise KeyboardInterrupt

    return progress


@pytest.mark.usefixtures("few_episodes")
def test_a_finished_runs_jobs_are_reused_only_on_request(caplog):
    Path("level").write_text("0")
    assert play(from_a_file) == ([SILENT], 0)
    assert "Reusing 0 of 5 jobs" in caplog.text

    Path("level").write_text("4")
    assert play(from_a_file, reuse=True) == ([SILENT], 1)
    assert "Reused 1 saved job of from_a_file" in Path("out/report.html").read_text()
    assert play(from_a_file) == ([TOP], 0)
    assert "Reusing 4 of 5 jobs" in caplog.text  # The reference rows are ours.
    assert "--reuse" in caplog.text


@pytest.mark.usefixtures("few_episodes")
def test_an_interrupted_run_is_finished_and_never_mixed_with_the_one_before():
    Path("level").write_text("0")
    play(from_a_file, 3)
    Path("level").write_text("4")
    with pytest.raises(KeyboardInterrupt):
        play(from_a_file, 3, progress=stop_after(4 + 1))
    assert play(from_a_file, 3) == ([TOP] * 3, 1)
    assert play(from_a_file, 3) == ([TOP] * 3, 0)


@pytest.mark.usefixtures("few_episodes")
def test_other_settings_of_a_function_are_another_entry():
    assert play(partial(constant, level=0)) == ([SILENT], 0)
    assert play(partial(constant, level=4), reuse=True) == ([TOP], 0)
    assert play(partial(constant, level=0), reuse=True) == ([SILENT], 1)


@pytest.mark.usefixtures("few_episodes")
def test_an_edit_of_the_entrys_own_file_runs_the_new_code():
    sys.path.insert(0, str(Path.cwd()))
    Path("early.py").write_text(CONSTANT.format(0))
    early = __import__("early")  # What the caller imported is not what runs.
    assert play("early:f") == ([SILENT], 0)
    Path("early.py").write_text(CONSTANT.format("2 + 2"))
    assert play("early:f", reuse=True) == ([TOP], 0)
    assert sys.modules.pop("early") is early


KILLED = """
import os, signal
from pathlib import Path
from specshare_env import load_scenario
from specshare_training import Task, benchmark

def f(task):
    with Path("started").open("a") as log:
        log.write(str(task.seed))
    if task.seed == 2 and Path("fatal").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    return lambda seen: [4] * len(seen)

benchmark(f, "out", tasks=[Task(load_scenario("default").replace(discount=0.5), 1, 0)], seeds=3)
"""


def test_a_killed_script_loses_no_finished_job():
    Path("script.py").write_text(KILLED)
    Path("fatal").touch()
    assert subprocess.run([sys.executable, "script.py"]).returncode == -9
    Path("fatal").unlink()
    subprocess.run([sys.executable, "script.py"], check=True)
    assert Path("started").read_text() == "0122"


@pytest.mark.usefixtures("few_episodes")
def test_a_folder_in_use_is_refused():
    def entry(task):
        with pytest.raises(SpecShareError, match="Another run is using out"):
            play(partial(constant, level=0))
        return constant(task, 4)

    assert play(entry) == ([TOP], 0)


@pytest.mark.usefixtures("few_episodes")
def test_what_a_rerun_replaces_is_kept_until_the_new_record_is_whole(monkeypatch):
    plan = PLAN | {"learners": [{"algo": "history-tree", "steps": 20_000}]}
    (record,) = sweep(plan, "out").records
    with monkeypatch.context() as patch:
        patch.setattr(Run, "evaluate", lambda self: bytearray(2**60))
        for _ in range(2):
            assert sweep(plan, "out", overwrite=True).failures
    saved, run = sorted(Path("out/jobs/replaced").iterdir())
    assert json.loads(saved.read_text())["record"] == record
    assert load_run(run).result == record["result"]

    assert sweep(plan, "out").records == [record]
    assert not run.exists()


@pytest.mark.parametrize(
    ("name", "value", "reused"),
    [
        ("_CODE", "edited", 0),
        ("_PACKAGES", [p.replace("numpy-", "numpy-9") for p in _provenance._PACKAGES], 0),
        ("_PACKAGES", [*_provenance._PACKAGES, "unrelated-1.0"], 4),
    ],
)
@pytest.mark.usefixtures("few_episodes")
def test_other_code_or_packages(monkeypatch, name, value, reused):
    benchmark([], "out", tasks=[TASK])
    monkeypatch.setattr(_provenance, name, value)
    assert benchmark([], "out", tasks=[TASK]).reused == reused
    assert len(list(Path("out/jobs").iterdir())) == 8 - reused


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.long
def test_a_live_dask_worker_runs_the_edit_and_blames_only_the_job_that_crashed(tmp_path):
    local = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    reference = f"{tmp_path}/mine.py:f"
    with LocalCluster(
        1, threads_per_worker=3, host="127.0.0.1", local_directory=tmp_path, **local
    ) as cluster:
        address = cluster.scheduler_address
        for level, gain in ((0, SILENT), (4, TOP)):
            Path("mine.py").write_text(CONSTANT.format(level))
            assert play(reference, scheduler=address, reuse=True) == ([gain], 0)

        Path("mine.py").write_text("import os\ndef f(task):\n    task.seed or os._exit(1)")
        results = benchmark(reference, tasks=[TASK], seeds=3, scheduler=address)
    assert [failure["seed"] for failure in results.failures] == [0]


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
        SavedModels(zips, make_settings(GAME, "ppo")) for zips in ((b"ab", b"c"), (b"a", b"bc"))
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
        "from specshare_training import Task, benchmark\n"
        "tasks = [Task('default', 1, 0)]\n"
        "print(round(benchmark(f, tasks=tasks, seeds=1, workers=2).summary[0]['iqm'], 2))"
    )
    assert subprocess.check_output([sys.executable, "-c", cell], text=True) == "0.5\n"


@pytest.mark.usefixtures("few_episodes")
def test_a_job_whose_scoring_fails_keeps_its_training(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Run, "evaluate", lambda self: bytearray(2**60))
        assert sweep(PLAN, "out").failures[0]["error"].startswith("MemoryError")
    (run,) = Path("out/runs").iterdir()
    assert load_run(run).result == {}
    monkeypatch.setattr("specshare_training._benchmark.jobs.entries.learn", pytest.fail)
    (record,) = sweep(PLAN, "out").records
    assert load_run(run).result == record["result"]


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL])
def test_a_folder_that_cannot_be_locked_is_used_with_a_warning(tmp_path, monkeypatch, code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", fail)
    with pytest.warns(SpecShareWarning, match="Cannot lock .* --out"):
        benchmark(lambda task: None, tmp_path, tasks=["ShareTwoEqual-v0"], seeds=1)
    assert (tmp_path / "results.json").is_file()
