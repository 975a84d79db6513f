"""One user's bounds against one policy, tightened step by step (an anytime algorithm).

It starts from bounds that hold in any state, and stops as soon as they are tight. A finite policy
is solved exactly. For any other, finer cells take turns with a deeper search from the start. Work
is counted, in rough nanoseconds, and never timed, so a budget gives the same bounds on any machine.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, zip_longest

import numpy as np

from specshare_baselines._audit.bellman import Bounds, Choices, View, share_range, tighter
from specshare_baselines._audit.best_first import BestFirstSearch
from specshare_baselines._audit.cells import CellBounds
from specshare_baselines._audit.graph import MAX_STATES, Graph
from specshare_baselines._audit.promises import PromiseBounds
from specshare_baselines._basics.exact import repeated
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import IndexPolicy, has_index_dynamics
from specshare_env import PublicPolicy, Scenario
from specshare_env.internal import Array, check_memory

TOLERANCE = 2e-5  # The width at which a value's interval is tight enough.
_INDEX_STATES = 2**11  # The index policy is rarely finite.
# Cells a side, for two users, three, and more.
_CELL_COUNTS = (
    (2**9, 2**12, 2**15, 2**18, 2**21),
    (32, 64, 128, 256, 512, 1024),
    (2**9, 2**11, 2**13, 2**15),
)
_CELL_PART, _MOST_CELL_NUMBERS = 0.55, 2**23
_MOST_NUMBERS = 2**26  # Over all users' searches.


class Problem:
    """What all users' solutions share."""

    def __init__(self, scenario: Scenario, policy: PublicPolicy) -> None:
        self.scenario, self.policy = scenario, policy
        users = scenario.num_users
        self.budget = 4e9 if users <= 2 else min(2e9, 8e9 / users)  # For each user.
        self.start = repeated(policy.start(), 1)
        self.numbers = 3 * np.size(policy.play(self.start)) + 4 * max(scenario.game.num_levels)

    @cached_property
    def graph(self) -> Graph:
        most = _INDEX_STATES if has_index_dynamics(self.policy) else MAX_STATES
        return Graph(self.policy, self.scenario.discount, most)

    @cached_property
    def plays(self) -> Array:
        states = self.graph.states
        size = 16.0 * self.numbers * states.shape[1]
        check_memory(size, "The audit", "Use fewer states or levels.")
        return checked_play(self.policy, states, self.scenario.game)


