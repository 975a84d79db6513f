"""One user's learning rule: better-reply dynamics with inertia, restarted in epochs.

The user gets the public bits and its own rewards, from many copies of the game at once. It
knows its own number, its own number of levels, its own `min_share`, how many users there are,
and the discount. Its *table* has a level for each public state. All count the slots, and so
go through the steps of an epoch together:

1. The epoch's number picks the public states, which form a cycle of phases (`states.py`).
2. In turn, each user tries the states, and claims the phase that pays it best. The first
   also claims any spare phases: a user who suffers little from collisions needs more of the
   band, or it gains by intruding. In the punishment states, all start at top power.
3. In turn, each estimates its rewards and the chance of distress (`survey.py`). If it could
   gain more than the tolerance, it lowers its power wherever that pays. Or else it raises
   it in one phase, where that paid in its last turn too. Full best replies from all users
   lead straight to jamming.
4. All play their tables in a trial run, the *show*. A user who could still gain, or who
   lacks its `min_share`, vetoes it by jamming. One with less than an equal share jams a part.

Each user ends with its table of the epoch whose show had the fewest distress bits, leaving
out the earliest epochs. All can count those bits, so all pick the same epoch.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_training._learners.planning import solve_automaton
from specshare_training._learners.replies.states import PUNISHMENT, Cycle, cycles
from specshare_training._learners.replies.survey import TURN_STEPS, Outlook, Survey
from specshare_training._learners.situations import Slots

ROUNDS = 6  # In each, every user has a turn: one to claim, four to improve, one to judge.
SHOW_STEPS = 16
_PRACTICE = 6  # The first sixth of the epochs cannot win, since their estimates are poor.
_SILENT = 0
_ROUNDING = 1e-9

# A stretch of play. It yields a level for each copy of the game, is sent the bits and the
# rewards that followed, and in the end returns a result.
_Result = TypeVar("_Result")
_Play: TypeAlias = Generator[Array, tuple[Array, Array], _Result]


class Strategy(NamedTuple):
    cycle: Cycle
    table: Array


class _Judgement(NamedTuple):
    """A table by the user's own estimates, while the others keep theirs.

    Attributes:
        share: its value from the first state.
        regret: how much more the best table would get.
        improvable: for each state, whether another level is better.
        best_levels: the best level in each state, if the table is followed afterwards.
    """

    share: float
    regret: float
    improvable: Array
    best_levels: Array


def epoch_steps(users: int) -> int:
    return TURN_STEPS * users * ROUNDS + SHOW_STEPS


class ReplyingUser:
    """Call `play`, take levels from it, and send it the bits and the rewards that followed.

    Attributes:
        best: the cycle and the table of the best epoch so far.
    """

    best: Strategy

    def __init__(
        self,
        number: int,
        users: int,
        levels: int,
        discount: float,
        copies: int,
        tolerance: float,
        min_share: float,
        rng: np.random.Generator,
    ) -> None:
        self._number = number
        self._users = users
        self._top = levels - 1
        self._discount = discount
        self._copies = copies
        self._tolerance = tolerance
        self._rng = rng
        self._min_share = min_share
        self._survey = Survey(levels, rng)

    def play(self, least_phases: int, epochs: int) -> _Play[None]:
        menu = cycles(least_phases, self._copies)
        needed_phases = max(least_phases, self._users)
        fewest_alarms = np.inf

        for epoch in range(epochs):
            # Step 1: the public states. The table starts silent in all of them.
            self._cycle = menu[epoch % len(menu)]
            self._table = np.full(len(self._cycle.phases), _SILENT, dtype=np.intp)
            self._was_tempted = np.zeros(len(self._table), dtype=bool)
            self._survey.start_cycle(len(self._table))

            # Whoever goes first gets the spare phases, so the order goes round.
            earlier_users = (self._number + epoch // len(menu)) % self._users
            later_users = self._users - 1 - earlier_users

            # Step 2: claim a phase.
            yield from self._wait(turns=earlier_users)
            outlook = yield from self._try_states()
            spare_phases = max(self._cycle.phases.max() + 1 - needed_phases, 0)
            self._claim(outlook, count=1 if earlier_users else 1 + spare_phases)
            yield from self._wait(turns=later_users)

            # Step 3: better replies. In the last round nobody changes, so that each
            # judges the final tables.
            for round_number in range(1, ROUNDS):
                yield from self._wait(turns=earlier_users)
                outlook = yield from self._try_states()
                judgement = self._judge(outlook)
                if round_number < ROUNDS - 1:
                    self._improve(judgement)
                yield from self._wait(turns=later_users)

            # Step 4: the show. An early epoch only stands in until better estimates
            # have judged one.
            alarms = yield from self._show(judgement)
            if alarms <= fewest_alarms or epoch == epochs // _PRACTICE:
                fewest_alarms = alarms
                self.best = Strategy(self._cycle, self._table)

        # This is never played. It lets the last outcome be sent like any other.
        yield np.full(self._copies, _SILENT)

    def _states_of_copies(self) -> Array:
        """Before the show, each copy of the game stands for one state, whatever its bits."""
        return np.arange(self._copies) % len(self._table)

    def _wait(self, turns: int) -> _Play[None]:
        """Play the table, so that the user whose turn it is can learn what it does."""
        levels = self._table[self._states_of_copies()]
        for _ in range(turns * TURN_STEPS):
            yield levels

    def _try_states(self) -> _Play[Outlook]:
        """This user's turn to experiment."""
        tried = []
        for levels in self._survey.experiments(self._copies):
            bits, rewards = yield levels
            tried.append(Slots(levels, rewards, bits))
        return self._survey.learn(self._states_of_copies(), *tried)

    def _claim(self, outlook: Outlook, count: int) -> None:
        """Send in the punishment states, and in the `count` phases with the best mean reward."""
        phases = self._cycle.phases
        top_shares = outlook.shares[:, self._top]
        shuffled = self._rng.permutation(phases.max() + 1)  # Ties go by chance.
        ranked = sorted(shuffled, key=lambda phase: -top_shares[phases == phase].mean())
        claimed = [PUNISHMENT, *ranked[:count]]
        self._table[np.isin(phases, claimed)] = self._top

    def _judge(self, outlook: Outlook) -> _Judgement:
        """Solve the decision process that the user has estimated."""
        values, best_values, level_values = solve_automaton(
            outlook.shares, outlook.distress, self._cycle.successors, self._discount, self._table
        )
        return _Judgement(
            share=values[0],
            regret=best_values[0] - values[0],
            improvable=level_values.max(axis=1) > values + _ROUNDING,
            best_levels=level_values.argmax(axis=1),
        )

    def _improve(self, judgement: _Judgement) -> None:
        """Less power costs the others no reward, so all such changes are made at once, and first.

        More power draws the others' replies, so it waits until a second turn confirms the gain.
        """
        best_levels = judgement.best_levels
        is_gain = judgement.improvable & (judgement.regret > self._tolerance)
        is_quieter = is_gain & (best_levels < self._table)
        is_tempted = is_gain & (best_levels > self._table)
        is_confirmed = is_tempted & self._was_tempted
        self._was_tempted = is_tempted

        if is_quieter.any():
            self._table[is_quieter] = best_levels[is_quieter]
        elif is_confirmed.any():
            phase = self._rng.choice(self._cycle.phases[is_confirmed])
            is_raised = is_confirmed & (self._cycle.phases == phase)
            self._table[is_raised] = best_levels[is_raised]

    def _jammed_part(self, judgement: _Judgement) -> float:
        """The part of the copies to jam: all for a veto, or else half of its relative shortfall
        from an equal share. All users jam the same copies first, so the largest part counts."""
        if judgement.regret > self._tolerance or judgement.share < self._min_share:
            return 1
        return (1 - self._users * judgement.share) / 2

    def _show(self, judgement: _Judgement) -> _Play[float]:
        """Play the table from the bits, in all copies but the jammed. It counts distress."""
        is_jammed = np.arange(self._copies) < self._jammed_part(judgement) * self._copies
        states = np.zeros(self._copies, dtype=np.intp)
        alarms = 0
        for _ in range(SHOW_STEPS):
            bits, _ = yield np.where(is_jammed, self._top, self._table[states])
            states = self._cycle.successors[states, bits.astype(np.intp)]
            alarms += bits.sum()
        return alarms
