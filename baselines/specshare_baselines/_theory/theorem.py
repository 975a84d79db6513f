"""Check the conditions of Theorem 1 on a scenario, and explain each one that fails.

The theorem says when TDMA under the index policy is a perfect public equilibrium. Transmitting out
of turn must be detectable, the active user must prefer its own power level, the floors must sum to
less than 1, the discount factor must be high enough, and the target must be at least the floors. A
sixth condition, strong interference, also makes TDMA Pareto optimal. The formulas are in
`equations.py`.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.report import Report, Reported, Table, number
from specshare_baselines._theory import equations as eq
from specshare_baselines._theory.profiles import best_profile
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario, load_scenario
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError
from specshare_env._basics.units import power_text
from specshare_env._game.stage import StageGame, show_power
from specshare_env._loading.sources import ScenarioLike

INCENTIVE_CONDITIONS = ("detectable", "active_obeys", "floors_fit", "patient", "target_in_set")
CONDITIONS = (*INCENTIVE_CONDITIONS, "strong_interference")
_MOST_LISTED = 3  # A reason names this many users, and counts the rest.
_POWER_DIGITS = 6
_MEANINGS = {
    "detectable": "transmitting out of turn makes a distress signal more likely (Condition 1)",
    "active_obeys": "the active user gains nothing from another power level (Condition 2)",
    "floors_fit": "the floors sum to less than 1",
    "patient": "the discount factor is high enough",
    "target_in_set": "every target share is at least its floor",
    "strong_interference": "taking turns is efficient (an extra check, not one of the five)",
}
_TERMS = (
    "A share is a user's payoff divided by its solo payoff, which it earns by transmitting alone. "
    "A user's share must stay above its floor, so that it has future turns left to lose."
)


class _Context(NamedTuple):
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
    _context: _Context | None = field(default=None, kw_only=True)

    def __report__(self) -> Report:
        context = self._context
        unit = context.power_unit if context else None
        title = f"Theorem 1 {_verdict(self)}."
        reasons = [f"{name}: {reason}" for name, reason in self.reasons.items()]
        parts: list[str | Table] = [_conditions(self), *reasons, _users(self, unit)]
        parts += [_TERMS, _remarks(self, unit)]
        return Report(f"{context.name}: {title}" if context else title, parts)


def _verdict(theorem: Theorem) -> str:
    if not theorem.holds:
        return "does not hold"
    if theorem._context and theorem._context.has_assumed:
        return "holds for the true game, but the index policy is designed for the `assumed` values"
    return "holds, so no user gains by deviating from the index policy"


def _conditions(theorem: Theorem) -> Table:
    rows = [("Condition", "Result", "Requirement")]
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
        power = power_text(theorem.best_power[user], unit, _POWER_DIGITS)
        floor = None if theorem.floors is None else theorem.floors[user]
        target = None if theorem.target is None else theorem.target[user]
        rows.append((str(user), power, f"{payoff:.6g}", number(floor), number(target)))
    return Table(rows)


def _remarks(theorem: Theorem, unit: str | None) -> str:
    label = "Intermediate limits" if np.ndim(theorem.inner_limit) else "Intermediate limit"
    limit = power_text(theorem.inner_limit, unit, _POWER_DIGITS)
    lines = [f"{label} (the most interference that max_false_alarm allows): {limit}"]

    context = theorem._context
    if context:
        lines.append(f"Discount factor: {context.discount:g}")
    if theorem.min_discount is not None:
        lines.append(f"Minimum discount factor: {theorem.min_discount:.6f}")
    if context and context.has_assumed:
        lines.append("These results are for the true game, not for the `assumed` values.")
    return "\n".join(lines)


def failed_conditions(theorem: Theorem) -> list[str]:
    """Return the names of the failed conditions among the first five."""
    return [name for name in theorem.reasons if name != "strong_interference"]


class Incentives:
    """Every one-user deviation from every solo profile, level by level."""

    def __init__(self, game: StageGame) -> None:
        self.game = game
        solo = eq.solo_profiles(game.solo_levels)
        self.false_alarms = game.outcome(solo).distress_probability
        self.by_level: list[Array] = []  # For each intruder: (its levels, active users).
        self._alone = []
        self.temptations = np.zeros(game.num_users)  # The most that each gets in another's slot.
        for user in range(game.num_users):
            shares, distress = game.deviations(solo, user)
            # Level 0 is the solo profile itself: like is compared with like, to the last bit.
            benefits = eq.level_benefits(distress[0], distress, shares)
            benefits[:, user] = -np.inf
            self.by_level.append(benefits)
            self.temptations[user] = np.delete(shares, user, axis=1).max(initial=0)
            self._alone.append((shares[:, user], distress[:, user]))
        self.benefit = np.column_stack([benefits.max(axis=0) for benefits in self.by_level])

    def active_margins(self, fines: Array) -> list[Array]:
        """The left side of Condition 2, for each user and each of its levels."""
        margins = []
        for user, (shares, distress) in enumerate(self._alone):
            solo_level = self.game.solo_levels[user]
            distress_avoided = distress[solo_level] - distress
            margins.append(1 - shares + distress_avoided * fines[user].sum())
        return margins

    def faintest_intrusion(self, active: int, intruder: int) -> str:
        """The intruder's power that sets b[active][intruder]."""
        level = self.by_level[intruder][:, active].argmax()
        return show_power(self.game, self.game.power_levels[intruder][level], _POWER_DIGITS)


