"""A file that a job used is stamped as it stands at the job's end, whoever made it and wherever."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from specshare_env import load_scenario
from specshare_training import Task
from specshare_training._jobs import provenance
from specshare_training._jobs.entries import Factory
from specshare_training._jobs.job import Job
from specshare_training._jobs.runner import run_jobs

JOB = """
import os, pathlib, tempfile
import installed.part, single

def f(task):
    if not os.path.exists("cache"):
        pathlib.Path("cache").write_text("0")
    pathlib.Path("new").write_text("0")
    os.replace("new", "checkpoint")
    pathlib.Path("checkpoint").read_text()
    if not os.path.exists("by-child"):
        os.system("echo 0 > by-child")
    pathlib.Path(installed.__file__).with_name("weights").read_text()
    with open("updated", "a+") as file:
        file.write("0")
    with open("log", "a") as file:
        file.write("0")
    with tempfile.NamedTemporaryFile(prefix="passing") as file:
        pathlib.Path(file.name).read_text()
    os.path.exists("absent"), os.path.isdir("switch"), os.listdir("listed")
    if os.path.exists("/proc/uptime"):
        pathlib.Path("/proc/uptime").read_text()
    return lambda seen: [0] * len(seen)
"""


def batch(folder):
    game = load_scenario("default").replace(discount=0.5)
    job = Job("mine", Factory(f"{folder}/mine.py:f", "signal", 1), Task(game, 1, 0))
    done = run_jobs([job], folder / "out")
    assert not done.failures
    return done


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    """One job's folder, its library of installed packages, and what was saved of it."""
    folder = tmp_path_factory.mktemp("job")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("PYTHONUSERBASE", str(folder / "base"))
        ask = [sys.executable, "-c", "import site; print(site.getusersitepackages())"]
        library = Path(subprocess.check_output(ask, text=True).strip())
        for made in (library / "installed", folder / "switch", folder / "listed"):
            made.mkdir(parents=True)
        for name in (
            "installed/__init__.py",
            "installed/part.py",
            "installed/weights",
            "single.py",
        ):
            (library / name).write_text("0")
        patch.syspath_prepend(library)
        (folder / "mine.py").write_text(JOB)
        batch(folder)
        assert len(batch(folder).reused) == 1
    (saved,) = (folder / "out/jobs").glob("*.json")
    return folder, library, json.loads(saved.read_text())["provenance"]


def holds_after_writing(path, saved):
    before = path.read_bytes() if path.exists() else None
    assert provenance.still_true([saved]) == [True]
    path.write_text("4")
    (holds,) = provenance.still_true([saved])
    path.unlink() if before is None else path.write_bytes(before)
    return holds


@pytest.mark.parametrize("name", ["installed/part.py", "installed/weights", "single.py"])
def test_an_installed_file_is_stamped(played, name):
    _, library, saved = played
    assert not holds_after_writing(library / name, saved)


@pytest.mark.parametrize(
    "name", ["cache", "checkpoint", "by-child", "updated", "absent", "listed/more"]
)
def test_a_file_is_stamped_whoever_made_it(played, name):
    folder, _, saved = played
    assert not holds_after_writing(folder / name, saved)


def test_a_folder_that_was_looked_for_is_stamped(played):
    folder, _, saved = played
    (folder / "switch").rmdir()
    holds = provenance.still_true([saved])
    (folder / "switch").mkdir()
    assert holds == [False]


def test_logs_scratch_and_single_modules_of_a_package_are_not_kept(played):
    folder, _, saved = played
    assert holds_after_writing(folder / "log", saved)
    words = ("passing", "/proc/", "part.py")
    assert not [key for key in saved["files"] if any(word in key for word in words)]


def test_a_check_reads_each_file_once(played, monkeypatch):
    *_, saved = played
    asked = []
    monkeypatch.setattr(provenance, "_stamp", lambda key: asked.append(key) or saved["files"][key])
    assert provenance.still_true([saved] * 3) == [True] * 3
    assert sorted(asked) == sorted(saved["files"])


def test_an_edit_while_the_job_runs_does_not_pass_for_its_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("level").write_text("0")
    Path("mine.py").write_text(
        "import os, pathlib\n"
        "def f(task):\n"
        "    level = int(pathlib.Path('level').read_text())\n"
        "    os.system('echo 4 > level')\n"
        "    return lambda seen: [level] * len(seen)\n"
    )
    batch(tmp_path)
    (saved,) = Path("out/jobs").glob("*.json")
    assert provenance.still_true([json.loads(saved.read_text())["provenance"]]) == [False]
