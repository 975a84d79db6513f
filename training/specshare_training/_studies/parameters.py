"""The parameters that a frontier can vary, each with its label and its usual range."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines.internal import check_incentives
from specshare_env import Scenario
from specshare_env.internal import from_decibels, in_unit


def _cross_gain(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    return {"gains": np.where(np.eye(scenario.num_users), scenario.gains, value)}


def _top_power(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    """The user's top level moves: its solo level and all under it stay, if the value is above."""
    game, value = scenario.game, from_decibels(value) if scenario.power_unit else value
    levels = [row.tolist() for row in game.power_levels]
    kept = levels[user][: game.solo_levels[user] + 1]
    levels[user] = [power for power in kept if power < value] + [value]
    return {"power_levels": levels}


def _target(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    """The user's share; the others split the rest equally."""
    shares = np.full(scenario.num_users, (1 - value) / max(scenario.num_users - 1, 1))
    shares[user] = value
    return {"target": shares}


class Parameter(NamedTuple):
    label: str
    change: Callable[[Scenario, int, float], dict[str, Any]]
    span: Callable[[Scenario, int], Any]


def _key(name: str) -> Callable[[Scenario, int, float], dict[str, Any]]:
    return lambda scenario, user, value: {name: value}


PARAMETERS = {
    "discount": Parameter("discount", _key("discount"), lambda s, user: (0.5, 0.9)),
    "cross-gain": Parameter(
        "cross gain (linear)",
        _cross_gain,
        lambda s, user: np.diagonal(s.gains).mean() * np.array([0.1, 2.1]),
    ),
    "error-variance": Parameter(
        "error variance (limit's unit squared)",
        _key("error_variance"),
        lambda s, user: np.min(s.it_limit) ** 2 * np.array([0.001, 0.101]),
    ),
    "false-alarm": Parameter(
        "false-alarm limit (probability)", _key("max_false_alarm"), lambda s, user: (0.01, 0.49)
    ),
    "top-power": Parameter(
        "the user's top power ({})",
        _top_power,
        lambda s, user: in_unit(
            check_incentives(s).best_power[user] * np.array([0.9, 1.3]), s.power_unit
        ),
    ),
    "margin": Parameter("margin on the fines", _key("margin"), lambda s, user: (0, 2)),
    "target": Parameter("the user's target share", _target, lambda s, user: (0.05, 0.55)),
}
