"""The ladder's environments: the deviator, with `regret` and `score` in the last step's info.

Each step looks up what its action gave away against the best response, and adds that
cost to a discounted sum. `regret.py` says why the sum is the episode's regret.
"""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv

from specshare_baselines._ladder.regret import GroundTruth, ground_truth, warn_if_short
from specshare_baselines._play.deviator import DeviatorEnv, DeviatorVectorEnv
from specshare_env import SpecShareError
from specshare_env.internal import (
    Array,
    entry_point,
    ladder_task,
    outer_time_limits,
    truncates_this_step,
)


def deviator_keywords(task: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """The deviator's arguments for a task. `keywords` may not change its game."""
    chosen = ladder_task(task)
    own = chosen._asdict()
    fixed = [key for key in chosen._fields if keywords.get(key, own[key]) != own[key]]
    if fixed:
        raise SpecShareError(
            f"The task {task} has its own {fixed[0]}. For another, use SpecShare/Deviator-v0."
        )
    return {**own, "max_cycles": chosen.slots, **keywords}


class _Scored:
    _truth: GroundTruth
    _has_warned = False

    def _last_info(
        self,
        cost: Any,
        weight_left: float,
        slots: int | None,
    ) -> dict[str, Any]:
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
        self._truth = ground_truth(task)
        self._costs = self._truth.costs.tolist()  # Lists are quicker for one lookup.
        self._discount = self.scenario.discount
        self._time_limits: list[Any] = []
        self._clear_cost()

    def _clear_cost(self) -> None:
        self._cost = 0.0
        self._weight = 1.0
        self._slots_played = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._clear_cost()
        self._time_limits = outer_time_limits(self)
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        costs = self._costs[self._follower.turn]  # The step moves the turn on.
        result = DeviatorEnv.step(self, action)
        _, _, _, truncated, info = result

        self._cost += self._weight * costs[action]
        self._weight *= self._discount
        self._slots_played += 1
        if truncated or (self._time_limits and truncates_this_step(self._time_limits)):
            info.update(self._last_info(self._cost, self._weight, self._slots_played))
        return result


# Stored specs hold this path, so it must not move.
registered_task = entry_point(TaskEnv)


# skrl recognises a batch only by its direct bases.
class TaskVectorEnv(_Scored, DeviatorVectorEnv, VectorEnv[Array, Array, Array]):
    def __init__(self, task: str, **keywords: Any) -> None:
        super().__init__(**deviator_keywords(task, keywords))
        self._truth = ground_truth(task)
        self._cost = np.zeros(self.num_envs)
        self._weight = 1.0
        self._next_step_resets = False

    def _clear_cost(self) -> None:
        self._cost[:] = 0.0
        self._weight = 1.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        result = super().reset(seed=seed, options=options)
        self._clear_cost()
        self._next_step_resets = False
        return result

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        turns = self._follower.turn  # The step moves the turns on.
        result = super().step(actions)
        _, _, _, truncated, infos = result
        if self._next_step_resets:  # This step was the reset, and played no slot.
            self._next_step_resets = False
            return result

        # This is `costs[turns, actions]`, by a flat index, which is quicker.
        costs = self._weight * self._truth.costs
        _, levels = costs.shape
        entries = np.add(turns * levels, actions, dtype=np.intp, casting="unsafe")
        self._cost += costs.take(entries, mode="wrap")
        self._weight *= self.scenario.discount

        if truncated[0]:  # All copies end together.
            self._end_episode(truncated, infos)
        return result

    def _end_episode(self, truncated: Array, infos: dict[str, Any]) -> None:
        """Put the regret and the score into the last step's infos, and start a new sum."""
        scores = self._last_info(self._cost, self._weight, self.max_cycles)
        # In Gymnasium's infos, `_key` says which copies have `key`.
        masks = {f"_{key}": truncated.copy() for key in scores}
        last_info = scores | masks
        infos.update(last_info)

        has_reset = "final_info" in infos  # As under "same-step" autoreset.
        if has_reset:
            infos["final_info"] = last_info
        self._next_step_resets = not has_reset
        self._clear_cost()
