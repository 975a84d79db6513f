"""One user's learning rule: better-reply dynamics with inertia, restarted in epochs.

The user gets the clock, the public bits and its own rewards. It knows its own number, its own
number of levels, how many users there are, and the discount. An epoch goes by the clock:

1. Users take turns to experiment. The copies of the game stand for the states, and the others play
   their tables there. The reward at the top level tells which situation a state puts the user in,
   and it counts each level's reward and distress by situation, over all epochs.
2. On its first turn, a user claims a phase that it found free. On later ones it solves its own
   estimated decision process and, if it could gain, changes one state. Full best replies from all
   users lead straight to jamming.
3. In a show, all play their tables from the bits. A user who could still gain jams it, and one with
   less than an equal share jams a part of it.

Each user ends with its table of the epoch whose show had the fewest distress bits. All can count
those, so all pick the same epoch.
"""

from collections.abc import Generator
from typing import TypeAlias

import numpy as np

from specshare_env.internal import Array
from specshare_training._learners.planning import solve_machine
from specshare_training._learners.replies.states import NOBODY, Cycle, cycles

ROUNDS, SHOW_STEPS = 10, 16
_Play: TypeAlias = Generator[Array, tuple[Array, Array], None]  # Levels out; bits and rewards in.


def epoch_steps(users: int) -> int:
    return 2 * users * ROUNDS + SHOW_STEPS


class ReplyingUser:
    """Call `play`, take levels from it, and send it the bits and the rewards that followed.

    Attributes:
        best: the cycle and the table of the best epoch so far.
    """

    def __init__(
        self,
        number: int,
        users: int,
        levels: int,
        discount: float,
        copies: int,
        tolerance: float,
        rng: np.random.Generator,
    ) -> None:
        self._number, self._users, self._top, self._discount = number, users, levels - 1, discount
        self._copies, self._tolerance, self._rng = copies, tolerance, rng
        self._situations: dict[float, int] = {}
        self._tally = np.zeros((3, 0, levels))  # By situation and level: slots, rewards, distress.

    def _situations_of(self, top_rewards: Array) -> Array:
        known = self._situations
        found = [known.setdefault(float(f"{x:.9g}"), len(known)) for x in top_rewards.tolist()]
        self._tally = np.pad(self._tally, ((0, 0), (0, len(known) - self._tally.shape[1]), (0, 0)))
        return np.array(found)

    def _note(self, situations: Array, levels: Array, bits: Array, rewards: Array) -> None:
        for table, amounts in zip(self._tally, (np.ones(len(bits)), rewards, bits), strict=True):
            np.add.at(table, (situations, levels), amounts)

    def _claim(self, cycle: Cycle, situations: Array) -> None:
        """It sends in one of the phases where its reward was highest, and in all pauses."""
        earned = np.array(list(self._situations))[situations] * (cycle.phases != NOBODY)
        phase = self._rng.choice(cycle.phases[earned == earned.max()])
        self._table = np.isin(cycle.phases, (phase, NOBODY)) * self._top

    def _reply(self, cycle: Cycle, situations: Array, may_change: bool) -> None:
        slots, rewards, distress = self._tally[:, situations]
        shares = rewards / np.maximum(slots, 1) / (max(self._situations) or 1)
        chances = np.where(slots > 0, distress / np.maximum(slots, 1), 1)
        own, best, options = solve_machine(
            shares, chances, cycle.successors, self._discount, self._table
        )
        self._share, self._regret = own[0], best[0] - own[0]
        improvable = np.flatnonzero(options.max(axis=1) > own + 1e-9)
        if may_change and self._regret > self._tolerance and len(improvable):
            state = self._rng.choice(improvable)
            self._table[state] = options[state].argmax()

    def _take_turns(self, cycle: Cycle) -> _Play:
        count = len(cycle.phases)
        states, self._table = np.arange(self._copies) % count, np.zeros(count, dtype=np.intp)
        for turn in range(self._users * ROUNDS):
            if turn % self._users != self._number:
                yield self._table[states]
                yield self._table[states]
                continue
            levels = np.full(self._copies, self._top)
            bits, rewards = yield levels
            situations = self._situations_of(rewards[:count])
            self._note(situations[states], levels, bits, rewards)
            levels = self._rng.integers(self._top, size=self._copies)
            self._note(situations[states], levels, *(yield levels))
            if turn < self._users:
                self._claim(cycle, situations)
            else:  # In the last round nobody changes, so that each judges the final tables.
                self._reply(cycle, situations, may_change=turn // self._users < ROUNDS - 1)

    def play(self, phases: int, epochs: int) -> _Play:
        menu, fewest = cycles(phases), np.inf
        for epoch in range(epochs):
            cycle = menu[epoch % len(menu)]
            yield from self._take_turns(cycle)
            jamming = 1 if self._regret > self._tolerance else (1 - self._users * self._share) / 2
            states, alarms = np.zeros(self._copies, dtype=np.intp), 0
            for _ in range(SHOW_STEPS):
                jams = np.arange(self._copies) < jamming * self._copies
                bits, _ = yield np.where(jams, self._top, self._table[states])
                states, alarms = cycle.successors[states, bits.astype(np.intp)], alarms + bits.sum()
            # The first third only stands in until better estimates have judged an epoch.
            if alarms <= fewest or epoch == epochs // 3:
                fewest, self.best = alarms, (cycle, self._table)
        yield self._table[states]  # So that the last outcome can be sent like any other.
