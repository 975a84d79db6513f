import csv
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from doors import COMMANDS
from specshare_env import PRESETS
from specshare_training import frontier


@pytest.mark.parametrize("command", COMMANDS)
def test_help(cli, command):
    assert "--json" in cli(command, "--help")


def test_scenarios(cli):
    assert all(name in cli("scenarios") for name in PRESETS)
    assert [row["name"] for row in cli("scenarios", "--json")["scenarios"]] == list(PRESETS)


def test_check(cli):
    answer = cli("check", "hidden-user", "--json", "--seed", 1)
    assert (answer["holds"], answer["floors"], answer["min_discount"]) == (False, None, None)
    assert answer["deviation_benefit"][0] == [None, 0]
    assert answer["conditions"]["patient"] is None
    assert answer.keys() >= {"inner_limit", "best_power", "max_payoff", "target"}
    assert "at power 10 instead of 9" in cli("check", "overshoot")
    assert "Theorem 1 holds" in cli("check", "impatient", "--set", "discount=0.71")


def test_simulate(cli):
    answer = cli("simulate", "default", "--episodes", 500, "--json")
    assert answer["shares"] == pytest.approx([0.5, 0.5], abs=0.01)
    assert (answer["distress_rate"], answer["limit_violation_rate"]) == pytest.approx(
        (0.1, 0), abs=0.02
    )
    drawing = ["simulate", "default", "--episodes", 2, "--plot", "one.png", "--deviate", 1, 3, 4]
    assert "Share" in cli(*drawing)
    assert Path("one.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in cli(*drawing, status=2)


def test_audit(cli):
    answer = cli("audit", "overshoot", "--json")
    assert answer["users"][1]["gain"] == pytest.approx([0.0733] * 2, abs=1e-5)
    assert answer["nash_conv"] == pytest.approx([0.14659] * 2, abs=1e-5)
    Path("own_rule.py").write_text(
        "from specshare_baselines import FinitePolicy\n"
        "def jam(scenario): return FinitePolicy([[4, 4]], [[0, 0]])\n"
    )
    assert "own_rule.py:jam: deviation-proof" in cli(
        "audit", "default", "--policy", "own_rule.py:jam"
    )


def test_design(cli):
    answer = cli("design", "three-users", "--json")
    assert answer["recommended"] == "index"
    assert answer["policies"].keys() == {"index", "punish-forgive", "grim-trigger", "stationary"}
    assert answer["policies"]["stationary"]["mean_payoff"] is None
    assert "cap user 1's power at 9" in cli("design", "overshoot")
    assert "Recommended: index" in cli("design", "unfair-target", "--welfare", "max-min")


def test_probe_and_evaluate(cli):
    short = ["--steps", 1, "--episodes", 16, "--hyper", "policy_kwargs={net_arch: [8]}"]
    probes = cli("probe", "default", "overshoot", *short, "--out", "runs", "--json")["probes"]
    assert [(p["scenario"], p["user"]) for p in probes] == [
        (name, user) for name in ("default", "overshoot") for user in (0, 1)
    ]
    again = cli("evaluate", "runs/overshoot-user1-seed0", "--episodes", 16, "--json")
    assert again["gain_interval"] == probes[3]["gain_interval"]
    shown = cli("evaluate", probes[3]["run"], "--episodes", 16)
    assert "Certified gain 0.0733" in " ".join(shown.split())


@pytest.mark.usefixtures("few_episodes")
def test_a_trained_population_is_a_policy(cli):
    (run,) = cli("train", "default", "--steps", 1, "--window", 2, "--out", "run", "--json")["runs"]
    audited = cli("audit", "default", "--policy", "run", "--json")
    assert audited["nash_conv"] == pytest.approx([run["nash_conv"]] * 2)
    assert "NashConv" in cli("evaluate", "run")
    assert "was trained with" in cli("audit", "overshoot", "--policy", "run", status=2)


def test_frontier(cli):
    text = cli("frontier", "impatient", "--seeds", 0, "--values", "0.7,0.9", "--out", "f.svg")
    assert "changes at discount 0.7004" in text
    assert Path("f.csv").read_text().startswith("discount,kind,gain_low,gain_high")
    assert json.loads(Path("f.json").read_text())["format_version"] == 2


@pytest.mark.usefixtures("few_episodes")
def test_a_frontier_keeps_its_finished_points(tmp_path):
    def stop(done, total):
        counts.append(done)
        if counts == [0, 1]:
            raise KeyboardInterrupt

    counts = []
    plan = {"values": [0.7, 0.8], "seeds": 1, "steps": 1, "line_points": 2, "progress": stop}
    with pytest.raises(KeyboardInterrupt):
        frontier("default", out=tmp_path, **plan)
    assert len(frontier("default", out=tmp_path, **plan).learned) == 2
    assert counts == [0, 1, 1, 2]


def test_phases(cli):
    assert "paper's formula gives 15" in cli("phases", "default", "--pilots", "50", "--seeds", 1)


def test_reproduce(cli):
    claims = cli("reproduce", "--draws", 10, "--out", "paper", "--json")["claims"]
    failed = [c["claim"] for c in claims if c["channel"] == "mean" and not c["reproduced"]]
    assert "Mean throughput does not change with N (2, 3, 5; β = 4)" in failed
    assert "Index beats punish-forgive" not in failed
    assert len(list(Path("paper").glob("*.png"))) == 5
    rows = csv.DictReader(Path("paper/punish-forgive.csv").read_text().splitlines())
    default = {
        row["policy"]: float(row["throughput"])
        for row in rows
        if (row["channel"], row["max_false_alarm"], row["error_variance"]) == ("mean", "0.1", "0.1")
    }
    assert default == pytest.approx({"index": 1.7026, "punish-forgive": 1.6084}, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "nope.toml"], "no such file"),
        (["check", "default", "--set", "discount"], "KEY=VALUE"),
        (["check", "default", "--set", "discount=2"], "must be below 1"),
        (["check", "default", "--set", "noise=1,2"], "list in brackets"),
        (["scenarios", "--set", "noise=1"], "Name a scenario"),
        (["audit", "default", "--policy", "indx"], "Did you mean 'index'"),
        (["probe", "default", "five-users", "--user", 3], "from 0 to 1"),
        (["simulate", "default", "--plot", "x.bmp"], "must end in"),
        (["frontier", "default", "--values", "a,b"], "--values"),
        (["evaluate", "."], "SpecShare run"),
        (["sweep", "nope.toml"], "no such file"),
    ],
)
def test_bad_input_exits_with_two(cli, arguments, message):
    assert message in cli(*arguments, status=2)


