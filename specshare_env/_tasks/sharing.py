"""The multi-agent tasks. These definitions belong to released ids, and must never change.

The named channels come from the fourth suite. Each has unequal users, and Theorem 1 fails on it.
They were drawn at random, and kept if `automaton` finds an efficient equilibrium and no named
policy without a search scores above 0.85.
"""

from functools import cache
from typing import Any

from specshare_env._scenario.model import Scenario
from specshare_env._tasks.specs import GameSpec, ObservationSpec

_DISCOUNT = 0.95
_CHANNELS: dict[str, dict[str, Any]] = {
    "two-faded": {
        "gains": [[0.85, 3.44], [0.35, 2.58]],
        "server_gains": [1.16, 1.21],
        "fading": "rayleigh",
        # With the default values, two users are served by simple turns.
        "discount": 0.9,
        "max_false_alarm": 0.2,
        "min_share": 0.3,
    },
    "three": {
        "gains": [[1.08, 0.59, 1.02], [2.75, 2.73, 14.01], [2.06, 0.32, 2.69]],
        "server_gains": [1.37, 1.09, 1.07],
    },
    "three-faded": {
        "gains": [[0.29, 3.96, 0.17], [2.84, 3.81, 8.44], [14.36, 1.09, 1.99]],
        "server_gains": [1.37, 1.04, 1.31],
        "fading": 4,
    },
    "four": {
        "gains": [
            [1.23, 8.17, 14.94, 0.14],
            [1.07, 1.22, 3.86, 2.44],
            [5.44, 14.02, 2.55, 16.25],
            [5.96, 4.69, 15.2, 0.5],
        ],
        "server_gains": [1.01, 1.28, 1.05, 1.28],
    },
    "four-faded": {
        "gains": [
            [1.18, 2.27, 12.1, 23.75],
            [9.73, 2.04, 17.04, 10.54],
            [0.74, 8.8, 2.36, 8.21],
            [7.16, 22.08, 19.51, 0.68],
        ],
        "server_gains": [1.34, 1.05, 1.25, 1.06],
        "fading": "rayleigh",
    },
    "five": {
        "gains": [
            [2.55, 42.63, 10.75, 7.81, 20.02],
            [9.35, 0.29, 9.96, 13.44, 4.68],
            [2.6, 14.86, 1.86, 0.21, 1.75],
            [6.86, 8.89, 1.91, 0.74, 2.58],
            [28.61, 1.6, 9.81, 27.2, 0.58],
        ],
        "server_gains": [1.15, 1.12, 1.26, 1.38, 1.04],
    },
}


CHANNELS = tuple(_CHANNELS)

# From each id to the name of its scenario, from easy to hard. The first two are presets.
SHARING_TASKS = {
    "SpecShare/ShareTwoEqual-v0": "default",
    "SpecShare/ShareThreeEqual-v0": "three-users",
    "SpecShare/ShareTwoFaded-v0": "two-faded",
    "SpecShare/ShareThree-v0": "three",
    "SpecShare/ShareFourFaded-v0": "four-faded",
    "SpecShare/ShareFive-v0": "five",
}


def weighed_for_efficiency(scenario: Scenario) -> Scenario:
    """Weight each user by 1 / its solo payoff, so that the welfare equals the efficiency."""
    return scenario.replace(weights=1 / scenario.game.max_payoffs)


@cache
def channel_named(name: str) -> Scenario:
    return weighed_for_efficiency(Scenario(name=name, **{"discount": _DISCOUNT} | _CHANNELS[name]))


def sharing_task_named(source: object) -> str | None:
    """The name of the task's scenario, if `source` is its id, with or without the prefixes."""
    short = str(source).removeprefix("specshare_env:").removeprefix("SpecShare/")
    return SHARING_TASKS.get(f"SpecShare/{short}")


def sharing_game(scenario: Scenario) -> GameSpec:
    """Return the task's settings: users observe the last signal and a clock of period N."""
    return GameSpec(scenario=scenario, view=ObservationSpec(clock=scenario.num_users))
