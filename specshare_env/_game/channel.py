"""The physics of one time slot: from power levels to payoffs, load and distress probability.

The load is the interference temperature at a server, and a profile holds each user's power level.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError
from specshare_env._game.payoffs import resolve_payoff
from specshare_env._game.physics import Physics
from specshare_env._game.server import Servers
from specshare_env._game.slots import Stakes

# Games with at most this many joint profiles are tabulated; the cache of single profiles holds
# at most this many numbers. Neither grows with the game.
_TABLE_PROFILES = 16_384
_CACHE_NUMBERS = 65_536
CHUNK_NUMBERS = 2**20


class Outcome(NamedTuple):
    """A batch of slots. `power` and `payoffs` have shape (users, batch), the others (batch,).

    With several servers, `load` has a row for each.
    """

    power: Array
    payoffs: Array
    load: Array
    distress_probability: Array


class Deviations(NamedTuple):
    """The outcomes for one user who deviates alone. Each array has shape (levels, profiles)."""

    payoffs: Array
    distress_probability: Array
    breaks_limit: Array


class Slot(NamedTuple):
    """One slot, in plain floats."""

    power: list[float]
    payoffs: list[float]
    load: float | list[float]
    distress_probability: float

    @classmethod
    def of(cls, outcome: Outcome, entry: int = 0) -> "Slot":
        return cls(*(part[..., entry].tolist() for part in outcome))


def draw_channel(scenario: Physics, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    """Rayleigh draws of the gains (N, N, count) and server gains (servers, N, count).

    The amplitude is complex Gaussian, so each power gain is exponential about its mean.
    """
    gains, server_gains = _mean_gains(scenario)
    gains = gains * rng.exponential(size=(*gains.shape[:2], count))
    server_gains = server_gains * rng.exponential(size=(*server_gains.shape[:2], count))
    return gains, server_gains


def _mean_gains(scenario: Physics) -> tuple[Array, Array]:
    """The scenario's gains and server gains, as a batch of one."""
    gains = np.array(scenario.gains)
    server_gains = np.atleast_2d(scenario.server_gains)
    return gains[..., None], server_gains[..., None]


