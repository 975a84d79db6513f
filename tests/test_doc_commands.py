"""Every `specshare` command in the manual parses, and in the long tests it runs."""

import shlex
import shutil
from pathlib import Path

import pytest

from doors import COMMANDS, replace_tracks, set_budget, track_tasks
from manual import PAGES, ROOT, blocks, page_name

# The files that the manual asks its reader to save: each block's page, language and index.
SAVED = {
    "site.toml": ("tutorial.md", "toml", 0),
    "mine.py": ("benchmarking.md", "python", 0),
    "my_team.py": ("guides/benchmark-a-team.md", "python", 1),
    "my_policy.py": ("guides/benchmark-a-team.md", "python", 2),
    "my_module.py": ("architecture.md", "python", 0),
}
# The published runs take hours, so these commands get less to do.
SMALLER = {
    "benchmark": "--seeds 1 --workers 1",
    "census": "--count 7 --steps 20000 --workers 1",
    "frontier": "--steps 20000",
}


def commands(page):
    """The words after `specshare`, and the file that the output is sent to, if any."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("specshare "):
            command, _, output = line.partition(" > ")
            yield shlex.split(command, comments=True)[1:], output


WITH_COMMANDS = [page for page in PAGES if list(commands(page))]


@pytest.mark.parametrize("page", WITH_COMMANDS, ids=page_name)
def test_the_commands_parse(page):
    for (name, *words), _ in commands(page):
        assert not COMMANDS[name].make_context(name, words).args


def test_no_command_hides_in_an_indented_block():
    assert [page.name for page in PAGES if "\n    specshare " in page.read_text("utf-8")] == []


@pytest.mark.long
@pytest.mark.parametrize("page", WITH_COMMANDS, ids=page_name)
def test_the_commands_run(page, cli, monkeypatch):
    shutil.copytree(ROOT / "examples", "examples")
    for name, (source, language, index) in SAVED.items():
        Path(name).write_text(blocks(ROOT / "docs" / source, language)[index], "utf-8")
    set_budget(monkeypatch, 50_000)
    replace_tracks(monkeypatch, lambda *track: track_tasks(*track)[:1])

    for words, output in commands(page):
        printed = cli(*words, *SMALLER.get(words[0], "").split())
        assert printed
        if output:
            Path(output).write_text(printed, "utf-8")
            assert "Theorem 1" in cli("check", output)