def test_users_text_is_no_markup(cli):
    Path("[bold]x:smile:.toml").write_text("gains = [[1]]")
    assert cli("check", "[bold]x:smile:.toml").startswith("[bold]x:smile:: Theorem 1 holds")


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert 'pip install ".[train]"' in cli("probe", "default", status=2)


def test_an_error_has_no_traceback(tmp_path):
    (tmp_path / "bad.toml").write_text("gains = [[1, -2], [2, 1]]")
    command = [sys.executable, "-m", "specshare_training", "check", "bad.toml", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: bad.toml: gains[0][1]")
    assert done.stderr.count("\n") == 1


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "specshare_training", *arguments], capture_output=True, text=True
    )


def test_a_warning_is_one_plain_line():
    done = command("check", "default", "--set", "gains_db=[[-120, -115], [-117, -121]]")
    assert done.stderr.startswith("Warning: The highest signal-to-noise ratio is only")
    assert done.stderr.count("\n") == 1


def test_nothing_that_prints_spoils_the_json(tmp_path):
    (tmp_path / "loud.py").write_text(
        "import os, sys\nprint('a'); os.write(1, b'b'); print('c', file=sys.__stdout__)\n"
        "from specshare_baselines import make_policy\n"
        "def policy(scenario): return make_policy('index', scenario)"
    )
    done = command("audit", "default", "--policy", f"{tmp_path}/loud.py:policy", "--json")
    assert json.loads(done.stdout)["nash_conv"] == [0, 0]
    assert set(done.stderr) == set("abc\n")


def test_check_promises_nothing_of_a_policy_designed_for_another_game(cli):
    assert "deviation-proof" not in cli("check", "default", "--set", "assumed={noise: 5}")


def test_the_version_is_the_projects(cli):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert cli("--version") == f"specshare {project['version']}\n"


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)])
def test_help_shows_what_a_person_types(cli, command):
    assert not re.findall(r"<(?:bool|list|int|str|path|float)[^>]*>", cli(*command, "--help"))


def test_overwrite_replaces_a_damaged_run(cli, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "run.json").write_text("{")
    command = "train", "default", "--algo", "lola", "--steps", 20, "--out", "run", "--json"
    assert "damaged" in cli(*command, status=2)
    assert cli(*command, "--overwrite")["runs"][0]["run"] == "run"
