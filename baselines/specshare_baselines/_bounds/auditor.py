"""The audit: each user's value of obeying a public policy, and of best responding to it.

Their difference is the user's gain (its exploitability), and the sum of the gains is NashConv. Each
user has a `Solver`, whose bounds are valid at all times, so the work can stop at any point.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._basics.report import Report, Reported, Table, interval
from specshare_baselines._bounds.bellman import BEST_HIGH, BEST_LOW, OBEY_HIGH, OBEY_LOW, Bounds
from specshare_baselines._bounds.estimate import Estimate, estimate
from specshare_baselines._bounds.problem import Problem
from specshare_baselines._bounds.solver import Solver
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.arrays import Array

TIGHT = 2e-4  # Bounds that are wider than this get an estimate beside them.
_PLANNER_STREAM = 0x91A4
_CERTIFYING_PART = 0.65  # Of a time limit. The planner has the rest.
_WORK_AFTER_VERDICT = 6e7
_WORK_PER_SECOND = 5e8
_LARGEST_BUDGET = 1e13
_START = 0  # The column of the policy's start in a solver's bounds.

_METHODS_SHOWN = 3
_VERDICTS = {
    True: "deviation-proof",
    False: "not deviation-proof",
    None: "undecided (the bounds cannot tell whether a deviation pays)",
}
_UNITS = (
    "Values are shares: discounted payoffs divided by the user's payoff when it transmits alone. "
    "An interval contains the true value, and one number means that both bounds round to it."
)
_ESTIMATE_NOTE = (
    "The estimated gain is not certified. It is a 95% confidence interval for the gain of a "
    "model-based planner on new episodes. For narrower bounds, allow more time with `seconds` "
    "(--seconds on the command line)."
)


@dataclass(frozen=True, repr=False)
class UserAudit(Reported):
    """Certified bounds on one user's values, from the start of the game.

    Attributes:
        obey: the user's share (normalised discounted payoff) when everyone follows the policy.
        best: the user's share when it plays a best response and the others follow the policy.
        gain: `best` minus `obey`, which is the user's exploitability.
        deviation_proof: whether no deviation pays, or None if the bounds cannot tell. For a
            finite-state policy the verdict covers every reachable state, so it can be False while
            the gain from the start is 0.
        method: how the bounds were computed.
        estimated_gain: a 95% confidence interval for the gain of `best_response` on new episodes,
            or None if `gain` is at most 0.0002 wide. It is a statistical lower bound on the true
            gain, and the only figure here that is not certified.
    """

    obey: Interval
    best: Interval
    gain: Interval
    deviation_proof: bool | None
    method: str
    estimated_gain: Interval | None = None

    def __report__(self) -> Report:
        figures = _figures(self, with_estimate=self.estimated_gain is not None)
        table = Table(list(figures.items()), has_header=False)
        return Report(_VERDICTS[self.deviation_proof], [table, *_notes([self])])


@dataclass(frozen=True, repr=False)
class Audit(Reported):
    """Certified bounds on what each user gains by deviating. Print it for a report.

    Attributes:
        users: the bounds for each user.
        nash_conv: the sum of the users' gains, which is 0 at a Nash equilibrium.
        deviation_proof: True if no user can gain, False if some user can, and None if the bounds
            cannot tell.
    """

    users: tuple[UserAudit, ...]
    nash_conv: Interval
    deviation_proof: bool | None

    def __report__(self) -> Report:
        with_estimate = any(user.estimated_gain for user in self.users)
        by_user = [_figures(user, with_estimate) for user in self.users]
        rows = [[str(user), *figures.values()] for user, figures in enumerate(by_user)]
        table = Table([["User", *by_user[0]], *rows])
        total = f"NashConv, the sum of the gains: {interval(self.nash_conv)}"
        return Report(_VERDICTS[self.deviation_proof], [table, total, *_notes(self.users)])


def _figures(user: UserAudit, with_estimate: bool) -> dict[str, str]:
    """Format one user's intervals, with their headings as keys."""
    intervals: dict[str, Interval | None] = {
        "Obeying": user.obey,
        "Best response": user.best,
        "Gain": user.gain,
    }
    if with_estimate:
        intervals["Estimated gain"] = user.estimated_gain
    return {heading: interval(ends) for heading, ends in intervals.items()}


def _in_words(method: str) -> str:
    """The report uses the usual terms, while `method` keeps its value for scripts that read it."""
    return method.replace("promise bounds", "bounds on the continuation payoffs").replace(
        "promises are exact values", "the promised continuation payoffs are the exact values"
    )


