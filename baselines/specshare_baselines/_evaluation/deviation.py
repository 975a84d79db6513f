"""A deviator's gain over obeying, measured on fresh episodes beside the certified gain.

The gain is a Monte Carlo estimate with a control variate (see `ControlVariate`). Its function f is
the promise against the index policy, the value of obeying against a finite-state policy, and
otherwise absent. Its weight is fitted on other episodes (see `cross_fitted`).
"""

import hashlib
import json
import pickle
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from specshare_baselines._audit.auditor import TIGHT, Solution, solve
from specshare_baselines._audit.bellman import OBEY_LOW, Choices, successors
from specshare_baselines._audit.episodes import ControlVariate, cross_fitted
from specshare_baselines._basics.estimates import (
    TAIL,
    Interval,
    centred,
    margin_of_error,
    slot_weights,
)
from specshare_baselines._basics.exact import repeated
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._evaluation.behaviour import Behaviour
from specshare_baselines._play.simulation import check_episodes, rollout
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.index import IndexPolicy, has_index_dynamics
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_baselines._theory.theorem import check_incentives, failed_conditions
from specshare_env import PublicPolicy, Scenario
from specshare_env.internal import Array, Observer, TooLargeError, check_whole

# A gain counts as profitable when its whole interval lies above this.
PROFITABLE = 1e-3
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
        certified_gain: the best response's gain; None if the audit is too large.
        fraction_recovered: `gain` over that, where it is above 0.001 and known to within 5%.
        behaviour: what the deviator does differently.
        saw: its observation, in words.
        estimated_gain: what a planner with the model gains, where `certified_gain` is too wide for
            a fraction. It is a statistical lower bound on the best response's, and no certificate.
        fraction_of_estimate: `gain` over that, where it is above 0.001.
        beats_estimate: whether `gain_interval` lies wholly above it.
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


def evaluation_generator(seed: int) -> np.random.Generator:
    """A stream that no training run draws from, whatever its seed."""
    entropy = np.random.SeedSequence(check_whole("seed", seed, 0), spawn_key=(_EVALUATION_STREAM,))
    return np.random.default_rng(entropy)


def _solve(scenario: Scenario, user: int, opponents: PolicyLike) -> Solution | None:
    try:
        return solve(scenario, make_policy(opponents, scenario), user)
    except TooLargeError:
        return None


_last: dict[bytes, Solution | None] = {}


def solution_of(scenario: Scenario, user: int, opponents: PolicyLike) -> Solution | None:
    """The audit, or None where it is too large. All seeds of a probe share one, unless a Python
    object of the user's could have changed between them."""
    is_ours = isinstance(opponents, str) or type(opponents) in (FinitePolicy, IndexPolicy)
    try:
        keys = json.dumps([scenario.to_dict(), user]).encode()
    except TypeError:
        is_ours = False
    if not is_ours:
        return _solve(scenario, user, opponents)
    parts = opponents if isinstance(opponents, str) else vars(opponents)
    if isinstance(opponents, IndexPolicy):
        parts = asdict(opponents)
    key = hashlib.sha256(keys + pickle.dumps(parts)).digest()
    if (found := _last.get(key)) is None:
        _last.clear()  # A wide solution is large.
        _last[key] = found = _solve(scenario, user, opponents)
    return found


