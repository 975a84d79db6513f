"""The spectrum servers: their measurement error, the distress probability and the inner limit.

A server raises the distress bit when `load + error > alarm`, both in decibels if the error is. So
its probability is the error's survival function at `alarm - load`. Errors are independent, and the
public bit is raised when any server raises it. Loads have a row for each server.
"""

import math
import re
import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, suggestion
from specshare_env._basics.units import from_decibels, power_text, to_decibels
from specshare_env._game.physics import Physics

# Relative slack on a load, so that a level computed as `limit / gain` counts as within the limit.
LOAD_TOLERANCE = 1e-12
_ALIASES = {"normal": "norm", "gaussian": "norm"}


class _Normal:
    """The usual error, without the import time and call overhead of `scipy.stats`."""

    def __init__(self, deviation: float) -> None:
        self.deviation = deviation

    def sf(self, margin: Array) -> Array:
        return np.asarray(ndtr(-margin / self.deviation))

    def isf(self, probability: float) -> float:
        return float(-ndtri(probability) * self.deviation)


class _NoError:
    def sf(self, margin: Array) -> Array:
        return np.asarray(margin < 0, dtype=float)

    def isf(self, probability: float) -> float:
        return 0.0


def _named_error(text: str, variance: float) -> Any:
    """A SciPy family such as `laplace` or `t(5)`, centred and scaled to the variance."""
    match = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", text.lower())
    name = _ALIASES.get(match[1], match[1]) if match else text
    if match and name == "norm" and not match[2]:
        return _Normal(math.sqrt(variance)) if variance else _NoError()

    from scipy import stats

    family: Any = vars(stats).get(name)
    if match is None or not isinstance(family, stats.rv_continuous):
        hint = suggestion(name, ["normal", "laplace", "logistic", "uniform", "t(5)"])
        raise ScenarioError(f"error_distribution: {text!r} is no continuous SciPy family. {hint}")
    try:
        shapes = [float(part) for part in match[2].split(",")] if match[2] else []
    except ValueError:
        shapes = None
    if shapes is None or len(shapes) != family.numargs:
        form = f"{name}({family.shapes})" if family.shapes else name
        raise ScenarioError(
            f"error_distribution: write {text!r} as {form}, with a number for each shape; "
            "error_variance or error_db sets the scale."
        )
    with warnings.catch_warnings(action="ignore"):
        mean, unit_variance = map(float, family.stats(*shapes, moments="mv"))
    if not (math.isfinite(mean) and 0 < unit_variance < math.inf):
        raise ScenarioError(
            f"error_distribution: {text!r} has no finite variance to scale. Choose other shapes."
        )
    scale = math.sqrt(variance / unit_variance)
    return family(*shapes, loc=-mean * scale, scale=scale) if variance else _NoError()


class _Given:
    """A user's distribution object: frozen (`sf`, `isf`) or new-style (`ccdf`, `iccdf`)."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self._names = ("sf", "isf") if hasattr(distribution, "sf") else ("ccdf", "iccdf")
        if not all(hasattr(distribution, name) for name in (*self._names, "mean")):
            raise ScenarioError(
                "error_distribution must be a name such as 'laplace', or a SciPy distribution "
                f"such as scipy.stats.laplace(scale=0.2), not {distribution!r}."
            )
        mean = float(distribution.mean())
        if not abs(mean) <= 1e-6 * (self.isf(0.001) - self.isf(0.999)):
            raise ScenarioError(
                f"error_distribution has mean {mean:g}, but the error must have mean 0. "
                "Shift it with `loc`."
            )

    def sf(self, margin: Array) -> Array:
        return np.asarray(getattr(self.distribution, self._names[0])(margin))

    def isf(self, probability: float) -> float:
        return float(getattr(self.distribution, self._names[1])(probability))


class Servers:
    """What the servers know: their limits, as columns, and the law of their error.

    Attributes:
        inner_limits: for each by itself, the largest load whose false alarms are rare enough.
    """

    def __init__(self, scenario: Physics) -> None:
        self.count = len(np.atleast_2d(scenario.server_gains))
        self.it_limits, self.alarms = (
            np.broadcast_to(np.reshape(limit, (-1, 1)), (self.count, 1))
            for limit in (scenario.it_limit, scenario.alarm_level or scenario.it_limit)
        )
        self._in_decibels = scenario.error_db is not None
        self._max_false_alarm = scenario.max_false_alarm
        distribution, variance = scenario.error_distribution, scenario.error_variance
        alarm = power_text(self.alarms, scenario.power_unit, 6)
        if scenario.error_db is not None:
            variance = scenario.error_db**2
        elif 0 < variance < (1e-9 * self.alarms.max()) ** 2 and isinstance(distribution, str):
            raise ScenarioError(
                f"error_variance {variance:g} is lost in rounding beside it_limit {alarm}. "
                "Write 0 for an exact measurement, or give both in the same unit."
            )
        is_named = isinstance(distribution, str)
        self._error = _named_error(distribution, variance) if is_named else _Given(distribution)
        self._headroom = max(float(self._error.isf(scenario.max_false_alarm)), 0.0)
        self.inner_limits = self._shifted(self.alarms, -self._headroom)
        # Where the error has atoms, a load at the limit must not trip it by a rounding error.
        has_atoms = isinstance(self._error, _NoError) or hasattr(distribution, "pmf")
        self._thresholds = self.alarms * (1 + LOAD_TOLERANCE * has_atoms)
        if not ((self.inner_limits > 0).all() and self.allow(0 * self.alarms)):
            raise ScenarioError(
                f"No load keeps false alarms under max_false_alarm {scenario.max_false_alarm:g}: "
                f"the measurement error is too large for it_limit {alarm}. Give it in decibels as "
                "error_db, lower error_variance (its unit is the square of the limit's), or raise "
                "one of the other two."
            )

    def _shifted(self, loads: Array, error: float) -> Array:
        return np.asarray(loads * from_decibels(error) if self._in_decibels else loads + error)

    def alarms_for(self, inner_limits: Array) -> Array:
        return self._shifted(inner_limits, self._headroom)

    def _each(self, loads: Array) -> Array:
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
        """The most that each lone sender may use. `gains` is (servers, senders)."""
        with np.errstate(divide="ignore"):
            high = np.minimum(caps, (self.inner_limits / gains).min(axis=0))
        low = high * self.allow(gains * high)
        for _ in range(0 if low.all() else 50):
            middle = (low + high) / 2
            fits = self.allow(gains * middle * (1 + LOAD_TOLERANCE)) | (low == high)
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return np.asarray(low)


def within(load: Array | float, limit: Array | float) -> Any:
    """Whether each load keeps the limit."""
    return load <= limit * (1 + LOAD_TOLERANCE)
