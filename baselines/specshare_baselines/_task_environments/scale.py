"""The bits track's score: 0 for the best constant level, and 1 for the certified best response.

Against finite opponents the value of a simple rule is exact. Against the index policy it is
simulated with the control variate and a fixed seed, to about 0.0002. A released track keeps the
method that gave its scale: see `Constants`.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Literal, TypeAlias

import numpy as np

from specshare_baselines._basics.estimates import Interval, horizon
from specshare_baselines._bounds.auditor import solve
from specshare_baselines._policies.named import build_policy
from specshare_baselines._simulation.constants import exact_constant_values
from specshare_baselines._simulation.trial import Trial, solution_of
from specshare_baselines._task_environments.clocks import best_blind_plan
from specshare_baselines._task_environments.turns import task_turns
from specshare_env import PublicPolicy
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._tasks.specs import Matchup, ObservationSpec

# How the constant actions are valued. "audited" is exact wherever the audit has the values at once.
Constants: TypeAlias = Literal["simulated", "audited", "exact"]

LEAST_SPAN = 0.02
WIDEST_CERTIFICATE = 0.01
BEST_SHORTCUT_SCORE = 0.5
_STREAM = np.random.SeedSequence(0, spawn_key=(0xBA5E,))
_SCREENING_SLOTS = 30_000  # For each rule.
_FINAL_SLOTS = 2_500_000  # For all the rules that pass the screening, together.
_SCREENING_ERRORS = 3  # Standard errors.
_FEWEST_EPISODES = 16


class _WithRule(PublicPolicy):
    """One user plays `rule[last bit]`. The state is the opponents', then that bit."""

    def __init__(self, policy: PublicPolicy, user: int, rule: Array) -> None:
        self._policy = policy
        self._user = user
        self._rule = rule

    def start(self) -> Array:
        return np.append(self._policy.start(), 0)

    def play(self, states: Array) -> Array:
        play = self._policy.play(states[:-1]).copy()
        last_bits = states[-1].astype(int)
        levels = self._rule[last_bits]
        if play.ndim == 2:
            play[self._user] = levels
        else:  # The policy gives probabilities.
            play[self._user] = np.arange(play.shape[1])[:, None] == levels
        return play

    def advance(self, states: Array, distress: Array) -> Array:
        return np.vstack([self._policy.advance(states[:-1], distress), distress])


def _best_value(matchup: Matchup, rules: Array) -> float:
    """Of the rules (count, 2), each a level after quiet and one after distress."""
    scenario = matchup.scenario
    solution = solution_of(matchup)
    if solution and solution.finite:
        policy = build_policy(matchup.opponents, scenario)
        user = matchup.user
        audits = (solve(scenario, _WithRule(policy, user, rule), user) for rule in rules)
        return max(solved.audit.obey.middle for solved in audits)

    # Screen all rules on a few episodes, and spend the rest on those that may be the best.
    trial = Trial(matchup, solution, np.random.default_rng(_STREAM))
    rough = _simulated(trial, rules, _SCREENING_SLOTS, scenario.discount)
    means = rough.mean(axis=1)
    errors = _SCREENING_ERRORS * rough.std(axis=1) / np.sqrt(rough.shape[1])
    rivals = rules[means + errors >= (means - errors).max()]
    final = _simulated(trial, rivals, _FINAL_SLOTS // len(rivals), scenario.discount)
    return float(final.mean(axis=1).max())


def _simulated(trial: Trial, rules: Array, slots: int, discount: float) -> Array:
    """Values (rules, episodes), from about `slots` slots for each rule."""
    each = max(slots // horizon(discount), _FEWEST_EPISODES)
    rule_of_episode = np.repeat(rules, each, axis=0)
    episodes = np.arange(len(rule_of_episode))

    def act(observations: Array) -> Array:
        last_bits = observations[:, 0].astype(int)
        return np.asarray(rule_of_episode[episodes, last_bits])

    played = trial.run(act, Observer(ObservationSpec()), len(episodes))
    return played.controlled.reshape(len(rules), each)


@dataclass(frozen=True)
class ScoreScale:
    """The values, in shares, that score 0 and 1."""

    constant: float
    best: Interval

    @property
    def width(self) -> float:
        return self.best.middle - self.constant

    @property
    def is_meaningful(self) -> bool:
        return self.width >= LEAST_SPAN and self.best.width < self.width

    def score(self, value: float) -> float:
        return (value - self.constant) / self.width


def score_scale(matchup: Matchup, constants: Constants) -> ScoreScale:
    return _scale_of(matchup.bare, constants)  # A hook would spoil the cache's key.


@lru_cache(maxsize=256)
def _scale_of(matchup: Matchup, constants: Constants) -> ScoreScale:
    solution = solution_of(matchup)
    best = solution.audit.best if solution else Interval(0, np.inf)

    values = None
    if constants == "audited" and solution:
        values = solution.constant_values()
    elif constants == "exact" and solution:
        values = exact_constant_values(solution)
    if values is not None and values.max():
        return ScoreScale(float(values.max()), best)

    levels = np.arange(matchup.num_levels)
    constant_rules = np.column_stack([levels, levels])
    return ScoreScale(_best_value(matchup, constant_rules), best)


def broken_rule(matchup: Matchup, constants: Constants) -> str | None:
    """Why this is no task for the bits track, or None. "exact" also tests open-loop policies."""
    is_exact = constants == "exact"
    span = score_scale(matchup, constants if is_exact else "simulated")
    if span.width < LEAST_SPAN:
        return f"its span is {span.width:.3f}, under {LEAST_SPAN}"
    if not span.best.width <= WIDEST_CERTIFICATE * span.width < np.inf:
        return f"its certificate is wider than {WIDEST_CERTIFICATE:.0%} of its span"

    levels = range(matchup.num_levels)
    rules = np.array(list(product(levels, repeat=2)))
    simple = span.score(_best_value(matchup, rules))
    if simple > BEST_SHORTCUT_SCORE:
        return f"a rule of the last bit scores {simple:.2f}, over {BEST_SHORTCUT_SCORE}"

    if is_exact:
        blind = span.score(best_blind_plan(task_turns(matchup)).value)
        if blind > BEST_SHORTCUT_SCORE:
            return f"a plan that ignores the bits scores {blind:.2f}, over {BEST_SHORTCUT_SCORE}"
    return None
