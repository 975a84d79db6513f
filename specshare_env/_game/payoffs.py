"""Stage payoffs, as functions of each user's power and signal-to-interference-plus-noise ratio.

Both arguments and the result have shape (users, batch).
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError

Payoff: TypeAlias = Callable[[Array, Array], Array]


def throughput(power: Array, sinr: Array) -> Array:
    """log2(1 + SINR), in bit/s/Hz."""
    rate: Array = np.log1p(sinr) / np.log(2)
    return rate


def energy_efficiency(power: Array, sinr: Array, circuit_power: Array) -> Array:
    """Throughput divided by the sum of transmit power and circuit power."""
    spent = power + circuit_power
    efficiency: Array = throughput(power, sinr) / np.where(power > 0, spent, 1)
    return efficiency


def collision(power: Array, sinr: Array) -> Array:
    """Throughput if exactly one user transmits, and 0 for every user otherwise."""
    is_alone = np.count_nonzero(power, axis=0) == 1
    return np.where(is_alone, throughput(power, sinr), 0)


def _checked(payoff: Payoff, power: Array, sinr: Array) -> Array:
    result = np.asarray(payoff(power.copy(), sinr), dtype=float)
    if result.shape != power.shape:
        raise ScenarioError(
            f"payoff(power, sinr) returned shape {result.shape}; it must return one value for "
            f"each user and profile, shape {power.shape}."
        )
    if not np.isfinite(result).all() or (result < 0).any() or result[power == 0].any():
        raise ScenarioError(
            "payoff(power, sinr) must be finite, never negative, and 0 where the power is 0. "
            "Fix the function, for instance with numpy.where(power > 0, ..., 0)."
        )
    return result


def resolve_payoff(payoff: str | Payoff, circuit_power: Array) -> Payoff:
    if callable(payoff):
        return partial(_checked, payoff)
    named: dict[str, Payoff] = {
        "throughput": throughput,
        "energy-efficiency": partial(energy_efficiency, circuit_power=circuit_power),
        "collision": collision,
    }
    return named[payoff]


PAYOFFS = ("throughput", "energy-efficiency", "collision")
