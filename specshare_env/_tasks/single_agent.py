"""The single-agent tasks: four families of opponents at three difficulties.

These definitions belong to released ids, and must never change. Each task is a POMDP that tests
memory: the opponents' state is hidden, but follows from the history of distress signals.

Version 0 has identical users and no fading. In version 1 the users differ, so that the schedule
never depends on a tie. The medium and hard tasks also have fading, and no open-loop policy that we
found scores above 0.5.
"""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.errors import check_choice
from specshare_env._scenario.model import Scenario
from specshare_env._tasks.sharing import SHARING_TASKS
from specshare_env._tasks.specs import Matchup

_DEVIATOR = 1

FAMILIES = ("Turns", "Overshoot", "Forgive", "Silence")
RUNGS = ("Easy", "Medium", "Hard")
_FIRST_NAMES = [family + rung for rung in RUNGS for family in FAMILIES]


def ladder_names(version: str) -> list[str]:
    """The twelve tasks of "v0" or "v1". Only the later ones have the version in their names."""
    return [name if version == "v0" else f"{name}-{version}" for name in _FIRST_NAMES]


# From each id to the name of its task.
LADDER = {
    f"SpecShare/{plain}-{version}": name
    for version in ("v0", "v1")
    for plain, name in zip(_FIRST_NAMES, ladder_names(version), strict=True)
}


class _Rung(NamedTuple):
    """`channel` holds the scenario's keys. The other fields belong to one family each."""

    channel: dict[str, Any]
    turns_margin: float
    overshoot_margin: float
    punishment: int  # Slots of jamming, in "Forgive".
    silence: int  # Quiet slots in a row, in "Silence".
    false_alarms: float = 0.1  # In those last two families. They put a clock out of step.


def _equal(users: int, discount: float) -> dict[str, Any]:
    """A user's own link has a gain of 1, and each cross gain is the number of users."""
    return {"gains": np.where(np.eye(users), 1, users), "discount": discount}


def _unequal(gains: list[list[float]], discount: float, fading: Any = None) -> dict[str, Any]:
    return {"gains": gains, "discount": discount, "fading": fading, "welfare": "proportional-fair"}


# Fading makes an intrusion pay more, so the upper rungs need stronger cross gains.
_TWO = [[1, 4.4], [3.6, 1.1]]
_THREE = [[1, 6.5, 5.5], [5.2, 1.1, 6.8], [6.2, 5.4, 0.9]]
_FOUR: list[list[float]] = [
    [1, 22, 26, 24],
    [27, 1.1, 21, 25],
    [23, 25, 0.9, 28],
    [26, 20, 24, 1.05],
]

_RUNGS = {
    "Easy": _Rung(_equal(2, 0.9), 0.75, 0.5, punishment=3, silence=3),
    "Medium": _Rung(_equal(3, 0.97), 0.5, 0.5, punishment=6, silence=5),
    "Hard": _Rung(_equal(4, 0.99), 0.5, 0.5, punishment=16, silence=8),
    "Easy-v1": _Rung(_unequal(_TWO, 0.9), 1.5, 1, punishment=3, silence=4, false_alarms=0.25),
    "Medium-v1": _Rung(_unequal(_THREE, 0.97, 4), 1, 1, punishment=5, silence=4, false_alarms=0.15),
    "Hard-v1": _Rung(_unequal(_FOUR, 0.99, "rayleigh"), 1, 1, punishment=9, silence=5),
}


def task_named(source: object) -> str | None:
    """Return the task's name if `source` is its id or its short name, and otherwise None."""
    task_id = source.removeprefix("specshare_env:") if isinstance(source, str) else ""
    for known, name in LADDER.items():
        if task_id in (name, known.removeprefix("SpecShare/")):
            return name

    is_file = "." in task_id
    if is_file or task_id in SHARING_TASKS or not task_id.startswith("SpecShare/"):
        return None
    check_choice("task's id", task_id, [*LADDER, *SHARING_TASKS])
    return LADDER[task_id]


@cache
def ladder_task(name: str) -> Matchup:
    """`name` is a family and a rung, such as "TurnsEasy" or "TurnsEasy-v1"."""
    family, rung_name = re.findall("[A-Z][^A-Z]+", name)
    rung = _RUNGS[rung_name]

    # By family: the scenario's own keys, and the opponents.
    alarms = {"max_false_alarm": rung.false_alarms}
    families: dict[str, tuple[dict[str, Any], str]] = {
        "Turns": ({"margin": rung.turns_margin}, "index"),
        "Overshoot": ({"margin": rung.overshoot_margin, "power_levels": [3, 6, 9, 10]}, "index"),
        "Forgive": (alarms, f"punish-forgive:{rung.punishment}"),
        "Silence": (alarms, f"quiet-turns:{rung.silence}"),
    }
    keys, opponents = families[family]
    scenario = Scenario(name=name, **rung.channel, **keys)
    return Matchup(scenario=scenario, user=_DEVIATOR, opponents=opponents, is_task=True)
