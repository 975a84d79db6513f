"""One user against a public policy that is already built, single and batched.

The baselines subclass both as `SpecShare/Deviator-v0`, and add the policies' names.

Most policies only ever play a few profiles. A slot's outcome then depends on nothing
but the opponents' turn and the user's level, so it is computed once and looked up
under `turn * levels + level`. With fading, what is looked up is the links' mean powers.
"""

from typing import Any, NamedTuple, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_user
from specshare_env._environments.episode import Episodic, check_action, not_running
from specshare_env._environments.observations import Observer
from specshare_env._environments.render import RENDER_METADATA
from specshare_env._environments.time_limits import Specified
from specshare_env._environments.vector import LockstepEnv
from specshare_env._game.channel import Slot
from specshare_env._game.faded_channel import FadedChannel
from specshare_env._game.fading import Links
from specshare_env._scenario.model import Scenario


class Opponents(Protocol):
    """A policy with its state as play goes on.

    If it only ever plays a few `profiles` (users, count), `turn` says which: a number,
    or one for each copy.
    """

    policy: Any
    profiles: Array | None
    turn: Any

    def restart(self) -> None: ...
    def advance(self, distress: Any) -> None: ...
    def states(self) -> Array: ...
    def levels(self, policy: Any, rng: np.random.Generator) -> Array: ...


class OneUserEnv(Episodic, Specified, gymnasium.Env[Array, Any]):
    """One episode at a time, in plain Python numbers."""

    metadata = dict(RENDER_METADATA)

    def __init__(
        self,
        scenario: Scenario,
        user: int,
        others: Opponents,
        observer: Observer,
        max_cycles: int | None,
        render_mode: str | None,
    ) -> None:
        self._set_up(scenario, max_cycles, render_mode, copies=1)
        self.opponents = others.policy
        self._others = others
        self._observer = observer

        self.user = check_user(user, scenario.num_users)
        self._name = f"su_{self.user}"
        self._count = self._channel.num_levels[self.user]
        self.observation_space = observer.space
        self.action_space = Discrete(self._count)

        self._profiles = None if others.profiles is None else others.profiles.T.tolist()
        self._known: dict[int, Slot] = {}  # By the turn and the level.
        self._slots_repeat = self._profiles is not None and not scenario.fading

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._reseed(seed)
        self._restart_clock()
        self._others.restart()
        self._observer.reset(1)
        return self._observer.observe(self._others.states())[0], {}

    def _outcome(self, level: int) -> Slot:
        if self._profiles is None:
            levels = self._others.levels(self.opponents, self.np_random)
            profile = levels.ravel().tolist()
        else:
            profile = self._profiles[self._others.turn].copy()
        profile[self.user] = level
        return self._channel.slot(tuple(profile), self._fading_rng)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._slot is None or self._ended:
            raise not_running(self._slot)
        level = check_action(action, self._count, self._name)
        others = self._others

        if not self._slots_repeat:
            slot = self._outcome(level)
        else:
            key = others.turn * self._count + level
            if key not in self._known:
                self._known[key] = self._outcome(level)
            slot = self._known[key]
        reward = slot.payoffs[self.user]
        if self._counter:
            self._counter.step(reward / self.scenario.game.max_payoffs[self.user])

        distress = self.np_random.random() < slot.distress_probability
        others.advance(distress)
        if self._renderer:
            self._renderer.record(slot, distress)

        self._slot += 1
        self._ended = self.max_cycles is not None and self._slot >= self.max_cycles
        observation = self._observer.after(distress, others.states, level)
        return observation, reward, False, self._ended, {}

    def render(self) -> Any:
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()


class _SlotTable(NamedTuple):
    """Every slot that can occur, at the entry `turn * width + level`.

    `width` is the number of levels, in the smallest type that holds every entry. With fading,
    `rewards` are only the expectations, and `links` give the realised ones.
    """

    rewards: Array
    distress_probabilities: Array
    width: Array
    links: Links | None


class OneUserBatch(LockstepEnv):
    """Many episodes side by side. `lockstep` are the arguments of `LockstepEnv`."""

    def __init__(self, user: int, others: Opponents, observer: Observer, *lockstep: Any) -> None:
        super().__init__(*lockstep)
        self.user = check_user(user, self.scenario.num_users)
        self.opponents = others.policy
        self._others = others
        self._observer = observer
        self._count = self._channel.num_levels[self.user]
        self._set_spaces(observer.space, Discrete(self._count))

        self._table: _SlotTable | None = None
        # A renderer needs more of each slot than the table holds.
        if others.profiles is not None and not self._renderer:
            self._table = self._tabulate(others.profiles)

    def _tabulate(self, profiles: Array) -> _SlotTable:
        payoffs, probabilities, _ = self._channel.deviations(profiles, self.user)
        links = None
        if isinstance(self._channel, FadedChannel):
            links = self._channel.deviation_links(profiles, self.user)
        return _SlotTable(
            rewards=payoffs.T.ravel(),
            distress_probabilities=probabilities.T.ravel(),
            width=np.array(self._count, dtype=np.min_scalar_type(payoffs.size)),
            links=links,
        )

    def _rewards(self, table: _SlotTable, entries: Array) -> Array:
        # No entry is out of range: "wrap" is only the quickest mode of `take`.
        if table.links is None:
            return table.rewards.take(entries, mode="wrap")
        assert isinstance(self._channel, FadedChannel)
        received = table.links.received.take(entries, axis=1, mode="wrap")
        worth = table.links.worth.take(entries, mode="wrap")
        return self._channel.realised(Links(received, worth), self._fading_rng)

    def _observe(self) -> Array:
        states = self._others.states() if self._observer.needs_states else None
        return self._observer.observe(states)

    def _begin(self) -> Array:
        self._others.restart()
        self._observer.reset(self.num_envs)
        return self._observe()

    def _play(self, actions: Array) -> tuple[Array, Array]:
        # Only a doubt costs the full check. Read as unsigned, a negative action is huge,
        # so one maximum tests both ends of the range.
        own = actions
        if own.dtype != np.intp or np.maximum.reduce(own.view(np.uintp)) >= self._count:
            own = self._channel.check_own(actions, self.user, "The action")

        table = self._table
        if table:
            entries = (self._others.turn * table.width).astype(np.intp)
            entries += own
            rewards = self._rewards(table, entries)
            probabilities = table.distress_probabilities.take(entries, mode="wrap")
            distress = self._signal(probabilities)
        else:
            levels = list(self._others.levels(self.opponents, self.np_random))
            levels[self.user] = own
            rewards, distress = self._transmit(levels, self.user)
        if self._counter:
            solo_payoff = self.scenario.game.max_payoffs[self.user]
            self._counter.step(rewards.mean() / solo_payoff)

        self._others.advance(distress)
        if self._observer.is_bare:
            return distress.astype(np.float32)[:, None], rewards
        self._observer.record(distress, own)
        return self._observe(), rewards
