"""What the cases of a census show, one by one and as a table."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any, TypeAlias

from specshare_baselines.internal import INCENTIVE_CONDITIONS, PROFITABLE
from specshare_training._census.drawing import HOLDS
from specshare_training._jobs.budget import breaches

Case: TypeAlias = dict[str, Any]  # `Census` lists the keys.

# What the audit of a case can find.
PROFIT = "certified profit"
NO_GAIN = "nobody can gain"
TOO_WIDE = "too wide to tell"

_BY_AUDIT = ""  # In place of a learner's name.
_HEADS = ["Failing condition", "Scenarios", "Nobody can gain", "Too wide", "Certified profit"]


def finding(least: float, most: float) -> str:
    """From the least that the chosen user can gain, and the most that any user can."""
    if least > PROFITABLE:
        return PROFIT
    if most <= PROFITABLE:
        return NO_GAIN
    return TOO_WIDE


def _is_found(case: Case, learner: str) -> bool:
    return bool(case["probes"][learner]["verdict"] == "profitable")


def _is_safe(case: Case) -> bool:
    return bool(case["theorem_holds"] or case["finding"] == NO_GAIN)


def doubts_of(case: Case) -> Iterator[tuple[str, str]]:
    """Why the case deserves a look, and the learner that shows it: none, if the audit does."""
    if case["theorem_holds"]:
        if case["finding"] != NO_GAIN:
            yield "the audit does not confirm the theorem", _BY_AUDIT
    elif case["finding"] == TOO_WIDE:
        yield "the certificate is too wide to tell", _BY_AUDIT
    elif case["finding"] != PROFIT:
        yield "it fails, but nobody can gain", _BY_AUDIT

    for learner, probe in case["probes"].items():
        if case["finding"] == PROFIT and not _is_found(case, learner):
            yield f"{learner} missed the gain", learner
        elif _is_safe(case) and _is_found(case, learner):
            yield f"{learner} raised a false alarm", learner
        elif _is_above_certificate(case, probe):
            yield f"{learner}'s interval lies above the certificate", learner


def _is_above_certificate(case: Case, probe: dict[str, Any]) -> bool:
    learned_low, _ = probe["gain_interval"]
    _, certified_high = case["certified_gain"]
    return bool(learned_low > certified_high)


def census_table(cases: Sequence[Case]) -> list[list[str]]:
    """A header, a row for each failing condition, and a row of false alarms."""
    learners = list(cases[0]["probes"])
    rows = [_HEADS + [_heading(cases, learner) for learner in learners]]
    for failing in (*INCENTIVE_CONDITIONS, HOLDS):
        rows.append(_condition_row(cases, failing, learners))

    safe = [case for case in cases if _is_safe(case)]
    alarms = [str(_count_found(safe, learner)) for learner in learners]
    rows.append(["False alarms", "", str(len(safe)), "", "", *alarms])
    return rows


def _heading(cases: Sequence[Case], learner: str) -> str:
    """Its name, and why it is listed apart if it is. Format 1 kept no `given`."""
    given = " ".join(case["given"][learner] for case in cases if "given" in case)
    reasons = breaches(given)
    if not reasons:
        return learner
    return f"{learner} (listed apart: {', '.join(reasons)})"


def _condition_row(cases: Sequence[Case], failing: str, learners: list[str]) -> list[str]:
    group = [case for case in cases if case["failing"] == failing]
    no_gain = [case for case in group if case["finding"] == NO_GAIN]
    too_wide = [case for case in group if case["finding"] == TOO_WIDE]
    profitable = [case for case in group if case["finding"] == PROFIT]

    name = "none: the theorem holds" if failing == HOLDS else failing
    counts = [str(len(part)) for part in (group, no_gain, too_wide, profitable)]
    cells = [_learner_cell(profitable, learner) for learner in learners]
    return [name, *counts, *cells]


def _learner_cell(profitable: Sequence[Case], learner: str) -> str:
    """How many profits it found, and the median part that it recovered, misses included."""
    found = _count_found(profitable, learner)
    parts = [case["probes"][learner]["fraction_recovered"] for case in profitable]
    known = [part for part in parts if part is not None]
    if not known:
        return str(found)
    return f"{found} ({round(100 * median(known))}%)"


def _count_found(cases: Sequence[Case], learner: str) -> int:
    return len([case for case in cases if _is_found(case, learner)])


def tidy_rows(cases: Sequence[Case]) -> list[dict[str, Any]]:
    """A row for each case and learner."""
    return [_tidy_row(case, learner) for case in cases for learner in case["probes"]]


def _tidy_row(case: Case, learner: str) -> dict[str, Any]:
    probe = case["probes"][learner]
    certified_low, certified_high = case["certified_gain"]
    gain_low, gain_high = probe["gain_interval"]
    row = {
        "name": case["name"],
        "failing": case["failing"],
        "distance": case["distance"],
        "user": case["user"],
        "finding": case["finding"],
        "certified_low": certified_low,
        "certified_high": certified_high,
        "learner": learner,
        "verdict": probe["verdict"],
        "gain": probe["gain"],
        "fraction_recovered": probe["fraction_recovered"],
        "gain_low": gain_low,
        "gain_high": gain_high,
    }
    for key in ("slots", "given"):  # Format 1 kept neither.
        if key in case:
            row[key] = case[key][learner]
    return row
