"""The game as pure JAX functions, on tables that the NumPy game fills in.

A step takes its randomness as numbers, uniform ones and any fades, so it plays what the NumPy forms
play on the same ones. All shapes are those of one episode, since `vmap` makes the batches.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from specshare_env import Game, PublicPolicy, SpecShareError, load_scenario
from specshare_env.internal import (
    DEFAULT_MAX_CYCLES,
    DEFAULT_WINDOW,
    FadedChannel,
    Links,
    Observer,
    ScenarioLike,
    TooLargeError,
    channel_of,
    check_whole,
    own_levels,
)

_MOST_PROFILES = 2**20
_MOST_SUMMED = 16
NO_END = 2**31 - 1


def level_of(action: ArrayLike, count: int) -> jax.Array:
    """An action of any integer type as int32 ().

    Compiled code cannot raise an error, so one that is out of range means the nearest level.
    """
    action = jnp.squeeze(jnp.asarray(action))
    if action.dtype == bool:
        return action.astype(jnp.int32)
    if not jnp.issubdtype(action.dtype, jnp.integer):
        raise SpecShareError(
            f"An action must be a whole number that indexes the power levels, not {action.dtype}."
        )
    top = min(count - 1, np.iinfo(action.dtype).max)
    return jnp.clip(action, 0, top).astype(jnp.int32)


def fades_from(key: jax.Array, shape: float, size: tuple[int, ...]) -> jax.Array:
    """`draw_fades` in JAX. Its Gamma sampler is slow, so a small whole shape sums exponentials."""
    key = jax.random.fold_in(key, 1)  # The key itself decides the bit.
    if shape.is_integer() and shape <= _MOST_SUMMED:
        return jax.random.exponential(key, (int(shape), *size)).mean(axis=0)
    return jax.random.gamma(key, shape, size) / shape


class Public(NamedTuple):
    """What the observations are made of.

    Attributes:
        time: int32 (), the number of the coming slot.
        bits: float32 (window,), the last bits as the observation shows them.
        levels: int32 (players,), each player's last level, and -1 after a reset. Only its owner
            sees one. It is empty without `last_action`.
    """

    time: jax.Array
    bits: jax.Array
    levels: jax.Array


class Watcher:
    """The functional twin of `Observer`, with the episode's length.

    `num_levels` has an entry for each player, which is each user that chooses its own levels.
    """

    def __init__(
        self,
        num_levels: Sequence[int],
        policy: PublicPolicy | None = None,
        observation: str = "signal",
        window: int = DEFAULT_WINDOW,
        clock: int | None = None,
        last_action: bool = False,
        max_cycles: int | None = DEFAULT_MAX_CYCLES,
    ) -> None:
        self.max_cycles = NO_END if max_cycles is None else check_whole("max_cycles", max_cycles)
        self._own_levels = own_levels(last_action, max(num_levels))
        self._players = len(num_levels) if last_action else 0
        self.space = Observer(observation, window, policy, clock, self._own_levels).space
        self.mode = observation
        self._clock = clock
        self._width = window if observation == "history" else 1
        self._quiet = -1 if observation == "history" else 0

    def start(self) -> Public:
        bits = jnp.zeros(self._width, jnp.float32)
        return Public(jnp.int32(0), bits, jnp.full(self._players, -1, jnp.int32))

    def record(self, public: Public, distress: jax.Array, levels: jax.Array) -> Public:
        newest = jnp.where(distress, 1, self._quiet).astype(jnp.float32)
        bits = jnp.append(newest, public.bits[:-1])
        return Public(jnp.int32(public.time + 1), bits, levels[: self._players])

    def observe(
        self, public: Public, features: jax.Array | None = None, player: int = 0
    ) -> jax.Array:
        """float32 (size,): the bits, and then any schedule, clock and last level."""
        parts = [public.bits]
        if features is not None:
            parts.append(features)
        if self._clock:
            parts.append(jnp.arange(self._clock) == public.time % self._clock)
        if self._own_levels:
            parts.append(jnp.arange(self._own_levels) == public.levels[player])
        return jnp.concatenate(parts).astype(jnp.float32)


class ProfileTable:
    """Every joint profile's payoffs and probability of distress.

    Attributes:
        faded: the channel, if its links fade.
    """

    def __init__(self, game: Game) -> None:
        if (count := math.prod(game.num_levels)) > _MOST_PROFILES:
            raise TooLargeError(
                f"The JAX forms keep a table of all joint profiles, at most {_MOST_PROFILES:,}, "
                f"and this game has {count:,}. Use fewer users or levels, or a NumPy form."
            )
        self._shape = game.num_levels
        profiles = np.indices(self._shape).reshape(game.num_users, -1)
        channel = channel_of(game)
        self.faded = channel if isinstance(channel, FadedChannel) else None
        if self.faded:
            self._outcome = self.faded.outcome_per_nat(profiles)
        else:
            self._outcome = channel.outcome(profiles)

    def play(self, levels: jax.Array, fades: jax.Array | None) -> tuple[jax.Array, jax.Array]:
        """From levels (users,) and any fades (users, users) to the payoffs (users,) and the
        probability of distress ()."""
        profile = jnp.ravel_multi_index(tuple(levels), self._shape, mode="clip")
        payoffs = jnp.asarray(self._outcome.payoffs.T)[profile]
        chance = jnp.asarray(self._outcome.distress_probability)[profile]
        if self.faded:
            sent = levels[self.faded.senders][..., None]
            by_level = jnp.asarray(self.faded.received_by_level())
            received = jnp.take_along_axis(by_level, sent, axis=2, mode="clip")[..., 0]
            payoffs = Links(received, worth=payoffs).payoffs(fades, jnp)
        return payoffs, chance


class SharingGame:
    """All users choose. `view` goes to the `Watcher`."""

    def __init__(self, scenario: ScenarioLike, **view: Any) -> None:
        self.scenario = load_scenario(scenario)
        self.watcher = Watcher(self.scenario.game.num_levels, **view)
        self._table = ProfileTable(self.scenario.game)

    def noise_from(self, key: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """The last two arguments of `step`."""
        faded = self._table.faded
        fades = fades_from(key, faded.shape, faded.senders.shape) if faded else None
        return jax.random.uniform(key), fades

    def step(
        self,
        public: Public,
        actions: Sequence[ArrayLike],
        noise: jax.Array,
        fades: jax.Array | None = None,
    ) -> tuple[Public, jax.Array]:
        """The next state and the rewards (users,). `noise` is one uniform number."""
        counts = self.scenario.game.num_levels
        pairs = zip(actions, counts, strict=True)
        levels = jnp.stack([level_of(action, count) for action, count in pairs])
        payoffs, chance = self._table.play(levels, fades)
        return self.watcher.record(public, noise < chance, levels), payoffs
