"""What a policy comes to in the long run, where the discounted figures describe only its start."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from specshare_baselines._agents.teams.team import Team
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._markov import mishearing
from specshare_baselines._markov import occupancy as markov
from specshare_baselines._markov.chain import Chain, chain_of
from specshare_baselines._markov.mishearing import Automaton, Averages
from specshare_baselines._named_policies import Players
from specshare_baselines._policies.index import has_index_dynamics
from specshare_baselines._simulation.rollout import rollout
from specshare_env import Scenario
from specshare_env._basics.errors import TooLargeError
from specshare_env._game.stage import channel_of

_MOST_STATES = 4096
# A simulation skips as many slots as it then measures.
_EPISODES = 64
_FEWEST_SLOTS = 500
_MOST_SLOTS = 10_000
_MISHEARD_BITS = 5  # In an episode, before it is measured.
_FOR_GOOD = 0.5


@dataclass(frozen=True)
class LongRun:
    """Plain averages over the slots, as time goes on without end and everyone obeys.

    Attributes:
        efficiency: the sum of the shares.
        limit_violation_rate: the part of the slots in which the true load is over `it_limit`.
        jams: whether it ends in jamming for good: several users then send at once, over the
            limit, in most slots.
        simulated_slots: None where the figures are exact. Otherwise they are the means over this
            many slots, which follow as many that are skipped, and so miss what happens later.
    """

    efficiency: float
    shares: tuple[float, ...]
    limit_violation_rate: float
    jams: bool
    simulated_slots: int | None = None

    def __str__(self) -> str:
        shares = ", ".join(f"{share:.3f}" for share in self.shares)
        method = "exact" if self.simulated_slots is None else "simulated"
        words = (
            f"efficiency {self.efficiency:.3f} from the shares {shares}, and over the limit in "
            f"{self.limit_violation_rate:.1%} of slots ({method})"
        )
        return f"{words}. It ends in jamming for good" if self.jams else words


def _chain(scenario: Scenario, players: Players) -> Chain | None:
    if isinstance(players, Team):
        return None
    # The index policy has few states only where nobody is ever fined.
    if has_index_dynamics(players) and players.fines.any():
        return None
    try:
        return chain_of(scenario, players, _MOST_STATES)
    except TooLargeError:  # It randomises over too many profiles, so it is simulated.
        return None


def _automaton(chain: Chain) -> Automaton:
    return Automaton(chain.plays.T, chain.successors.T)


def _exact(scenario: Scenario, chain: Chain, mishear: float) -> Averages | None:
    if chain.plays.ndim == 2:
        return mishearing.long_run_averages(scenario.game, _automaton(chain), mishear)
    if mishear and len(chain.distress) > 1:
        return None

    chances = np.array([1 - chain.distress, chain.distress])
    occupancy = markov.limiting_occupancy(markov.moves_of(chain.successors, chances))
    are_several = np.count_nonzero(chain.plays[:, 0] < 0.5, axis=0) > 1
    jamming = float(occupancy @ (are_several * chain.violations))
    return Averages(chain.shares @ occupancy, float(occupancy @ chain.violations), jamming)


def _simulated(
    scenario: Scenario, players: Players, mishear: float, slots: int, rng: np.random.Generator
) -> Averages:
    game = scenario.game
    payoffs = np.zeros(game.num_users)
    violations = 0
    jamming = 0
    steps = rollout(game, players, _EPISODES, rng, mishear=mishear)
    for slot, step in enumerate(islice(steps, slots, 2 * slots)):
        report_progress("Simulating the long run", slot + 1, slots)
        payoffs += step.payoffs.sum(axis=1)
        is_broken = channel_of(game).servers.are_broken(step.load)
        violations += int(is_broken.sum())
        jamming += int(mishearing.is_jamming(step.levels, is_broken).sum())
    played = slots * _EPISODES
    return Averages(payoffs / game.max_payoffs / played, violations / played, jamming / played)


def long_run_of(
    scenario: Scenario, players: Players, mishear: float, rng: np.random.Generator
) -> LongRun:
    """Exact for a finite policy, unless its copies have too many states together."""
    chain = _chain(scenario, players)
    found = _exact(scenario, chain, mishear) if chain else None
    slots = None
    if found is None:
        to_mishear = _MISHEARD_BITS / (scenario.num_users * mishear) if mishear else 0
        slots = int(
            np.clip(max(to_mishear, 5 / (1 - scenario.discount)), _FEWEST_SLOTS, _MOST_SLOTS)
        )
        found = _simulated(scenario, players, mishear, slots, rng)

    return LongRun(
        efficiency=float(found.shares.sum()),
        shares=tuple(found.shares.tolist()),
        limit_violation_rate=float(np.clip(found.violations, 0, 1)),
        jams=bool(found.jamming > _FOR_GOOD),
        simulated_slots=slots,
    )


def recovery_of(scenario: Scenario, players: Players) -> float | None:
    """`recovery_slots`, or None for a policy that randomises or has too many states."""
    chain = _chain(scenario, players)
    if chain and chain.plays.ndim == 2:
        return mishearing.recovery_slots(scenario.game, _automaton(chain))
    # The index policy stretches every difference between two copies by 1 / d in each slot.
    return math.inf if not isinstance(players, Team) and has_index_dynamics(players) else None
