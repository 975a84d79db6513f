"""One user against a public policy that is already built, single and batched.

`specshare_baselines` subclasses both as `SpecShare/Deviator-v0`, and adds the policies' names.
"""

from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_user
from specshare_env._environments.episode import Episodic, check_action, not_running
from specshare_env._environments.libraries import Specified
from specshare_env._environments.observations import Observer
from specshare_env._environments.render import RENDER_METADATA
from specshare_env._environments.vector import LockstepEnv
from specshare_env._game.channel import Slot
from specshare_env._scenario.model import Scenario


class Opponents(Protocol):
    """A policy with its state as play goes on. If it only ever plays a few `profiles` (users,
    count), `turn` says which: a number, or one for each copy."""

    policy: Any
    profiles: Array | None
    turn: Any

    def restart(self) -> None: ...
    def advance(self, distress: Any) -> None: ...
    def states(self) -> Array: ...
    def levels(self, policy: Any, rng: np.random.Generator) -> Array: ...


class OneUserEnv(Episodic, Specified, gymnasium.Env[Array, Any]):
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
        self.opponents, self._others, self._observer = others.policy, others, observer
        self.user = check_user(user, scenario.num_users)
        self._count, self._name = self._channel.num_levels[self.user], f"su_{self.user}"
        self.observation_space, self.action_space = observer.space, Discrete(self._count)
        self._profiles = None if others.profiles is None else others.profiles.T.tolist()
        self._known: dict[int, Slot] = {}  # By the turn and the level.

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
            profile = self._others.levels(self.opponents, self.np_random).ravel().tolist()
        else:
            profile = self._profiles[self._others.turn].copy()
        profile[self.user] = level
        return self._channel.slot(tuple(profile))

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._slot is None or self._ended:
            raise not_running(self._slot)
        level = check_action(action, self._count, self._name)
        others, observer = self._others, self._observer
        if self._profiles is None:
            slot = self._outcome(level)
        elif (key := others.turn * self._count + level) in self._known:
            slot = self._known[key]
        else:
            slot = self._known[key] = self._outcome(level)
        if self._counter:
            self._counter.step(slot.payoffs[self.user] / self.scenario.game.max_payoffs[self.user])
        distress = self.np_random.random() < slot.distress_probability
        others.advance(distress)
        if self._renderer:
            self._renderer.record(slot, distress)
        self._slot += 1
        self._ended = self.max_cycles is not None and self._slot >= self.max_cycles
        observation = observer.after(distress, others.states)
        return observation, slot.payoffs[self.user], False, self._ended, {}

    def render(self) -> Any:
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()


class OneUserBatch(LockstepEnv):
    def __init__(self, user: int, others: Opponents, observer: Observer, *lockstep: Any) -> None:
        super().__init__(*lockstep)
        self.user = check_user(user, self.scenario.num_users)
        self.opponents, self._others, self._observer = others.policy, others, observer
        self._count = self._channel.num_levels[self.user]
        self._set_spaces(observer.space, Discrete(self._count))
        self._table = None
        if others.profiles is not None and not self._renderer:  # Every slot then fits a table.
            parts = self._channel.deviations(others.profiles, self.user)[:2]
            self._table = [part.T.ravel() for part in parts]
            self._width = np.array(self._count, dtype=np.min_scalar_type(parts[0].size))

    def _observe(self) -> Array:
        observer = self._observer
        return observer.observe(self._others.states() if observer.needs_states else None)

    def _begin(self) -> Array:
        self._others.restart()
        self._observer.reset(self.num_envs)
        return self._observe()

    def _play(self, actions: Array) -> tuple[Array, Array]:
        own = actions  # Only a doubt costs the full check.
        if own.dtype != np.intp or np.maximum.reduce(own.view(np.uintp)) >= self._count:
            own = self._channel.check_own(actions, self.user, "The action")
        if self._table:
            entry = (self._others.turn * self._width).astype(np.intp)
            entry += own
            rewards = self._table[0].take(entry, None, None, "wrap")
            distress = self._signal(self._table[1].take(entry, None, None, "wrap"))
        else:
            levels = list(self._others.levels(self.opponents, self.np_random))
            levels[self.user] = own
            rewards, distress = self._transmit(levels, self.user)
        if self._counter:
            self._counter.step(rewards.mean() / self.scenario.game.max_payoffs[self.user])
        self._others.advance(distress)
        if self._observer.is_bare:
            return distress.astype(np.float32)[:, None], rewards
        self._observer.record(distress)
        return self._observe(), rewards
