"""Search for the best open-loop policy, which ignores the distress signal.

An open-loop policy chooses its power level from the time step alone. The searches here are local,
so their result is a lower bound on the value of the best open-loop policy.

Against finite-state opponents, the distribution of their state is propagated forwards exactly and
the plan's costs backwards, and each time slot in turn gets its best level. Against the index
policy, simulated episodes replace that distribution.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from specshare_baselines._basics.estimates import horizon
from specshare_baselines._environments.opponents import fastest_follower
from specshare_baselines._task_environments.turns import Turns
from specshare_env._basics.arrays import Array
from specshare_env._game.slots import draw_distress

_TAIL = 0.002  # The weight of the slots after a plan's end.
_STREAM = np.random.SeedSequence(0, spawn_key=(0xC10C,))

_LONGEST_PERIOD = 32
_IMPROVED = 16  # The best periodic plans, from which the exact search starts.
_MOST_SWEEPS = 12

_LONGEST_SIMULATED_PERIOD = 6
_SCREENING_EPISODES = 48
_EPISODES = 1024
# A greedy plan ignores that its levels change the later turns. So some are tried that lean
# towards sending or towards silence, by these parts of the largest cost.
_LEANS = (-0.1, -0.03, 0, 0.03, 0.1)


class BlindPlan(NamedTuple):
    """A level for each slot, and the plan's value in shares. The last level goes on for ever."""

    levels: Array
    value: float


def _periodic(longest: int, slots: int, levels: int) -> Array:
    """(plans, slots): each constant level, and top power in `on` of every `period` slots."""
    plans = [np.full(slots, level) for level in range(levels)]
    for period in range(2, longest + 1):
        starts = range(0, period, 1 + period // 8)
        for on, start in product(range(1, period // 2 + 2), starts):
            sends = (np.arange(slots) - start) % period < on
            plans.append(np.where(sends, levels - 1, 0))
    return np.array(plans, dtype=np.uint8)


def _weights(turns: Turns) -> Array:
    """For each slot's cost. The slots after the end count as going on as the others did."""
    slots = horizon(turns.discount, _TAIL)
    return np.asarray(turns.discount ** np.arange(slots) / (1 - turns.discount**slots))


def _next_chances(turns: Turns, moves: Array, chances: Array, levels: Array) -> Array:
    """The distribution (plans, turns) of the next turn. `moves` is (2 * turns, turns)."""
    loud = chances * turns.distress.T[levels]
    return np.asarray(np.hstack([chances - loud, loud]) @ moves)


def _forwards(turns: Turns, successors: Array, plans: Array) -> tuple[Array, list[Array]]:
    """Each plan's exact regret, and each slot's distribution of the turn."""
    identity = np.eye(len(turns.costs))
    moves = identity[successors.ravel()]
    chances = np.tile(identity[int(np.ravel(turns.policy.start())[-1])], (len(plans), 1))
    regrets = np.zeros(len(plans))
    kept = []
    for weight, levels in zip(_weights(turns), plans.T, strict=True):
        if len(plans) <= _IMPROVED:
            kept.append(chances)
        regrets += weight * np.einsum("pt,pt->p", chances, turns.costs.T[levels])
        chances = _next_chances(turns, moves, chances, levels)
    return regrets, kept


def _backwards(turns: Turns, successors: Array, chances: list[Array]) -> Array:
    """From the last slot to the first, the best level given the plan's later ones."""
    after_quiet, after_distress = successors
    each = np.arange(len(chances[0]))
    later = np.zeros(chances[0].shape)  # The cost to go, by plan and turn.
    plans = np.zeros((len(each), len(chances)), dtype=np.uint8)
    for slot in reversed(range(len(chances))):
        quiet = later[:, after_quiet, None]
        loud = later[:, after_distress, None]
        costs = turns.costs + turns.discount * (quiet + turns.distress * (loud - quiet))
        plans[:, slot] = np.einsum("pt,ptl->pl", chances[slot], costs).argmin(axis=1)
        later = costs[each, :, plans[:, slot]]
    return plans


def _against_finite(turns: Turns, successors: Array) -> BlindPlan:
    plans = _periodic(_LONGEST_PERIOD, len(_weights(turns)), turns.costs.shape[1])
    regrets, _ = _forwards(turns, successors, plans)
    plans = plans[np.argsort(regrets, kind="stable")[:_IMPROVED]]
    regrets, chances = _forwards(turns, successors, plans)
    for _ in range(_MOST_SWEEPS):
        plans = _backwards(turns, successors, chances)
        before = regrets
        regrets, chances = _forwards(turns, successors, plans)
        if np.allclose(regrets, before, rtol=1e-4):
            break
    return BlindPlan(plans[regrets.argmin()], turns.best - regrets.min())


def _simulate(
    turns: Turns,
    choose: Callable[[int, Array], Array],
    plans: int,
    episodes: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The plans (plans, slots) that `choose(slot, turns now)` gave, and their mean regrets."""
    opponents = fastest_follower(turns.policy, turns.game, plans * episodes)
    regrets = np.zeros(plans)
    chosen = []
    for slot, weight in enumerate(_weights(turns)):
        now = opponents.turn.reshape(plans, episodes).astype(np.intp)
        chosen.append(choose(slot, now))
        entries = now * turns.costs.shape[1] + chosen[-1][:, None]
        regrets += weight * turns.costs.take(entries).mean(axis=1)
        opponents.advance(draw_distress(turns.distress.take(entries), rng).ravel())
    return np.column_stack(chosen), regrets


def _against_index(turns: Turns) -> BlindPlan:
    rng = np.random.default_rng(_STREAM)
    levels = turns.costs.shape[1]

    def regrets_of(plans: Array, episodes: int) -> Array:
        return _simulate(turns, lambda slot, _: plans[:, slot], len(plans), episodes, rng)[1]

    leans = turns.costs.max() * np.outer(_LEANS, np.arange(levels) > 0)

    def greedily(slot: int, now: Array) -> Array:
        counts = np.array([np.bincount(row, minlength=len(turns.costs)) for row in now])
        return np.asarray((counts @ turns.costs / _EPISODES + leans).argmin(axis=1))

    greedy, _ = _simulate(turns, greedily, len(leans), _EPISODES, rng)
    periodic = _periodic(_LONGEST_SIMULATED_PERIOD, greedy.shape[1], levels)
    best_periodic = np.argsort(regrets_of(periodic, _SCREENING_EPISODES), kind="stable")[:3]
    plans = np.vstack([greedy, periodic[best_periodic]])
    regrets = regrets_of(plans, _EPISODES)
    return BlindPlan(plans[regrets.argmin()], turns.best - regrets.min())


def best_blind_plan(turns: Turns) -> BlindPlan:
    if turns.successors is None:
        return _against_index(turns)
    return _against_finite(turns, turns.successors)
