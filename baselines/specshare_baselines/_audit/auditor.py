"""Certified values: what each user gets by obeying a public policy, and by best responding."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from specshare_baselines._audit.cells import CellBounds
from specshare_baselines._audit.graph import MAX_STATES, Graph
from specshare_baselines._audit.promises import PromiseBounds
from specshare_baselines._audit.stage import (
    BEST_HIGH,
    BEST_LOW,
    OBEY_HIGH,
    OBEY_LOW,
    Bounds,
    Stage,
    share_range,
    stage_of,
    tighter,
)
from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.progress import report
from specshare_baselines._policies.index import IndexPolicy, has_index_dynamics
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import PublicPolicy, Scenario, load_scenario
from specshare_env.internal import Array, ScenarioLike, check_memory, checked_play, repeated

# The width at which a value's interval is tight enough, and the grids that are tried for it.
_TOLERANCE = 2e-5
_CELL_COUNTS = (2**12, 2**15, 2**18)
_STATES_BEFORE_CELLS = 2**13


@dataclass(frozen=True)
class UserAudit:
    """One user's shares from the start, each as an interval that contains the truth.

    `deviation_proof` is None where the bounds cannot tell. For a finite-state policy it covers
    every reachable state, so it can be False while the gain from the start is 0.
    """

    obey: Interval
    best: Interval
    gain: Interval
    deviation_proof: bool | None
    method: str


@dataclass(frozen=True)
class Audit:
    """Each user's audit, and NashConv: the sum of their gains."""

    users: tuple[UserAudit, ...]
    nash_conv: Interval
    deviation_proof: bool | None


class Solution(NamedTuple):
    bounds: Bounds
    audit: UserAudit
    finite: bool


class Auditor:
    """Solves each user's problem against one policy, with the method that suits the policy."""

    def __init__(self, scenario: Scenario, policy: PublicPolicy) -> None:
        self._scenario, self._policy = scenario, policy
        self._index = cast(IndexPolicy, policy) if has_index_dynamics(policy) else None
        self._start = repeated(policy.start(), 1)

    @cached_property
    def _graph(self) -> Graph:
        cells = self._index is not None and self._scenario.num_users == 2
        most = _STATES_BEFORE_CELLS if cells else MAX_STATES
        return Graph(self._policy, self._scenario.discount, most)

    @cached_property
    def _plays(self) -> Array:
        states = self._graph.states[:, : self._graph.expanded]
        game = self._scenario.game
        numbers = 3 * np.size(self._policy.play(self._start)) + 8 * max(game.num_levels)
        check_memory(8.0 * numbers * states.shape[1], "The audit", "Use fewer states or levels.")
        return checked_play(self._policy, states, game)

    def solve(self, user: int) -> Solution:
        game, discount = self._scenario.game, self._scenario.discount
        report("Auditing users", user, game.num_users)
        outer: Bounds
        if self._index:
            turns = stage_of(game, self._index.profiles, user)
            promises = PromiseBounds(self._index, turns, user, discount)
            if promises.exact:
                return self._solution(promises, "promises are exact values")
            outer, leaves = promises, "promise bounds"
            if self._is_tight(promises):
                return self._solution(promises, leaves)
        else:
            outer, leaves = share_range(game, user), "the range of shares"
        graph, stage = self._graph, stage_of(game, self._plays, user)
        bounds = graph.bounds(stage, outer)
        if graph.closed:
            method = f"exact solution on {graph.expanded:,} state{'s' * (graph.expanded > 1)}"
            return self._solution(bounds, method, graph.states)
        if self._index and game.num_users == 2 and not self._is_tight(bounds):
            bounds, leaves = self._refine(self._index, turns, stage, outer)
        return self._solution(bounds, f"{graph.expanded:,} exact states, then {leaves}")

    def _refine(
        self, policy: IndexPolicy, turns: Stage, stage: Stage, promises: Bounds
    ) -> tuple[Bounds, str]:
        cells = promises
        for count in _CELL_COUNTS:
            cells = CellBounds(policy, turns, self._scenario.discount, cells, count, _TOLERANCE)
            bounds = self._graph.bounds(stage, _both(cells, promises))
            if self._is_tight(bounds):
                break
        return bounds, f"{count:,} cells"

    def _is_tight(self, bounds: Bounds) -> bool:
        start = bounds(self._start)
        return bool((start[1::2] - start[::2]).max() <= _TOLERANCE)

    def _solution(self, bounds: Bounds, method: str, states: Array | None = None) -> Solution:
        values = bounds(self._start if states is None else states)
        least = np.maximum(values[BEST_LOW] - values[OBEY_HIGH], 0)
        most = np.maximum(values[BEST_HIGH] - values[OBEY_LOW], 0)
        proof = None
        if most.max() <= NO_GAIN or least.max() > NO_GAIN:
            proof = bool(most.max() <= NO_GAIN)
        obey_low, obey_high, best_low, best_high = values[:, 0].tolist()
        return Solution(
            bounds,
            UserAudit(
                obey=Interval(obey_low, min(obey_high, best_high)),
                best=Interval(max(obey_low, best_low), best_high),
                gain=Interval(float(least[0]), float(most[0])),
                deviation_proof=proof,
                method=method,
            ),
            finite=states is not None,
        )


def _both(first: Bounds, second: Bounds) -> Bounds:
    return lambda states: tighter(first(states), second(states))


def audit(scenario: ScenarioLike, policy: PolicyLike = "index") -> Audit:
    """Certify a public policy in the true game, from the policy's own dynamics.

    >>> round(audit("overshoot").users[1].gain.middle, 4)
    0.0733
    >>> audit("five-users").nash_conv
    Interval(low=0.0, high=0.0)
    """
    scenario = load_scenario(scenario)
    auditor = Auditor(scenario, make_policy(policy, scenario))
    users = tuple(auditor.solve(user).audit for user in range(scenario.num_users))
    verdicts = {user.deviation_proof for user in users}
    return Audit(
        users=users,
        nash_conv=Interval(*map(sum, zip(*(user.gain for user in users), strict=True))),
        deviation_proof=False if False in verdicts else None if None in verdicts else True,
    )
