"""The Matplotlib picture of a stretch of slots. Imported only when something is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from specshare_env._basics.arrays import Array
from specshare_env._game.channel import Slot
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
        self._width, self._it_limit = width, scenario.it_limit
        game, users = scenario.game, scenario.num_users
        powers, load, bits = self.panels[:3]

        powers.set_title(scenario.name, parse_math=False)
        self._powers = powers.imshow(
            np.zeros((users, width)),
            cmap=colormaps["Blues"].with_extremes(bad="white"),
            aspect="auto",
            interpolation="nearest",
            vmin=0,
            vmax=max(levels[-1] for levels in game.power_levels),
        )
        powers.set_ylabel("user")
        powers.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        self.figure.colorbar(self._powers, cax=powers.inset_axes((1.03, 0, 0.03, 1)), label="power")
        (self._load,) = load.plot([], [], ".-", color="0.2", drawstyle="steps-mid", label="load")
        load.axhline(scenario.it_limit, color="tab:red", linewidth=1, label="limit")
        load.axhline(game.inner_limit, color="tab:orange", linestyle="--", label="inner limit")
        load.set_ylabel("load")
        load.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
        (self._bits,) = bits.plot([], [], "s", color="tab:red", markersize=6)
        bits.set_yticks([0], ["distress"])
        self.panels[-1].set_xlabel("slot")

    def update(self, first: int, slots: Sequence[tuple[Slot, bool]]) -> None:
        times = first + np.arange(len(slots))
        powers = np.full(self._powers.get_array().shape, np.nan)
        for column, (slot, _) in enumerate(slots):
            powers[:, column] = slot.power
        span = (first - 0.5, first + self._width - 0.5)
        self._powers.set_data(powers)
        self._powers.set_extent((*span, len(powers) - 0.5, -0.5))
        loads = [slot.load for slot, _ in slots]
        self._load.set_data(times, loads)
        self.panels[1].set_ylim(0, 1.15 * max([self._it_limit, *loads]))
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
