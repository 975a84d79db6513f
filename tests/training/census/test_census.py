import json
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from specshare_baselines import audit, check
from specshare_env import SpecShareError, load_scenario
from specshare_training import census, frontier, plot_frontier
from specshare_training._census.drawing import draw_case
from specshare_training._census.verdicts import census_table, finding, headlines, reasons_to_look


def test_near_and_far_are_as_the_manual_says():
    usual = {"near": (0.01, 0.1), "far": (0.2, 0.6)}
    for number in (0, 2, 3, 5, 6, 7, 9, 10, 12, 13):
        scenario, failing, distance = draw_case(0, number, [2])
        theorem = check(scenario)
        low, high = usual[distance]
        if failing == "active_obeys":
            *_, solo, further = max(scenario.power_levels, key=len)
            step = further / solo - 1
            low, high = {"near": (0.0025, 0.025), "far": (0.05, 0.15)}[distance]
        elif failing == "floors_fit":
            step = sum(theorem.floors) - 1
        elif failing == "patient":
            step = 1 - scenario.discount / theorem.min_discount
        elif failing == "target_in_set":
            step = max(1 - t / f for t, f in zip(scenario.target, theorem.floors, strict=True))
        else:
            step = (scenario.discount - theorem.min_discount) / (0.95 - theorem.min_discount)
        assert low <= step <= high, (failing, distance)


def test_each_condition_fails_alone_near_and_far():
    drawn = [draw_case(0, number, [2, 3, 4]) for number in range(14)]
    kinds = Counter((one.failing, one.distance) for one in drawn)
    assert (len(kinds), kinds["none", "near"]) == (11, 2)
    assert kinds["detectable", None] == 2
    for scenario, failing, _ in drawn:
        failed = [name for name, met in check(scenario).conditions.items() if met is False]
        follows = {"floors_fit": ["floors_fit", "target_in_set"], "none": []}
        assert [name for name in failed if name != "strong_interference"] == follows.get(
            failing, [failing]
        )
    assert drawn[3] == draw_case(0, 3, [2, 3, 4]) != draw_case(1, 3, [2, 3, 4])


def test_with_a_margin_and_fading_one_condition_still_fails_alone():
    drawn = [draw_case(0, number, [2, 3], 0.5, [None, "rayleigh"]) for number in range(14)]
    assert [one.scenario.fading for one in drawn] == [None] * 7 + ["rayleigh"] * 7
    for scenario, failing, _ in drawn:
        assert scenario.margin == 0.5
        reasons = list(check(scenario).reasons)
        follows = {"floors_fit": ["floors_fit", "target_in_set"], "none": []}
        assert [name for name in reasons if name != "strong_interference"] == follows.get(
            failing, [failing]
        )


def test_a_released_seed_gives_the_cases_that_it_gave():
    stored = json.loads((Path(__file__).parents[2] / "stored" / "census-1.json").read_text())
    for number, case in enumerate(stored["cases"]):
        then = load_scenario(case["scenario"])
        assert draw_case(stored["seed"], number, [then.num_users]).scenario == then


def test_the_table_counts_the_profits_that_need_timing():
    def case(margin, constant, learned):
        verdict = "profitable" if learned else "none found"
        probes = {"x": {"verdict": verdict, "fraction_recovered": learned / 0.1}}
        found = {"failing": "patient", "theorem_holds": False, "finding": finding(0.1, 0.1)}
        gains = {"certified_gain": [0.1, 0.1], "constant_gain": constant}
        return found | gains | {"scenario": {"margin": margin}, "probes": probes}

    cases = [case(0, 0.09, 0.1), case(1, 0.07, 0.1), case(1, -0.1, 0.06), case(1, -0.1, 0)]
    rows = {row[0]: row[-3:] for row in census_table(cases)}
    assert rows["patient, margin 0"] == ["1 (100%)", "0", "0"]
    assert rows["patient, margin 1"] == ["2 (60%)", "3", "2 (60%)"]
    said = " ".join(headlines(cases))
    assert "0 of 1 profits need timing. A constant power level" in said
    assert "a median of 60%. It found 1 of the 2 profits above 0.005" in said


def test_a_census_finds_the_profits_resumes_and_shows_its_misses(cli):
    command = [
        "census",
        "--count",
        7,
        "--users",
        2,
        "--steps",
        100_000,
        "--workers",
        1,
        "--out",
        "out",
    ]
    result = cli(*command, "--json")
    for case in result["cases"]:
        gains = [user.gain for user in audit(case["scenario"]).users]
        assert case["certified_gain"] == pytest.approx(max(gains), abs=2e-4)
        assert gains[case["user"]].high >= max(gains).low
        is_found = case["probes"]["history-tree"]["verdict"] == "profitable"
        assert is_found == (gains[case["user"]].low > 0.005) or 0 < gains[case["user"]].high < 0.005
    assert Path("out/census.png").stat().st_size > 10_000
    saved = {path: path.stat().st_mtime_ns for path in Path("out/jobs").iterdir()}
    assert "False positives" in cli(*command)
    assert saved == {path: path.stat().st_mtime_ns for path in Path("out/jobs").iterdir()}