def _undetectable(incentives: Incentives) -> str:
    benefit = incentives.benefit
    active, intruder = map(int, np.unravel_index(benefit.argmax(), benefit.shape))
    power = incentives.faintest_intrusion(active, intruder)
    return (
        f"User {intruder} can transmit at power {power} in user {active}'s slot without making a "
        f"distress signal measurably more likely (b = {benefit[active, intruder] + 0.0:.4g}), so "
        "no penalty can deter it."
    )


def _disobeying(game: StageGame, margins: list[Array]) -> str:
    def power(user: int, level: int | np.integer) -> str:
        return show_power(game, game.power_levels[user][level], _POWER_DIGITS)

    cases = [
        (
            f"User {user} gains by transmitting at power {power(user, margin.argmin())} instead "
            f"of {power(user, game.solo_levels[user])} in its own slot. That earns it "
            f"{-margin.min():.4g} of a slot's share, and Condition 2 allows no such gain."
        )
        for user, margin in enumerate(margins)
        if margin.min() < -eq.TOLERANCE
    ]
    return _listed(cases)


def _crowded(incentives: Incentives, floors: Array) -> str:
    user = int(floors.argmax())
    needs = (1 - incentives.false_alarms) / -incentives.benefit[:, user]
    active = int(needs.argmax())
    return (
        f"The floors sum to {floors.sum():.4g}, but must sum to less than 1. The largest floor, "
        f"{floors[user]:.4g}, is needed to deter user {user} from transmitting at power "
        f"{incentives.faintest_intrusion(active, user)} in user {active}'s slot."
    )


def _out_of_set(scenario: Scenario, target: Array | None, floors: Array) -> str:
    if target is None:
        return (
            "No target exists: each user needs at least its floor and its min_share, and these "
            f"shares sum to {np.maximum(floors, scenario.min_share).sum():.4g}, which is more "
            "than 1."
        )
    cases = [
        (
            f"User {user}'s target share, {target[user]:.4g}, is {floors[user] - target[user]:.4g} "
            f"below its floor of {floors[user]:.4g}."
        )
        for user in np.flatnonzero(target < floors - eq.TOLERANCE)
    ]
    return _listed(cases)


def _impatient(discount: float, min_discount: float) -> str:
    return (
        f"The discount factor, {discount:g}, is {min_discount - discount:.4g} below the minimum "
        f"of {min_discount:.6f}."
    )


def _listed(cases: list[str]) -> str:
    sentences = cases[:_MOST_LISTED]
    if len(cases) > _MOST_LISTED:
        sentences.append(f"The same applies to {len(cases) - _MOST_LISTED} more.")
    return " ".join(sentences)


