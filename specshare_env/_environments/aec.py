"""The turn-by-turn (AEC) view of the parallel environment."""

from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError
from specshare_env._environments.episode import check_action, not_running
from specshare_env._environments.parallel import SharingEnv
from specshare_env._environments.time_limits import warn_if_called_from

_UNPAID = (
    "Tianshou trains an agent on the reward of its own turn, but a slot pays everyone on the last "
    "turn. Give each learner n_step_return_horizon=N and gamma=discount ** (1 / N) for N users, or "
    "only the last one will learn."
)


class SharingAECEnv(parallel_to_aec_wrapper[str, Array, int]):
    """Agents act in turn, unseen by each other; the slot is played after the last of them.

    Takes the arguments of `parallel_env`.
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

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        if self._parallel._slot is None:
            warn_if_called_from("tianshou.", depth=4, message=_UNPAID)
        super().reset(seed, options)  # type: ignore[no-untyped-call]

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
