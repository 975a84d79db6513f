"""One user's bounds against one policy, tightened step by step (an anytime algorithm).

The solver starts from bounds that hold in any state, and stops as soon as they are tight. A finite
policy is solved exactly. Any other policy goes through these stages:

1. A short search from the start.
2. Against the index policy, finer and finer grids of cells, with more search after each grid.
   For two or three patient users, fitted cells replace the later grids if they win a trial.
3. More search, with the rest of the budget.

Work is counted in rough nanoseconds and never timed, so a budget gives the same bounds on any
machine.
"""

import math
from collections.abc import Generator, Iterator
from itertools import zip_longest

import numpy as np

from specshare_baselines._bounds.bellman import (
    OBEY_HIGH,
    OBEY_LOW,
    ROWS,
    Bounds,
    View,
    share_range,
    tighter,
    widths,
)
from specshare_baselines._bounds.best_first import BestFirstSearch
from specshare_baselines._bounds.cells import CellBounds
from specshare_baselines._bounds.fitted.refining import FittedBounds
from specshare_baselines._bounds.graph import GraphSolver
from specshare_baselines._bounds.problem import Problem
from specshare_baselines._bounds.promises import PromiseBounds
from specshare_baselines._markov.choices import Choices
from specshare_baselines._policies.index import IndexPolicy
from specshare_env._basics.arrays import Array

TOLERANCE = 2e-5  # The width at which a value's interval is tight enough.

# The search.
_MOST_NUMBERS = 2**26  # Over all users' searches.
_STATE_WORK = 1000  # Of a new state, at the least.
_MOST_IDLE_ROUNDS = 12
_MOST_OPENING_WORK = 2e7  # Before the first grid.
_LEAST_WORK_AFTER_GRID = 5e7

# The cells.
_CELL_PART = 0.55  # Of the budget.
_MOST_CELL_NUMBERS = 2**23
_SETUP_SWEEPS = 25.0  # Building a grid costs about as much as this many sweeps.
_WORK_BETWEEN_YIELDS = 1e8

# The fitted cells.
_LEAST_FITTED_DISCOUNT = 0.96  # Below this, the work is better spent on search.
_LEAST_FITTED_WIDTH = 1e-3
_GRIDS_BEFORE_TRIAL = {2: 5, 3: 2}  # By the number of users. Grids are cheap for two.
_TRIAL_WORK = {2: 9e5, 3: 2.5e6}  # For each slot of the horizon 1 / (1 - d).
_LEAST_TRIAL_HORIZON = 100
_WINNING_RATIO = 0.5  # Of a value's width after the trial to its width before.
_FITTED_PART = 0.7  # Of the work that is left after the trial.


def _cell_counts(users: int) -> tuple[int, ...]:
    """The cells a side of each grid, from coarse to fine."""
    if users <= 2:
        return (2**9, 2**12, 2**15, 2**18, 2**21)
    if users == 3:
        return (32, 64, 128, 256, 512, 1024)
    return (2**9, 2**11, 2**13, 2**15)


def _both(first: Bounds, second: Bounds) -> Bounds:
    return lambda states: tighter(first(states), second(states))


def _counted(steps: Iterator[float]) -> Generator[float, None, float]:
    """Pass on each step's work, and return the total."""
    total = 0.0
    for work in steps:
        total += work
        yield work
    return total


