"""The turn-by-turn (AEC) view of the parallel environment."""

from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError
from specshare_env._environments.episode import check_action, not_running
from specshare_env._environments.parallel import SharingEnv
from specshare_env._tasks.specs import GameSpec, HasSpec


class SharingAECEnv(parallel_to_aec_wrapper[str, Array, int], HasSpec):
    """The PettingZoo AEC environment. It takes the same arguments as `parallel_env`.

    Agents act one after another without observing each other's actions. The time slot is played
    after the last agent has acted.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._parallel = SharingEnv(*args, **kwargs)
        super().__init__(self._parallel)
        self.scenario = self._parallel.scenario
        self.agents = []

    @property
    def max_cycles(self) -> int | None:
        return self._parallel.max_cycles

    @max_cycles.setter
    def max_cycles(self, value: int | None) -> None:
        self._parallel.max_cycles = value

    def __game_spec__(self) -> GameSpec:
        return self._parallel.__game_spec__()

    def step(self, action: int | None) -> None:
        if not self.agents:
            raise not_running(self._parallel._slot)
        agent = self.agent_selection
        if not self.truncations[agent]:
            check_action(action, self._parallel._counts[agent], agent)
        elif action is not None:
            raise SpecShareError(f"The episode has ended for {agent}. Step it with None, or reset.")
        super().step(action)

    def observe(self, agent: str) -> Any:
        if self._parallel._slot is None:
            raise not_running(None)
        return self._observations[agent]

    def render(self, mode: str | None = None) -> Any:
        return self._parallel.render()
