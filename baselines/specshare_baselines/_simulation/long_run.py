"""The long run of any policy or team: exact where possible, and otherwise simulated.

A simulation can miss a rare event that changes play for ever, such as one false alarm under a grim
trigger. So a second simulation starts with a short stretch in which rare events are common. If the
long run has been reached, that start no longer matters, and the two simulations agree.
"""

import warnings
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from specshare_baselines._agents.teams.players import Players
from specshare_baselines._basics.estimates import Interval, margin_of_error
from specshare_baselines._basics.lazy import Deferred
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._markov.chain import list_states
from specshare_baselines._markov.long_run import LongRun, exact_long_run, summarise
from specshare_baselines._markov.mishearing import Averages, is_jamming
from specshare_baselines._markov.occupancy import NEVER
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.index import IndexPolicy
from specshare_baselines._simulation.rollout import Step, rollout
from specshare_env import PublicPolicy, Scenario, SpecShareWarning
from specshare_env._basics.arrays import Array
from specshare_env._game.slots import heard_bits
from specshare_env._game.stage import StageGame

# A simulation skips as many slots as it then measures.
_EPISODES = 64
_FEWEST_SLOTS = 500
_MOST_SLOTS = 10_000
_MISHEARD_BITS = 5  # In an episode, before it is measured.

# The second simulation, which is half as long.
_STRESSED_SLOTS = range(20, 80)
_STRESSED_MISHEAR = 0.05

# Two figures differ if they are further apart than this, plus twice their margin of error.
_NEGLIGIBLE = 0.02

# The rows of the figures, which follow one row for each user's share.
_EFFICIENCY, _VIOLATIONS, _JAMMING = -3, -2, -1


class _Measured(NamedTuple):
    """The figures of one simulation.

    Attributes:
        halves: (2, figures, episodes), the means over each half of the measured slots.
        means: (figures,), over all measured slots and episodes.
        margins: (figures,), the margins of error of the means.
    """

    halves: Array
    means: Array
    margins: Array


def _margins(samples: Array) -> Array:
    return np.array([margin_of_error(row) for row in samples])


