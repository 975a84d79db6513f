"""A result prints the same report in Python, in Jupyter and on the command line."""

import json
from pathlib import Path

import pytest

from specshare_baselines import Interval, check
from specshare_env import load_scenario
from specshare_training import Census, Frontier, FrontierMap
from specshare_training._frontier.results import CertifiedPoint, LearnedPoint

STORED = Path(__file__).parents[2] / "stored"


def words(report):
    return " ".join(str(report).split())


def learned(value, seed, gain, beats_constant):
    return LearnedPoint(value, seed, gain, Interval(gain, gain), gain / 0.2, 0.05, beats_constant)


def test_check_prints_the_report_of_its_result(cli):
    theorem = check("impatient")
    printed = words(cli("check", "impatient"))
    assert all(words(line) in printed for line in str(theorem).splitlines())
    assert "patient FAILS" in printed
    assert "Discount factor: 0.5 Minimum discount factor: 0.700439" in printed
    assert not [key for key in cli("check", "impatient", "--json") if key.startswith("_")]


def test_the_report_of_check_does_not_call_another_number_the_margin():
    assert "margin" not in str(check("overshoot"))


def test_the_report_of_check_uses_the_unit_and_escapes_the_name():
    theorem = check(load_scenario("cellular").replace(name="<b>site"))
    assert "0 38 dBm" in words(theorem)
    assert "&lt;b&gt;site: Theorem 1 holds" in theorem._repr_html_()


def test_a_frontier_shows_the_range_over_seeds():
    certified = (CertifiedPoint(0.5, False, Interval(0.2, 0.2)), CertifiedPoint(0.9, True, None))
    runs = (learned(0.5, 0, 0.18, True), learned(0.5, 1, 0.1, False))
    report = words(Frontier("mine", "discount", 1, "ppo", (0.7,), certified, runs))
    assert "changes at discount 0.7" in report
    assert "0.5 fails 0.0500 0.1000 to 0.1800 0.2000 50% to 90%" in report
    assert "no better" not in report

    audit_only = Frontier("mine", "discount", 1, "ppo", (), certified[:1], ())
    assert "Theorem 1 fails over the whole range" in str(audit_only)


def test_a_map_shows_the_best_seed():
    runs = (
        learned((0.5, 0.1), 0, 0.18, True),
        learned((0.5, 0.1), 1, 0.1, True),
        learned((0.9, 0.3), 0, 0.04, False),
    )
    holds = ((False, False), (False, True))
    report = words(FrontierMap("mine", ("discount", "target"), 1, "ppo", holds, (), runs))
    assert "holds on 25%" in report
    assert "0.5 0.9 0.3 - 0.040 (0.050) 0.1 0.180 (0.050) -" in report
    assert "At 1 of 2 points" in report


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_census_has_a_short_report(version):
    stored = json.loads((STORED / f"census-{version}.json").read_text())
    cases = [
        case | {"doubts": {"x missed the gain": "specshare audit"}} for case in stored["cases"]
    ]
    result = Census(stored["seed"], stored["steps"], stored["table"], cases * 12)
    assert words(" ".join(stored["table"][1])) in words(result)
    assert str(result).count("specshare audit") == 10
    assert f"{12 * len(cases) - 10} more" in str(result)
    assert "<table>" in result._repr_html_()