class Solver:
    """`start` always holds valid bounds (4, 1) at the policy's start.

    Attributes:
        states: all that the policy reaches, if they are finitely many and solved exactly.
        wants_best: False to spend all further work on the value of obeying.
    """

    def __init__(self, problem: Problem, user: int, level: int | None = None) -> None:
        self._problem, self._user, self.wants_best = problem, user, True
        self.view = view = View(problem.scenario, problem.policy, user, level)
        self._outer, self._words = share_range(view.top), "the range of shares"
        self._search: BestFirstSearch | None = None
        self._cells: CellBounds | None = None
        self._level, self._is_exact = 0, False
        self._level_work = 1e5 * problem.scenario.num_users**2  # A guess, until a grid is done.
        self.states: Array | None = None
        if view.index and view.turns:
            promises = PromiseBounds(view.index, view.turns, user, view.discount)
            self._is_exact = promises.exact
            self._outer = promises if promises.exact else _both(promises, self._outer)
            self._words = "promises are exact values" if promises.exact else "promise bounds"
        self._leaves = self._outer
        self.start = self._outer(problem.start)

    @property
    def method(self) -> str:
        if self._search:
            return f"{self._search.expanded:,} exact states, then {self._words}"
        return self._words

    @property
    def width(self) -> float:
        """Of the gain."""
        return float((self.start[1::2] - self.start[::2]).sum())

    @property
    def is_tight(self) -> bool:
        widths = (self.start[1::2] - self.start[::2])[: 1 + self.wants_best]
        return self._is_exact or bool(widths.max() <= TOLERANCE)

    def bounds(self) -> Bounds:
        """For any state."""
        return self._search.bounds() if self._search else self._leaves

    def _solve_finite(self) -> None:
        graph = self._problem.graph
        solved = graph.bounds(self.view.facing(self._problem.plays), self._outer)
        count = graph.states.shape[1]
        self._leaves, self.start, self._is_exact = solved, solved(self._problem.start), True
        self.states = graph.states
        self._words = f"exact solution on {count:,} state{'s' * (count > 1)}"

    def _expand(self, budget: float) -> Iterator[float]:
        problem, scenario = self._problem, self._problem.scenario
        if not self._search:
            start = problem.graph.states[:, :1]
            self._search = BestFirstSearch(self.view, start, self._leaves)
        numbers = len(problem.start) + max(scenario.game.num_levels) + 10
        most = _MOST_NUMBERS // (numbers * scenario.num_users)
        # A new state costs more where it is large, or where the others' draws are summed over.
        extra = 0 if self.view.index else 20 * len(problem.start) + 10 * problem.numbers
        extra += 3 * self.view.mixing.size if self.view.mixing else 0
        idle = 0
        while budget > 0 and not self.is_tight and idle < 12 and self._search.size < most - 1:
            before = self._search.size
            room = before + int(budget / (1000 + extra)) + 64
            work = self._search.round(min(most, room, 4 * before + 4096), self.wants_best)
            work += extra * (self._search.size - before)
            narrowed = np.abs(self._search.start - self.start).max() > 1e-12
            idle = 0 if self._search.size > before or narrowed else idle + 1
            self.start, budget = tighter(self.start, self._search.start), budget - work
            yield work

    def _sweep(self, policy: IndexPolicy, turns: Choices, budget: float) -> Iterator[float]:
        """Finer and finer cells, while the next grid can be expected to settle within budget."""
        discount, users = self._problem.scenario.discount, len(policy.target)
        counts = _CELL_COUNTS[min(max(users, 2), 4) - 2]
        while self._level < len(counts) and not self.is_tight:
            count = counts[self._level]
            growth = (count / counts[max(self._level - 1, 0)]) ** (2 if users == 3 else 1)
            if 0.6 * growth * self._level_work > budget or count * users**2 > _MOST_CELL_NUMBERS:
                return
            cells = CellBounds(policy, turns, self._user, discount, count, self._outer, self._cells)
            rows = range(4 if self.wants_best else 2)
            tolerance = max(0.01 / count / (1 - discount), 1e-6)  # Far under what cells lose.
            work = reported = 25.0 * cells.cost
            yield work
            sweeps = [cells.sweeps(row, tolerance) for row in rows]
            for done in zip_longest(*sweeps, fillvalue=False):
                work += cells.cost * done.count(None)
                if work - reported > 1e8:
                    self.start = tighter(self.start, cells(self._problem.start))
                    yield work - reported
                    reported = work
                if work > budget:
                    break
            self._cells, self._leaves = cells, _both(cells, self._outer)
            self._words = f"{cells.size:,} cells"
            self._level, self._level_work, budget = self._level + 1, work, budget - work
            assert self._search
            self._search.use(self._leaves)
            self.start = tighter(self.start, self._search.start)
            yield work - reported
            yield from self._expand(max(work / 8, 5e7))

    def refine(self, budget: float) -> Iterator[float]:
        """Yields the work of each step. It may be dropped at any time, or called again for more."""
        if self.is_tight:
            return
        if self._problem.graph.closed:
            self._solve_finite()
            yield 0
            return
        policy, turns, left = self.view.index, self.view.turns, budget
        steps = [self._expand(min(budget / 50, 2e7))]
        if policy and turns and self.view.discount:
            steps.append(self._sweep(policy, turns, _CELL_PART * budget))
        for work in chain(*steps):
            left -= work
            yield work
        is_hopeless = self.view.discount >= 0.98 and self.width > 0.1  # More states gain little.
        yield from self._expand(left / 4 if is_hopeless else left)


def _both(first: Bounds, second: Bounds) -> Bounds:
    return lambda states: tighter(first(states), second(states))
