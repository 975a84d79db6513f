"""Where a deviator loses against the best response, on a single-agent task."""

from typing import NamedTuple

import numpy as np

from specshare_baselines._markov.sketch import play_in_words
from specshare_baselines._simulation.rollout import Step
from specshare_env._game.regret import GroundTruth
from specshare_env._tasks.specs import Matchup

_ROUNDING = 1e-12


class RegretPart(NamedTuple):
    """The regret, in shares, of playing one level in one state of the opponents.

    Attributes:
        state: the active user of the index policy, or the number of a finite policy's state.
        situation: what the policy asks of all users there, in words.
        best_level: what the best response plays there.
        weight: the discounted fraction of slots in which this happened.
    """

    state: int
    situation: str
    level: int
    best_level: int
    weight: float
    regret: float


class RegretTally:
    """The discounted weight of each state and level. A regret is that weight times the cost."""

    def __init__(self, matchup: Matchup, truth: GroundTruth) -> None:
        self._matchup = matchup
        self._truth = truth
        states, _ = truth.costs.shape
        self._weights = np.zeros(truth.costs.size)
        self._asked = np.zeros((states, matchup.scenario.num_users), dtype=np.intp)

    def add(self, step: Step, weight: float) -> None:
        turns = step.states[-1].astype(np.intp)
        entries = turns * self._matchup.num_levels + step.levels[self._matchup.user]
        self._weights += weight * np.bincount(entries, minlength=len(self._weights)) / len(entries)
        self._asked[turns] = step.prescribed.T

    def parts(self) -> tuple[RegretPart, ...]:
        """Largest first."""
        costs = self._truth.costs
        scenario = self._matchup.scenario
        # The weights sum to 1, and the costs are discounted without that scaling.
        regrets = self._weights * costs.ravel() / (1 - scenario.discount)
        parts = []
        for entry in np.argsort(-regrets, kind="stable").tolist():
            if regrets[entry] > _ROUNDING:
                state, level = divmod(entry, self._matchup.num_levels)
                part = RegretPart(
                    state=state,
                    situation=play_in_words(scenario.game, self._asked[state]),
                    level=level,
                    best_level=int(costs[state].argmin()),
                    weight=float(self._weights[entry]),
                    regret=float(regrets[entry]),
                )
                parts.append(part)
        return tuple(parts)
