"""Render the latest slots: each user's power, the interference and the distress signals."""

from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from specshare_env._basics.errors import check_choice
from specshare_env._game.channel import Slot
from specshare_env._game.server import within
from specshare_env._game.stage import show_power
from specshare_env._scenario.model import Scenario

if TYPE_CHECKING:
    from specshare_env._environments.picture import Picture

RENDER_METADATA: dict[str, Any] = {
    "render_modes": ["ansi", "rgb_array", "human"],
    "render_fps": 8,
}
SLOTS_SHOWN = 48
_COPIES_DRAWN = 16
_BARS = "·▁▂▃▄▅▆▇█"  # From silence to maximum power.
_TALLEST_BAR = len(_BARS) - 1
_LOAD_MARKS = "#+-"  # Indexed by the number of limits that the interference is within.


def new_picture(scenario: Scenario, width: int, window: bool = False, spare: int = 0) -> "Picture":
    """Create a `Picture`, which imports Matplotlib."""
    from specshare_env._environments.picture import Picture

    return Picture(scenario, width, window, spare)


def _power_bar(power: float, top: float) -> str:
    """Return the bar for a power. The height is rounded up, so only silence has no bar."""
    height = -int(-_TALLEST_BAR * power // top)
    return _BARS[min(height, _TALLEST_BAR)]


class Renderer:
    """Record the latest slots and draw them.

    The mode "human" opens a window, or prints text if there is no display.
    """

    def __init__(self, mode: str, scenario: Scenario, copies: int) -> None:
        check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode = mode
        self._scenario = scenario
        self.copies = 1 if mode == "human" else min(copies, _COPIES_DRAWN)
        self._slots: list[deque[tuple[Slot, bool]]] = [
            deque(maxlen=SLOTS_SHOWN) for _ in range(self.copies)
        ]
        self._played = 0
        self._picture: Picture | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_picture": None}

    def clear(self) -> None:
        for slots in self._slots:
            slots.clear()
        self._played = 0

    def record(self, slot: Slot, distress: bool, copy: int = 0) -> None:
        self._slots[copy].append((slot, distress))
        if copy == 0:
            self._played += 1
        if self._mode == "human":
            self.render()

    def render(self, copy: int = 0) -> Any:
        shown = list(self._slots[copy])
        if self._mode == "ansi":
            return self._text(shown)

        is_human = self._mode == "human"
        if self._picture is None:
            self._picture = new_picture(self._scenario, SLOTS_SHOWN, window=is_human)
        if is_human and not self._picture.on_screen:
            print(self._text(shown))
            return None

        self._picture.update(self._played - len(shown), shown)
        if is_human:
            self._picture.show(1 / RENDER_METADATA["render_fps"])
            return None
        return self._picture.pixels()

    def _text(self, shown: list[tuple[Slot, bool]]) -> str:
        slots = [slot for slot, _ in shown]
        rows = self._power_rows(slots) | self._load_rows(slots)
        rows["distress"] = "".join("!" if distress else "·" for _, distress in shown)

        game = self._scenario.game
        inner = show_power(game, game.inner_limit)
        limit = show_power(game, game._channel.servers.it_limits)
        title = f"{self._scenario.name}, slots played: {self._played}"
        width = max(map(len, rows))
        lines = [f"{label:>{width}} {row}" for label, row in rows.items()]
        key = (
            f"interference: - within the intermediate limit {inner}, + above it, "
            f"# above the limit {limit}"
        )
        return "\n".join([title, *lines, key])

    def _power_rows(self, slots: list[Slot]) -> dict[str, str]:
        rows = {}
        for user, levels in enumerate(self._scenario.game.power_levels):
            powers = [slot.power[user] for slot in slots]
            top = max([levels[-1], *powers])
            rows[f"su_{user}"] = "".join(_power_bar(power, top) for power in powers)
        return rows

    def _load_rows(self, slots: list[Slot]) -> dict[str, str]:
        servers = self._scenario.game._channel.servers
        loads = np.reshape([slot.load for slot in slots], (len(slots), servers.count)).T
        keeps_inner_limit = within(loads, servers.inner_limits)
        keeps_limit = within(loads, servers.it_limits)
        limits_kept = np.count_nonzero([keeps_inner_limit, keeps_limit], axis=0)

        rows = {}
        for server, row in enumerate(limits_kept):
            label = f"interference {server}" if servers.count > 1 else "interference"
            rows[label] = "".join(_LOAD_MARKS[kept] for kept in row)
        return rows

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
        self._picture = None
