"""Which of the audited policies to use, and why."""

from dataclasses import dataclass

import numpy as np

from specshare_baselines._basics.estimates import Interval
from specshare_baselines._equilibria.automaton.judging import MAX_VIOLATION_RATE
from specshare_baselines._equilibria.gradient_search import Aims
from specshare_baselines._markov.long_run import LongRun
from specshare_baselines._markov.sketch import SketchRow
from specshare_baselines._theory.theorem import Theorem
from specshare_env._basics.arrays import Array

SEARCHED = "equilibrium"
_SAME_WELFARE = 1e-4  # Relative. The search for an automaton has the same tolerance.


@dataclass(frozen=True, eq=False)
class Candidate:
    """One policy in the true game, with everyone obeying. What is unknown or undefined is None.

    `feasible` means that the policy exists and gives each user its minimum share; for the index
    policy, also that Theorem 1 holds. `keeps_limit` is about every profile that it can ask for,
    and `limit_violation_rate` is the discounted part of the slots in which it breaks the limit.
    An automaton has all its `states` in words, and `tables` for `FinitePolicy(**tables)`.

    `long_run` has the figures without the discount. `recovery_slots` is the mean number of slots
    until all users agree again after one misheard bit, and infinite where they may never agree.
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
    long_run: LongRun | None = None
    recovery_slots: float | None = None


def lasts(policy: Candidate) -> bool:
    """Whether it keeps out of jamming for good."""
    return not (policy.long_run and policy.long_run.jams)


def warning_of_jamming(policy: Candidate) -> str:
    if lasts(policy) or not policy.long_run:
        return ""
    return (
        " Beware that it ends in jamming for good: in the long run it breaks the limit in "
        f"{policy.long_run.limit_violation_rate:.0%} of slots."
    )


def prefer_searched(policies: dict[str, Candidate], choice: str | None) -> bool:
    """Over anything but the index policy, if it has more welfare."""
    found = policies.get(SEARCHED)
    if not (found and found.feasible and found.nash_conv and found.welfare is not None):
        return False
    if choice == "index" or found.nash_conv.high > Aims.tolerance + 1e-9:
        return False
    if choice is None:
        return True
    if lasts(policies[choice]) and not lasts(found):
        return False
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


def works(policy: Candidate) -> bool:
    """Under `assumed`, the index policy may fail though the true game meets the theorem."""
    return bool(policy.feasible and policy.deviation_proof and policy.welfare is not None)


def recommend(policies: dict[str, Candidate], theorem: Theorem) -> tuple[str | None, str]:
    """The name of the policy to use, if any, and why."""
    welfares = {
        name: policy.welfare
        for name, policy in policies.items()
        if policy.feasible and policy.welfare is not None
    }
    if works(policies["index"]):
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


def _rates_in_words(policy: Candidate) -> str:
    words = f"It breaks the limit in {_violations(policy):.1%} of the discounted slots"
    if policy.long_run:
        words += f", and in {policy.long_run.limit_violation_rate:.1%} in the long run"
    return f"{words}."


def _fallback(policies: dict[str, Candidate], welfares: dict[str, float]) -> tuple[str | None, str]:
    """The choice where the index policy does not work."""
    cause = "The index policy is infeasible"
    if policies["index"].feasible:
        cause = "Designed for the assumed values, the index policy is not deviation-proof"

    deviation_proof = [name for name in welfares if policies[name].deviation_proof]
    constant = welfares.get("stationary", -np.inf)
    rivals = [name for name in deviation_proof if welfares[name] >= constant]
    lasting = [name for name in rivals if lasts(policies[name])]
    has_jammers = 0 < len(lasting) < len(rivals)
    rivals = lasting or rivals
    mild = [name for name in rivals if _violations(policies[name]) <= MAX_VIOLATION_RATE + 1e-9]
    if rivals:
        best = _best(mild or rivals, policies, welfares)
        tests = ["is deviation-proof"]
        if has_jammers:
            tests.append("does not end in jamming for good")
        if mild and len(mild) < len(rivals):
            tests.append(f"breaks the limit in at most {MAX_VIOLATION_RATE:.0%} of slots")
        reason = f"{cause}, and this is the best rival that {' and '.join(tests)}"
        if policies[best].keeps_limit:
            return best, f"{reason}. It keeps the limit."
        return best, f"{reason}. {_rates_in_words(policies[best])}"

    if "stationary" in welfares:
        return "stationary", (
            f"{cause}, so fall back on constant powers, as the paper suggests. A user can gain by "
            "leaving them, so they must be enforced."
        )
    return None, f"{cause}, and no rival is either deviation-proof or a feasible constant profile."


def recommend_for_mishearing(
    policies: dict[str, Candidate], mishear: float
) -> tuple[str | None, str]:
    """The best long-run efficiency among the equilibria, or failing those among all that fit."""
    long_runs = {
        name: one.long_run for name, one in policies.items() if one.feasible and one.long_run
    }
    equilibria = [name for name in long_runs if policies[name].deviation_proof]
    lasting = [name for name in equilibria if lasts(policies[name])]
    rivals = lasting or equilibria or list(long_runs)
    if not rivals:
        return None, "No policy here is feasible."

    best = max(rivals, key=lambda name: long_runs[name].efficiency)
    found = long_runs[best]
    among = (
        "are equilibria when all hear alike"
        if equilibria
        else "fit, though a user can gain by leaving it"
    )
    return best, (
        f"With each bit misheard at a rate of {mishear:g}, it has the best long-run efficiency, "
        f"{found.efficiency:.3f}, of those that {among}. It then breaks the limit in "
        f"{found.limit_violation_rate:.1%} of slots. No certificate covers users who mishear."
    )
