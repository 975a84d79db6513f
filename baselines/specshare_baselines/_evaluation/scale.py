"""The bits track's score: 0 for the best constant level, and 1 for the certified best response.

Against finite opponents the value of a simple rule is exact. Against the index policy it is
simulated with the control variate and a fixed seed, to about 0.0002. From the third suite on, a
constant's value is exact there too, wherever the audit has it at once.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from specshare_baselines._audit.auditor import solve
from specshare_baselines._audit.solver import Problem, Solver
from specshare_baselines._basics.estimates import Interval, horizon
from specshare_baselines._evaluation.deviation import Trial, solution_of
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env import PublicPolicy, Scenario
from specshare_env.internal import Array, Observer

LEAST_SPAN = 0.02
WIDEST_CERTIFICATE = 0.01
BEST_LAST_BIT_SCORE = 0.5
_STREAM = np.random.SeedSequence(0, spawn_key=(0xBA5E,))
_SCREENING_SLOTS, _FINAL_SLOTS = 30_000, 2_500_000


class _WithRule(PublicPolicy):
    """One user plays `rule[last bit]`. The state is the opponents', then that bit."""

    def __init__(self, policy: PublicPolicy, user: int, rule: Array) -> None:
        self._policy, self._user, self._rule = policy, user, rule

    def start(self) -> Array:
        return np.append(self._policy.start(), 0)

    def play(self, states: Array) -> Array:
        play, levels = self._policy.play(states[:-1]).copy(), self._rule[states[-1].astype(int)]
        play[self._user] = levels if play.ndim == 2 else np.arange(play.shape[1])[:, None] == levels
        return play

    def advance(self, states: Array, distress: Array) -> Array:
        return np.vstack([self._policy.advance(states[:-1], distress), distress])


def _best_value(scenario: Scenario, user: int, opponents: PolicyLike, rules: Array) -> float:
    """Of the rules (count, 2), each a level after quiet and one after distress."""
    policy, solution = make_policy(opponents, scenario), solution_of(scenario, user, opponents)
    if solution and solution.finite:
        audits = (solve(scenario, _WithRule(policy, user, rule), user) for rule in rules)
        return max(solved.audit.obey.middle for solved in audits)
    trial = Trial(scenario, user, policy, solution, np.random.default_rng(_STREAM))

    def values(rules: Array, slots: int) -> Array:
        each = max(slots // horizon(scenario.discount), 16)
        table, rows = np.repeat(rules, each, axis=0), np.arange(each * len(rules))
        bare = Observer("signal", 1)
        found = trial.run(lambda bits: table[rows, bits[:, 0].astype(int)], bare, len(rows))
        return found[0].reshape(len(rules), each)

    rough = values(rules, _SCREENING_SLOTS)
    means, errors = rough.mean(axis=1), 3 * rough.std(axis=1) / np.sqrt(rough.shape[1])
    rivals = rules[means + errors >= (means - errors).max()]
    return float(values(rivals, _FINAL_SLOTS // len(rivals)).mean(axis=1).max())


def best_constant(scenario: Scenario, policy: PublicPolicy, user: int) -> float | None:
    """The value of the user's best constant level, where the audit has it at once."""
    problem, values = Problem(scenario, policy), []
    for level in range(scenario.game.num_levels[user]):
        solver = Solver(problem, user, level)
        if not solver.is_tight and not problem.graph.closed:
            return None
        next(solver.refine(problem.budget), None)
        values.append(float(solver.start.mean()))
    return max(values)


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


@lru_cache(maxsize=256)
def score_scale(
    scenario: Scenario, user: int, opponents: PolicyLike, suite: str = "v2"
) -> ScoreScale:
    solution = solution_of(scenario, user, opponents)
    constants = np.repeat(np.arange(scenario.game.num_levels[user])[:, None], 2, axis=1)
    best = solution.audit.best if solution else Interval(0, np.inf)
    exact = suite != "v2" and best_constant(scenario, make_policy(opponents, scenario), user)
    return ScoreScale(exact or _best_value(scenario, user, opponents, constants), best)


def broken_rule(scenario: Scenario, user: int, opponents: PolicyLike) -> str | None:
    """Why this is no task for the bits track, or None if it is one."""
    span = score_scale(scenario, user, opponents)
    if span.width < LEAST_SPAN:
        return f"its span is {span.width:.3f}, under {LEAST_SPAN}"
    if not span.best.width <= WIDEST_CERTIFICATE * span.width < np.inf:
        return f"its certificate is wider than {WIDEST_CERTIFICATE:.0%} of its span"
    rules = np.array(list(product(range(scenario.game.num_levels[user]), repeat=2)))
    if (simple := span.score(_best_value(scenario, user, opponents, rules))) > BEST_LAST_BIT_SCORE:
        return f"a rule of the last bit scores {simple:.2f}, over {BEST_LAST_BIT_SCORE}"
    return None
