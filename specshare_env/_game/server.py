"""The spectrum server: its measurement error, the distress probability and the inner limit.

The server raises the distress bit when `load + error > it_limit`, so the probability of distress
(rho in the paper) is the error's survival function at `it_limit - load`.
"""

import math
import re
import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, suggestion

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

    families = {
        key: item for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous)
    }
    if match is None or name not in families:
        hint = suggestion(name, ["normal", "laplace", "logistic", "uniform", "t(5)"])
        raise ScenarioError(f"error_distribution: {text!r} is no continuous SciPy family. {hint}")
    family = families[name]
    try:
        shapes = [float(part) for part in match[2].split(",")] if match[2] else []
    except ValueError:
        shapes = None
    if shapes is None or len(shapes) != family.numargs:
        form = f"{name}({family.shapes})" if family.shapes else name
        raise ScenarioError(
            f"error_distribution: write {text!r} as {form}, with a number for each shape; "
            "error_variance sets the scale."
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


class Server:
    """What the server knows: both limits and the law of its own error."""

    def __init__(
        self, it_limit: float, distribution: object, variance: float, max_false_alarm: float
    ) -> None:
        if 0 < variance < (1e-9 * it_limit) ** 2 and isinstance(distribution, str):
            raise ScenarioError(
                f"error_variance {variance:g} is lost in rounding beside it_limit {it_limit:g}. "
                "Write 0 for an exact measurement, or give both in the same unit."
            )
        self.it_limit = it_limit
        self._error = (
            _named_error(distribution, variance)
            if isinstance(distribution, str)
            else _Given(distribution)
        )
        self.inner_limit = it_limit - max(float(self._error.isf(max_false_alarm)), 0.0)
        if not self.inner_limit > 0:
            raise ScenarioError(
                f"No load keeps false alarms under max_false_alarm {max_false_alarm:g}: the "
                f"measurement error is too large for it_limit {it_limit:g}. Lower error_variance "
                "(its unit is the square of the limit's), or raise one of the other two."
            )
        # Where the error has atoms, a load at the limit must not trip it by a rounding error.
        has_atoms = isinstance(self._error, _NoError) or hasattr(distribution, "pmf")
        self._threshold = it_limit * (1 + LOAD_TOLERANCE) if has_atoms else it_limit

    def distress_probability(self, load: Array) -> Array:
        with np.errstate(over="ignore"):  # Some families overflow on the way to a tail of 0 or 1.
            probability: Array = self._error.sf(self._threshold - load)
        return probability


def within(load: Array | float, limit: float) -> Any:
    """Whether each load keeps the limit."""
    return load <= limit * (1 + LOAD_TOLERANCE)
