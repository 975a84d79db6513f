"""The game as pure JAX functions, on tables that the NumPy game fills in.

A step takes its randomness as numbers, uniform ones and any fades, so it plays what the NumPy forms
play on the same ones. All shapes are those of one episode, since `vmap` makes the batches.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec, auto_axes
from jax.typing import ArrayLike

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError, TooLargeError
from specshare_env._environments.observations import Observer
from specshare_env._game.channel import Channel
from specshare_env._game.faded_channel import FadedChannel
from specshare_env._game.policy import PublicPolicy
from specshare_env._game.slots import Stakes, heard_bits, play_slots
from specshare_env._game.stage import StageGame
from specshare_env._tasks.specs import GameSpec, Matchup

_MOST_PROFILES = 2**20
_MOST_SUMMED = 16
_HEADROOM = 1e5  # For a strong fade, and a sum over links or slots.
NO_END = 2**31 - 1

_Tree = TypeVar("_Tree")


def _index(table: jax.Array, *indices: jax.Array) -> jax.Array:
    return table[indices]


def look_up(table: ArrayLike, *indices: ArrayLike) -> jax.Array:
    """`table[indices]` in one episode, also where the episodes are sharded over an explicit mesh.

    There JAX does not infer where a lookup's result lies, so it is told to choose.
    """
    arrays = [jnp.asarray(array) for array in (table, *indices)]
    for array in arrays:
        mesh = jax.typeof(array).sharding.mesh
        if mesh.explicit_axes:
            whole = NamedSharding(mesh, PartitionSpec())
            return jnp.asarray(auto_axes(_index, out_sharding=whole)(*arrays))
    return _index(*arrays)


def on_the_mesh(start: _Tree) -> _Tree:
    """A constant belongs to no mesh, and so cannot start a `scan` on one. A sum does."""
    placed: _Tree = jax.tree.map(lambda constant: constant + 0, start)
    return placed


def check_range(channel: Channel, payoffs: Array, received: Array | None) -> None:
    """Raise an error if the game's values would overflow in JAX and give NaN rewards."""
    largest = float(np.finfo(jnp.result_type(float)).max) / _HEADROOM
    sizes = {"A payoff": (payoffs.max(), float(np.finfo(np.float32).max) / _HEADROOM)}
    if received is not None:
        sizes["A received power over the noise"] = (received.max(), largest)
        sizes["The shape in fading"] = (channel.shape, largest)
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise SpecShareError(
                f"{what} is {size:.3g}, which would overflow JAX's floats. Check the scenario's "
                "units, or use a NumPy environment."
            )


def level_of(action: ArrayLike, count: int) -> jax.Array:
    """Convert an action of any integer type to an int32 scalar.

    Compiled code cannot raise an error, so an action that is out of range is clipped.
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
        bits: float32 (window,), the last bits as the observation shows them. Where users may
            mishear, each has a column of its own.
        levels: int32 (players,), each player's last level, and -1 after a reset. Only its owner
            sees one. For a deviator without `last_action` it is empty.
    """

    time: jax.Array
    bits: jax.Array
    levels: jax.Array


