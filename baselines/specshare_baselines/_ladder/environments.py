"""The ladder's environments: the deviator, with `regret` and `score` in the last step's info."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from specshare_baselines._ladder.regret import GroundTruth, ground_truth, warn_if_short
from specshare_baselines._ladder.tasks import ladder_task
from specshare_baselines._play.deviator import DeviatorEnv, DeviatorVectorEnv
from specshare_env import SpecShareError
from specshare_env.internal import Array, entry_point, outer_time_limits, truncates_this_step


def deviator_keywords(task: str, keywords: dict[str, Any]) -> dict[str, Any]:
    chosen = ladder_task(task)
    if fixed := [key for key in chosen._fields if key in keywords]:
        raise SpecShareError(
            f"The task {task} has its own {fixed[0]}. For another, use SpecShare/Deviator-v0."
        )
    return chosen._asdict() | {"max_cycles": chosen.slots} | keywords


class _Scored:
    _truth: GroundTruth
    _has_warned = False

    def _last_info(self, cost: Any, weight_left: float, slots: int | None) -> dict[str, Any]:
        """Too short an episode keeps its keys, since monitors ask for them by name."""
        if slots is not None and slots < self._truth.least_slots:
            cost = cost * np.nan
            if not self._has_warned:
                self._has_warned = True
                warn_if_short(self._truth, slots)
        return self._truth.info(cost, weight_left)


class TaskEnv(_Scored, DeviatorEnv):
    def __init__(self, task: str, **keywords: Any) -> None:
        super().__init__(**deviator_keywords(task, keywords))
        self._truth, self._discount = ground_truth(task), self.scenario.discount
        self._costs, self._cost, self._weight = self._truth.costs.tolist(), 0.0, 1.0
        self._slots_played = 0
        self._time_limits: list[Any] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        self._cost, self._weight = 0.0, 1.0
        self._slots_played = 0
        self._time_limits = outer_time_limits(self)
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        costs = self._costs[self._follower.turn]
        result = DeviatorEnv.step(self, action)
        self._cost += self._weight * costs[action]
        self._weight *= self._discount
        self._slots_played += 1
        truncated = result[3]
        if truncated or (self._time_limits and truncates_this_step(self._time_limits)):
            result[4].update(self._last_info(self._cost, self._weight, self._slots_played))
        return result


registered_task = entry_point(TaskEnv)  # Stored specs hold this path, so it must not move.


# skrl recognises a batch only by its direct bases.
class TaskVectorEnv(_Scored, DeviatorVectorEnv, VectorEnv[Array, Array, Array]):
    def __init__(self, task: str, **keywords: Any) -> None:
        super().__init__(**deviator_keywords(task, keywords))
        self._truth, self._cost, self._weight = ground_truth(task), np.zeros(self.num_envs), 1.0
        self._is_over = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        result = super().reset(seed=seed, options=options)
        self._cost[:], self._weight, self._is_over = 0.0, 1.0, False
        return result

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        turns = self._follower.turn
        *_, truncated, infos = result = super().step(actions)
        if self._is_over:  # This step was the reset.
            self._is_over = False
            return result
        costs = self._weight * self._truth.costs
        entries = np.add(turns * costs.shape[1], actions, dtype=np.intp, casting="unsafe")
        self._cost += costs.take(entries, None, None, "wrap")
        self._weight *= self.scenario.discount
        if truncated[0]:
            last = self._last_info(self._cost, self._weight, self.max_cycles)
            infos |= last | {f"_{key}": truncated.copy() for key in last}
            if "final_info" in infos:
                infos["final_info"] = {key: infos[key] for key in (*last, "_regret", "_score")}
            self._cost[:], self._weight, self._is_over = 0.0, 1.0, "final_info" not in infos
        return result