@pytest.mark.usefixtures("few_episodes")
def test_a_saved_case_is_shown_by_its_command(cli):
    Path("quiet.py").write_text("def make(task):\n    return lambda seen: [0] * len(seen)\n")
    case = census(2, users=2, algo="quiet:make", out="out", workers=1).cases[1]
    command = case["doubts"]["quiet:make missed the gain"]
    assert command in Path("out/cases/case-1.toml").read_text()
    assert load_scenario("out/cases/case-1.toml") == load_scenario(case["scenario"])
    shown = cli(*shlex.split(command)[1:], "--json")["users"][case["user"]]["gain"]
    assert shown == pytest.approx(case["certified_gain"], abs=2e-4)


def test_the_table_keeps_the_findings_apart():
    def case(least, most, learned):
        verdict = "profitable" if learned else "none found"
        part = learned / least if least else None
        probe = {"verdict": verdict, "fraction_recovered": part, "gain_interval": [learned] * 2}
        found = {"failing": "patient", "theorem_holds": False, "finding": finding(least, most)}
        found["scenario"] = {}
        return found | {"certified_gain": [least, most], "probes": {"x": probe}}

    cases = [
        case(0.1, 0.1, 0.08),
        case(0.1, 0.1, 0),
        case(0, 0.1, 0),
        case(0, 0, 0.01),
        case(0.1, 0.1, 0.2),
    ]
    rows = {row[0]: row[1:] for row in census_table(cases)}
    assert rows["patient"] == ["5", "1", "1", "3", "2 (80%)"]
    assert rows["False positives"][-1] == "1"
    words = [" and ".join(why for why, _ in reasons_to_look(one)) for one in cases]
    assert words == [
        "",
        "x missed the gain",
        "the certificate is too wide to tell",
        "it fails, but nobody can gain and x reported a false positive",
        "x's interval lies above the certificate",
    ]


@pytest.mark.parametrize(
    "keywords",
    [
        {"users": 1},
        {"algo": "lola"},
        {"count": 0},
        {"algo": []},
        {"margin": -1},
        {"fading": 0.3},
        {"margin": []},
    ],
)
def test_bad_input_is_refused_before_any_work(keywords):
    with pytest.raises(SpecShareError):
        census(**keywords)


def test_a_map_of_discount_against_target():
    """On `impatient` the floor is 0.273 and the least discount 0.7004."""
    values = [[0.5, 0.9], [0.1, 0.5]]
    options = {"algo": "history-tree", "seeds": 1, "steps": 100_000, "line_points": 4}
    found = frontier("impatient", ("discount", "target"), values, **options)
    assert np.array_equal(found.holds, np.outer([0, 0, 1, 1], [0, 0, 1, 1]))
    gains = {point.value: point.gain.middle for point in found.certified}
    assert [gains[0.5, 0.5], gains[0.9, 0.1], gains[0.9, 0.5]] == pytest.approx(
        [0.1666, 0.1732, 0], abs=2e-4
    )
    assert [point.gain > 0.1 for point in found.learned] == [True, True, True, False]
    assert found.learned[0].constant_gain == pytest.approx(found.learned[0].gain, abs=0.005)
    axes = plot_frontier(found).axes[0]
    assert "history-tree gained no more than a constant" in axes.get_legend_handles_labels()[1]
    # The region goes on past the top and the right, so its outline ends at those edges.
    ends = axes.collections[-1].get_paths()[0].vertices[[0, -1]]
    assert np.array(sorted(ends.tolist())) == pytest.approx(np.array([[0.7, 0.5], [0.9, 0.3]]))


def test_several_learners_in_one_probe_and_the_one_that_needs_no_extra(cli, monkeypatch):
    command = ["probe", "overshoot", "--user", 1, "--steps", 8192, "--episodes", 16]
    found = cli(*command, "--algo", "history-tree", "--algo", "ppo", "--out", "runs", "--json")
    assert [Path(one["run"]).name[:4] for one in found["probes"]] == ["hist", "ppo-"]
    monkeypatch.setattr("specshare_training._basics.extras.find_spec", lambda name: None)
    assert "--algo history-tree" in cli(*command, status=2)
