"""The leaderboard: how teams are measured, who is ranked, and the files that a paper needs."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import specshare
from doors import benchmark, cap_default_episodes, track_tasks
from public import printed_tables
from specshare_training._benchmark.controls import CONTROLS

TASKS = track_tasks("sharing", "v5")
ROOT = Path(__file__).parents[4]


def hand_written(name, make):
    def entry(task):
        return make(task)

    entry.__name__ = name
    entry.slots_used = 0
    return entry


def by_entry(results):
    return {row["entry"]: row for row in results.leaderboard}


def turn_tables(users, skip):
    """A user repeats its turn after distress, and skips a slot with the probability `skip`."""
    plays = np.zeros((users, users, 5))
    plays[:, :, 0] = 1
    plays[np.arange(users), np.arange(users)] = [skip, 0, 0, 0, 1 - skip]
    successors = np.column_stack([np.roll(np.arange(users), -1), np.arange(users)])
    return plays, successors


def as_agents(plays, successors):
    def agent(user):
        def step(seen, state):
            turn = np.where(state < 0, 0, successors[state, seen[:, 0].astype(int)])
            return plays[turn, user], turn

        return specshare.FunctionalAgent(step, np.array(-1))

    return [agent(user) for user in range(plays.shape[1])]


@pytest.mark.usefixtures("no_reference_rows", "few_episodes")
@pytest.mark.parametrize("skip", [0, 0.1], ids=["deterministic", "stochastic"])
@pytest.mark.parametrize(
    "task",
    [*TASKS[:3], *(pytest.param(task, marks=pytest.mark.long) for task in TASKS[3:])],
    ids=lambda task: task.scenario.name,
)
def test_tables_and_functional_agents_get_the_same_graded_score(task, skip):
    policy = turn_tables(task.scenario.num_users, skip)
    tables = hand_written("tables", lambda task: specshare.FinitePolicy(*policy))
    agents = hand_written("agents", lambda task: as_agents(*policy))
    rows = by_entry(specshare.benchmark([tables, agents], tasks=[task], seeds=1))
    assert rows["agents"]["value"] == pytest.approx(rows["tables"]["value"], abs=0.01)
    assert 0 < rows["agents"]["value"] < 1
    assert rows["agents"]["rank"]
    assert skip or rows["agents"]["rank"] == rows["tables"]["rank"]
    assert rows["agents"]["nash_conv_kind"] == "exact"
    assert rows["agents"]["observation"] == "last signal, clock"


def crashes_once(task):
    if task.seed:
        raise RuntimeError("out of luck")
    return "round-robin"


def draws_its_own_actions(task):
    rng = np.random.default_rng(0)
    return [
        lambda seen, user=user: 4 * (seen[:, 1 + user] == 1) * (rng.random(len(seen)) > 0.2)
        for user in range(2)
    ]


def good_with_one_seed(task):
    return "round-robin" if task.seed else "quiet-turns:1"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("board")
    entries = [crashes_once, draws_its_own_actions, good_with_one_seed]
    entries = [hand_written(entry.__name__, entry) for entry in entries]
    entries.append(hand_written("<b>undeclared", lambda task: "top-power"))
    del entries[-1].slots_used
    warns = pytest.warns(specshare.SpecShareWarning, match="unranked|jobs failed")
    with pytest.MonkeyPatch.context() as patch, warns:
        cap_default_episodes(patch, 256)
        patch.setattr(benchmark, "references", lambda task: ("round-robin", "reduced-grim"))
        specshare.benchmark(entries, out, tasks=TASKS[:1], seeds=2)
    return out


@pytest.fixture(scope="module")
def results(folder):
    return specshare.load_results(folder)


def read_csv(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_crashed_run_scores_minus_one(results, folder):
    rows = by_entry(results)
    expected = (rows["round-robin"]["value"] - 1) / 2
    assert rows["crashes_once"]["value"] == pytest.approx(expected)
    assert rows["crashes_once"]["missing"] == 1
    assert rows["crashes_once"]["rank"] > rows["round-robin"]["rank"]
    lines = read_csv(folder / "results.csv")
    [line] = [one for one in lines if (one["note"], one["is_ranked_metric"]) == ("crashed", "True")]
    assert (line["metric"], float(line["value"])) == ("graded_score", -1)


@pytest.mark.usefixtures("no_reference_rows")
def test_an_entry_that_always_crashes_scores_minus_one():
    with pytest.warns(specshare.SpecShareWarning, match="jobs failed"):
        results = specshare.benchmark(crashes_once, tasks=TASKS[:1], seed=1, seeds=1)
    assert by_entry(results)["crashes_once"]["value"] == -1
    assert "out of luck" in str(results)


def test_a_team_that_cannot_be_measured_is_unranked_and_has_no_score(results):
    row = by_entry(results)["draws_its_own_actions"]
    assert (row["rank"], row["value"], row["missing"]) == (None, None, 0)
    assert "FunctionalAgent" in row["unranked"]
    assert row["unranked"] in str(results)
    own = [line for line in results.summary if line["entry"] == row["entry"]]
    assert "graded_score" not in {line["metric"] for line in own}


def test_an_entry_without_a_count_is_told_what_to_set(results):
    assert by_entry(results)["<b>undeclared"]["rank"] is None
    assert "slots_used = 0" in str(results)


def test_wins_are_counted_against_the_strongest_hand_written_control(results):
    rows = by_entry(results)
    assert rows["good_with_one_seed"]["control"] == "reduced-grim"
    assert rows["good_with_one_seed"]["runs_above_control"] == 1
    assert rows["crashes_once"]["runs_above_control"] == 0


def test_one_table_leads_and_marks_the_users_entries(results):
    [(heads, *rows)] = printed_tables(results).values()
    assert heads[:3] == ["entry", "rank", "graded score"]
    marked = {row[0] for row in rows if row[0].startswith("* ")}
    assert len(marked) == 4
    assert "* crashes_once" in marked
    ranked = [row for row in rows if row[1] != "-"]
    ranks = [int(row[1]) for row in ranked]
    assert ranks[0] == 1
    assert ranks == sorted(ranks)
    scores = [float(row[2].split()[0]) for row in ranked]
    assert scores == sorted(scores, reverse=True)
    assert len(repr(results)) < 5000
    assert results._repr_html_().count("<table") == 1
    assert "<b>" not in results._repr_html_()


def test_the_ranked_rows_of_the_csv_give_the_leaderboard(results, folder):
    lines = [one for one in read_csv(folder / "results.csv") if one["is_ranked_metric"] == "True"]
    stored = {row["entry"]: row for row in read_csv(folder / "leaderboard.csv")}
    assert stored["better-reply (published)"]["source"] == "published"
    assert {run["entry"] for run in results.published} < stored.keys()
    for entry, row in by_entry(results).items():
        if row["value"] is not None:
            values = [float(line["value"]) for line in lines if line["entry"] == entry]
            assert np.mean(values) == pytest.approx(row["value"])
            assert float(stored[entry]["value"]) == row["value"]


@pytest.mark.parametrize(("change", "is_listed"), [(1e-15, True), (1e-3, False)])
def test_published_rows_need_the_same_scenario_up_to_rounding(results, change, is_listed):
    keys = results.scenarios["default"]
    changed = {"default": keys | {"discount": keys["discount"] + change}}
    assert bool(replace(results, scenarios=changed).published) == is_listed


def test_figures_are_saved_and_users_text_stays_text(folder):
    names = {path.name for path in (folder / "figures").iterdir()}
    assert {"sharing-leaderboard.pdf", "sharing-leaderboard.png", "sharing-tradeoff.pdf"} < names
    page = (folder / "report.html").read_text()
    assert "&lt;b&gt;undeclared" in page
    assert "<b>" not in page


def test_a_team_of_an_earlier_release_is_neither_exact_nor_ranked():
    path = ROOT / "tests" / "stored" / "results-5-team.json"
    assert json.loads(path.read_text())["records"][0]["result"]["nash_conv_kind"] == "exact"
    results = specshare.load_results(path)
    assert results.records[0]["result"]["nash_conv_kind"] == "automaton only"
    row = by_entry(results)["turns"]
    assert (row["rank"], row["nash_conv_kind"]) == (None, "automaton only")
    assert "Run the benchmark again" in row["unranked"]


def test_the_published_controls_score_what_a_separate_implementation_found():
    rows = by_entry(specshare.load_results(ROOT / "baselines" / "results" / "suite-v5"))
    assert rows["automaton"]["source"] == "reference"
    assert rows["hardened"]["control"] == "three-strikes"
    assert rows["quiet-turns:1"]["value"] == pytest.approx(0.790, abs=0.002)
    assert rows["reduced-grim"]["value"] == pytest.approx(0.835, abs=0.002)


def test_the_controls_respond_to_distress_as_the_manual_says():
    def plays(name, signals):
        policy = CONTROLS[name](TASKS[0].scenario)
        state = policy.start()[:, None]
        played = []
        for signal in signals:
            played.append(policy.play(state)[:, 0].tolist())
            state = policy.advance(state, np.array([bool(signal)]))
        return played

    assert plays("reduced-grim", [0, 0, 1, 0, 0]) == [[3, 0], [0, 3], [3, 0], [4, 4], [4, 4]]
    assert plays("retry-grim", [1, 0, 1, 1, 0]) == [[4, 0], [3, 0], [0, 4], [0, 3], [4, 4]]
    held = plays("three-strikes", [0, 1, 1, 0, 0, 0, 1, 1, 1, 0, 0])
    assert held == [[4, 0]] * 6 + [[0, 4]] * 3 + [[4, 4]] * 2


@pytest.mark.parametrize(
    ("keywords", "suite"),
    [({"track": "bits"}, "v5"), ({"track": "sharing"}, "v5"), ({"track": "deviator"}, "v1")],
)
@pytest.mark.usefixtures("no_reference_rows")
def test_a_track_selects_its_suite(keywords, suite, cli):
    assert specshare.benchmark(**keywords).suite == f"specshare-suite-{suite}"
    printed = cli("benchmark", "--track", keywords["track"], "--json")
    assert printed["suite"] == f"specshare-suite-{suite}"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"track": "x", "suite": "v5"}, "Suite v5 has bits and sharing"),
        ({"track": "x"}, "v5 has bits and sharing. Suite v1 has deviator and self-play"),
        ({"track": "bits", "suite": "v1"}, "deviator and self-play.*--suite v5"),
        ({"track": "deviator", "suite": "v5"}, "bits and sharing.*--suite v1"),
    ],
)
def test_an_unknown_track_lists_the_suites_tracks(keywords, message):
    with pytest.raises(specshare.SpecShareError, match=message):
        specshare.benchmark(**keywords)
