"""`SpecShare/Deviator-v0`: one user against a public policy, single and natively batched."""

from typing import Any, cast

import gymnasium
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode

from specshare_baselines._policies.index import IndexPolicy, active_users, has_index_dynamics
from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_env._basics.arrays import Array, frozen, repeated
from specshare_env._basics.errors import check_user
from specshare_env._environments.episode import (
    DEFAULT_MAX_CYCLES,
    Seeded,
    check_action,
    check_max_cycles,
    not_running,
)
from specshare_env._environments.observations import DEFAULT_WINDOW, Observer
from specshare_env._environments.render import RENDER_METADATA, make_renderer
from specshare_env._environments.vector import LockstepEnv
from specshare_env._game.channel import check_levels
from specshare_env._game.policy import checked_play, draw_levels
from specshare_env._scenario.loading import ScenarioLike, load_scenario

_BITS = (frozen([False], bool), frozen([True], bool))


class DeviatorEnv(Seeded, gymnasium.Env[Array, Any]):
    """One user chooses its power freely, while the others follow a public policy.

    Action: the index of one of the user's power levels; 0 is silence.
    Observation, always a function of the public bits alone:
        "signal": the last distress bit; 0 after a reset.
        "history": the last `window` bits, newest first: +1 distress, -1 quiet, 0 before the start.
        "schedule": the last bit, then the features of the opponents' state. For the index policy
            these are the active user, one-hot, and the promises.
    Reward: the user's payoff in the slot. The game's payoff is `(1 - d) * sum d^t reward(t)`.
    End: never terminated; truncated after `max_cycles` slots. Infos are empty.

    Args:
        scenario: a preset's name, a path, a dict with a file's keys, or a `Scenario`.
        user: the deviator's number, from 0.
        opponents: a policy's name, a `PublicPolicy`, or a function from the scenario to one.
        observation: "signal", "history" or "schedule".
        window: the length of the history.
        max_cycles: slots in an episode, or None for no end.
        render_mode: "ansi", "rgb_array", "human" or None.
    """

    metadata = dict(RENDER_METADATA)

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        user: int = 0,
        opponents: PolicyLike = "index",
        observation: str = "signal",
        *,
        window: int = DEFAULT_WINDOW,
        max_cycles: int | None = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.user = check_user(user, self.scenario.num_users)
        self.opponents = make_policy(opponents, self.scenario)
        self.max_cycles = check_max_cycles(max_cycles)
        self.render_mode = render_mode
        self._renderer = make_renderer(render_mode, self.scenario)
        self._channel = self.scenario.game._channel
        self._observer = Observer(observation, window, self.opponents)
        self._count, self._name = self._channel.num_levels[self.user], f"su_{self.user}"
        self.observation_space, self.action_space = self._observer.space, Discrete(self._count)
        self._start = self._state = repeated(self.opponents.start(), 1)
        self._slot: int | None = None
        self._ended = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._reseed(seed)
        self._slot, self._ended, self._state = 0, False, self._start.copy()
        self._observer.reset(1)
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


class DeviatorVectorEnv(LockstepEnv):
    """`num_envs` copies of `DeviatorEnv` in NumPy; this is what `gymnasium.make_vec` builds.

    Autoreset is "next-step", or "same-step" with `final_obs` in the infos. `max_episode_steps` is
    Gymnasium's name for `max_cycles`, and takes its place.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        user: int = 0,
        opponents: PolicyLike = "index",
        observation: str = "signal",
        *,
        num_envs: int = 1,
        window: int = DEFAULT_WINDOW,
        max_cycles: int | None = DEFAULT_MAX_CYCLES,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        slots = max_cycles if max_episode_steps is None else max_episode_steps
        super().__init__(scenario, num_envs, slots, autoreset_mode, render_mode)
        self.user = check_user(user, self.scenario.num_users)
        self.opponents = make_policy(opponents, self.scenario)
        self._observer = Observer(observation, window, self.opponents)
        self._count = self._channel.num_levels[self.user]
        self._set_spaces(self._observer.space, Discrete(self._count))
        # The index policy has N profiles, so every slot against it fits a table of N x levels.
        self._turns: tuple[Array, Array] | None = None
        if has_index_dynamics(self.opponents) and render_mode is None:
            solo = cast(IndexPolicy, self.opponents)._profiles
            self._turns = self.scenario.game._deviation_payoffs(solo, self.user)

    def _begin(self) -> Array:
        self._states = repeated(self.opponents.start(), self.num_envs)
        self._observer.reset(self.num_envs)
        return self._observer.observe(self._states)

    def _play(self, actions: Array) -> tuple[Array, Array]:
        own = check_levels(actions[None], [self._count], "The action", self.user)[0]
        if self._turns:
            payoffs, probabilities = self._turns
            entry = own * payoffs.shape[1]
            entry += active_users(self._states)
            rewards, distress = payoffs.take(entry), self._signal(probabilities.take(entry))
        else:
            play = checked_play(self.opponents, self._states, self._channel)
            levels = list(draw_levels(play, self.np_random))
            levels[self.user] = own
            rewards, distress = self._transmit(levels, self.user)
        self._states = self.opponents.advance(self._states, distress)
        self._observer.record(distress)
        return self._observer.observe(self._states), rewards
