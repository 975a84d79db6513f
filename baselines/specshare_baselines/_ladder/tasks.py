"""Four families of opponents on three rungs. These define released ids, and never change.

Each task is a POMDP that tests memory: the opponents' state is hidden, and follows from the bits.
"""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from specshare_env import Scenario

# By rung: the users, the discount, and the margin, punishment and silence of the families.
_RUNGS = {
    "Easy": (2, 0.9, 0.75, 3, 3),
    "Medium": (3, 0.97, 0.5, 6, 5),
    "Hard": (4, 0.99, 0.5, 16, 8),
}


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
    family, rung = re.findall("[A-Z][a-z]+", name)
    users, discount, margin, punishment, silence = _RUNGS[rung]
    families: dict[str, tuple[dict[str, Any], str]] = {
        "Turns": ({"margin": margin}, "index"),
        "Overshoot": ({"margin": 0.5, "power_levels": [3, 6, 9, 10]}, "index"),
        "Forgive": ({}, f"punish-forgive:{punishment}"),
        "Silence": ({}, f"quiet-turns:{silence}"),
    }
    (keys, opponents), gains = families[family], np.where(np.eye(users), 1, users)
    return LadderTask(Scenario(name=name, gains=gains, discount=discount, **keys), 1, opponents)
