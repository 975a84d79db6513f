"""What a deviator does differently, in words."""

import numpy as np

from specshare_baselines._simulation.rollout import Step
from specshare_env._basics.arrays import Array
from specshare_env._game.stage import StageGame, show_power

_SITUATIONS = ("its own slots", "the other users' slots", "the shared slots")
_OWN, _OTHERS, _SHARED = range(len(_SITUATIONS))
_NOTABLE = 0.02  # A deviation is reported if it occurs in this fraction of a situation's slots.
_MOST_HABITS = 2  # In each situation.
_ROUNDING = 1e-9


class Behaviour:
    """Tallies discounted weight by situation, prescribed level and chosen level."""

    def __init__(self, game: StageGame, user: int, randomised: bool) -> None:
        self._user = user
        self._randomised = randomised
        self._powers = [show_power(game, power, 3) for power in game.power_levels[user]]
        num_levels = len(self._powers)
        self._tally = np.zeros((len(_SITUATIONS), num_levels, num_levels))

    def add(self, step: Step, weight: float) -> None:
        asked = step.prescribed[self._user]
        chosen = step.levels[self._user]
        senders = np.count_nonzero(step.prescribed, axis=0)
        situation = np.where(senders > 1, _SHARED, _OWN)
        situation[asked == 0] = _OTHERS

        cells = np.ravel_multi_index((situation, asked, chosen), self._tally.shape)
        counts = np.bincount(cells, minlength=self._tally.size)
        self._tally += weight * counts.reshape(self._tally.shape)

    def _all_habits(self) -> list[str]:
        situations = zip(_SITUATIONS, self._tally, strict=True)
        return [habit for name, tally in situations for habit in self._habits(name, tally)]

    def obeys(self) -> bool:
        return not self._randomised and not self._all_habits()

    def describe(self) -> str:
        if self._randomised:  # The policy prescribes no single level to compare with.
            chosen = self._tally.sum(axis=(0, 1))
            often = chosen.max() / chosen.sum()
            return f"it {self._does(int(chosen.argmax()))} in {often:.0%} of slots"

        habits = self._all_habits()
        if habits:
            return "; ".join(habits)

        total = self._tally.sum()
        obeyed = np.trace(self._tally, axis1=1, axis2=2).sum()
        if total - obeyed > _ROUNDING * total:
            return "it obeys in nearly all slots"
        return "it obeys"

    def _habits(self, situation: str, tally: Array) -> list[str]:
        """The commonest departures in one situation's tally (prescribed, chosen)."""
        departures = tally * (1 - np.eye(len(tally)))
        habits = []
        for cell in np.argsort(-departures, axis=None)[:_MOST_HABITS]:
            asked, level = divmod(int(cell), len(tally))
            weight = departures[asked, level]
            if weight > _NOTABLE * tally.sum():
                instead = f"power {self._powers[asked]}" if asked else "staying silent"
                habits.append(
                    f"it {self._does(level)} instead of {instead} in {weight / tally.sum():.0%} of "
                    + situation
                )
        return habits

    def _does(self, level: int) -> str:
        return f"transmits at power {self._powers[level]}" if level else "stays silent"
