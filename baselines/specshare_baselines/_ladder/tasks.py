"""Four families of opponents on three rungs. These define released ids, and never change.

Each task is a POMDP that tests memory: the opponents' state is hidden, and follows from the bits.
"""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from specshare_env import Scenario

_DEVIATOR = 1


class _Rung(NamedTuple):
    users: int
    discount: float
    margin: float  # Of the family "Turns".
    punishment: int  # Of "Forgive", in slots.
    silence: int  # Of "Silence", in slots.


_RUNGS = {
    "Easy": _Rung(users=2, discount=0.9, margin=0.75, punishment=3, silence=3),
    "Medium": _Rung(users=3, discount=0.97, margin=0.5, punishment=6, silence=5),
    "Hard": _Rung(users=4, discount=0.99, margin=0.5, punishment=16, silence=8),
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
    family, rung_name = re.findall("[A-Z][a-z]+", name)
    rung = _RUNGS[rung_name]

    # By family: the scenario's own keys, and the opponents.
    families: dict[str, tuple[dict[str, Any], str]] = {
        "Turns": ({"margin": rung.margin}, "index"),
        "Overshoot": ({"margin": 0.5, "power_levels": [3, 6, 9, 10]}, "index"),
        "Forgive": ({}, f"punish-forgive:{rung.punishment}"),
        "Silence": ({}, f"quiet-turns:{rung.silence}"),
    }
    keys, opponents = families[family]

    # A user's own link has a gain of 1, and each cross gain is the number of users.
    gains = np.where(np.eye(rung.users), 1, rung.users)
    scenario = Scenario(name=name, gains=gains, discount=rung.discount, **keys)
    return LadderTask(scenario, _DEVIATOR, opponents)
