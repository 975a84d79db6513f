"""Entries as strangers write them: with threads, workers, checkpoints, memory and bugs."""

import functools
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

from specshare_baselines import make_policy
from specshare_env import SpecShareError, load_scenario
from specshare_training import Task, benchmark, evaluate, probe

GAME = load_scenario("default")
TASK = Task(GAME, 1, 0, "punish-forgive:3", "signal", suite="v2")
SHARING = Task(GAME, None, 0, suite="v2", clock=2)
EXAMPLE = Path(__file__).parents[4] / "examples" / "bits_own_recurrent.py"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record_of(entry, out=None, task=TASK, **options):
    results = benchmark(entry, out, tasks=[task], seeds=1, **options)
    assert not results.failures
    return results.records[0]


def top(seen):
    return np.full(len(seen), 4)


class Turns:
    """It takes its turns against round-robin, but only if it starts from slot 0."""

    slot = 1

    def reset(self):
        self.slot = 0

    def act(self, seen):
        self.slot += 1
        return np.full(len(seen), 0 if self.slot % 2 else 4)


def gain_of(deviator):
    return evaluate(deviator, GAME, 1, opponents="round-robin", episodes=16).gain


def test_memory_is_reset_through_the_usual_wrappers():
    def wrapped(act):
        return functools.wraps(act)(lambda seen: act(seen))

    forms = Turns().act, functools.partial(Turns().act), functools.partial(Turns.act, Turns())
    assert list(map(gain_of, (*forms, wrapped(Turns().act)))) == pytest.approx([0] * 4, abs=1e-5)
    with pytest.raises(SpecShareError, match=r"\(actions, state\)"):
        gain_of(lambda seen: (top(seen), None))


def test_an_environment_shows_what_the_policy_is_scored_on():
    space = replace(SHARING, observation="history", window=3).make_env(2).single_observation_space
    assert (space.shape, space.low.min()) == ((2, 3 + 2), -1)
    with pytest.raises(SpecShareError, match="pass those keywords to benchmark"):
        TASK.make_env(4, observation="history")


@pytest.mark.parametrize("task", [TASK, SHARING])
@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_skipped_and_crashed_seeds_count_as_zero(task):
    def lucky(task):
        if task.seed == 1:
            sys.exit()
        if not task.seed:
            silent = task.user and (lambda seen: 0 * top(seen))
            return silent or make_policy("punish-forgive", GAME)
        return None

    results = benchmark(lucky, tasks=[task], seeds=5)
    row = next(r for r in results.summary if (r["entry"], r["metric"]) == ("lucky", "score"))
    alone = results.records[0].get("score") or results.records[0]["result"]["efficiency"]
    assert (row["mean"], row["missing"]) == (pytest.approx(alone / 5), 4)
    assert re.fullmatch(
        r"SystemExit:  \(.*test_entries.py, line \d+\)", results.failures[0]["error"]
    )


def test_a_bug_at_import_is_shown_with_its_line():
    Path("buggy.py").write_text("import os\nos.nothing\n")
    with pytest.raises(SpecShareError, match=r"AttributeError.*buggy.py, line 2"):
        benchmark("buggy:f", tasks=[TASK])


def test_a_dead_job_that_had_forked_is_reported_and_leaves_nothing_running():
    def crashing(task):
        if not (pid := os.fork()):
            time.sleep(300)
            Path("outlived").touch()
            os._exit(0)
        Path("pid").write_text(str(pid))
        os.kill(os.getpid(), signal.SIGKILL)

    (failure,) = benchmark(crashing, tasks=[TASK], seeds=1, workers=2).failures
    assert "died with status -9" in failure["error"]
    assert not Path("outlived").exists()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_the_recurrent_example_learns_and_scores_alike_on_dask(tmp_path):
    Path("short.py").write_text(
        f"import sys; sys.path.append({str(EXAMPLE.parent)!r})\n"
        "import functools, bits_own_recurrent\n"
        "gru = functools.partial(bits_own_recurrent.gru, slots=600_000)\n"
    )
    local = record_of(f"{tmp_path}/short.py:gru")
    assert (local["slots"], local["given"]) == (600_000 // 2048 * 2048, "samples")
    assert local["score"] > 0.3
    assert Path("checkpoints/default-seed0.pt").is_file()
    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(1, host="127.0.0.1", local_directory=tmp_path, **loopback) as cluster:
        assert record_of(f"{tmp_path}/short.py:gru", scheduler=cluster.scheduler_address) == local


def test_sigterm_keeps_an_audits_bounds():
    command = [
        "-m",
        "specshare_training",
        "audit",
        "five-users",
        "--set",
        "discount=0.85",
        "--seconds",
        "300",
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *command], **pipes) as process:
        assert "Auditing" in process.stderr.readline()
        process.terminate()
        assert "NashConv" in process.communicate()[0]
    assert process.returncode == 143


def test_an_interrupted_probe_resumes(cli):
    command = ["probe", "overshoot", "--user", 1, "--algo", "history-tree", "--steps", 20_000]
    command += ["--episodes", 64, "--out", "runs", "--json", "--seeds"]
    first = cli(*command, 2)["probes"]
    model = Path("runs/overshoot-user1-seed1/model.npz")
    written = model.stat().st_mtime_ns
    assert cli(*command, 3)["probes"][:2] == first
    assert model.stat().st_mtime_ns == written
    assert "already exists" in cli(*command, 4, "--hyper", "caution=2", status=2)


@pytest.mark.filterwarnings("ignore::specshare_env.SpecShareWarning")
def test_probes_in_threads_keep_their_seed():
    def gain(_):
        settings = {"steps": 8192, "num_envs": 16, "episodes": 64, "observation": "history"}
        return probe("overshoot", 1, **settings).gain

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(gain, range(2))) == [gain(0)] * 2
