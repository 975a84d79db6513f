"""The README's findings agree with the published results, and the quick start with the demo."""

import json
import re
import shlex

import pytest

import specshare
from doors import census_table
from manual import ROOT, blocks

RESULTS = ROOT / "baselines" / "results"
# An entry's name followed by its score, as in "`dqn` scores 0.58" or "`ppo` 0.44".
QUOTED_SCORE = r"`([^`]+)`[^`.]*? (-?\d\.\d\d)\b"
GENERAL_LEARNERS = ("hardened", "team", "ippo", "mappo", "lola", "q-learning", "shared-ppo")


def flowing_text(path):
    return " ".join((ROOT / path).read_text("utf-8").split())


def finding(page):
    """The README's finding that links to `page`."""
    section = flowing_text("README.md").split("## Findings")[1].split("## ")[0]
    (found,) = (item for item in section.split("- **") if f"(docs/{page})" in item)
    return found


def published(suite, track, metric):
    return {
        row["entry"]: row["mean"]
        for row in specshare.load_results(RESULTS / f"suite-{suite}").summary
        if (row["track"], row["metric"], row["task"]) == (track, metric, "all")
    }


def assert_quotes(text, scores, at_least):
    quoted = dict(re.findall(QUOTED_SCORE, text))
    assert len(quoted) >= at_least
    assert quoted == {entry: f"{scores[entry]:.2f}" for entry in quoted}


def test_the_single_agent_scores():
    text = finding("results.md")
    assert_quotes(text, published("v4", "bits", "score"), at_least=4)
    shortcuts = re.search(r"\| Mean \|(.*)\|", (ROOT / "docs" / "results.md").read_text("utf-8"))
    assert f"reaches {max(map(float, shortcuts[1].split('|'))):.2f}" in text


def test_the_multi_agent_scores():
    scores = published("v5", "sharing", "graded_score")
    text = finding("sharing.md")
    assert_quotes(text, scores, at_least=3)

    rows = specshare.load_results(RESULTS / "suite-v5").leaderboard
    control = next(row for row in rows if row["source"] == "control")
    learner = next(row for row in rows if row["entry"] in GENERAL_LEARNERS)
    assert f"strongest hand-written rule, `{control['entry']}`" in text
    assert f"best general-purpose learner, `{learner['entry']}`" in text
    assert learner["value"] < control["value"]
    assert ("(one seed)" in text) == (learner["low"] is None)


def test_the_census_counts():
    cases = json.loads((RESULTS / "census" / "census.json").read_text("utf-8"))["cases"]
    rows = [row for row in census_table(cases) if row[0].endswith("margin 0")]
    profits, timed = (sum(int(row[column]) for row in rows) for column in (4, 6))
    assert re.findall(r"\b\d+\b", finding("census.md")) == [str(profits - timed), str(profits)]


def test_the_efficiencies_with_misheard_signals():
    fragile, healing = (float(found) for found in re.findall(r"0\.\d+", finding("mishearing.md")))
    for policy, shown, tolerance in (("index", fragile, 0.05), ("healing", healing, 0.0005)):
        long_run = specshare.simulate("default", policy, mishear=0.001, episodes=2).long_run
        assert long_run.efficiency == pytest.approx(shown, abs=tolerance)


def test_the_citation_has_the_current_version():
    version = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text("utf-8"), re.M)[1]
    assert f"version = {{{version}}}" in flowing_text("README.md")
    assert f"version: {version} " in flowing_text("CITATION.cff")


@pytest.mark.long
def test_the_quick_start_describes_the_demo(cli):
    command = blocks(ROOT / "docs" / "quickstart.md", "sh")[-1]
    assert command.split("--plot")[0] in flowing_text("Makefile").replace("\\ ", "")
    holds, fails = cli(*shlex.split(command)[1:], "--json")["probes"]
    assert holds["verdict"] == "none found"
    text = flowing_text("docs/quickstart.md")
    loss, gain = (float(re.search(rf"{verb} (0\.\d+)", text)[1]) for verb in ("loses", "gains"))
    assert (fails["constant_gain"], fails["gain"]) == pytest.approx((-loss, gain), abs=0.002)
