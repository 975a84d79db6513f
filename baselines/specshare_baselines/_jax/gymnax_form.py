"""The deviator as a gymnax environment. Its base class gives `step` the installed form."""

from typing import Any

import jax
import jax.numpy as jnp
from gymnax.environments import environment, spaces

from specshare_baselines._jax.deviator import Deviator, State

# gymnax 0.0.9 has one flag for both ways in which an episode ends.
_TELLS_TRUNCATION = hasattr(environment.Environment, "is_truncated")


class GymnaxDeviator(environment.Environment):  # type: ignore[misc]
    def __init__(self, deviator: Deviator) -> None:
        super().__init__()
        self._deviator, self.scenario = deviator, deviator.scenario
        self.user, self.opponents = deviator.user, deviator.opponents

    @property
    def default_params(self) -> Any:
        return environment.EnvParams(max_steps_in_episode=self._deviator.watcher.max_cycles)

    @property
    def num_actions(self) -> int:
        return self._deviator.num_levels

    def action_space(self, params: Any = None) -> Any:
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: Any = None) -> Any:
        space = self._deviator.watcher.space
        return spaces.Box(float(space.low[0]), 1.0, space.shape, jnp.float32)

    def get_obs(self, state: State, params: Any = None, key: Any = None) -> Any:
        return self._deviator.observe(state)

    def reset_env(self, key: Any, params: Any) -> tuple[Any, State]:
        state = self._deviator.reset()
        return self.get_obs(state), state

    def is_terminated(self, state: State, params: Any) -> Any:
        return jnp.bool_(False)

    def is_terminal(self, state: State, params: Any) -> Any:
        return (state.time >= params.max_steps_in_episode) & (not _TELLS_TRUNCATION)

    def step_env(self, key: Any, state: State, action: Any, params: Any) -> tuple[Any, ...]:
        noise = jax.random.uniform(key, (self._deviator.noise_size,))
        state, reward = self._deviator.step(state, action, noise)
        info = self._deviator.info(state, state.time >= params.max_steps_in_episode)
        info["discount"] = jnp.ones(())  # The game never ends, so a learner should bootstrap.
        return self.get_obs(state), state, reward, self.is_terminal(state, params), info
