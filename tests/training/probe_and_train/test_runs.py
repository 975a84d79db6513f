"""Run folders, and the files that every result goes through."""

import csv
import io
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from oracles import symmetric
from specshare_baselines import make_policy
from specshare_env import SpecShareError, SpecShareWarning, load_scenario
from specshare_training import Run, load_results, load_run, probe, train
from specshare_training._basics.storage import csv_text, new_folder, write_file

STORED = Path(__file__).parents[2] / "stored"
SHORT = {"steps": 8192, "episodes": 64}


def test_a_run_folder_evaluates_again_to_the_same_result(tmp_path):
    task = {"opponents": "punish-forgive", "observation": "history", "window": 4, "seed": 3}
    result = probe(
        "overshoot", 1, out=tmp_path / "run", tensorboard=tmp_path / "run/logs", **task, **SHORT
    )
    run = load_run(tmp_path / "run")
    assert run.evaluate(episodes=64) == result
    assert (run.settings.window, run.result["gain"], run.curve[0][0]) == (4, result.gain, 8192)
    assert run.versions.keys() >= {"specshare-env", "torch", "stable-baselines3"}
    (log,) = (tmp_path / "run/logs").iterdir()
    assert b"rollout/discounted_share" in log.read_bytes()


def test_a_self_play_run_loads_with_all_its_networks(tmp_path):
    run = train("default", steps=1, window=2, out=tmp_path / "run")
    assert load_run(tmp_path / "run").evaluate().nash_conv == run.result["nash_conv"]


def test_python_objects_must_be_given_again(tmp_path):
    scenario = symmetric(2, 2, payoff=lambda power, sinr: sinr)
    opponents = make_policy("index", scenario)
    result = probe(scenario, 1, opponents=opponents, out=tmp_path, **SHORT)
    with pytest.raises(SpecShareError, match="scenario=..."):
        load_run(tmp_path)
    with pytest.raises(SpecShareError, match="opponents=..."):
        load_run(tmp_path, scenario=scenario).evaluate()
    assert (
        load_run(tmp_path, scenario=scenario, opponents=opponents).evaluate(episodes=64) == result
    )


def test_nothing_is_overwritten_unasked(tmp_path):
    probe("default", 1, out=tmp_path / "run", **SHORT)
    with pytest.raises(SpecShareError, match="already exists"):
        probe("default", 0, out=tmp_path / "run", progress=pytest.fail)
    (tmp_path / "run" / "notes.txt").write_text("mine")
    probe("default", 0, out=tmp_path / "run", overwrite=True, **SHORT)
    assert (tmp_path / "run" / "notes.txt").read_text() == "mine"
    assert load_run(tmp_path / "run").user == 0
    with pytest.raises(SpecShareError, match="not a run folder"):
        probe("default", 0, out=tmp_path, overwrite=True, progress=pytest.fail)


def test_a_run_never_replaces_the_working_folder(tmp_path, monkeypatch):
    logs = shutil.copytree(STORED / "run-1", tmp_path / "run") / "logs"
    logs.mkdir()
    monkeypatch.chdir(logs)
    for out in (".", ".."):
        with pytest.raises(SpecShareError, match="You are working in"):
            probe("default", 0, out=out, overwrite=True, progress=pytest.fail)


def test_format_one_still_opens():
    run = load_run(STORED / "run-1")
    assert run.evaluate().gain == pytest.approx(run.result["gain"], abs=1e-3)
    assert run.evaluate(episodes=64, seed=4).gain != run.evaluate(episodes=64, seed=5).gain
    assert run.result["verdict"] == "profitable"
    results = load_results(STORED / "results-1.json")
    assert results.records[0]["result"]["gain"] == run.result["gain"]


