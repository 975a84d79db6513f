"""The design problem: the paper's policies side by side, and which one to use."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specshare_baselines._audit.auditor import verdict
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.exact import repeated
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._design.repairs import Repair, perfect_floors, repairs
from specshare_baselines._policies.named import make_policy
from specshare_baselines._policies.punishment import best_punishment, top_profile
from specshare_baselines._search.equilibrium import Aims, search
from specshare_baselines._search.sketch import SketchRow, sketch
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


@dataclass(frozen=True, eq=False)
class Candidate:
    """One policy in the true game, with everyone obeying. What is unknown or undefined is None.

    `feasible` means that the policy exists and gives each user its minimum share; for the index
    policy, also that Theorem 1 holds. `keeps_limit` is about every profile that it can ask for.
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
    loads = game.outcome(profiles).load
    return Candidate(
        feasible=feasible,
        note=note,
        deviation_proof=result.deviation_proof,
        keeps_limit=not channel_of(game).servers.are_broken(loads).any(),
        welfare=float(welfare(payoffs[:, None])[0]) if known else None,
        mean_payoff=float(payoffs.mean()) if known else None,
        shares=shares if known else None,
        nash_conv=result.nash_conv,
    )


def _candidate(scenario: Scenario, name: str, theorem: Theorem) -> Candidate:
    game = scenario.game
    try:
        policy = make_policy(name, scenario)
    except TooLargeError as error:
        return Candidate(feasible=None, note=str(error))
    except SpecShareError as error:
        return Candidate(feasible=False, note=str(error))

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
    return choice is None or found.welfare > (policies[choice].welfare or 0)


def _recommend(policies: dict[str, Candidate], theorem: Theorem) -> tuple[str | None, str]:
    """The name of the policy to use, if any, and why."""
    welfares = {
        name: policy.welfare
        for name, policy in policies.items()
        if policy.feasible and policy.welfare is not None
    }
    if "index" in welfares and policies["index"].deviation_proof:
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
    best = max(deviation_proof, key=lambda name: welfares[name], default=None)
    if best and welfares[best] >= welfares.get("stationary", -np.inf):
        reason = f"{cause}, and this is the best rival that is deviation-proof."
        if not policies[best].keeps_limit:
            reason += " It breaks the limit while it punishes."
        return best, reason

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
        scenario: a preset's name, a path, a dict with a file's keys, or a `Scenario`.
        search: add the policy that the `equilibrium` learner finds with this `seed`.

    Returns:
        The audited policies, the recommendation, and repairs where Theorem 1 fails.
    """
    scenario = load_scenario(scenario)
    theorem = check(scenario)
    names = ("index", *_PUNISHING, "stationary")
    policies = {name: _candidate(scenario, name, theorem) for name in names}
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