class Solver:
    """One user's bounds, which `refine` tightens. With `level`, that is the only action.

    Attributes:
        start: the bounds (4, 1) at the policy's start. They are valid at all times.
        states: all reachable states of the policy, if they are finitely many and solved exactly.
        wants_best: False to spend all further work on the value of obeying.
    """

    def __init__(self, problem: Problem, user: int, level: int | None = None) -> None:
        self.problem = problem
        self._user = user
        self.view = View(problem.scenario, problem.policy, user, level)
        self.wants_best = True
        self.states: Array | None = None

        self._search: BestFirstSearch | None = None
        self._cells: CellBounds | None = None
        self._fitted: FittedBounds | None = None
        self._has_fit_won = False
        self._grids_done = 0
        self._grid_budget = 0.0  # What is left for grids in this call of `refine`.
        # What the last grid took. A guess, until one is done.
        self._grid_work = 1e5 * problem.scenario.num_users**2

        # `_outer` holds in any state without any work. `_leaves` is the best that we
        # have for any state, and so what the search uses where it stops.
        self._outer = share_range(self.view.top)
        self._leaf_method = "the range of shares"
        self._is_exact = False
        if self.view.index and self.view.turns:
            self._use_promises(self.view.index, self.view.turns)
        self._leaves = self._outer
        self.start = self._outer(problem.start)

    def _use_promises(self, policy: IndexPolicy, turns: Choices) -> None:
        promises = PromiseBounds(policy, turns, self._user, self.view.discount)
        self._is_exact = promises.exact
        if promises.exact:
            self._outer = promises
            self._leaf_method = "promises are exact values"
        else:
            self._outer = _both(promises, self._outer)
            self._leaf_method = "promise bounds"

    @property
    def method(self) -> str:
        if self._search:
            return f"{self._search.expanded:,} exact states, then {self._leaf_method}"
        return self._leaf_method

    @property
    def width(self) -> float:
        """The width of the bounds on the gain."""
        return float(widths(self.start).sum())

    @property
    def is_tight(self) -> bool:
        return self._is_exact or bool(self._wanted_widths(self.start).max() <= TOLERANCE)

    @property
    def _wanted_rows(self) -> tuple[int, ...]:
        return ROWS if self.wants_best else (OBEY_LOW, OBEY_HIGH)

    @property
    def _can_fit(self) -> bool:
        """Whether the cells can determine the whole state, and the users are patient."""
        assert self.view.index
        is_patient = min(self.view.discount, self.view.index.discount) >= _LEAST_FITTED_DISCOUNT
        return is_patient and self.problem.scenario.num_users in _TRIAL_WORK

    def _wanted_widths(self, bounds: Array) -> Array:
        """The width of the value of obeying and, if it is wanted, of the best response."""
        return widths(bounds[list(self._wanted_rows)])

    def bounds(self) -> Bounds:
        """Bounds for any state. Greedy play on their lower bound earns at least `start`'s."""
        bounds = self._search.bounds() if self._search else self._leaves
        return self._fitted.supporting(bounds) if self._fitted else bounds

    def refine(self, budget: float) -> Iterator[float]:
        """Yield each step's work. The caller may stop at any step, and may call this again."""
        if self.is_tight:
            return
        if self.problem.graph.closed:
            self._solve_finite()
            yield 0
            return

        view = self.view
        opening = self._search_further(min(budget / 50, _MOST_OPENING_WORK))
        left = budget - (yield from _counted(opening))
        if view.index and view.turns and view.discount:
            self._grid_budget = _CELL_PART * budget
            if self._can_fit:
                grids = _GRIDS_BEFORE_TRIAL[len(view.index.target)]
                left -= yield from _counted(self._refine_grids(view.index, view.turns, grids))
                fitting = yield from self._refine_fitted(left)
                left -= fitting
                self._grid_budget -= fitting
            left -= yield from _counted(self._refine_grids(view.index, view.turns))

        more_states_gain_little = view.discount >= 0.98 and self.width > 0.1
        if more_states_gain_little:
            left /= 4
        yield from self._search_further(left)

    def _solve_finite(self) -> None:
        problem = self.problem
        faced = self.view.facing(problem.plays)
        solved = GraphSolver(problem.graph, self.view.discount).bounds(faced, self._outer)
        self.start = solved(problem.start)
        self._leaves = solved
        self._is_exact = True
        self.states = problem.graph.states

        count = self.states.shape[1]
        noun = "states" if count > 1 else "state"
        self._leaf_method = f"exact solution on {count:,} {noun}"

    def _most_states(self) -> int:
        """The number of states that fit in this user's part of the memory."""
        scenario = self.problem.scenario
        numbers_per_state = len(self.problem.start) + max(scenario.game.num_levels) + 10
        return _MOST_NUMBERS // (numbers_per_state * scenario.num_users)

    def _extra_state_work(self) -> int:
        """A new state costs more if it is large, or the others' draws are summed over."""
        extra = 0
        if not self.view.index:
            extra += 20 * len(self.problem.start) + 10 * self.problem.numbers
        if self.view.mixing:
            extra += 3 * self.view.mixing.size
        return extra

    def _search_further(self, budget: float) -> Iterator[float]:
        """Rounds of best-first search, while they help and work and memory last."""
        if not self._search:
            origin = self.problem.graph.states[:, :1]
            self._search = BestFirstSearch(self.view, origin, self._leaves)
        search = self._search
        most = self._most_states()
        extra = self._extra_state_work()

        idle_rounds = 0
        while budget > 0 and not self.is_tight:
            is_full = search.size >= most - 1
            if is_full or idle_rounds >= _MOST_IDLE_ROUNDS:
                return

            before = search.size
            affordable = before + int(budget / (_STATE_WORK + extra)) + 64
            gradual = 4 * before + 4096
            work = search.round(min(most, affordable, gradual), self.wants_best)
            work += extra * (search.size - before)
            budget -= work

            has_grown = search.size > before
            has_narrowed = np.abs(search.start - self.start).max() > 1e-12
            idle_rounds = 0 if has_grown or has_narrowed else idle_rounds + 1
            self.start = tighter(self.start, search.start)
            yield work

    def _next_count(self, users: int, budget: float) -> int | None:
        """The next grid's cells a side, if it can be expected to settle within budget."""
        counts = _cell_counts(users)
        if self._grids_done >= len(counts):
            return None

        count = counts[self._grids_done]
        last_count = counts[max(self._grids_done - 1, 0)]
        axes = 2 if users == 3 else 1
        growth = (count / last_count) ** axes
        least_work = 0.6 * growth * self._grid_work
        if least_work > budget or count * users**2 > _MOST_CELL_NUMBERS:
            return None
        return count

    def _settle(
        self, cells: CellBounds, count: int, budget: float
    ) -> Generator[float, None, tuple[float, float]]:
        """Sweep the rows in step, until all have settled or the budget is spent.

        Yields work now and then. Returns all its work, and the part not yet yielded.
        """
        rows = self._wanted_rows
        # Far below the error that the cells' size causes.
        tolerance = max(0.01 / count / (1 - self.view.discount), 1e-6)
        work = _SETUP_SWEEPS * cells.cost
        yield work
        reported = work

        sweeps = [cells.sweeps(row, tolerance) for row in rows]
        for outcomes in zip_longest(*sweeps, fillvalue="settled"):
            rows_swept = len(rows) - outcomes.count("settled")
            work += cells.cost * rows_swept
            if work - reported > _WORK_BETWEEN_YIELDS:
                self.start = tighter(self.start, cells(self.problem.start))
                yield work - reported
                reported = work
            if work > budget:
                break
        return work, work - reported

    def _use_cells(self) -> None:
        """Make the latest grid and the fitted cells the leaves of the search."""
        self._leaves = self._outer
        kinds = []
        fitted = self._fitted if self._has_fit_won else None
        for cells, kind in ((self._cells, "cells"), (fitted, "fitted cells")):
            if cells:
                self._leaves = _both(cells, self._leaves)
                kinds.append(f"{cells.size:,} {kind}")
        self._leaf_method = " and ".join(kinds)
        assert self._search
        self._search.use(self._leaves)
        self.start = tighter(self.start, self._search.start)

    def _refine_grids(
        self, policy: IndexPolicy, turns: Choices, most_grids: float = math.inf
    ) -> Iterator[float]:
        """Finer and finer grids, each followed by some search on its bounds."""
        discount = self.view.discount
        while not self.is_tight and self._grids_done < most_grids:
            count = self._next_count(len(policy.target), self._grid_budget)
            if count is None:
                return

            cells = CellBounds(policy, turns, self._user, discount, count, self._outer, self._cells)
            work, unreported = yield from self._settle(cells, count, self._grid_budget)
            self._cells = cells
            self._use_cells()
            self._grids_done += 1
            self._grid_work = work
            self._grid_budget -= work
            yield unreported

            yield from self._search_further(max(work / 8, _LEAST_WORK_AFTER_GRID))

    def _fit(self, fitted: FittedBounds, budget: float) -> Iterator[float]:
        for work in fitted.refine(budget, self._wanted_rows, TOLERANCE / 2):
            self.start = tighter(self.start, fitted(self.problem.start))
            yield work
            if self.is_tight:
                return

    def _refine_fitted(self, budget: float) -> Generator[float, None, float]:
        """Try fitted cells, and go on with them if they clearly narrow each wanted value.

        They can lose where huge penalties give the value cliffs. Returns the work to charge. A lost
        trial is free, so the grids and the search then get all that they would have had without it.
        """
        work = 0.0
        if not self._fitted:
            horizon = max(1 / (1 - self.view.discount), _LEAST_TRIAL_HORIZON)
            trial = _TRIAL_WORK[self.problem.scenario.num_users] * horizon
            before = self._wanted_widths(self.start)
            if trial > budget or before.max() < _LEAST_FITTED_WIDTH:
                return 0

            self._fitted = FittedBounds(self.view, self._outer)
            work = yield from _counted(self._fit(self._fitted, trial))
            after = self._wanted_widths(self.start)
            self._has_fit_won = bool(all(after <= np.maximum(_WINNING_RATIO * before, TOLERANCE)))
        if not self._has_fit_won:
            return 0

        work += yield from _counted(self._fit(self._fitted, _FITTED_PART * (budget - work)))
        self._use_cells()
        return work
