"""The parameters that a frontier can vary, each with its label and its default range."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from specshare_baselines._theory.theorem import check_incentives
from specshare_env import Scenario
from specshare_env._basics.units import from_decibels, in_unit

_Span = tuple[float, float]


def _cross_gain(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    return {"gains": np.where(np.eye(scenario.num_users), scenario.gains, value)}


def _top_power(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    """Set the user's highest power level to `value`, keeping lower levels up to its solo level."""
    game = scenario.game
    if scenario.power_unit:
        value = from_decibels(value)
    levels = [row.tolist() for row in game.power_levels]
    kept = levels[user][: game.solo_levels[user] + 1]
    levels[user] = [power for power in kept if power < value] + [value]
    return {"power_levels": levels}


def _target(scenario: Scenario, user: int, value: float) -> dict[str, Any]:
    """The user's share; the others split the rest equally."""
    others = max(scenario.num_users - 1, 1)
    shares = np.full(scenario.num_users, (1 - value) / others)
    shares[user] = value
    return {"target": shares}


def _cross_gain_span(scenario: Scenario, user: int) -> _Span:
    direct_gain = np.diagonal(scenario.gains).mean()
    return direct_gain * 0.1, direct_gain * 2.1


def _error_variance_span(scenario: Scenario, user: int) -> _Span:
    squared_limit = np.min(scenario.it_limit) ** 2
    return squared_limit * 0.001, squared_limit * 0.101


def _top_power_span(scenario: Scenario, user: int) -> _Span:
    best_power = check_incentives(scenario).best_power[user]
    low, high = in_unit(best_power * np.array([0.9, 1.3]), scenario.power_unit)
    return low, high


class Parameter(NamedTuple):
    """One axis of a frontier.

    Attributes:
        label: the axis label. Any braces are filled with the unit of power.
        change: maps a scenario, the deviator and a value to the scenario keys that change.
        span: maps a scenario and the deviator to the default range.
    """

    label: str
    change: Callable[[Scenario, int, float], dict[str, Any]]
    span: Callable[[Scenario, int], _Span]


def _key(name: str) -> Callable[[Scenario, int, float], dict[str, Any]]:
    return lambda scenario, user, value: {name: value}


def _between(low: float, high: float) -> Callable[[Scenario, int], _Span]:
    return lambda scenario, user: (low, high)


PARAMETERS = {
    "discount": Parameter("discount", _key("discount"), _between(0.5, 0.9)),
    "cross-gain": Parameter("cross gain (linear)", _cross_gain, _cross_gain_span),
    "error-variance": Parameter(
        "error variance (limit's unit squared)",
        _key("error_variance"),
        _error_variance_span,
    ),
    "false-alarm": Parameter(
        "false-alarm limit (probability)",
        _key("max_false_alarm"),
        _between(0.01, 0.49),
    ),
    "top-power": Parameter("the user's highest power ({})", _top_power, _top_power_span),
    "margin": Parameter("penalty margin", _key("margin"), _between(0, 2)),
    "target": Parameter("the user's target share", _target, _between(0.05, 0.55)),
}