def _notes(users: Sequence[UserAudit]) -> list[str]:
    """Explain the figures, and name the first few methods that gave them."""
    notes = [_UNITS]
    if any(user.estimated_gain for user in users):
        notes.append(_ESTIMATE_NOTE)

    methods = list(dict.fromkeys(_in_words(user.method) for user in users))
    if len(methods) > _METHODS_SHOWN:
        methods[_METHODS_SHOWN:] = ["and others"]
    return [*notes, f"Method: {'; '.join(methods)}."]


def verdict_of(least_gain: float, most_gain: float) -> bool | None:
    """Whether a policy is deviation-proof, or None if these bounds on the gain cannot tell."""
    if most_gain <= NO_GAIN:
        return True
    return False if least_gain > NO_GAIN else None


def _user_audit(solver: Solver) -> UserAudit:
    # The verdict covers every state of a finite policy, and otherwise the start.
    bounds = solver.start if solver.states is None else solver.bounds()(solver.states)
    least_gains = np.maximum(bounds[BEST_LOW] - bounds[OBEY_HIGH], 0)
    most_gains = np.maximum(bounds[BEST_HIGH] - bounds[OBEY_LOW], 0)
    deviation_proof = verdict_of(least_gains.max(), most_gains.max())

    # Best responding earns at least what obeying does, so each bounds the other.
    obey_low, obey_high, best_low, best_high = bounds[:, _START].tolist()
    return UserAudit(
        obey=Interval(obey_low, min(obey_high, best_high)),
        best=Interval(max(obey_low, best_low), best_high),
        gain=Interval(float(least_gains[_START]), float(most_gains[_START])),
        deviation_proof=deviation_proof,
        method=solver.method,
    )


def together(users: list[UserAudit]) -> Audit:
    verdicts = {user.deviation_proof for user in users}
    deviation_proof: bool | None = True
    if False in verdicts:
        deviation_proof = False
    elif None in verdicts:
        deviation_proof = None

    low = sum(user.gain.low for user in users)
    high = sum(user.gain.high for user in users)
    return Audit(tuple(users), Interval(low, high), deviation_proof)


def _activity(width: float) -> str:
    """The progress label. A share lies between 0 and 1, so wider bounds are not worth showing."""
    if width >= 1:
        return "Auditing"
    return f"Auditing (gains known to within {max(width, 1e-4):.4f} so far), percent done"


class _Queued(NamedTuple):
    """A solver in the queue, which is ordered by the work that each has had."""

    spent: float
    number: int
    steps: Iterator[float]


def _refine(
    solvers: list[Solver],
    budget: float,
    is_enough: Callable[[], bool] = lambda: False,
    progress: Callable[[], tuple[int, int]] | None = None,
) -> None:
    """Give each solver a budget of work, always advancing the one that has used the least."""
    queue = [_Queued(0.0, number, solver.refine(budget)) for number, solver in enumerate(solvers)]

    def budget_progress() -> tuple[int, int]:
        work_left = sum(max(budget - queued.spent, 0) for queued in queue)
        part_left = work_left / (budget * len(solvers))
        return round(100 * (1 - part_left)), 100

    while queue and not is_enough():
        widest = max(solver.width for solver in solvers)
        done, total = progress() if progress else budget_progress()
        report_progress(_activity(widest), done, total)

        queued = heapq.heappop(queue)
        work = next(queued.steps, None)
        if work is not None:
            heapq.heappush(queue, queued._replace(spent=queued.spent + work))


class Solution:
    """One user's finished bounds. The planner runs only when its result is asked for.

    Attributes:
        finite: whether the policy's states are finitely many, and solved exactly.
        deadline: the monotonic time by which the planner should end.
    """

    def __init__(self, solver: Solver, seed: int = 0) -> None:
        self._solver = solver
        self._seed = seed
        self.view = solver.view
        self.audit = _user_audit(solver)
        self.finite = solver.states is not None
        self.deadline = math.inf

    @cached_property
    def bounds(self) -> Bounds:
        return self._solver.bounds()

    def constant_values(self) -> Array | None:
        """The exact value of each constant action, or None if that would need a search.

        The values are always available against a finite policy.
        """
        problem = self._solver.problem
        user = self.view.user
        values = []
        for level in range(self.view.game.num_levels[user]):
            solver = Solver(problem, user, level)
            if not solver.is_tight and not problem.graph.closed:
                return None
            next(solver.refine(problem.budget), None)
            values.append(solver.start.mean())
        return np.array(values)

    @cached_property
    def estimate(self) -> Estimate | None:
        """The planner's estimate, clipped to the certified range. None if that range is tight."""
        certified = self.audit
        if certified.gain.width <= TIGHT:
            return None

        spawn_key = (_PLANNER_STREAM, self.view.user)
        rng = np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=spawn_key))
        obey = certified.obey if certified.obey.width <= TIGHT else None
        found = estimate(self.view, self.bounds, obey, rng, self.deadline)

        low, high = np.clip(found.gain, certified.gain.low, certified.gain.high).tolist()
        return Estimate(found.strategy, Interval(low, high))


