"""A deviator's gain over obeying, measured on fresh episodes between two references.

Below it stands the best constant level, which takes no learning. Above it stands the certified gain
of the best response.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.teams.players import Players
from specshare_baselines._basics.estimates import TAIL, Interval, centred, margin_of_error
from specshare_baselines._bounds.auditor import TIGHT
from specshare_baselines._simulation.constants import Constant, constant_of
from specshare_baselines._simulation.rollout import check_episodes
from specshare_baselines._simulation.trial import Trial, solution_of
from specshare_baselines._theory.theorem import check_incentives, failed_conditions
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_whole
from specshare_env._environments.observations import Observer
from specshare_env._environments.one_user import observer_of
from specshare_env._tasks.specs import Matchup
from specshare_training._evaluation.regret import RegretPart, RegretTally

# A gain counts as profitable when its whole interval lies above this.
PROFITABLE = 1e-3
# A fraction of the certified gain is given only if that is known to within this part of itself.
_WIDEST_CERTIFIED = 0.05
_EVALUATION_STREAM = 0x5EED


@dataclass(frozen=True)
class Probe:
    """One deviator's result, in shares. Intervals are 95%, but `certified_gain` is certain.

    Attributes:
        theorem_holds: Theorem 1's verdict on the scenario, with `failed_conditions`.
        obey: the user's value when it obeys.
        gain: the deviator's value less `obey`, with the control variate.
        plain_gain: the same from the plain average of discounted rewards.
        verdict: "profitable" if `gain_interval` lies above 0.001, else "none found".
        certified_gain: the best response's gain; None against a team, or if too large to audit.
        fraction_recovered: `gain` over that, where it is above 0.001 and known to within 5%.
        behaviour: what the deviator does differently.
        obeys: whether it has no habit of its own, and so does what the policy asks.
        saw: its observation, in words.
        estimated_gain: what a planner with the model gains, where `certified_gain` is too wide for
            a fraction. It is a statistical lower bound on the best response's, and no certificate.
        fraction_of_estimate: `gain` over that, where it is above 0.001.
        beats_estimate: whether `gain_interval` lies wholly above it.
        constant_gain: the gain of always playing `constant_level`, the best such level. It is exact
            where `constant_gain_interval` has no width. Results of earlier releases lack it.
        beats_constant: whether `gain_interval` lies above that interval by more than 0.001.
        score: on a task of the ladder, 0 for the best constant level and 1 for the best response.
        regret: there, the share that it loses against the best response.
        regret_parts: that regret by the opponents' state and the level played, largest first.
    """

    scenario: str
    user: int
    seed: int
    theorem_holds: bool
    failed_conditions: tuple[str, ...]
    obey: float
    gain: float
    gain_interval: Interval
    plain_gain: float
    plain_gain_interval: Interval
    verdict: str
    certified_gain: Interval | None
    fraction_recovered: float | None
    behaviour: str
    episodes: int
    slots: int
    saw: str = ""
    estimated_gain: Interval | None = None
    fraction_of_estimate: float | None = None
    beats_estimate: bool = False
    constant_gain: float | None = None
    constant_gain_interval: Interval | None = None
    constant_level: int | None = None
    beats_constant: bool = False
    obeys: bool = False
    score: float | None = None
    regret: float | None = None
    regret_parts: tuple[RegretPart, ...] = ()


def evaluation_generator(seed: int) -> np.random.Generator:
    """A stream that no training run draws from, whatever its seed."""
    seed = check_whole("seed", seed, 0)
    entropy = np.random.SeedSequence(seed, spawn_key=(_EVALUATION_STREAM,))
    return np.random.default_rng(entropy)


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


def _obeying(trial: Trial, observer: Observer, episodes: int) -> _Obeying:
    """From the audit where that is tight, and otherwise from more episodes."""
    if trial.solution:
        certified = trial.solution.audit.obey
        if certified.width <= TIGHT:
            return _Obeying(certified.middle, certain_error=certified.width / 2)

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
    built = replace(matchup, opponents=policy)
    solution = solution_of(matchup if isinstance(matchup.opponents, str) else built)
    trial = Trial(built, solution, evaluation_generator(seed))

    tally = RegretTally(matchup, matchup.truth) if matchup.truth else None
    played = trial.run(actor, observer, episodes, tally.add if tally else None)
    obeying = _obeying(trial, observer, episodes)
    gain = obeying.gain_of(played.values)
    plain_gain = obeying.gain_of(played.plain)

    constant = constant_of(built, solution, episodes)
    constant_gain = obeying.gain_of_constant(constant)

    # Compare with the certified gain, or failing that with the planner's.
    certified = solution.audit.gain if solution else None
    fraction = estimated = of_estimate = None
    if certified and _is_yardstick(certified):
        fraction = gain.middle / certified.middle
    elif solution and solution.estimate:
        estimated = solution.estimate.gain
        if estimated.low > PROFITABLE:
            of_estimate = gain.middle / estimated.middle

    parts = tally.parts() if tally else ()
    on_ladder = (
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
        score=on_ladder.get("score"),
        regret=on_ladder.get("regret"),
        regret_parts=parts,
    )
