import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from doors import replace_tracks
from specshare_env import SpecShareError, load_scenario
from specshare_training import Task, benchmark, train
from specshare_training._benchmark.jobs.references import import_reference

RUN = Path(__file__).parents[2] / "stored" / "run-1"


@pytest.fixture(autouse=True)
def small_suite(monkeypatch):
    """The whole suite runs in the example; these tests are about what can enter it."""
    slots = {
        "deviator": [Task(load_scenario(name), 1, 0) for name in ("overshoot", "default")],
        "self-play": [Task(load_scenario(name), None, 0) for name in ("default", "three-users")],
    }
    replace_tracks(monkeypatch, slots.get)


def cells(results, entry, metric):
    rows = (row for row in results.summary if (row["entry"], row["metric"]) == (entry, metric))
    return {row["task"]: row["iqm"] for row in rows}


def test_the_reference_rows():
    results = benchmark()
    assert cells(results, "best-response", "fraction_recovered")["all"] == pytest.approx(
        1, abs=0.01
    )
    assert cells(results, "index", "fraction_recovered")["all"] == pytest.approx(0, abs=0.01)
    assert cells(results, "random", "loss")["default, user 1"] > 0.05
    assert cells(results, "index", "efficiency")["all"] == pytest.approx(1)
    assert "three-users" not in cells(results, "stationary", "efficiency")


@pytest.mark.usefixtures("no_reference_rows")
def test_a_run_folder_and_its_zip_score_alike():
    stored = json.loads((RUN / "run.json").read_text())["result"]["fraction_recovered"]
    results = benchmark([RUN, RUN / "model.zip"], track="deviator", observation="schedule")
    for entry in ("run-1", "model"):
        assert cells(results, entry, "fraction_recovered")["overshoot, user 1"] == pytest.approx(
            stored, abs=0.01
        )
        assert not cells(results, entry, "loss")  # It has 11 actions, and `default` has 5.


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_a_self_play_folder_and_its_zip_score_alike(tmp_path):
    run = train("default", algo="shared-ppo", steps=1, window=2, out=tmp_path / "run")
    entries = [tmp_path / "run", tmp_path / "run" / "model.zip"]
    results = benchmark(entries, track="self-play", observation="history", window=2)
    for entry in ("run", "model"):
        assert cells(results, entry, "nash_conv") == dict.fromkeys(
            ("default", "all"), run.result["nash_conv"]
        )


@pytest.mark.long
def test_a_factory_from_a_file_and_an_edit_to_it(cli, tmp_path):
    name = f"mine_{hashlib.md5(bytes(tmp_path)).hexdigest()}"
    source = tmp_path / f"{name}.py"
    source.write_text(
        "def top(task):\n"
        "    level = task.scenario.game.num_levels[task.user] - 1\n"
        "    return lambda seen: [level] * len(seen)\n"
    )
    command = ["benchmark", f"{name}:top", "--track", "deviator", "--seeds", 1, "--workers", 1]
    first = cli(*command, "--out", "out", "--json")
    assert first["summary"][0]["iqm"] == pytest.approx(0.79, abs=0.01)
    source.write_text(source.read_text() + "# edited\n")
    assert cli(*command, "--out", "out", "--json")["stale"] == 2


@pytest.mark.usefixtures("no_reference_rows")
def test_a_failing_factory_is_reported():
    def broken(task):
        raise KeyError("weights")

    failures = benchmark(broken, track="self-play", seeds=1).failures
    assert [failure["error"] for failure in failures] == [
        f"KeyError: 'weights' ({__file__}, line {broken.__code__.co_firstlineno + 1})"
    ] * 2


@pytest.mark.parametrize(
    ("entry", "kwargs", "message"),
    [
        ("pppo", {}, "Did you mean 'ppo'"),
        ("absent_module:factory", {}, "Cannot load"),
        (RUN / "model.zip", {}, "--track"),
        (RUN / "curve.csv", {}, "no stable-baselines3 model"),
        (RUN, {"track": "self-play"}, "fits no task"),
        (["ppo", "ppo"], {}, "Two entries"),
    ],
)
def test_bad_entries(entry, kwargs, message):
    with pytest.raises(SpecShareError, match=message):
        benchmark(entry, **kwargs)


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_a_factory_with_hidden_settings_is_never_taken_for_an_earlier_one(tmp_path):
    def constant(level):
        return lambda task: lambda seen: np.full(len(seen), level)

    losses = [
        cells(benchmark(constant(level), tmp_path, track="deviator", seeds=1), "<lambda>", "loss")
        for level in (0, 4)
    ]
    assert [loss["all"] for loss in losses] == pytest.approx([0.5, 0], abs=0.01)


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
def test_runs_with_other_settings_are_not_pooled_as_seeds(tmp_path):
    for steps in (1, 2):
        train("default", steps=steps, window=1, out=tmp_path / str(steps))
    rows = [r for r in benchmark(tmp_path).summary if r["entry"].startswith(tmp_path.name)]
    assert len({row["entry"] for row in rows}) == 2
    assert {row["runs"] for row in rows} == {1}
    train("default", steps=1, window=1, out=tmp_path / "twin")
    with pytest.raises(SpecShareError, match="with one seed"):
        benchmark(tmp_path)


def test_files_of_one_name_are_told_apart(tmp_path):
    for name in "ab":
        (tmp_path / name).mkdir()
        (tmp_path / name / "policy.py").write_text(f"which = {name!r}")
    assert [import_reference(f"{tmp_path / name}/policy.py:which") for name in "ab"] == ["a", "b"]
