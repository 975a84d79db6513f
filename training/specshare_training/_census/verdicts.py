"""Classify the cases of a census, and summarise them as a table."""

from collections.abc import Iterator, Sequence
from itertools import product
from statistics import median
from typing import Any, TypeAlias

from specshare_baselines._theory.theorem import INCENTIVE_CONDITIONS
from specshare_training._benchmark.jobs.record import Record
from specshare_training._census.drawing import HOLDS
from specshare_training._evaluation.deviation import PROFITABLE

Case: TypeAlias = dict[str, Any]  # `Census` lists the keys.

# What the audit of a case can find.
PROFIT = "certified profit"
NO_GAIN = "nobody can gain"
TOO_WIDE = "too wide to tell"

# A profit *needs timing* if the best constant level recovers less than this part of it.
BLUNT = 0.8
_CLEAR_PROFIT = 0.005

TABLE_KEY = (
    f"A profit is a gain of more than {PROFITABLE} in the user's share (normalised payoff). "
    '"Too wide" means that the audit\'s bounds can neither show a profit nor rule one out. '
    "A learner's column gives the number of profits that it found, and in brackets the median "
    "percentage of the gain that it recovered. A profit needs timing if the best constant power "
    f"level recovers less than {BLUNT:.0%} of it."
)

_BY_AUDIT = ""  # In place of a learner's name.
_HEADS = ["Failing condition", "Scenarios", "Nobody can gain", "Too wide", "Certified profit"]


def finding(least: float, most: float) -> str:
    """Classify an audit by the chosen user's lower bound and the highest upper bound."""
    if least > PROFITABLE:
        return PROFIT
    if most <= PROFITABLE:
        return NO_GAIN
    return TOO_WIDE


def _is_found(case: Case, learner: str) -> bool:
    return bool(case["probes"][learner]["verdict"] == "profitable")


def _is_safe(case: Case) -> bool:
    return bool(case["theorem_holds"] or case["finding"] == NO_GAIN)


def reasons_to_look(case: Case) -> Iterator[tuple[str, str]]:
    """Yield each reason to inspect the case, with the learner concerned ("" for the audit)."""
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
            yield f"{learner} reported a false positive", learner
        elif _is_above_certificate(case, probe):
            yield f"{learner}'s interval lies above the certificate", learner


def _is_above_certificate(case: Case, probe: dict[str, Any]) -> bool:
    learned_low, _ = probe["gain_interval"]
    _, certified_high = case["certified_gain"]
    return bool(learned_low > certified_high)


def needs_timing(case: Case) -> bool:
    least, _ = case["certified_gain"]
    return bool(case["finding"] == PROFIT and case["constant_gain"] < BLUNT * least)


def by_margin(cases: Sequence[Case]) -> dict[float, list[Case]]:
    groups: dict[float, list[Case]] = {}
    for case in cases:
        groups.setdefault(case["scenario"].get("margin", 0), []).append(case)
    return groups


def census_table(cases: Sequence[Case]) -> list[list[str]]:
    """A header, a row for each failing condition and margin, and a row of false positives."""
    learners = list(cases[0]["probes"])
    heads = _HEADS + [_heading(cases, learner) for learner in learners]
    if "constant_gain" in cases[0]:  # Format 1 has none.
        heads += ["Need timing", *(f"{learner} on those" for learner in learners)]

    rows = [heads]
    groups = by_margin(cases)
    for failing, (margin, group) in product((*INCENTIVE_CONDITIONS, HOLDS), groups.items()):
        name = "none: the theorem holds" if failing == HOLDS else failing
        if len(groups) > 1:
            name += f", margin {margin:g}"
        rows.append([name, *_condition_cells(group, failing, learners)])

    safe = [case for case in cases if _is_safe(case)]
    alarms = [str(_count_found(safe, learner)) for learner in learners]
    last = ["False positives", "", str(len(safe)), "", "", *alarms]
    return [*rows, last + [""] * (len(heads) - len(last))]


