"""The spectrum servers: their measurement error, the distress probability and the inner limit.

A server raises the distress bit when `load + error > alarm`, both in decibels if the error is. So
its probability is the error's survival function at `alarm - load`. Errors are independent, and the
public bit is raised when any server raises it. Loads have a row for each server.
"""

from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.units import from_decibels, power_text, to_decibels
from specshare_env._game.measurement import error_law, has_atoms
from specshare_env._game.physics import Physics

# Relative slack on a load, so that a level computed as `limit / gain` counts as within the limit.
LOAD_TOLERANCE = 1e-12
_BISECTIONS = 50


class Servers:
    """The servers' limits, as column vectors, and the distribution of their measurement error.

    Attributes:
        inner_limits: each server's intermediate limit, which is the largest load at which its
            false-alarm probability is at most `max_false_alarm`.
    """

    def __init__(self, scenario: Physics) -> None:
        self.count = len(np.atleast_2d(scenario.server_gains))
        self.it_limits = self._for_each_server(scenario.it_limit)
        self.alarms = self._for_each_server(scenario.alarm_level or scenario.it_limit)
        self._in_decibels = scenario.error_db is not None
        self._max_false_alarm = scenario.max_false_alarm

        distribution = scenario.error_distribution
        variance = scenario.error_variance
        alarm = power_text(self.alarms, scenario.power_unit, 6)
        if scenario.error_db is not None:
            variance = scenario.error_db**2
        elif 0 < variance < (1e-9 * self.alarms.max()) ** 2 and isinstance(distribution, str):
            raise ScenarioError(
                f"error_variance {variance:g} is lost in rounding, because it_limit is {alarm}. "
                "Use 0 for an exact measurement, or give both in the same unit."
            )
        self._error = error_law(distribution, variance)

        self._headroom = max(float(self._error.isf(scenario.max_false_alarm)), 0.0)
        self.inner_limits = self._shifted(self.alarms, -self._headroom)
        # Where the error has atoms, a load at the limit must not trip it by a rounding error.
        slack = LOAD_TOLERANCE if has_atoms(self._error) else 0
        self._thresholds = self.alarms * (1 + slack)
        silence = np.zeros_like(self.alarms)
        if not ((self.inner_limits > 0).all() and self.allow(silence)):
            raise ScenarioError(
                "No power level keeps false alarms under max_false_alarm "
                f"{scenario.max_false_alarm:g}, because the measurement error is too large for "
                f"it_limit {alarm}. Give the error in decibels as error_db, lower error_variance "
                "(which is in the unit of it_limit, squared), or raise it_limit or "
                "max_false_alarm."
            )

    def _for_each_server(self, limit: float | tuple[float, ...]) -> Array:
        return np.broadcast_to(np.reshape(limit, (-1, 1)), (self.count, 1))

    def _shifted(self, loads: Array, error: float) -> Array:
        """What a server measures when its error is this."""
        if self._in_decibels:
            return np.asarray(loads * from_decibels(error))
        return loads + error

    def alarms_for(self, inner_limits: Array) -> Array:
        return self._shifted(inner_limits, self._headroom)

    def _each(self, loads: Array) -> Array:
        """The probability that each server raises distress."""
        margins = self._thresholds - loads
        if self._in_decibels:
            margins = to_decibels(self._thresholds) - to_decibels(loads)
        with np.errstate(over="ignore"):  # Some families overflow on the way to a tail of 0 or 1.
            probabilities: Array = self._error.sf(margins)
        return probabilities

    def distress_probability(self, loads: Array) -> Array:
        """1 - prod(1 - rho[m]), summed so that small tails are not rounded to 0."""
        each = self._each(loads)
        probability: Array = each[0]
        for server in range(1, self.count):
            probability = probability + (1 - probability) * each[server]
        return probability

    def allow(self, loads: Array) -> Array:
        """Whether each column of loads is within the inner limit."""
        allowed: Array = within(loads, self.inner_limits).all(axis=0)
        if self.count > 1:  # False alarms add up, so each one's own limit is not enough.
            allowed &= self.distress_probability(loads) <= self._max_false_alarm * (1 + 1e-9)
        return allowed

    def are_broken(self, load: Array) -> Array:
        """Whether a true load is over its `it_limit`, for each entry of a batch."""
        return np.asarray(~within(np.atleast_2d(load), self.it_limits).all(axis=0))

    def top_powers(self, gains: Array, caps: Array) -> Array:
        """Return each user's highest allowed power when alone. `gains` is (servers, senders)."""
        with np.errstate(divide="ignore"):
            high = np.minimum(caps, (self.inner_limits / gains).min(axis=0))
        low = np.where(self.allow(gains * high), high, 0)
        if low.all():
            return low
        # Several servers' false alarms add up, so the answer lies lower. Bisect for it.
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            fits = self.allow(gains * middle * (1 + LOAD_TOLERANCE)) | (low == high)
            low = np.where(fits, middle, low)
            high = np.where(fits, high, middle)
        return np.asarray(low)


def within(load: Array | float, limit: Array | float) -> Any:
    """Whether each load is within the limit, allowing for rounding."""
    return load <= limit * (1 + LOAD_TOLERANCE)
