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
from typing import NamedTuple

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
    seed = check_whole("seed", seed, 0)
    entropy = np.random.SeedSequence(seed, spawn_key=(_EVALUATION_STREAM,))
    return np.random.default_rng(entropy)


def _solve(scenario: Scenario, user: int, opponents: PolicyLike) -> Solution | None:
    try:
        return solve(scenario, make_policy(opponents, scenario), user)
    except TooLargeError:
        return None


_last: dict[bytes, Solution | None] = {}


def _cache_key(scenario: Scenario, user: int, opponents: PolicyLike) -> bytes | None:
    """A hash of all that the audit depends on; None if a caller's own object is part of it."""
    try:
        setting = json.dumps([scenario.to_dict(), user]).encode()
    except TypeError:
        return None

    parts: object
    if isinstance(opponents, str):
        parts = opponents
    elif type(opponents) is IndexPolicy:
        parts = asdict(opponents)
    elif type(opponents) is FinitePolicy:
        parts = vars(opponents)
    else:
        return None
    return hashlib.sha256(setting + pickle.dumps(parts)).digest()


def solution_of(scenario: Scenario, user: int, opponents: PolicyLike) -> Solution | None:
    """The audit, or None where it is too large. All seeds of a probe share one, unless a Python
    object of the user's could have changed between them."""
    key = _cache_key(scenario, user, opponents)
    if key is None:
        return _solve(scenario, user, opponents)

    found = _last.get(key)
    if found is None:
        _last.clear()  # A wide solution is large.
        found = _solve(scenario, user, opponents)
        _last[key] = found
    return found


class Episodes(NamedTuple):
    """Each episode's value with the whole control variate and without, and the behaviour."""

    controlled: Array
    plain: Array
    behaviour: str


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
        self._scenario = scenario
        self._user = user
        self._policy = policy
        self._rng = rng
        self.weights = slot_weights(scenario.discount)
        self.solution = solution

        # The control variate's function of the policy's state.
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
        self, actor: Callable[[Array], Array] | None, observer: Observer, episodes: int
    ) -> Episodes:
        """Play with `actor` in the user's place. Without one, the user obeys."""
        game = self._scenario.game
        discount = self._scenario.discount
        user = self._user
        potential = self._potential

        start = repeated(self._policy.start(), episodes)
        randomised = np.ndim(self._policy.play(start[:, :1])) == 3
        behaviour = Behaviour(game, user, randomised)
        observer.reset(episodes)
        plain = np.zeros(episodes)
        estimate = ControlVariate(potential(start) if potential else np.zeros(episodes))

        def deviate(slot: int, states: Array, levels: Array) -> None:
            if actor:
                levels[user] = actor(observer.observe(states))

        steps = rollout(game, self._policy, episodes, self._rng, deviate)
        for slot, (weight, step) in enumerate(zip(self.weights, steps, strict=False)):
            report_progress("Evaluating slots", slot + 1, len(self.weights))
            shares = step.payoffs[user] / game.max_payoffs[user]
            plain += weight * shares
            if potential:
                played = Choices(shares, step.distress_probability)
                quiet, loud = successors(self._policy, step.states)
                expected = played.values(discount, potential(quiet), potential(loud))
                estimate.add(discount**slot, expected, potential(step.states))
            observer.record(step.distress)
            behaviour.add(step, weight)

        controlled = estimate.values if potential else plain
        return Episodes(controlled, plain, behaviour.describe())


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


def _obeying(trial: Trial, observer: Observer, episodes: int) -> _Obeying:
    """From the audit where that is tight, and otherwise from more episodes."""
    if trial.solution:
        certified = trial.solution.audit.obey
        if certified.width <= TIGHT:
            return _Obeying(certified.middle, certain_error=certified.width / 2)

    played = trial.run(None, observer, episodes)
    values = cross_fitted(played.controlled, played.plain, trial.guess)
    return _Obeying(float(values.mean()), random_error=margin_of_error(values))


def _is_yardstick(certified: Interval) -> bool:
    """Whether a certified gain is large and narrow enough to take a fraction of."""
    is_narrow = certified.width <= _WIDEST_CERTIFIED * certified.low
    return certified.low > PROFITABLE and is_narrow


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
    name_or_policy = opponents if isinstance(opponents, str) else policy
    solution = solution_of(scenario, user, name_or_policy)

    trial = Trial(scenario, user, policy, solution, evaluation_generator(seed))
    played = trial.run(actor, observer, episodes)
    values = cross_fitted(played.controlled, played.plain, trial.guess)
    obeying = _obeying(trial, observer, episodes)
    gain = obeying.gain_of(values)
    plain_gain = obeying.gain_of(played.plain)

    # Compare with the certified gain, or failing that with the planner's.
    certified = solution.audit.gain if solution else None
    fraction = estimated = of_estimate = None
    if certified and _is_yardstick(certified):
        fraction = gain.middle / certified.middle
    elif solution and solution.estimate:
        estimated = solution.estimate.gain
        if estimated.low > PROFITABLE:
            of_estimate = gain.middle / estimated.middle

    theorem = check_incentives(scenario)
    return Probe(
        scenario=scenario.name,
        user=user,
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
        behaviour=played.behaviour,
        episodes=episodes,
        slots=len(trial.weights),
        saw=observer.in_words(),
        estimated_gain=estimated,
        fraction_of_estimate=of_estimate,
        beats_estimate=bool(estimated and gain.low > estimated.high),
    )
