"""The single-agent task environments, which add `regret` and `score` to the last step's info."""

from dataclasses import replace
from typing import Any

from gymnasium.vector import VectorEnv

from specshare_baselines._environments.deviator import DeviatorEnv, DeviatorVectorEnv
from specshare_baselines._task_environments.ground_truth import ground_truth
from specshare_env import SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._environments.time_limits import entry_point
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.single_agent import ladder_task, task_named


def as_registered(source: ScenarioLike) -> ScenarioLike:
    """Resolve a task id as `gymnasium.make` does. Any other source is returned unchanged."""
    name = task_named(source)
    if name is None:
        return source
    task = ladder_task(name)
    # The length of an episode, after which under 0.005% of the discounted weight is left.
    slots = round(10 / (1 - task.scenario.discount))
    return replace(task, max_cycles=slots, truth=ground_truth(name))


def _task_with(name: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """The deviator's arguments for a task. `keywords` may not change its game."""
    task = ladder_task(name)
    for key in ("scenario", "user", "opponents"):
        own = getattr(task, key)
        if keywords.get(key, own) != own:
            raise SpecShareError(
                f"The task {name} has its own {key}. For another, use SpecShare/Deviator-v0."
            )
    return keywords | {"scenario": as_registered(name)}


class TaskEnv(DeviatorEnv):
    def __init__(self, task: str, **keywords: Any) -> None:
        super().__init__(**_task_with(task, keywords))


# Stored specs hold this path. If it moves, list the old one in the package's __init__.py.
registered_task = entry_point(TaskEnv)


# skrl recognises a batch only by its direct bases.
class TaskVectorEnv(DeviatorVectorEnv, VectorEnv[Array, Array, Array]):
    def __init__(self, task: str, **keywords: Any) -> None:
        super().__init__(**_task_with(task, keywords))
