"""The Matplotlib picture of a stretch of slots. Imported only when something is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from specshare_env._basics.arrays import Array
from specshare_env._basics.units import in_unit
from specshare_env._scenario.model import Scenario


def _window() -> Any:
    """A figure on the screen, or None where there is no screen."""
    from matplotlib import pyplot

    figure = pyplot.figure("SpecShare")
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)
        return None
    pyplot.show(block=False)
    return figure


class Picture:
    """Powers, load and bits over `width` slots, with `spare` empty panels below for the caller."""

    def __init__(
        self, scenario: Scenario, width: int, window: bool = False, spare: int = 0
    ) -> None:
        figure = _window() if window else None
        self.on_screen = figure is not None
        self.figure: Any = figure or FigureCanvasAgg(Figure(dpi=100)).figure
        self.figure.set_size_inches(8, 4.8 + 2 * spare)
        self.figure.subplots_adjust(left=0.11, right=0.8, top=0.92, bottom=0.1, hspace=0.2)
        ratios = [3, 3, 0.8] + [3.5] * spare
        self.panels = self.figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
        game, users, unit = scenario.game, scenario.num_users, scenario.power_unit
        self._width, self._unit, self._servers = width, unit, game._channel.servers
        lowest = min(levels[1] for levels in game.power_levels)
        in_brackets = f" ({unit})" if unit else ""
        powers, load, bits = self.panels[:3]

        powers.set_title(scenario.name, parse_math=False)
        self._powers = powers.imshow(
            np.zeros((users, width)),
            cmap=colormaps["Blues"].with_extremes(bad="white"),
            aspect="auto",
            interpolation="nearest",
            vmin=in_unit(lowest / 4, unit) if unit else 0,
            vmax=in_unit(max(levels[-1] for levels in game.power_levels), unit),
        )
        powers.set_ylabel("user")
        powers.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        scale = powers.inset_axes((1.03, 0, 0.03, 1))
        self.figure.colorbar(self._powers, cax=scale, label=f"power{in_brackets}")
        self._loads, several = [], self._servers.count > 1
        for server in range(self._servers.count):
            own = f"C{server % 10}" if several else None
            label = f"server {server}" if several else "load"
            style: Any = {"drawstyle": "steps-mid", "label": label if server < 4 else None}
            self._loads += load.plot([], [], ".-", color=own or "0.2", **style)
            for limits, name, colour, dashes in (
                (self._servers.it_limits, "limit", "tab:red", "-"),
                (self._servers.inner_limits, "inner limit", "tab:orange", "--"),
            ):
                style = {"color": own or colour, "linestyle": dashes, "linewidth": 1}
                load.axhline(in_unit(limits[server, 0], unit), label="_" * server + name, **style)
        load.set_ylabel(f"load{in_brackets}")
        load.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
        (self._bits,) = bits.plot([], [], "s", color="tab:red", markersize=6)
        bits.set_yticks([0], ["distress"])
        self.panels[-1].set_xlabel("slot")

    def update(self, first: int, slots: Sequence[tuple[Any, bool]]) -> None:
        """Each slot has a `power` for each user and a `load`, and comes with its bit."""
        times = first + np.arange(len(slots))
        powers = np.full(self._powers.get_array().shape, np.nan)
        for column, (slot, _) in enumerate(slots):
            powers[:, column] = in_unit(np.ravel(slot.power), self._unit)
        span = (first - 0.5, first + self._width - 0.5)
        self._powers.set_data(powers)
        self._powers.set_extent((*span, len(powers) - 0.5, -0.5))
        loads = np.reshape([slot.load for slot, _ in slots], (len(slots), len(self._loads))).T
        heights = np.hstack([loads, self._servers.it_limits, self._servers.inner_limits])
        shown = in_unit(heights[heights > 0], self._unit)
        ends = (shown.min() - 3, shown.max() + 2) if self._unit else (0, 1.15 * shown.max())
        self.panels[1].set_ylim(*ends)
        for line, row in zip(self._loads, loads, strict=True):
            line.set_data(times, np.maximum(in_unit(row, self._unit), ends[0]))
        raised = times[[distress for _, distress in slots]]
        self._bits.set_data(raised, np.zeros(len(raised)))
        self.panels[2].set(xlim=span, ylim=(-1, 1))

    def pixels(self) -> Array:
        self.figure.canvas.draw()
        return np.asarray(self.figure.canvas.buffer_rgba())[..., :3].copy()

    def show(self, seconds: float) -> None:
        self.figure.canvas.draw_idle()
        self.figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self.on_screen:
            from matplotlib import pyplot

            pyplot.close(self.figure)
