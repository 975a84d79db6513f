"""Which of the audited policies to recommend, and the reason in words."""

from dataclasses import dataclass

import numpy as np

from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.report import numbers, upper_bound
from specshare_baselines._equilibrium_search.automaton.judging import MAX_VIOLATION_RATE
from specshare_baselines._equilibrium_search.gradient_search import Aims
from specshare_baselines._markov.long_run import LongRun
from specshare_baselines._markov.sketch import SketchRow
from specshare_baselines._theory.theorem import Theorem
from specshare_env._basics.arrays import Array

SEARCHED = "equilibrium"
_SAME_WELFARE = 1e-4  # Relative. The search for an automaton has the same tolerance.
_LASTING = 0.95  # A policy lasts if it keeps this fraction of its efficiency in the long run.


@dataclass(frozen=True, eq=False)
class Candidate:
    """One policy's figures in the true game, when every user follows it. Unknown ones are None.

    Attributes:
        feasible: whether the policy exists and gives each user its `min_share`. For the index
            policy, Theorem 1 must hold too.
        note: a description of the policy, or the reason why it is not feasible.
        deviation_proof: the audit's verdict, when all users hear the true bit.
        keeps_limit: whether every profile that the policy can prescribe is within `it_limit`.
        welfare: the scenario's welfare function of the discounted payoffs.
        mean_payoff: the mean of the users' discounted payoffs.
        shares: each user's discounted payoff divided by its payoff when it transmits alone.
        nash_conv: bounds on the sum of the users' gains, when all users hear the true bit.
        states: for an automaton, a description of each state.
        limit_violation_rate: the discounted fraction of the slots with a load over `it_limit`.
        tables: for an automaton, the arguments of `FinitePolicy(**tables)`.
        long_run: the undiscounted averages, at the design's `mishear`.
        recovery_slots: the mean number of slots until all users agree again after one misheard
            bit. It is infinite if they may never agree, and 0 if the policy ends in a state that
            ignores the signal, as a collapsed policy does.
        nash_conv_bound: an upper bound on NashConv at the design's `mishear`. None if `mishear`
            is 0 or the policy has no certificate.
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
    nash_conv_bound: float | None = None


def _jams(policy: Candidate) -> bool:
    return bool(policy.long_run and policy.long_run.jams)


def _long_run_efficiency(policy: Candidate) -> float:
    """For a simulation that has not settled, this is the low end of its interval."""
    long_run = policy.long_run
    if long_run is None:
        return 0.0
    if long_run.efficiency_interval and not long_run.is_settled:
        return long_run.efficiency_interval.low
    return long_run.efficiency


def lasts(policy: Candidate) -> bool:
    """Whether the policy keeps its discounted efficiency in the long run, and does not jam."""
    if policy.long_run is None or policy.shares is None:
        return not _jams(policy)
    return not _jams(policy) and _long_run_efficiency(policy) >= _LASTING * policy.shares.sum()


def _lasting(names: list[str], policies: dict[str, Candidate]) -> list[str]:
    """Drop each policy that does not last, unless no other policy is better in the long run."""
    names = [name for name in names if not _jams(policies[name])] or names
    efficiencies = {name: _long_run_efficiency(policies[name]) for name in names}
    best = max(efficiencies.values(), default=0)
    return [name for name in names if lasts(policies[name]) or efficiencies[name] >= best - 1e-9]


def prefer_searched(policies: dict[str, Candidate], choice: str | None) -> bool:
    """Whether the searched policy should replace `choice`. It never replaces the index policy."""
    found = policies.get(SEARCHED)
    if not (found and found.feasible and found.nash_conv and found.welfare is not None):
        return False
    if choice == "index" or found.nash_conv.high > Aims.tolerance + 1e-9:
        return False
    if choice is None:
        return True
    if SEARCHED not in _lasting([choice, SEARCHED], policies):
        return False
    tolerated = max(_violations(policies[choice]), MAX_VIOLATION_RATE)
    return _violations(found) <= tolerated and found.welfare > (policies[choice].welfare or 0)


def _violations(policy: Candidate) -> float:
    """The discounted rate of limit violations, or 1 if it is unknown."""
    return 1.0 if policy.limit_violation_rate is None else policy.limit_violation_rate


def _welfares(policies: dict[str, Candidate]) -> dict[str, float]:
    """The welfare of each feasible policy."""
    return {
        name: policy.welfare
        for name, policy in policies.items()
        if policy.feasible and policy.welfare is not None
    }


def _best(names: list[str], policies: dict[str, Candidate], welfares: dict[str, float]) -> str:
    """The policy with the highest welfare. Ties go to the one with the fewest violations."""
    most = max(welfares[name] for name in names)
    leaders = [name for name in names if welfares[name] >= most - _SAME_WELFARE * abs(most)]
    return min(leaders, key=lambda name: _violations(policies[name]))


def works(policy: Candidate) -> bool:
    """Under `assumed`, the index policy may fail although the true game meets the theorem."""
    return bool(policy.feasible and policy.deviation_proof and policy.welfare is not None)


def recommend(policies: dict[str, Candidate], theorem: Theorem) -> tuple[str | None, str]:
    """Return the name of the policy to use, or None, and the reason."""
    if works(policies["index"]):
        return _index_or_better(policies, _welfares(policies), theorem)
    return _fallback(policies, _welfares(policies))


def _index_or_better(
    policies: dict[str, Candidate], welfares: dict[str, float], theorem: Theorem
) -> tuple[str, str]:
    """The choice when the index policy works."""
    reason = "Theorem 1 holds, so the index policy is deviation-proof and stays within the limit."
    if theorem.conditions["strong_interference"]:
        return "index", f"{reason} Interference is strong, so it is also Pareto optimal."

    leader = max(welfares, key=lambda name: welfares[name])
    if welfares[leader] <= welfares["index"]:
        return "index", f"{reason} It may not be Pareto optimal."
    rival = policies[leader]
    if not rival.deviation_proof:
        return "index", f"{reason} {leader} has more welfare, but is not deviation-proof."
    if not rival.keeps_limit:
        return "index", f"{reason} {leader} has more welfare, but can exceed the limit."
    if leader not in _lasting(["index", leader], policies):
        return "index", f"{reason} {leader} has more welfare, but does not last."
    return leader, "It is deviation-proof, stays within the limit, and beats the index policy."


def _violations_in_words(policy: Candidate) -> str:
    if policy.keeps_limit:
        return "It stays within the limit."
    words = f"It exceeds the limit in {_violations(policy):.1%} of the discounted slots"
    if policy.long_run:
        words += f", and in {policy.long_run.limit_violation_rate:.1%} in the long run"
    return f"{words}."


def _fallback(policies: dict[str, Candidate], welfares: dict[str, float]) -> tuple[str | None, str]:
    """The choice when the index policy does not work."""
    cause = "The index policy is infeasible."
    if policies["index"].feasible:
        cause = "The index policy is designed for the assumed values, and is not deviation-proof."

    deviation_proof = [name for name in welfares if policies[name].deviation_proof]
    constant = welfares.get("stationary", -np.inf)
    rivals = [name for name in deviation_proof if welfares[name] >= constant]
    lasting = _lasting(rivals, policies)
    mild = [name for name in lasting if _violations(policies[name]) <= MAX_VIOLATION_RATE + 1e-9]
    if lasting:
        best = _best(mild or lasting, policies, welfares)
        criteria = ["is deviation-proof"]
        if len(lasting) < len(rivals):
            criteria.append("lasts" if lasts(policies[best]) else "does best in the long run")
        if mild and len(mild) < len(lasting):
            criteria.append(f"exceeds the limit in at most {MAX_VIOLATION_RATE:.0%} of slots")
        choice = f"This is the best alternative that {' and '.join(criteria)}."
        return best, f"{cause} {choice} {_violations_in_words(policies[best])}"

    if "stationary" in welfares:
        return "stationary", (
            f"{cause} Use constant powers instead, as the paper suggests. A user can gain by "
            "deviating from them, so they must be enforced."
        )
    return None, f"{cause} No alternative is deviation-proof, and no constant powers are feasible."


def recommend_for_mishearing(
    policies: dict[str, Candidate], mishear: float
) -> tuple[str | None, str]:
    """Choose the highest long-run efficiency among the equilibria, or else among all policies."""
    long_runs = {
        name: one.long_run for name, one in policies.items() if one.feasible and one.long_run
    }
    equilibria = [name for name in long_runs if policies[name].deviation_proof]
    peaceful = [name for name in equilibria if not _jams(policies[name])]
    rivals = peaceful or equilibria or list(long_runs)
    if not rivals:
        return None, "None of the policies is feasible."

    best = max(rivals, key=lambda name: _long_run_efficiency(policies[name]))
    among = "the feasible policies, none of which is deviation-proof"
    if equilibria:
        among = "the policies that are equilibria when nobody mishears"
    bound = policies[best].nash_conv_bound
    certificate = "No certificate covers it when users mishear."
    if bound is not None:
        certificate = f"Its NashConv at this rate is certified to be at most {upper_bound(bound)}."
    return best, (
        f"When each bit is misheard with probability {mishear:g}, it has the highest long-run "
        f"efficiency, {long_runs[best].efficiency:.3f}, of {among}. It then exceeds the limit in "
        f"{long_runs[best].limit_violation_rate:.1%} of slots. {certificate}"
    )


def _welfare_given_up(policies: dict[str, Candidate], choice: str) -> str:
    welfares = _welfares(policies)
    if choice not in welfares:
        return ""
    leader = max(welfares, key=lambda name: welfares[name])
    own, most = welfares[choice], welfares[leader]
    if own >= most - _SAME_WELFARE * abs(most):
        return "It gives up no welfare: no feasible policy here has more."
    # A user's own welfare function may be negative, and then a percentage means nothing.
    loss = f"{1 - own / most:.2%} of the" if own > 0 else f"{most - own:.3g} in"
    return f"It gives up {loss} welfare compared with {leader} ({own:.5g} against {most:.5g})."


def _shares_in_words(policy: Candidate) -> str:
    if policy.shares is None or policy.long_run is None:
        return ""
    return (
        f"The users' shares are {numbers(policy.shares, 2)} (discounted) and "
        f"{numbers(policy.long_run.shares, 2)} (in the long run)."
    )


def _warning(policy: Candidate) -> str:
    if policy.long_run and not policy.long_run.is_settled:
        return "Beware that its simulated long run has not settled, and may be worse than shown."
    if lasts(policy) or policy.long_run is None:
        return ""
    if _jams(policy):
        return (
            "Beware that it ends in jamming for good: in the long run it exceeds the limit in "
            f"{policy.long_run.limit_violation_rate:.0%} of slots."
        )
    return (
        f"Beware that its efficiency falls to {_long_run_efficiency(policy):.3f} in the long run."
    )


def consequences(policies: dict[str, Candidate], choice: str) -> list[str]:
    """Sentences on the welfare that the choice gives up, its shares, and any collapse."""
    chosen = policies[choice]
    sentences = [_welfare_given_up(policies, choice), _shares_in_words(chosen), _warning(chosen)]
    return [sentence for sentence in sentences if sentence]
