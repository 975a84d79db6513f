"""Fast fading: each link between users gets a fresh power gain in every slot.

The gain is its mean times X, where X is Gamma with shape m and mean 1 (Nakagami fading; Rayleigh is
m = 1). Nobody sees X before choosing, and the distress bit does not depend on it. So the game in
expected payoffs is again a repeated game, and all that is exact without fading stays exact.

Let s[k] be the mean power that a receiver gets from a transmitter, over its noise, with s[0] its
own. With M[k](z) = (1 + s[k] z / m)^-m, Hamdi's lemma (2010) turns the expectation over all links
into one integral:

    E ln(1 + SINR) = integral over z > 0 of exp(-z) (1 - M[0](z)) (product of the other M[k](z)) / z
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array

RAYLEIGH = "rayleigh"
LEAST_SHAPE = 0.5

# The trapezoid rule in log z. The integrand is smooth and dies out at both ends, so the error falls
# exponentially with the step. These keep it under 1e-11 of the result.
_STEP = 0.35
_HIGHEST = 3.6
_DEPTH = 28
_CHUNK_NUMBERS = 2**19

_LARGE_BATCH = 1024
_PRODUCT_SHAPES = (1, 2, 3, 4)  # A product of more uniform numbers could overflow 32 bits.


def shape_of(fading: float | str | None) -> float | None:
    """Nakagami's m for a scenario's `fading`."""
    if fading is None:
        return None
    return 1.0 if fading == RAYLEIGH else float(fading)


def draw_fades(rng: np.random.Generator, shape: float, size: tuple[int, ...]) -> Array:
    """Independent draws of X."""
    if shape == 1:
        return rng.standard_exponential(size)
    return rng.gamma(shape, 1 / shape, size)


def draw_many_fades(rng: np.random.Generator, shape: float, size: tuple[int, ...]) -> Array:
    """`draw_fades`, four times as fast for a large batch and a small whole shape m.

    X is then the mean of m exponentials, which is -ln(a product of m uniform numbers) / m.
    """
    count = math.prod(size)
    if count < _LARGE_BATCH or shape not in _PRODUCT_SHAPES:
        return draw_fades(rng, shape, size)

    factors = int(shape)
    words = rng.bit_generator.random_raw((factors * count + 1) // 2).view(np.int32)
    words |= 1  # An odd word's size over 2**31 is uniform, and never 0.
    product, *others = words[: factors * count].astype(np.float32).reshape(factors, *size)
    for factor in others:
        product *= factor
    fades: Array = np.abs(product, out=product)
    fades *= 2.0 ** (-31 * factors)
    np.log(fades, out=fades)
    fades *= -1 / shape
    return fades


class Links(NamedTuple):
    """All that decides a receiver's payoff, for any batch of receivers and profiles.

    Attributes:
        received: (links, ...), the mean powers over the noise. The receiver's own link is first.
        worth: (...), the payoff for each unit of ln(1 + SINR). Each named payoff is such a product.
    """

    received: Any
    worth: Any

    def payoffs(self, fades: Any, xp: ModuleType = np) -> Any:
        """The realised payoffs, from a fade for each link. `xp` is NumPy or `jax.numpy`."""
        received = self.received * fades
        interference = received[1] if len(received) == 2 else received[1:].sum(axis=0)
        sinr = received[0] / (1 + interference)
        return self.worth * xp.log1p(sinr)

    def without_silent(self) -> "Links":
        """With only as many links as some entry of the batch needs. That saves drawing fades."""
        interferers = -np.sort(-self.received[1:], axis=0)
        most = np.count_nonzero(interferers, axis=0).max()
        return Links(np.concatenate([self.received[:1], interferers[:most]]), self.worth)


class Expectation:
    """Hamdi's integral, for receivers that never get more than `loudest` in all."""

    def __init__(self, shape: float, loudest: float) -> None:
        self._shape = shape
        lowest = -_DEPTH - math.log1p(loudest)
        self._nodes = np.exp(np.arange(_HIGHEST, lowest, -_STEP))
        self._weights = _STEP * np.exp(-self._nodes)

    def _log_transform(self, received: Array) -> Array:
        """ln M(z), as (receivers, nodes). A batch has few distinct powers, so each is done once."""
        distinct, places = np.unique(received, return_inverse=True)
        logs = -self._shape * np.log1p(np.outer(distinct / self._shape, self._nodes))
        return np.asarray(logs[places])

    def _log_rates(self, received: Array) -> Array:
        """E ln(1 + SINR) for each column of `received` (links, receivers)."""
        own, interferers = received[0], received[1:]
        log_product = np.zeros((len(own), len(self._nodes)))
        for interferer in interferers[interferers.any(axis=1)]:
            hit = np.flatnonzero(interferer)
            log_product[hit] += self._log_transform(interferer[hit])
        integrand = -np.expm1(self._log_transform(own)) * np.exp(log_product)
        # A matrix product would round by the batch's size, and equal profiles must give equal sums.
        return np.asarray((integrand * self._weights).sum(axis=1))

    def payoffs(self, links: Links) -> Array:
        """The expected payoffs of a flat batch."""
        step = max(1, _CHUNK_NUMBERS // len(self._nodes))
        log_rates = np.zeros(len(links.worth))
        for first in range(0, len(log_rates), step):
            chunk = slice(first, first + step)
            log_rates[chunk] = self._log_rates(links.received[:, chunk])
        return np.asarray(links.worth * log_rates)
