"""What a deviator does differently, in words."""

import numpy as np

from specshare_baselines._play.simulation import Step
from specshare_env import Game
from specshare_env.internal import show_power

_SITUATIONS = ("in its own slots", "in the others' slots", "in shared slots")
_NOTABLE = 0.02


class Behaviour:
    """Tallies discounted weight by situation, prescribed level and chosen level."""

    def __init__(self, game: Game, user: int, randomised: bool) -> None:
        self._user, self._randomised = user, randomised
        self._powers = powers = [show_power(game, power, 3) for power in game.power_levels[user]]
        self._tally = np.zeros((len(_SITUATIONS), len(powers), len(powers)))

    def add(self, step: Step, weight: float) -> None:
        asked = step.prescribed[self._user]
        situation = np.where(asked == 0, 1, 2 * (np.count_nonzero(step.prescribed, axis=0) > 1))
        cells = np.ravel_multi_index((situation, asked, step.levels[self._user]), self._tally.shape)
        counts = np.bincount(cells, minlength=self._tally.size)
        self._tally += weight * counts.reshape(self._tally.shape)

    def _does(self, level: int) -> str:
        return f"sends at {self._powers[level]}" if level else "keeps silent"

    def describe(self) -> str:
        if self._randomised:  # A drawn level is no prescription to compare with.
            chosen = self._tally.sum(axis=(0, 1))
            often = chosen.max() / chosen.sum()
            return f"it {self._does(int(chosen.argmax()))} in {often:.0%} of slots"
        habits = []
        for situation, tally in zip(_SITUATIONS, self._tally, strict=True):
            departures = tally * (1 - np.eye(len(tally)))
            for cell in np.argsort(-departures, axis=None)[:2]:
                asked, level = divmod(int(cell), len(tally))
                if departures[asked, level] > _NOTABLE * tally.sum():
                    instead = self._powers[asked] if asked else "keeping silent"
                    habits.append(
                        f"{situation} it {self._does(level)} instead of {instead} "
                        f"({departures[asked, level] / tally.sum():.0%} of them)"
                    )
        departed = self._tally.sum() - np.trace(self._tally, axis1=1, axis2=2).sum()
        rarely = departed > 1e-9 * self._tally.sum()
        return "; ".join(habits) or ("it obeys in nearly all slots" if rarely else "it obeys")
