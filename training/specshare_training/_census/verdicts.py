"""What the cases of a census show, one by one and as a table."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any, TypeAlias

from specshare_baselines.internal import INCENTIVE_CONDITIONS, PROFITABLE
from specshare_training._census.drawing import HOLDS
from specshare_training._jobs.budget import breaches

Case: TypeAlias = dict[str, Any]
PROFIT, NO_GAIN, TOO_WIDE = "certified profit", "nobody can gain", "too wide to tell"


def finding(least: float, most: float) -> str:
    """From the least that the chosen user can gain, and the most that any user can."""
    return PROFIT if least > PROFITABLE else NO_GAIN if most <= PROFITABLE else TOO_WIDE


def _is_found(case: Case, learner: str) -> bool:
    return bool(case["probes"][learner]["verdict"] == "profitable")


def _is_safe(case: Case) -> bool:
    return bool(case["theorem_holds"] or case["finding"] == NO_GAIN)


def doubts_of(case: Case) -> Iterator[tuple[str, str]]:
    """Why the case deserves a look, and the learner that shows it: none, if the audit does."""
    if case["finding"] != PROFIT and not case["theorem_holds"]:
        is_wide = case["finding"] == TOO_WIDE
        why = "the certificate is too wide to tell" if is_wide else "it fails, but nobody can gain"
        yield why, ""
    elif case["finding"] != NO_GAIN and case["theorem_holds"]:
        yield "the audit does not confirm the theorem", ""
    for learner, probe in case["probes"].items():
        if case["finding"] == PROFIT and not _is_found(case, learner):
            yield f"{learner} missed the gain", learner
        elif _is_safe(case) and _is_found(case, learner):
            yield f"{learner} raised a false alarm", learner
        elif probe["gain_interval"][0] > case["certified_gain"][1]:
            yield f"{learner}'s interval lies above the certificate", learner


def _recovered(cases: Sequence[Case], learner: str) -> str:
    parts = [case["probes"][learner]["fraction_recovered"] for case in cases]
    known = [part for part in parts if part is not None]
    return f" ({round(100 * median(known))}%)" if known else ""


def _heading(cases: Sequence[Case], learner: str) -> str:
    """Its name, and why it is listed apart if it is. Format 1 kept no `given`."""
    found = breaches(" ".join(case["given"][learner] for case in cases if "given" in case))
    return f"{learner} (listed apart: {', '.join(found)})" if found else learner


def census_table(cases: Sequence[Case]) -> list[list[str]]:
    """A learner's cell is how many of the certified profits it found, and in brackets the median
    part that it recovered, misses included."""
    learners = list(cases[0]["probes"])
    heads = ["Failing condition", "Scenarios", "Nobody can gain", "Too wide", "Certified profit"]
    rows = [heads + [_heading(cases, name) for name in learners]]
    for failing in (*INCENTIVE_CONDITIONS, HOLDS):
        own = [case for case in cases if case["failing"] == failing]
        kinds = [[one for one in own if one["finding"] == k] for k in (NO_GAIN, TOO_WIDE, PROFIT)]
        found = [
            f"{sum(_is_found(case, name) for case in kinds[-1])}{_recovered(kinds[-1], name)}"
            for name in learners
        ]
        name = "none: the theorem holds" if failing == HOLDS else failing
        rows.append([name, *(str(len(part)) for part in (own, *kinds)), *found])
    safe = [case for case in cases if _is_safe(case)]
    alarms = [str(sum(_is_found(case, name) for case in safe)) for name in learners]
    return [*rows, ["False alarms", "", str(len(safe)), "", "", *alarms]]


def tidy_rows(cases: Sequence[Case]) -> list[dict[str, Any]]:
    """A row for each case and learner."""
    return [
        {key: case[key] for key in ("name", "failing", "distance", "user", "finding")}
        | dict(zip(("certified_low", "certified_high"), case["certified_gain"], strict=True))
        | {"learner": learner}
        | {key: probe[key] for key in ("verdict", "gain", "fraction_recovered")}
        | dict(zip(("gain_low", "gain_high"), probe["gain_interval"], strict=True))
        | {key: case[key][learner] for key in ("slots", "given") if key in case}
        for case in cases
        for learner, probe in case["probes"].items()
    ]
