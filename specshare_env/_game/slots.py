"""One slot of the game: draw the fades, pay the users, draw the distress bit.

One uniform number, the slot's *noise*, decides the bit. In NumPy it also seeds the slot's fades.
So a generator's state decides all that follows, and a seed gives the same bits with and without
fading. Every form of the environment, in NumPy and in JAX, plays through `play_slots`.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._game.fading import Links, draw_many_fades

_NOISE_VALUES = 2**53  # A uniform number is a multiple of one over this.
# Odd constants of PCG64's width. The first spreads a noise's bits over the whole state.
_SPREAD = 0x2360ED051FC65DA44385DF649FCCF645
_INCREMENT = 0x5851F42D4C957F2D14057B7EF767814F


class Stakes(NamedTuple):
    """A batch of time slots after the actions are chosen, and before anything is sampled.

    The batch is the last axis.

    Attributes:
        payoffs: the payoffs of one user or of all users. With fading, their `Links.worth`.
        received: with fading, their `Links.received`.
    """

    payoffs: Any
    distress_probability: Any
    received: Any = None

    def take(self, entries: Array) -> "Stakes":
        """A batch from a table. No entry is out of range: "clip" is only the quickest mode."""
        payoffs = self.payoffs.take(entries, axis=-1, mode="clip")
        probability = self.distress_probability.take(entries, mode="clip")
        if self.received is None:
            return Stakes(payoffs, probability)
        return Stakes(payoffs, probability, self.received.take(entries, axis=-1, mode="clip"))


def _is_distress(noise: Any, probability: Any) -> Any:
    return noise < probability


def play_slots(stakes: Stakes, noise: Any, fades: Any, xp: ModuleType = np) -> tuple[Any, Any]:
    """The payoffs and the bits. `fades` is None without fading. `xp` is NumPy or `jax.numpy`."""
    payoffs = stakes.payoffs
    if fades is not None:
        payoffs = Links(stakes.received, worth=payoffs).payoffs(fades, xp)
    return payoffs, _is_distress(noise, stakes.distress_probability)


def draw_distress(probability: Array, rng: np.random.Generator) -> Array:
    """Sample only the distress signals. The rows of `probability` use the same random numbers."""
    return np.asarray(_is_distress(rng.random(probability.shape[-1]), probability))


def heard_bits(distress: Any, noise: Any, mishear: float) -> Any:
    """The bit that each user hears, from a uniform number for each. Users are the first axis."""
    return distress ^ (noise < mishear)


class SlotPlayer:
    """`play_slots` in NumPy, with the fades that the noise seeds. `shape` is Nakagami's m."""

    def __init__(self, shape: float | None) -> None:
        self._shape = shape
        self._fading_rng = np.random.Generator(np.random.PCG64(0))  # Seeded anew for each slot.

    def _fades(self, stakes: Stakes, shape: float, noise: float) -> Array:
        state = int(noise * _NOISE_VALUES) * _SPREAD % 2**128
        self._fading_rng.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": state, "inc": _INCREMENT},
            "has_uint32": 0,
            "uinteger": 0,
        }
        return draw_many_fades(self._fading_rng, shape, stakes.received.shape)

    def play(self, stakes: Stakes, noise: Array) -> tuple[Array, Array]:
        fades = self._fades(stakes, self._shape, noise[0]) if self._shape else None
        return play_slots(stakes, noise, fades)

    def play_one(self, stakes: Stakes, noise: float) -> tuple[list[float], bool]:
        """One slot in plain floats, where NumPy's overhead would be most of a step."""
        if self._shape is None:
            return stakes.payoffs, _is_distress(noise, stakes.distress_probability)
        payoffs, distress = play_slots(stakes, noise, self._fades(stakes, self._shape, noise))
        return payoffs.tolist(), distress