class Channel:
    """Computes outcomes on a scenario's gains, or on a batch of gains from `draw_channel`."""

    shape: float | None = None  # Nakagami's m, where the links fade.

    def __init__(
        self, scenario: Physics, servers: Servers, draws: tuple[Array, Array] | None = None
    ) -> None:
        self.gains, self.server_gains = draws or _mean_gains(scenario)
        self.servers = servers
        self._users = np.arange(scenario.num_users)[:, None]
        self._copies = np.arange(self.gains.shape[2])
        self._direct = np.diagonal(self.gains).T
        self._cross = self.gains * (self._users != self._users.T)[..., None]
        self._noise = np.array(scenario.noise)[:, None]
        circuit_power = np.array(scenario.circuit_power)[:, None]
        self._payoff = resolve_payoff(scenario.payoff, circuit_power)
        self.num_levels, self.powers = self._power_grid(scenario)
        self._slots: dict[tuple[int, ...], tuple[Slot, Stakes]] = {}
        self._numbers_a_slot = scenario.num_users
        # A payoff function of the user's own may look at each of the others' powers.
        self.is_additive = isinstance(scenario.payoff, str)

    def _power_grid(self, scenario: Physics) -> tuple[tuple[int, ...], Array]:
        """Each user's number of levels, and the powers as (users, levels, copies)."""
        if scenario.power_levels is not None:
            counts = tuple(map(len, scenario.power_levels))
            rows = [
                np.pad(row, (0, max(counts) - len(row)), mode="edge")
                for row in scenario.power_levels
            ]
            return counts, np.repeat(np.array(rows)[..., None], len(self._copies), axis=2)
        caps = np.repeat(scenario.max_power, len(self._copies))
        top = self.servers.top_powers(self.server_gains.reshape(-1, len(caps)), caps)
        top = top.reshape(scenario.num_users, -1)
        steps = np.linspace(0, 1, scenario.num_levels)[:, None]
        counts = (scenario.num_levels,) * scenario.num_users
        return counts, top[:, None, :] * steps

    def check(self, levels: Array, what: str) -> Array:
        """Return `levels` as indices, after checking its shape (users, batch) and its range."""
        if levels.ndim != 2 or len(levels) != len(self.num_levels):
            raise SpecShareError(
                f"{what} must hold a level for each of the {len(self.num_levels)} users, as shape "
                f"(users, batch), not {levels.shape}."
            )
        return check_levels(levels, self.num_levels, what)

    def check_own(self, levels: Array, user: int, what: str) -> Array:
        """Check one user's levels, of shape (batch,), and return them as indices."""
        (checked,) = check_levels(levels[None], [self.num_levels[user]], what, user)
        return np.asarray(checked)

    def _power(self, levels: Array) -> Array:
        return np.asarray(self.powers[self._users, levels, self._copies])

    def _loads(self, power: Array) -> Array:
        return np.asarray((power * self.server_gains).sum(axis=1))

    def _payoffs(self, power: Array) -> Array:
        if len(self._copies) == 1:
            interference = self._cross[..., 0].T @ power
        else:
            interference = np.einsum("jib,jb->ib", self._cross, power)
        sinr = power * self._direct / (interference + self._noise)
        return self._payoff(power, sinr)

    def _heard(self, power: Array, payoffs: Array) -> Outcome:
        """Complete an outcome by adding the load and the distress probability."""
        loads = self._loads(power)
        distress = self.servers.distress_probability(loads)
        load = loads if self.servers.count > 1 else loads[0]
        return Outcome(power, payoffs, load, distress)

    def _outcome(self, levels: Array) -> Outcome:
        power = self._power(levels)
        return self._heard(power, self._payoffs(power))

    def outcome(self, levels: Array) -> Outcome:
        """Return the outcome of each profile. With fading, the payoffs are expected values."""
        return self._outcome(levels)

    def deviations(self, profiles: Array, user: int) -> Deviations:
        """Return the outcome of each of the user's levels, against each of the profiles."""
        numbers_each = self.num_levels[user] * len(self.num_levels)
        step = max(1, CHUNK_NUMBERS // numbers_each)
        chunks = [
            self._deviations(profiles[:, first : first + step], user)
            for first in range(0, profiles.shape[1], step)
        ]
        return Deviations(
            np.hstack([chunk.payoffs for chunk in chunks]),
            np.hstack([chunk.distress_probability for chunk in chunks]),
            np.hstack([chunk.breaks_limit for chunk in chunks]),
        )

    def _deviations(self, profiles: Array, user: int) -> Deviations:
        count = self.num_levels[user]
        levels = np.tile(profiles, count)
        levels[user] = np.repeat(np.arange(count), profiles.shape[1])
        outcome = self.outcome(levels)
        payoffs = outcome.payoffs[user].copy()  # A view would keep the others' payoffs in memory.
        return Deviations(
            payoffs.reshape(count, -1),
            outcome.distress_probability.reshape(count, -1),
            self.servers.are_broken(outcome.load).reshape(count, -1),
        )

    def loads_of(self, user: int) -> Array:
        """What each of the user's levels adds to the loads: (servers, levels)."""
        powers = self.powers[user, : self.num_levels[user], 0]
        return np.asarray(self.server_gains[:, user] * powers)

    def effects(self, sender: int, receiver: int) -> Array:
        """Return what each of the sender's levels contributes to the game, as one column per level.

        The rows are the transmit power, the interference at the receiver, and each server's load.
        """
        gains = np.append([1, self.gains[sender, receiver, 0]], self.server_gains[:, sender])
        return np.outer(gains, self.powers[sender, : self.num_levels[sender], 0])

    @cached_property
    def table(self) -> Outcome | None:
        """Every joint profile's outcome in row-major order, for a small game on fixed gains."""
        if len(self._copies) > 1 or math.prod(self.num_levels) > _TABLE_PROFILES:
            return None
        profiles = np.indices(self.num_levels).reshape(len(self.num_levels), -1)
        return self._outcome(profiles)

    def stakes(self, levels: Sequence[Array] | Array, users: int | slice) -> Stakes:
        """Return the payoffs of `users` and the distress probability of profiles (users, batch)."""
        table = self.table
        if table is None:
            outcome = self.outcome(np.asarray(levels))
            return Stakes(outcome.payoffs[users], outcome.distress_probability)

        code = levels[0]
        for user in range(1, len(levels)):
            code = code * self.num_levels[user]
            code += levels[user]
        return Stakes(table.payoffs[users], table.distress_probability).take(code)

    def deviation_stakes(self, profiles: Array, user: int) -> Stakes:
        """Return the user's stakes, indexed by `profile * levels + level`."""
        payoffs, probabilities, _ = self.deviations(profiles, user)
        return Stakes(payoffs.T.ravel(), probabilities.T.ravel())

    def _one_slot(self, levels: Array) -> tuple[Slot, Stakes]:
        slot = Slot.of(self.outcome(levels))
        return slot, Stakes(slot.payoffs, slot.distress_probability)

    def slot(self, profile: tuple[int, ...]) -> tuple[Slot, Stakes]:
        """One profile in plain floats, from a bounded cache. Only valid profiles enter it."""
        found = self._slots.get(profile)
        if found is None:
            found = self._one_slot(self.check(np.array(profile)[:, None], "The profile"))
            if len(self._slots) * self._numbers_a_slot >= _CACHE_NUMBERS:
                self._slots.clear()
            self._slots[profile] = found
        return found


def check_levels(levels: Array, counts: Sequence[int], what: str, first_user: int = 0) -> Array:
    """Return `levels` (users, batch) as indices, or raise an error if one is out of range."""
    if levels.dtype != np.intp:
        if levels.dtype.kind not in "iu":
            raise SpecShareError(
                f"{what} must hold whole numbers that index the power levels, not {levels.dtype}."
            )
        levels = levels.astype(np.intp)
    # Read as unsigned, a negative index is huge, so one comparison guards both ends.
    unsigned = levels.view(np.uintp)
    if levels.size and unsigned.max() >= min(counts):
        for user, highest in enumerate(unsigned.max(axis=1).tolist()):
            if highest >= counts[user]:
                level = levels[user, unsigned[user].argmax()]
                raise SpecShareError(
                    f"{what} gives user {first_user + user} the level {level}, "
                    f"which is out of range: use an index from 0 to {counts[user] - 1}."
                )
    return levels