def headlines(cases: Sequence[Case]) -> Iterator[str]:
    """Yield a summary, for each margin, of the profits that a constant power level cannot earn."""
    for margin, group in by_margin(cases).items():
        timed = [case for case in group if needs_timing(case)]
        profits = [case for case in group if case["finding"] == PROFIT]
        yield f"With a margin of {margin:g}, {len(timed)} of {len(profits)} profits need timing."
        if not timed:
            yield "A constant power level therefore does about as well as any learner here."
            continue

        clear = [case for case in timed if case["certified_gain"][0] > _CLEAR_PROFIT]
        hidden = [case for case in clear if case["constant_gain"] < 0]
        for learner in group[0]["probes"]:
            said = f"On those, {learner} recovered a median of {_median_recovered(timed, learner)}."
            if hidden:
                said += (
                    f" It found {_count_found(hidden, learner)} of the {len(hidden)} profits "
                    f"above {_CLEAR_PROFIT} in which every constant power level loses."
                )
            yield said


def _breaches(case: Case, learner: str) -> list[str]:
    if "breaches" in case:
        return list(case["breaches"][learner])
    if "given" in case:  # Format 2 kept only these words, and format 1 nothing.
        return Record.from_json({"given": case["given"][learner]}).breaches
    return []


def _heading(cases: Sequence[Case], learner: str) -> str:
    """Return the learner's column heading, with the reasons if it broke the budget rules."""
    reasons = sorted({reason for case in cases for reason in _breaches(case, learner)})
    if not reasons:
        return learner
    return f"{learner} (listed apart: {', '.join(reasons)})"


def _condition_cells(cases: Sequence[Case], failing: str, learners: list[str]) -> list[str]:
    group = [case for case in cases if case["failing"] == failing]
    no_gain = [case for case in group if case["finding"] == NO_GAIN]
    too_wide = [case for case in group if case["finding"] == TOO_WIDE]
    profitable = [case for case in group if case["finding"] == PROFIT]

    cells = [str(len(part)) for part in (group, no_gain, too_wide, profitable)]
    cells += [_learner_cell(profitable, learner) for learner in learners]
    if "constant_gain" in cases[0]:
        timed = [case for case in profitable if needs_timing(case)]
        cells += [str(len(timed)), *(_learner_cell(timed, learner) for learner in learners)]
    return cells


def _median_recovered(profitable: Sequence[Case], learner: str) -> str | None:
    """Return the median fraction of the gain recovered, including the missed profits."""
    parts = [case["probes"][learner]["fraction_recovered"] for case in profitable]
    known = [part for part in parts if part is not None]
    return f"{round(100 * median(known))}%" if known else None


def _learner_cell(profitable: Sequence[Case], learner: str) -> str:
    """How many profits it found, and the median part that it recovered."""
    found = _count_found(profitable, learner)
    recovered = _median_recovered(profitable, learner)
    return f"{found} ({recovered})" if recovered else str(found)


def _count_found(cases: Sequence[Case], learner: str) -> int:
    return len([case for case in cases if _is_found(case, learner)])


def tidy_rows(cases: Sequence[Case]) -> list[dict[str, Any]]:
    """A row for each case and learner."""
    return [_tidy_row(case, learner) for case in cases for learner in case["probes"]]


def _tidy_row(case: Case, learner: str) -> dict[str, Any]:
    probe = case["probes"][learner]
    certified_low, certified_high = case["certified_gain"]
    gain_low, gain_high = probe["gain_interval"]
    return {
        "name": case["name"],
        "failing": case["failing"],
        "distance": case["distance"],
        "margin": case["scenario"].get("margin"),
        "fading": case["scenario"].get("fading"),
        "user": case["user"],
        "finding": case["finding"],
        "certified_low": certified_low,
        "certified_high": certified_high,
        "constant_gain": case["constant_gain"],
        "learner": learner,
        "verdict": probe["verdict"],
        "gain": probe["gain"],
        "fraction_recovered": probe["fraction_recovered"],
        "gain_low": gain_low,
        "gain_high": gain_high,
        "slots": case["slots"][learner],
        "given": case["given"][learner],
    }
