"""Entries as strangers write them: with threads, workers, checkpoints, memory and bugs."""

import functools
import os
import pickle
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from distributed import LocalCluster
from stable_baselines3 import DQN, PPO

from specshare_baselines import make_policy
from specshare_env import SpecShareError, SpecShareWarning, load_scenario
from specshare_training import Task, benchmark, evaluate, probe
from specshare_training._reports.ranking import rankings
from specshare_training._sb3.rounds import zip_facts
from specshare_training.sb3 import DeviatorVecEnv

GAME = load_scenario("default")
TASK = Task(GAME, 1, 0, "punish-forgive:3", "signal", suite="v2")
SHARING = Task(GAME, None, 0, suite="v2", clock=2)
EXAMPLE = Path(__file__).parents[3] / "examples" / "bits_own_recurrent.py"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record_of(entry, out=None, task=TASK, **options):
    results = benchmark(entry, out, tasks=[task], seeds=1, **options)
    assert not results.failures
    return results.records[0]


def top(seen):
    return np.full(len(seen), 4)


def play(envs, steps=10):
    envs.reset(seed=0)
    for _ in range(steps):
        envs.step(np.zeros(envs.num_envs, int))
    envs.close()
    return top


def in_threads(task):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda _: play(task.make_env(50)), range(4)))[-1]


def in_processes(task):
    return play(gymnasium.make_vec("SpecShare/Deviator-v0", 2, "async", scenario=task.scenario))


@pytest.mark.parametrize(
    ("factory", "slots", "given"),
    [
        (in_threads, 2000, "samples"),
        (in_processes, 20, "samples"),
        (lambda task: play(pickle.loads(pickle.dumps(task.make_env(7)))), 70, "samples"),
        (lambda task: play(task.make_env(2**17), 8), 1_048_576, "samples"),
        (lambda task: play(task.make_env(2**17), 9), 1_179_648, "more than the budget"),
        (lambda task: top, None, "slots that were not counted"),
    ],
)
def test_slots_are_counted_wherever_they_are_played(factory, slots, given):
    record = record_of(factory)
    assert (record["slots"], record["given"], record["declared"]) == (slots, given, False)


def undecorated(function):
    return lambda task: function(task)


@pytest.mark.parametrize(
    "wrap",
    [
        functools.partial,
        lambda f: undecorated(undecorated(functools.cache(f))),
        lambda f: lambda task, g=f: g(task),
    ],
)
def test_what_an_entry_declares_survives_wrapping(wrap):
    def factory(task):
        return top

    factory.slots_used = 500
    results = benchmark(wrap(factory), tasks=[TASK], seeds=1)
    assert "500 (declared)" in next(iter(rankings(results).values()))[1]
    factory.given = "a teacher"
    assert record_of(wrap(factory))["given"] == "a teacher"


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [(PPO, {"n_steps": 8, "batch_size": 32, "n_epochs": 3}), (DQN, {"buffer_size": 100})],
)
def test_a_zip_is_charged_for_every_call_of_learn(algorithm, settings):
    model = algorithm("MlpPolicy", DeviatorVecEnv("default", 4), **settings)
    for _ in range(5):
        model.learn(64)
    model.save("parts.zip")
    assert zip_facts(Path("parts.zip").read_bytes())[2] == 320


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
    agent = Turns()
    for hiding in (
        lambda seen: agent.act(seen),
        lambda seen, own=agent: own.act(seen),
        functools.partial(lambda seen, own: own.act(seen), own=agent),
    ):
        agent.slot = 1
        with pytest.warns(SpecShareWarning, match="reset"):
            assert gain_of(hiding) < -0.3
    with pytest.raises(SpecShareError, match=r"\(actions, state\)"):
        gain_of(lambda seen: (top(seen), None))


def test_an_environment_shows_what_the_policy_is_scored_on():
    space = replace(SHARING, observation="history", window=3).make_env(2).single_observation_space
    assert (space.shape, space.low.min()) == ((2, 3 + 2), -1)
    with pytest.raises(SpecShareError, match="window and last_action to benchmark"):
        TASK.make_env(4, observation="history")


@pytest.mark.parametrize("task", [TASK, SHARING])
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


@pytest.mark.parametrize(
    "level",
    [
        "int(max(Path('saved').glob('*.txt')).read_text())",
        "4 * os.path.exists('saved/2.txt')",
    ],
)
@pytest.mark.long
def test_a_newer_checkpoint_is_seen_and_reuse_is_told(level, caplog):
    Path("agent.py").write_text(
        "import os\nfrom pathlib import Path\n"
        f"def f(task):\n    level = {level}\n    return lambda seen: [level] * len(seen)\n"
    )
    Path("saved").mkdir()
    Path("saved/1.txt").write_text("0")
    first, again = (benchmark("agent:f", "out", tasks=[TASK], seeds=1) for _ in range(2))
    assert again.records == first.records
    assert re.search(r"Reused 1 saved job of agent:f, from \d{4}-.*UTC: default", caplog.text)
    assert "Reused 1 saved job of agent:f" in Path("out/report.html").read_text()
    Path("saved/2.txt").write_text("4")
    assert first.records[0]["score"] < -1
    assert record_of("agent:f", "out")["score"] == pytest.approx(0, abs=0.01)
    assert not Path("__pycache__").exists()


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
