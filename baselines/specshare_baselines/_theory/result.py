"""`Theorem`: the result of `check`, and its report."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.report import Report, Reported, Table, number
from specshare_env._basics.arrays import Array
from specshare_env._basics.units import power_text

POWER_DIGITS = 6
_MEANINGS = {
    "detectable": "transmitting out of turn makes a distress signal more likely (Condition 1)",
    "active_obeys": "the active user gains nothing from another power level (Condition 2)",
    "floors_fit": "the floors sum to less than 1",
    "patient": "the discount factor is high enough",
    "target_in_set": "every target share is at least its floor",
    "strong_interference": "TDMA is Pareto optimal (Definition 1; not needed for equilibrium)",
}
_TERMS = (
    "A share is a user's payoff divided by its solo payoff, which it earns by transmitting alone. "
    "A floor is the smallest share from which the user's penalty can still be deducted."
)


class Context(NamedTuple):
    """The parts of the scenario that the report mentions."""

    name: str
    discount: float
    power_unit: str | None
    has_assumed: bool


@dataclass(frozen=True, eq=False, repr=False)
class Theorem(Reported):
    """The conditions and quantities of Theorem 1 for a scenario. Print it for a report.

    A quantity is None if a failed condition leaves it undefined.

    Attributes:
        holds: whether the first five conditions hold, so that no user gains by deviating from the
            index policy.
        conditions: the result of each of the six conditions, by name. None means undefined.
        reasons: an explanation for each condition that fails or is too expensive to decide.
        inner_limit: the intermediate limit I, or a tuple with one limit per server.
        best_power: each user's transmit power in its own time slots.
        max_payoff: each user's payoff at that power (v-bar).
        false_alarms: the probability of a distress signal at that power (r).
        deviation_benefit: the matrix `b[active][intruder]`. An entry is minus infinity on the
            diagonal, and where the intruder earns nothing at any power level.
        fines: the penalties, k = (1 + margin) / -b.
        floors: each user's smallest continuation payoff, as a share (mu).
        min_discount: the smallest discount factor for which the theorem can hold.
        target: the scenario's target shares, or else those above the floors that maximise welfare.
    """

    holds: bool
    conditions: dict[str, bool | None]
    reasons: dict[str, str]
    inner_limit: float | tuple[float, ...]
    best_power: Array
    max_payoff: Array
    false_alarms: Array
    deviation_benefit: Array
    fines: Array | None
    floors: Array | None
    min_discount: float | None
    target: Array | None
    _context: Context | None = field(default=None, kw_only=True)

    def __report__(self) -> Report:
        context = self._context
        unit = context.power_unit if context else None
        title = f"Theorem 1 {_verdict(self)}."
        reasons = [f"{name}: {reason}" for name, reason in self.reasons.items()]
        parts = [_conditions(self), *reasons, _users(self, unit), _TERMS, _remarks(self, unit)]
        return Report(f"{context.name}: {title}" if context else title, parts)


def _verdict(theorem: Theorem) -> str:
    if not theorem.holds:
        return "does not hold"
    if theorem._context and theorem._context.has_assumed:
        return "holds for the true game, but the index policy is designed for the `assumed` values"
    return "holds, so no user gains by deviating from the index policy"


def _conditions(theorem: Theorem) -> Table:
    rows = [("Condition", "Result", "Meaning")]
    for name, is_met in theorem.conditions.items():
        if is_met is None:
            result = "undecided" if name in theorem.reasons else "undefined"
        else:
            result = "holds" if is_met else "FAILS"
        rows.append((name, result, _MEANINGS[name]))
    return Table(rows, is_prose=True)


def _users(theorem: Theorem, unit: str | None) -> Table:
    rows = [("User", "Solo power", "Solo payoff", "Floor", "Target share")]
    for user, payoff in enumerate(theorem.max_payoff):
        power = power_text(theorem.best_power[user], unit, POWER_DIGITS)
        floor = None if theorem.floors is None else theorem.floors[user]
        target = None if theorem.target is None else theorem.target[user]
        rows.append((str(user), power, f"{payoff:.6g}", number(floor), number(target)))
    return Table(rows)


def _remarks(theorem: Theorem, unit: str | None) -> str:
    label = "Intermediate limits" if np.ndim(theorem.inner_limit) else "Intermediate limit"
    limit = power_text(theorem.inner_limit, unit, POWER_DIGITS)
    lines = [f"{label} (the most interference that keeps false alarms rare enough): {limit}"]

    context = theorem._context
    if context:
        lines.append(f"Discount factor: {context.discount:g}")
    if theorem.min_discount is not None:
        lines.append(f"Minimum discount factor: {theorem.min_discount:.6f}")
    if context and context.has_assumed:
        lines.append("These results are for the true game, not for the `assumed` values.")
    return "\n".join(lines)
