"""The tables and paragraphs in the report of a `Design`."""

import math
from collections.abc import Sequence

from specshare_baselines._basics.report import Table, numbers, upper_bound
from specshare_baselines._design.recommending import Candidate, lasts
from specshare_baselines._design.repairs import Repair
from specshare_baselines._markov.long_run import method_of, violations_text, with_interval
from specshare_baselines._markov.sketch import sketch_table
from specshare_env._basics.arrays import Array

_NO_RECOVERY_TIME = 0.05  # In slots. A shorter time would be shown as 0.0.


def _yes_no(value: bool | None, unknown: str = "-") -> str:
    if value is None:
        return unknown
    return "yes" if value else "no"


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.5g}"


def _violations(policy: Candidate) -> str:
    if policy.keeps_limit is None:
        return "-"
    if policy.keeps_limit:
        return "never"
    rate = policy.limit_violation_rate
    return "sometimes" if rate is None else f"{rate:.1%} of slots"


def _recovery(policy: Candidate) -> str:
    slots = policy.recovery_slots
    if slots is None:
        return "-"
    if math.isinf(slots):
        return "never"
    if slots >= _NO_RECOVERY_TIME:
        return f"{slots:.1f} slots"
    # The policy ends in states that ignore the signal.
    return "not needed" if lasts(policy) else "collapsed"


def discounted_parts(policies: dict[str, Candidate]) -> list[str | Table]:
    rows = [("Policy", "Feasible", "Deviation-proof", "Over the limit", "Welfare", "Shares")]
    for name, policy in policies.items():
        row = (
            name,
            _yes_no(policy.feasible, "unknown"),
            _yes_no(policy.deviation_proof),
            _violations(policy),
            _figure(policy.welfare),
            "-" if policy.shares is None else numbers(policy.shares, 3),
        )
        rows.append(row)
    return ["Discounted, when all users hear the true bit:", Table(rows)]


def long_run_parts(policies: dict[str, Candidate], mishear: float) -> list[str | Table]:
    rows = [("Policy", "Efficiency", "Shares", "Over the limit", "Recovery")]
    for name, policy in policies.items():
        if long_run := policy.long_run:
            efficiency = with_interval(long_run.efficiency, long_run.efficiency_interval)
            if long_run.simulated_slots:
                efficiency += f" ({method_of(long_run)})"
            shares = numbers(long_run.shares, 3)
            rows.append((name, efficiency, shares, violations_text(long_run), _recovery(policy)))

    misheard = f", when each bit is misheard with probability {mishear:g}" if mishear else ""
    note = "Recovery is the mean time until all users agree again after one misheard bit."
    return [f"In the long run{misheard}:", Table(rows), note]


def bound_parts(policies: dict[str, Candidate]) -> list[str | Table]:
    rows = [("Policy", "NashConv")]
    for name, policy in policies.items():
        if policy.long_run:
            bound = policy.nash_conv_bound
            text = "no certificate" if bound is None else f"at most {upper_bound(bound)}"
            rows.append((name, text))
    return ["The bound on the users' total gain from deviating when they mishear:", Table(rows)]


def note_parts(policies: dict[str, Candidate]) -> list[str | Table]:
    parts: list[str | Table] = []
    for name, policy in policies.items():
        if policy.note:
            parts.append(f"{name}: {policy.note}")
        if policy.states:
            parts.append(sketch_table(policy.states))
    return parts


def repair_parts(repairs: Sequence[Repair]) -> list[str | Table]:
    rows = [("Welfare", "Loss", "Steps")]
    for repair in repairs:
        kept = repair.welfare_kept
        loss = "-" if kept is None else f"{max(1 - kept, 0):.1%}"
        rows.append((_figure(repair.welfare), loss, ", then ".join(repair.steps)))
    return [
        "Changes to the scenario that make Theorem 1 hold, best first:",
        Table(rows, is_prose=True),
        "The loss is relative to the best TDMA schedule in the unchanged scenario, with "
        "incentives ignored.",
    ]


def no_repair_text(perfect_floors: Array | None) -> str:
    text = (
        "No repair was found: Theorem 1 still fails with every alarm level, false-alarm rate and "
        "set of power levels that was tried."
    )
    if perfect_floors is None or perfect_floors.sum() < 1:
        return text
    return (
        f"{text} Even with perfect monitoring the floors would sum to {perfect_floors.sum():.3g}, "
        "and they must sum to less than 1. Transmitting out of turn pays too well, so a better "
        "sensor will not help."
    )
