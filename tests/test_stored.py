"""A frozen sample of each stored format still opens. Run folders have tests of their own."""

import dataclasses
from pathlib import Path

import pytest

from doors import census_table, claims_table
from specshare_baselines import FinitePolicy, audit
from specshare_training import Census, Frontier, FrontierMap, load_results, load_run
from specshare_training._basics.storage import FORMAT_VERSIONS, read_versioned

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(("kind", "version"), FORMAT_VERSIONS.items())
def test_the_version_that_is_written_has_a_sample(kind, version):
    assert list(STORED.glob(f"{kind}-{version}*"))


@pytest.mark.parametrize(
    ("kind", "result"), [("frontier", Frontier), ("map", FrontierMap), ("census", Census)]
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_study_has_the_fields_of_its_class(kind, result, version):
    stored = read_versioned(STORED / f"{kind}-{version}.json", kind)
    assert {field.name for field in dataclasses.fields(result)} <= set(stored)


def test_tables_are_made_from_the_samples():
    census = read_versioned(STORED / "census-1.json", "census")
    assert len(census_table(census["cases"])) > 1
    claims = read_versioned(STORED / "reproduction-1.json", "reproduction")["claims"]
    assert len(claims_table(claims)) == 1 + len({claim["claim"] for claim in claims})


@pytest.mark.parametrize("version", [2, 3])
def test_a_census_has_the_slots_that_were_played(version):
    census = read_versioned(STORED / f"census-{version}.json", "census")
    *rows, (_, *false_positives) = census["table"]  # Format 2 called those false alarms.
    assert census_table(census["cases"]) == [*rows, ["False positives", *false_positives]]
    assert [case["slots"]["history-tree"] for case in census["cases"]] == [12_984, 12_981]


@pytest.mark.parametrize("version", [2, 3])
def test_a_saved_job(version):
    assert (
        read_versioned(STORED / f"job-{version}.json", "job")["record"]["entry"] == "history-tree"
    )


@pytest.mark.parametrize("version", [3, 4, 5])
def test_results_of_later_formats(version):
    results = load_results(STORED / f"results-{version}.json")
    assert [record["seed"] for record in results.records if not record["reference"]] == [0, 1]
    assert "history-tree" in str(results)


@pytest.mark.parametrize("path", sorted(STORED.glob("results-*.json")), ids=lambda path: path.stem)
def test_results_of_every_format_have_a_report(path):
    results = load_results(path)
    assert results.records[0]["entry"] in str(results)
    assert results.records[0]["entry"] in results._repr_html_()


def test_a_run_of_format_three_plays_against_its_own_automaton():
    run = load_run(STORED / "run-3")
    assert run.opponents == "automaton"
    assert run.evaluate(episodes=200).gain == pytest.approx(run.result["gain"], abs=1e-3)


def test_a_run_of_format_four_keeps_its_rate_of_mishearing():
    run = load_run(STORED / "run-4")
    assert (run.mishear, load_run(STORED / "run-3").mishear) == (0.05, 0)
    assert run.evaluate(episodes=200).gain == pytest.approx(run.result["gain"], abs=1e-3)


def test_a_record_of_format_four_that_broke_the_budget_stays_unranked():
    results = load_results(STORED / "results-4.json")
    for record in results.records:
        if not record["reference"]:
            record["given"] = "more than the budget"
    assert "history-tree is unranked. It played more than the budget" in str(results)


def test_a_policy_of_format_one():
    policy = FinitePolicy.load(STORED / "policy-1.json")
    assert audit("default", policy).users == audit("default", "punish-forgive:1").users