def solve(scenario: Scenario, policy: PublicPolicy, user: int) -> Solution:
    """Compute one user's bounds, which equal those from `audit`."""
    problem = Problem(scenario, policy)
    solver = Solver(problem, user)
    _refine([solver], problem.budget)
    return Solution(solver)


def _solvers(scenario: Scenario, policy: PublicPolicy) -> tuple[list[Solver], float]:
    """Return a solver for each user, and the default budget for one solver."""
    problem = Problem(scenario, policy)
    solvers = [Solver(problem, user) for user in range(scenario.num_users)]
    return solvers, problem.budget


def certify(scenario: Scenario, policy: PublicPolicy) -> Audit:
    """Compute the certified bounds only, without the planner's estimates."""
    solvers, budget = _solvers(scenario, policy)
    _refine(solvers, budget)
    return together([_user_audit(solver) for solver in solvers])


def _has_certain_gain(solver: Solver) -> bool:
    bounds = solver.start[:, _START]
    return bool(bounds[BEST_LOW] - bounds[OBEY_HIGH] > NO_GAIN)


def verdict(scenario: Scenario, policy: PublicPolicy) -> Audit:
    """A quick audit, which stops at the first gain that is certain.

    It then narrows the values of obeying, if that is quick. The other bounds may be wide.
    """
    solvers, budget = _solvers(scenario, policy)
    _refine(solvers, budget / 8, lambda: any(map(_has_certain_gain, solvers)))

    for solver in solvers:
        solver.wants_best = False
    if len(solvers) != 2:
        budget = _WORK_AFTER_VERDICT / len(solvers)
    _refine(solvers, budget)
    return together([_user_audit(solver) for solver in solvers])


def _refine_for(solvers: list[Solver], budget: float, seconds: float) -> None:
    """Refine with doubling budgets, until the time is up or the bounds are tight."""
    began = time.monotonic()
    budget = min(budget, _WORK_PER_SECOND * seconds / len(solvers))

    def progress() -> tuple[int, int]:
        return round(100 * (time.monotonic() - began) / seconds), 100

    def is_late() -> bool:
        return time.monotonic() - began > seconds

    while not is_late() and budget < _LARGEST_BUDGET:
        if all(solver.is_tight for solver in solvers):
            return
        _refine(solvers, budget, is_late, progress)
        budget *= 2


def audit_policy(
    scenario: Scenario, policy: PublicPolicy, seconds: float | None, seed: int
) -> Audit:
    """Compute the bounds, and add the planner's estimate where they stay wide."""
    end = time.monotonic() + (seconds or math.inf)
    solvers, budget = _solvers(scenario, policy)
    estimates: dict[int, Interval] = {}

    def so_far() -> Audit:
        users = [
            replace(_user_audit(solver), estimated_gain=estimates.get(user))
            for user, solver in enumerate(solvers)
        ]
        return together(users)

    try:
        if seconds:
            _refine_for(solvers, budget, _CERTIFYING_PART * seconds)
        else:
            _refine(solvers, budget)

        for user, solver in enumerate(solvers):
            report_progress("Estimating gains, users done", user, len(solvers))
            solution = Solution(solver, seed)
            now = time.monotonic()
            users_left = len(solvers) - user
            solution.deadline = now + (end - now) / users_left
            if solution.estimate:
                estimates[user] = solution.estimate.gain
    except KeyboardInterrupt as stop:
        vars(stop)["audit"] = so_far()  # The bounds so far are valid.
        raise
    return so_far()


def most_to_gain(scenario: Scenario, policy: PublicPolicy) -> tuple[int, Interval, float]:
    """The user with the largest certain gain, that gain, and a bound on every user's.

    A quick audit of all users comes first. Only users who may still lead get a full audit.
    """
    solvers, budget = _solvers(scenario, policy)
    _refine(solvers, budget / 16)
    gains = [_user_audit(solver).gain for solver in solvers]

    users = range(len(gains))
    for user in sorted(users, key=lambda user: -gains[user].low):
        may_lead = gains[user].high >= max(gain.low for gain in gains)
        if may_lead and gains[user].width > TIGHT:
            gains[user] = solve(scenario, policy, user).audit.gain

    leader = max(users, key=lambda user: gains[user])
    return leader, gains[leader], max(gain.high for gain in gains)
