"""One user against a public policy that is already built, single and batched.

`specshare_baselines` subclasses both as `SpecShare/Deviator-v0`, and adds the policies' names.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode

from specshare_env._basics.arrays import Array, frozen, repeated
from specshare_env._basics.errors import check_user
from specshare_env._environments.episode import Seeded, check_action, check_max_cycles, not_running
from specshare_env._environments.meter import Tap
from specshare_env._environments.observations import Observer
from specshare_env._environments.render import RENDER_METADATA, make_renderer
from specshare_env._environments.vector import LockstepEnv
from specshare_env._game.channel import check_levels
from specshare_env._game.policy import PublicPolicy, checked_play, draw_levels
from specshare_env._scenario.model import Scenario

_BITS = (frozen([False], bool), frozen([True], bool))


class Turns(NamedTuple):
    """The few profiles (users, count) that a policy ever plays, and which one each state plays."""

    profiles: Array
    of: Callable[[Array], Array]


class OneUserEnv(Seeded, gymnasium.Env[Array, Any]):
    metadata = dict(RENDER_METADATA)

    def __init__(
        self,
        scenario: Scenario,
        user: int,
        opponents: PublicPolicy,
        observer: Observer,
        max_cycles: int | None,
        render_mode: str | None,
    ) -> None:
        self.scenario, self.opponents, self._observer = scenario, opponents, observer
        self.user = check_user(user, scenario.num_users)
        self.max_cycles = check_max_cycles(max_cycles)
        self.render_mode = render_mode
        self._renderer = make_renderer(render_mode, scenario)
        self._channel = scenario.game._channel
        self._count, self._name = self._channel.num_levels[self.user], f"su_{self.user}"
        self.observation_space, self.action_space = observer.space, Discrete(self._count)
        self._start = self._state = repeated(opponents.start(), 1)
        self._slot: int | None = None
        self._ended = False
        self._tap = Tap.of(1, scenario.discount, scenario.game.max_payoffs[self.user])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._reseed(seed)
        self._slot, self._ended, self._state = 0, False, self._start.copy()
        self._observer.reset(1)
        if self._tap:
            self._tap.restart()
        if self._renderer:
            self._renderer.clear()
        return self._observer.observe(self._state)[0], {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._slot is None or self._ended:
            raise not_running(self._slot)
        level = check_action(action, self._count, self._name)
        rng = self.np_random
        profile = draw_levels(self.opponents.play(self._state), rng).ravel().tolist()
        profile[self.user] = level
        slot = self._channel.slot(tuple(profile))
        if self._tap:
            self._tap.count(slot.payoffs[self.user])
        distress = rng.random() < slot.distress_probability
        self._state = self.opponents.advance(self._state, _BITS[distress])
        self._observer.record(distress)
        if self._renderer:
            self._renderer.record(slot, distress)
        self._slot += 1
        self._ended = self.max_cycles is not None and self._slot >= self.max_cycles
        observation = self._observer.observe(self._state)[0]
        return observation, slot.payoffs[self.user], False, self._ended, {}

    def render(self) -> Any:
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()


class OneUserBatch(LockstepEnv):
    def __init__(
        self,
        scenario: Scenario,
        user: int,
        opponents: PublicPolicy,
        observer: Observer,
        turns: Turns | None,
        num_envs: int,
        max_cycles: int | None,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
    ) -> None:
        super().__init__(scenario, num_envs, max_cycles, autoreset_mode, render_mode)
        self.user = check_user(user, scenario.num_users)
        self.opponents, self._observer = opponents, observer
        self._count = self._channel.num_levels[self.user]
        self._set_spaces(observer.space, Discrete(self._count))
        self._tap = Tap.of(num_envs, scenario.discount, scenario.game.max_payoffs[self.user])
        self._turns = None if render_mode else turns
        if self._turns:  # Every slot then fits a table of levels x profiles.
            self._table = scenario.game._deviation_outcomes(self._turns.profiles, self.user)[:2]

    def _begin(self) -> Array:
        self._states = repeated(self.opponents.start(), self.num_envs)
        self._observer.reset(self.num_envs)
        if self._tap:
            self._tap.restart()
        return self._observer.observe(self._states)

    def _play(self, actions: Array) -> tuple[Array, Array]:
        own = check_levels(actions[None], [self._count], "The action", self.user)[0]
        if self._turns:
            payoffs, probabilities = self._table
            entry = own * payoffs.shape[1]
            entry += self._turns.of(self._states)
            rewards, distress = payoffs.take(entry), self._signal(probabilities.take(entry))
        else:
            play = checked_play(self.opponents, self._states, self.scenario.game)
            levels = list(draw_levels(play, self.np_random))
            levels[self.user] = own
            rewards, distress = self._transmit(levels, self.user)
        if self._tap:
            self._tap.count(rewards.mean())
        self._states = self.opponents.advance(self._states, distress)
        self._observer.record(distress)
        return self._observer.observe(self._states), rewards