class Watcher:
    """The functional twin of `Observer`, with the episode's length.

    `num_levels` has an entry for each player, which is each user that chooses its own levels.
    """

    def __init__(
        self, spec: GameSpec, num_levels: Sequence[int], policy: PublicPolicy | None = None
    ) -> None:
        view = spec.view
        observer = Observer(view, max(num_levels), policy)
        self.max_cycles = spec.max_cycles or NO_END
        self.space = observer.space
        self._own_levels = observer.own_levels
        self._players = (
            len(num_levels) if observer.own_levels or not isinstance(spec, Matchup) else 0
        )
        self._clock = view.clock
        self._listeners = (len(num_levels),) if spec.mishear else ()
        self._width = view.bits
        self._quiet = -1 if view.observation == "history" else 0

    def start(self) -> Public:
        bits = jnp.zeros((self._width, *self._listeners), jnp.float32)
        return on_the_mesh(Public(jnp.int32(0), bits, jnp.full(self._players, -1, jnp.int32)))

    def record(self, public: Public, distress: jax.Array, levels: jax.Array) -> Public:
        # Before JAX 0.10.2, `where` cannot choose between constants on an explicit mesh.
        newest = self._quiet + (1 - self._quiet) * distress.astype(jnp.float32)
        bits = jnp.concatenate([newest[None], public.bits[:-1]])
        return Public(jnp.int32(public.time + 1), bits, levels[: self._players])

    def observe(
        self, public: Public, features: jax.Array | None = None, player: int = 0
    ) -> jax.Array:
        """float32 (size,): the bits, and then any schedule, clock and last level."""
        parts = [public.bits[:, player] if self._listeners else public.bits]
        if features is not None:
            parts.append(features)
        if self._clock:
            parts.append(jnp.arange(self._clock) == public.time % self._clock)
        if self._own_levels:
            parts.append(jnp.arange(self._own_levels) == public.levels[player])
        return jnp.concatenate(parts).astype(jnp.float32)


class ProfileTable:
    """The stakes of every joint profile."""

    def __init__(self, game: StageGame) -> None:
        if (count := math.prod(game.num_levels)) > _MOST_PROFILES:
            raise TooLargeError(
                "The JAX environments keep a table of all joint profiles, at most "
                f"{_MOST_PROFILES:,}, and this game has {count:,}. Use fewer users or power "
                "levels, or a NumPy environment."
            )
        self._shape = game.num_levels
        profiles = np.indices(self._shape).reshape(game.num_users, -1)
        channel = game._channel
        self._faded = channel if isinstance(channel, FadedChannel) else None
        if self._faded:
            self._outcome = self._faded.outcome_per_nat(profiles)
            check_range(channel, self._outcome.payoffs, self._faded.received_by_level())
        else:
            self._outcome = channel.outcome(profiles)
            check_range(channel, self._outcome.payoffs, None)

    def stakes(self, levels: jax.Array) -> Stakes:
        """Those of all users, at the levels (users,)."""
        profile = jnp.ravel_multi_index(tuple(levels), self._shape, mode="clip")
        payoffs = look_up(self._outcome.payoffs.T, profile)
        chance = look_up(self._outcome.distress_probability, profile)
        if not self._faded:
            return Stakes(payoffs, chance)

        by_level = self._faded.received_by_level()
        links, receivers = np.indices(self._faded.senders.shape)
        sent = look_up(levels, self._faded.senders)
        return Stakes(payoffs, chance, look_up(by_level, links, receivers, sent))


class SharingGame:
    """All users choose."""

    def __init__(self, spec: GameSpec) -> None:
        self.scenario = spec.scenario
        self.watcher = Watcher(spec, self.scenario.game.num_levels)
        self._table = ProfileTable(self.scenario.game)
        self._mishear = spec.mishear

    def noise_from(self, key: jax.Array) -> tuple[jax.Array, jax.Array | None]:
        """The last two arguments of `step`."""
        shape = self.scenario.game._channel.shape
        users = self.scenario.num_users
        fades = fades_from(key, shape, (users, users)) if shape else None
        return jax.random.uniform(key, (1 + users,) if self._mishear else ()), fades

    def step(
        self,
        public: Public,
        actions: Sequence[ArrayLike],
        noise: jax.Array,
        fades: jax.Array | None = None,
    ) -> tuple[Public, jax.Array]:
        """The next state and the rewards (users,).

        `noise` is one uniform number, and where users may mishear then one more for each.
        """
        counts = self.scenario.game.num_levels
        pairs = zip(actions, counts, strict=True)
        levels = jnp.stack([level_of(action, count) for action, count in pairs])
        bit_noise = noise[0] if self._mishear else noise
        payoffs, distress = play_slots(self._table.stakes(levels), bit_noise, fades, jnp)
        if self._mishear:
            distress = heard_bits(distress, noise[1:], self._mishear)
        return self.watcher.record(public, distress, levels), payoffs
