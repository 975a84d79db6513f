"""Both bounds on one user's gain, and the work that goes into the lower one."""

import math
import time
from collections.abc import Iterator

import numpy as np

from specshare_baselines._basics.estimates import Interval
from specshare_baselines._bounds.auditor import UserAudit, verdict_of
from specshare_baselines._bounds.mishearing.process import Controller, Process
from specshare_baselines._bounds.mishearing.search import Search
from specshare_baselines._bounds.solver import TOLERANCE
from specshare_baselines._markov.mishearing import Automaton
from specshare_baselines._theory.equations import NO_GAIN
from specshare_env import Scenario

_METHOD = (
    "the upper bound is that of a deviator who is told the other users' states, and the lower "
    "bound is the exact gain of the best deviating automaton found"
)
_SEARCH_STREAM = 0x3157
_ROUNDS = (12, 24, 48, 72, 96)  # The number of beliefs in each round of the default search.
_BELIEFS_A_ROUND = 32  # Added in each further round, if there is time.
_MOST_BELIEFS = 1024
# Limits on beliefs * levels * joint states, by default and with a time limit.
_DEFAULT_NUMBERS = 2**18
_MOST_NUMBERS = 2**22


class Certificate:
    """Bounds on one user's values. They are valid from the start, and `search` narrows them."""

    def __init__(self, scenario: Scenario, automaton: Automaton, user: int, mishear: float) -> None:
        self._user = user
        self._process = process = Process(scenario, automaton, user, mishear)
        self._obey = process.value_of(process.obeying).at_start
        informed, self._informed_levels = process.informed()
        self._best = Interval(self._obey.low, informed.at_start.high)

    def _base(self) -> Controller:
        """Obeying, and the best response of a user who assumes that all hear what it hears.

        The second is the ordinary best response when nobody mishears.
        """
        obeying = self._process.obeying
        one_hot = np.eye(obeying.chances.shape[1])
        chances = one_hot[self._informed_levels[self._process.agreed]]
        if np.array_equal(chances, obeying.chances):
            return obeying
        return obeying.joined(Controller(chances, obeying.successors + len(chances)))

    def _rounds(self, deadline: float) -> Iterator[int]:
        """The number of beliefs in each round. Large problems get fewer."""
        numbers_a_belief = self._process.shares.size
        affordable = max(_DEFAULT_NUMBERS // numbers_a_belief, 2)
        yield from sorted({min(beliefs, affordable) for beliefs in _ROUNDS})
        if deadline < math.inf:
            first = min(_ROUNDS[-1], affordable)
            most = min(_MOST_NUMBERS // numbers_a_belief, _MOST_BELIEFS)
            yield from range(first, most + 1, min(first, _BELIEFS_A_ROUND))

    def _raise_to(self, controller: Controller) -> None:
        """Raise the lower bound to the exact value of this deviating automaton."""
        value = self._process.value_of(controller).at_start
        self._best = self._best._replace(low=max(self._best.low, value.low))

    def search(self, seed: int, deadline: float = math.inf) -> None:
        """Look for a good deviation: a fixed amount of work, or until the monotonic `deadline`."""
        if self._best.width <= NO_GAIN:
            return
        stream = np.random.SeedSequence(seed, spawn_key=(_SEARCH_STREAM, self._user))
        search = Search(self._process, self._base(), np.random.default_rng(stream))
        for beliefs in self._rounds(deadline):
            if self._best.high - search.best_value <= TOLERANCE or time.monotonic() > deadline:
                break
            search.improve(beliefs)
        self._raise_to(search.best)

    def audit(self) -> UserAudit:
        obey, best = self._obey, self._best
        gain = Interval(max(best.low - obey.high, 0.0), max(best.high - obey.low, 0.0))
        return UserAudit(obey, best, gain, verdict_of(*gain), _METHOD)
