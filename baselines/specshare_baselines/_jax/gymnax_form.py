"""The deviator as a gymnax environment. Its base class gives `step` the installed form."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces
from gymnax.environments.environment import EnvParams
from jax.typing import ArrayLike

from specshare_baselines._jax.deviator import Deviator, State
from specshare_baselines._jax.opponents import PolicyState
from specshare_env._jax.game import NO_END, Public
from specshare_env._tasks.specs import GameSpec, HasSpec

# gymnax 0.0.9 has one flag for both ways in which an episode ends.
_TELLS_TRUNCATION = hasattr(environment.Environment, "is_truncated")


@struct.dataclass
class EnvState(environment.EnvState):  # type: ignore[misc]
    """The deviator's `State`, flat, as gymnax has it."""

    time: jax.Array
    bits: jax.Array
    levels: jax.Array
    turn: jax.Array
    promises: jax.Array
    cost: jax.Array

    @classmethod
    def of(cls, state: State) -> Self:
        return cls(**state.public._asdict(), **state.opponents._asdict(), cost=state.cost)

    def unpacked(self) -> State:
        public = Public(self.time, self.bits, self.levels)
        return State(public, PolicyState(self.turn, self.promises), self.cost)


class GymnaxDeviator(environment.Environment, HasSpec):  # type: ignore[misc]
    def __init__(self, deviator: Deviator) -> None:
        super().__init__()
        self._deviator = deviator
        self.scenario = deviator.scenario
        self.user = deviator.user
        self.opponents = deviator.opponents

    def __game_spec__(self) -> GameSpec:
        return self._deviator.matchup

    @property
    def default_params(self) -> EnvParams:
        return EnvParams(max_steps_in_episode=self._deviator.watcher.max_cycles)

    @property
    def num_actions(self) -> int:
        return self._deviator.num_levels

    def action_space(self, params: EnvParams | None = None) -> spaces.Discrete:
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: EnvParams | None = None) -> spaces.Box:
        space = self._deviator.watcher.space
        return spaces.Box(float(space.low[0]), 1.0, space.shape, jnp.float32)

    def state_space(self, params: EnvParams | None = None) -> spaces.Dict:
        start = EnvState.of(self._deviator.reset())
        largest_word = np.uint32(2**32 - 1)
        largest_cost = np.finfo(np.float32).max
        turn = spaces.Discrete(self._deviator.num_turns)
        if start.turn.shape:  # Users who mishear each have their own.
            turn = spaces.Box(0, self._deviator.num_turns - 1, start.turn.shape, jnp.int32)
        fields = {
            "time": spaces.Discrete(NO_END),
            "bits": spaces.Box(-1.0, 1.0, start.bits.shape, jnp.float32),
            "levels": spaces.Box(-1, self.num_actions - 1, start.levels.shape, jnp.int32),
            "turn": turn,
            "promises": spaces.Box(np.uint32(0), largest_word, start.promises.shape, jnp.uint32),
            "cost": spaces.Box(0.0, largest_cost, (), start.cost.dtype),
        }
        return spaces.Dict(fields)

    def get_obs(
        self, state: EnvState, params: EnvParams | None = None, key: jax.Array | None = None
    ) -> jax.Array:
        return self._deviator.observe(state.unpacked())

    def reset_env(self, key: jax.Array, params: EnvParams) -> tuple[jax.Array, EnvState]:
        state = EnvState.of(self._deviator.reset())
        return self.get_obs(state), state

    def is_terminated(self, state: EnvState, params: EnvParams) -> jax.Array:
        return jnp.zeros((), bool)

    def is_terminal(self, state: EnvState, params: EnvParams) -> jax.Array:
        if _TELLS_TRUNCATION:
            return self.is_terminated(state, params)
        return jnp.asarray(state.time >= params.max_steps_in_episode)

    def step_env(
        self, key: jax.Array, state: EnvState, action: ArrayLike, params: EnvParams
    ) -> tuple[jax.Array, EnvState, jax.Array, jax.Array, dict[str, jax.Array]]:
        noise = self._deviator.noise_from(key)
        after, reward = self._deviator.step(state.unpacked(), action, *noise)
        state = EnvState.of(after)
        info = self._deviator.info(after, is_last=state.time >= params.max_steps_in_episode)
        info["discount"] = jnp.ones(())  # The game never ends, so a learner should bootstrap.
        reward = reward.astype(jnp.float32)  # gymnax's wrappers keep their sums in 32 bits.
        return self.get_obs(state), state, reward, self.is_terminal(state, params), info
