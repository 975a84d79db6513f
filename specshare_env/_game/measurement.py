"""The distribution of a server's measurement error, from a name or a SciPy distribution."""

import math
import re
import warnings
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, suggestion

_ALIASES = {"normal": "norm", "gaussian": "norm"}


class ErrorLaw(Protocol):
    """The survival function and its inverse, under SciPy's names."""

    def sf(self, margin: Array) -> Array: ...

    def isf(self, probability: float) -> float: ...


class _Normal:
    """The normal error, without the import time and call overhead of `scipy.stats`."""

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


def _named_error(text: str, variance: float) -> ErrorLaw:
    """A SciPy family such as `laplace` or `t(5)`, centred and scaled to the variance."""
    match = re.fullmatch(r"\s*(?P<name>\w+)\s*(?:\((?P<shapes>.*)\))?\s*", text.lower())
    name = _ALIASES.get(match["name"], match["name"]) if match else text
    if match and name == "norm" and not match["shapes"]:
        return _Normal(math.sqrt(variance)) if variance else _NoError()

    from scipy import stats

    family: Any = vars(stats).get(name)
    if match is None or not isinstance(family, stats.rv_continuous):
        hint = suggestion(name, ["normal", "laplace", "logistic", "uniform", "t(5)"])
        raise ScenarioError(
            f"error_distribution: {text!r} is not a continuous SciPy distribution. {hint}"
        )
    try:
        shapes = [float(part) for part in match["shapes"].split(",")] if match["shapes"] else []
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
            f"error_distribution: {text!r} has no finite variance, so it cannot be scaled. Choose "
            "other shape parameters."
        )
    if not variance:
        return _NoError()
    scale = math.sqrt(variance / unit_variance)
    law: ErrorLaw = family(*shapes, loc=-mean * scale, scale=scale)
    return law


class _Given:
    """A user's distribution object: frozen (`sf`, `isf`) or new-style (`ccdf`, `iccdf`)."""

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        is_frozen = hasattr(distribution, "sf")
        self._sf = "sf" if is_frozen else "ccdf"
        self._isf = "isf" if is_frozen else "iccdf"
        if not all(hasattr(distribution, name) for name in (self._sf, self._isf, "mean")):
            raise ScenarioError(
                "error_distribution must be a name such as 'laplace', or a SciPy distribution "
                f"such as scipy.stats.laplace(scale=0.2), not {distribution!r}."
            )
        mean = float(distribution.mean())
        spread = self.isf(0.001) - self.isf(0.999)
        if not abs(mean) <= 1e-6 * spread:
            raise ScenarioError(
                f"error_distribution has mean {mean:g}, but the error must have mean 0. "
                "Shift it with `loc`."
            )

    def sf(self, margin: Array) -> Array:
        return np.asarray(getattr(self.distribution, self._sf)(margin))

    def isf(self, probability: float) -> float:
        return float(getattr(self.distribution, self._isf)(probability))


def error_law(distribution: Any, variance: float) -> ErrorLaw:
    """Build the error distribution. `variance` scales a named one, but not an object."""
    if isinstance(distribution, str):
        return _named_error(distribution, variance)
    return _Given(distribution)


def has_atoms(law: ErrorLaw) -> bool:
    """Whether some single value of the error has a chance above 0."""
    if isinstance(law, _Given):
        return hasattr(law.distribution, "pmf")
    return isinstance(law, _NoError)