def test_format_two_still_opens():
    site, tree = (load_run(STORED / name) for name in ("run-2-tables", "run-2-tree"))
    assert site.scenario == load_scenario("vehicles")
    assert site.evaluate(episodes=8).shares == pytest.approx(site.result["shares"])
    assert site.path[-1][1] == pytest.approx(site.result["efficiency"])
    assert tree.evaluate().gain == pytest.approx(tree.result["gain"], abs=1e-3)
    results = load_results(STORED / "results-2.json")
    assert {row["metric"] for row in results.summary} >= {"score", "stable_efficiency"}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.json", json.dumps({"format": "specshare-run", "format_version": 99}), "Upgrade"),
        ("run.json", json.dumps({"format": "specshare-run", "format_version": 1}), "damaged"),
        (
            "run.json",
            json.dumps({"format": "specshare-run", "format_version": "3"}),
            "whole number",
        ),
        ("run.json", "{", "damaged"),
        ("run.json", "[]", "not a SpecShare run"),
        ("curve.csv", "steps\nx", "damaged"),
        ("model.zip", "junk", "no stable-baselines3 model"),
    ],
)
def test_a_damaged_or_newer_run_is_named(tmp_path, name, content, message):
    shutil.copytree(STORED / "run-1", tmp_path / "run")
    (tmp_path / "run" / name).write_text(content)
    with pytest.raises(SpecShareError, match=message):
        load_run(tmp_path / "run")


def test_a_failed_write_leaves_the_old_content(tmp_path):
    write_file(tmp_path / "run" / "file", "old")
    with pytest.raises(TypeError):
        write_file(tmp_path / "run" / "file", 3)
    with pytest.raises(ZeroDivisionError), new_folder(tmp_path / "run") as folder:
        (folder / "file").write_text(str(1 / 0))
    assert [path.name for path in tmp_path.rglob("*")] == ["run", "file"]
    assert (tmp_path / "run" / "file").read_text() == "old"


@pytest.mark.parametrize("name", ["a\r=2+2", "a\n=2+2", "a;=2+2", "a\t=2+2", 'a",=2'])
def test_text_is_no_formula_in_a_spreadsheet(name):
    text = csv_text([{"name": name, "other": "=1+1", "gain": -0.5}])
    (row,) = csv.DictReader(io.StringIO(text, newline=""))
    assert row == {"name": name, "other": "'=1+1", "gain": "-0.5"}
    assert text.startswith('name,other,gain\n"a')


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_training_is_saved_before_scoring_and_evaluate_finishes_it(cli, monkeypatch, error):
    def fail(*arguments, **keywords):
        raise error

    with monkeypatch.context() as patch, pytest.raises(error):  # noqa: PT012
        patch.setattr(Run, "evaluate", fail)
        probe("overshoot", 1, out="run", **SHORT)
    assert load_run("run").result == {}
    finished = cli("evaluate", "run", "--episodes", 64, "--json")
    assert finished["gain"] == probe("overshoot", 1, **SHORT).gain
    cli("evaluate", "run", "--episodes", 2)
    assert load_run("run").result == finished


def test_the_folder_itself_stays_since_it_may_be_a_mount_point(tmp_path):
    (tmp_path / "lost+found").mkdir()
    before = tmp_path.stat().st_ino
    probe("default", 1, out=tmp_path, **SHORT)
    assert (tmp_path.stat().st_ino, load_run(tmp_path).user) == (before, 1)


def test_a_run_that_finds_its_place_taken_is_kept_too(tmp_path):
    def intrude(steps):
        shutil.copytree(STORED / "run-1", tmp_path, dirs_exist_ok=True)

    with pytest.warns(SpecShareWarning, match="Another run took"):
        probe("default", 0, out=tmp_path, progress=intrude, steps=40_000, episodes=2)
    assert [load_run(folder).user for folder in (tmp_path, *tmp_path.glob("run-*"))] == [1, 0]


def test_two_writers_of_one_folder_both_succeed(tmp_path):
    def write(_):
        with new_folder(tmp_path / "run", "a") as folder:
            (folder / "a").write_text("x")

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(write, range(500)))
    assert [path.name for path in tmp_path.rglob("*")] == ["run", "a"]


def test_what_would_not_fit_in_memory_is_refused_before_training(monkeypatch):
    monkeypatch.setattr("specshare_env._basics.memory.usable_bytes", lambda: 5 * 2**30)
    crowd = symmetric(50, 200, num_levels=100, min_share=0.001)
    with pytest.raises(SpecShareError, match="window of 16 bits would take about 19.6 GiB"):
        train(crowd, algo="shared-ppo", window=16, progress=pytest.fail)
    for sizes in ({"episodes": 10**9}, {"num_envs": 10**8}):
        with pytest.raises(SpecShareError, match="GiB of memory"):
            probe("default", 1, progress=pytest.fail, **sizes)
