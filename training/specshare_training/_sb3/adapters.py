"""stable-baselines3 `VecEnv`s over the natively batched environments. Needs the `train` extra.

Both reset in the same step, and mark the end of an episode as a truncation with its last
observation, so that learners bootstrap there.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from specshare_baselines import DeviatorVectorEnv
from specshare_baselines._agents.models import mark_as_shared
from specshare_baselines._task_environments.environments import as_registered
from specshare_env import sharing_v0
from specshare_env._basics.arrays import Array
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import GameSpec, HasSpec
from specshare_training._basics.extras import require

require("train")

from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class _Adapter(VecEnv, HasSpec):
    """The copies are one object, `env`, so attributes and methods apply to all of them at once."""

    def __init__(self, env: Any, rows: int, observations: Space[Any], actions: Space[Any]) -> None:
        self.env = env
        super().__init__(rows, observations, actions)

    def __game_spec__(self) -> GameSpec:
        spec: GameSpec = self.env.__game_spec__()
        return spec

    def _rows(self, observations: Array) -> Array:
        """The environment's observations, one row for each of the learner's copies."""
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def reset(self) -> Array:
        observations, _ = self.env.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        return self._rows(observations)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        has_ended = truncated[0]  # All copies end in the same slot.
        infos: list[dict[str, Any]]
        if has_ended:
            infos = [
                {"terminal_observation": row, "TimeLimit.truncated": True}
                for row in self._rows(info["final_obs"])
            ]
            for key in info.keys() & {"score", "regret"}:
                for own, value in zip(infos, info[key].tolist(), strict=True):
                    own[key] = value
        else:
            infos = [{} for _ in range(self.num_envs)]
        dones = np.full(self.num_envs, has_ended)
        rewards = rewards.astype(np.float32).ravel()
        return self._rows(observations), rewards, dones, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self.env, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        result = getattr(self.env, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> list[Array | None]:
        return list(self.env.render())


class DeviatorVecEnv(_Adapter):
    """`num_envs` deviators. Other keywords are those of `SpecShare/Deviator-v0`.

    On a single-agent task, the last infos of an episode have its `score` and `regret`.
    """

    def __init__(
        self, scenario: ScenarioLike = "default", num_envs: int = 128, **kwargs: Any
    ) -> None:
        source = as_registered(scenario)
        env = DeviatorVectorEnv(source, num_envs=num_envs, autoreset_mode="same-step", **kwargs)
        super().__init__(env, num_envs, env.single_observation_space, env.single_action_space)


class SharedPolicyVecEnv(_Adapter):
    """`num_games` copies of the full game, with a row for each user of each, for one network.

    Row `game * N + user` sees the public observation, then its user's number, one-hot. Where users
    have different numbers of levels, an action past a user's top level means its top level.
    Other keywords are those of `sharing_v0.vector_env`.
    """

    def __init__(
        self, scenario: ScenarioLike = "default", num_games: int = 128, **kwargs: Any
    ) -> None:
        kwargs["equal_spaces"] = True
        env = sharing_v0.vector_env(scenario, num_games, autoreset_mode="same-step", **kwargs)
        users = env.scenario.num_users
        public: Any = env.single_observation_space
        _, public_size = public.shape
        low = float(public.low.min())
        observations = Box(low, 1.0, (public_size + users,), np.float32)
        mark_as_shared(observations)
        actions = Discrete(max(env.scenario.game.num_levels))
        super().__init__(env, num_games * users, observations, actions)

    def _rows(self, observations: Array) -> Array:
        games, users, size = observations.shape
        identities = np.tile(np.eye(users, dtype=np.float32), (games, 1))
        return np.hstack([observations.reshape(-1, size), identities])

    def step_async(self, actions: Array) -> None:
        self._actions = np.reshape(actions, (self.env.num_envs, -1))
