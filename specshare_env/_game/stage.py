"""The stage game of a scenario: each user's levels, best solo level, and payoffs as shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from specshare_env._basics.arrays import Array, frozen
from specshare_env._basics.errors import ScenarioError, check_user
from specshare_env._basics.units import power_text
from specshare_env._game.channel import Channel, Outcome
from specshare_env._game.physics import Physics
from specshare_env._game.server import Servers, within

_CHUNK_NUMBERS = 2**20


class Game:
    """What follows from a scenario in one slot. Get it as `scenario.game`.

    Attributes:
        num_users: N.
        num_levels: how many power levels each user has.
        power_levels: each user's powers, rising from 0.
        inner_limit: I, the largest load whose false alarms stay within `max_false_alarm`. With
            several servers, a tuple of each one's own; together they allow somewhat less.
        solo_levels: each user's best level when it sends alone with its load within I.
        max_payoffs: each user's payoff there (v-bar). A share is a payoff divided by this.
    """

    def __init__(self, scenario: Physics) -> None:
        servers, self._unit = Servers(scenario), scenario.power_unit
        self._channel = channel = Channel(scenario, servers)
        self.num_users = scenario.num_users
        self.num_levels = channel.num_levels
        self.power_levels = tuple(
            frozen(channel.powers[user, :count, 0]) for user, count in enumerate(self.num_levels)
        )
        limits = servers.inner_limits[:, 0].tolist()
        self.inner_limit: Any = tuple(limits) if len(limits) > 1 else limits[0]
        best = [self._best_alone(user) for user in range(self.num_users)]
        self.solo_levels = frozen([level for level, _ in best], np.intp)
        self.max_payoffs = frozen([payoff for _, payoff in best])

    def _best_alone(self, user: int) -> tuple[int, float]:
        levels = np.zeros((self.num_users, self.num_levels[user]), dtype=np.intp)
        levels[user] = np.arange(self.num_levels[user])
        outcome = self._channel.outcome(levels)
        allowed = self._channel.servers.allow(np.atleast_2d(outcome.load))
        if not allowed[1]:
            power, load, limit = (
                show_power(self, value, 6)
                for value in (outcome.power[user, 1], outcome.load[..., 1], self.inner_limit)
            )
            raise ScenarioError(
                f"User {user} has no usable power level: its lowest, {power}, puts a load of "
                f"{load} on the server, over the inner limit {limit}. Add a lower level to "
                "power_levels, or raise it_limit."
            )
        payoffs = outcome.payoffs[user] * allowed
        level = int(payoffs.argmax())
        if not payoffs[level] > 1e-100:
            raise ScenarioError(
                f"User {user} earns nothing even when it sends alone, so its share has no meaning. "
                f"Give it a direct gain (gains[{user}][{user}]) above 0, in the unit of the noise, "
                "or remove the user."
            )
        return level, float(payoffs[level])

    def outcome(self, levels: ArrayLike) -> Outcome:
        """Power, payoffs, load and distress probability for level indices (users, batch).

        One profile may be a plain list; it counts as a batch of one.
        """
        return self._channel.outcome(self._checked(levels))

    def _checked(self, levels: ArrayLike) -> Array:
        array = np.asarray(levels)
        return self._channel.check(array[:, None] if array.ndim == 1 else array, "The profile")

    def _deviation_outcomes(self, profiles: Array, user: int) -> tuple[Array, Array, Array]:
        """The user's payoff, the distress probability and whether the limit is broken, as (its
        levels, profiles), when it alone leaves each of the profiles (users, profiles)."""
        count = self.num_levels[user]
        step = max(1, _CHUNK_NUMBERS // (count * self.num_users))
        payoffs, distress, broken = [], [], []
        for first in range(0, profiles.shape[1], step):
            chunk = profiles[:, first : first + step]
            levels = np.tile(chunk, count)
            levels[user] = np.repeat(np.arange(count), chunk.shape[1])
            outcome = self._channel.outcome(levels)
            payoffs.append(outcome.payoffs[user].reshape(count, -1).copy())
            distress.append(outcome.distress_probability.reshape(count, -1))
            broken.append(breaks_limit(self, outcome.load).reshape(count, -1))
        return np.hstack(payoffs), np.hstack(distress), np.hstack(broken)

    def deviations(self, levels: ArrayLike, user: int) -> tuple[Array, Array]:
        """What one user meets if it alone leaves each of the profiles (users, batch).

        Returns its share and the probability of distress, each as (its levels, batch).
        """
        user = check_user(user, self.num_users)
        payoffs, distress, _ = self._deviation_outcomes(self._checked(levels), user)
        return payoffs / self.max_payoffs[user], distress


def show_power(game: Game, power: Any, digits: int = 4) -> str:
    """One power or several, in the unit that the scenario was written in."""
    return power_text(power, game._unit, digits)


def servers_of(game: Game) -> Servers:
    return game._channel.servers


def loads_of(game: Game, user: int) -> Array:
    """What each of the user's levels adds to the loads: (servers, levels)."""
    return game._channel.server_gains[:, user] * game.power_levels[user]


def breaks_limit(game: Game, load: Array) -> Array:
    """Whether a true load is over its `it_limit`, for each entry of a batch."""
    return np.asarray(~within(np.atleast_2d(load), servers_of(game).it_limits).all(axis=0))


def play_slots(game: Game, levels: Array) -> tuple[Array, Array]:
    """All payoffs and the probability of distress, for levels that are known to be valid."""
    return game._channel.play(levels, slice(None))


def largest_share(game: Game, user: int) -> float:
    """The most that the user can get in one slot."""
    if (table := game._channel.table) is not None:
        return float(table.payoffs[user].max() / game.max_payoffs[user])
    # Others only ever lower a payoff, so it peaks when they are silent.
    return float(game.deviations([0] * game.num_users, user)[0].max())