def _measure(game: StageGame, steps: Iterator[Step], slots: int) -> _Measured:
    """Skip `slots` slots, and average over as many."""
    servers = game._channel.servers
    halves = np.zeros((2, game.num_users + 3, _EPISODES))
    by_slot = np.zeros((slots, game.num_users + 3))
    for slot, step in enumerate(islice(steps, slots, 2 * slots)):
        report_progress("Simulating the long run", slot + 1, slots)
        shares = step.payoffs / game.max_payoffs[:, None]
        is_broken = servers.are_broken(step.load)
        jamming = is_jamming(step.levels, is_broken)
        figures = np.vstack([shares, shares.sum(axis=0), is_broken, jamming])
        halves[2 * slot // slots] += figures
        by_slot[slot] = figures.sum(axis=1)

    # All episodes of a periodic policy end at the same point of a cycle, so they share an error.
    # The running mean shows its size.
    running = by_slot.cumsum(axis=0) / np.arange(1, slots + 1)[:, None] / _EPISODES
    shared_error = np.abs(running[3 * slots // 4 :] - running[-1]).max(axis=0)
    margins = _margins(halves.sum(axis=0) / slots) + shared_error
    return _Measured(halves / (slots / 2), running[-1], margins)


def _stressed(mishear: float, rng: np.random.Generator) -> Callable[[Step], Array]:
    """The bits that users hear, where for a while every possible bit and mishearing is common."""
    slots = count()

    def hear(step: Step) -> Array:
        distress, rate = step.distress, mishear
        if next(slots) in _STRESSED_SLOTS:
            is_uncertain = np.abs(step.distress_probability - 0.5) <= 0.5 - NEVER
            distress = np.where(is_uncertain, rng.random(_EPISODES) < 0.5, distress)
            rate = max(mishear, _STRESSED_MISHEAR) if mishear >= NEVER else mishear
        return heard_bits(distress, rng.random(step.levels.shape), rate) if mishear else distress

    return hear


def _agree(differences: Array, margins: Array) -> bool:
    return bool((np.abs(differences) <= _NEGLIGIBLE + 2 * margins).all())


def _has_settled(plain: _Measured, stressed: _Measured) -> bool:
    """Whether the figures have stopped drifting, and do not depend on rare events at the start."""
    drifts = plain.halves[1] - plain.halves[0]
    is_steady = _agree(drifts.mean(axis=1), _margins(drifts))
    margins = np.hypot(*(_margins(run.halves.mean(axis=0)) for run in (plain, stressed)))
    return is_steady and _agree(stressed.means - plain.means, margins)


def _simulated(
    scenario: Scenario, players: Players, mishear: float, rng: np.random.Generator
) -> LongRun:
    game = scenario.game
    to_mishear = _MISHEARD_BITS / (scenario.num_users * mishear) if mishear else 0
    slots = int(np.clip(max(to_mishear, 5 / (1 - scenario.discount)), _FEWEST_SLOTS, _MOST_SLOTS))
    play = partial(rollout, game, players, _EPISODES, rng, mishear=mishear)
    plain = _measure(game, play(), slots)
    stressed = _measure(game, play(hear=_stressed(mishear, rng)), slots // 2)

    lows = np.minimum(plain.means - plain.margins, stressed.means - stressed.margins)
    highs = np.maximum(plain.means + plain.margins, stressed.means + stressed.margins)
    intervals = list(map(Interval, lows.clip(0).tolist(), highs.tolist()))
    means = plain.means
    return replace(
        summarise(Averages(means[:_EFFICIENCY], means[_VIOLATIONS], means[_JAMMING])),
        simulated_slots=slots,
        efficiency_interval=intervals[_EFFICIENCY],
        share_intervals=tuple(intervals[:_EFFICIENCY]),
        is_settled=_has_settled(plain, stressed),
    )


def measure_long_run(
    scenario: Scenario, players: Players, mishear: float, rng: np.random.Generator
) -> LongRun:
    """Compute the long run without a warning, for a caller that reports `is_settled` itself."""
    if not isinstance(players, PublicPolicy) or not (graph := list_states(players)):
        return _simulated(scenario, players, mishear, rng)
    if graph.closed and (exact := exact_long_run(scenario.game, players, graph, mishear)):
        return exact

    found = _simulated(scenario, players, mishear, rng)
    reaches_every_state = graph.depth <= (found.simulated_slots or 0)
    return found if reaches_every_state else replace(found, is_settled=False)


def _checked(found: LongRun) -> LongRun:
    """Return the long run, with a warning if it has not settled."""
    if not found.is_settled:
        warnings.warn(
            f"The simulated long run has not settled after {2 * (found.simulated_slots or 0):,} "
            "slots: play is still changing, or a rare event can change it for ever. The true "
            f"long-run efficiency may be far from the simulated {found.efficiency:.3f}. The long "
            "run of a small FinitePolicy is exact, and extract() finds one for a team.",
            SpecShareWarning,
            stacklevel=2,
        )
    return found


def long_run_of(
    scenario: Scenario, players: Players, mishear: float, rng: np.random.Generator
) -> LongRun:
    """Compute the long run now, and warn if it has not settled."""
    return _checked(measure_long_run(scenario, players, mishear, rng))


def deferred_long_run(
    scenario: Scenario, players: Players, mishear: float, rng: np.random.Generator
) -> Deferred[LongRun]:
    """The long run for a `Lazy` field. It draws from a copy of `rng`.

    Only immutable policies can wait. Agents and a user's own policy classes may have changed by
    the time that the field is read, so they are played now, and only the warning waits.
    """
    arguments = scenario, players, mishear, deepcopy(rng)
    if type(players) in (FinitePolicy, IndexPolicy):
        return Deferred(partial(long_run_of, *arguments))
    return Deferred(partial(_checked, measure_long_run(*arguments)))
