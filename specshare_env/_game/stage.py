"""The stage game of a scenario: each user's power levels and payoffs in one time slot."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from specshare_env._basics.arrays import Array, frozen
from specshare_env._basics.errors import ScenarioError, check_user
from specshare_env._basics.units import power_text
from specshare_env._game.channel import Outcome
from specshare_env._game.faded_channel import make_channel
from specshare_env._game.physics import Physics
from specshare_env._game.server import Servers


class StageGame:
    """The game that is played in each time slot. Get it as `scenario.game`.

    If the scenario has `fading`, every payoff here is the exact expected value.

    Attributes:
        num_users: the number of users, N.
        num_levels: the number of power levels of each user.
        power_levels: each user's transmit powers, in increasing order from 0.
        inner_limit: the intermediate limit I. This is the largest load (interference temperature)
            whose false-alarm probability is at most `max_false_alarm`. With several servers it is a
            tuple with one limit per server, and the joint limit is somewhat lower.
        solo_levels: each user's best level within I when it transmits alone.
        max_payoffs: each user's payoff at its solo level (v-bar). A payoff divided by this value is
            called a share.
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
                f"User {user} has no usable power level: its lowest level, {power}, causes "
                f"interference of {load} at the server, which is above the intermediate limit of "
                f"{limit}. Add a lower level to power_levels, or raise it_limit."
            )
        payoffs = np.where(allowed, outcome.payoffs[user], 0)
        level = int(payoffs.argmax())
        if not payoffs[level] > 1e-100:
            raise ScenarioError(
                f"User {user} earns nothing even when it transmits alone, so its payoff cannot be "
                f"normalised. Give it a direct gain (gains[{user}][{user}]) above 0, in the same "
                "unit as the noise, or remove the user."
            )
        return level, float(payoffs[level])

    def outcome(self, levels: ArrayLike) -> Outcome:
        """Return the powers, payoffs, load and distress probability of each action profile.

        `levels` holds power level indices with shape (users, batch). A flat list is treated as a
        batch of one profile.
        """
        return self._channel.outcome(self._checked(levels))

    def _checked(self, levels: ArrayLike) -> Array:
        array = np.asarray(levels)
        if array.ndim == 1:
            array = array[:, None]
        return self._channel.check(array, "The profile")

    def deviations(self, levels: ArrayLike, user: int) -> tuple[Array, Array]:
        """Evaluate each power level of `user` while the others keep their levels (users, batch).

        Returns the user's share and the distress probability, each with shape (levels, batch).
        """
        user = check_user(user, self.num_users)
        found = self._channel.deviations(self._checked(levels), user)
        return found.payoffs / self.max_payoffs[user], found.distress_probability


def show_power(game: StageGame, power: Any, digits: int = 4) -> str:
    """Format one or more powers in the scenario's unit."""
    return power_text(power, game._unit, digits)