class Trial:
    """Episodes of one user against one policy."""

    def __init__(
        self,
        scenario: Scenario,
        user: int,
        policy: PublicPolicy,
        solution: Solution | None,
        rng: np.random.Generator,
    ) -> None:
        self._scenario, self._user, self._policy, self._rng = scenario, user, policy, rng
        self.weights, self.solution = slot_weights(scenario.discount), solution
        self._potential: Callable[[Array], Array] | None = None
        if has_index_dynamics(policy):
            self._potential = lambda states: states[user]
        elif self.solution and self.solution.finite:
            bounds = self.solution.bounds
            self._potential = lambda states: bounds(states)[OBEY_LOW]

    @property
    def guess(self) -> float:
        """The control variate's function at the start."""
        start = repeated(self._policy.start(), 1)
        return float(self._potential(start)[0]) if self._potential else 0.0

    def run(
        self, actor: Callable[[Array], Any] | None, observer: Observer, episodes: int
    ) -> tuple[Array, Array, str]:
        """Each episode's value with the whole control variate and without, and the behaviour."""
        game, d, user = self._scenario.game, self._scenario.discount, self._user
        start = repeated(self._policy.start(), episodes)
        randomised = np.ndim(self._policy.play(start[:, :1])) == 3
        behaviour = Behaviour(game, user, randomised)
        observer.reset(episodes)

        def deviate(slot: int, states: Array, levels: Array) -> None:
            if actor:
                levels[user] = actor(observer.observe(states))

        f = self._potential
        plain, estimate = np.zeros(episodes), ControlVariate(f(start) if f else np.zeros(episodes))
        steps = rollout(game, self._policy, episodes, self._rng, deviate)
        for slot, (weight, step) in enumerate(zip(self.weights, steps, strict=False)):
            report_progress("Evaluating slots", slot + 1, len(self.weights))
            shares = step.payoffs[user] / game.max_payoffs[user]
            plain += weight * shares
            if f:
                played = Choices(shares, step.distress_probability)
                q = played.values(d, *map(f, successors(self._policy, step.states)))
                estimate.add(d**slot, q, f(step.states))
            observer.record(step.distress)
            behaviour.add(step, weight)
        return (estimate.values if f else plain), plain, behaviour.describe()


def measure_deviator(
    actor: Callable[[Array], Array],
    scenario: Scenario,
    user: int,
    opponents: PolicyLike,
    observer: Observer,
    episodes: int | None,
    seed: int,
) -> Probe:
    policy = make_policy(opponents, scenario)
    inputs = observer.space.shape[0]
    episodes = check_episodes(scenario.game, policy, episodes, scenario.discount, inputs)
    solution = solution_of(scenario, user, opponents if isinstance(opponents, str) else policy)
    trial = Trial(scenario, user, policy, solution, evaluation_generator(seed))
    controlled, plain, behaviour = trial.run(actor, observer, episodes)
    values = cross_fitted(controlled, plain, trial.guess)

    audit = trial.solution.audit if trial.solution else None
    if audit and audit.obey.width <= TIGHT:
        obey, certain, random = audit.obey.middle, audit.obey.width / 2, 0.0
    else:
        controlled_obeying, plain_obeying, _ = trial.run(None, observer, episodes)
        obeying = cross_fitted(controlled_obeying, plain_obeying, trial.guess)
        obey, certain, random = float(obeying.mean()), 0.0, margin_of_error(obeying)
    gain, plain_gain = (
        centred(x.mean() - obey, np.hypot(margin_of_error(x), random) + certain + TAIL)
        for x in (values, plain)
    )
    certified = audit.gain if audit else None
    fraction = estimated = of_estimate = None
    if certified and certified.low > PROFITABLE and certified.width <= 0.05 * certified.low:
        fraction = gain.middle / certified.middle
    elif solution and solution.estimate:
        estimated = solution.estimate.gain
        of_estimate = gain.middle / estimated.middle if estimated.low > PROFITABLE else None
    theorem = check_incentives(scenario)
    return Probe(
        scenario=scenario.name,
        user=user,
        seed=seed,
        theorem_holds=theorem.holds,
        failed_conditions=tuple(failed_conditions(theorem)),
        obey=obey,
        gain=gain.middle,
        gain_interval=gain,
        plain_gain=plain_gain.middle,
        plain_gain_interval=plain_gain,
        verdict="profitable" if gain.low > PROFITABLE else "none found",
        certified_gain=certified,
        fraction_recovered=fraction,
        behaviour=behaviour,
        episodes=episodes,
        slots=len(trial.weights),
        saw=observer.in_words(),
        estimated_gain=estimated,
        fraction_of_estimate=of_estimate,
        beats_estimate=bool(estimated and gain.low > estimated.high),
    )
