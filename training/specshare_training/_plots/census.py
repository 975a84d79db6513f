"""Plot a census: learned gains and constant-action gains against the certified gains."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from specshare_baselines._theory.theorem import INCENTIVE_CONDITIONS
from specshare_env._basics.arrays import Array
from specshare_env._tasks.specs import plain_words
from specshare_training._census.drawing import HOLDS
from specshare_training._census.verdicts import Case, by_margin
from specshare_training._evaluation.deviation import PROFITABLE
from specshare_training._plots.axes import MARKERS, literal, panels, shared_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKS = [0, 0.001, 0.01, 0.1, 1]
_LIMITS = (-3e-4, 1)  # From just under 0, so that the markers there are whole.


def gains_picture(cases: Sequence[Case]) -> Any:
    """A row for each margin, with a panel for the best constant and one for each learner."""
    first_probes = cases[0]["probes"]
    groups = by_margin(cases)
    columns = 1 + len(first_probes)
    figure, grid = panels(len(groups), columns, 4 * columns, height=0.8 + 3.6 * len(groups))

    for row, (margin, group) in zip(grid, groups.items(), strict=True):
        gains = {"the best constant level\nno learning": [case["constant_gain"] for case in group]}
        for learner, probe in first_probes.items():
            title = literal(f"{learner}\n{plain_words(probe['saw'])}")
            gains[title] = [case["probes"][learner]["gain"] for case in group]

        for axes, (title, own) in zip(row, gains.items(), strict=True):
            axes.plot(_TICKS, _TICKS, color="0.3", linewidth=0.8, label="optimal")
            axes.axhspan(
                -1, PROFITABLE, color="0.5", alpha=0.1, linewidth=0, label="no profit found"
            )
            _draw_gains(axes, group, np.maximum(own, 0))
            _set_scales(axes)
            axes.set_title(title, fontsize=10)
        fines = f"margin {margin:g}" if margin else "margin 0"
        row[0].set_ylabel(f"{fines}\ngain (a loss is drawn as 0)")

    shared_legend(figure)
    return figure


def _draw_gains(axes: "Axes", cases: Sequence[Case], all_gains: Array) -> None:
    """A marker at the low end of each certificate, and a line to its high end."""
    for number, failing in enumerate((*INCENTIVE_CONDITIONS, HOLDS)):
        group = [place for place, case in enumerate(cases) if case["failing"] == failing]
        if not group:
            continue
        low, high = np.transpose([cases[place]["certified_gain"] for place in group])
        gains = all_gains[group]

        color = f"C{number}"
        axes.plot(
            low,
            gains,
            MARKERS[number],
            label="the theorem holds" if failing == HOLDS else f"{failing} fails",
            color=color,
            markerfacecolor="none",
            markersize=5,
        )
        axes.hlines(gains, low, high, color=color, linewidth=0.6)


def _set_scales(axes: "Axes") -> None:
    """Logarithmic, but linear under the least gain that counts, so that 0 has a place."""
    labels = [f"{tick:g}" for tick in _TICKS]
    axes.set_xscale("symlog", linthresh=PROFITABLE, linscale=0.5)
    axes.set_xticks(_TICKS, labels)
    axes.set_yscale("symlog", linthresh=PROFITABLE, linscale=0.5)
    axes.set_yticks(_TICKS, labels)
    axes.set(xlim=_LIMITS, ylim=_LIMITS, xlabel="certified gain (shares)")
