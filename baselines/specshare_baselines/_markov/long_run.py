"""What a policy comes to in the long run, where the discounted figures describe only its start."""

import math
from dataclasses import dataclass

import numpy as np

from specshare_baselines._markov import mishearing
from specshare_baselines._markov.chain import Chain, chain_of
from specshare_baselines._markov.mishearing import Automaton, Averages
from specshare_baselines._markov.occupancy import NEVER, bit_moves, limiting_occupancy
from specshare_baselines._policies.index import has_index_dynamics
from specshare_env import PublicPolicy, Scenario
from specshare_env._basics.errors import TooLargeError

_MOST_STATES = 4096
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


def summarise(found: Averages, simulated_slots: int | None = None) -> LongRun:
    return LongRun(
        efficiency=float(found.shares.sum()),
        shares=tuple(found.shares.tolist()),
        limit_violation_rate=float(np.clip(found.violations, 0, 1)),
        jams=bool(found.jamming > _FOR_GOOD),
        simulated_slots=simulated_slots,
    )


def _chain(scenario: Scenario, policy: PublicPolicy) -> Chain | None:
    # The index policy has few states only where nobody is ever fined.
    if has_index_dynamics(policy) and policy.fines.any():
        return None
    try:
        return chain_of(scenario, policy, _MOST_STATES)
    except TooLargeError:  # It randomises over too many profiles, so it is simulated.
        return None


def _automaton(chain: Chain) -> Automaton:
    return Automaton(chain.plays.T, chain.successors.T)


def _exact(scenario: Scenario, chain: Chain, mishear: float) -> Averages | None:
    if chain.plays.ndim == 2:
        return mishearing.long_run_averages(scenario.game, _automaton(chain), mishear)
    if mishear and len(chain.distress) > 1:
        return None

    occupancy = limiting_occupancy(bit_moves(chain.successors, chain.distress, NEVER))
    are_several = np.count_nonzero(chain.plays[:, 0] < 0.5, axis=0) > 1
    jamming = float(occupancy @ (are_several * chain.violations))
    return Averages(chain.shares @ occupancy, float(occupancy @ chain.violations), jamming)


def exact_long_run(scenario: Scenario, policy: PublicPolicy, mishear: float) -> LongRun | None:
    """None unless the policy is finite, and its copies have few enough states together."""
    chain = _chain(scenario, policy)
    found = _exact(scenario, chain, mishear) if chain else None
    return summarise(found) if found else None


def recovery_of(scenario: Scenario, policy: PublicPolicy) -> float | None:
    """`recovery_slots`, or None for a policy that randomises or has too many states."""
    chain = _chain(scenario, policy)
    if chain and chain.plays.ndim == 2:
        return mishearing.recovery_slots(scenario.game, _automaton(chain))
    # The index policy stretches every difference between two copies by 1 / d in each slot.
    return math.inf if has_index_dynamics(policy) else None
