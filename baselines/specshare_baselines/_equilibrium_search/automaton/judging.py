"""Exact values for a batch of automata, and how far each is from being acceptable."""

from typing import NamedTuple

import numpy as np

from specshare_baselines._equilibrium_search.automaton.menu import Menu
from specshare_baselines._markov.values import one_slot_values, value_system
from specshare_baselines._theory.equations import TOLERANCE
from specshare_baselines._theory.welfare import Welfare
from specshare_env import Scenario
from specshare_env._basics.arrays import Array

MAX_VIOLATION_RATE = 0.1
_PENALTY = 3
_ROUNDING = 1e-11  # A gain under this is none. It is far under what the audit calls none.


class Automata(NamedTuple):
    """A batch with one number of states. Each starts in state 0.

    Attributes:
        plays: (batch, states), numbers on the menu.
        successors: (batch, states, 2), the next state after quiet and after distress.
    """

    plays: Array
    successors: Array

    def pick(self, rows: Array | slice | list[int]) -> "Automata":
        return Automata(self.plays[rows].copy(), self.successors[rows].copy())

    def reached(self) -> Array:
        """(batch, states): whether some bits lead there from the start."""
        batch, states = self.plays.shape
        leads_to = np.tile(np.eye(states, dtype=np.float32), (batch, 1, 1))
        np.put_along_axis(leads_to, self.successors, 1, axis=2)
        for _ in range((states - 1).bit_length()):  # Each squaring doubles the paths' length.
            leads_to = np.minimum(leads_to @ leads_to, 1)
        return np.asarray(leads_to[:, 0] > 0)


class Verdicts(NamedTuple):
    """One entry for each automaton.

    Attributes:
        welfare: on a scale where halving the shares of the best turns costs 0.5.
        violation_rate: the discounted fraction of the slots over the limit.
        shortfall: what the users lack of their `min_share`, plus the violations over the bound.
        gain: the most that a user gains by a one-slot deviation in any state, over 1 - d. No
            strategy gains more.
        reached: (batch, states).
        guidance: what annealing takes off the welfare besides, to give it a slope.
    """

    welfare: Array
    violation_rate: Array
    shortfall: Array
    gain: Array
    reached: Array
    guidance: Array | float = 0.0

    @property
    def heights(self) -> Array:
        """The objective that annealing maximises."""
        return np.asarray(self.welfare - _PENALTY * (self.shortfall + self.gain) - self.guidance)

    @property
    def is_acceptable(self) -> Array:
        return np.asarray((self.gain <= _ROUNDING) & (self.shortfall <= TOLERANCE))


class Judge:
    temperatures = (0.05, 0.001)  # Of annealing, at its start and at its end.

    def __init__(self, scenario: Scenario, menu: Menu) -> None:
        self.menu = menu
        self._discount = scenario.discount
        self._max_payoffs = scenario.game.max_payoffs
        self._welfare = Welfare(scenario)
        # Violations are valued as if they were one more user's share.
        self._rewards = (1 - self._discount) * np.column_stack([menu.shares, menu.breaks_limit])
        ideal = self._welfare.ideal_shares(self._max_payoffs)
        whole, half = self._welfare_of(np.array([ideal, ideal / 2]))
        spread = 2 * abs(whole - half) if np.isfinite(half) else 0
        self._welfare_unit = spread or 1.0

    def _welfare_of(self, shares: Array) -> Array:
        with np.errstate(divide="ignore"):  # A welfare such as a sum of logarithms meets zeros.
            return self._welfare((np.maximum(shares, 0) * self._max_payoffs).T)

    def _advantages(self, automata: Automata, values: Array) -> Array:
        """(batch, states, users): what the best one-slot deviation adds to each value."""
        each = np.arange(len(values))[:, None]
        options = one_slot_values(
            self.menu.deviation_shares.take(automata.plays, axis=1),
            self.menu.deviation_distress.take(automata.plays, axis=1),
            self._discount,
            after_quiet=values[each, automata.successors[..., 0]],
            after_distress=values[each, automata.successors[..., 1]],
        )
        return np.asarray(options.max(axis=0) - values)

    def __call__(self, automata: Automata, lowest: Array | None = None) -> Verdicts:
        """An automaton whose height is below `lowest` may get a rough verdict that is below too."""
        distress = self.menu.distress[automata.plays]
        system = value_system(automata.successors, distress, self._discount)
        solved = np.linalg.solve(system, self._rewards[automata.plays])
        values = solved[..., :-1]
        shares = values[:, 0]
        violation_rate = solved[:, 0, -1]

        reached = automata.reached()
        advantages = np.where(reached[..., None], self._advantages(automata, values), 0)
        lacking = np.maximum(self._welfare.min_share - shares, 0).sum(axis=1)
        excess = np.maximum(violation_rate - MAX_VIOLATION_RATE, 0)
        return Verdicts(
            welfare=self._welfare_of(shares) / self._welfare_unit,
            violation_rate=violation_rate,
            shortfall=lacking + excess,
            gain=advantages.max(axis=(1, 2)) / (1 - self._discount),
            reached=reached,
        )
