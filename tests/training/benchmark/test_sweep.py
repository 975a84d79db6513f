import json
import os
import signal
import subprocess
import sys
import time
from collections import UserList
from dataclasses import dataclass

import numpy as np
import pytest
from distributed import LocalCluster

from specshare_env import SpecShareError, load_scenario
from specshare_training import Task, load_results, load_run, sweep
from specshare_training._benchmark.jobs.job import Job, Step
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.jobs.runner import run_jobs
from specshare_training._benchmark.jobs.store import JobStore
from specshare_training._benchmark.sweep import plan_jobs

QUICK = {"gains": [[1, 2], [2, 1]], "discount": 0.7, "power_levels": [5, 9, 10]}
PLAN = {
    "scenarios": [QUICK | {"name": "<b>=quick$"}],
    "users": [1],
    "seeds": 3,
    "learners": [
        {"algo": "ppo", "steps": 8192},
        {"algo": "shared-ppo", "steps": 4096, "window": 2},
    ],
}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    return sweep(PLAN, out, workers=1), out


def test_the_files_of_a_sweep(local):
    results, out = local
    assert (len(results.records), results.failures) == (6, [])
    assert load_results(out) == results
    assert (
        "track,entry,scenario,user,opponents,seed,metric,value,note"
        in (out / "results.csv").read_text()
    )
    report = (out / "report.html").read_text()
    assert "&lt;b&gt;=quick$" in report
    assert "<b>" not in report
    assert report.count('src="data:image/png') == report.count("src=") == 3
    (folder,) = (out / "runs").glob("*schedule-user1-seed2-*")
    assert load_run(folder).evaluate().gain == results.records[2]["result"]["gain"]


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.long
def test_a_dask_cluster_gives_the_local_results(local, tmp_path):
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", local_directory=tmp_path, **loopback
    ) as cluster:
        results = sweep(PLAN, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert results == local[0]
    assert len(list((tmp_path / "out" / "runs").glob("*/model.zip"))) == 6


@pytest.mark.long
def test_a_killed_sweep_resumes_and_loses_nothing(local, tmp_path):
    (tmp_path / "plan.json").write_text(json.dumps(PLAN))
    out = tmp_path / "out"

    def finished():
        return [path for path in out.glob("jobs/*.json") if json.loads(path.read_text())["record"]]

    command = ["-m", "specshare_training", "sweep", tmp_path / "plan.json", "--out", out]
    with subprocess.Popen(
        [sys.executable, *command, "--workers", "2"], start_new_session=True
    ) as job:
        while job.poll() is None and len(finished()) < 2:
            time.sleep(0.01)
        os.killpg(job.pid, signal.SIGKILL)
    saved = {path: path.stat().st_mtime_ns for path in finished()}
    assert 2 <= len(saved) < 6

    results = sweep(tmp_path / "plan.json", out, workers=1)
    assert results.reused == len(saved)
    assert results.records == local[0].records
    assert all(path.stat().st_mtime_ns == written for path, written in saved.items())


@pytest.mark.usefixtures("few_episodes")
def test_changed_settings_are_noticed(tmp_path):
    def run(steps, discount):
        learners = [{"algo": "ppo", "steps": steps}]
        plan = PLAN | {
            "seeds": 1,
            "learners": learners,
            "scenarios": [QUICK | {"discount": discount}],
        }
        results = sweep(plan, tmp_path, workers=1)
        return results.reused, results.stale, len(results.records)

    assert [run(1, 0.7), run(1, 0.7), run(2, 0.7), run(2, 0.8), run(1, 0.7)] == [
        (0, 0, 1),
        (1, 0, 1),
        (0, 1, 1),
        (0, 2, 1),
        (1, 2, 1),
    ]


@pytest.mark.usefixtures("few_episodes")
def test_a_changed_python_function_is_noticed(tmp_path):
    def run(scale):
        scenario = QUICK | {"payoff": lambda power, sinr: np.log1p(scale * sinr)}
        learners = [{"algo": "ppo", "steps": 1}]
        return sweep({**PLAN, "seeds": 1, "learners": learners, "scenarios": [scenario]}, tmp_path)

    first, second = run(1), run(50)
    assert (second.reused, second.stale) == (0, 1)
    assert second.records[0]["result"]["gain"] != first.records[0]["result"]["gain"]


@dataclass(frozen=True)
class Fragile:
    """While the flag exists, seed 0 kills its worker and seed 1 raises."""

    flag: str

    is_users = False

    def describe(self):
        return {}

    def run(self, task, trained):
        if task.seed < 2 and os.path.exists(self.flag):  # noqa: PTH110
            if task.seed == 0:
                os._exit(1)
            raise RuntimeError("out of luck")
        return Step(Record())


def test_a_dead_worker_or_a_failed_job_costs_only_that_job(tmp_path, monkeypatch):
    flag = tmp_path / "flag"
    flag.touch()
    monkeypatch.setattr(Job, "name", property(lambda job: f"seed{job.task.seed}"))
    jobs = [Job("x", Fragile(str(flag)), Task(load_scenario("default"), 1, s)) for s in range(5)]
    first = run_jobs(jobs, JobStore(tmp_path, False, False), workers=2)
    assert [record.seed for record in first if not record.error] == [2, 3, 4]
    assert [record.error.split(":")[0] for record in first[:2]] == [
        "Its process died with status 1",
        "RuntimeError",
    ]
    flag.unlink()
    second = run_jobs(jobs, JobStore(tmp_path, False, False), workers=1)
    assert [bool(record.saved) for record in second] == [False, False, True, True, True]
    assert not any(record.error for record in second)


@pytest.mark.usefixtures("few_episodes")
def test_overwrite_runs_saved_jobs_again(tmp_path):
    plan = PLAN | {"seeds": 1, "learners": [{"algo": "ppo", "steps": 1}]}
    reused = [sweep(plan, tmp_path, overwrite=again).reused for again in (False, False, True)]
    assert reused == [0, 1, 0]


def test_results_without_their_jobs_are_not_overwritten(tmp_path):
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(SpecShareError, match="already exists"):
        sweep(PLAN, tmp_path)


def test_yaml_and_toml_plans_are_the_same_jobs(tmp_path):
    (tmp_path / "site.toml").write_text("gains = [[1, 2], [2, 1]]")
    (tmp_path / "a.yaml").write_text(
        "Scenarios: [site.toml, default]\nseeds: [4]\n"
        "learners:\n- {algo: dqn, steps: 1e4, only: site, hyperparameters: {learning_rate: 1e-3}}\n"
    )
    (tmp_path / "a.toml").write_text(
        'scenarios = ["site.toml", "default"]\nseeds = [4]\n[[learners]]\n'
        'algo = "dqn"\nsteps = 10_000\nonly = ["site"]\nhyperparameters.learning_rate = 0.001\n'
    )
    yaml, toml = ([job.name for job in plan_jobs(tmp_path / n)] for n in ("a.yaml", "a.toml"))
    assert yaml == toml
    assert len(yaml) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"learners": ["os:getpid"]}, "Unknown learner"),
        ({"opponents": "os:getpid"}, "Unknown policy"),
        ({"learners": ["ppo", "ppo"]}, "a different name"),
        ({"learners": [{"algo": "ppo", "only": ["nope"]}]}, "only"),
        ({"scenarios": []}, "at least one"),
        ({"users": [2]}, "from 0 to 1"),
        ({"seeds": 10**9}, "seeds"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_runs(change, message):
    with pytest.raises(SpecShareError, match=message):
        sweep(PLAN | change)


def test_any_sequence_serves_as_a_list_in_a_plan():
    def names(kind):
        settings = {"policy_kwargs": {"net_arch": kind([8, 8])}, "train_freq": kind([4, "step"])}
        learner = {"algo": "dqn", "only": kind(["default"]), "hyperparameters": settings}
        lists = {"scenarios": ["default"], "learners": [learner], "seeds": [3, 4], "users": [1]}
        return [job.name for job in plan_jobs({key: kind(value) for key, value in lists.items()})]

    assert names(UserList) == names(list)
