"""A deviator's gain over obeying, measured on fresh episodes between two references.

The lower reference is the best constant action, which needs no learning. The upper reference is the
gain of the best response.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.actor import has_sampled
from specshare_baselines._agents.teams.players import Players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._audit.mishearing import audit_user_mishearing
from specshare_baselines._audit.teams import truth_for_deviator
from specshare_baselines._basics.estimates import TAIL, Interval, centred, margin_of_error
from specshare_baselines._bounds.auditor import TIGHT, UserAudit
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._simulation.constants import Constant, constant_of
from specshare_baselines._simulation.rollout import check_episodes
from specshare_baselines._simulation.trial import Trial, solution_of
from specshare_baselines._theory.theorem import check_incentives, failed_conditions
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._environments.one_user import observer_of
from specshare_env._tasks.specs import Matchup
from specshare_training._evaluation.deviation import PROFITABLE, Probe, evaluation_generator
from specshare_training._evaluation.regret import RegretTally

# A fraction of the certified gain is given only if that is known to within this part of itself.
_WIDEST_CERTIFIED = 0.05


class _Obeying(NamedTuple):
    """The value of obeying, with the error of its certificate or that of its sample."""

    value: float
    certain_error: float = 0.0
    random_error: float = 0.0

    def gain_of(self, values: Array) -> Interval:
        """The 95% interval of the gain of episodes with these values."""
        random_error = np.hypot(margin_of_error(values), self.random_error)
        margin = random_error + self.certain_error + TAIL
        return centred(values.mean() - self.value, margin)

    def gain_of_constant(self, constant: Constant) -> Interval:
        margin = np.hypot(constant.error, self.random_error) + self.certain_error
        return centred(constant.value - self.value, margin)


def _obeying(
    trial: Trial, audited: UserAudit | None, observer: Observer, episodes: int
) -> _Obeying:
    """From the audit where that is tight, and otherwise from more episodes."""
    if audited and audited.obey.width <= TIGHT:
        return _Obeying(audited.obey.middle, certain_error=audited.obey.width / 2)

    values = trial.run(None, observer, episodes).values
    return _Obeying(float(values.mean()), random_error=margin_of_error(values))


def _is_yardstick(certified: Interval) -> bool:
    """Whether a certified gain is large and narrow enough to take a fraction of."""
    is_narrow = certified.width <= _WIDEST_CERTIFIED * certified.low
    return certified.low > PROFITABLE and is_narrow


def measure_deviator(
    actor: Callable[[Array], Array],
    matchup: Matchup,
    policy: Players,
    episodes: int | None,
    seed: int,
) -> Probe:
    """`policy` is the matchup's opponents, as `make_players` built them."""
    scenario = matchup.scenario
    observer = observer_of(matchup, policy)
    inputs = observer.space.shape[0]
    episodes = check_episodes(scenario.game, policy, episodes, scenario.discount, inputs)
    of_team = None
    if isinstance(policy, Team) and not matchup.mishear:
        truth = truth_for_deviator(scenario, policy, matchup.user, seed)
        policy, of_team = (truth, None) if isinstance(truth, FinitePolicy) else (policy, truth)
    built = replace(matchup, opponents=policy)
    solution = solution_of(matchup if isinstance(matchup.opponents, str) else built)
    trial = Trial(built, solution, evaluation_generator(seed))
    audited = solution.audit if solution else None
    if matchup.mishear:
        audited = audit_user_mishearing(scenario, policy, matchup.user, matchup.mishear)

    tally = RegretTally(matchup, matchup.truth) if matchup.truth else None
    played = trial.run(actor, observer, episodes, tally.add if tally else None)
    obeying = _obeying(trial, audited, observer, episodes)
    gain = obeying.gain_of(played.values)
    plain_gain = obeying.gain_of(played.plain)

    constant = constant_of(built, solution, episodes)
    constant_gain = obeying.gain_of_constant(constant)

    # Compare with the certified gain, or failing that with an estimate.
    certified = audited.gain if audited else None
    if of_team and of_team.estimated_gain is None and math.isfinite(of_team.gain.high):
        certified = of_team.gain
    fraction = estimated = of_estimate = None
    if certified and _is_yardstick(certified):
        fraction = gain.middle / certified.middle
    elif solution and solution.estimate:
        estimated = solution.estimate.gain
    elif of_team:
        estimated = of_team.estimated_gain
    if estimated and estimated.low > PROFITABLE:
        of_estimate = gain.middle / estimated.middle

    parts = tally.parts() if tally else ()
    on_task = (
        matchup.truth.info(math.fsum(part.regret for part in parts), 0) if matchup.truth else {}
    )

    theorem = check_incentives(scenario)
    return Probe(
        scenario=scenario.name,
        user=matchup.user,
        seed=seed,
        theorem_holds=theorem.holds,
        failed_conditions=tuple(failed_conditions(theorem)),
        obey=obeying.value,
        gain=gain.middle,
        gain_interval=gain,
        plain_gain=plain_gain.middle,
        plain_gain_interval=plain_gain,
        verdict="profitable" if gain.low > PROFITABLE else "none found",
        certified_gain=certified,
        fraction_recovered=fraction,
        behaviour=played.behaviour.describe(),
        obeys=played.behaviour.obeys(),
        episodes=episodes,
        slots=len(trial.weights),
        saw=matchup.view.in_words(),
        estimated_gain=estimated,
        fraction_of_estimate=of_estimate,
        beats_estimate=bool(estimated and gain.low > estimated.high),
        constant_gain=constant_gain.middle,
        constant_gain_interval=constant_gain,
        constant_level=constant.level,
        beats_constant=bool(gain.low > constant_gain.high + PROFITABLE),
        score=on_task.get("score"),
        regret=on_task.get("regret"),
        regret_parts=parts,
        sampled=has_sampled(actor),
        mishear=matchup.mishear,
    )
