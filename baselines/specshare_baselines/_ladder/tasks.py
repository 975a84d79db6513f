"""Four families of opponents on three rungs. These define released ids, and never change.

Each task is a POMDP that tests memory: the opponents' state is hidden, and follows from the bits.
"""

from functools import cache
from typing import Any, NamedTuple

from specshare_env import Scenario
from specshare_env.internal import FAMILIES, RUNGS, symmetric_gains

# By rung: the users, the discount, and the margin, punishment and silence of the families.
_USERS, _DISCOUNTS = (2, 3, 4), (0.9, 0.97, 0.99)
_MARGINS, _PUNISHMENTS, _SILENCES = (0.75, 0.5, 0.5), (3, 6, 16), (3, 5, 8)


class LadderTask(NamedTuple):
    scenario: Scenario
    user: int
    opponents: str

    @property
    def slots(self) -> int:
        """The length of an episode, after which under 0.005% of the discounted weight is left."""
        return round(10 / (1 - self.scenario.discount))


@cache
def ladder_task(name: str) -> LadderTask:
    """`name` is a family and a rung, such as "TurnsEasy"."""
    rung = next(at for at, word in enumerate(RUNGS) if name.endswith(word))
    families: list[tuple[dict[str, Any], str]] = [
        ({"margin": _MARGINS[rung]}, "index"),
        ({"margin": 0.5, "power_levels": [3, 6, 9, 10]}, "index"),
        ({}, f"punish-forgive:{_PUNISHMENTS[rung]}"),
        ({}, f"quiet-turns:{_SILENCES[rung]}"),
    ]
    keys, opponents = families[FAMILIES.index(name.removesuffix(RUNGS[rung]))]
    gains = symmetric_gains(_USERS[rung], cross_gain=_USERS[rung])
    return LadderTask(
        Scenario(name=name, gains=gains, discount=_DISCOUNTS[rung], **keys), 1, opponents
    )
