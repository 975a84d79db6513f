"""The game as pure JAX functions, on tables that the NumPy game fills in.

A step takes its randomness as uniform numbers, so it plays what the NumPy forms play on the same
ones. Compiled code cannot raise an error, so an action out of range means the nearest level.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from specshare_env import Game, PublicPolicy, load_scenario
from specshare_env.internal import (
    DEFAULT_MAX_CYCLES,
    DEFAULT_WINDOW,
    Observer,
    ScenarioLike,
    TooLargeError,
    check_whole,
)

_MOST_PROFILES = 2**20


class Public(NamedTuple):
    """What all users know: the number of the coming slot, and the last bits as they are shown."""

    time: Any
    bits: Any


class Watcher:
    """The functional twin of `Observer`, with the episode's length."""

    def __init__(
        self,
        policy: PublicPolicy | None = None,
        observation: str = "signal",
        window: int = DEFAULT_WINDOW,
        clock: int | None = None,
        max_cycles: int | None = DEFAULT_MAX_CYCLES,
    ) -> None:
        self.max_cycles = 2**31 - 1 if max_cycles is None else check_whole("max_cycles", max_cycles)
        self.space, self.mode = Observer(observation, window, policy, clock).space, observation
        self._is_history, self._clock = observation == "history", clock
        self._width = window if self._is_history else 1

    def start(self) -> Public:
        return Public(jnp.int32(0), jnp.zeros(self._width, jnp.float32))

    def record(self, public: Public, distress: Any) -> Public:
        newest = jnp.where(distress, 1, -self._is_history).astype(jnp.float32)
        return Public(public.time + 1, jnp.append(newest, public.bits[:-1]))

    def observe(self, public: Public, *features: Any) -> Any:
        hands = [jnp.arange(self._clock) == public.time % self._clock] if self._clock else []
        return jnp.concatenate([public.bits, *features, *hands]).astype(jnp.float32)


class ProfileTable:
    """Every joint profile's payoffs and probability of distress."""

    def __init__(self, game: Game) -> None:
        if (count := math.prod(game.num_levels)) > _MOST_PROFILES:
            raise TooLargeError(
                f"The JAX forms keep a table of all joint profiles, at most {_MOST_PROFILES:,}, "
                f"and this game has {count:,}. Use fewer users or levels, or a NumPy form."
            )
        self._shape = game.num_levels
        self._outcome = game.outcome(np.indices(self._shape).reshape(game.num_users, -1))

    def play(self, levels: Any) -> tuple[Any, Any]:
        profile = jnp.ravel_multi_index(tuple(levels), self._shape, mode="clip")
        payoffs, distress = self._outcome.payoffs.T, self._outcome.distress_probability
        return jnp.asarray(payoffs)[profile], jnp.asarray(distress)[profile]


class SharingGame:
    """All users choose. They all see the same observation."""

    def __init__(self, scenario: ScenarioLike, **view: Any) -> None:
        self.scenario, self.watcher = load_scenario(scenario), Watcher(**view)
        self._table = ProfileTable(self.scenario.game)

    def step(self, public: Public, levels: Any, noise: Any) -> tuple[Public, Any]:
        """The next state and each user's reward. `noise` is one uniform number."""
        payoffs, distress = self._table.play(levels)
        return self.watcher.record(public, noise < distress), payoffs
