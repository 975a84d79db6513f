"""The manual's code runs, and its tables are the stored results. `make docs` checks its links."""

import doctest
import importlib
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import nbformat
import pytest

from doors import census_table, claims_table, ground_truth
from manual import PAGES, ROOT, blocks, page_name, recipes
from public import CURRENT_LADDER, printed_tables
from specshare_env import Scenario
from specshare_training import Task, load_results

PACKAGES = ["specshare_env", "specshare_baselines", "specshare_training"]
RECIPES = [
    pytest.param(code, shown, id=f"{page_name(page)}-{number}")
    for page in PAGES
    for number, (code, shown) in enumerate(recipes(page), start=1)
]


def run(script, folder, *arguments):
    command = [sys.executable, script, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_printed(shown, printed):
    """The lines that the manual shows were printed, in that order. It may omit lines with `...`."""
    printed_lines = [line.split() for line in printed.splitlines()]
    remaining = iter(printed_lines)
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert line.split() in remaining, f"{line!r} is not in the output:\n{printed}"


@pytest.mark.parametrize(("code", "shown"), RECIPES)
def test_each_recipe_runs_by_itself(code, shown, tmp_path, monkeypatch, capsys):
    """In a fresh namespace and folder, but in this process, which has already paid for imports."""
    if re.search(r'gymnasium\.make\w*\(\s*"SpecShare/', code):
        assert re.search("^(import|from) specshare", code, re.M), "Nothing registers the id."
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "recipe.py"
    script.write_text(code, "utf-8")
    with mock.patch.dict("specshare_training._learners.registry.LEARNERS"):  # A recipe adds one.
        runpy.run_path(str(script), run_name="__main__")
    assert_printed(shown, capsys.readouterr().out)


@pytest.mark.long
@pytest.mark.parametrize(("code", "shown"), RECIPES)
def test_each_recipe_runs_in_a_new_interpreter(code, shown, tmp_path):
    (tmp_path / "recipe.py").write_text(code, "utf-8")
    assert_printed(shown, run("recipe.py", tmp_path))


def test_every_python_block_is_a_recipe():
    assert len(RECIPES) == sum(page.read_text("utf-8").count("```python") for page in PAGES)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("benchmark_own_policy", marks=pytest.mark.long),
        "make_vec_loop",
        "fading_floors",
    ],
)
def test_the_light_examples_run(name, tmp_path):
    run(ROOT / "examples" / f"{name}.py", tmp_path)


@pytest.mark.parametrize("package", PACKAGES)
def test_the_docstrings_examples(package):
    folder = Path(importlib.import_module(package).__file__).parent
    for path in folder.rglob("*.py"):
        if ">>>" in path.read_text("utf-8"):
            name = ".".join(path.relative_to(folder.parent).with_suffix("").parts)
            assert not doctest.testmod(importlib.import_module(name)).failed


@pytest.mark.long
def test_the_tutorial_goes_from_a_site_to_a_repair_and_a_policy_that_lasts(tmp_path, cli):
    page = ROOT / "docs" / "tutorial.md"
    (tmp_path / "site.toml").write_text(blocks(page, "toml")[0])
    commands = "".join(blocks(page, "sh")).splitlines()
    checked, _, probed, designed, audited = (cli(*line.split()[1:], "--json") for line in commands)
    assert not checked["conditions"]["floors_fit"]
    assert [probe["verdict"] for probe in probed["probes"]] == ["profitable", "none found"]
    assert probed["probes"][0]["gain"] == pytest.approx(0.03, abs=0.005)
    assert designed["recommended"] == audited["policy"] == "punish-forgive"
    assert designed["policies"]["punish-forgive"]["long_run"]["efficiency"] > 0.99
    assert designed["policies"]["automaton"]["long_run"]["efficiency"] < 0.2
    assert audited["deviation_proof"]


def assert_shown(rows, page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    for row in rows:
        assert " | ".join(row) in text


def test_the_notebook_runs_without_torch(tmp_path):
    book = nbformat.read(ROOT / "examples" / "first_steps.ipynb", as_version=4)
    book.cells.insert(0, nbformat.v4.new_code_cell("import sys; sys.modules['torch'] = None"))
    nbformat.write(book, tmp_path / "book.ipynb")
    run("-m", tmp_path, "jupyter", "execute", "--inplace", "book.ipynb")
    shown = (tmp_path / "book.ipynb").read_text()
    assert "image/png" in shown
    assert re.search(r"Best constant -?0\.01\d, learned 0\.0[78]\d, certified 0\.087", shown)
    assert "Deviation-proof: True" in shown


def test_the_pages_of_the_tasks_have_their_values():
    pages = (ROOT / "docs" / "environments").glob("*.md")
    lines = [line for page in pages for line in page.read_text("utf-8").splitlines()]
    for name in CURRENT_LADDER:
        row = next(line for line in lines if line.startswith(f"| `{name}`"))
        _, opponents, constant, best = row.strip("|").split("|")
        truth = ground_truth(name.removeprefix("SpecShare/"))
        assert opponents.strip(" `") == Task(name, 1, 0).opponents
        assert float(constant) == pytest.approx(truth.constant, abs=5.1e-4)
        assert float(best) == pytest.approx(truth.best, abs=5.1e-4)


def test_the_tables_are_the_stored_results():
    results = ROOT / "baselines" / "results"
    for folder, page in (("suite-v4", "results.md"), ("suite-v5", "sharing.md")):
        [rows] = printed_tables(load_results(results / folder)).values()
        assert_shown([[row[0].removeprefix("* "), *row[1:]] for row in rows], page)
    cases = json.loads((results / "census" / "census.json").read_text())["cases"]
    assert_shown(census_table(cases), "census.md")
    stored = json.loads((ROOT / "baselines" / "results" / "paper" / "results.json").read_text())
    assert_shown(claims_table(stored["claims"]), "paper.md")


def test_every_key_and_export_is_in_the_manual():
    scenarios, names = (
        (ROOT / "docs" / n).read_text("utf-8") for n in ("scenarios.md", "architecture.md")
    )
    assert [key for key in Scenario.model_fields if f"`{key}`" not in scenarios] == []
    exports = [name for package in PACKAGES for name in importlib.import_module(package).__all__]
    assert [name for name in exports if f"`{name}`" not in names] == []
