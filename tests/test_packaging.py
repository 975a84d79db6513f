import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = ["specshare_env", "baselines/specshare_baselines", "training/specshare_training"]
PACKAGES = [*SOURCES, "specshare"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_an_installed_copy_runs_outside_the_checkout(route, tmp_path):
    copy, site = tmp_path / "copy", tmp_path / "site"
    for source in PACKAGES:
        shutil.copytree(ROOT / source, copy / source, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    pip = [sys.executable, "-m", "pip"]
    if route == "wheel":
        call(*pip, "wheel", "--no-deps", "-w", tmp_path, copy)
        (source,) = tmp_path.glob("*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]):
            call("git", *step, cwd=copy)
        source = f"git+{copy.as_uri()}"
    call(*pip, "install", "--no-deps", "--target", site, source)

    for folder in (ROOT / source for source in PACKAGES):
        wanted = [p for p in folder.rglob("*.*") if "__pycache__" not in p.parts]
        assert [p for p in wanted if not (site / p.relative_to(folder.parent)).exists()] == []
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = call(
        sys.executable, "-c", "import specshare_training as t; print(t.__file__)", **outside
    )
    assert where.startswith(str(site))

    def run(arguments):
        command = sys.executable, site / "bin" / "specshare", *arguments.split(), "--json"
        return json.loads(call(*command, **outside))

    demo = re.search(r"specshare (probe .*?)\n\n", (ROOT / "Makefile").read_text(), re.S)[1]
    holds, fails = run(demo.replace("\\", ""))["probes"]
    assert holds["verdict"] == "none found"
    assert fails["constant_gain"] < 0
    assert fails["fraction_recovered"] > 0.9
    cases = run("census --count 2 --users 2 --steps 100000 --workers 1")["cases"]
    assert [case["probes"]["history-tree"]["verdict"] for case in cases] == [
        "none found",
        "profitable",
    ]
    by_id = (
        "import gymnasium; print(gymnasium.make('specshare_env:SpecShare/TurnsEasy-v1').reset())"
    )
    assert "array([0.]" in call(sys.executable, "-c", by_id, **outside)
    assert run("train default --algo equilibrium --out found")["runs"][0]["efficiency"] > 0.96
    records = run("benchmark found --suite v2 --track sharing --seeds 1 --workers 1")["records"]
    assert records[0]["result"]["efficiency"] > 0.96
    assert list(tmp_path.glob("results/*/report.html"))
    one_task = (
        "from specshare_training import benchmark\n"
        "benchmark('history-tree', 'one', tasks=['SpecShare/ForgiveEasy-v1'], seeds=1)"
    )
    call(sys.executable, "-c", one_task, **outside)
    assert "recurrent-model (published)" in (tmp_path / "one" / "report.html").read_text("utf-8")


def test_the_oldest_constraints_are_the_declared_lower_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [item for items in project["optional-dependencies"].values() for item in items]
    pins = dict(re.findall(r"^([\w-]+)==(.*)", (ROOT / "constraints/oldest.txt").read_text(), re.M))
    for name, bound in re.findall(r"([\w-]+)>=(\S+)", " ".join(project["dependencies"] + extras)):
        assert pins[name] in (bound, f"{bound}.0")


IDS = "specshare_env/_tasks/ids.py"
SHARING = "specshare_env/sharing_v0.py"


def check_planted(root, file, code):
    (root / file).parent.mkdir(parents=True)
    (root / file).write_text(code)
    command = [sys.executable, ROOT / "tools" / "check_boundaries.py", root]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("file", "code", "package"),
    [
        ("specshare_env/a.py", 'import_module("specshare_training._jobs")', "training"),
        ("specshare_env/a.py", 'f(entry_point="specshare_baselines:Env")', "baselines"),
        ("specshare_env/a.py", 'name = f"specshare_baselines.{folder}"', "baselines"),
        ("specshare_env/a.py", 'def jaxmarl_env(): f("specshare_baselines")', "baselines"),
        (f"{SOURCES[1]}/a.py", '__import__("specshare_training")', "training"),
        (IDS, 'f(entry_point="specshare_training:Env")', "training"),
        (IDS, 'import_module("specshare_baselines")', "baselines"),
        (SHARING, 'def jaxmarl_env(): f("specshare_baselines._jax")', "baselines"),
        (SHARING, 'def jaxmarl_env(): f("specshare_training")', "training"),
    ],
)
def test_the_boundary_check_notices_a_string_that_points_up(tmp_path, file, code, package):
    done = check_planted(tmp_path, file, code)
    assert done.returncode == 1
    assert f"{Path(file)}:1: a string names specshare_{package}," in done.stderr


@pytest.mark.parametrize(
    ("file", "code"),
    [
        (IDS, 'f(entry_point="specshare_baselines:A", vector_entry_point="specshare_baselines:B")'),
        (f"{SOURCES[1]}/a.py", 'names = "specshare_env._game", "specshare_baselines._jax"'),
    ],
)
def test_the_boundary_check_allows_its_exceptions_and_lower_names(tmp_path, file, code):
    done = check_planted(tmp_path, file, code)
    assert done.returncode == 0, done.stderr
