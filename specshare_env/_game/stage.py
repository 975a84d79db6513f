"""The stage game of a scenario: each user's levels, best solo level, and payoffs as shares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from specshare_env._basics.arrays import Array, frozen
from specshare_env._basics.errors import ScenarioError, check_user
from specshare_env._basics.units import power_text
from specshare_env._game.channel import Channel, Outcome
from specshare_env._game.faded_channel import make_channel
from specshare_env._game.physics import Physics
from specshare_env._game.server import Servers


class StageGame:
    """What follows from a scenario in one slot. Get it as `scenario.game`.

    Where the scenario has `fading`, every payoff here is the exact expectation over it.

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
        servers = Servers(scenario)
        channel = make_channel(scenario, servers)
        self._channel = channel
        self._unit = scenario.power_unit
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
            power = show_power(self, outcome.power[user, 1], 6)
            load = show_power(self, outcome.load[..., 1], 6)
            limit = show_power(self, self.inner_limit, 6)
            raise ScenarioError(
                f"User {user} has no usable power level: its lowest, {power}, puts a load of "
                f"{load} on the server, over the inner limit {limit}. Add a lower level to "
                "power_levels, or raise it_limit."
            )
        payoffs = np.where(allowed, outcome.payoffs[user], 0)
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
        if array.ndim == 1:
            array = array[:, None]
        return self._channel.check(array, "The profile")

    def deviations(self, levels: ArrayLike, user: int) -> tuple[Array, Array]:
        """What one user meets if it alone leaves each of the profiles (users, batch).

        Returns its share and the probability of distress, each as (its levels, batch).
        """
        user = check_user(user, self.num_users)
        found = self._channel.deviations(self._checked(levels), user)
        return found.payoffs / self.max_payoffs[user], found.distress_probability


def show_power(game: StageGame, power: Any, digits: int = 4) -> str:
    """One power or several, in the unit that the scenario was written in."""
    return power_text(power, game._unit, digits)


def channel_of(game: StageGame) -> Channel:
    """The physics behind a game, which is no part of its public face."""
    return game._channel
