"""The long-run averages of a policy. Discounted figures describe only its first slots."""

import math
from dataclasses import dataclass

import numpy as np

from specshare_baselines._basics.estimates import Interval
from specshare_baselines._basics.report import Report, Reported, Table, interval, number, numbers
from specshare_baselines._markov import mishearing
from specshare_baselines._markov.chain import automaton_of, automaton_on, chain_on
from specshare_baselines._markov.graph import Graph
from specshare_baselines._markov.mishearing import Averages
from specshare_baselines._markov.occupancy import NEVER, bit_moves, limiting_occupancy
from specshare_baselines._policies.index import has_index_dynamics
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.errors import TooLargeError
from specshare_env._game.stage import StageGame

_PERMANENT_JAMMING = 0.5  # The fraction of the slots above which a policy counts as jamming.


@dataclass(frozen=True, repr=False)
class LongRun(Reported):
    """Undiscounted averages over an infinite horizon, when every user follows the policy.

    Attributes:
        efficiency: the sum of the shares.
        shares: each user's mean payoff divided by its payoff when it transmits alone.
        limit_violation_rate: the fraction of the slots in which the true load is over `it_limit`.
        jams: whether the policy ends in permanent jamming, which means that in most slots several
            users transmit at once and exceed the limit.
        simulated_slots: None if the figures are exact. Otherwise they are simulated means over this
            many slots, after a burn-in of the same length.
        efficiency_interval: for simulated figures, an interval with at least 95% confidence if the
            simulation has settled. None if the figures are exact.
        share_intervals: the same for each user's share.
        is_settled: False if the simulation was too short to reach the long run. The true figures
            may then lie outside the intervals.
    """

    efficiency: float
    shares: tuple[float, ...]
    limit_violation_rate: float
    jams: bool
    simulated_slots: int | None = None
    efficiency_interval: Interval | None = None
    share_intervals: tuple[Interval, ...] | None = None
    is_settled: bool = True

    def __report__(self) -> Report:
        intervals = self.share_intervals or [None] * len(self.shares)
        rows = [
            ("Efficiency", with_interval(self.efficiency, self.efficiency_interval)),
            ("Shares", ", ".join(map(with_interval, self.shares, intervals))),
            ("Over the limit", violations_text(self)),
        ]
        return Report(f"Long run ({method_of(self)})", [Table(rows, has_header=False)])


def with_interval(value: float, ends: Interval | None) -> str:
    """Format a figure, followed by its interval if it has one that does not round to it."""
    text, around = number(value, 3), interval(ends or (value, value), 3)
    return text if around == text else f"{text} {around}"


def violations_text(long_run: LongRun) -> str:
    rate = f"{long_run.limit_violation_rate:.1%} of slots"
    return f"{rate} (permanent jamming)" if long_run.jams else rate


def method_of(long_run: LongRun) -> str:
    if long_run.simulated_slots is None:
        return "exact"
    return "simulated" if long_run.is_settled else "simulated, not settled"


def describe_long_run(long_run: LongRun) -> str:
    """The long run in one line, for use within another report."""
    efficiency = with_interval(long_run.efficiency, long_run.efficiency_interval)
    return (
        f"efficiency {efficiency} ({method_of(long_run)}), shares {numbers(long_run.shares, 3)}, "
        f"over the limit in {violations_text(long_run)}"
    )


def summarise(found: Averages) -> LongRun:
    return LongRun(
        efficiency=float(found.shares.sum()),
        shares=tuple(found.shares.tolist()),
        limit_violation_rate=float(np.clip(found.violations, 0, 1)),
        jams=bool(found.jamming > _PERMANENT_JAMMING),
    )


def _randomised_averages(game: StageGame, policy: PublicPolicy, graph: Graph) -> Averages | None:
    try:
        chain = chain_on(game, policy, graph)
    except TooLargeError:  # It randomises over too many profiles, so it has to be simulated.
        return None
    occupancy = limiting_occupancy(bit_moves(chain.successors, chain.distress, NEVER))
    are_several = np.count_nonzero(chain.plays[:, 0] < 0.5, axis=0) > 1
    jamming = float(occupancy @ (are_several * chain.violations))
    return Averages(chain.shares @ occupancy, float(occupancy @ chain.violations), jamming)


def exact_long_run(
    game: StageGame, policy: PublicPolicy, graph: Graph, mishear: float
) -> LongRun | None:
    """The long run on the policy's closed graph, or None if there are too many joint states."""
    automaton = automaton_on(game, policy, graph)
    found = None
    if not automaton.randomises:
        found = mishearing.long_run_averages(game, automaton, mishear)
    elif not mishear or len(automaton.plays) == 1:
        found = _randomised_averages(game, policy, graph)
    return summarise(found) if found else None


def recovery_of(scenario: Scenario, policy: PublicPolicy) -> float | None:
    """`recovery_slots`, or None for a policy that randomises or has too many states."""
    automaton = automaton_of(scenario, policy)
    if automaton and not automaton.randomises:
        return mishearing.recovery_slots(scenario.game, automaton)
    # The index policy multiplies every difference between two copies by 1 / d in each slot.
    return math.inf if has_index_dynamics(policy) else None