def check_incentives(scenario: Scenario) -> Theorem:
    """Check only the first five conditions, which need no search over joint actions."""
    game = scenario.game
    incentives = Incentives(game)
    false_alarms = incentives.false_alarms
    conditions: dict[str, bool | None] = dict.fromkeys(CONDITIONS)
    reasons = {}
    fines = floors = min_discount = None
    target = None if scenario.target is None else np.array(scenario.target)

    conditions["detectable"] = eq.is_detectable(incentives.benefit)
    if not conditions["detectable"]:
        reasons["detectable"] = _undetectable(incentives)
    else:
        fines = eq.fines_of(incentives.benefit, scenario.margin)
        floors = eq.floors_of(false_alarms, fines)

        disobeying = _disobeying(game, incentives.active_margins(fines))
        conditions["active_obeys"] = not disobeying
        if disobeying:
            reasons["active_obeys"] = disobeying

        conditions["floors_fit"] = eq.floors_fit(floors)
        if conditions["floors_fit"]:
            premiums = eq.premiums_of(false_alarms, fines)
            min_discount = eq.min_discount_of(floors, premiums)
            conditions["patient"] = scenario.discount >= min_discount
            if not conditions["patient"]:
                reasons["patient"] = _impatient(scenario.discount, min_discount)
        else:
            reasons["floors_fit"] = _crowded(incentives, floors)

        if target is None:
            lows = np.maximum(floors, scenario.min_share)
            target = Welfare(scenario).optimum(game.max_payoffs, lows)
        conditions["target_in_set"] = target is not None and eq.in_set(target, floors)
        if not conditions["target_in_set"]:
            reasons["target_in_set"] = _out_of_set(scenario, target, floors)

    best_power = [game.power_levels[user][level] for user, level in enumerate(game.solo_levels)]
    return Theorem(
        holds=all(conditions[name] for name in INCENTIVE_CONDITIONS),
        conditions=conditions,
        reasons=reasons,
        inner_limit=game.inner_limit,
        best_power=np.array(best_power),
        max_payoff=game.max_payoffs,
        false_alarms=false_alarms,
        deviation_benefit=incentives.benefit,
        fines=fines,
        floors=floors,
        min_discount=min_discount,
        target=target,
        _context=_Context(
            scenario.name, scenario.discount, scenario.power_unit, bool(scenario.assumed)
        ),
    )


def _strong_interference(scenario: Scenario) -> tuple[bool | None, str]:
    """Return whether Definition 1 holds, and the reason if it does not."""
    game = scenario.game

    def sum_of_shares(payoffs: Array) -> Array:
        return np.asarray((1 / game.max_payoffs) @ payoffs)

    try:
        profile, total = best_profile(scenario, sum_of_shares)
    except TooLargeError as error:
        return None, f"Not decided. {error}"
    if total <= 1 + eq.TOLERANCE:
        return True, ""
    powers = show_power(game, game.outcome(profile).power)
    return False, (
        f"Transmitting at the same time with powers {powers} gives shares that sum to "
        f"{total:.4g}. Under TDMA they sum to 1, so TDMA is not Pareto optimal."
    )


def check(scenario: ScenarioLike) -> Theorem:
    """Check whether the index policy is an equilibrium of a scenario, using Theorem 1.

    The check is for the true game, so the scenario's `assumed` values are ignored.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset name, a file or an
            environment id.

    Returns:
        A `Theorem` with the result of each condition, and an explanation of each failure.

    >>> theorem = check("impatient")
    >>> theorem.holds, round(theorem.min_discount, 4)
    (False, 0.7004)
    """
    scenario = load_scenario(scenario)
    theorem = check_incentives(scenario)
    strong, reason = _strong_interference(scenario)
    reasons = dict(theorem.reasons)
    if reason:
        reasons["strong_interference"] = reason
    conditions = theorem.conditions | {"strong_interference": strong}
    return replace(theorem, conditions=conditions, reasons=reasons)
