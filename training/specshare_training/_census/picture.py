"""The census's picture: each learned gain against the certified one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from specshare_baselines.internal import INCENTIVE_CONDITIONS, PROFITABLE
from specshare_training._basics.axes import MARKERS, literal, panels, shared_legend
from specshare_training._census.drawing import HOLDS
from specshare_training._census.verdicts import Case

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKS = [0, 0.001, 0.01, 0.1, 1]
_LIMITS = (-3e-4, 1)  # From just under 0, so that the markers there are whole.


def gains_picture(cases: Sequence[Case]) -> Any:
    """A panel for each learner."""
    first_probes = cases[0]["probes"]
    learners = list(first_probes)
    width = max(3.7 * len(learners), 6)
    figure, [row] = panels(1, len(learners), width, height=4.6)

    for axes, learner in zip(row, learners, strict=True):
        axes.plot(_TICKS, _TICKS, color="0.3", linewidth=0.8, label="all of the gain")
        axes.axhspan(-1, PROFITABLE, color="0.5", alpha=0.1, linewidth=0, label="none found")
        _draw_gains(axes, cases, learner)
        _set_scales(axes)
        saw = first_probes[learner]["saw"]
        axes.set_title(literal(f"{learner}\n{saw}"), fontsize=10)

    row[0].set_ylabel("learned gain (a loss is drawn as 0)")
    shared_legend(figure, columns=4 if len(learners) > 1 else 3)
    return figure


def _draw_gains(axes: "Axes", cases: Sequence[Case], learner: str) -> None:
    """A marker at the low end of each certificate, and a line to its high end."""
    for number, failing in enumerate((*INCENTIVE_CONDITIONS, HOLDS)):
        group = [case for case in cases if case["failing"] == failing]
        if not group:
            continue
        low, high = np.transpose([case["certified_gain"] for case in group])
        gains = np.maximum([case["probes"][learner]["gain"] for case in group], 0)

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
