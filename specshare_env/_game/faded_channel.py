"""A channel with fading. Environment steps use sampled payoffs, and analyses use expected ones."""

from collections.abc import Sequence

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._game.channel import CHUNK_NUMBERS, Channel, Outcome, Slot
from specshare_env._game.fading import Expectation, Links, shape_of
from specshare_env._game.physics import Physics
from specshare_env._game.server import Servers
from specshare_env._game.slots import Stakes

_LARGE_BATCH = 64  # From here on, a small game's table of all profiles pays for itself.


class FadedChannel(Channel):
    """`gains` are the links' means.

    Attributes:
        senders: (links, receivers), the transmitter of each link. A receiver's own comes first.
    """

    def __init__(
        self,
        scenario: Physics,
        servers: Servers,
        draws: tuple[Array, Array] | None,
        shape: float,
    ) -> None:
        super().__init__(scenario, servers, draws)
        self.shape = shape
        # Two weak interferers do not fade as one strong one does, so their sum is not enough.
        self.is_additive = False
        receivers = np.arange(scenario.num_users)
        self.senders = (receivers[:, None] + receivers) % scenario.num_users
        self._over_noise = self.gains[self.senders, receivers] / self._noise
        at_top_power = self.powers[self.senders, -1] * self._over_noise
        self._expectation = Expectation(shape, loudest=at_top_power.sum(axis=0).max())
        self._numbers_a_slot = scenario.num_users**2

    def _worth(self, power: Array) -> Array:
        """Return the payoff per unit of ln(1 + SINR). At an SINR of 1, that logarithm is ln 2."""
        return np.asarray(self._payoff(power, np.ones_like(power)) / np.log(2))

    def outcome_per_nat(self, levels: Array) -> Outcome:
        """With each `Links.worth` in place of a payoff, which saves taking any expectation."""
        power = self._power(levels)
        return self._heard(power, self._worth(power))

    def received_by_level(self) -> Array:
        """(links, receivers, levels): the mean power over the noise, by its sender's level."""
        return np.asarray(self.powers[self.senders, :, 0] * self._over_noise)

    def _links(self, levels: Array, users: int | slice) -> Links:
        """What the receivers of `users` get under the profiles (users, batch)."""
        power = self._power(levels)
        received = power[self.senders[:, users]] * self._over_noise[:, users]
        return Links(received, self._worth(power)[users])

    def _payoffs(self, power: Array) -> Array:
        """Return the expected payoffs, computing them only for the users who transmit."""
        worth = self._worth(power)
        payoffs = np.zeros(power.shape)
        all_users, all_entries = np.nonzero(power)
        step = max(1, CHUNK_NUMBERS // len(power))
        for first in range(0, len(all_users), step):
            users = all_users[first : first + step]
            entries = all_entries[first : first + step]
            copies = entries if len(self._copies) > 1 else 0
            received = power[self.senders[:, users], entries] * self._over_noise[:, users, copies]
            links = Links(received, worth[users, entries])
            payoffs[users, entries] = self._expectation.payoffs(links)
        return payoffs

    def outcome(self, levels: Array) -> Outcome:
        if levels.shape[1] < _LARGE_BATCH or self.table is None:
            return self._outcome(levels)
        codes = np.ravel_multi_index(tuple(levels), self.num_levels)
        return Outcome(*(part[..., codes] for part in self.table))

    def stakes(self, levels: Sequence[Array] | Array, users: int | slice) -> Stakes:
        levels = np.asarray(levels)
        received, worth = self._links(levels, users)
        loads = self._loads(self._power(levels))
        return Stakes(worth, self.servers.distress_probability(loads), received)

    def deviation_stakes(self, profiles: Array, user: int) -> Stakes:
        count = self.num_levels[user]
        levels = np.repeat(profiles, count, axis=1)
        levels[user] = np.tile(np.arange(count), profiles.shape[1])
        worth, probability, received = self.stakes(levels, user)
        return Stakes(worth, probability, Links(received, worth).without_silent().received)

    def _one_slot(self, levels: Array) -> tuple[Slot, Stakes]:
        slot = Slot.of(self.outcome_per_nat(levels))
        received, worth = self._links(levels, slice(None))
        return slot, Stakes(worth[..., 0], slot.distress_probability, received[..., 0])


def make_channel(
    scenario: Physics, servers: Servers, draws: tuple[Array, Array] | None = None
) -> Channel:
    """The scenario's channel, on its own gains or on `draws` of them."""
    shape = shape_of(scenario.fading)
    if shape is None:
        return Channel(scenario, servers, draws)
    return FadedChannel(scenario, servers, draws, shape)
