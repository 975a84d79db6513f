"""The whole search: the named policies, the smallest automata, annealing, and then pruning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from specshare_baselines._equilibrium_search.automaton import listing
from specshare_baselines._equilibrium_search.automaton.annealing import CHAINS, anneal
from specshare_baselines._equilibrium_search.automaton.judging import Automata, Judge, Verdicts
from specshare_baselines._equilibrium_search.automaton.menu import Menu
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env import Scenario
from specshare_env._basics.errors import TooLargeError
from specshare_env._game.stage import StageGame

STATES_A_USER = 4
MOST_NAMED_STATES = 64
_STEPS_A_USER = 500
_MOST_USERS = 8
_MOST_DEVIATIONS = 4096  # States times users times levels, for one automaton.
_HAIR = 1e-4  # Welfares or rates of violations that are this close count as equal.
_SEED = 0


class _Found(NamedTuple):
    welfare: float
    violation_rate: float
    states: int
    automaton: Automata


class _Shortlist:
    """The acceptable automata whose welfare is within the tolerance of the best so far."""

    def __init__(self) -> None:
        self.found: list[_Found] = []
        self._best_welfare = -np.inf

    def consider(self, automata: Automata, verdicts: Verdicts) -> None:
        is_new = verdicts.is_acceptable
        self._best_welfare = verdicts.welfare[is_new].max(initial=self._best_welfare)
        least = self._best_welfare - _HAIR
        self.found = [one for one in self.found if one.welfare >= least]
        is_new &= verdicts.welfare >= least
        if not is_new.any():
            return

        # Rounded, so that the last digits of a linear solve decide nothing.
        welfare = verdicts.welfare.round(9)
        violation_rate = verdicts.violation_rate.round(9)
        states = verdicts.reached.sum(axis=1)

        def strike_those_no_better_than(one: _Found) -> None:
            is_better = (welfare > one.welfare) | (violation_rate < one.violation_rate)
            np.logical_and(is_new, is_better | (states < one.states), out=is_new)

        for one in self.found:
            strike_those_no_better_than(one)
        while is_new.any():
            row = int(is_new.argmax())
            one = _Found(
                welfare[row], violation_rate[row], states[row], listing.trimmed(automata, row)
            )
            self.found.append(one)
            strike_those_no_better_than(one)

    def choice(self) -> _Found:
        """The fewest violations, then the fewest states."""
        fewest = min(one.violation_rate for one in self.found)
        mildest = [one for one in self.found if one.violation_rate <= fewest + _HAIR]
        return min(mildest, key=lambda one: (one.states, -one.welfare, one.violation_rate))


def check_size(game: StageGame) -> None:
    users = game.num_users
    most_levels = _MOST_DEVIATIONS // (STATES_A_USER * users**2)
    if users > _MOST_USERS:
        raise TooLargeError(
            f"The search for an automaton takes at most {_MOST_USERS} users, but the scenario has "
            f"{users}. Use fewer users or another policy."
        )
    if max(game.num_levels) > most_levels:
        raise TooLargeError(
            f"With {users} users, the search for an automaton takes at most {most_levels} levels "
            f"per user, but the scenario has {max(game.num_levels)}. Use fewer levels or another "
            "policy."
        )


def _turn_taking(users: int, has_threat: bool, rng: np.random.Generator) -> Automata:
    """Turns in a random order. Distress holds a turn up, or leads to one slot of top power."""
    turns = np.arange(users)
    plays = rng.permutation(users)
    after_distress = np.full(users, users) if has_threat else turns
    successors = np.column_stack([(turns + 1) % users, after_distress])
    threat = users  # Top power comes after the solo profiles, on the menu and among the states.
    return Automata(np.append(plays, threat)[None], np.vstack([successors, [0, 0]])[None])


def _starts(named: list[Automata], users: int, rng: np.random.Generator) -> Automata:
    """A chain for each named policy that fits, and turns for the rest, with states to spare."""
    states = STATES_A_USER * users
    starts = [one for one in named if one.plays.size <= states]
    while len(starts) < CHAINS:
        starts.append(_turn_taking(users, has_threat=len(starts) % 2 == 1, rng=rng))
    chains = Automata(np.zeros((CHAINS, states), np.intp), np.zeros((CHAINS, states, 2), np.intp))
    for chain, start in enumerate(starts):
        chains.plays[chain, : start.plays.size] = start.plays[0]
        chains.successors[chain, : start.plays.size] = start.successors[0]
    return chains


def _pruned(judge: Judge, shortlist: _Shortlist) -> Automata:
    """Merge states for as long as that is preferred. So no two that behave alike are left."""
    chosen = shortlist.choice()
    while chosen.states > 1:
        smaller = listing.with_one_state_fewer(chosen.automaton)
        shortlist.consider(smaller, judge(smaller))
        if shortlist.choice() is chosen:
            break
        chosen = shortlist.choice()
    return chosen.automaton


def find_automaton(scenario: Scenario, named: Sequence[FinitePolicy]) -> FinitePolicy | None:
    """Return the best automaton found, or None. It is no worse than any acceptable `named`."""
    menu = Menu(scenario.game, wanted=np.vstack([one.plays for one in named]))
    judge = Judge(scenario, menu)
    known = [Automata(menu.numbers_of(one.plays)[None], one.successors[None]) for one in named]
    shortlist = _Shortlist()
    for automata in (*known, *listing.smallest(menu)):
        shortlist.consider(automata, judge(automata))

    rng = np.random.default_rng(_SEED)
    chains = _starts(known, scenario.num_users, rng)
    for automata, verdicts in anneal(judge, chains, _STEPS_A_USER * scenario.num_users, rng):
        shortlist.consider(automata, verdicts)

    if not shortlist.found:
        return None
    best = _pruned(judge, shortlist)
    return FinitePolicy(menu.profiles[best.plays[0]], best.successors[0])
