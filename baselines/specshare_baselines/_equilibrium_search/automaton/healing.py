"""The search for an equilibrium that recovers from a misheard bit.

It has the moves of the plain search, and climbs the long-run efficiency that is left when each bit
is misheard at some rate. A misheard bit sets one user apart from the others, for some slots in
which some efficiency is lost. Both follow from a linear system over the pairs of states.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from specshare_baselines._equilibrium_search.automaton.annealing import CHAINS, anneal
from specshare_baselines._equilibrium_search.automaton.judging import (
    MAX_VIOLATION_RATE,
    Automata,
    Judge,
    Verdicts,
)
from specshare_baselines._equilibrium_search.automaton.listing import trimmed
from specshare_baselines._equilibrium_search.automaton.menu import Menu
from specshare_baselines._markov.mishearing import Automaton, long_run_averages, recovery_slots
from specshare_baselines._markov.values import value_system
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env import Scenario
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import TooLargeError

DEFAULT_MISHEAR = 0.001

_FOR_EVER = 1 - 1e-8  # The discount that stands in for the long run.
_NEVER_SLOTS = 10_000  # What never agreeing again counts as.
_SLOWEST_RECOVERY = 300  # Slots, from any two states.
_SLOPE = 0.004  # The guidance for each factor of e in that time.
_FINALISTS = 6
_MOST_USERS = 5
_SPARE_STATES = 3  # Besides two for each user.
_STEPS_A_USER = 250
_SEED = 0


class HealingJudge(Judge):
    """Its welfare is the long-run efficiency at the rate `mishear`, to first order in that rate."""

    temperatures = (0.03, 0.001)

    def __init__(self, scenario: Scenario, menu: Menu, mishear: float, states: int) -> None:
        super().__init__(scenario, menu)
        self._mishear = mishear
        self._efficiencies = menu.shares.sum(axis=1)

        # The pairs of states that users can be in at once: the odd user's, and the others'.
        pairs = list(permutations(range(states), 2))
        self._odd, self._others = np.array(pairs).T
        self._pair_numbers = np.full((states, states), len(pairs))  # The last means agreement.
        self._pair_numbers[self._odd, self._others] = np.arange(len(pairs))

    def _occupancy(self, automata: Automata) -> Array:
        system = value_system(automata.successors, self.menu.distress[automata.plays], _FOR_EVER)
        start = np.zeros((*automata.plays.shape, 1))
        start[:, 0] = 1
        visits = np.linalg.solve(system.swapaxes(1, 2), start)[..., 0]
        return np.asarray(visits / visits.sum(axis=1, keepdims=True))

    def _while_apart(self, automata: Automata, efficiency: Array) -> Array:
        """(batch, users, pairs + 1, 2): from each pair, the slots until all agree, and the
        efficiency that is lost in them, where that user is the odd one."""
        menu = self.menu
        batch = len(efficiency)
        pairs = len(self._odd)
        users = np.arange(menu.profiles.shape[1])[:, None]
        odd_levels = menu.profiles[automata.plays[:, self._odd]].swapaxes(1, 2)
        sent = odd_levels, automata.plays[:, None, self._others], users
        distress = menu.deviation_distress[sent]
        losses = efficiency[:, None, None] - self._efficiencies[menu.neighbours[sent]]

        after = self._pair_numbers[
            automata.successors[:, self._odd], automata.successors[:, self._others]
        ]
        system = np.zeros((*distress.shape, pairs + 1), np.float32)  # Enough for an estimate.
        rows = np.arange(batch)[:, None, None], users, np.arange(pairs)
        survival = 1 - 1 / _NEVER_SLOTS
        system[*rows, np.arange(pairs)] = 1
        system[*rows, after[:, None, :, 0]] -= survival * (1 - distress)
        system[*rows, after[:, None, :, 1]] -= survival * distress

        costs = np.stack([np.ones_like(losses), losses], axis=-1, dtype=np.float32)
        totals = np.zeros((batch, len(users), pairs + 1, 2))
        totals[:, :, :-1] = np.linalg.solve(system[..., :-1], costs)
        return totals

    def _mishearing(
        self, automata: Automata, occupancy: Array, reached: Array, efficiency: Array
    ) -> tuple[Array, Array]:
        """The efficiency that misheard bits cost, and the slowest recovery from any pair."""
        totals = self._while_apart(automata, efficiency)
        for_all_users = totals.sum(axis=1)
        after_quiet, after_distress = np.moveaxis(automata.successors, -1, 0)
        distress = self.menu.distress[automata.plays]
        each = np.arange(len(efficiency))[:, None]
        false_alarms = for_all_users[each, self._pair_numbers[after_distress, after_quiet]]
        misses = for_all_users[each, self._pair_numbers[after_quiet, after_distress]]
        by_state = false_alarms + distress[..., None] * (misses - false_alarms)
        slots, lost = self._mishear * np.einsum("bs,bsc->cb", occupancy, by_state)

        can_occur = reached[:, self._odd] & reached[:, self._others]
        slowest = (totals[:, :, :-1, 0].max(axis=1) * can_occur).max(axis=1)
        return np.maximum(lost, 0) / (1 + slots), slowest

    def __call__(self, automata: Automata, lowest: Array | None = None) -> Verdicts:
        discounted = super().__call__(automata)
        occupancy = self._occupancy(automata)
        shares = np.einsum("bs,bsu->bu", occupancy, self.menu.shares[automata.plays])
        violations = (occupancy * self.menu.breaks_limit[automata.plays]).sum(axis=1)
        lacking = np.maximum(self._welfare.min_share - shares, 0).sum(axis=1)
        excess = np.maximum(violations - MAX_VIOLATION_RATE, 0)
        efficiency = shares.sum(axis=1)
        verdicts = discounted._replace(
            welfare=efficiency,
            violation_rate=violations,
            shortfall=discounted.shortfall + lacking + excess,
        )

        # Mishearing only lowers a height, and costs the most to work out. So those that are too
        # low already are left as if they never recovered.
        rows = np.flatnonzero(verdicts.heights >= (-np.inf if lowest is None else lowest))
        lost = np.zeros(len(efficiency))
        slowest = np.full(len(efficiency), float(_NEVER_SLOTS))
        chosen = automata.pick(rows), occupancy[rows], verdicts.reached[rows], efficiency[rows]
        lost[rows], slowest[rows] = self._mishearing(*chosen)

        is_slow = slowest > _SLOWEST_RECOVERY
        return verdicts._replace(
            welfare=efficiency - lost,
            shortfall=verdicts.shortfall + _SLOPE * is_slow,
            guidance=_SLOPE * np.log1p(slowest),
        )


def _starts(users: int, states: int, rng: np.random.Generator) -> Automata:
    """Turns in a random order, which distress starts again. In half of the chains it first leads
    to one slot of top power."""
    threat = users  # Top power comes after the solo profiles, on the menu and among the states.
    chains = Automata(np.full((CHAINS, states), threat), np.zeros((CHAINS, states, 2), np.intp))
    for chain in range(CHAINS):
        chains.plays[chain, :users] = rng.permutation(users)
        chains.successors[chain, :users, 0] = np.roll(np.arange(users), -1)
        chains.successors[chain, :users, 1] = threat if chain % 2 else 0
    return chains


def _finalists(
    judge: HealingJudge, chains: Automata, steps: int, rng: np.random.Generator
) -> Iterator[tuple[float, Automaton]]:
    """The best acceptable automata that annealing meets, each with its estimated efficiency."""
    best: dict[float, Automata] = {}
    to_beat = -np.inf
    for automata, verdicts in anneal(judge, chains, steps, rng):
        welfares = verdicts.welfare.round(6)
        for row in np.flatnonzero(verdicts.is_acceptable & (welfares > to_beat)).tolist():
            if welfares[row] not in best:
                best[float(welfares[row])] = trimmed(automata, row)
        if len(best) > _FINALISTS:
            best = dict(sorted(best.items())[-_FINALISTS:])
            to_beat = min(best)

    for welfare, (plays, successors) in best.items():
        yield welfare, Automaton(judge.menu.profiles[plays[0]], successors[0]).minimised()


def find_healing(scenario: Scenario, mishear: float) -> FinitePolicy | None:
    """Return the best healing automaton that the search finds, or None if it finds none."""
    game = scenario.game
    users = game.num_users
    if users > _MOST_USERS:
        raise TooLargeError(
            f"The search for a healing automaton takes at most {_MOST_USERS} users, but the "
            f"scenario has {users}. Use fewer users or another policy."
        )
    states = 2 * users + _SPARE_STATES
    menu = Menu(game, wanted=np.zeros((0, users), dtype=np.intp))
    judge = HealingJudge(scenario, menu, mishear, states)
    rng = np.random.default_rng(_SEED)

    found = []
    for estimate, automaton in _finalists(
        judge, _starts(users, states, rng), _STEPS_A_USER * users, rng
    ):
        if recovery_slots(game, automaton) != np.inf:
            exact = long_run_averages(game, automaton, mishear)
            found.append((exact.shares.sum() if exact else estimate, automaton))
    if not found:
        return None
    _, best = max(found, key=lambda one: one[0])
    return FinitePolicy(*best)
