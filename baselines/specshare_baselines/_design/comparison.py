"""The design problem: the paper's policies side by side, and which one to use."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specshare_baselines._audit.auditor import verdict
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.exact import repeated
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._design.repairs import Repair, perfect_floors, repairs
from specshare_baselines._policies.automaton.judging import MAX_VIOLATION_RATE
from specshare_baselines._policies.finite import FinitePolicy, machine_of
from specshare_baselines._policies.named import AUTOMATON, make_policy
from specshare_baselines._policies.punishment import best_punishment, top_profile
from specshare_baselines._search.equilibrium import Aims, search
from specshare_baselines._search.occupancy import violation_rate
from specshare_baselines._search.sketch import SketchRow, every_state, sketch
from specshare_baselines._theory.equations import solo_profiles
from specshare_baselines._theory.theorem import Theorem, check, failed_conditions
from specshare_baselines._theory.welfare import Welfare
from specshare_env import PublicPolicy, Scenario, SpecShareError, load_scenario
from specshare_env.internal import (
    Array,
    ScenarioLike,
    TooLargeError,
    channel_of,
    generator,
    show_power,
)

SEARCHED = "equilibrium"
_PUNISHING = ("punish-forgive", "grim-trigger")
# A wider bound on the value of obeying would make its middle a guess.
_WIDEST_VALUE = 1e-4
_SAME_WELFARE = 1e-4  # Relative. The search for an automaton has the same tolerance.


@dataclass(frozen=True, eq=False)
class Candidate:
    """One policy in the true game, with everyone obeying. What is unknown or undefined is None.

    `feasible` means that the policy exists and gives each user its minimum share; for the index
    policy, also that Theorem 1 holds. `keeps_limit` is about every profile that it can ask for,
    and `limit_violation_rate` is the discounted part of the slots in which it breaks the limit.
    The automaton has all its `states` in words, and `tables` for `FinitePolicy(**tables)`.
    """

    feasible: bool | None
    note: str
    deviation_proof: bool | None = None
    keeps_limit: bool | None = None
    welfare: float | None = None
    mean_payoff: float | None = None
    shares: Array | None = None
    nash_conv: Interval | None = None
    states: tuple[SketchRow, ...] = ()
    limit_violation_rate: float | None = None
    tables: dict[str, Array] | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """The policies by name, the one to use (if any) and why, and how to make Theorem 1 hold.

    `repairs` come best first. `perfect_floors` are the floors under perfect monitoring: where they
    sum to 1 or more, no sensor or alarm makes the floors fit at these power levels.
    """

    policies: dict[str, Candidate]
    recommended: str | None
    reason: str
    repairs: tuple[Repair, ...]
    perfect_floors: Array | None = None


def _audited(scenario: Scenario, policy: PublicPolicy, profiles: Array, note: str) -> Candidate:
    """`profiles` are those that the policy can ask for."""
    game = scenario.game
    welfare = Welfare(scenario)
    result = verdict(scenario, policy)
    values = [user.obey for user in result.users]

    highest = np.array([value.high for value in values])
    feasible = bool(welfare.is_met(highest[:, None])[0])
    if not feasible:
        note = f"{note} A user gets less than its min_share.".strip()

    shares = np.array([value.middle for value in values])
    payoffs = shares * game.max_payoffs
    known = max(value.width for value in values) <= _WIDEST_VALUE
    keeps_limit = not channel_of(game).servers.are_broken(game.outcome(profiles).load).any()
    return Candidate(
        feasible=feasible,
        note=note,
        deviation_proof=result.deviation_proof,
        keeps_limit=keeps_limit,
        welfare=float(welfare(payoffs[:, None])[0]) if known else None,
        mean_payoff=float(payoffs.mean()) if known else None,
        shares=shares if known else None,
        nash_conv=result.nash_conv,
        limit_violation_rate=0.0 if keeps_limit else violation_rate(scenario, policy),
    )


def _automaton(scenario: Scenario, policy: FinitePolicy) -> Candidate:
    tables = machine_of(policy)
    found = _audited(scenario, policy, tables["plays"].T, "It starts in state 0.")
    return replace(found, states=every_state(scenario, policy), tables=tables)


def _candidate(scenario: Scenario, name: str, theorem: Theorem) -> Candidate:
    game = scenario.game
    try:
        policy = make_policy(name, scenario)
    except TooLargeError as error:
        return Candidate(feasible=None, note=str(error))
    except SpecShareError as error:
        return Candidate(feasible=False, note=str(error))
    if name == AUTOMATON and isinstance(policy, FinitePolicy):
        return _automaton(scenario, policy)

    profiles = solo_profiles(scenario.believed.game.solo_levels)
    note = ""
    if name == "stationary":
        profiles = policy.play(repeated(policy.start(), 1))
        note = f"Powers {show_power(game, game.outcome(profiles).power)}."
    elif name in _PUNISHING:
        profiles = np.column_stack([profiles, top_profile(game)])
    if name == "punish-forgive":
        length = best_punishment(scenario.believed).length
        slots = "slots" if length > 1 else "slot"
        note = f"Punishes for {length} {slots}."

    found = _audited(scenario, policy, profiles, note)
    if name == "index" and not theorem.holds:
        failed = ", ".join(failed_conditions(theorem))
        return replace(found, feasible=False, note=f"Fails {failed}.")
    return found


def _searched(scenario: Scenario, rng: np.random.Generator) -> Candidate:
    progress = partial(report_progress, "Searching", total=Aims.steps)
    try:
        policy, _ = search(scenario.believed, Aims(), rng, progress=progress)
    except TooLargeError as error:
        return Candidate(feasible=None, note=str(error))
    found = _audited(scenario, policy, top_profile(scenario.game), "")
    gains = found.nash_conv.high if found.nash_conv else 0
    note = f"Found with the model. All deviators together can gain {gains:.4f}. {found.note}"
    return replace(found, note=note.strip(), states=sketch(scenario, policy))


def _prefer_searched(policies: dict[str, Candidate], choice: str | None) -> bool:
    """Over anything but the index policy, if it has more welfare."""
    found = policies.get(SEARCHED)
    if not (found and found.feasible and found.nash_conv and found.welfare is not None):
        return False
    if choice == "index" or found.nash_conv.high > Aims.tolerance + 1e-9:
        return False
    if choice is None:
        return True
    tolerated = max(_violations(policies[choice]), MAX_VIOLATION_RATE)
    return _violations(found) <= tolerated and found.welfare > (policies[choice].welfare or 0)


def _violations(policy: Candidate) -> float:
    """Its rate, or the worst possible where that is unknown."""
    return 1.0 if policy.limit_violation_rate is None else policy.limit_violation_rate


def _best(names: list[str], policies: dict[str, Candidate], welfares: dict[str, float]) -> str:
    """The most welfare, and among equals the fewest violations."""
    most = max(welfares[name] for name in names)
    leaders = [name for name in names if welfares[name] >= most - _SAME_WELFARE * abs(most)]
    return min(leaders, key=lambda name: _violations(policies[name]))


def _works(policy: Candidate) -> bool:
    """Under `assumed`, the index policy may fail though the true game meets the theorem."""
    return bool(policy.feasible and policy.deviation_proof and policy.welfare is not None)


def _recommend(policies: dict[str, Candidate], theorem: Theorem) -> tuple[str | None, str]:
    """The name of the policy to use, if any, and why."""
    welfares = {
        name: policy.welfare
        for name, policy in policies.items()
        if policy.feasible and policy.welfare is not None
    }
    if _works(policies["index"]):
        return _index_or_better(policies, welfares, theorem)
    return _fallback(policies, welfares)


def _index_or_better(
    policies: dict[str, Candidate], welfares: dict[str, float], theorem: Theorem
) -> tuple[str, str]:
    """The choice where the index policy works. `welfares` are those of the feasible policies."""
    reason = "Theorem 1 holds, so it is deviation-proof and keeps the limit"
    if theorem.conditions["strong_interference"]:
        return "index", f"{reason}; interference is strong, so it is Pareto optimal too."

    leader = max(welfares, key=lambda name: welfares[name])
    if welfares[leader] <= welfares["index"]:
        return "index", f"{reason}. It may not be Pareto optimal, but no rival here beats it."
    if not (policies[leader].deviation_proof and policies[leader].keeps_limit):
        return "index", f"{reason}. {leader} has more welfare, but lacks one of those two."
    return leader, "It is deviation-proof, keeps the limit, and beats taking turns."


def _fallback(policies: dict[str, Candidate], welfares: dict[str, float]) -> tuple[str | None, str]:
    """The choice where the index policy does not work."""
    cause = "The index policy is infeasible"
    if policies["index"].feasible:
        cause = "Designed for the assumed values, the index policy is not deviation-proof"

    deviation_proof = [name for name in welfares if policies[name].deviation_proof]
    constant = welfares.get("stationary", -np.inf)
    rivals = [name for name in deviation_proof if welfares[name] >= constant]
    mild = [name for name in rivals if _violations(policies[name]) <= MAX_VIOLATION_RATE + 1e-9]
    if rivals:
        best = _best(mild or rivals, policies, welfares)
        reason = f"{cause}, and this is the best rival that is deviation-proof"
        if mild and len(mild) < len(rivals):
            reason += f" and breaks the limit in at most {MAX_VIOLATION_RATE:.0%} of slots"
        if policies[best].keeps_limit:
            return best, f"{reason}. It keeps the limit."
        return best, f"{reason}. It breaks the limit in {_violations(policies[best]):.1%} of slots."

    if "stationary" in welfares:
        return "stationary", (
            f"{cause}, so fall back on constant powers, as the paper suggests. A user can gain by "
            "leaving them, so they must be enforced."
        )
    return None, f"{cause}, and no rival is either deviation-proof or a feasible constant profile."


def design(
    scenario: ScenarioLike, *, search: bool = False, seed: int | np.random.Generator = 0
) -> Design:
    """Compare the index policy with its rivals under the scenario's welfare, and recommend one.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        search: add the policy that the `equilibrium` learner finds with this `seed`.

    Returns:
        The audited policies, the recommendation, and repairs where Theorem 1 fails. Where the
        index policy does not work, they include the `automaton`, whose search takes a few seconds.
    """
    scenario = load_scenario(scenario)
    theorem = check(scenario)
    names = ["index", *_PUNISHING, "stationary"]
    policies = {name: _candidate(scenario, name, theorem) for name in names}
    if not _works(policies["index"]):
        policies[AUTOMATON] = _candidate(scenario, AUTOMATON, theorem)
    choice, reason = _recommend(policies, theorem)
    if search:
        policies[SEARCHED] = _searched(scenario, generator(seed))
    if _prefer_searched(policies, choice):
        choice = SEARCHED
        reason = (
            "It has the most welfare of those that are nearly deviation-proof. "
            "`specshare train --algo equilibrium --out FOLDER` with the same seed saves it."
        )
    mends = () if theorem.holds else tuple(repairs(scenario))
    return Design(policies, choice, reason, mends, perfect_floors(scenario))
