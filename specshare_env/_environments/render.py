"""Frames of the last slots: each user's power, the load against both limits, and the bits."""

from collections import deque
from typing import Any

import numpy as np

from specshare_env._basics.errors import check_choice
from specshare_env._game.channel import Slot
from specshare_env._game.server import within
from specshare_env._game.stage import show_power
from specshare_env._scenario.model import Scenario

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 8}
SLOTS_SHOWN, _COPIES_DRAWN = 48, 16
_BARS = "·▁▂▃▄▅▆▇█"


def new_picture(scenario: Scenario, width: int, window: bool = False, spare: int = 0) -> Any:
    """A `Picture`. Matplotlib is imported only now."""
    from specshare_env._environments.picture import Picture

    return Picture(scenario, width, window, spare)


class Renderer:
    """Remembers the last slots and draws them. "human" is a window, or text without a screen."""

    def __init__(self, mode: str, scenario: Scenario, copies: int) -> None:
        check_choice("render_mode", mode, RENDER_METADATA["render_modes"])
        self._mode, self._scenario = mode, scenario
        self.copies = 1 if mode == "human" else min(copies, _COPIES_DRAWN)
        self._slots = [deque[tuple[Slot, bool]](maxlen=SLOTS_SHOWN) for _ in range(self.copies)]
        self._played = 0
        self._picture: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_picture": None}

    def clear(self) -> None:
        for slots in self._slots:
            slots.clear()
        self._played = 0

    def record(self, slot: Slot, distress: bool, copy: int = 0) -> None:
        self._slots[copy].append((slot, distress))
        self._played += not copy
        if self._mode == "human":
            self.render()

    def render(self, copy: int = 0) -> Any:
        shown = list(self._slots[copy])
        if self._mode == "ansi":
            return self._text(shown)
        if self._picture is None:
            self._picture = new_picture(self._scenario, SLOTS_SHOWN, window=self._mode == "human")
        if self._mode == "human" and not self._picture.on_screen:
            print(self._text(shown))
            return None
        self._picture.update(self._played - len(shown), shown)
        if self._mode == "human":
            self._picture.show(1 / RENDER_METADATA["render_fps"])
            return None
        return self._picture.pixels()

    def _text(self, shown: list[tuple[Slot, bool]]) -> str:
        game, servers = self._scenario.game, self._scenario.game._channel.servers
        slots = [slot for slot, _ in shown]
        rows = {}
        for user, levels in enumerate(game.power_levels):
            top = max([levels[-1], *(slot.power[user] for slot in slots)])
            heights = (-int(-8 * slot.power[user] // top) for slot in slots)
            rows[f"su_{user}"] = "".join(_BARS[min(height, 8)] for height in heights)
        loads = np.reshape([slot.load for slot in slots], (len(slots), servers.count)).T
        zones = 2 - within(loads, servers.inner_limits) - within(loads, servers.it_limits)
        for server, row in enumerate(zones):
            rows["load" + f" {server}" * (len(zones) > 1)] = "".join("-+#"[zone] for zone in row)
        rows["distress"] = "".join("!" if distress else "·" for _, distress in shown)
        lines = [f"{self._scenario.name}: {self._played} slots played"]
        lines += [f"{label:>8} {row}" for label, row in rows.items()]
        inner, limit = show_power(game, game.inner_limit), show_power(game, servers.it_limits)
        lines.append(f"load: - within the inner limit {inner}, + over it, # over the limit {limit}")
        return "\n".join(lines)

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
        self._picture = None
