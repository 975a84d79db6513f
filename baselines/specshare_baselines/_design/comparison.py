"""`design`: compare the index policy with its alternatives, and recommend one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from specshare_baselines._audit.mishearing import nash_conv_bound
from specshare_baselines._basics.exact import repeated
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._basics.report import Report, Reported, upper_bound
from specshare_baselines._bounds.auditor import verdict
from specshare_baselines._design import report
from specshare_baselines._design.recommending import (
    SEARCHED,
    Candidate,
    consequences,
    lasts,
    prefer_searched,
    recommend,
    recommend_for_mishearing,
    works,
)
from specshare_baselines._design.repairs import Repair, perfect_floors, repairs
from specshare_baselines._equilibrium_search.gradient_search import Aims, search
from specshare_baselines._markov.chain import violation_rate
from specshare_baselines._markov.long_run import recovery_of
from specshare_baselines._markov.sketch import every_state, sketch
from specshare_baselines._policies.finite import FinitePolicy, automaton_tables
from specshare_baselines._policies.named import AUTOMATON, HEALING, build_policy
from specshare_baselines._policies.punishment import best_punishment, top_profile
from specshare_baselines._simulation.long_run import measure_long_run
from specshare_baselines._theory.equations import solo_profiles
from specshare_baselines._theory.theorem import Theorem, check, failed_conditions
from specshare_baselines._theory.welfare import Welfare
from specshare_env import PublicPolicy, SpecShareError
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError, generator
from specshare_env._game.stage import show_power
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import GameSpec

_PUNISHING = ("punish-forgive", "grim-trigger")
# A wider bound on the value of obeying would make its middle a guess.
_WIDEST_VALUE = 1e-4
_LONG_RUN_SEED = 0  # A design repeats, whatever the seed of its search.


@dataclass(frozen=True, eq=False, repr=False)
class Design(Reported):
    """A comparison of policies for one scenario, with a recommendation. Print it for a report.

    Attributes:
        policies: each policy's figures, by name.
        recommended: the name of the policy to use, or None if no policy is suitable.
        reason: why it is recommended, how much welfare it gives up, and the users' shares.
        repairs: changes to the scenario that make Theorem 1 hold, best first.
        perfect_floors: the floors under perfect monitoring. If they sum to 1 or more, no sensor
            or alarm level can make the theorem hold at these power levels.
        mishear: the probability of a misheard bit in each policy's `long_run` and
            `nash_conv_bound`. All other figures assume that every user hears the true bit.
        theorem_holds: whether Theorem 1 holds, so that no repair is needed.
    """

    policies: dict[str, Candidate]
    recommended: str | None
    reason: str
    repairs: tuple[Repair, ...]
    perfect_floors: Array | None = None
    mishear: float = 0.0
    theorem_holds: bool | None = None

    def __report__(self) -> Report:
        parts = report.discounted_parts(self.policies)
        parts += report.long_run_parts(self.policies, self.mishear)
        if self.mishear:
            parts += report.bound_parts(self.policies)
        parts += report.note_parts(self.policies)
        parts.append(f"Recommended: {self.recommended or 'none'}\n{self.reason}")
        if self.repairs:
            parts += report.repair_parts(self.repairs)
        elif self.theorem_holds is False:
            parts.append(report.no_repair_text(self.perfect_floors))
        return Report("Comparison of policies", parts)


def _audited(spec: GameSpec, policy: PublicPolicy, profiles: Array, note: str) -> Candidate:
    """Measure one policy. `profiles` are all the profiles that it can prescribe."""
    scenario = spec.scenario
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
    keeps_limit = not game._channel.servers.are_broken(game.outcome(profiles).load).any()
    rng = np.random.default_rng(_LONG_RUN_SEED)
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
        long_run=measure_long_run(scenario, policy, spec.mishear, rng),
        recovery_slots=recovery_of(scenario, policy),
        nash_conv_bound=nash_conv_bound(scenario, policy, spec.mishear) if spec.mishear else None,
    )


def _automaton(spec: GameSpec, policy: FinitePolicy) -> Candidate:
    tables = automaton_tables(policy)
    found = _audited(spec, policy, tables["plays"].T, "An automaton that starts in state 0.")
    return replace(found, states=every_state(spec.scenario, policy), tables=tables)


def _candidate(spec: GameSpec, name: str, theorem: Theorem) -> Candidate:
    scenario = spec.scenario
    game = scenario.game
    try:
        policy = build_policy(name, spec.scenario, spec.mishear)
    except TooLargeError as error:
        return Candidate(feasible=None, note=str(error))
    except SpecShareError as error:
        return Candidate(feasible=False, note=str(error))
    if name in (AUTOMATON, HEALING) and isinstance(policy, FinitePolicy):
        return _automaton(spec, policy)

    profiles = solo_profiles(scenario.believed.game.solo_levels)
    note = ""
    if name == "stationary":
        profiles = policy.play(repeated(policy.start(), 1))
        note = f"Constant powers {show_power(game, game.outcome(profiles).power)}."
    elif name in _PUNISHING:
        profiles = np.column_stack([profiles, top_profile(game)])
    if name == "punish-forgive":
        length = best_punishment(scenario.believed).length
        slots = "slots" if length > 1 else "slot"
        note = f"Punishes for {length} {slots}."

    found = _audited(spec, policy, profiles, note)
    if name == "index" and not theorem.holds:
        failed = ", ".join(failed_conditions(theorem))
        return replace(found, feasible=False, note=f"Fails {failed}.")
    return found


def _searched(spec: GameSpec, rng: np.random.Generator) -> Candidate:
    scenario = spec.scenario
    progress = partial(report_progress, "Searching", total=Aims.steps)
    try:
        policy, _ = search(scenario.believed, Aims(), rng, progress=progress)
    except TooLargeError as error:
        return Candidate(feasible=None, note=str(error))
    found = _audited(spec, policy, top_profile(scenario.game), "")
    gains = found.nash_conv.high if found.nash_conv else 0
    note = f"Found by gradient search. Its NashConv is at most {upper_bound(gains)}. {found.note}"
    return replace(found, note=note.strip(), states=sketch(scenario, policy))


def design(
    scenario: ScenarioLike,
    *,
    search: bool = False,
    seed: int | np.random.Generator = 0,
    mishear: float = NOT_PASSED,
) -> Design:
    """Compare the index policy with its alternatives, and recommend one.

    If the index policy does not work, the comparison includes `automaton`. If that does not last,
    it includes `healing` too. Each of those is found by a search that takes a few seconds.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        search: also include the policy that the `equilibrium` learner finds.
        seed: a seed or a generator for that learner.
        mishear: the probability that a user mishears a bit. If it is above 0, the comparison
            includes `healing`, bounds each finite policy's NashConv at that rate, and ranks the
            policies by long-run efficiency. The default is the environment's rate, or 0.

    Returns:
        The audited policies, the recommendation, and repairs if Theorem 1 fails.
    """
    spec, _ = resolve_policy(scenario, mishear=mishear)
    scenario = spec.scenario
    theorem = check(scenario)
    names = ["index", *_PUNISHING, "stationary"]
    policies = {name: _candidate(spec, name, theorem) for name in names}
    if not works(policies["index"]):
        policies[AUTOMATON] = _candidate(spec, AUTOMATON, theorem)
    if spec.mishear or (AUTOMATON in policies and not lasts(policies[AUTOMATON])):
        policies[HEALING] = _candidate(spec, HEALING, theorem)

    if spec.mishear:
        choice, reason = recommend_for_mishearing(policies, spec.mishear)
    else:
        choice, reason = recommend(policies, theorem)
    if search:
        policies[SEARCHED] = _searched(spec, generator(seed))
    if not spec.mishear and prefer_searched(policies, choice):
        choice = SEARCHED
        reason = (
            "It has the highest welfare of the policies that are nearly deviation-proof. "
            "`specshare train --algo equilibrium --out FOLDER` with the same seed saves it."
        )
    if choice:
        reason = " ".join([reason, *consequences(policies, choice)])

    found_repairs = () if theorem.holds else tuple(repairs(scenario))
    floors = perfect_floors(scenario)
    return Design(policies, choice, reason, found_repairs, floors, spec.mishear, theorem.holds)
