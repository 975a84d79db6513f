"""The Matplotlib figure of a sequence of slots. It is imported only when something is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from specshare_env._basics.arrays import Array
from specshare_env._basics.units import in_unit
from specshare_env._scenario.model import Scenario

_COLOURS = 10  # Matplotlib's cycle, "C0" to "C9".
_SERVERS_IN_LEGEND = 4


def _window() -> Any:
    """Open a figure in a window, or return None if there is no display."""
    from matplotlib import pyplot

    figure = pyplot.figure("SpecShare")
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)
        return None
    pyplot.show(block=False)
    return figure


class Picture:
    """Panels for the powers, the interference and the distress signals over `width` slots.

    `spare` adds that many empty panels at the bottom, which the caller can draw in.
    """

    def __init__(
        self, scenario: Scenario, width: int, window: bool = False, spare: int = 0
    ) -> None:
        figure = _window() if window else None
        self.on_screen = figure is not None
        self.figure: Any = figure or FigureCanvasAgg(Figure(dpi=100)).figure
        self._width = width
        self._unit = scenario.power_unit
        self._servers = scenario.game._channel.servers

        self.figure.set_size_inches(8, 4.8 + 2 * spare)
        self.figure.subplots_adjust(left=0.13, right=0.76, top=0.92, bottom=0.1, hspace=0.2)
        ratios = [3, 3, 0.8] + [3.5] * spare
        self.panels = self.figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
        power_panel, self._load_panel, self._bit_panel, *_ = self.panels

        self._set_up_powers(power_panel, scenario)
        self._set_up_loads(self._load_panel)
        (self._bits,) = self._bit_panel.plot([], [], "s", color="tab:red", markersize=6)
        self._bit_panel.set_yticks([0], ["distress"])
        self.panels[-1].set_xlabel("time slot")

    def _with_unit(self, label: str) -> str:
        return f"{label} ({self._unit})" if self._unit else label

    def _set_up_powers(self, panel: Axes, scenario: Scenario) -> None:
        power_levels = scenario.game.power_levels
        lowest = min(levels[1] for levels in power_levels)  # Level 0 is silence.
        highest = max(levels[-1] for levels in power_levels)

        panel.set_title(scenario.name, parse_math=False)
        self._powers: Any = panel.imshow(
            np.zeros((scenario.num_users, self._width)),
            cmap=colormaps["Blues"].with_extremes(bad="white"),
            aspect="auto",
            interpolation="nearest",
            vmin=in_unit(lowest / 4, self._unit) if self._unit else 0,
            vmax=in_unit(highest, self._unit),
        )
        panel.set_ylabel("user")
        panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        scale = panel.inset_axes((1.03, 0, 0.03, 1))
        self.figure.colorbar(self._powers, cax=scale, label=self._with_unit("transmit power"))

    def _set_up_loads(self, panel: Axes) -> None:
        self._loads = []
        for server in range(self._servers.count):
            if self._servers.count > 1:
                own_colour = f"C{server % _COLOURS}"
                label = f"server {server}" if server < _SERVERS_IN_LEGEND else None
            else:
                own_colour = None
                label = "at the server"
            colour = own_colour or "0.2"
            (line,) = panel.plot([], [], ".-", color=colour, drawstyle="steps-mid", label=label)
            self._loads.append(line)
            self._draw_limits(panel, server, own_colour)
        panel.set_ylabel(self._with_unit("interference"))
        panel.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)

    def _draw_limits(self, panel: Axes, server: int, own_colour: str | None) -> None:
        for limits, name, colour, dashes in (
            (self._servers.it_limits, "limit", "tab:red", "-"),
            (self._servers.inner_limits, "intermediate limit", "tab:orange", "--"),
        ):
            panel.axhline(
                in_unit(limits[server, 0], self._unit),
                # The legend leaves out a label that starts with an underscore.
                label=name if server == 0 else f"_{name}",
                color=own_colour or colour,
                linestyle=dashes,
                linewidth=1,
            )

    def update(self, first: int, slots: Sequence[tuple[Any, bool]]) -> None:
        """Draw pairs of a slot (with `power` and `load`) and its signal, from slot `first` on."""
        times = first + np.arange(len(slots))
        span = (first - 0.5, first + self._width - 0.5)
        outcomes = [slot for slot, _ in slots]
        self._update_powers(span, outcomes)
        self._update_loads(times, outcomes)

        raised = times[[distress for _, distress in slots]]
        self._bits.set_data(raised, np.zeros(len(raised)))
        self._bit_panel.set(xlim=span, ylim=(-1, 1))

    def _update_powers(self, span: tuple[float, float], slots: Sequence[Any]) -> None:
        powers = np.full(self._powers.get_array().shape, np.nan)
        for column, slot in enumerate(slots):
            powers[:, column] = in_unit(np.ravel(slot.power), self._unit)
        self._powers.set_data(powers)
        self._powers.set_extent((*span, len(powers) - 0.5, -0.5))

    def _update_loads(self, times: Array, slots: Sequence[Any]) -> None:
        servers = self._servers
        loads = np.reshape([slot.load for slot in slots], (len(slots), servers.count)).T
        heights = np.hstack([loads, servers.it_limits, servers.inner_limits])
        shown = in_unit(heights[heights > 0], self._unit)
        if self._unit:  # The scale is in decibels, and has no zero.
            bottom = shown.min() - 3
            top = shown.max() + 2
        else:
            bottom = 0
            top = 1.15 * shown.max()

        self._load_panel.set_ylim(bottom, top)
        for line, row in zip(self._loads, loads, strict=True):
            line.set_data(times, np.maximum(in_unit(row, self._unit), bottom))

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
